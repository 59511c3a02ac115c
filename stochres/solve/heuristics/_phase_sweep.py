"""The sweep of one tree on an unbalanced network: zone by zone, on the three-phase model."""

from collections.abc import Sequence

import numpy as np

from stochres.case.phases._live import Node
from stochres.model._linear import voltage_chord
from stochres.solve.heuristics._forest import Tree
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._phase_zones import PhaseZones
from stochres.solve.heuristics._sweep import Layout, Supply, Wiring, reference_excess, sweep
from stochres.solve.heuristics._units import Unit

_DEAD_PHASE = 10.0  # its excess
_FAR_BEYOND = 0.05  # an excess that a better dispatch seldom mends
_WORK_PER_ZONE = 600  # what a zone costs a sweep, in bus-points


def lay_out(wiring: Wiring, tree: Tree) -> Layout:
    zones = wiring.network.phases
    return PhaseLayout(wiring.network, zones, tree) if zones else Layout(wiring, tree)


class PhaseLayout(Layout):
    """Its rows are those of `PhaseZones`, and not single buses."""

    def __init__(self, network: Network, zones: PhaseZones, tree: Tree) -> None:
        self.network, self.tree = network, tree
        order: list[tuple[int, int | None, int]] = [(network.zone[tree.bus], None, -1)]
        for place, (zone, above, _) in enumerate(order):
            order += [
                (other, switch, place)
                for switch, other in network.around[zone]
                if switch != above and tree.switches >> switch & 1
            ]
        self._order, self.complete = order, _has_its_phases(network, zones, tree, order)
        self._steps = [
            zones.step(z, line, tree.bus if line is None else None) for z, line, _ in order
        ]
        rows = [zones.rows[zone] for zone, _, _ in order]
        self._starts = np.cumsum([0, *(len(own.buses) for own in rows)]).tolist()
        self.buses = np.array([bus for own in rows for bus in own.buses], dtype=int)
        self.row = {
            bus: start + row
            for start, own in zip(self._starts, rows, strict=False)
            for bus, row in own.unit_rows.items()
        }
        self.load = np.concatenate([own.load for own in rows])[:, None]
        self.shunt = np.array([own.shunt for own in rows])
        self._sun = np.vstack([own.sun for own in rows])
        self._outlets = np.concatenate([own.outlets for own in rows])[:, None]
        self.overhead = _WORK_PER_ZONE * len(order)

    def sun(self, factors: np.ndarray) -> np.ndarray:
        return np.asarray(self._sun @ factors.T)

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
        if not self.complete:
            return np.full(points, _DEAD_PHASE), np.full(points, -1.0), np.zeros(points)
        top = grid.set_points[self.tree.bus] ** 2
        through = np.minimum(1, self._outlets / (np.abs(drawn) + 1e-12))
        readings = self._readings(drawn * through, top)
        pairs = list(zip(self._steps, readings, strict=True))
        v = np.vstack([np.full((1, points), top), *(own[step.voltages] for step, own in pairs)])
        p, q, at = np.concatenate([own[step.meters] for step, own in pairs], axis=1)
        offset, slope = voltage_chord(grid.v_min, grid.v_max)
        loading = (np.hypot(p, q) / (offset + slope * at.clip(min=0))).max(axis=0, initial=0)
        low, high = grid.v_min**2, max(grid.v_max**2 - margin / 10, min(top, grid.v_max**2))
        short = (low - v.min(axis=0)) / max(top - low, 0.01) + margin * (top > low)
        given = readings[0][self._steps[0].given]
        given = given[::2] + 1j * given[1::2]
        fullest = len(given) * np.abs(given).max(axis=0)
        beyond, backwards = reference_excess(given.sum(axis=0), fullest, leaders, followers, margin)
        short = np.max([short, loading - 1 + margin, beyond], axis=0)
        # A loading has no direction here, so less from the units gets a try as well.
        over = np.max([(v.max(axis=0) - high) * 10, backwards, loading - 1 + margin], axis=0)
        losses = np.sum([own[step.losses] for step, own in pairs], axis=0)
        return short - 1e-9, np.where(over > 1e-9, over, -1), losses

    def _readings(self, drawn: np.ndarray, top: float) -> list[np.ndarray]:
        """Flows from the ends inwards, then voltages from the reference outwards."""
        # Switched capacitors come on with the load; an island's controls are not counted on.
        loaded = self.load[:, 0] != 0
        level = drawn[loaded].real.sum(axis=0) / (self.load.real.sum() or 1)
        on = level.clip(0, 1) * (self.tree.bus in self.network.substations)
        readings = [
            (step.by_drawn @ drawn[start:stop]).real + step.fixed + step.switched * on
            for step, start, stop in zip(self._steps, self._starts, self._starts[1:], strict=False)
        ]
        for place in range(len(readings) - 1, -1, -1):
            step, own, (_, line, parent) = self._steps[place], readings[place], self._order[place]
            if step.stretch_p:
                own += step.by_loss @ np.minimum(
                    own[step.stretch_p] ** 2 + own[step.stretch_q] ** 2, 1e12
                )
            if line is not None:
                readings[parent] += self._steps[parent].by_switch[line] @ own[step.given]
        for step, own, (_, line, parent) in zip(self._steps, readings, self._order, strict=True):
            if line is None:
                own += top * step.by_voltage.sum(axis=1, keepdims=True)
            else:
                own += step.by_voltage @ readings[parent][self._steps[parent].at_switch[line]]
            step.regulate(own)
        return readings


def _has_its_phases(
    network: Network, zones: PhaseZones, tree: Tree, order: list[tuple[int, int | None, int]]
) -> bool:
    live: set[Node | None] = {None}
    for zone, line, _ in order:
        feed = zones.feeds.get((zone, line, network.grid.names[tree.bus] if line is None else None))
        if feed is None:
            return False
        live.update(conductor for conductor, origin in feed.links.items() if origin in live)
        if not zones.supply.needed[zone] <= live:
            return False
    return True
