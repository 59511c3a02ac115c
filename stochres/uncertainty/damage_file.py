"""Damage files, and the tables of wind by bus and of probability by branch."""

import math
import re
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from stochres.base.errors import InputError
from stochres.base.files import csv_text
from stochres.case.limits import MAX_BRANCHES, MAX_BUSES, MAX_SCENARIOS, MAX_TABLE_BYTES
from stochres.case.names import find_branch
from stochres.case.network import unknown_bus
from stochres.case.numbers import read_numbers
from stochres.case.spelling import NO_VALUE, quoted
from stochres.case.table import Table, read_table
from stochres.case.text import read_bytes
from stochres.case.types import Case
from stochres.uncertainty.damage import DamageSet, Risk, Storm
from stochres.uncertainty.file import checked_probabilities
from stochres.uncertainty.rules import check_repair_hours

MAX_BREAKS = 10_000_000  # rows of a damage file
_RISK, _RISK_FILE = ".risk.json", TypeAdapter(Risk)
_COLUMNS = ("scenario", "probability", "branch", "repair_h")
_ALIASES = {
    "storm": "scenario",
    **dict.fromkeys(("prob", "weight"), "probability"),
    **dict.fromkeys(("line", "fault"), "branch"),
    **dict.fromkeys(("repair_hours", "repair_time_h", "repair_time", "hours"), "repair_h"),
    **dict.fromkeys(("wind_m_s", "wind_speed", "wind_speed_m_s"), "wind"),
}
_DATE = re.compile(r"\d+[-/. ]+[^\W\d]{3,4}\.?|[^\W\d]{3}[-/ ]\d+|\d+[-/.]\d+[-/.]\d+( [\d:]+)?")


def read_damage(path: Path, case: Case) -> DamageSet:
    table = read_table(
        path,
        ("scenario", "branch"),
        ("probability", "repair_h"),
        aliases={spelling: name for spelling, name in _ALIASES.items() if name in _COLUMNS},
        max_rows=MAX_BREAKS,
    )
    names, storm_of_row = _storm_names(table)
    optional = ("probability", "repair_h")
    numbers = read_numbers(table, optional, may_be_empty=optional, shares=("probability",))
    check_repair_hours(table.refuse, numbers["repair_h"])
    breaks: list[dict[str, float | None]] = [{} for _ in names]
    rows = zip(storm_of_row, _branches(table, case), numbers["repair_h"].tolist(), strict=True)
    for row, (storm, branch, value) in enumerate(rows):
        hours = None if math.isnan(value) else value
        if branch is None and hours:
            raise table.error(row, "branch", "the cell is empty, but the row has a repair time")
        if branch and breaks[storm].setdefault(branch, hours) != hours:
            cause = f"duplicate: {quoted(names[storm])} gives {quoted(branch)} another time above"
            raise table.error(row, "branch", cause)
    probabilities = _probabilities(table, numbers["probability"], storm_of_row)
    storms = tuple(map(Storm, names, probabilities.tolist(), breaks))
    return DamageSet(storms, path=path, source=_read_risk(path.with_suffix(_RISK)))


def damage_csv(damage: DamageSet) -> str:
    rows = (
        (storm.name, storm.probability, branch, hours)
        for storm in damage.storms
        for branch, hours in storm.repair_h.items() or [("", None)]
    )
    return csv_text(_COLUMNS, rows)


def damage_files(damage: DamageSet, path: Path) -> dict[Path, str | bytes | None]:
    """The damage file and, if the set is reduced, the risk in the storms that it came from."""
    risk = _RISK_FILE.dump_json(damage.source, indent=1) if damage.source else None
    return {path.with_suffix(_RISK): risk, path: damage_csv(damage)}


