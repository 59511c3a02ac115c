"""A bound on one stage by column generation, in which each column is a whole feeder.

Every part has a price, at most its value. Whatever the prices, a plan costs at least their sum
less what the richest feeder of each root earns. An LP over the feeders found so far sets them.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from stochres.bounds.feeders.data import Task
from stochres.bounds.feeders.forest import Forest
from stochres.bounds.feeders.graph import FeederGraph
from stochres.bounds.feeders.labels import MOST_MARKS
from stochres.bounds.feeders.packing import Packing
from stochres.bounds.feeders.paths import Paths, unfold
from stochres.bounds.feeders.richest import richest_feeders
from stochres.bounds.feeders.stage import forest_of
from stochres.solve import work_units

_STEADY = 4  # fifths of a new price that are the best one so far; without it they swing wildly
_NEEDED = 100  # in the LP, a part that has to be served is worth this many times all others


class _Level(NamedTuple):
    steps: int
    safe: bool
    strict: bool = False  # it forbids repeats
    rounds: int = 400
    columns: int = 12  # from each root in each round


# A coarse safe run overrates its feeders, so they stay out of the LP.
_LEVELS = (
    _Level(32, safe=False),
    _Level(128, safe=False, strict=True),
    _Level(512, safe=True, rounds=1, columns=0),
    _Level(512, safe=False, strict=True),
    _Level(2048, safe=True, strict=True),
    _Level(8192, safe=True, rounds=1, columns=0),
)


class ColumnGeneration:
    def __init__(self, graph: FeederGraph, task: Task) -> None:
        self._graph, self._halted = graph, task.halted
        self._paths = [unfold(graph.network, task, root) for root in range(len(graph.roots))]
        self._lost = float(task.value[~graph.grid.reachable[graph.zone_of]].sum())
        self._needed = graph.offered & np.isinf(task.value)
        optional = graph.offered & ~self._needed
        # The LP counts in shares of all that is at stake.
        self._stake = float(task.value[optional].sum()) or 1.0
        value = self._value = np.where(optional, task.value / self._stake, _NEEDED * self._needed)
        load = task.load.clip(0) * graph.offered
        self._prices = np.minimum(value, load / 2 / (load[optional].sum() or 1.0))
        self._marks = np.zeros((len(self._paths), len(value)), np.int64)
        self._packing = Packing(value, len(self._paths))

    @property
    def voltage_share(self) -> float:
        """Of the paths: those on which voltage is the tighter limit."""
        return float(np.concatenate([[False], *(paths.sags for paths in self._paths)]).mean())

    def bounds(
        self, pool: Executor, known: float, enough: float, precision: float
    ) -> Iterator[float]:
        """Ever better proven bounds. They end when none could pass `known` by `precision`.

        Repeats are costly to forbid, so they stay if the LP reaches `enough` with them.
        """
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
                    if not (level.strict and most < enough and self._forbid_repeats()):
                        break
                    most, duals = self._solve_lp()
                steady = _STEADY if most < before - 1e-9 * self._stake else max(steady - 1, 0)
                prices = (steady * self._prices + (5 - steady) * duals) / 5

    def forest(self) -> Forest | None:
        """One made of the feeders found so far. It sends no MEGs, and may fail its check."""
        net, feeders = self._graph.network, self._packing.whole_feeders()
        arcs = [int(arc) for feeder in feeders for arc in feeder.arcs]
        dark = ~np.isin(range(len(self._value)), net.part[arcs])
        if (dark & self._needed).any():
            return None
        cost = self._lost + self._stake * float(self._value[dark].sum())
        return forest_of(self._graph, cost, arcs, np.zeros(len(net.site_bus), int))

    def _solve_lp(self) -> tuple[float, np.ndarray]:
        cost, duals = self._packing.solve()
        return self._lost + self._stake * cost, duals

    def _forbid_repeats(self) -> bool:
        """Mark the parts that the LP's feeders serve twice. False if none could be marked."""
        before = np.count_nonzero(self._marks)
        repeated = [self._packing.repeated(root) for root in range(len(self._marks))]
        for root, marks in enumerate(self._marks):
            bits = range(np.count_nonzero(marks), MOST_MARKS)
            for bit, part in zip(bits, np.flatnonzero(repeated[root]), strict=False):
                marks[part] = 1 << bit
            self._packing.drop_repeats(root, marks > 0)
        return bool(np.count_nonzero(self._marks) > before)

    def _bound(self, pool: Executor, prices: np.ndarray, level: _Level) -> float:
        """Proven only at a safe level. The richest feeders join the LP."""
        net, steps, safe = self._graph.network, level.steps, level.safe

        def search(paths: Paths, marks: np.ndarray) -> tuple[float, np.ndarray, float]:
            joined = np.zeros(1, np.int64)
            served = np.zeros((level.columns, len(paths.nodes)), bool)
            earned = richest_feeders(
                net, paths, prices, marks, steps, safe, served, self._halted, joined
            )
            return (
                earned,
                served,
                work_units.PER_LABEL_PAIR * joined[0] + work_units.PER_PATH * len(paths.nodes),
            )

        bound = float(prices.sum())
        found = list(pool.map(search, self._paths, self._marks))
        self._graph.spend(sum(work for _, _, work in found))
        for root, (earned, served, _) in enumerate(found):
            arcs = self._paths[root].nodes["arc"]
            for feeder in (arcs[nodes & (arcs >= 0)] for nodes in served):
                self._packing.add(root, feeder, net.part[feeder])
            # A rough run may miss a feeder that is known, and so make poor prices look good.
            bound -= earned if safe else max(earned, self._packing.most_earned(root, prices))
        return self._lost + self._stake * bound
