"""A dispatch by rule, for networks whose LPs are slow. The full power flow judges it."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from stochres.evaluate.recourse import PointCut
from stochres.evaluate.template import Template
from stochres.evaluate.unit_rules import UnitRules
from stochres.model.linear import INNER_RADIUS
from stochres.model.three_phase.steps import phase_zones
from stochres.network.forest import Forest

_RELEVANT = 0.2  # a control with less effect than this share of the best one's is left alone
_USUAL = 0.9  # of its rating: what a unit gives in an island before a dearer one starts
_ROUNDING = 1e-6  # p.u.


class Steering:
    """Units give reactive power first, then active. Then PV is curtailed, and load cut.

    Those on which a component has a rule, such as a tank, give active power after the others.
    Each method changes one point's values in place. Not for sharing between threads.
    """

    def __init__(
        self, template: Template, inputs: np.ndarray, forest: Callable[[int], Forest]
    ) -> None:
        self._layout = layout = template.layout
        self._inputs, self._forest, problem = inputs, forest, layout.problem
        case, units = problem.case, layout.units
        own = [n for n, u in enumerate(units) if u.listed and u.kind not in ("pv", "substation")]
        self._buses = np.array([units[n].bus for n in own], int)
        self._leads = np.array([units[n].leads for n in own], bool)
        keys = ((units[n].kind, units[n].bus) for n in own)
        free = [key[0] == "generator" and key not in layout.watched for key in keys]
        self._is_free = np.array(free, bool)
        outlets = [phase_zones(problem).outlet(bus) for bus in self._buses.tolist()]
        ratings = [units[n].rating for n in own]
        limits = [(r.p_max, r.q_max, INNER_RADIUS * r.apparent) for r in ratings]
        self._limits, self._outlets = np.reshape(limits, (-1, 3)).T, np.array(outlets)
        self._p, self._q = (part.start + np.array(own, int) for part in (layout.p, layout.q))
        self._pv = layout.p.start + np.array(layout.kinds.get("pv", []), dtype=int)
        self._pv_buses = np.array([units[n].bus for n in layout.kinds.get("pv", [])], int)
        prices = [bus.emergency_per_kwh or case.emergency_per_kwh or 0.0 for bus in case.buses]
        self._prices, self._kw = np.array(prices), problem.grid.load.real
        self._priced = np.flatnonzero(self._prices * self._kw)
        rules = cache(lambda period: UnitRules(template, period, own))
        self._rules = lambda period: rules(period if template.timed else 0)
        self._present = cache(self._flat_out)

    def begin(self, values: np.ndarray, period: int, factors: np.ndarray) -> None:
        """Share out what the screen has put on each master."""
        layout, forest = self._layout, self._forest(period)
        if not (masters := set(forest.references) - set(layout.problem.grid.substations)):
            return
        before = values.copy()
        (p_max, q_max, _), values[layout.share] = self._present(period)
        islands = np.full(len(self._kw), -1)
        islands[forest.buses] = np.array(forest.references)[forest.island]
        for master in masters:
            own, sunny = islands[self._buses] == master, self._pv[islands[self._pv_buses] == master]
            p, q = values[self._p[own]].sum(), values[self._q[own]].sum()
            if p < 0:
                values[sunny] *= max(1 + p / max(values[sunny].sum(), 1e-30), 0)
            free, others = p_max * own * self._is_free, p_max * own * ~self._is_free
            on_others = np.clip(p - _USUAL * free.sum(), 0, _USUAL * others.sum())
            on_others = on_others if free.any() else p
            given = _shared(max(p - on_others, 0), free) + _shared(max(on_others, 0), others)
            values[self._p[own]] = given[own]
            values[self._q[own]] = _shared(q, q_max * own)[own]
        self._settle(values, before, period, factors)

    def meet(self, cut: PointCut, values: np.ndarray, factors: np.ndarray) -> bool:
        """False if nothing could move."""
        layout, before = self._layout, values.copy()
        need, loads = cut.weights @ values - cut.most, layout.level.start + self._priced
        for rows, low, high in self._controls(values, cut.period, loads):
            weights = cut.weights[rows]
            room = np.where(weights > 0, low, high) - values[rows]
            effect = np.abs(weights) * (room * weights < 0)
            effect /= self._kw[self._priced] if rows is loads else 1
            room *= effect > _RELEVANT * effect.max(initial=0)
            if need > 0 and (gain := -weights @ room) > 0:
                values[rows] += min(need / gain, 1) * room
                need -= gain
        self._settle(values, before, cut.period, factors)
        return bool(np.abs(values - before).max() > 1e-12)

    def book(self, values: np.ndarray, period: int, factors: np.ndarray) -> bool:
        """Once, at the end: enter what the units take and cost. False if they break a rule."""
        layout, rows = self._layout, np.append(self._p, self._q)
        if not values[rows][np.tile(~self._is_free, 2)].any():
            return True
        found = self._rules(period).nearest(values, self._inputs[period], factors)
        if found is None or np.abs(found - values)[rows].max() > _ROUNDING:
            return False
        for part in (layout.stored, layout.costs, layout.billed, layout.total["losses"]):
            values[part] += found[part]
        layout.add_up(values[:, None])
        return True

    def _flat_out(self, period: int) -> tuple[np.ndarray, np.ndarray]:
        """The units' limits on P, Q and both, as far as they are there; and the leaders' shares."""
        layout, wanted = self._layout, np.zeros(self._layout.size)
        wanted[self._p] = most = np.minimum(self._limits[0], self._limits[2])
        factors = layout.problem.mean_factors[period]
        found = (
            self._rules(period).nearest(wanted, self._inputs[period], factors)
            if len(most)
            else None
        )
        if found is None:
            return 0 * self._limits, np.ones(len(layout.leaders))
        limits = self._limits * found[self._p] / np.maximum(most, 1e-30)
        return np.minimum(limits, self._outlets), found[layout.share]

    def _controls(
        self, values: np.ndarray, period: int, loads: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Rows of `values` with their ranges, given how those before them have moved."""
        p_max, q_max, most = self._present(period)[0]
        kvar = np.minimum(q_max, np.sqrt((most**2 - values[self._p] ** 2).clip(0)))
        yield self._q, -kvar, kvar
        kw = np.minimum(p_max, np.sqrt((most**2 - values[self._q] ** 2).clip(0)))
        for own in (np.flatnonzero(self._is_free), np.flatnonzero(~self._is_free)):
            yield self._p[own], 0 * kw[own], kw[own]
        for rows in (self._pv, loads):
            yield rows, 0 * values[rows], values[rows]

    def _settle(
        self, values: np.ndarray, before: np.ndarray, period: int, factors: np.ndarray
    ) -> None:
        """The units keep their rules, each reference makes up the change, and the totals follow."""
        layout, problem, forest = self._layout, self._layout.problem, self._forest(period)
        leading, rows = self._leads & np.isin(self._buses, forest.references), (self._p, self._q)
        ruled = np.append(*(each[~self._is_free & ~leading] for each in rows))
        if values[ruled].any():
            found = self._rules(period).nearest(values, self._inputs[period], factors)
            values[ruled] = 0 if found is None else found[ruled]
        change = values - before
        drawn = layout.drawn(change[:, None], [])[forest.buses, 0]
        for island, bus in enumerate(forest.references):
            more, own = drawn[forest.island == island].sum(), leading & (self._buses == bus)
            if bus in problem.grid.substations:
                station = next(n for n in layout.leaders if layout.units[n].bus == bus)
                values[[layout.p.start + station, layout.q.start + station]] += more.real, more.imag
                continue
            for part, amount in zip(rows, (more.real, more.imag), strict=True):
                values[part] += _shared(amount, self._present(period)[0][2] * own)
        cut = -change[layout.level] * self._kw
        values[layout.total["curtailed"]] -= change[self._pv].sum()
        values[layout.total["emergency"]] += cut.sum()
        row = layout.costs.start + layout.cost_names.index("emergency")
        values[row] += problem.kwh * self._prices @ cut
        layout.add_up(values[:, None])


def _shared(amount: float, weights: np.ndarray) -> np.ndarray:
    return np.asarray(amount * weights / max(weights.sum(), 1e-30))
