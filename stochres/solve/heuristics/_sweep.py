"""A backward-forward sweep of one tree at many points at once, with a dispatch by rule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochres.model._linear import INNER_RADIUS, apparent, voltage_chord
from stochres.solve.heuristics._forest import Tree
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._units import Unit

_PASSES = 3
_LOSSES = 1.06  # the most by which the model overstates a line's losses
_TINY = 1e-12
# Less and less from the units that follow, as long as what they send back breaks a limit.
_EFFORTS = (1.0, 0.6, 0.3, 0.0)


class Wiring:
    """The lines at each bus, and their figures as arrays. A last line stands for none."""

    def __init__(self, network: Network, headroom: float = 0.0) -> None:
        self.network, lines = network, network.grid.lines
        self.v_max = network.grid.v_max - headroom
        self.at: list[list[tuple[int, int, bool]]] = [[] for _ in network.zone]
        for number, line in enumerate(lines):
            self.at[line.start].append((number, line.end, not line.switchable))
            self.at[line.end].append((number, line.start, not line.switchable))
        self.impedance = np.array([*(complex(line.r, line.x) for line in lines), 0])
        self.ampacity = np.array([*(line.ampacity for line in lines), np.inf])
        self.start = np.array([*(line.start for line in lines), -1])
        self.log_ratio = 2 * np.log([*(line.tap for line in lines), 1.0])


class Layout:
    """A tree's buses in depth-first order, so that every subtree is a run of rows.

    Voltages and impedances are referred to the reference's side of all taps.
    """

    overhead = 0  # what a sweep costs besides its rows, in bus-points

    def __init__(self, wiring: Wiring, tree: Tree) -> None:
        self.network, self.tree, self.v_max = wiring.network, tree, wiring.v_max
        live, rows = set(members(tree.switches)), []
        waiting = [(tree.bus, 0, -1)]
        while waiting:
            rows.append(step := waiting.pop())
            row, (bus, _, above) = len(rows) - 1, step
            for line, other, solid in wiring.at[bus]:
                if line != above and ((row or not tree.is_feeder) if solid else line in live):
                    waiting.append((other, row, line))
        end = list(range(1, len(rows) + 1))
        for row in range(len(rows) - 1, 0, -1):
            if end[row] > end[parent := rows[row][1]]:
                end[parent] = end[row]
        self.buses, self.parent, self.lines = np.array(rows).T
        self.row = {step[0]: row for row, step in enumerate(rows) if row or not tree.is_feeder}
        self._end = np.array(end)
        self._by_end = np.argsort(self._end, kind="stable")
        self._ended = np.searchsorted(self._end[self._by_end], np.arange(len(rows)), side="right")
        lines = self.lines[:, None]
        self.forward = wiring.start[lines] != self.buses[:, None]
        self.ratio = np.exp(self.down(np.where(self.forward, 1, -1) * wiring.log_ratio[lines]))
        self.start_ratio = np.where(self.forward, self.ratio[self.parent], self.ratio)
        self.impedance = wiring.impedance[lines] * self.start_ratio
        self.ampacity = wiring.ampacity[lines]
        grid, own = self.network.grid, np.arange(len(rows))[:, None] >= tree.is_feeder
        self.load, self.shunt = (each[self.buses, None] * own for each in (grid.load, grid.shunt))

    def flow(
        self,
        drawn: np.ndarray,
        leaders: Sequence["Supply"],
        followers: Sequence["Supply"],
        margin: float,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _flow(self, drawn, leaders, followers, margin)

    def up(self, values: np.ndarray) -> np.ndarray:
        """By row: the sum over its subtree."""
        total = _running(values)
        return total[self._end] - total[:-1]

    def down(self, values: np.ndarray) -> np.ndarray:
        """By row: the sum over its path from the reference."""
        return values.cumsum(axis=0) - _running(values[self._by_end])[self._ended]

    def demand(self, factors: np.ndarray) -> np.ndarray:
        """[row, point], for `factors[point, profile]`."""
        return self.load * factors.T[self.network.grid.profile[self.buses]]

    def sun(self, factors: np.ndarray) -> np.ndarray:
        sun = np.zeros((len(self.buses), len(factors)))
        for bus, rating, profile in self.network.pv:
            if bus in self.row:
                sun[self.row[bus]] += rating * factors[:, profile]
        return sun


class Supply(NamedTuple):
    bus: int
    unit: Unit
    there: np.ndarray  # by point: 1 if it is connected
    share: float = 1.0  # of its real power that it may give


def sweep(
    layout: Layout, demand: np.ndarray, sun: np.ndarray, units: Sequence[Supply], margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """By point: how far the worst limit is broken, as a share of it (at most 0 for a pass), and
    the losses."""
    tree = layout.tree
    leaders = [each for each in units if each.bus == tree.bus and each.unit.v is not None]
    followers = [each for each in units if each.bus != tree.bus or each.unit.v is None]
    excess, losses = np.full(demand.shape[1], np.inf), np.zeros(demand.shape[1])
    for effort in _EFFORTS:
        drawn = demand
        if followers or sun.any():
            drawn = _less_output(layout, demand, sun, followers, effort)
        short, over, lost = layout.flow(drawn, leaders, followers, margin)
        worst = np.maximum(short, over)
        losses, excess = np.where(worst < excess, lost, losses), np.minimum(excess, worst)
        if drawn is demand or not ((excess > 0) & (over > 0)).any():
            break
    return excess, losses


def _less_output(
    layout: Layout, demand: np.ndarray, sun: np.ndarray, units: Sequence[Supply], effort: float
) -> np.ndarray:
    """PV and then the followers cover this share of the tree's demand, as far as they can."""
    total = demand.sum(axis=0) + layout.shunt.sum()
    wanted, shining = effort * total.real.clip(min=0), sun.sum(axis=0)
    drawn = demand - sun * np.minimum(wanted / (shining + _TINY), 1)
    if not units:
        return drawn
    wanted = (wanted - shining).clip(min=0)
    limits = np.array([(s.unit.p * s.share, s.unit.q, s.unit.kva * INNER_RADIUS) for s in units])
    most_p, most_q, kva = limits.T[:, :, None]
    there = np.array([each.there for each in units])
    cosine = (wanted + _TINY) / (np.hypot(wanted, total.imag) + _TINY)
    p = there * np.minimum(most_p, kva * np.maximum(cosine, 0.5))
    p *= np.minimum(wanted / (p.sum(axis=0) + _TINY), 1)
    q = there * np.minimum(most_q, np.sqrt(kva**2 - p**2))
    for number, each in enumerate(units):
        if each.unit.q_per_p is not None:
            q[number] = np.minimum(q[number], each.unit.q_per_p * p[number])
    # The last resort against a high voltage is to absorb reactive power.
    q *= (effort * total.imag / (q.sum(axis=0) + _TINY)).clip(-1, 1) if effort else -0.5
    for each, output in zip(units, p + 1j * q, strict=True):
        drawn[layout.row[each.bus]] -= output
    return drawn


