"""The screen of an unbalanced network: all load and PV, with no unit at work but the references.

The sweep is not the LP to the digit, so a point passes only with room to spare.
"""

from dataclasses import astuple

import numpy as np

from stochres.evaluate.layout import Layout
from stochres.evaluate.phases.points import undispatched
from stochres.model.schedule import Topology
from stochres.model.three_phase.chain import Chain
from stochres.model.three_phase.steps import phase_zones

_VOLTAGE_ROOM, _RATING_ROOM = 0.004, 0.02
_UNKNOWN = 1e-3  # the violation of a point that only the LP can judge


class PhaseSweep:
    def __init__(self, layout: Layout, topology: Topology) -> None:
        self._layout, self._topology = layout, topology
        grid, zones = layout.problem.grid, phase_zones(layout.problem)
        self._trees = [
            (Chain(zones, bus, topology.live.__contains__), _leaders(layout, bus))
            for bus in topology.references(grid)
        ]

    @property
    def dispatches_all(self) -> bool:
        """Whether each reference gets its island's load. A component may have rules on it."""
        return all(leaders and chain.has_its_phases for chain, leaders in self._trees)

    @property
    def is_plain(self) -> bool:
        return self.dispatches_all and all(_is_plain(self._layout, own) for _, own in self._trees)

    def run(
        self, factors: np.ndarray, dr: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values, and by how much each point's worst limit is broken (0 for a pass)."""
        layout, grid = self._layout, self._layout.problem.grid
        values, served = undispatched(layout, factors), np.array(self._topology.served)[grid.zone]
        values[layout.level] *= served[:, None]
        values[layout.p] *= served[[unit.bus for unit in layout.units], None]
        violation = np.full(len(factors), _UNKNOWN * np.any(dr))
        low, high, loading, losses = (
            layout.total[key] for key in ("v_min", "v_max", "loading", "losses")
        )
        values[low], values[high] = grid.v_max, grid.v_min
        violation += _UNKNOWN * (not self.is_plain)
        for chain, leaders in self._trees:
            if not (leaders and chain.has_its_phases):
                continue
            leader = leaders[0]
            swept = chain.sweep(
                chain.load * factors.T[grid.profile[chain.buses]] - chain.sun @ factors.T
            )
            p, q = swept.given.real, swept.given.imag
            values[layout.p][leader], values[layout.q][leader] = p, q
            values[low] = np.minimum(values[low], np.sqrt(swept.lowest.clip(min=0)))
            values[high] = np.maximum(values[high], np.sqrt(swept.highest.clip(min=0)))
            values[loading] = np.maximum(values[loading], swept.loading)
            values[losses] += swept.losses.clip(min=0)
            p_min, p_max, q_min, q_max, kva = astuple(layout.units[leader].rating)
            beyond = np.max(
                [p - p_max, p_min - p, q - q_max, q_min - q, swept.fullest - kva], axis=0
            )
            violation = np.maximum(
                violation, beyond / kva + _RATING_ROOM * (np.abs(swept.given) / kva)
            )
        # A set voltage may lie on the band's edge, and needs no room.
        ceiling = max([grid.v_max - _VOLTAGE_ROOM, *(v + 1e-6 for v in grid.set_points.values())])
        excess = grid.v_min + _VOLTAGE_ROOM - values[low], values[high] - ceiling
        layout.add_up(values)
        return values, np.max([violation, *excess, values[loading] - 1 + _RATING_ROOM], axis=0)

    def explain(self, factors: np.ndarray, dr: float) -> str:
        return "the limits of some phase are broken"


def _leaders(layout: Layout, bus: int) -> list[int]:
    return [index for index in layout.leaders if layout.units[index].bus == bus]


def _is_plain(layout: Layout, leaders: list[int]) -> bool:
    """One unit leads, and no component has rules on it."""
    unit, *others = (layout.units[index] for index in leaders)
    is_known = unit.kind in ("substation", "generator")
    return is_known and not others and (unit.kind, unit.bus) not in layout.watched
