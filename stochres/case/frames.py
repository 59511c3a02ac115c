"""A case as DataFrames and a dictionary. Both ways lead through its files, and so their rules."""

import io
import os
import re
import tempfile
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from stochres.base.errors import InputError
from stochres.base.files import csv_text, unguard
from stochres.case.copy import FILE_KEYS
from stochres.case.read import read_case
from stochres.case.types import Case
from stochres.case.write import CASE_FILE, case_files

_NETWORK = {"buses": "buses.csv", "branches": "branches.csv"}
_NAMES = ("bus", "name", "from", "to", "profile")
_FIRST_ROW = 2  # its line in a file


def case_from_frames(
    buses: pd.DataFrame,
    branches: pd.DataFrame,
    settings: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
) -> Case:
    frames = {**tables, _NETWORK["buses"]: buses, _NETWORK["branches"]: branches}
    files = {name: _csv(name, frame) for name, frame in frames.items()}
    files[CASE_FILE] = _toml(settings, files)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_bytes(text.encode())
        try:
            return replace(read_case(Path(folder, CASE_FILE)), path=None)
        except InputError as error:
            raise InputError(_in_our_terms(str(error).replace(folder + os.sep, ""))) from None


def frames_of(case: Case) -> dict[str, Any]:
    files = case_files(case)
    settings = tomllib.loads(files.pop(CASE_FILE))
    found = {key: _frame(files.pop(settings["network"].pop(key)), _NAMES) for key in _NETWORK}
    tables = {name: _frame(text, None) for name, text in files.items()}
    return found | {"settings": settings, "tables": tables}


def _csv(name: str, frame: pd.DataFrame) -> str:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(_in_our_terms(f"{name}: expected a DataFrame, not {frame!r:.40}"))
    if Path(name).name != name or not name.endswith(".csv"):
        raise InputError(f"tables: {name!r} is not a plain file name that ends in .csv")
    if frame.index.name is not None and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), "")
    return csv_text(list(map(str, frame.columns)), cells.to_numpy().tolist())


def _toml(settings: Mapping[str, Any], files: Mapping[str, str]) -> str:
    try:
        document = {"name": "case", **_plain(settings)}
        document["network"] = {**document.get("network", {}), **_NETWORK}
        for section, key in FILE_KEYS:
            path = dict(document.get(section, {})).get(key)
            if isinstance(path, str) and path not in files:
                document[section][key] = str(Path(path).absolute())
        return tomli_w.dumps(document)
    except (TypeError, ValueError) as error:
        raise InputError(f"settings: not like the keys of a case file: {error}") from None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, Path) else value


def _frame(text: str, names: tuple[str, ...] | None) -> pd.DataFrame:
    """The columns with these `names` stay text, or else all."""
    kinds: Any = str if names is None else dict.fromkeys(names, str)
    frame = pd.read_csv(io.StringIO(text), dtype=kinds, keep_default_na=False, na_values=[""])
    return frame.map(lambda cell: unguard(cell) if isinstance(cell, str) else cell)


def _in_our_terms(message: str) -> str:
    for key, name in {**_NETWORK, "settings": CASE_FILE}.items():
        message = message.replace(name, key)
    return re.sub(r"\bline (\d+)", _row, message)


def _row(line: re.Match[str]) -> str:
    return f"row {int(line[1]) - _FIRST_ROW}" if int(line[1]) >= _FIRST_ROW else "header"
