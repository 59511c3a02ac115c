"""The sweep of one tree on an unbalanced network: zone by zone, on the three-phase model."""

from collections.abc import Sequence

import numpy as np

from stochres.model.three_phase._chain import Chain
from stochres.model.three_phase._steps import PhaseZones
from stochres.solve.heuristics._forest import Tree
from stochres.solve.heuristics._sweep import Layout, Supply, Wiring, reference_excess, sweep
from stochres.solve.heuristics._units import Unit

_DEAD_PHASE = 10.0  # its excess
_FAR_BEYOND = 0.05  # an excess that a better dispatch seldom mends
_WORK_PER_ZONE = 600  # what a zone costs a sweep, in bus-points


def lay_out(wiring: Wiring, tree: Tree) -> Layout:
    zones = wiring.network.phases
    return PhaseLayout(wiring, zones, tree) if zones else Layout(wiring, tree)


class PhaseLayout(Layout):
    """Its rows are those of `PhaseZones`, and not single buses."""

    def __init__(self, wiring: Wiring, zones: PhaseZones, tree: Tree) -> None:
        self.network, self.tree, self.v_max = wiring.network, tree, wiring.v_max
        chain = self._chain = Chain(zones, tree.bus, lambda switch: tree.switches >> switch & 1)
        rows, self.buses, self.load = chain.rows, chain.buses, chain.load
        self.row = {
            bus: start + row
            for start, own in zip(chain.starts, rows, strict=False)
            for bus, row in own.unit_rows.items()
        }
        self.shunt = np.array([own.shunt for own in rows])
        self._outlets = np.concatenate([own.outlets for own in rows])[:, None]
        self.overhead = _WORK_PER_ZONE * len(rows)

    def sun(self, factors: np.ndarray) -> np.ndarray:
        return np.asarray(self._chain.sun @ factors.T)

    def is_far_beyond(
        self, units: Sequence[tuple[int, Unit]], factors: np.ndarray, can_fall: np.ndarray | bool
    ) -> np.ndarray:
        """By point, with all of DR. Unlike the balanced test, this is a guess and no proof."""
        demand = self.demand(factors) * (1 - self.network.dr_share[self.buses, None] * can_fall)
        there = [Supply(bus, unit, np.ones(len(factors))) for bus, unit in units]
        return sweep(self, demand, self.sun(factors), there, 0.0)[0] > _FAR_BEYOND

    def flow(
        self,
        drawn: np.ndarray,
        leaders: Sequence[Supply],
        followers: Sequence[Supply],
        margin: float,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        grid, points = self.network.grid, drawn.shape[1]
        if not self._chain.has_its_phases:
            return np.full(points, _DEAD_PHASE), np.full(points, -1.0), np.zeros(points)
        top = grid.set_points[self.tree.bus] ** 2
        through = np.minimum(1, self._outlets / (np.abs(drawn) + 1e-12))
        swept = self._chain.sweep(drawn * through)
        loading = swept.loading
        low, high = grid.v_min**2, max(self.v_max**2 - margin / 10, min(top, grid.v_max**2))
        short = (low - swept.lowest) / max(top - low, 0.01) + margin * (top > low)
        beyond, backwards = reference_excess(swept.given, swept.fullest, leaders, followers, margin)
        short = np.max([short, loading - 1 + margin, beyond], axis=0)
        # A loading has no direction here, so less from the units gets a try as well.
        over = np.max([(swept.highest - high) * 10, backwards, loading - 1 + margin], axis=0)
        return short - 1e-9, np.where(over > 1e-9, over, -1), swept.losses
