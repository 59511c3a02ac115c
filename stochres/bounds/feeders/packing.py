"""The LP that shares the parts among the feeders found so far."""

import math
from typing import NamedTuple

import highspy
import numpy as np

_MILP_NODES = 200


class Feeder(NamedTuple):
    arcs: np.ndarray
    counts: np.ndarray  # by part: one that it reaches in two ways counts twice
    column: int


class Packing:
    """Each part is served once or left dark, and each root has one feeder at most."""

    def __init__(self, value: np.ndarray, roots: int) -> None:
        self._value, self._lp = value, highspy.Highs()
        self._feeders: list[dict[bytes, Feeder]] = [{} for _ in range(roots)]
        self._lp.silent()
        for least in [1] * len(value) + [-math.inf] * roots:
            self._lp.addRow(least, 1, 0, [], [])
        for part, cost in enumerate(value):
            self._lp.addCol(cost, 0, math.inf, 1, [part], [1])

    def add(self, root: int, arcs: np.ndarray, parts: np.ndarray) -> None:
        counts = np.bincount(parts, minlength=len(self._value))
        if len(parts) and counts.tobytes() not in self._feeders[root]:
            self._feeders[root][counts.tobytes()] = Feeder(arcs, counts, self._lp.getNumCol())
            rows = [*np.flatnonzero(counts), len(counts) + root]
            self._lp.addCol(0, 0, math.inf, len(rows), rows, [*counts[counts > 0], 1])

    def solve(self) -> tuple[float, np.ndarray]:
        """The least cost, and each part's price."""
        self._lp.run()
        duals = self._lp.getSolution().row_dual[: len(self._value)]
        return self._lp.getObjectiveValue(), np.minimum(duals, self._value)

    def most_earned(self, root: int, prices: np.ndarray) -> float:
        counts = [feeder.counts for feeder in self._feeders[root].values()]
        return float((np.reshape(counts, (-1, len(prices))) @ prices).max(initial=0.0))

    def repeated(self, root: int) -> np.ndarray:
        """By part: a feeder of the solution serves it twice."""
        counts = [feeder.counts for feeder in self._in_use(self._lp, root, 1e-6)]
        return np.asarray((np.reshape(counts, (-1, len(self._value))) > 1).any(axis=0))

    def drop_repeats(self, root: int, parts: np.ndarray) -> None:
        for key, feeder in list(self._feeders[root].items()):
            if (feeder.counts[parts] > 1).any():
                self._lp.changeColBounds(feeder.column, 0, 0)
                del self._feeders[root][key]

    def whole_feeders(self) -> list[Feeder]:
        """A good choice in which no feeder is taken in part."""
        milp, count = highspy.Highs(), self._lp.getNumCol()
        milp.silent()
        milp.passModel(self._lp.getLp())
        milp.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
        milp.setOptionValue("mip_max_nodes", _MILP_NODES)
        milp.run()
        if milp.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return []
        return [f for root in range(len(self._feeders)) for f in self._in_use(milp, root, 0.5)]

    def _in_use(self, solved: highspy.Highs, root: int, least: float) -> list[Feeder]:
        shares = solved.getSolution().col_value
        return [feeder for feeder in self._feeders[root].values() if shares[feeder.column] > least]
