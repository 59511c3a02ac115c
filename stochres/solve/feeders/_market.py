"""A bound on one stage by column generation, in which each column is a whole feeder.

Every part has a price, at most its value. Whatever the prices, a plan costs at least their sum
less what the richest feeder of each root earns. An LP over the feeders found so far sets them.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor

import highspy
import numpy as np

from stochres.solve.feeders._data import Task
from stochres.solve.feeders._labels import richest_feeders
from stochres.solve.feeders._layout import Layout
from stochres.solve.feeders._paths import unfold

_STEPS = 32, 128, 512, 2048, 8192
_FINER = 4  # safe runs take this many times the steps
_COLUMNS = 12  # from each root in each round
_MOST_ROUNDS = 200
_STEADY = 4  # fifths of a new price that are the best one so far; without it they swing wildly
_NEEDED = 100  # in the LP, a part that has to be served is worth this many times all others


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

    def bounds(self, pool: Executor, known: float, precision: float) -> Iterator[float]:
        """Proven bounds, from ever finer runs. They end when none could pass `known`."""
        for steps in _STEPS:
            most = self._settle(pool, steps, known - self._lost, precision)
            if self._lost + most <= known + precision:
                return
            bound = self._lost + self._bound(pool, self._prices, _FINER * steps, safe=True)
            if not math.isfinite(bound):
                return
            if bound > known:
                yield (known := bound)

    def _settle(self, pool: Executor, steps: int, known: float, precision: float) -> float:
        """Look for the best prices. Returns the LP's value, which no bound can pass."""
        best = self._bound(pool, self._prices, steps, safe=False)
        steady, most = _STEADY, math.inf
        for _ in range(_MOST_ROUNDS):
            self._lp.run()
            before, most = most, self._lp.getObjectiveValue() * self._stake
            if most <= max(best, known) + precision or self._halted[0]:
                break
            steady = _STEADY if most < before - 1e-9 * self._stake else max(steady - 1, 0)
            duals = np.minimum(self._lp.getSolution().row_dual[: len(self._value)], self._value)
            prices = (steady * self._prices + (5 - steady) * duals) / 5
            if (guess := self._bound(pool, prices, steps, safe=False)) > best:
                best, self._prices = guess, prices
            elif not math.isfinite(guess):
                break
        return most

    def _bound(self, pool: Executor, prices: np.ndarray, steps: int, *, safe: bool) -> float:
        """Proven only if `safe`. Otherwise the richest feeders join the LP."""

        def search(root: int) -> tuple[float, np.ndarray]:
            paths = self._paths[root]
            served = np.zeros((0 if safe else _COLUMNS, len(paths.nodes)), bool)
            earned = richest_feeders(self._net, paths, prices, steps, safe, served, self._halted)
            return earned, served

        bound = float(prices.sum())
        for root, (earned, served) in enumerate(pool.map(search, range(len(self._paths)))):
            for nodes in served:
                self._add(root, self._paths[root].nodes["arc"][nodes])
            # A rough run may miss a feeder that is known, and so make poor prices look good.
            known = np.reshape([*self._feeders[root].values()], (-1, len(prices)))
            bound -= (known @ prices).max(initial=earned)
        return bound * self._stake

    def _add(self, root: int, arcs: np.ndarray) -> None:
        """A part that the feeder reaches in two ways counts twice."""
        counts = np.bincount(self._net.part[arcs[arcs >= 0]], minlength=len(self._value))
        if counts.any() and counts.tobytes() not in self._feeders[root]:
            self._feeders[root][counts.tobytes()] = counts
            rows = [*np.flatnonzero(counts), len(counts) + root]
            self._lp.addCol(0, 0, math.inf, len(rows), rows, [*counts[counts > 0], 1])
