"""What each bus and branch must satisfy, whether it comes from a table or from code."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

from stochres.case.limits import MAX_KW
from stochres.case.schema import MAX_KV, MIN_KV
from stochres.case.spelling import quoted, suggestion
from stochres.case.types import Branch, Bus

_Rule = tuple[str, Callable[[Any], bool], str]  # a column, what is wrong in it, and the cause


class RowProblem(NamedTuple):
    row: int
    column: str
    cause: str  # with `{}` in place of the value


def _negative(value: float) -> bool:
    return value < 0


_BUS_RULES: tuple[_Rule, ...] = (
    ("p_kw", _negative, "the load {} is negative; list generation as [[pv]]"),
    *(
        (column, _negative, "{} is negative")
        for column in ("shed_per_kwh", "dr_share", "shunt_kw", "customers")
    ),
    *(
        (column, lambda kw: abs(kw) > MAX_KW, f"{{}} comes to more than the limit of {MAX_KW:,.0f}")
        for column in ("p_kw", "q_kvar", "capacitor_kvar", "shunt_kw")
    ),
    ("dr_share", lambda share: share > 1, "{} is above 1; write a tenth as 0.1 or 10%"),
    (
        "kv",
        lambda kv: not MIN_KV <= kv <= MAX_KV,
        f"the voltage {{}} is not between {MIN_KV} and {MAX_KV} kV",
    ),
)
_BRANCH_RULES: tuple[_Rule, ...] = (
    ("switch_h", _negative, "{} is negative"),
    ("still_fails", lambda share: not 0 <= share <= 1, "{} is not a share from 0 to 1"),
    ("length_km", _negative, "{} is negative"),
    ("r_ohm", _negative, "the resistance {} is negative"),
    ("x_ohm", _negative, "the reactance {} is negative"),
    ("max_a", _negative, "{} is negative; write 0 for no limit"),
    (
        "tap",
        lambda tap: not 0.5 <= tap <= 2,
        "{} is not between 0.5 and 2; give the ratio per unit, such as 1.025, not the tap position",
    ),
    (
        "switch_at",
        lambda end: end not in ("from", "to", "both"),
        "must be from, to or both, not {}",
    ),
)


def bus_problems(buses: Sequence[Bus], where: Callable[[int], str]) -> Iterator[RowProblem]:
    """`where` names the place of a row."""
    yield from _duplicates(buses, "bus", "bus", where)
    yield from _broken(buses, _BUS_RULES)
    for row, bus in enumerate(buses):
        if bus.emergency_per_kwh is not None and bus.emergency_per_kwh <= bus.shed_per_kwh:
            yield RowProblem(row, "emergency_per_kwh", "{} must exceed the bus's shedding price")


def branch_problems(
    branches: Sequence[Branch], buses: Collection[str], where: Callable[[int], str]
) -> Iterator[RowProblem]:
    for row, branch in enumerate(branches):
        for column, bus in (("from", branch.start), ("to", branch.end)):
            if bus not in buses:
                yield RowProblem(row, column, unknown_bus(bus, buses))
        if branch.start == branch.end:
            yield RowProblem(row, "to", f"the branch joins bus {quoted(branch.end)} to itself")
    yield from _broken(branches, _BRANCH_RULES)
    yield from _duplicates(branches, "name", "branch", where)


def unknown_bus(name: str, buses: Collection[str]) -> str:
    # A number that looks alike is no likelier to be meant than any other.
    return f"unknown bus {quoted(name)}" + ("" if name.isdigit() else suggestion(name, buses))


def _broken(rows: Sequence[Bus | Branch], rules: Sequence[_Rule]) -> Iterator[RowProblem]:
    for column, is_wrong, cause in rules:
        for row, each in enumerate(rows):
            if (value := getattr(each, column)) is not None and is_wrong(value):
                yield RowProblem(row, column, cause)


def _duplicates(
    rows: Sequence[Bus | Branch], column: str, kind: str, where: Callable[[int], str]
) -> Iterator[RowProblem]:
    first_rows: dict[str, int] = {}
    for row, each in enumerate(rows):
        if (first := first_rows.setdefault(each.name, row)) != row:
            cause = f"duplicate {kind} {quoted(each.name)}, first on {where(first)}"
            yield RowProblem(row, column, cause)
