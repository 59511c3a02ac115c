"""Holding a case that was made in code to the rules of a file.

Its keys are written as a case file and read back, so that the reader's rules are the only ones.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

from pydantic import ConfigDict, TypeAdapter, ValidationError

from stochres.base.errors import InputError
from stochres.case.investments import as_written
from stochres.case.levels import BuiltInStocks
from stochres.case.limits import MAX_BRANCHES, MAX_BUSES
from stochres.case.phases.validate import first_problem
from stochres.case.read import completed
from stochres.case.row_rules import branch_problems, bus_problems
from stochres.case.spelling import quoted, suggestion
from stochres.case.toml import parse_case_file
from stochres.case.types import Case, State
from stochres.case.values import EXACT_NAMES
from stochres.case.write import case_text

_VALID = "_valid"


def mark_valid(case: Case) -> Case:
    """The mark is kept as a cached property would be, so `dataclasses.replace` drops it."""
    vars(case)[_VALID] = True
    return case


def validate(case: Case) -> None:
    if not isinstance(case, Case):
        raise InputError(f"case: expected a Case, as from load_case, not a {type(case).__name__}")
    if _VALID in vars(case):
        return
    name = f"case {case.name!r}"  # its file, if it has one, is not what is wrong
    for key, cause in _problems(case):
        raise InputError(f"{name}: {key}: {cause}")
    nameless = replace(as_written(case), name=name, path=None, history=None, scenario_file=None)
    completed(nameless, parse_case_file(Path(name), case_text(nameless), EXACT_NAMES))
    mark_valid(case)


def _problems(case: Case) -> Iterator[tuple[str, str]]:
    """What the text of a case file would not show. Each step relies on those before it."""
    yield from _wrong_types(case)
    if not 0 < len(case.buses) <= MAX_BUSES or len(case.branches) > MAX_BRANCHES:
        yield "network", f"needs 1 to {MAX_BUSES:,} buses, and at most {MAX_BRANCHES:,} branches"
    for kind, rows, problems in (
        ("bus", case.buses, bus_problems(case.buses, "buses[{}]".format)),
        (
            "branch",
            case.branches,
            branch_problems(case.branches, case.bus_by_name, "branches[{}]".format),
        ),
    ):
        for row, column, cause in problems:
            value = str(getattr(rows[row], column, ""))
            yield f"{kind} {quoted(rows[row].name)}, {column}", cause.replace("{}", quoted(value))
    if case.phases and (problem := first_problem(case, case.phases)):
        yield "phases.{}[{}].{}".format(*problem), problem[-1]
    yield from _inexact_branches(case)
    yield from _negative_drives(case)
    stocks = BuiltInStocks(case)
    for component, levels in case.state.levels.items() if case.state else ():
        for stock, level in levels.items():
            for kwh in level.values() if isinstance(level, dict) else [level]:
                yield from (("state.levels", c) for _, c in stocks.problems(component, stock, kwh))


def _wrong_types(case: Case) -> Iterator[tuple[str, str]]:
    """Such as text or NaN for a number. A list of names or numbers may stand for a tuple."""
    try:
        _types().validate_python([case], strict=True)
    except ValidationError as error:
        for found in error.errors():
            value, expected = found["input"], found["msg"].replace("Input should", "must")
            plain = isinstance(value, list) and all(isinstance(v, str | int | float) for v in value)
            if not (plain and found["type"] == "tuple_type"):
                steps = (f"[{s}]" if isinstance(s, int) else f".{s}" for s in found["loc"][1:])
                yield "".join(steps)[1:], f"{expected}, not {value!r:.60}"


@cache
def _types() -> TypeAdapter[list[Case]]:
    config = ConfigDict(revalidate_instances="always", allow_inf_nan=False)
    return TypeAdapter(list[Case], config=config)


def _inexact_branches(case: Case) -> Iterator[tuple[str, str]]:
    """A file may give a branch by its two buses, but a `Case` holds its name."""
    state, crews = case.state or State(), case.repair.crews if case.repair else ()
    for key, names in {
        "faults": case.faults,
        "repair.hours": case.repair.hours if case.repair else (),
        "repair.crews": [c.working_on for c in crews if c.working_on not in (None, *case.jobs)],
        "state": (*state.opened, *state.closed, *state.not_isolated, *state.cleared),
    }.items():
        for name in (n for n in map(str, names) if case.damaged(n).start not in case.bus_by_name):
            yield key, f"unknown branch {quoted(name)}{suggestion(name, case.branch_by_name)}"


def _negative_drives(case: Case) -> Iterator[tuple[str, str]]:
    depots = (depot for fleet in case.all_fleets for depot in fleet.depots)
    drives = [("arrival_h", depot.name, depot.arrival_h) for depot in depots]
    drives += [("travel", *row) for row in (case.travel.table.items() if case.travel else ())]
    for key, start, ends in drives:
        for end in (end for end, hours in ends.items() if hours < 0):
            yield key, f"the time from {quoted(start)} to {quoted(end)} is negative"
