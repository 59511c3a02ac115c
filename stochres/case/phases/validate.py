"""Whether the phase tables agree with each other and with the case."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from stochres.case.phases.types import (
    CONTROLS,
    KINDS,
    PHASES,
    Connection,
    Infeed,
    Line,
    Phases,
    Regulator,
    Shunt,
    Transformer,
    phase_nodes,
)
from stochres.case.spelling import quoted
from stochres.case.types import Case, named_units

_Causes = Iterator[tuple[str, str]]  # a column, and what is wrong in it


def first_problem(case: Case, phases: Phases) -> tuple[str, int, str, str] | None:
    """The table, the row, the column and the cause."""
    checks = _Checks(case, phases)
    for table, rows in vars(phases).items():
        for number, row in enumerate(rows):
            for column, cause in getattr(checks, table)(row):
                return table, number, column, cause
    return None


def _positive(row: Any, *columns: str) -> _Causes:
    for column in columns:
        value = getattr(row, column)
        if value is not None and any(v <= 0 for v in (value if type(value) is tuple else [value])):
            yield column, "must be above 0"


class _Checks:
    """One method for each table. They run in the tables' order."""

    def __init__(self, case: Case, phases: Phases) -> None:
        self.buses = {bus.name for bus in case.buses}
        self.branches = {branch.name: branch for branch in case.branches}
        self.stations = {unit.bus for unit in case.substations}
        self.units: dict[str, Transformer] = {}
        self.regulated: set[str] = set()
        self.named = named_units(case)
        self.phases_of: dict[tuple[str, str], set[int]] = defaultdict(set)  # by kind and name
        for row in phases.connections:
            self.phases_of[row.kind, row.unit].update(phase_nodes(row.legs))
        self.leaders: dict[str, Connection] = {}  # by bus: the first with black start

    def _part(self, row: Line | Transformer) -> _Causes:
        if row.rating < 0:
            yield "rating", "must not be negative"
        if row.branch not in self.branches:
            yield "branch", f"the case has no branch {quoted(row.branch)}"

    def _at_bus(self, row: Connection | Shunt) -> _Causes:
        if row.bus not in self.buses:
            yield "bus", f"the case has no bus {quoted(row.bus)}"
        yield from _positive(row, "kv")

    def lines(self, row: Line) -> _Causes:
        size = len(row.from_nodes)
        yield from self._part(row)
        if len(row.to_nodes) != size:
            yield "to_nodes", f"needs {size} nodes, as from_nodes has"
        for column in ("r_ohm", "x_ohm", "b_us"):
            if len(getattr(row, column)) not in (0, size * (size + 1) // 2):
                yield column, f"needs {size * (size + 1) // 2} numbers for {size} conductors"
        if any(row.r_ohm[k * (k + 3) // 2] < 0 for k in range(size)):
            yield "r_ohm", "a conductor's own resistance must not be negative"

    def transformers(self, row: Transformer) -> _Causes:
        yield from self._part(row)
        if not row.name or self.units.setdefault(row.name, row) is not row:
            yield "name", "each transformer needs a name of its own"
        windings, rest = divmod(len(row.from_legs) + len(row.to_legs), len(row.from_legs))
        if rest or windings > 3:
            yield "to_legs", "needs as many legs as from_legs, or twice as many for two windings"
        for column, count in (("kv", windings), ("r_pct", windings), ("taps", windings)):
            if len(getattr(row, column)) not in (0, count):
                yield column, f"needs {count} numbers, one for each winding"
        if len(row.x_pct) != 2 * windings - 3:
            yield "x_pct", "needs one number for each pair of windings"
        yield from _positive(row, "kv", "kva", "taps")

    def regulators(self, row: Regulator) -> _Causes:
        unit = self.units.get(row.transformer)
        if unit is None:
            yield "transformer", f"there is no transformer {quoted(row.transformer)}"
            return
        if row.transformer in self.regulated:
            yield "transformer", f"{quoted(row.transformer)} has a regulator already"
        self.regulated.add(row.transformer)
        if row.winding not in (1, 2):
            yield "winding", "must be 1 or 2"
        if not 1 <= row.leg <= len(unit.from_legs):
            yield "leg", f"must be from 1 to {len(unit.from_legs)}"
        if row.min_tap >= row.max_tap:
            yield "min_tap", "must be below max_tap"
        yield from _positive(row, "v", "band", "min_tap", "steps", "reverse_v", "reverse_tap")
        yield from _positive(row, "v_limit")

    def connections(self, row: Connection) -> _Causes:
        yield from self._at_bus(row)
        if row.kind not in KINDS:
            yield "kind", f"{quoted(row.kind)} is none of {', '.join(KINDS)}"
        if row.unit:
            yield from self._own_unit(row)
        if not all(set(leg) & set(PHASES) for leg in row.legs):
            yield "legs", "each leg needs a phase: node 1, 2 or 3"
        if row.kind == "load" and row.kw < 0:
            yield "kw", "a load's power must not be negative"
        if not 0 <= row.v_low <= row.v_high:
            yield "v_low", "must be from 0 to v_high"

    def _own_unit(self, row: Connection) -> _Causes:
        unit = self.named.get((row.kind, row.unit))
        if unit is None or unit.bus != row.bus:
            yield "unit", f"bus {quoted(row.bus)} has no {row.kind} named {quoted(row.unit)}"
        elif unit.black_start:  # their ratings are pooled, so they must feed the same phases
            first = self.leaders.setdefault(row.bus, row)
            if self.phases_of[first.kind, first.unit] != self.phases_of[row.kind, row.unit]:
                both = f"{quoted(first.unit)} and {quoted(row.unit)} lead together"
                yield "legs", f"{both} on different phases; give only one of them black_start"

    def shunts(self, row: Shunt) -> _Causes:
        yield from self._at_bus(row)
        if not row.control:
            return
        if row.control not in CONTROLS:
            yield "control", f"{quoted(row.control)} is none of {', '.join(CONTROLS)}"
        yield from _positive(row, "kvar")
        if (branch := self.branches.get(row.branch)) is None:
            yield "branch", f"the case has no branch {quoted(row.branch)}"
        elif row.at not in (branch.start, branch.end):
            yield "at", f"must be {quoted(branch.start)} or {quoted(branch.end)}"

    def infeeds(self, row: Infeed) -> _Causes:
        if row.bus not in self.stations:
            yield "bus", f"the case has no substation at bus {quoted(row.bus)}"
        if not set(row.nodes) <= set(PHASES) or len(set(row.nodes)) < len(row.nodes):
            yield "nodes", "must be among 1, 2 and 3, each once"
