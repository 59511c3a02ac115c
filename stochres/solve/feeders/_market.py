"""A bound on one stage by column generation, in which each column is a whole feeder.

Every part has a price, at most its value. Whatever the prices, a plan costs at least their sum
less what the richest feeder of each root earns. An LP over the feeders found so far sets them.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import highspy
import numpy as np

from stochres.solve.feeders._data import Task
from stochres.solve.feeders._layout import Layout
from stochres.solve.feeders._paths import Paths, unfold
from stochres.solve.feeders._richest import richest_feeders

_STEADY = 4  # fifths of a new price that are the best one so far; without it they swing wildly
_NEEDED = 100  # in the LP, a part that has to be served is worth this many times all others


class _Level(NamedTuple):
    steps: int
    safe: bool
    rounds: int = 200
    columns: int = 12  # from each root in each round


# A coarse safe run overrates its feeders, so they stay out of the LP.
_LEVELS = (
    _Level(32, safe=False),
    _Level(128, safe=False),
    _Level(512, safe=True, rounds=1, columns=0),
    _Level(512, safe=False),
    _Level(2048, safe=True),
    _Level(8192, safe=True, rounds=1, columns=0),
)


class Market:
    def __init__(self, layout: Layout, task: Task) -> None:
        self._net, self._halted = layout.network, task.halted
        self._paths = [unfold(layout.network, task, root) for root in range(len(layout.roots))]
        self._lost = float(task.value[~layout.grid.reachable[layout.zone_of]].sum())
        needed = np.isinf(task.value)
        optional = layout.offered & ~needed
        # The LP counts in shares of all that is at stake.
        self._stake = float(task.value[optional].sum()) or 1.0
        self._value = np.where(needed, _NEEDED, task.value / self._stake) * layout.offered
        load = task.load.clip(0) * layout.offered
        self._prices = np.minimum(self._value, load / 2 / (load[optional].sum() or 1.0))
        self._feeders: list[dict[bytes, np.ndarray]] = [{} for _ in self._paths]  # their parts
        self._lp = highspy.Highs()
        self._lp.silent()
        for _ in self._value:
            self._lp.addRow(1, 1, 0, [], [])
        for _ in self._paths:
            self._lp.addRow(-math.inf, 1, 0, [], [])
        for part, value in enumerate(self._value):
            self._lp.addCol(value, 0, math.inf, 1, [part], [1])

    @property
    def voltage_share(self) -> float:
        """Of the paths: those on which voltage is the tighter limit."""
        return float(np.concatenate([[False], *(paths.sags for paths in self._paths)]).mean())

    def bounds(self, pool: Executor, known: float, precision: float) -> Iterator[float]:
        """Ever better proven bounds. They end when none could pass `known` by `precision`."""
        most = math.inf  # the LP's value
        for level in _LEVELS:
            if most <= known + precision:
                return
            best, steady, prices = -math.inf, _STEADY, self._prices
            for _ in range(level.rounds):
                bound = self._bound(pool, prices, level)
                if not math.isfinite(bound):
                    return
                if bound > best:
                    best, self._prices = bound, prices
                if level.safe and bound > known:
                    yield (known := bound)
                before, (most, duals) = most, self._solve_lp()
                if most <= max(best, known) + precision:
                    break
                steady = _STEADY if most < before - 1e-9 * self._stake else max(steady - 1, 0)
                prices = (steady * self._prices + (5 - steady) * duals) / 5

    def _solve_lp(self) -> tuple[float, np.ndarray]:
        self._lp.run()
        duals = np.minimum(self._lp.getSolution().row_dual[: len(self._value)], self._value)
        return self._lost + self._stake * self._lp.getObjectiveValue(), duals

    def _bound(self, pool: Executor, prices: np.ndarray, level: _Level) -> float:
        """Proven only at a safe level. The richest feeders join the LP."""

        def search(paths: Paths) -> tuple[float, np.ndarray]:
            served = np.zeros((level.columns, len(paths.nodes)), bool)
            steps, safe = level.steps, level.safe
            earned = richest_feeders(self._net, paths, prices, steps, safe, served, self._halted)
            return earned, served

        bound = float(prices.sum())
        for root, (earned, served) in enumerate(pool.map(search, self._paths)):
            for nodes in served:
                self._add(root, self._paths[root].nodes["arc"][nodes])
            # A rough run may miss a feeder that is known, and so make poor prices look good.
            known = np.reshape([*self._feeders[root].values()], (-1, len(prices)))
            bound -= earned if level.safe else (known @ prices).max(initial=earned)
        return self._lost + self._stake * bound

    def _add(self, root: int, arcs: np.ndarray) -> None:
        """A part that the feeder reaches in two ways counts twice."""
        counts = np.bincount(self._net.part[arcs[arcs >= 0]], minlength=len(self._value))
        if counts.any() and counts.tobytes() not in self._feeders[root]:
            self._feeders[root][counts.tobytes()] = counts
            rows = [*np.flatnonzero(counts), len(counts) + root]
            self._lp.addCol(0, 0, math.inf, len(rows), rows, [*counts[counts > 0], 1])
