"""The bound: branch and bound over partial placements, each relaxed storm by storm.

At the root every storm may choose its own placement, which is the Lagrangian bound with no
multipliers. Branching then makes the storms share one more unit or crew. For the same solved
subproblems, the lowest leaf is at least the Lagrangian bound under any multipliers.
"""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from stochres.jobs.prepare.ledger import key_of
from stochres.jobs.prepare.placements import Placement
from stochres.jobs.prepare.search import StagingSearch, time_at
from stochres.jobs.prepare.subproblem import Outcome, Task

_POLISH_SHARE = 0.3  # of the effort, for better plans from the best placement and from home
# With no time limit, the proof ends once it has gone on for as long as it took to get this far,
# and for at least so many solves of effort 1, without narrowing the gap by this share.
_PATIENCE, _HEADWAY = 600, 0.1


@dataclass(order=True)
class _Leaf:
    bound: float
    unplaced: int  # among equal bounds, the search goes deep first
    placement: Placement
    floors: np.ndarray = field(compare=False)  # by storm: the bound of the leaves it came from
    efforts: np.ndarray = field(compare=False)  # and the effort that this took


class Proof:
    """`relax` is False when a user's component might tell a relaxation from a real case."""

    def __init__(self, search: StagingSearch, *, relax: bool) -> None:
        self._search, self._space, self._relax = search, search.space, relax
        self._storms = list(search.problem.storms)
        nothing = np.zeros(len(self._storms))
        self._leaves = [self._leaf(self._space.anywhere, nothing, nothing.astype(int))]
        self._proving = self._polishing = 0.0  # time handed out
        self._headway = 0.0, math.inf  # that time and the gap, when the gap last narrowed

    def run(self) -> None:
        """Until the gap is closed, or no solve could narrow it."""
        search = self._search
        search.work(self._next_of_either, lambda: bool(search.pool.running) and not self._is_done())

    def polish(self) -> None:
        """Only solve the best placement and home further."""
        self._search.work(self._polish, lambda: bool(self._search.pool.running))

    def next_task(self) -> Task | None:
        """The solve that is likeliest to raise the bound."""
        search, task = self._search, None
        passed: list[_Leaf] = []
        while task is None and self._leaves and search.seconds_left > 0:
            leaf = self._lowest()
            search.raise_bound(min(each.bound for each in (leaf, *passed)))
            if leaf.bound >= search.objective - search.tolerance:
                break
            heapq.heappop(self._leaves)
            if self._should_split(leaf):
                self._split(leaf)
            else:
                passed.append(leaf)
                task = self._best_task(leaf.placement, leaf.floors, leaf.efforts)
        for leaf in passed:
            heapq.heappush(self._leaves, leaf)
        return task

    def update_bound(self) -> None:
        self._search.raise_bound(self._lowest().bound)

    def _is_done(self) -> bool:
        home = self._search.outcomes(self._search.baseline)
        return self._search.solved and all(map(self._is_settled, home))

    def _is_settled(self, outcome: Outcome) -> bool:
        return outcome.final or outcome.cost - outcome.bound <= self._search.tolerance / 2

    def _has_stalled(self) -> bool:
        search, spent = self._search, self._proving + self._polishing
        if (gap := search.objective - search.bound) < (1 - _HEADWAY) * self._headway[1]:
            self._headway = spent, gap
        since = self._headway[0]
        return search.options.time_limit is None and spent - since > max(since, _PATIENCE)

    def _next_of_either(self) -> Task | None:
        if self._has_stalled():
            return None
        is_polish_due = self._polishing < _POLISH_SHARE * (self._polishing + self._proving)
        if not is_polish_due and (task := self.next_task()):
            self._proving += time_at(task.effort)
            return task
        if task := self._polish():
            self._polishing += time_at(task.effort)
            return task
        if task := self.next_task():
            self._proving += time_at(task.effort)
        return task

    def _polish(self) -> Task | None:
        search, nothing = self._search, np.zeros(len(self._storms))
        own = [search.baseline] if search.solved else [search.best, search.baseline]
        own.sort(key=lambda placement: sum(each.effort for each in search.outcomes(placement)))
        tasks = (self._best_task(placement, nothing, nothing.astype(int)) for placement in own)
        return next(filter(None, tasks), None)

    def _best_task(
        self, placement: Placement, floors: np.ndarray, efforts: np.ndarray
    ) -> Task | None:
        """The storm with the most left to prove, for the time that it would take.

        Home gets each effort before another placement does, or staging would look too good.
        """
        search, ranked = self._search, []
        at_home = search.outcomes(self._search.baseline)
        for index, outcome in enumerate(search.outcomes(placement)):
            is_new = outcome.effort < 0
            slack = (at_home[index] if is_new else outcome).cost - max(outcome.bound, floors[index])
            if not is_new and (outcome.final or slack <= search.tolerance / 2):
                continue
            effort = int(efforts[index]) if is_new else outcome.effort + 1
            gain = search.problem.probabilities[index] * slack / time_at(effort)
            own, home = placement, at_home[index]
            if self._space.is_whole(own) and home.effort < effort and not self._is_settled(home):
                own, effort = search.baseline, home.effort + 1
            if not search.is_running(key_of(own, self._storms[index])):
                ranked.append((is_new, gain, index, own, effort))
        if not ranked:
            return None
        *_, index, own, effort = max(ranked)
        return search.task(own, self._storms[index], effort)

    def _should_split(self, leaf: _Leaf) -> bool:
        """Whether sharing one more member promises more than proving the storms further."""
        search, placement = self._search, leaf.placement
        if not leaf.unplaced:
            return False
        if not self._relax or str(placement) in search.ledger.split:
            return True
        outcomes = search.outcomes(placement)
        if any(outcome.effort < 0 for outcome in outcomes):
            return False
        slack = np.array([outcome.cost for outcome in outcomes]) - self._floors(leaf)
        if all(o.final or s <= search.tolerance / 2 for o, s in zip(outcomes, slack, strict=True)):
            return True
        reachable = search.problem.objective(placement, self._floors(leaf) + slack)
        by_effort, by_split = reachable - leaf.bound, search.objective - reachable
        return by_split > max(len(self._space.split(placement)) * by_effort, search.tolerance)

    def _split(self, leaf: _Leaf) -> None:
        search = self._search
        search.ledger.split.add(str(leaf.placement))
        efforts = np.array([max(o.effort, 0) for o in search.outcomes(leaf.placement)])
        for placement in self._space.split(leaf.placement):
            heapq.heappush(self._leaves, self._leaf(placement, self._floors(leaf), efforts))

    def _leaf(self, placement: Placement, floors: np.ndarray, efforts: np.ndarray) -> _Leaf:
        unplaced = sum(map(len, self._space.home)) - sum(map(len, placement))
        return _Leaf(
            self._search.problem.objective(placement, floors), unplaced, placement, floors, efforts
        )

    def _lowest(self) -> _Leaf:
        """Bounds only rise, so a stale leaf needs a new look only when it comes to the top."""
        while True:
            leaf = self._leaves[0]
            bound = self._search.problem.objective(leaf.placement, self._floors(leaf))
            if not bound > leaf.bound:
                return leaf
            leaf.bound = bound
            heapq.heapreplace(self._leaves, leaf)

    def _floors(self, leaf: _Leaf) -> np.ndarray:
        if leaf.unplaced and not self._relax:
            return leaf.floors
        return np.maximum(leaf.floors, [o.bound for o in self._search.outcomes(leaf.placement)])
