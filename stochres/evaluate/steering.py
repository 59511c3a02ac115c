"""Meeting a cut with no LP, by moving only what no component has a rule on."""

from collections.abc import Iterator

import numpy as np

from stochres.evaluate.layout import Layout
from stochres.evaluate.recourse import Cut
from stochres.model.linear import INNER_RADIUS
from stochres.model.three_phase.steps import phase_zones
from stochres.network.forest import Forest

_RELEVANT = 0.2  # a control with less effect than this share of the best one's is left alone


class Steering:
    """Generators give reactive power first, then active. Then PV is curtailed, and load cut."""

    def __init__(self, layout: Layout) -> None:
        self._layout, problem = layout, layout.problem
        case, units = problem.case, layout.units
        free = [
            index
            for index in layout.kinds.get("generator", ())
            if ("generator", units[index].bus) not in layout.watched
        ]
        ratings = [units[index].rating for index in free]
        outlets = [phase_zones(problem).outlet(units[index].bus) for index in free]
        self._most = np.minimum([INNER_RADIUS * rating.apparent for rating in ratings], outlets)
        self._p_max, self._q_max = np.reshape([(r.p_max, r.q_max) for r in ratings], (-1, 2)).T
        self._p, self._q = (part.start + np.array(free, int) for part in (layout.p, layout.q))
        self._pv = layout.p.start + np.array(layout.kinds.get("pv", []), dtype=int)
        prices = [bus.emergency_per_kwh or case.emergency_per_kwh or 0.0 for bus in case.buses]
        self._prices, self._kw = np.array(prices), problem.grid.load.real
        self._priced = np.flatnonzero(self._prices * self._kw)

    def meet(self, cut: Cut, values: np.ndarray, forest: Forest) -> bool:
        """Change one point's values in place. False if nothing could move."""
        layout, before = self._layout, values.copy()
        need, loads = cut.weights @ values - cut.most, layout.level.start + self._priced
        for rows, low, high in self._controls(values, loads):
            weights = cut.weights[rows]
            room = np.where(weights > 0, low, high) - values[rows]
            effect = np.abs(weights) * (room * weights < 0)
            effect /= self._kw[self._priced] if rows is loads else 1
            room *= effect > _RELEVANT * effect.max(initial=0)
            if need > 0 and (gain := -weights @ room) > 0:
                values[rows] += min(need / gain, 1) * room
                need -= gain
        self._account(values, values - before, forest)
        return bool((values != before).any())

    def _controls(self, values: np.ndarray, loads: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Rows of `values` with their ranges, given how those before them have moved."""
        kvar = np.minimum(self._q_max, np.sqrt((self._most**2 - values[self._p] ** 2).clip(0)))
        yield self._q, -kvar, kvar
        kw = np.minimum(self._p_max, np.sqrt((self._most**2 - values[self._q] ** 2).clip(0)))
        yield self._p, 0 * kw, kw
        for rows in (self._pv, loads):
            yield rows, 0 * values[rows], values[rows]

    def _account(self, values: np.ndarray, change: np.ndarray, forest: Forest) -> None:
        """Each reference makes up the change in its island, and the totals follow."""
        layout, problem = self._layout, self._layout.problem
        drawn = layout.drawn(change[:, None], [])[forest.buses, 0]
        for island, bus in enumerate(forest.references):
            leader = next(index for index in layout.leaders if layout.units[index].bus == bus)
            more = drawn[forest.island == island].sum()
            values[layout.p.start + leader] += more.real
            values[layout.q.start + leader] += more.imag
        cut = -change[layout.level] * self._kw
        values[layout.total["curtailed"]] -= change[self._pv].sum()
        values[layout.total["emergency"]] += cut.sum()
        row = layout.costs.start + layout.cost_names.index("emergency")
        values[row] += problem.kwh * self._prices @ cut
        layout.add_up(values[:, None])
