"""Whether a tree holds over a run of periods. Each sweep is remembered."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochres.solve.heuristics._energy import draw_down, shortfall
from stochres.solve.heuristics._forest import Tree
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._phase_sweep import lay_out
from stochres.solve.heuristics._points import Caution, Points
from stochres.solve.heuristics._sweep import Layout, Supply, Wiring, sweep
from stochres.solve.heuristics._units import Unit

NO_REFERENCE = 1e3
_SHARES = (0.0, 0.3, 1.0)  # of the power of units with a stock or a price, on a grid's tree
_MEAN_NEED = 0.3  # the support that a tree needs on a mean day, over that on the worst
_MANY = 4_000  # bus-points from which the envelope is tried first
_AT_ONCE = 400_000  # bus-points
_MEMORY = 60e6  # bytes, roughly
_CALL = 2_500  # what a sweep costs besides its bus-points, in bus-points

Stocks = Mapping[Unit, np.ndarray]  # what each unit has left, by scenario


class Loading(NamedTuple):
    """A tree with all that decides its power flows."""

    tree: Tree
    units: tuple[tuple[int, Unit, int], ...]  # bus, unit and first period
    cold: tuple[tuple[int, int], ...]  # the period in which they are warm again, and the zones
    gone: tuple[tuple[int, int], ...]  # the period from which another tree feeds them, likewise


class Swept(NamedTuple):
    excess: list[float]  # by period
    losses: np.ndarray  # by period, as a share of the load


class Limits:
    def __init__(self, network: Network, caution: Caution, risk: float) -> None:
        self.network, self.caution = network, caution
        self.points = Points(network, caution, risk)
        self.work = 0  # in bus-points
        self._wiring = Wiring(network, caution.headroom)
        self._layout = lru_cache(maxsize=8)(self._lay_out)
        self._has_dr = bool(caution.dr and network.dr_share.any())
        self._weight: list[float] = network.demand.sum(axis=1).tolist()
        self._known: dict[object, Swept] = {}
        self._most = _MEMORY / (800 + 45 * network.periods + len(network.zone) / 3)

    def excess(
        self, loading: Loading, window: range, stocks: Stocks, *, lenient: bool = False
    ) -> tuple[float, int]:
        """How far the worst limit is broken (at most 0 if none is), and the period before which a
        later start cannot mend that. `lenient` takes DR's debt as paid."""
        start, tree = window.start, loading.tree
        if not self._has_reference(loading, start):
            return NO_REFERENCE, window.stop
        limited = any(unit.limited for _, unit, _ in loading.units)
        if limited and tree.bus in self.network.substations:
            idle = max(self.by_period(loading, start, share=0.0)[start : window.stop])
            if idle <= 0:
                return idle, start + 1
        plain = self.by_period(loading, start)[start : window.stop]
        if (worst := max(plain)) > 0:
            low = plain
            if self._has_dr and worst < 1:
                low = self.by_period(loading, start, dr=-self.caution.dr)[start : window.stop]
            if max(low) > 0:
                return worst, start + 1 + max(t for t, each in enumerate(low) if each > 0)
            if not (lenient or self._repaid(plain, low, window)):
                return worst, start + 1
            worst = 0.0
        if limited and (short := shortfall(*self._energy(loading, window, stocks), start)) > 0:
            return short, start + 1
        return worst, start + 1

    def by_period(
        self, loading: Loading, start: int, *, dr: float = 0.0, share: float = 1.0
    ) -> list[float]:
        """The excess in each period from `start` on, which no stock limits."""
        warm = self._swept(loading._replace(cold=()), range(self.network.periods), dr, share).excess
        if not (span := range(start, max((end for end, _ in loading.cold), default=0))):
            return warm
        return warm[:start] + self._swept(loading, span, dr, share).excess + warm[span.stop :]

    def left_after(self, loading: Loading, period: int, stocks: Stocks) -> Stocks:
        if not self._has_reference(loading, period):
            return {}
        units, left, need = self._energy(loading, range(period, period + 1), stocks)
        rows = draw_down(units, left, need, period)[1]
        return {unit: row for (unit, _), row in zip(units, rows, strict=True)}

    def running_cost(self, loading: Loading, periods: range) -> float:
        """An estimate on the low side."""
        network, units = self.network, [unit for _, unit, _ in loading.units]
        if loading.tree.bus not in network.substations:
            kwh = network.demand[periods.start : periods.stop, members(loading.tree.zones)].sum()
            return min((unit.price for unit in units), default=0.0) * float(kwh)
        per_period = network.kwh * sum(unit.p * unit.price for unit in units)
        return per_period and _MEAN_NEED * per_period * float(self._support(loading, periods).sum())

    def _has_reference(self, loading: Loading, period: int) -> bool:
        return loading.tree.bus in self.network.substations or any(
            bus == loading.tree.bus and unit.v is not None and first <= period
            for bus, unit, first in loading.units
        )

    def _energy(
        self, loading: Loading, window: range, stocks: Stocks
    ) -> tuple[list[tuple[Unit, int]], np.ndarray, np.ndarray]:
        """The units that have a stock, what they have left, and what is needed of them."""
        limited = [(unit, first) for _, unit, first in loading.units if unit.limited]
        if loading.tree.bus in self.network.substations:
            power = [sum(unit.p for unit, first in limited if first <= t) for t in window]
            need = np.outer(
                self._support(loading, window) * power, np.ones(len(self.points.hungry))
            )
        else:
            need = self._island_need(loading, window)
        self.work += 1_500 + 50 * len(window)
        need += np.abs(need) * self.caution.margin
        return limited, np.array([stocks[unit] for unit, _ in limited]), need

    def _support(self, loading: Loading, window: range) -> np.ndarray:
        """By period: the share of the spared units' power that a tree on the grid needs."""
        need, below = np.ones(len(window)), None
        for share in _SHARES:
            excess = np.array(self.by_period(loading, window.start, share=share))[window]
            found = (excess <= 0) & (need == 1)
            need[found] = 0.0
            if below is not None:
                # The excess is about convex in the share, so a chord errs on the safe side.
                less, more = below[1][found], excess[found]
                need[found] = below[0] + (share - below[0]) * less / (less - more + 1e-12)
            if need.max() < 1:
                break
            below = share, excess
        return need

    def _island_need(self, loading: Loading, window: range) -> np.ndarray:
        network, periods = self.network, np.array(window)
        factors = self.points.hungry_factors[:, periods].swapaxes(0, 1)
        zones = members(loading.tree.zones)
        by_profile = self._levels(loading, periods)[zones].T @ network.load[zones]
        load = (factors * by_profile[:, None]).sum(axis=2)
        warm = self._swept(loading._replace(cold=()), range(network.periods), 0.0, 1.0)
        endless = sum(u.p * (first <= periods) for _, u, first in loading.units if not u.limited)
        need = load * (1 + warm.losses[periods, None]) - factors @ network.sun[zones].sum(axis=0)
        return need - np.reshape(endless, (-1, 1))

    def _repaid(self, plain: list[float], low: list[float], window: range) -> bool:
        """Whether the periods with room can take the energy that DR moves out of the others."""
        balance = sum(self._weight[window.stop :])
        for period, full, less in zip(window, plain, low, strict=True):
            balance += self._weight[period] * min(1.0, -full / max(full - less, 1e-9))
        return balance >= 0

    def _swept(self, loading: Loading, span: range, dr: float, share: float) -> Swept:
        key = (loading, span, dr, share)
        if (known := self._known.get(key)) is None:
            if len(self._known) > self._most:
                self._known.clear()
            known = self._known[key] = self._sweep(loading, span, dr, share)
        return known

    def _sweep(self, loading: Loading, span: range, dr: float, share: float) -> Swept:
        points, layout = self.points, self._layout(loading.tree)
        starts = points.first[span.start : span.stop + 1]
        size, count = len(layout.buses), int(starts[-1] - starts[0])
        if size * count > _MANY and count > 6 and not dr:
            periods = np.full(2, span.start)
            excess, losses = self._at(layout, loading, points.envelope, periods, dr, share)
            if excess.max() <= 0:
                return Swept([float(excess.max())] * len(span), np.full(len(span), losses[0]))
        parts = np.array_split(np.arange(starts[0], starts[-1]), size * count // _AT_ONCE + 1)
        results = [
            self._at(layout, loading, points.factors[part], points.period[part], dr, share)
            for part in parts
            if len(part)
        ]
        excess, losses = np.maximum.reduceat(np.hstack(results), starts[:-1] - starts[0], axis=1)
        return Swept(excess.tolist(), losses)

    def _at(
        self,
        layout: Layout,
        loading: Loading,
        factors: np.ndarray,
        periods: np.ndarray,
        dr: float,
        share: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        network, demand = self.network, layout.demand(factors)
        self.work += demand.size + layout.overhead + _CALL
        if dr:
            demand *= 1 + dr * network.dr_share[layout.buses, None]
        if loading.cold or loading.gone:
            demand *= self._levels(loading, periods)[network.grid.zone[layout.buses]]
        units = [
            Supply(bus, unit, periods >= first, share if unit.spared else 1.0)
            for bus, unit, first in loading.units
        ]
        excess, losses = sweep(layout, demand, layout.sun(factors), units, self.caution.margin)
        return excess, losses / (np.abs(demand.real).sum(axis=0) + 1e-12)

    def _levels(self, loading: Loading, periods: np.ndarray) -> np.ndarray:
        """[zone, point]: above 1 where the load is cold, and 0 where it is gone."""
        zones, cold = len(self.network.zones), self.network.case.cold_load
        warm_from, gone_from = np.zeros((zones, 1)), np.full((zones, 1), np.inf)
        for table, groups in ((warm_from, loading.cold), (gone_from, loading.gone)):
            for period, mask in groups:
                table[members(mask)] = period
        return np.where(periods < warm_from, cold.factor if cold else 1, periods < gone_from)

    def _lay_out(self, tree: Tree) -> Layout:
        layout = lay_out(self._wiring, tree)
        self.work += 15 * len(layout.buses)
        return layout
