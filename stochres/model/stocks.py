"""The components' stocks, as limits on sums over runs of periods."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stochres.base.errors import InputError
from stochres.model.component import Ramp, Stock
from stochres.model.rows import Term
from stochres.uncertainty.set import ScenarioSet

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Account:
    """A stock in the model."""

    owner: str
    stock: Stock
    size: float  # the kWh that count as 1
    # From a period's `Inputs`: the most that it could add. Only for a stock with no upper limit.
    room: Callable[[Any], Term] | None = None
    # A period then stores its power, negated in the even ones. So two periods sum to the change.
    ramp: Ramp | None = None


def ramp_sign(period: Any) -> Any:
    return 2 * (period % 2) - 1


class Window(NamedTuple):
    """low ≤ what the periods add, plus the opening level if `opens`, ≤ high."""

    stock: int
    periods: range
    opens: bool
    low: float
    high: float


class Stocks:
    def __init__(self, accounts: Sequence[Account], periods: int) -> None:
        self.accounts, self._periods = tuple(accounts), periods
        self.index = {(each.owner, each.stock.key): row for row, each in enumerate(accounts)}
        self.size = np.array([each.size for each in accounts], dtype=float)

    @cached_property
    def windows(self) -> list[Window]:
        return [window for row in range(len(self.accounts)) for window in self._windows(row)]

    @cached_property
    def lendable(self) -> bool:
        """Whether a model may leave periods out, and grant each stock their room instead."""
        return all(account.room for account in self.accounts)

    def opening(self, scenarios: ScenarioSet, members: Sequence[int] | np.ndarray) -> np.ndarray:
        """[stock, member]: the levels at the start."""
        levels = np.zeros((len(self.accounts), len(members)))
        for row, account in enumerate(self.accounts):
            initial = account.stock.initial
            if isinstance(initial, Mapping):
                # A scenario that the state does not know gets the mean of those that it does.
                mean = sum(initial.values()) / max(len(initial), 1)
                levels[row] = [initial.get(scenarios.names[member], mean) for member in members]
            elif initial:
                levels[row] = initial
        return levels / self.size[:, None]

    def hold(self, opening: np.ndarray, stored: np.ndarray) -> np.ndarray:
        """By scenario: whether the limits hold with `stored[stock, scenario, period]` added."""
        levels, (*_, low, high) = self._window_levels(opening, stored), self._table
        return ((levels >= low - _ROUNDING) & (levels <= high + _ROUNDING)).all(axis=1)  # type: ignore[no-any-return]

    def allowance(self, opening: np.ndarray, stored: np.ndarray, period: int) -> np.ndarray:
        """[stock, scenario]: the most that a period may take, if the others add what they do."""
        stock, start, stop, _, low, _ = self._table
        spare, inside = (
            self._window_levels(opening, stored) - low,
            (start <= period) & (period < stop),
        )
        least = np.full(opening.shape, np.inf)
        np.minimum.at(least, stock[inside], spare.T[inside])
        return least - stored[:, :, period]

    @cached_property
    def _table(self) -> tuple[np.ndarray, ...]:
        """The windows' fields as arrays, with `periods` as a start and a stop."""
        rows = [(w.stock, w.periods.start, w.periods.stop, *w[2:]) for w in self.windows]
        columns = np.array(rows, dtype=float).reshape(-1, 6).T
        return *columns[:4].astype(int), *columns[4:]

    def _window_levels(self, opening: np.ndarray, stored: np.ndarray) -> np.ndarray:
        """[scenario, window]"""
        stock, start, stop, opens, *_ = self._table
        sums = np.concatenate([np.zeros((*opening.shape, 1)), stored.cumsum(axis=2)], axis=2)
        return (opens[:, None] * opening[stock] + sums[stock, :, stop] - sums[stock, :, start]).T

    def levels(self, opening: np.ndarray, stored: np.ndarray) -> np.ndarray:
        """[stock, scenario, period]: kWh at the end of each period, from what each one adds."""
        levels = (opening[:, :, None] + stored.cumsum(axis=2)) * self.size[:, None, None]
        for row, account in enumerate(self.accounts):
            if account.ramp:
                levels[row] = stored[row] * ramp_sign(np.arange(self._periods)) * account.size
            for period in self._refills(account.stock):
                added = stored[row, :, period:].cumsum(axis=1) * account.size
                levels[row, :, period:] = account.stock.high + added
        return levels

    def _refills(self, stock: Stock) -> list[int]:
        return sorted({period for period in stock.refills if 0 <= period < self._periods})

    def _windows(self, row: int) -> Iterator[Window]:
        account = self.accounts[row]
        if ramp := account.ramp:
            for t in range(ramp.initial is None, self._periods):
                low, high = sorted(ramp_sign(t) * kw / account.size for kw in (-ramp.down, ramp.up))
                yield Window(row, range(max(t - 1, 0), t + 1), not t, low, high)
            return
        stock, refills = account.stock, self._refills(account.stock)
        if refills and math.isinf(stock.high):
            raise InputError(f"component {account.owner}: stock {stock.key!r}: refills need `high`")
        for start, stop in pairwise(sorted({0, *refills, self._periods})):
            offset = stock.high if start in refills else 0.0
            for end in range(start + 1, stop + 1):
                low = stock.low
                if end == self._periods and stock.final is not None:
                    low = max(low, stock.final)
                if math.isfinite(low) or math.isfinite(stock.high):
                    limits = ((limit - offset) / account.size for limit in (low, stock.high))
                    yield Window(row, range(start, end), start not in refills, *limits)
