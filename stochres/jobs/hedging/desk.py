"""The root's part in all work: it hands tasks out, books their answers, and keeps the time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from stochres.base.clock import Clock
from stochres.jobs.hedging.ledger import Ledger
from stochres.jobs.hedging.pool import Pool
from stochres.jobs.hedging.space import Choice, Region, Space
from stochres.jobs.hedging.subproblem import BOUND, CHECK, ESTIMATE
from stochres.jobs.hedging.tasks import Answer, Start, Task
from stochres.uncertainty.damage import Storm

# A solve at effort 1 gets these seconds, or the time of so many checks if that is longer.
_FIRST_PROOF_SECONDS, _CHECKS = 3.0, 12
_GROWTH = 3.0  # from one effort to the next
_SHORTEST_PROOF = 2.0
_PLANS = 4  # that are kept for each storm, besides those that are pinned


class OutOfTime(Exception):
    """The present step's time is up, or a signal has come."""


def time_at(effort: int) -> float:
    """As a multiple of that at effort 1."""
    return _GROWTH ** (effort - 1)


class Desk:
    def __init__(
        self, spaces: Sequence[Space], clock: Clock, pool: Pool[Task, Answer], ledger: Ledger
    ) -> None:
        self.spaces, self.clock, self.pool, self.ledger = spaces, clock, pool, ledger
        self.deadline = clock.limit
        self.kept_seconds: Callable[[], float] = float  # for what must follow the present step
        self.spare_task: Callable[[], Task | None] = lambda: None  # for a rank that would wait
        self.on_answer: Callable[[Task, Answer], None] = lambda task, answer: None
        self.pinned: set[str] = set()  # the keys whose plans are kept
        self._plans = defaultdict[str, dict[str, Start]](dict)  # by storm, the latest last

    @property
    def seconds_left(self) -> float:
        return self.deadline - self.clock.elapsed - self.kept_seconds()

    def seconds_for(self, count: float, effort: int) -> float:
        return count * self.pool.seconds(effort) / self.pool.size

    def start(self, space: Space, storm: Storm, *keys: str) -> Start | None:
        """The plan of the first of these keys that has one, or else the storm's latest."""
        own = self._plans.get(space.storm_key(storm), {})
        return next((own[key] for key in (*keys, *reversed(own)) if key in own), None)

    def task(
        self, space: Space, storm: Storm, region: Region, effort: int, near: Sequence[str] = ()
    ) -> Task:
        """It starts from a plan of its own, or else from that of a key in `near`."""
        key = space.key(region, storm)
        first = max(_FIRST_PROOF_SECONDS, _CHECKS * self.pool.seconds(CHECK))
        seconds = first * time_at(effort) if effort > CHECK else math.inf
        start = None if effort == BOUND else self.start(space, storm, key, *near)
        return Task(key, self.spaces.index(space), storm, region, effort, seconds, start)

    def lacks(self, key: str, effort: int) -> bool:
        outcome = self.ledger[key]
        if effort == BOUND:
            return not outcome.is_bounded
        return outcome.estimate is None if effort == ESTIMATE else outcome.effort < effort

    def solve(self, wanted: Iterable[tuple[Space, Storm, Choice]], effort: int) -> None:
        """Those that never had this effort."""
        whole = ((space, storm, space.whole(choice, storm)) for space, storm, choice in wanted)
        self.run(
            self.task(space, storm, region, effort)
            for space, storm, region in whole
            if self.lacks(space.key(region, storm), effort)
        )

    def run(self, tasks: Iterable[Task]) -> None:
        queue, awaited, later = iter(tasks), set[str](), list[Task]()

        def next_task() -> Task | None:
            for task in [each for each in later if each.key not in self.pool.running]:
                later.remove(task)
                if self.lacks(task.key, task.effort):
                    return task
            for task in queue:
                awaited.add(task.key)
                if task.key not in self.pool.running:
                    return task
                later.append(task)
            # A long task would hold up the next step, unless other ranks can take that.
            has_spare = self.pool.has_idle_rank and self.pool.size > 2 and must_wait()
            return self.spare_task() if has_spare else None

        def must_wait() -> bool:
            return bool(later) or not awaited.isdisjoint(self.pool.running)

        self.work(next_task, must_wait)

    def work(self, next_task: Callable[[], Task | None], must_wait: Callable[[], bool]) -> None:
        """Keep every rank busy, until there is nothing to hand out or to wait for."""
        self.pool.longest_by_step.append(0.0)
        while True:
            while self.pool.has_room and (task := next_task()):
                self.check_time()
                self._submit(task)
            if self.pool.has_room and not must_wait():
                return
            self.check_time()
            while not self._collect():
                self.check_time()

    def check_time(self) -> None:
        if self.pool.supervisor.signal or self.seconds_left <= 0:
            raise OutOfTime

    @contextmanager
    def for_share(self, share: float) -> Iterator[None]:
        """A step that ends once it has used this share of the time that is left."""
        outer = self.deadline
        if outer < math.inf:
            self.deadline -= (1 - share) * max(self.seconds_left, 0.0)
        try:
            with suppress(OutOfTime):
                yield
        finally:
            self.deadline = outer

    @contextmanager
    def keeping(self, seconds: Callable[[], float]) -> Iterator[None]:
        """A step that ends so long before the time is up."""
        outer = self.kept_seconds
        self.kept_seconds = lambda: outer() + seconds()
        try:
            with suppress(OutOfTime):
                yield
        finally:
            self.kept_seconds = outer

    @contextmanager
    def before_all_else(self) -> Iterator[None]:
        """A step that may use up what is kept for later ones."""
        outer, self.kept_seconds = self.kept_seconds, float
        try:
            yield
        finally:
            self.kept_seconds = outer

    def _submit(self, task: Task) -> None:
        if task.effort > CHECK and task.seconds > self.seconds_left:
            if self.seconds_left < _SHORTEST_PROOF and not self.pool.running:
                raise OutOfTime
            # Cut short, it must not count as a try at its effort.
            task = replace(task, seconds=max(self.seconds_left - 0.5, 0.5), cut_short=True)
        self.pool.submit(task)

    def _collect(self) -> bool:
        answers = list(self.pool.collect())
        for task, answer in answers:
            space = self.spaces[task.space]
            storm = space.storm_key(task.storm)
            for solved in answer.solved:
                outcome, before = solved.outcome, self.ledger[solved.key].estimate
                is_short = task.cut_short and not outcome.final
                self.ledger.add(solved.key, replace(outcome, effort=outcome.effort - is_short))
                if solved.choice is not None and space.is_main:
                    self.ledger.tried[storm][solved.choice] = solved.key
                    self._keep(self._plans[storm], solved.start, before)
            self.on_answer(task, answer)
        return bool(answers)

    def _keep(self, own: dict[str, Start], start: Start | None, before: float | None) -> None:
        if start and (start.key not in own or before is None or start.cost <= before):
            own.pop(start.key, None)
            own[start.key] = start
        for key in [key for key in own if key not in self.pinned][:-_PLANS]:
            del own[key]
