"""The solves that refine each storm's `Leaves`, and the master problem over them.

It makes all storms take the same choice, and so closes the Lagrangian bound's duality gap.
"""

import math
import random
import time
from collections.abc import Callable
from functools import cache

from stochres.jobs.hedging.desk import OutOfTime, time_at
from stochres.jobs.hedging.leaves import Leaves
from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.space import Choice, Region
from stochres.jobs.hedging.subproblem import BOUND, CHECK, ESTIMATE, Outcome
from stochres.jobs.hedging.tasks import Answer, Task

Offer = tuple[float, Task]  # with what it may add to the bound, for the time that it takes
_POLISH_SHARE = 0.15  # of the effort, for better plans under the best choice and the baseline
# With no time limit, the proof ends once it has gone on for as long as it took to get this far,
# and for at least so many solves of effort 1, without narrowing the gap by this share.
_PATIENCE, _HEADWAY = 1200, 0.1
_MASTER_SHARE, _MASTER_SECONDS = 0.1, 10.0
_STEP = 0.3  # of the open gap
_RESTARTS = 12


class Proof:
    """`relax` is False when a user's component might tell a relaxation from a real case."""

    def __init__(self, search: Search, *, relax: bool) -> None:
        self._search, self._desk, self._space = search, search.desk, search.space
        self._relax, self.leaves, self._guess = relax, Leaves(search), cache(search.guess)
        self._proves_regions = relax and search.space.proves_regions
        self._indexes = range(len(search.storms))
        self._proving = self._polishing = 0.0  # time handed out
        self._headway = 0.0, math.inf  # that time and the gap, when the gap last narrowed
        self._target: Choice | None = None
        self._next_master, self._master_needs, self._news = 0.0, 0.0, 1
        self._offers: list[Offer] = []
        self._targets: list[Choice] = []  # the latest last
        self._random = random.Random(search.options.seed)
        self._spent: set[Choice] = set()  # no solve could raise their bounds

    def wait_and_see(self) -> Task | None:
        """A storm's first bound, which holds for every choice."""
        tasks = filter(None, map(self._first_proof, self._indexes))
        return next((task for task in tasks if task.key not in self._desk.pool.running), None)

    def work_on(self, offers: Callable[[], list[Offer]], *, once: bool = False) -> None:
        """Until there are none. With `once`, only until they are more than first bounds."""
        is_last, self._news, self._offers = False, 1, []

        def own() -> list[Offer]:
            nonlocal is_last
            found = [] if is_last else offers()
            is_last = once and (is_last or any(task.effort > BOUND for _, task in found))
            return found

        self._work(lambda: None if self._search.solved else self._best_of(own))

    def close_the_gap(self) -> None:
        """Until it is closed, or no solve could narrow it."""
        self._news, self._offers = 1, []
        self._work(self._next_of_either)

    def polish(self) -> None:
        """Only solve the best choice and the baseline further."""
        self._work(self._polish)

    def update_bound(self) -> None:
        search, started = self._search, time.monotonic()
        seconds = min(max(self._desk.seconds_left, 1.0), _MASTER_SECONDS)
        if seconds < self._master_needs:
            raise OutOfTime
        bound, choice = self.leaves.master(seconds)
        self._master_needs = min(time.monotonic() - started, _MASTER_SECONDS)
        search.raise_bound(bound)
        # Where the bounds still tie, the best choice's are the first that are worth having.
        is_tied = self._floor(search.best) <= bound + search.tolerance / 20
        self._target = search.best if is_tied or choice is None else choice
        self._next_master = started + (time.monotonic() - started) / _MASTER_SHARE

    def _work(self, next_task: Callable[[], Task | None]) -> None:
        def take(task: Task, answer: Answer) -> None:
            self._news += 1
            for choice in (self._search.best, self._search.baseline, self._target):
                if choice is not None and task.key in self._search.keys(choice):
                    self._consider(choice)

        self._desk.on_answer = take
        self._desk.work(
            lambda: next_task() if self._desk.pool.has_idle_rank or self._is_quick else None,
            lambda: bool(self._desk.pool.running),
        )

    @property
    def _is_quick(self) -> bool:
        return bool(self._offers) and self._offers[-1][1].effort <= CHECK

    def _consider(self, choice: Choice) -> None:
        self._search.credit(choice, "branching")
        self._search.consider(choice)

    def _best_of(self, offers: Callable[[], list[Offer]]) -> Task | None:
        """The offers are made anew once a fair part of them has been answered."""
        for is_fresh in (False, True):
            if is_fresh or self._news > len(self._indexes) / 4:
                if is_fresh and not self._news and self._desk.pool.running:
                    return None
                self._offers, self._news = sorted(offers(), key=lambda offer: offer[0]), 0
            while self._offers:
                task = self._offers.pop()[1]
                if task.key not in self._desk.pool.running and self._desk.lacks(
                    task.key, task.effort
                ):
                    return task
        return None

    def _next_of_either(self) -> Task | None:
        search = self._search
        if self._has_stalled():
            return None
        is_polish_due = self._polishing < _POLISH_SHARE * (self._polishing + self._proving)
        for polishes in (is_polish_due, not is_polish_due):
            if task := self._polish() if polishes else None if search.solved else self._branch():
                self._polishing += time_at(task.effort) * polishes
                self._proving += time_at(task.effort) * (not polishes)
                return task
        return None

    def _branch(self) -> Task | None:
        def offers() -> list[Offer]:
            search, is_fresh = self._search, False
            while not search.solved:
                is_due = not is_fresh and time.monotonic() > self._next_master
                if self._target is None and not is_due:
                    self._target, is_fresh = self._low_choice(), False
                if self._target is None or is_due:
                    self.update_bound()
                    is_fresh = True
                assert self._target is not None
                before = len(self.leaves), self._floor(self._target)
                if found := self._for_target(self._target):
                    return found
                if before == (len(self.leaves), self._floor(self._target)):
                    if is_fresh:
                        break
                    self._spent.add(self._target)
                self._desk.check_time()
                self._target = None
            return []

        return self._best_of(offers)

    @property
    def _level(self) -> float:
        """A choice whose bound is above it can wait. Its proof may never be needed."""
        search = self._search
        goal = search.objective - search.tolerance
        return min(goal, search.bound + max(_STEP * (goal - search.bound), search.tolerance))

    def _low_choice(self) -> Choice | None:
        """Near an earlier target. That takes far less time than the master does."""
        cost, space = self.leaves.as_cost(), self._space
        for start in self._targets[::-1][:_RESTARTS]:
            near = list(space.moves(start, cost))
            for own in (start, *self._random.sample(near, min(len(near), 2))):
                low = space.descend(own, cost)
                if cost(low) < self._level and low not in self._spent:
                    return low
        return None

    def _for_target(self, target: Choice) -> list[Offer]:
        """Raise the bound of this choice, or else show that it is the better one."""
        search = self._search
        if target not in self._targets:
            self._targets.append(target)
        self._consider(target)
        if self._floor(target) >= self._level:
            return []
        if quick := [task for n in self._indexes if (task := self._first_bounds(n, target))]:
            return [(math.inf, task) for task in quick]
        if self._floor(target) >= self._level:
            return []
        if found := [offer for n in self._indexes if (offer := self.refine(n, target))]:
            return found
        return [(0.0, search.task(target, n, CHECK)) for n in search.missing(target, CHECK)]

    def _floor(self, choice: Choice) -> float:
        return self._search.problem.objective(choice, self.leaves.floors(choice))

    def refine(self, index: int, choice: Choice) -> Offer | None:
        """The next solve that brings one storm's bound under this choice nearer to its cost."""
        search, space, storm = self._search, self._space, self._search.storms[index]
        weight, allowed = search.problem.probabilities[index], search.tolerance / 2
        own = search.ledger[key := space.key(space.whole(choice, storm), storm)]
        if task := self._first_proof(index):
            return 1e301, task
        if task := self._first_bounds(index, choice):
            return math.inf, task
        if own.estimate is None:
            return math.inf, search.task(choice, index, ESTIMATE)
        cost = own.cost if own.effort >= CHECK else own.estimate + self._unseen_cost(index)
        while True:
            leaf = self.leaves.holding(index, choice)
            floor, outcome = self.leaves.floor(leaf), search.ledger[leaf.keys[-1]]
            is_whole = space.is_whole(leaf.region, storm)
            if floor == math.inf or (slack := cost - floor) <= allowed:
                return None
            effort = max(outcome.effort, CHECK) + 1
            if not is_whole:
                by_effort = 0.0 if outcome.final else min(outcome.cost, cost) - floor
                is_new = outcome.effort <= CHECK and not outcome.final
                is_worth_it = is_new or by_effort > max(slack / 2, allowed)
                if not (self._proves_regions and is_worth_it):
                    self.leaves.split(index, leaf, choice, self._guess(index))
                    continue
            elif outcome.final:
                return None
            base = search.outcomes(search.baseline)[index]
            if is_whole and base.effort < effort and not self._is_settled(base):  # as in `_polish`
                task = search.task(search.baseline, index, base.effort + 1)
            else:
                task = self._desk.task(space, storm, leaf.region, effort, [key])
            # A proof that has stalled once is the less likely to gain from more time.
            return min(weight * slack, 1e300) / time_at(effort) ** 2.5, task

    def _first_bounds(self, index: int, choice: Choice) -> Task | None:
        """Split until the choice's leaf has as much as is known of the choice itself."""
        search, space, storm = self._search, self._space, self._search.storms[index]
        if self._proves_regions or not self._relax:
            return None
        if not (own := search.ledger[search.keys(choice)[index]]).is_bounded:
            return search.task(choice, index, BOUND)
        while True:
            leaf = self.leaves.holding(index, choice)
            if own.bound - self.leaves.floor(leaf) <= search.tolerance / 4:
                return None
            if self._desk.lacks(leaf.keys[-1], BOUND):
                return self._desk.task(space, storm, leaf.region, BOUND)
            self.leaves.split(index, leaf, choice, self._guess(index))

    def _first_proof(self, index: int) -> Task | None:
        space, storm = self._space, self._search.storms[index]
        outcome = self._search.ledger[space.key(Region(), storm)]
        if outcome.effort > CHECK or outcome.final:
            return None
        is_real = self._proves_regions or space.is_whole(Region(), storm)
        return self._desk.task(space, storm, Region(), 1) if is_real else None

    def _unseen_cost(self, index: int) -> float:
        """What an estimate leaves out, such as the losses."""
        outcome = self._search.outcomes(self._search.best)[index]
        if outcome.estimate is None or outcome.first_cost == math.inf:
            return 0.0
        return max(outcome.first_cost - outcome.estimate, 0.0)

    def _has_stalled(self) -> bool:
        search, spent = self._search, self._proving + self._polishing
        if (gap := search.objective - search.bound) < (1 - _HEADWAY) * self._headway[1]:
            self._headway = spent, gap
        since = self._headway[0]
        return search.options.time_limit is None and spent - since > max(since, _PATIENCE)

    def _is_settled(self, outcome: Outcome) -> bool:
        return outcome.final or outcome.cost - outcome.bound <= self._search.tolerance / 2

    def _polish(self) -> Task | None:
        """The baseline gets each effort first, or the best choice would look too good."""
        search, ranked = self._search, []
        pairs = zip(search.outcomes(search.baseline), search.outcomes(search.best), strict=True)
        for index, (base, best) in enumerate(pairs):
            own = [(base, search.baseline), *[(best, search.best)] * (not search.solved)]
            if open_ones := [each for each in own if not self._is_settled(each[0])]:
                outcome, choice = min(open_ones, key=lambda each: each[0].effort)
                effort, slack = outcome.effort + 1, min(outcome.cost - outcome.bound, 1e300)
                if search.keys(choice)[index] not in self._desk.pool.running:
                    gain = search.problem.probabilities[index] * slack / time_at(effort)
                    ranked.append((gain, index, effort, choice))
        if not ranked:
            return None
        _, index, effort, choice = max(ranked, key=lambda each: each[:2])
        return search.task(choice, index, effort)
