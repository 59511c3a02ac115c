"""For each storm: regions that cover all choices, each with a proven bound on its cost."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.space import Choice, Cost, Region


class Leaf(NamedTuple):
    region: Region
    keys: tuple[str, ...]  # of the regions that it came from, and last its own


class Leaves:
    def __init__(self, search: Search) -> None:
        self._search, self._space = search, search.space
        self._by_storm = [
            [Leaf(Region(), (self._space.key(Region(), storm),))] for storm in search.storms
        ]

    def __len__(self) -> int:
        return sum(map(len, self._by_storm))

    def floor(self, leaf: Leaf) -> float:
        return max(self._search.ledger[key].bound for key in leaf.keys)

    def holding(self, index: int, choice: Choice) -> Leaf:
        return next(leaf for leaf in self._by_storm[index] if leaf.region.holds(choice))

    def floors(self, choice: Choice) -> np.ndarray:
        return np.array([self.floor(self.holding(n, choice)) for n in range(len(self._by_storm))])

    def as_cost(self) -> Cost:
        """The objective by the bounds as they stand, for rating many choices."""
        problem = self._search.problem
        leaves = [leaf for own in self._by_storm for leaf in own]
        floors = np.array(list(map(self.floor, leaves)))
        signs = np.zeros((len(self._space.names), len(leaves)), np.int16)
        for column, (region, _) in enumerate(leaves):
            signs[list(region.ones), column], signs[list(region.zeros), column] = 1, -1
        ones = (signs > 0).sum(axis=0)
        # A choice lies in one leaf of each storm, and the leaves stand in the storms' order.
        return cache(lambda c: problem.objective(c, floors[signs[list(c)].sum(axis=0) == ones]))

    def split(self, index: int, leaf: Leaf, towards: Choice, cost: Cost) -> None:
        storm, own = self._search.storms[index], self._by_storm[index]
        own.remove(leaf)
        for region in self._space.split(leaf.region, storm, towards, cost):
            keys = dict.fromkeys([*leaf.keys, self._space.key(region, storm)])
            own.append(Leaf(region, tuple(keys)))

    def lowest(self, index: int, prices: np.ndarray, scale: float) -> tuple[float, Choice]:
        """A bound on `scale` × the storm's cost + `prices` · x, and a choice that may reach it."""
        found, least = (math.inf, self._space.baseline), self._space.cheapest(prices, Region())[0]
        leaves = ((self.floor(leaf), leaf.region) for leaf in self._by_storm[index])
        for floor, region in sorted(leaves, key=lambda each: each[0]):
            if floor == math.inf or scale * floor + least >= found[0]:
                break
            price, choice = self._space.cheapest(prices, region)
            found = min(found, (scale * floor + price, choice), key=lambda each: each[0])
        return found

    def lagrangian(self, multipliers: np.ndarray, scales: np.ndarray) -> tuple[float, list[Choice]]:
        """A bound on the optimum, for any multipliers whose mean is 0, and each storm's choice."""
        rows = enumerate(zip(self._space.prices + multipliers, scales.tolist(), strict=True))
        least, choices = zip(*(self.lowest(index, *row) for index, row in rows), strict=True)
        return float(self._search.problem.probabilities @ least), list(choices)

    def master(self, seconds: float) -> tuple[float, Choice | None]:
        """The least objective by these bounds, and its choice, by a MILP.

        Its columns are the variables, a share for each leaf, and a CVaR's level and excesses.
        """
        search, problem, count = self._search, self._search.problem, len(self._space.names)
        leaves = [
            (index, leaf.region, floor)
            for index, own in enumerate(self._by_storm)
            for leaf in own
            if (floor := self.floor(leaf)) < math.inf
        ]
        storms, level = len(self._by_storm), count + len(leaves)
        unit = max(max((floor for *_, floor in leaves), default=0.0), 1e-9) / 1e3
        weight = problem.cvar_weight * (problem.cvar is not None)
        cost = np.zeros(level + 1 + storms)
        cost[:count], cost[level] = self._space.prices / unit, weight
        cost[level + 1 :] = weight * problem.probabilities / (1 - (problem.cvar or 0))
        for column, (index, _, floor) in enumerate(leaves, count):
            cost[column] = (1 - weight) * problem.probabilities[index] * floor / unit
        rows = [*self._space.rules(), *_leaf_rows(leaves, count, storms, unit)]
        matrix = sparse.dok_array((len(rows), len(cost)))
        for number, (factors, *_) in enumerate(rows):
            matrix._dict.update({(number, column): x for column, x in factors.items()})
        result = milp(
            cost,
            integrality=np.arange(len(cost)) < count,
            bounds=Bounds(0, np.where(np.arange(len(cost)) < level, 1, np.inf)),
            constraints=LinearConstraint(matrix.tocsr(), *np.transpose([r[1:] for r in rows])),
            options={"time_limit": seconds, "mip_rel_gap": search.options.gap / 20},
        )
        if result.status == 2:
            return math.inf, None
        if result.x is None:
            return 0.0, None
        choice = frozenset(np.flatnonzero(result.x[:count] > 0.5).tolist())
        bound = result.mip_dual_bound if count else result.fun
        return float(bound * unit), choice if self._space.allows(choice) else None


def _leaf_rows(
    leaves: list[tuple[int, Region, float]], count: int, storms: int, unit: float
) -> Iterator[tuple[dict[int, float], float, float]]:
    """Each storm takes one leaf, which must hold the choice."""
    level = count + len(leaves)
    one: list[dict[int, float]] = [{} for _ in range(storms)]
    excess = [{level: -1.0, level + 1 + index: -1.0} for index in range(storms)]
    agrees: dict[tuple[int, int, bool], dict[int, float]] = {}
    for column, (index, region, floor) in enumerate(leaves, count):
        one[index][column], excess[index][column] = 1.0, floor / unit
        for is_one, variables in ((True, region.ones), (False, region.zeros)):
            for j in variables:
                agrees.setdefault((index, j, is_one), {j: -1.0 if is_one else 1.0})[column] = 1.0
    yield from ((row, 1.0, 1.0) for row in one)
    yield from ((row, -math.inf, 0.0) for row in excess)
    yield from ((row, -math.inf, 1.0 - is_one) for (*_, is_one), row in agrees.items())
