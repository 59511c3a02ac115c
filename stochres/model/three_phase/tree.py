"""A zone as a tree of nodes, in which every voltage and flow is linear in what is drawn."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from stochres.case.phases.types import Leg
from stochres.case.phases.wiring import Wiring
from stochres.case.types import Branch
from stochres.model.three_phase.coupling import Coupling, couple, couple_source

# A place is a bus, SOURCE, or (branch,) for the far end of a switch that starts in the zone.
Place = Hashable
SOURCE = ()  # behind a substation's impedance
Pattern = dict[int, complex]  # by node


@dataclass(frozen=True)
class Edge:
    branch: Branch | None  # None for a substation's impedance
    forwards: bool
    upper: Place
    lower: Place
    near: list[int]  # the tree's nodes
    far: list[int]
    coupling: Coupling


class Tree:
    def __init__(
        self, wiring: Wiring, buses: Sequence[str], branches: Sequence[Branch], base_kva: float
    ) -> None:
        """`branches` are the zone's own, and the switches that start in it."""
        self.wiring = wiring
        self.nodes = [(bus, node) for bus in buses for node in wiring.nodes[bus]]  # real ones
        self.index: dict[tuple[Place, int], int] = {n: k for k, n in enumerate(self.nodes)}
        self.edges: list[Edge] = []  # parents first
        self.station = next((bus for bus in buses if bus in wiring.infeeds), None)
        top = self.station or max(buses, key=lambda bus: (wiring.kv(bus), len(wiring.nodes[bus])))
        if self.station:
            source = couple_source(wiring, wiring.infeeds[top], base_kva)
            self._add(None, True, SOURCE, top, source)
        self._grow(top, branches, base_kva)
        self.size = size = len(self.index)
        self.roots = sorted(set(range(size)) - {node for edge in self.edges for node in edge.far})
        self.gain = self._matrix((e.far, e.near, e.coupling.gain) for e in self.edges)
        self.shares = self._matrix((e.far, e.near, e.coupling.shares) for e in self.edges)
        self.impedance = self._matrix((e.far, e.far, e.coupling.impedance) for e in self.edges)
        same = sparse.eye_array(size, format="csc")
        self._down = splu(sparse.csc_array(same - self.gain))
        self._up = splu(sparse.csc_array(same - self.shares.T, dtype=complex))

    def _grow(self, top: str, branches: Sequence[Branch], base_kva: float) -> None:
        touching: dict[str, list[tuple[Branch, Place]]] = defaultdict(list)
        for branch in branches:
            if branch.switchable:
                touching[branch.start].append((branch, (branch.name,)))
            else:
                touching[branch.start].append((branch, branch.end))
                touching[branch.end].append((branch, branch.start))
        reached: set[Place] = {top}
        waiting = [top]
        while waiting:
            bus = waiting.pop()
            for branch, place in touching[bus]:
                if place not in reached:
                    reached.add(place)
                    forwards = branch.start == bus
                    coupling = couple(self.wiring, branch, forwards, base_kva)
                    self._add(branch, forwards, bus, place, coupling)
                    waiting += [place] if isinstance(place, str) else []

    def _add(
        self, branch: Branch | None, forwards: bool, upper: Place, lower: Place, coupling: Coupling
    ) -> None:
        near, far = (
            [self.index.setdefault((place, node), len(self.index)) for node in nodes]
            for place, nodes in ((upper, coupling.near), (lower, coupling.far))
        )
        self.edges.append(Edge(branch, forwards, upper, lower, near, far, coupling))

    def _matrix(
        self, blocks: Iterable[tuple[list[int], list[int], np.ndarray]]
    ) -> sparse.csr_array:
        return assembled(blocks, (self.size, self.size))

    def across(self, bus: str, legs: Sequence[Leg], power: complex, into: Pattern) -> Pattern:
        """Add power that is drawn evenly by these legs."""
        for leg in legs:
            one, other = (self.wiring.phasor(bus, node) for node in leg)
            for node, phasor in zip(leg, (one, -other), strict=True):
                if (bus, node) in self.index:
                    at = self.index[bus, node]
                    into[at] = into.get(at, 0) + power / len(legs) * phasor / (one - other)
        return into

    def flows(self, drawn: np.ndarray) -> np.ndarray:
        """Into each node from above. At a root, that is what the zone lacks."""
        return np.asarray(self._up.solve(np.asarray(drawn, dtype=complex)))

    def voltages(self, flows: np.ndarray, raised: np.ndarray) -> np.ndarray:
        """Squared. `raised` holds the roots' voltages and what the regulators add."""
        return np.asarray(self._down.solve(raised - 2 * (self.impedance @ flows.conj()).real))

    def slopes(self, by_voltage: np.ndarray, by_flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For columns of by_voltage·v + Re(by_flow·S): (a, b) that give a·raised + Re(b·drawn)."""
        by_raised = self._down.solve(by_voltage, trans="T")
        by_flow = by_flow - 2 * (self.impedance.T @ by_raised).conj()
        return by_raised, self._up.solve(by_flow, trans="T")


def assembled(
    blocks: Iterable[tuple[Sequence[int], Sequence[int], np.ndarray]], shape: tuple[int, int]
) -> sparse.csr_array:
    """A matrix from (rows, columns, values) of dense blocks."""
    rows: list[int] = []
    columns: list[int] = []
    values = [np.zeros(0)]
    for own_rows, own_columns, block in blocks:
        rows += [row for row in own_rows for _ in own_columns]
        columns += [*own_columns] * len(own_rows)
        values.append(block.ravel())
    matrix = sparse.csr_array((np.concatenate(values), (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def columns_of(patterns: Sequence[Pattern], size: int) -> sparse.csr_array:
    rows = [node for pattern in patterns for node in pattern]
    columns = [k for k, pattern in enumerate(patterns) for _ in pattern]
    values = [value for pattern in patterns for value in pattern.values()]
    return sparse.csr_array((np.array(values, complex), (rows, columns)), (size, len(patterns)))
