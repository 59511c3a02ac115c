"""The moment from which the rest of a horizon counts its hours."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from stochres.base.errors import InputError
from stochres.case.event import first_period
from stochres.case.types import Case
from stochres.uncertainty.set import ScenarioSet


@dataclass(frozen=True)
class Now:
    case: Case
    period: int  # the first one that is still to come

    @property
    def hour(self) -> float:
        return round(self.period * self.case.period_h, 9)

    def until(self, hour: float) -> float:
        """Hours from now; 0 for what is past."""
        return max(0.0, round(hour - self.hour, 9))

    def coming(self, hours: Iterable[float]) -> tuple[float, ...]:
        """From now: the hours that do not yet count in the coming period."""
        return tuple(self.until(h) for h in hours if first_period(self.case, h) > self.period)

    def rest_of(self, scenarios: ScenarioSet) -> ScenarioSet:
        return replace(scenarios, factors=scenarios.factors[:, self.period :])

    def is_due(self, hours: Iterable[float]) -> bool:
        """Whether one of these hours first counts in the coming period."""
        return any(first_period(self.case, hour) == self.period for hour in hours)


def now_after(case: Case, hours: float) -> Now:
    horizon, periods = case.periods * case.period_h, hours / case.period_h
    if not 0 <= periods < case.periods - 1e-4:
        raise InputError(f"hours: {hours:g} must be 0 or more, and below the {horizon:g} h planned")
    if abs(periods - round(periods)) > 1e-4:
        raise InputError(
            f"hours: {hours:g} is not a whole number of periods of {case.period_h:g} h; "
            f"the last one began at hour {int(periods) * case.period_h:g}"
        )
    return Now(case, round(periods))
