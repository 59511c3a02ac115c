"""What a solve may still spend, after what it keeps for its last check and for writing."""

from abc import ABC, abstractmethod

import numpy as np

from stochres.base.clock import Clock
from stochres.evaluate.evaluation import Evaluation
from stochres.model.problem import Problem
from stochres.search.plans import VAST
from stochres.solve import checks, tuning, work_units

_SLOW_PER_SECOND = 2_000  # bus-periods for each second of the limit: a check takes a tenth of it
_WRITING = 2.0  # seconds kept for writing the results
_WRITING_PER_BUS = 3e-5  # and more for each bus in each period


class Budget(ABC):
    def __init__(self, problem: Problem, clock: Clock, cores: int) -> None:
        self.problem, self.clock, self._cores = problem, clock, cores
        self.has_fallback = False  # with no plan, it ends early to leave time for another search
        self.check_seconds = self.check_work = self._next_check = 0.0
        self.steps_seconds = 0.0  # of the last check; the orders take about three times as long
        # Unless this is None, a check runs only these and the most stressed scenarios by phase.
        # Then the search's last plan still needs `confirm`.
        self.sample: frozenset[int] | None = None

    @property
    @abstractmethod
    def _has_plan(self) -> bool: ...

    @property
    def checks_are_slow(self) -> bool:
        """Then even a check of the plan that restores nothing is worth saving."""
        problem = self.problem
        if self._bus_periods > min(VAST, _SLOW_PER_SECOND * self.clock.limit):
            return True
        flows = self._bus_periods * min(len(problem.scenarios), checks.SUSPECTS)
        return (
            problem.case.phases is not None and flows * work_units.PER_PHASE_BUS > tuning.SLOW_CHECK
        )

    @property
    def seconds_left(self) -> float:
        """For the search. The rest is kept for checking its last plan and tidying it."""
        return (
            self.clock.left
            - 2 * self.check_seconds
            - min(0.05 * self.clock.limit, 10.0)
            - self._for_fallback
            - self._to_end
        )

    @property
    def seconds_to_tidy(self) -> float:
        return (
            self.clock.left
            - 1.5 * self.check_seconds
            - min(0.01 * self.clock.limit, 2.0)
            - self._to_end
        )

    @property
    def can_check(self) -> bool:
        """Whether the time limit allows one more."""
        return self.clock.left > 1.2 * self.check_seconds + self._to_end

    @property
    def seconds_to_write(self) -> float:
        """With this much left, the search is cut off."""
        seconds = min(_WRITING + _WRITING_PER_BUS * self._bus_periods, self.clock.limit / 10)
        return seconds + min(3 * self.steps_seconds, self.clock.limit / 15)

    @property
    def _for_fallback(self) -> float:
        waits = self.has_fallback and not self._has_plan and self.clock.limit < np.inf
        return tuning.FALLBACK_SHARE * self.clock.limit if waits else 0.0

    @property
    def _to_end(self) -> float:
        """For confirming the last plan, and writing it."""
        flows = 0.0 if self.sample is None else checks.phase_seconds(self.problem)
        to_confirm = min(flows / self._cores, self.clock.limit / 2)
        to_write = 1.0 + 3 * self.steps_seconds + _WRITING_PER_BUS * self._bus_periods
        return to_confirm + min(to_write, self.clock.limit / 4)

    @property
    def can_afford_check(self) -> bool:
        """Whether checking a passing solution now keeps checks to a small share of the work."""
        return self.clock.work >= self._next_check

    @property
    def _bus_periods(self) -> int:
        return self.problem.periods * len(self.problem.grid.names)

    def _count(self, evaluation: Evaluation, scenarios: int | None = None) -> float:
        """Add the work of a check, and return it."""
        per_ac_bus = work_units.PER_PHASE_BUS if self.problem.case.phases else work_units.PER_AC_BUS
        work = work_units.PER_CHECK + (not evaluation.broken) * self._bus_periods * (
            work_units.PER_SCREENED_BUS * (scenarios or len(self.problem.scenarios))
            + work_units.PER_LP_BUS * (evaluation.solved_by_lp + 1)
            + per_ac_bus * evaluation.ac.scenarios
        )
        self.clock.work += work
        return work
