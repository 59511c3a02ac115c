"""What a plan means for customers: who is back when, and who loses supply."""

from collections.abc import Iterable, Set
from statistics import median_low

from stochres.case.event import aftermath
from stochres.case.types import Bus, Case
from stochres.plan.types import Plan


def restored_h(case: Case, plan: Plan) -> dict[str, float | None]:
    """By each bus that starts dark: the first hour at which it is served, if ever."""
    lit = aftermath(case).fed.intersection(plan.periods[0].served)
    hours: dict[str, float | None] = {bus.name: None for bus in case.buses if bus.name not in lit}
    dark = set(hours)
    for t, period in enumerate(plan.periods):
        back = dark.intersection(period.served)
        hours.update(dict.fromkeys(back, round(t * case.period_h, 9)))
        dark -= back
    return hours


def customers_out(case: Case, plan: Plan) -> list[int] | None:
    """By period; None if the case does not count its customers."""
    counts = {bus.name: bus.customers for bus in case.buses if bus.customers is not None}
    total = sum(counts.values())
    out = [total - sum(counts.get(bus, 0) for bus in set(each.served)) for each in plan.periods]
    return out if counts else None


def dearest_buses(case: Case) -> list[Bus]:
    """The loads whose price is above the usual one, the dearest first."""
    loads = [bus for bus in case.buses if bus.p_kw > 0]
    usual = median_low(bus.shed_per_kwh for bus in loads) if loads else 0.0
    dear = (bus for bus in loads if bus.shed_per_kwh > usual)
    return sorted(dear, key=lambda bus: (-bus.shed_per_kwh, -bus.p_kw))


def healthy_breaks(case: Case, plan: Plan) -> list[str]:
    """The loads that the faults did not cut off, and that a step interrupts."""
    interrupted = {bus for step in plan.switching for bus in step.interrupts or ()}
    return _loads(case, interrupted & aftermath(case).spared)


def dropped_at_start(case: Case, plan: Plan) -> list[str]:
    """The loads that were served before a replan, and are dark in its first period."""
    state = aftermath(case)
    return _loads(case, (state.fed | state.was_served).difference(plan.periods[0].served))


def dropped_later(case: Case, plan: Plan) -> list[str]:
    """The loads that bad news forces a replan to drop after its first period."""
    allowed = set(plan.options.get("may_drop") or case.may_drop or ())
    kept = allowed.intersection(*(period.served for period in plan.periods))
    return _loads(case, allowed.intersection(plan.periods[0].served) - kept)


def load_kw(case: Case, buses: Iterable[str]) -> float:
    return sum(case.bus_by_name[bus].p_kw for bus in buses)


def _loads(case: Case, names: Set[str]) -> list[str]:
    return [bus.name for bus in case.buses if bus.name in names and (bus.p_kw or bus.customers)]
