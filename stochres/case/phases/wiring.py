"""A case phase by phase, with whatever its tables leave out taken as balanced."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from networkx.utils import UnionFind

from stochres.case.phases.types import (
    PHASES,
    Connection,
    Infeed,
    Leg,
    Line,
    Phases,
    Shunt,
    Transformer,
    letters,
    phase_nodes,
)
from stochres.case.types import Branch, Bus, Case, named_units

Part = Line | Transformer
_BASE_KVA = 1000.0
_BALANCED = tuple(cmath.rect(1, -2 * math.pi / 3 * k) for k in range(3))
_OPPOSED = (1 + 0j, -1 + 0j, 1 + 0j)


def square(triangle: Sequence[float], size: int) -> np.ndarray:
    """The symmetric matrix; zeros if none is given."""
    if not triangle:
        return np.zeros((size, size))
    return np.array(triangle)[_places(size)]


@cache
def _places(size: int) -> np.ndarray:
    low, high = np.sort(np.indices((size, size)), axis=0)
    return np.asarray(high * (high + 1) // 2 + low)


def triangle(matrix: np.ndarray) -> tuple[float, ...]:
    rows = matrix.tolist()
    return tuple(
        float(f"{value:.8g}") + 0.0 for i, row in enumerate(rows) for value in row[: i + 1]
    )


def ends(part: Part) -> tuple[list[int], list[int]]:
    """The phases that it touches at the branch's start and end."""
    if isinstance(part, Line):
        return [n for n in part.from_nodes if n in PHASES], [
            n for n in part.to_nodes if n in PHASES
        ]
    return phase_nodes(part.from_legs), phase_nodes(part.to_legs)


def between_phases(legs: Iterable[Leg]) -> bool:
    return any(one in PHASES and other in PHASES for one, other in legs)


def branch_phases(case: Case) -> dict[str, str]:
    """Such as "abc" or "b", at each branch's start. Empty for a balanced case."""
    if case.phases is None:
        return {}
    parts = Wiring(case).parts
    return {
        name: letters([n for part in own for n in ends(part)[0]]) for name, own in parts.items()
    }


def reactive_supply(case: Case) -> Iterator[tuple[str, float]]:
    """The most kvar at 1 p.u. of each capacitor and line in the phase tables, with its bus."""
    for shunt in case.phases.shunts if case.phases else ():
        kv = case.bus_by_name[shunt.bus].kv / (1 if between_phases(shunt.legs) else math.sqrt(3))
        if shunt.kvar > 0 and (shunt.on or shunt.control):
            yield shunt.bus, shunt.kvar * (kv / shunt.kv) ** 2
    for line in case.phases.lines if case.phases else ():
        bus = case.bus_by_name[case.branch_by_name[line.branch].start]
        yield bus.name, sum(map(abs, line.b_us)) * bus.kv**2 / 3000


