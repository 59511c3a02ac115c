"""The moment from which the rest of a horizon counts its hours."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stochres.base.errors import InputError
from stochres.case.event import first_period
from stochres.case.types import Case
from stochres.plan.orders.time import period_at
from stochres.uncertainty.set import ScenarioSet

_SAME = 1e-4  # of a period


@dataclass(frozen=True)
class Now:
    case: Case
    hour: float

    @property
    def period(self) -> int:
        """The first one that is not over."""
        return period_at(self.case, self.hour)

    @property
    def begun(self) -> int:
        """How many periods have begun. What is due at this very hour has not been done."""
        return first_period(self.case, self.hour)

    @property
    def share(self) -> float:
        """How much of `period` is over."""
        return round(self.hour / self.case.period_h - self.period, 9)

    def until(self, hour: float) -> float:
        """Hours from now; 0 for what is past."""
        return max(0.0, round(hour - self.hour, 9))

    def is_past(self, hour: float) -> bool:
        return round(hour - self.hour, 9) < 0

    def coming(self, hours: Iterable[float]) -> tuple[float, ...]:
        return tuple(self.until(hour) for hour in hours if not self.is_past(hour))

    def rest_of(self, scenarios: ScenarioSet) -> ScenarioSet:
        """A new period lies across two old ones, and the last reaches past them all."""
        factors = scenarios.factors[:, self.period :]
        following = np.concatenate([factors[:, 1:], factors[:, -1:]], axis=1)
        return replace(scenarios, factors=factors + self.share * (following - factors))

    def is_due(self, hours: Iterable[float]) -> bool:
        """Whether one of these hours is past, though no period has counted it yet."""
        return any(self.is_past(h) and first_period(self.case, h) >= self.begun for h in hours)


def now_after(case: Case, hours: float) -> Now:
    horizon, periods = case.periods * case.period_h, hours / case.period_h
    if not 0 <= periods < case.periods - _SAME:
        raise InputError(f"hours: {hours:g} must be 0 or more, and below the {horizon:g} h planned")
    is_whole = abs(periods - round(periods)) <= _SAME
    return Now(case, round(round(periods) * case.period_h if is_whole else hours, 9))
