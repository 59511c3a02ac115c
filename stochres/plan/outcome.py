"""What a plan means for customers: who is back when, and who loses supply."""

from collections.abc import Iterable, Set
from itertools import pairwise
from statistics import median_low

from stochres.case.event import aftermath, components
from stochres.case.types import Bus, Case
from stochres.plan.network import SwitchedNetwork
from stochres.plan.types import Plan
from stochres.plan.walk import carry_out, hour_of, later_steps, turns

Outage = tuple[float, float | None]  # hours; None if it does not end
_MOMENTARY_H = 5 / 60


def restored_h(case: Case, plan: Plan) -> dict[str, float | None]:
    """By each bus that starts dark: the first hour at which it is served, if ever."""
    lit, found = aftermath(case).fed.intersection(plan.periods[0].served), outages(case, plan)
    ends = {bus: [end for start, end in own if start == 0][-1:] for bus, own in found.items()}
    return {bus: ends[bus][0] for bus in case.bus_by_name if bus not in lit}


def outages(case: Case, plan: Plan) -> dict[str, list[Outage]]:
    """By bus: each time that it has no supply, short breaks too, and beyond the horizon."""
    found: dict[str, list[Outage]] = {bus.name: [] for bus in case.buses}

    def note(buses: Iterable[str], hour: float) -> None:
        for own in map(found.__getitem__, buses):
            is_out = own and own[-1][1] is None
            own.append((own.pop()[0], hour) if is_out else (hour, None))

    network = SwitchedNetwork(case)
    note(found.keys() - network.fed.keys(), 0.0)
    if plan.switching or plan.afterwards:
        for _, step in turns(plan, network, later_steps(plan)):
            note(carry_out(plan, network, step), hour_of(case, step))
    else:
        states = [network.fed.keys(), *(set(period.served) for period in plan.periods)]
        for t, (before, after) in enumerate(pairwise(states)):
            note(before ^ after, round(t * case.period_h, 9))
    return found


def reliability(case: Case, plan: Plan) -> dict[str, float] | None:
    """As in IEEE 1366, up to the last repair or the end of the horizon, whichever is later."""
    if not (customers := sum(bus.customers or 0 for bus in case.buses)):
        return None
    found = outages(case, plan)
    ends = (hour or 0.0 for own in found.values() for _, hour in own)
    last = max(case.periods * case.period_h, *ends, *(job.end_h or 0.0 for job in plan.repairs), 0)
    hours = sustained = momentary = 0.0
    for bus in (bus for bus in case.buses if bus.customers):
        for start, end in found[bus.name]:
            count, length = bus.customers or 0, (last if end is None else end) - start
            is_long = length > _MOMENTARY_H
            hours, sustained = hours + count * length * is_long, sustained + count * is_long
            momentary += count * (not is_long)
    figures = {
        "customer_hours": hours,
        "saidi_min": 60 * hours / customers,
        "saifi": sustained / customers,
        "caidi_min": 60 * hours / sustained if sustained else 0.0,
        "maifi": momentary / customers,
    }
    return {name: round(value, 6) for name, value in figures.items()}


def islands(case: Case, plan: Plan, period: int) -> dict[str, tuple[str, ...]]:
    """The buses that each reference feeds, by the reference's bus."""
    state, closed = plan.periods[period], set(plan.periods[period].closed)
    references = {unit.bus for unit in case.substations}.union(plan.masters_in(period))
    references &= set(state.served)
    groups = components(case, (branch for branch in case.branches if branch.name in closed))
    return {bus: group for group in groups for bus in group if bus in references}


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


def lost_by_news(case: Case, plan: Plan) -> list[str]:
    """The loads that were served before a replan, and lose supply as it starts, if only briefly."""
    state = aftermath(case)
    return _loads(case, (state.was_served - state.fed).union(dropped_at_start(case, plan)))


def dropped_later(case: Case, plan: Plan) -> list[str]:
    """The loads that bad news forces a replan to drop after its first period."""
    allowed = set(plan.options.get("may_drop") or case.may_drop or ())
    kept = allowed.intersection(*(period.served for period in plan.periods))
    return _loads(case, allowed.intersection(plan.periods[0].served) - kept)


def load_kw(case: Case, buses: Iterable[str]) -> float:
    return sum(case.bus_by_name[bus].p_kw for bus in buses)


def _loads(case: Case, names: Set[str]) -> list[str]:
    return [bus.name for bus in case.buses if bus.name in names and (bus.p_kw or bus.customers)]
