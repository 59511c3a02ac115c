"""Which conductors are live, and which ones must be."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from stochres.case.event import fed_buses
from stochres.case.phases.types import PHASES, Line, Transformer, phase_nodes
from stochres.case.phases.wiring import Wiring, between_phases
from stochres.case.types import Case

Node = tuple[str, int]  # a bus and a phase


@dataclass(frozen=True)
class PhaseState:
    """How the network stands in one period."""

    served: frozenset[str]
    closed: frozenset[str]  # branches, with or without a switch
    masters: Mapping[str, float] = field(default_factory=dict)  # set voltages, by bus


def normal_state(case: Case) -> PhaseState:
    closed = [branch for branch in case.branches if branch.closed]
    served = fed_buses(case, closed, {unit.bus for unit in case.substations})
    return PhaseState(served, frozenset(branch.name for branch in closed))


def plan_state(
    case: Case, served: Iterable[str], switches: Iterable[str], masters: Mapping[str, float]
) -> PhaseState:
    """With the closed switches, and every branch that has none as it normally stands."""
    closed = set(switches)
    names = (b.name for b in case.branches if (b.name in closed if b.switchable else b.closed))
    return PhaseState(frozenset(served), frozenset(names), masters)


def references(case: Case, state: PhaseState) -> dict[str, float]:
    """The set voltage of each bus that holds one."""
    held = {unit.bus: unit.v for unit in case.substations} | dict(state.masters)
    return {bus: v for bus, v in held.items() if bus in state.served}


def feeding_tree(case: Case, state: PhaseState) -> dict[str, str]:
    """The bus from which each branch is fed. A loop is left open at a switch."""
    touching = defaultdict(list)
    for branch in case.branches:
        if branch.name in state.closed and {branch.start, branch.end} <= state.served:
            touching[branch.start].append((branch, branch.end))
            touching[branch.end].append((branch, branch.start))
    reached, fed_from = set(references(case, state)), {}
    solid = [(bus, *step) for bus in sorted(reached) for step in touching[bus]]
    switched = [step for step in solid if step[1].switchable]
    solid = [step for step in solid if not step[1].switchable]
    while solid or switched:
        parent, branch, bus = solid.pop() if solid else switched.pop(0)
        if bus not in reached:
            reached.add(bus)
            fed_from[branch.name] = parent
            for step in touching[bus]:
                (switched if step[0].switchable else solid).append((bus, *step))
    return fed_from


def fed_backwards(wiring: Wiring, state: PhaseState) -> dict[str, bool]:
    """By the transformer of each regulator that has supply: whether it comes from the other end."""
    fed_from, found = feeding_tree(wiring.case, state), {}
    for unit in wiring.phases.transformers:
        if (row := wiring.regulators.get(unit.name)) and unit.branch in fed_from:
            branch = wiring.branches[unit.branch]
            found[unit.name] = fed_from[unit.branch] == (branch.start, branch.end)[row.winding - 1]
    return found


class Conductors:
    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self._joint: set[Node] = set()  # at windings that work only with all their phases
        # By branch: the pairs of nodes that make each other live while it is closed.
        self.links = {name: self._links(name) for name in wiring.parts}

    def _links(self, name: str) -> list[tuple[Node, Node]]:
        branch, parts = self.wiring.branches[name], self.wiring.parts[name]
        pairs = [
            pair
            for part in parts
            if isinstance(part, Line)
            for pair in zip(part.from_nodes, part.to_nodes, strict=True)
        ]
        units = [part for part in parts if isinstance(part, Transformer)]
        near = tuple(leg for unit in units for _ in unit.windings[1:] for leg in unit.from_legs)
        far = tuple(leg for unit in units for leg in unit.to_legs)
        if between_phases(near + far):
            starts, ends = phase_nodes(near), phase_nodes(far)
            pairs += [
                (starts[min(k, len(starts) - 1)], end) for k, end in enumerate(ends) if starts
            ]
            self._joint.update((branch.start, node) for node in starts)
        else:
            pairs += [
                (start, end)
                for legs in zip(near, far, strict=True)
                for start in legs[0]
                for end in legs[1]
            ]
        return [
            ((branch.start, start), (branch.end, end))
            for start, end in dict.fromkeys(pairs)
            if start in PHASES and end in PHASES
        ]

    @cached_property
    def needed(self) -> frozenset[Node]:
        """The nodes that must be live if their bus is served."""
        wiring = self.wiring
        loads = {
            (bus, node)
            for bus, rows in wiring.loads.items()
            for row in rows
            if row.kw or row.kvar
            for node in phase_nodes(row.legs)
        }
        others = self._joint | {
            (s.bus, node) for s in wiring.shunts for node in phase_nodes(s.legs)
        }
        # Equipment that normally has a dead phase must not make the normal state impossible.
        normal = normal_state(wiring.case)
        live = self.live(normal)
        return frozenset(loads | {n for n in others if n in live or n[0] not in normal.served})

    def live(self, state: PhaseState) -> set[Node]:
        wiring = self.wiring
        held = references(wiring.case, state)
        return self.reached(
            [(bus, node) for bus in held for node in wiring.held_nodes(bus)],
            (
                name
                for name in state.closed
                if {wiring.branches[name].start, wiring.branches[name].end} <= state.served
            ),
        )

    def reached(self, sources: list[Node], closed: Iterable[str]) -> set[Node]:
        beside = defaultdict(list)
        for name in closed:
            for one, other in self.links[name]:
                beside[one].append(other)
                beside[other].append(one)
        live, waiting = set(sources), list(sources)
        while waiting:
            for node in beside[waiting.pop()]:
                if node not in live:
                    live.add(node)
                    waiting.append(node)
        return live

    def dead(self, state: PhaseState) -> list[Node]:
        """The needed nodes of served buses that nothing makes live."""
        return sorted(node for node in self.needed - self.live(state) if node[0] in state.served)
