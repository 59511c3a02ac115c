"""A walk from plan to nearby plan, on the cores that the MILPs leave idle.

Annealing a plan stage by stage locks the later stages in. The walk undoes that, and may go a
little uphill on the way.
"""

import itertools
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from stochres.bounds.annealer import Annealer
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.search import Search

_UPHILL, _UPHILL_OF_GAP = 0.004, 0.05  # shares of the best cost, and of the open gap


class LocalSearch:
    """The walk only proposes. `poll`, in the search's own thread, checks what it has found."""

    def __init__(self, search: Search, annealer: Annealer) -> None:
        self._search, self._annealer = search, annealer
        self._cost = search.problem.first_stage_cost
        self.active = annealer.available and not (search.problem.priced or search.problem.general)
        self._here = self._best = search.best.schedule if search.best else None
        self._trials, self._lock = itertools.count(1), threading.Lock()
        self._stop = threading.Event()
        self._last_turn = search.clock.work
        self._walks: list[Future[None]] = []

    def __enter__(self) -> Self:
        self._pool = ThreadPoolExecutor(self._search.threads)
        spare = range(self._search.threads - 1 if self.active else 0)
        self._walks = [self._pool.submit(self._walk) for _ in spare]
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._stop.set()
        with self._annealer.halted():
            self._pool.shutdown()
        if error is None and not self._search.solved:
            self._offer(urgent=True)

    def poll(self) -> None:
        search, clock = self._search, self._search.clock
        for walk in self._walks:
            if walk.done():
                walk.result()  # it can only have failed
        idle = clock.work - self._last_turn
        if self.active and not self._walks and idle > tuning.TURN:
            end = clock.work + idle * tuning.SIDE_SHARE / (1 - tuning.SIDE_SHARE)
            while clock.work < end and not search.finished and self._step():
                pass
            self._last_turn = clock.work
        self._offer(urgent=False)

    def _walk(self) -> None:
        while not (self._stop.is_set() or self._search.clock.cancelled.is_set()):
            if not self._step():
                self._stop.wait(tuning.SLICE)

    def _step(self) -> bool:
        """False if restoring more cannot help."""
        search, start, number = self._search, self._here, next(self._trials)
        if start is None or self._cost(self._best or start) <= search.bound:
            return False
        # Long runs are rare, in proportion to their length; more so where there are stages to mix.
        effort = min(
            (number & -number) ** (1.0 if search.problem.static else 0.5), tuning.MOST_EFFORT
        )
        plan = self._annealer.vary(start, effort, number)
        with self._lock:
            assert self._best is not None
            least = self._cost(self._best)
            uphill = _UPHILL * least + _UPHILL_OF_GAP * (least - search.bound)
            if plan is not None and self._cost(plan) <= least + uphill:
                self._here = plan
                self._best = min(self._best, plan, key=self._cost)
        return True

    def _offer(self, *, urgent: bool) -> None:
        search, plan = self._search, self._best
        if not (self.active and search.best):
            return
        gain = self._cost(search.best.schedule) - self._cost(plan) if plan else -1.0
        closes = search.objective - gain - search.bound <= search.tolerance
        if gain < 0:
            self._restart(search.best.schedule)
        elif plan and gain > 0 and not search.solved:
            worthwhile = gain > tuning.NEGLIGIBLE * search.tolerance
            if closes or (worthwhile and (urgent or search.can_afford_check)):
                self._annealer.offer(plan)
                if search.best.schedule is not plan:
                    self._restart(search.best.schedule)

    def _restart(self, plan: Schedule) -> None:
        with self._lock:
            self._here = self._best = plan
