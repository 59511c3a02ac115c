"""A test that refuses only trees that no dispatch can operate.

Every bus draws the least it can and every unit gives its most, so each flow is a floor and each
voltage a ceiling.
"""

from collections.abc import Sequence

import numpy as np

from stochres.model._grid import secant_table
from stochres.model._linear import apparent
from stochres.solve.heuristics._forest import Tree
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._phase_sweep import PhaseLayout, lay_out
from stochres.solve.heuristics._points import Caution, Points
from stochres.solve.heuristics._sweep import Layout, Wiring
from stochres.solve.heuristics._units import Unit

_ROUNDING = 1e-6
_MOST = 200_000  # bus-points


class Hopeless:
    def __init__(self, network: Network, risk: float) -> None:
        self._network, self._risk, self._wiring = network, risk, Wiring(network)
        self._points = Points(network, Caution(), 0.0)
        secants = secant_table(network.grid.lines)
        self._secants = np.concatenate([secants, np.zeros((1, *secants.shape[1:]))])
        self._layout: Layout | None = None

    def __call__(self, tree: Tree, units: Sequence[tuple[int, Unit]], period: int) -> bool:
        """Whether more scenarios must fail in this period than the risk allows."""
        network, points = self._network, self._points
        if self._layout is None or self._layout.tree != tree:
            self._layout = lay_out(self._wiring, tree)
        if not self._risk:
            factors = points.factors[points.first[period] : points.first[period + 1]]
            return bool(self._fails(self._layout, units, factors).any())
        load = network.factors[:, period] @ network.load.sum(axis=0)
        among = np.argsort(-load, kind="stable")[: _MOST // len(self._layout.buses) + 1]
        fails = self._fails(self._layout, units, network.factors[among, period])
        return bool(network.probabilities[among][fails].sum() > self._risk + _ROUNDING)

    def on_average(
        self, tree: Tree, units: Sequence[tuple[int, Unit]], first: int, earlier: int
    ) -> bool:
        """The same for a tree that stays as it is from `first` on, by its mean period.

        DR cannot lower a load's mean, except in the zones that were served `earlier`.
        """
        layout, network = lay_out(self._wiring, tree), self._network
        factors = network.factors[self._points.hungry, first:].mean(axis=1)
        has_credit = np.isin(network.grid.zone[layout.buses, None], members(earlier))
        return not self._risk and bool(self._fails(layout, units, factors, has_credit).any())

    def _fails(
        self,
        layout: Layout,
        units: Sequence[tuple[int, Unit]],
        factors: np.ndarray,
        can_fall: np.ndarray | bool = True,
    ) -> np.ndarray:
        network, tree = self._network, layout.tree
        if isinstance(layout, PhaseLayout):
            return layout.is_far_beyond(units, factors, can_fall)
        grid, impedance = network.grid, layout.impedance
        if min(impedance.real.min(), impedance.imag.min()) < 0:
            return np.zeros(len(factors), dtype=bool)
        demand, room = layout.demand(factors), network.dr_share[layout.buses, None]
        drawn = _lower(demand * (1 - room * can_fall), demand * (1 + room)) - layout.sun(factors)
        drawn += _lower(layout.shunt * grid.v_min**2, layout.shunt * grid.v_max**2)
        for bus, unit in units:
            drawn[layout.row[bus]] -= complex(unit.p, unit.q)
        set_points = [unit.v for bus, unit in units if bus == tree.bus and unit.v]
        top = max(set_points or [network.substations[tree.bus].v or 1.0]) ** 2
        per_size, per_v = self._secants[layout.lines].transpose(2, 1, 0)[..., None]
        v_start = np.full(drawn.shape, grid.v_max**2)
        losses = np.zeros_like(drawn)
        for _ in range(3):
            received = layout.up(drawn + losses) - losses
            size = apparent(received.real.clip(min=0) + 1j * received.imag.clip(min=0))
            current2 = (per_size * size - per_v * v_start).max(axis=0, initial=0.0)
            losses = impedance / layout.start_ratio * current2
            u = top - layout.down((impedance.conj() * (2 * received + losses)).real)
            ceiling = np.where(layout.forward, u[layout.parent], u) / layout.start_ratio
            v_start = ceiling.clip(grid.v_min**2, grid.v_max**2)
        fails = (u / layout.ratio < grid.v_min**2 - _ROUNDING).any(axis=0)
        fails |= (size > layout.ampacity * np.sqrt(v_start) + _ROUNDING).any(axis=0)
        if not tree.is_feeder:
            # The reference's own limits on P and Q are in the flow; its rating is not.
            fails |= np.maximum(received[0].real, received[0].imag) > _ROUNDING
            for bus, unit in units:
                own = received[0] + complex(unit.p, unit.q)
                needed = apparent(own.real.clip(min=0) + 1j * own.imag.clip(min=0))
                fails |= (bus == tree.bus) & (needed > unit.kva + _ROUNDING)
        return fails


def _lower(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.minimum(one.real, other.real) + 1j * np.minimum(one.imag, other.imag)
