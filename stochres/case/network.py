"""Reading the bus and branch tables."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from stochres.base.errors import InputError
from stochres.case.limits import MAX_BRANCHES, MAX_BUSES, MAX_NETWORK_TABLE_BYTES
from stochres.case.numbers import read_numbers
from stochres.case.row_rules import RowProblem, branch_problems, bus_problems
from stochres.case.row_rules import unknown_bus as unknown_bus
from stochres.case.schema import CaseFile
from stochres.case.spelling import BOOLEANS, quoted
from stochres.case.table import Table, read_table
from stochres.case.types import Branch, Bus

_BUS_LOADS = ("p_kw", "q_kvar")
_BUS_OPTIONS = ("kv", "shed_per_kwh", "dr_share", "capacitor_kvar", "shunt_kw", "x", "y")
_BRANCH_IMPEDANCES = ("r_ohm", "x_ohm")
_SHARES = ("dr_share", "still_fails")
_BRANCH_WORDS = ("state", "name", "switchable", "switch_at", "closed_transition", "investment")
_BRANCH_OPTIONS = ("max_a", "tap", "still_fails")
_BRANCH_ALIASES = {
    "from_bus": "from",
    "to_bus": "to",
    "r_ω": "r_ohm",
    "x_ω": "x_ohm",
    "r_ohms": "r_ohm",
    "x_ohms": "x_ohm",
}
_NOT_A_NAME = re.compile(r"nan|#?n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_STATES = {"closed": True, "close": True, "nc": True, "open": False, "opened": False} | BOOLEANS
_OVERHEAD = {"overhead": True, "oh": True, "underground": False, "ug": False, "": None} | BOOLEANS
_T = TypeVar("_T")


def read_buses(path: Path, settings: CaseFile) -> tuple[Bus, ...]:
    table = read_table(
        path,
        ("bus", *_BUS_LOADS),
        ("profile", *_BUS_OPTIONS),
        lenient=("customers", "emergency_per_kwh"),
        max_rows=MAX_BUSES,
        max_bytes=MAX_NETWORK_TABLE_BYTES,
    )
    names = _required_names(table, "bus")
    numbers = _numbers(table, _BUS_LOADS, (*_BUS_OPTIONS, "emergency_per_kwh"), "customers")
    network = settings.network
    if network.kv is None and np.isnan(numbers["kv"]).any():
        cause = "no voltage; give one here, or as network.kv in the case file"
        raise table.error(np.isnan(numbers["kv"]).argmax(), "kv", cause)

    def filled(column: str, default: float | None) -> list:
        return _with_default(numbers[column], default)

    columns = {
        "name": names,
        "p_kw": (numbers["p_kw"] * network.load_scale).tolist(),
        "q_kvar": (numbers["q_kvar"] * network.load_scale).tolist(),
        "kv": filled("kv", network.kv),
        "shed_per_kwh": filled("shed_per_kwh", settings.costs.shed_per_kwh),
        "dr_share": filled("dr_share", settings.demand_response.share),
        "profile": [profile or "load" for profile in table.names("profile")],
        "capacitor_kvar": filled("capacitor_kvar", 0.0),
        "shunt_kw": filled("shunt_kw", 0.0),
        "x": filled("x", None),
        "y": filled("y", None),
        "customers": [n if n is None else round(n) for n in filled("customers", None)],
        "emergency_per_kwh": filled("emergency_per_kwh", None),
    }
    buses = tuple(Bus(**fields) for fields in _records(columns))
    _refuse(table, bus_problems(buses, table.where))
    return buses


def read_branches(path: Path, settings: CaseFile, buses: Collection[str]) -> tuple[Branch, ...]:
    table = read_table(
        path,
        ("from", "to", *_BRANCH_IMPEDANCES),
        (*_BRANCH_WORDS, *_BRANCH_OPTIONS),
        lenient=("switch_h", "length_km", "overhead"),
        aliases=_BRANCH_ALIASES | {"status": "state", "closed": "state"},
        max_rows=MAX_BRANCHES,
        max_bytes=MAX_NETWORK_TABLE_BYTES,
    )
    starts, ends = (_required_names(table, column) for column in ("from", "to"))
    numbers = _numbers(table, _BRANCH_IMPEDANCES, (*_BRANCH_OPTIONS, "switch_h"), "length_km")
    columns = {
        "name": _branch_names(table, starts, ends),
        "start": starts,
        "end": ends,
        "r_ohm": numbers["r_ohm"].tolist(),
        "x_ohm": numbers["x_ohm"].tolist(),
        "closed": _states(table),
        "switchable": _choices(table, "switchable", BOOLEANS | {"": True}, "true or false"),
        "max_a": [a or None for a in _with_default(numbers["max_a"], settings.network.max_a)],
        "tap": _with_default(numbers["tap"], 1.0),
        "switch_h": _with_default(numbers["switch_h"], 0.0),
        "length_km": _with_default(numbers["length_km"], None),
        "overhead": _overhead(table),
        "switch_at": [end.casefold() or "both" for end in table.names("switch_at")],
        "still_fails": _with_default(numbers["still_fails"], 1.0),
        "investment": [name or None for name in table.names("investment")],
        "closed_transition": _choices(
            table, "closed_transition", BOOLEANS | {"": False}, "true or false"
        ),
    }
    branches = tuple(Branch(**fields) for fields in _records(columns))
    _refuse(table, branch_problems(branches, buses, table.where))
    return branches


def _refuse(table: Table, problems: Iterable[RowProblem]) -> None:
    for row, column, cause in problems:
        table.refuse(np.arange(len(table)) == row, column, cause)


def _numbers(
    table: Table, required: tuple[str, ...], optional: tuple[str, ...], descriptive: str
) -> dict[str, np.ndarray]:
    """No plan depends on the `descriptive` column, so it is left out if it cannot be read."""

    def read(*options: str) -> dict[str, np.ndarray]:
        return read_numbers(table, required + options, may_be_empty=options, shares=_SHARES)

    try:
        return read(*optional, descriptive)
    except InputError as error:
        numbers = read(*optional)
        _ignore(table, descriptive, error)
        return numbers | {descriptive: np.full(len(table), np.nan)}


def _overhead(table: Table) -> Sequence[bool | None]:
    try:
        return _choices(table, "overhead", _OVERHEAD, "true or false")
    except InputError as error:
        _ignore(table, "overhead", error)
        return [None] * len(table)


def _ignore(table: Table, column: str, error: InputError) -> None:
    table.notice(f"{str(error).removeprefix(f'{table.path}: ')}; ignored the column {column}")


def _records(columns: Mapping[str, Sequence]) -> list[dict]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _with_default(values: np.ndarray, default: float | None) -> list:
    return [default if math.isnan(value) else value for value in values.tolist()]


def _required_names(table: Table, column: str) -> list[str]:
    names = table.names(column)
    for row, name in enumerate(names):
        if not name:
            raise table.error(row, column, "the cell is empty; it needs a bus name")
        if _NOT_A_NAME.fullmatch(name):
            raise table.error(row, column, f"{quoted(name)} is not a bus name")
        if name.casefold().rstrip(":") in ("total", "totals", "sum", "grand total"):
            raise table.error(row, column, f"{quoted(name)} looks like a row of totals; remove it")
    return names


def _branch_names(table: Table, starts: list[str], ends: list[str]) -> list[str]:
    names = table.names("name")
    unnamed: dict[frozenset[str], int] = {}
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if not names[row]:
            names[row] = f"{start}-{end}"
            if (first := unnamed.setdefault(frozenset((start, end)), row)) != row:
                raise table.error(
                    row,
                    "to",
                    f"duplicate branch {quoted(names[row])}, first on {table.where(first)}; "
                    "if they run in parallel, tell them apart in a column 'name'",
                )
    return names


def _states(table: Table) -> list[bool]:
    if "state" not in table.cells:
        return [True] * len(table)
    return _choices(table, "state", _STATES, "closed or open")


def _choices(table: Table, column: str, meanings: Mapping[str, _T], wanted: str) -> list[_T]:
    words = table.names(column)
    for row, word in enumerate(words):
        if word.casefold() not in meanings:
            found = quoted(word) if word else "an empty cell"
            raise table.error(row, column, f"must be {wanted}, not {found}")
    return [meanings[word.casefold()] for word in words]
