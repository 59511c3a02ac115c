"""What both methods share: the best priced placement, the proven bound, and the work on them."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from stochres.base.clock import Clock
from stochres.jobs.prepare.cases import placed
from stochres.jobs.prepare.ledger import Ledger, key_of
from stochres.jobs.prepare.placements import Placement
from stochres.jobs.prepare.pool import Pool
from stochres.jobs.prepare.problem import StagingProblem
from stochres.jobs.prepare.subproblem import Outcome, Task, refutes
from stochres.solve import stopping
from stochres.solve.options import Options
from stochres.uncertainty.damage import Storm, after

log = logging.getLogger("stochres")

# A solve at effort 1 gets these seconds, or the time of so many at effort 0 if that is longer.
_FIRST_PROOF_SECONDS, _QUICK_SOLVES = 6.0, 12
_GROWTH = 3.0  # from one effort to the next
_SHORTEST_PROOF = 2.0
_ROOM, _MOST_KEPT = 1.3, 0.15  # for the solves that follow the search; as a share of the limit


class OutOfTime(Exception):
    """The present step's time is up, or a signal has come."""


def time_at(effort: int) -> float:
    """As a multiple of that at effort 1."""
    return _GROWTH ** (effort - 1)


class StagingSearch:
    def __init__(
        self, problem: StagingProblem, options: Options, clock: Clock, pool: Pool, ledger: Ledger
    ) -> None:
        self.problem, self.space, self.options = problem, problem.space, options
        self.clock, self.pool, self.ledger = clock, pool, ledger
        self.best: Placement = self.space.home
        self.baseline = self.best  # what the result is compared with, so it is priced first
        self.objective, self.bound = math.inf, 0.0
        self.priced: dict[Placement, float] = {}  # those with a checked plan for every storm
        self.notes: list[str] = []
        # Work for a rank that would otherwise wait for a slow storm.
        self.spare_task: Callable[[], Task | None] = lambda: None
        self.deadline = clock.limit
        self.kept_solves = 0  # time is kept for so many more at effort 0
        self._placement_of: dict[str, Placement] = {}  # by task
        self._earlier_seconds = max((row["seconds"] or 0 for row in ledger.trace), default=0.0)
        self._recorded = (math.inf, 0.0)

    @property
    def tolerance(self) -> float:
        scale = self.objective if self.objective < math.inf else 0.0
        return max(self.options.gap * scale, stopping.rounding(scale))

    @property
    def solved(self) -> bool:
        return self.objective - self.bound <= self.tolerance and not refutes(
            self.objective, self.bound
        )

    @property
    def seconds_left(self) -> float:
        kept = _ROOM * self.kept_solves * self.pool.quick_seconds / self.pool.size
        return self.deadline - self.clock.elapsed - min(kept, _MOST_KEPT * self.clock.limit)

    def outcomes(self, placement: Placement) -> list[Outcome]:
        return [self.ledger[key_of(placement, storm)] for storm in self.problem.storms]

    def task(self, placement: Placement, key: str, effort: int, storm: Storm | None = None) -> Task:
        """`storm` is needed for one that is not the problem's own."""
        case = after(self.problem.case, storm or self.problem.storms[key])
        whole, key = self.space.is_whole(placement), key_of(placement, key)
        if whole and not storm:
            self._placement_of[key] = placement
        first = max(_FIRST_PROOF_SECONDS, _QUICK_SOLVES * self.pool.quick_seconds)
        seconds = first * time_at(effort) if effort else math.inf
        return Task(key, placed(case, self.space, placement), effort, seconds, relaxed=not whole)

    def is_running(self, key: str) -> bool:
        return any(task.key == key for task in self.pool.running.values())

    def take_up(self) -> None:
        """Start from all that the checkpoint knows, before the clock is asked."""
        for placement in self.ledger.earlier:
            self.consider(placement)
        self.raise_bound(self.ledger.bound)
        for placement in self.ledger.earlier[:1]:  # its best may lack a plan for a new storm
            self.price(placement, self.ledger.found_by.get(str(placement), "checkpoint"))

    def price(self, placement: Placement, by: str) -> None:
        """Get a checked plan for every storm from this placement, which the step `by` proposes."""
        if placement not in self.priced:
            self.ledger.found_by[str(placement)] = by
        self.solve((placement, storm) for storm in self.problem.storms)
        self.consider(placement)

    def solve(self, pairs: Iterable[tuple[Placement, str]]) -> None:
        """Those of these (placement, storm) that were never solved, at effort 0."""
        self.run(self.task(*pair, 0) for pair in pairs if self.ledger[key_of(*pair)].effort < 0)

    def run(self, tasks: Iterable[Task]) -> None:
        queue, awaited = iter(tasks), set()

        def next_task() -> Task | None:
            for task in queue:
                awaited.add(task.key)
                if not self.is_running(task.key):
                    return task
            return self.spare_task() if any(map(self.is_running, awaited)) else None

        self.work(next_task, lambda: any(map(self.is_running, awaited)), awaited.discard)

    def work(
        self,
        next_task: Callable[[], Task | None],
        must_wait: Callable[[], bool],
        on_done: Callable[[str], object] = lambda key: None,
    ) -> None:
        """Keep every rank busy, until there is nothing to hand out or to wait for."""
        while True:
            self.check_time()
            while self.pool.has_room and (task := next_task()):
                self._submit(task)
            if self.pool.has_room and not must_wait():
                return
            while not self._collect(on_done):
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
            yield
        except OutOfTime:
            pass
        finally:
            self.deadline = outer

    def consider(self, placement: Placement) -> None:
        costs = np.array([outcome.cost for outcome in self.outcomes(placement)])
        if (value := self.problem.objective(placement, costs)) < math.inf:
            self.priced[placement] = value
            self.ledger.found_by.setdefault(str(placement), "branching")
            # Among equals, the one that moves least.
            margin = stopping.rounding(value) * (
                self.space.moves(placement) - self.space.moves(self.best)
            )
            if placement == self.best or value < self.objective - margin:
                self.best, self.objective, self.ledger.best = placement, value, str(placement)
                self.record()

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = self.ledger.bound = bound
            self.record()

    def record(self, iteration: int | None = None, disagreement: int | None = None) -> None:
        """A line of the log and the trace, if there is news."""
        objective, bound = self._recorded
        step = max(self.tolerance, 0.01 * self.bound)
        if iteration is None and not (
            self.objective < objective - step or self.bound > bound + step
        ):
            return
        self._recorded, known = (self.objective, self.bound), self.objective < math.inf
        self.ledger.trace.append(
            {
                "seconds": round(self._earlier_seconds + self.clock.elapsed, 2),
                "iteration": iteration,
                "objective": self.objective if known else None,
                "bound": self.bound if self.bound < math.inf else None,
                "disagreement": disagreement,
            }
        )
        text = f"placement {self.objective:,.0f}" if known else "no placement priced yet"
        text += f", bound {self.bound:,.0f}, {len(self.ledger):,} restorations solved"
        if iteration is not None:
            text += f", iteration {iteration}, {disagreement} places disputed"
        log.info("%7.1f s  %s", self.clock.elapsed, text)

    def _submit(self, task: Task) -> None:
        if task.effort and task.seconds > self.seconds_left:
            if self.seconds_left < _SHORTEST_PROOF and not self.pool.running:
                raise OutOfTime
            # Cut short, it must not count as a try at its effort.
            task = replace(task, seconds=max(self.seconds_left - 0.5, 0.5), cut_short=True)
        self.pool.submit(task)

    def _collect(self, on_done: Callable[[str], object]) -> bool:
        news = False
        for task, outcome in self.pool.collect():
            self.ledger.add(task.key, replace(outcome, effort=task.effort - task.cut_short))
            if (placement := self._placement_of.pop(task.key, None)) is not None:
                self.consider(placement)
            on_done(task.key)
            news = True
        return news