def _read_risk(path: Path) -> Risk | None:
    try:
        return (
            _RISK_FILE.validate_json(read_bytes(path, MAX_TABLE_BYTES)) if path.exists() else None
        )
    except ValidationError as error:
        cause = error.errors()[0]["msg"].lower()
        raise InputError(
            f"{path}: {cause}; delete this file, or reduce the storms again"
        ) from error


def read_winds(path: Path, case: Case) -> dict[str, float]:
    """A table of `bus,wind`."""
    aliases = {spelling: name for spelling, name in _ALIASES.items() if name == "wind"}
    table = read_table(path, ("bus", "wind"), aliases=aliases, max_rows=MAX_BUSES)
    buses = table.names("bus")
    for row, bus in enumerate(buses):
        if bus not in case.bus_by_name:
            raise table.error(row, "bus", unknown_bus(bus, case.bus_by_name))
    winds = read_numbers(table, ("wind",))["wind"]
    table.refuse(winds < 0, "wind", "{} is negative")
    return _once_each(table, "bus", buses, winds)


def read_break_probabilities(path: Path, case: Case) -> dict[str, float]:
    """A table of `branch,probability`."""
    aliases = {"prob": "probability", "line": "branch", "name": "branch"}
    table = read_table(path, ("branch", "probability"), aliases=aliases, max_rows=MAX_BRANCHES)
    branches = [name or "" for name in _branches(table, case)]
    table.refuse(np.array(branches) == "", "branch", "the cell needs a branch")
    values = read_numbers(table, ("probability",), shares=("probability",))["probability"]
    table.refuse((values < 0) | (values > 1), "probability", "{} is not between 0 and 1")
    return _once_each(table, "branch", branches, values)


def _once_each(table: Table, column: str, names: list[str], values: np.ndarray) -> dict[str, float]:
    found: dict[str, float] = {}
    for row, (name, value) in enumerate(zip(names, values.tolist(), strict=True)):
        if found.setdefault(name, value) != value:
            raise table.error(row, column, f"duplicate: {quoted(name)} has another value above")
    return found


def _storm_names(table: Table) -> tuple[list[str], np.ndarray]:
    """An empty cell continues the scenario above, as under a spreadsheet's merged cells."""
    numbers: dict[str, int] = {}
    storm_of_row: list[int] = []
    for row, name in enumerate(table.names("scenario")):
        if not name and not row:
            raise table.error(row, "scenario", "the cell is empty; it needs a name")
        storm_of_row.append(numbers.setdefault(name, len(numbers)) if name else storm_of_row[-1])
    if len(numbers) > MAX_SCENARIOS:
        raise InputError(f"{table.path}: more than the limit of {MAX_SCENARIOS:,} scenarios")
    return list(numbers), np.array(storm_of_row)


def _branches(table: Table, case: Case) -> list[str | None]:
    texts = table.names("branch")
    known: dict[str, str | None] = {}
    for row, text in enumerate(texts):
        if text in known:
            continue
        try:
            is_blank = text not in case.branch_by_name and text.casefold() in NO_VALUE
            known[text] = None if is_blank else find_branch(case, text).name
        except InputError as error:
            hint = "; a spreadsheet may have made a date of it, so format the column as text"
            cause = f"{error}{hint if _DATE.fullmatch(text) else ''}"
            raise table.error(row, "branch", cause) from None
    return [known[text] for text in texts]


def _probabilities(table: Table, values: np.ndarray, storm_of_row: np.ndarray) -> np.ndarray:
    """A scenario's probability may be on one of its rows, or on all."""
    count, given = storm_of_row.max() + 1, ~np.isnan(values)
    if not given.any():
        table.notice("no probabilities are given, so the scenarios are equally likely")
        return np.full(count, 1 / count)
    by_storm = np.full(count, np.nan)
    by_storm[storm_of_row[given][::-1]] = values[given][::-1]
    values = np.where(given, values, by_storm[storm_of_row])
    table.refuse(np.isnan(values), "probability", "the scenario has none on any of its rows")
    return checked_probabilities(table, values, storm_of_row)
