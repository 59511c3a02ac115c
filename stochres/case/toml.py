"""Parsing a case file against its schema, with messages in the file's own terms."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ConfigDict, TypeAdapter, ValidationError

from stochres.base.errors import InputError
from stochres.case.limits import MAX_CASE_FILE_BYTES
from stochres.case.schema import FORMAT, CaseFile, Section
from stochres.case.spelling import nearest, quoted
from stochres.case.text import decode, read_bytes
from stochres.case.types import Case
from stochres.case.values import BY_SITE, ONE, WrittenFloat

T = TypeVar("T")
_EXPECTED = {
    "dict_type": 'must be a table by bus, such as { "7" = 2 }',
    "model_type": "must be one [table] of keys",
    "string_type": "must be text in quotes",
    "float_type": "must be a number",
    "float_parsing": "must be a number",
    "int_type": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
}


def read_case_text(path: Path) -> str:
    # Text pasted from a web page brings no-break spaces, which TOML refuses.
    return decode(path, read_bytes(path, MAX_CASE_FILE_BYTES)).replace("\u00a0", " ")


def parse_case_file(path: Path, text: str, context: str | None = None) -> CaseFile:
    try:
        document = tomllib.loads(text, parse_float=WrittenFloat)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {_syntax_cause(error, text)}") from error
    if str(document.get("format", FORMAT)) not in (str(FORMAT), str(float(FORMAT))):
        raise InputError(
            f"{path}: format: unknown format {quoted(str(document['format']))}; "
            f"this version of stochres reads format {FORMAT}"
        )
    try:
        return CaseFile.model_validate(document, context=context)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_key_path(first['loc'])}: {_cause(first)}") from error


def component_keys(case: Case, name: str, kind: type[T]) -> T:
    """The table `[component.NAME]` as the dataclass `kind`."""
    given, place = (case.component_keys or {}).get(name, {}), f"{case.source}: component.{name}"
    known = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for key in (key for key in given if key not in known):
        raise InputError(f"{place}.{key}: unknown key; known: {', '.join(known)}")
    config = ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)
    try:
        return TypeAdapter(list[kind], config=config).validate_python([given])[0]  # type: ignore[valid-type]
    except ValidationError as error:
        first = error.errors()[0]
        key = "".join(f".{_key_path(first['loc'][1:])}" for _ in first["loc"][1:2])
        raise InputError(f"{place}{key}: {_cause(first)}") from error


def beside(case_file: Path, written: str) -> Path:
    """The file that a case file names, with either kind of slash."""
    path = case_file.parent / written.strip().replace("\\", "/")
    try:
        return Path(os.path.realpath(path)) if ".." in path.parts else path
    except ValueError:  # not a file name: reading it says so
        return path


def _syntax_cause(error: Exception, text: str) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error))
    if not found:
        return f"not valid TOML: {error}"
    line = text.split("\n")[int(found[2]) - 1].strip()
    hint = ""
    if "\\" in line:
        hint = "; write paths with /"
    elif re.search("[“”„‘’]", line):
        hint = '; use straight quotes (")'
    elif re.search(r"=\s*\d+,\d", line):
        hint = "; write decimals with a point"
    return f"line {found[2]}, column {found[3]}: not valid TOML: {found[1]} in {quoted(line)}{hint}"


def _key_path(location: Sequence[int | str]) -> str:
    """Such as `generator[2].kva`, counting from 1."""
    steps = (step for step in location if step not in (ONE, BY_SITE))
    parts = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps)
    return "".join(parts).removeprefix(".")


def _cause(error: Mapping[str, Any]) -> str:
    if error["type"] == "missing":
        return "required, but missing"
    if error["type"] == "extra_forbidden":
        return _unknown_key(error["loc"])
    expected = _EXPECTED.get(error["type"]) or (
        error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    )
    if isinstance(value := error["input"], dict | list):
        return expected
    return f"{expected}, not {quoted(value) if isinstance(value, str) else str(value).lower()}"


def _unknown_key(location: Sequence[int | str]) -> str:
    *parents, key = (step for step in location if isinstance(step, str))
    sections = _keys_by_section(CaseFile)
    own = sections[".".join(parents)]
    homes = [f"in [{name}]" if name else "at the top" for name in sections if key in sections[name]]
    if homes and not nearest(key, own, cutoff=0.8):
        return f"unknown key here; it belongs {' or '.join(homes)}"
    return f"unknown key; did you mean {nearest(key, own, cutoff=0)!r}? Known: {', '.join(own)}"


def _keys_by_section(section: type[Section], name: str = "") -> dict[str, list[str]]:
    keys = {name: list(section.model_fields)}
    for key, field in section.model_fields.items():
        for kind in get_args(field.annotation) or (field.annotation,):
            if isinstance(kind, type) and issubclass(kind, Section):
                keys |= _keys_by_section(kind, f"{name}.{key}".removeprefix("."))
    return keys
