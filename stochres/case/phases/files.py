"""The tables `phase-*.csv` beside a case file: one for each field of `Phases`."""

import math
import re
from collections.abc import Callable
from dataclasses import MISSING, fields
from functools import cache
from pathlib import Path
from typing import Any

from stochres.base.errors import InputError
from stochres.base.files import csv_text
from stochres.case.phases.types import (
    Connection,
    Infeed,
    Leg,
    Line,
    Phases,
    Regulator,
    Shunt,
    Transformer,
)
from stochres.case.phases.validate import first_problem
from stochres.case.spelling import plain, quoted
from stochres.case.table import Table, read_table
from stochres.case.types import Case

_ROWS: dict[str, Any] = {
    "lines": Line,
    "transformers": Transformer,
    "regulators": Regulator,
    "connections": Connection,
    "shunts": Shunt,
    "infeeds": Infeed,
}
PHASE_FILES = tuple(f"phase-{table}.csv" for table in _ROWS)
_MAX_ROWS = 1_000_000


def phase_files(phases: Phases) -> dict[str, str]:
    """The text of each table that has rows, by file name."""
    files = {}
    for (table, kind), name in zip(_ROWS.items(), PHASE_FILES, strict=True):
        if rows := getattr(phases, table):
            columns = [
                field.name
                for field in fields(kind)
                if any(getattr(row, field.name) != field.default for row in rows)
            ]
            files[name] = csv_text(columns, ([_cell(getattr(r, c)) for c in columns] for r in rows))
    return files


def _cell(value: Any) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, tuple):
        return value
    # A spreadsheet would take 1-2 for a date, and may take 1.2 for one too.
    return " ".join(
        f"n{part[0]}-n{part[1]}" if isinstance(part, tuple) else str(part) for part in value
    )


def read_phases(folder: Path, case: Case) -> Phases:
    """The tables in `folder`, checked against the case's buses and branches."""
    tables, rows = {}, {}
    for (table, kind), name in zip(_ROWS.items(), PHASE_FILES, strict=True):
        if (folder / name).exists():
            required = [field.name for field in fields(kind) if field.default is MISSING]
            optional = [field.name for field in fields(kind) if field.default is not MISSING]
            tables[table] = read_table(folder / name, required, optional, max_rows=_MAX_ROWS)
            columns = [_column(tables[table], field) for field in fields(kind)]
            rows[table] = tuple(kind(*values) for values in zip(*columns, strict=True))
    if not tables:
        raise InputError(f"{folder}: network.phases is set, but there is no {PHASE_FILES[0]}")
    phases = Phases(**rows)
    if problem := first_problem(case, phases):
        table, row, column, cause = problem
        raise tables[table].error(row, column, cause)
    return phases


def _column(table: Table, field: Any) -> list[Any]:
    if field.name not in table.cells:
        return [field.default] * len(table)
    if field.name in table.units:
        raise table.wrong_unit(field.name)
    if field.type is str:
        return table.names(field.name)
    parse, expected = _PARSERS[field.type]
    parse, values = cache(parse), []
    for row, cell in enumerate(table.cells[field.name]):
        text = plain(cell).removeprefix("'")
        try:
            values.append(parse(text) if text or field.default is MISSING else field.default)
        except (ValueError, KeyError):
            raise table.error(row, field.name, f"{quoted(text)} is not {expected}") from None
    return values


def _number(text: str) -> float:
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError(text)
    return value


def _whole(text: str) -> int:
    if not (value := _number(text)).is_integer() or not 0 <= value < 1000:
        raise ValueError(text)
    return int(value)


def _leg(text: str) -> Leg:
    found = re.fullmatch(r"n?(\d{1,3})(?:-n?(\d{1,3}))?", text.lower())
    if not found or int(found[1]) == int(found[2] or 0):
        raise ValueError(text)
    return int(found[1]), int(found[2] or 0)


def _several(parse: Callable[[str], Any]) -> Callable[[str], tuple[Any, ...]]:
    return lambda text: tuple(map(parse, text.split() or [""]))


_TRUTH = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_PARSERS: dict[Any, tuple[Callable[[str], Any], str]] = {
    float: (_number, "a number"),
    float | None: (_number, "a number"),
    int: (_whole, "a whole number"),
    bool: (lambda text: _TRUTH[text.lower()], "yes or no"),
    tuple[float, ...]: (_several(_number), "a list of numbers with spaces between them"),
    tuple[int, ...]: (_several(_whole), "a list of nodes, such as 1 2 3"),
    tuple[Leg, ...]: (_several(_leg), "a list of legs, such as n1-n0 n2-n3"),
}
