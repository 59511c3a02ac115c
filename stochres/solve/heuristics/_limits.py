"""Whether a tree holds over a run of periods. Each sweep is remembered."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochres.solve.heuristics._energy import draw_down
from stochres.solve.heuristics._forest import Tree
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._points import Caution, Points
from stochres.solve.heuristics._sweep import Layout, Supply, Wiring, sweep
from stochres.solve.heuristics._units import Unit

NO_REFERENCE = 1e3
_SHARES = (0.0, 0.125, 0.25, 0.5, 0.75)  # of the power of units with a stock, on a grid's tree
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


class Swept(NamedTuple):
    excess: list[float]  # by period
    losses: np.ndarray  # by period, as a share of the load


class Limits:
    def __init__(self, network: Network, caution: Caution, risk: float) -> None:
        self.network, self.caution = network, caution
        self.points = Points(network, caution, risk)
        self.work = 0  # in bus-points
        self._wiring = Wiring(network)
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
        if tree.bus not in self.network.substations and not any(
            bus == tree.bus and unit.v is not None and first <= start
            for bus, unit, first in loading.units
        ):
            return NO_REFERENCE, window.stop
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
        if any(unit.limited for _, unit, _ in loading.units):
            short = self.drawn(loading, window, stocks)[0]
            return (short if short > 0 else worst), start + 1
        return worst, start + 1

    def by_period(
        self, loading: Loading, start: int, *, dr: float = 0.0, share: float = 1.0
    ) -> list[float]:
        """The excess in each period from `start` on, which no stock limits."""
        warm = self._swept(loading._replace(cold=()), range(self.network.periods), dr, share).excess
        if not (span := range(start, max((end for end, _ in loading.cold), default=0))):
            return warm
        return warm[:start] + self._swept(loading, span, dr, share).excess + warm[span.stop :]

    def drawn(self, loading: Loading, window: range, stocks: Stocks) -> tuple[float, Stocks]:
        """The share of the needed energy that is missing, and what is left after the window."""
        limited = [(unit, first) for _, unit, first in loading.units if unit.limited]
        if loading.tree.bus in self.network.substations:
            need = self._support(loading, window) * sum(unit.p for unit, _ in limited)
        else:
            need = self._island_need(loading, window)
        if need.max() <= 0 and len(window) > 1:
            return 0.0, {}
        self.work += 400 * len(window)
        need = need * np.where(need > 0, 1 + self.caution.margin, 1 - self.caution.margin)
        left = np.array([stocks[unit] for unit, _ in limited])
        short, left = draw_down(limited, left, need, window.start)
        return short, {unit: row for (unit, _), row in zip(limited, left, strict=True)}

    def _support(self, loading: Loading, window: range) -> np.ndarray:
        """[period, scenario]: the least share of the limited units' power that a tree needs."""
        need = np.ones((len(window), len(self.points.hungry)))
        for share in _SHARES:
            excess = self.by_period(loading, window.start, share=share)[window.start : window.stop]
            need[(np.array(excess) <= 0) & (need[:, 0] == 1)] = share
            if need.max() < 1:
                break
        return need

    def _island_need(self, loading: Loading, window: range) -> np.ndarray:
        network, periods = self.network, np.array(window)
        factors = self.points.hungry_factors[:, periods].swapaxes(0, 1)
        zones = members(loading.tree.zones)
        load = factors @ network.load[zones].sum(axis=0)
        for end, cold in loading.cold:
            assert network.case.cold_load
            extra = (network.case.cold_load.factor - 1) * network.load[members(cold)].sum(axis=0)
            load += factors @ extra * (periods < end)[:, None]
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
        self.work += demand.size + _CALL
        if dr:
            demand *= 1 + dr * network.dr_share[layout.buses, None]
        for end, zones in loading.cold:
            assert network.case.cold_load
            is_cold = np.zeros(len(network.zones), dtype=bool)
            is_cold[members(zones)] = True
            rows = is_cold[network.grid.zone[layout.buses], None]
            demand *= np.where(rows & (periods < end), network.case.cold_load.factor, 1)
        units = [
            Supply(bus, unit, periods >= first, share if unit.limited else 1.0)
            for bus, unit, first in loading.units
        ]
        excess, losses = sweep(layout, demand, layout.sun(factors), units, self.caution.margin)
        return excess, losses / (np.abs(demand.real).sum(axis=0) + 1e-12)

    def _lay_out(self, tree: Tree) -> Layout:
        layout = Layout(self._wiring, tree)
        self.work += 15 * len(layout.buses)
        return layout