class Wiring:
    def __init__(self, case: Case) -> None:
        self.case, self.phases = case, case.phases or Phases()
        self.buses = {bus.name: bus for bus in case.buses}
        self.branches = {branch.name: branch for branch in case.branches}
        self.regulators = {row.transformer: row for row in self.phases.regulators}
        self.infeeds = {unit.bus: Infeed(unit.bus) for unit in case.substations}
        self.infeeds |= {row.bus: row for row in self.phases.infeeds}
        self._rows: dict[tuple[str, str], list[Connection]] = defaultdict(list)
        for row in self.phases.connections:
            self._rows[row.outlet].append(row)
        self.parts: dict[str, list[Part]] = {name: [] for name in self.branches}
        found: dict[str, set[int]] = defaultdict(set)
        listed: list[Part] = [*self.phases.lines, *self.phases.transformers]
        for part in listed:
            branch = self.branches[part.branch]
            self.parts[branch.name].append(part)
            for bus, nodes in zip((branch.start, branch.end), ends(part), strict=True):
                found[bus].update(nodes)
        self.nodes = {bus: tuple(sorted(found.get(bus) or PHASES)) for bus in self.buses}
        for branch in case.branches:
            self.parts[branch.name] = self.parts[branch.name] or self._balanced(branch)

    def _balanced(self, branch: Branch) -> list[Part]:
        """On the phases that both ends have, with no coupling."""
        nodes = tuple(n for n in self.nodes[branch.start] if n in self.nodes[branch.end])
        if not nodes:
            return []
        kv = self.kv(branch.start), self.kv(branch.end)
        if branch.tap == 1 and kv[0] == kv[1]:
            r, x = (triangle(np.eye(len(nodes)) * ohm) for ohm in (branch.r_ohm, branch.x_ohm))
            return [Line(branch.name, nodes, nodes, r, x)]
        legs = tuple((node, 0) for node in nodes)
        per_ohm = 100 * _BASE_KVA / len(nodes) / (1000 * kv[0] ** 2)
        r_pct, x_pct = (branch.r_ohm * per_ohm / 2,) * 2, (branch.x_ohm * per_ohm,)
        taps = 1.0, 1 / branch.tap
        return [Transformer("", branch.name, legs, legs, kv, _BASE_KVA, r_pct, x_pct, taps)]

    def far_nodes(self, branch: str) -> list[int]:
        return sorted({node for part in self.parts[branch] for node in ends(part)[1]})

    def kv(self, bus: str) -> float:
        """Nominal, to ground."""
        return self.buses[bus].kv / math.sqrt(3)

    def phasor(self, bus: str, node: int) -> complex:
        """A node's voltage in balanced operation, in p.u."""
        if node not in PHASES:
            return 0j
        return (_OPPOSED if bus in self.split else _BALANCED)[node - 1]

    def leg_kv(self, bus: str, leg: Leg) -> float:
        return self.kv(bus) * abs(self.phasor(bus, leg[0]) - self.phasor(bus, leg[1]))

    @cached_property
    def _levels(self) -> UnionFind:
        """Buses that lines join, with no winding between them."""
        levels = UnionFind()
        for name, parts in self.parts.items():
            if any(isinstance(part, Line) for part in parts):
                levels.union(self.branches[name].start, self.branches[name].end)
        return levels

    def _level_with(self, buses: Iterable[str]) -> frozenset[str]:
        levels = {self._levels[bus] for bus in buses}
        return frozenset(bus for bus in self.buses if self._levels[bus] in levels)

    @cached_property
    def split(self) -> frozenset[str]:
        """The buses behind a centre-tapped winding, whose two halves oppose."""
        return self._level_with(
            self.branches[unit.branch].end
            for unit in self.phases.transformers
            if len(unit.to_legs) == 2 * len(unit.from_legs) == 2
            and len(self.nodes[self.branches[unit.branch].end]) == 2
        )

    @cached_property
    def floating(self) -> frozenset[str]:
        """The buses of three-wire systems, where only voltages between phases have a meaning."""
        grounded = list(self.infeeds)
        for name, parts in self.parts.items():
            units, branch = [p for p in parts if isinstance(p, Transformer)], self.branches[name]
            for bus, legs in (
                (branch.start, [leg for unit in units for leg in unit.from_legs]),
                (branch.end, [leg for unit in units for leg in unit.to_legs]),
            ):
                # A delta with a centre tap is still a delta, and a star point may lead nowhere.
                stars = _returns(legs) & {0, *self._wired[bus], *self._loaded(bus)}
                if stars and not between_phases(legs):
                    grounded.append(bus)
        several = frozenset(bus for bus, nodes in self.nodes.items() if len(nodes) > 1)
        return several - self._level_with(grounded)

    @cached_property
    def _wired(self) -> dict[str, set[int]]:
        """By bus: the neutrals that a line or a shunt touches."""
        found: dict[str, set[int]] = defaultdict(set)
        for shunt in self.phases.shunts:
            found[shunt.bus] |= _returns(shunt.legs) - {0}
        for bus, neutral in self._carried:
            found[bus].add(neutral)
        return found

    @cached_property
    def _carried(self) -> list[tuple[str, int]]:
        """Each neutral at which a line ends, with its bus."""
        return [
            (bus, node)
            for line in self.phases.lines
            for bus, nodes in (
                (self.branches[line.branch].start, line.from_nodes),
                (self.branches[line.branch].end, line.to_nodes),
            )
            for node in nodes
            if node not in (0, *PHASES)
        ]

    def _loaded(self, bus: str) -> set[int]:
        """The neutrals, and the ground, to which the bus's loads are connected."""
        return _returns(leg for row in self._rows.get(("load", bus), ()) for leg in row.legs)

    @cached_property
    def neutrals(self) -> dict[str, int]:
        """By bus, unless it is the ground: the node that its loads use, or else a line brings."""
        found = dict(sorted(self._carried, reverse=True))
        for bus in self.buses:
            if used := self._loaded(bus):
                found[bus] = max(used & {0, *self._wired[bus]} or used)
        return {bus: node for bus, node in found.items() if node and bus not in self.floating}

    def measured_legs(self, bus: str) -> tuple[Leg, ...]:
        """Those whose voltages must keep the band."""
        neutral = self.neutrals.get(bus, 0)
        return tuple((one, other or neutral) for one, other in self.even_legs(bus))

    @cached_property
    def meters(self) -> list[tuple[str, Leg, float]]:
        """Each measured leg, with its bus and its nominal kV."""
        legs = ((bus, leg) for bus in self.buses for leg in self.measured_legs(bus))
        return [(bus, leg, self.leg_kv(bus, leg)) for bus, leg in legs]

    def even_legs(self, bus: str) -> tuple[Leg, ...]:
        """Those of something that uses all of the bus's phases alike."""
        nodes = self.nodes[bus]
        if bus not in self.floating:
            return tuple((node, 0) for node in nodes)
        return ((1, 2), (2, 3), (3, 1)) if nodes == PHASES else ((nodes[0], nodes[1]),)

    @cached_property
    def loads(self) -> dict[str, list[Connection]]:
        """By bus: rows whose powers add up to the bus's."""
        return {bus.name: self._loads(bus) for bus in self.case.buses if bus.p_kw or bus.q_kvar}

    def _loads(self, bus: Bus) -> list[Connection]:
        rows = self._rows.get(("load", bus.name))
        rows = rows or [Connection("load", bus.name, self.even_legs(bus.name))]
        kw = sum(row.kw for row in rows)
        scale = bus.p_kw / kw if kw else 0.0
        rest = bus.q_kvar - scale * sum(row.kvar for row in rows)
        return [
            replace(row, kw=share * bus.p_kw, kvar=scale * row.kvar + share * rest)
            for row, share in zip(rows, _shares(rows, kvar=not kw), strict=True)
        ]

    def outlet(self, kind: str, bus: str, name: str | None) -> tuple[str, str]:
        """What a unit's output goes by. Units with no rows of their own share their bus's."""
        own = f"{kind} {name}", bus
        return own if own in self._rows else (kind, bus)

    def unit(self, kind: str, bus: str) -> list[tuple[tuple[Leg, ...], float]]:
        """Each connection of an outlet, with its share of the output."""
        even = self.even_legs(bus)
        rows = self._rows.get((kind, bus)) or [Connection(kind, bus, even)]
        return [
            (even if bus in self.floating and len(row.legs) == 3 else row.legs, share)
            for row, share in zip(rows, _shares(rows, kvar=False), strict=True)
        ]

    def held_nodes(self, bus: str) -> tuple[int, ...]:
        """The phases that a substation or a master at this bus makes live."""
        if bus in self.infeeds:
            return self.infeeds[bus].nodes
        rows = [row for outlet in self._leaders.get(bus, ()) for row in self._rows.get(outlet, ())]
        legs = tuple(leg for row in rows for leg in row.legs)
        return tuple(phase_nodes(legs)) or self.nodes[bus]

    @cached_property
    def _leaders(self) -> dict[str, list[tuple[str, str]]]:
        """By bus: the outlets of the units with black start."""
        found = defaultdict(list)
        for (kind, name), unit in named_units(self.case).items():
            if unit.black_start:
                found[unit.bus].append(self.outlet(kind, unit.bus, name))
        return found

    @cached_property
    def shunts(self) -> list[Shunt]:
        """Those of the table, and those that the buses state."""
        shunts = list(self.phases.shunts)
        for bus in (bus for bus in self.case.buses if bus.capacitor_kvar or bus.shunt_kw):
            legs = self.even_legs(bus.name)
            kv = self.leg_kv(bus.name, legs[0])
            shunts.append(Shunt(bus.name, legs, kv, bus.capacitor_kvar, bus.shunt_kw))
        return shunts


def _returns(legs: Iterable[Leg]) -> set[int]:
    return {node for leg in legs for node in leg if node not in PHASES}


def _shares(rows: Sequence[Connection], kvar: bool) -> list[float]:
    sizes = [abs(row.kvar if kvar else row.kw) for row in rows]
    return [size / sum(sizes) if any(sizes) else 1 / len(rows) for size in sizes]