def _flow(
    layout: Layout,
    drawn: np.ndarray,
    leaders: Sequence[Supply],
    followers: Sequence[Supply],
    margin: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By point: the excess that more supply would mend, that which less would, and the losses."""
    network, tree, impedance = layout.network, layout.tree, layout.impedance
    grid = network.grid
    reference = network.substations.get(tree.bus) or leaders[0].unit
    top = (reference.v or 1.0) ** 2
    u, current2, shunts = np.full(drawn.shape, top), np.zeros(drawn.shape), layout.shunt.any()
    for step in range(_PASSES):
        taken = drawn + impedance * current2 if step else drawn
        flows = layout.up(taken + layout.shunt * u / layout.ratio if shunts else taken)
        drop = 2 * (impedance.conj() * flows).real - np.abs(impedance) ** 2 * current2
        u = np.maximum(top - layout.down(drop), 0.1)
        if step < _PASSES - 1:
            current2 = np.minimum(_LOSSES * np.abs(flows) ** 2 / u[layout.parent], 1e12)
    v, low = u / layout.ratio, grid.v_min**2
    short = (low - v.min(axis=0)) / max(top - low, 0.01) + margin * (top > low)
    high = max(layout.v_max**2 - margin / 10, min(top, grid.v_max**2))
    over = (v.max(axis=0) - high) * 10
    offset, slope = voltage_chord(grid.v_min, grid.v_max)
    size = apparent(flows)
    most = layout.ampacity * (offset + slope * u[layout.parent] / layout.start_ratio)
    loading = size / most - 1 + margin
    short = np.maximum(short, loading.max(axis=0))
    over = np.maximum(over, (loading * (flows.real < 0)).max(axis=0))
    if not tree.is_feeder:
        beyond, backwards = reference_excess(flows[0], size[0], leaders, followers, margin)
        short, over = np.maximum(short, beyond), np.maximum(over, backwards)
    return short - 1e-9, np.where(over > 1e-9, over, -1), (impedance.real * current2).sum(axis=0)


def reference_excess(
    power: np.ndarray,
    size: np.ndarray,
    leaders: Sequence[Supply],
    followers: Sequence[Supply],
    margin: float,
) -> tuple[np.ndarray, np.ndarray]:
    """How far the reference is above its limits, and below."""
    p, q = power.real, np.abs(power.imag)
    limits = [(s.unit.p, s.unit.q, s.unit.kva, s.unit.p_min) for s in leaders]
    there = np.array([each.there for each in leaders]) + _TINY
    most_p, most_q, kva, least_p = (1 - margin) * np.array(limits).T @ there
    beyond = np.maximum(np.maximum(p - most_p, q - most_q), size - kva)
    scale = sum(each.unit.p + each.unit.q / 4 for each in (*leaders, *followers)) + _TINY
    return beyond / scale, (least_p - p) / scale


def _running(values: np.ndarray) -> np.ndarray:
    total = np.zeros((len(values) + 1, values.shape[1]), values.dtype)
    np.cumsum(values, axis=0, out=total[1:])
    return total
