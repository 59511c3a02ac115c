"""The Lagrangian bound: each storm takes its own choice, at the prices of its multipliers.

PH's multipliers come from a search that may miss a storm's best choice, and the bound pays for
each miss. So subgradient steps follow, whose subproblems are the proven leaves, and so are exact.
"""

import math
import time
from dataclasses import replace

import numpy as np

from stochres.jobs.hedging.ph import Multipliers
from stochres.jobs.hedging.proof import Offer, Proof
from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.space import Choice
from stochres.jobs.hedging.tasks import Pricing, best_known

_MOST_LEAVES = 30_000  # over all the iterations whose bound is taken
_FIRST_SHARE, _PH_SHARE = 0.3, 0.15  # of the time: for wait-and-see, and for PH's multipliers
_MEMORY = 0.9  # the share of the last direction in the next
_FIRST_STEP, _SHORTER = 0.1, 0.99  # of the step that would close the gap
_LAST_ROUNDS, _SECONDS = 8, 1.0  # at the end; and the most for those, or for one round
_STEPS, _PATIENCE = 20, 3  # between two rounds of proofs; rounds that may bring little


class Lagrangian:
    def __init__(self, search: Search, proof: Proof, of_ph: Multipliers) -> None:
        self._search, self._proof, self._leaves = search, proof, proof.leaves
        self._of_ph, self._scales = of_ph.by_iteration, of_ph.scales
        self._raised: set[int] = set()  # the iterations whose multipliers were worked on
        self._best = np.zeros((len(search.storms), len(search.space.names)))
        self._now = self._direction = self._best
        self._step, self._bound = _FIRST_STEP, 0.0

    def raise_bound(self) -> None:
        search, desk = self._search, self._search.desk
        with desk.for_share(_FIRST_SHARE):  # or the multipliers would seem to gain what they do not
            self._raise(0)
        with desk.for_share(1.0 if search.options.plain else _PH_SHARE):
            # The work brings new estimates, after which other multipliers may promise more.
            while not search.solved and (number := self._most_promising()) not in self._raised:
                self._raise(number)
        if search.options.plain:
            return
        self.record()
        self._now, bounds = self._best, [-math.inf] * _PATIENCE
        while not search.solved and self._bound > bounds[-_PATIENCE] + self._headway:
            bounds.append(self._bound)
            self._ascend(search.objective)
            search.raise_bound(self._bound)
            desk.check_time()
            self._proof.work_on(lambda: self._offers(self._now), once=True)

    def record(self) -> None:
        """The leaves hold for any multipliers, so each iteration gains from all later proofs."""
        rows = self._search.iterations
        stride = 1 + len(rows) * len(self._leaves) // _MOST_LEAVES
        if self._best.any():
            self._consider(self._best)
        for number, own in enumerate(self._of_ph[: len(rows)]):
            is_taken = number % stride == 0 or number in self._raised
            if is_taken and (bound := self._consider(own)[0]) < math.inf:
                rows[number] = replace(rows[number], lagrangian_bound=bound)
        self._search.raise_bound(self._bound)

    def catch_up(self) -> None:
        """With the regions that the master problem has split. No multipliers pass its bound."""
        search, end = self._search, time.monotonic() + _SECONDS
        self._now, self._direction, self._step = self._best, 0 * self._best, _FIRST_STEP
        for _ in range(_LAST_ROUNDS):
            if time.monotonic() < end and not search.desk.pool.supervisor.signal:
                self._ascend(search.bound)

    @property
    def _headway(self) -> float:
        return 0.05 * (self._search.objective - self._bound)

    def _most_promising(self) -> int:
        """By the estimates."""
        search, space = self._search, self._search.space
        known = [search.known(index) for index in range(len(search.storms))]

        def promise(number: int) -> float:
            prices = space.prices + self._of_ph[number]
            rows = zip(search.storms, prices, self._scales.tolist(), known, strict=True)
            least = [best_known(space, s, Pricing(p, x, k, 0))[0] for s, p, x, k in rows]
            return float(search.problem.probabilities @ least)

        stride = 1 + len(self._of_ph) * sum(map(len, known)) // _MOST_LEAVES
        return max(range(0, len(self._of_ph), stride), key=promise)

    def _raise(self, number: int) -> None:
        self._raised.add(number)
        self._proof.work_on(lambda: self._offers(self._of_ph[number]))

    def _offers(self, multipliers: np.ndarray) -> list[Offer]:
        """For each storm, the next solve at the choice that holds its bound down."""
        search, leaves, found, total = self._search, self._leaves, [], 0.0
        for index, prices in enumerate(search.space.prices + multipliers):
            count, offer = -1, None
            while count < len(leaves) and not offer:  # a split may move the lowest
                count = len(leaves)
                least, choice = leaves.lowest(index, prices, self._scales[index])
                offer = self._proof.refine(index, choice)
            found += [offer] if offer else []
            total += search.problem.probabilities[index] * least
        search.raise_bound(total)
        return found

    def _consider(self, multipliers: np.ndarray) -> tuple[float, list[Choice]]:
        bound, choices = self._leaves.lagrangian(multipliers, self._scales)
        if self._bound <= bound < math.inf:
            self._best, self._bound = multipliers, bound
            self._search.lagrangian_bound = bound
        return bound, choices

    def _ascend(self, goal: float) -> None:
        """Along the latest disagreements. A single step may well lower the bound."""
        search, end = self._search, time.monotonic() + _SECONDS
        weights = search.problem.probabilities
        for _ in range(_STEPS):
            if not self._bound < goal < math.inf or time.monotonic() > end:
                return
            votes = search.space.votes(self._consider(self._now)[1])
            votes -= weights @ votes
            if (size := weights @ (votes**2).sum(axis=1)) < 1e-9:
                return
            self._direction, self._step = _MEMORY * self._direction + votes, _SHORTER * self._step
            length = self._step * (goal - self._bound) / size
            self._now = self._now + length * self._direction
