"""Work: a count of what the search has done, which steers it in place of the clock.

The same input gives the same count on any machine. The rates are set so that one unit is about
a second on an idle core. A plan's `run` records both, which shows how well they fit.
"""

import threading
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from stochres.base.clock import Clock
from stochres.solve import tuning

PER_ENTRY = 2e-5  # of a MILP's matrix: building, compiling and presolving it
# Between two callbacks HiGHS solves about one LP, whose pivots grow in number with its size.
PER_POLL_ENTRY_PAIR, MOST_PAIRED = 1.3e-10, 30_000
PER_CHECK = 0.03
PER_SCREENED_BUS = 5e-7  # one bus in one period of one scenario
PER_LP_BUS = 8e-5  # the same, where the LP has to decide
PER_AC_BUS = 3e-7
PER_PHASE_BUS = 2e-5  # the same, in the unbalanced power flow
PER_SHARED_BUS = 6e-4  # one bus in one period, for one band's cut or one group's power flows
PER_TREE_PART = 2e-8  # one step of the feeder search, for each part
PER_ROOT = 1e-4  # starting on one root's trees
PER_LABEL_PAIR = 2e-8  # in the price search
PER_PATH = 2e-6

_POLL = 0.2  # seconds


class Pace:
    """Jobs in other threads report their work here, and the search's own thread waits here.

    With one thread the two take turns, a slice of work at a time, so neither overtakes the other.
    """

    def __init__(self, clock: Clock, threads: int, late: Callable[[], bool] = bool) -> None:
        """`late` says that the time limit allows no more waiting."""
        self.clock, self.threads, self._late = clock, threads, late
        self._changed = threading.Condition()
        self._jobs, self._slice = 1, 0.0
        self._paused = self._seen_pause = False
        self._free = threads > 1

    def spend(self, work: float) -> None:
        """In a job's thread."""
        with self._changed:
            self.clock.work += work / self._jobs  # jobs side by side count once
            self._slice += work
            if self._slice >= tuning.SLICE and not self._free:
                self._slice, self._paused = 0.0, True
                self._changed.notify_all()
                self._changed.wait_for(lambda: not self._paused)

    def wait(self, jobs: Collection[Future[Any]]) -> set[Future[Any]]:
        """Let the jobs work for a moment. Returns those that are done."""
        if self.threads > 1 or not jobs:
            self._jobs = max(1, min(len(jobs), self.threads))
            return wait(jobs, _POLL, FIRST_COMPLETED).done
        (job,) = jobs
        with self._changed:
            if self._paused and self._seen_pause:
                self._paused = False
                self._changed.notify_all()
            while not (self._paused or job.done() or self.clock.cancelled.is_set() or self._late()):
                self._changed.wait(_POLL)
            self._seen_pause = self._paused
        return {job} if job.done() else set()

    def watch(self, job: Future[Any]) -> Future[Any]:
        """Call this on each new job."""
        job.add_done_callback(self._wake)
        return job

    def finish(self, jobs: Collection[Future[Any]]) -> None:
        """Let the jobs run to their end, once they have been told to halt."""
        with self._changed:
            self._free, self._paused, self._seen_pause = True, False, False
            self._changed.notify_all()
        wait(jobs)
        self._free = self.threads > 1

    def _wake(self, _: object) -> None:
        with self._changed:
            self._changed.notify_all()
