"""The case for the rest of the horizon, and what is left of the plan."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from stochres.base.errors import InputError
from stochres.case.event import aftermath, first_period
from stochres.case.read import with_faults
from stochres.case.spelling import quoted
from stochres.case.state import DEMAND_RESPONSE, FLEETS, FUEL, STORAGE
from stochres.case.types import Case, Level, State, by_name
from stochres.jobs.advance.crews import repairs_left
from stochres.jobs.advance.done import Done
from stochres.jobs.advance.fleets import fleet_left
from stochres.jobs.advance.levels import Levels
from stochres.jobs.advance.now import Now
from stochres.plan.damage import capped_operations
from stochres.plan.running import with_running
from stochres.plan.types import Period, Plan, spelt_out


def advanced(
    now: Now, plan: Plan, levels: Levels, faults: Sequence[str], repairs: Mapping[str, float]
) -> tuple[Case, Plan]:
    """`faults` are new, and `repairs` holds the hours that some still need."""
    plan = with_running(now.case, plan)
    case, rest = now.case, Plan(periods=plan.periods[now.period :], components=plan.components)
    done = Done(now, plan)
    if now.hour:
        case, rest = _moved_on(now, done, plan, levels, rest)
    else:
        state = replace(case.state or State(), served=_in_order(case, aftermath(case).fed))
        case, rest = replace(case, state=state), replace(rest, meg=plan.meg)
    remaining = list(case.faults)
    if case.repair:
        left = repairs_left(now, case.repair, plan.repairs, repairs)
        remaining = [fault for fault in remaining if fault not in left.done]
        case, rest = replace(case, repair=left.settings), replace(rest, repairs=left.jobs)
    else:
        for branch in (branch for branch, hours in repairs.items() if hours):
            raise InputError(
                f"repair: the case has no [repair], so no crew can mend {quoted(branch)}"
            )
        remaining = [fault for fault in remaining if fault not in repairs]
    case = _settled(replace(case, faults=tuple(remaining)), now, done)
    rest = _completed(case, rest, plan, now)
    rest = replace(rest, id=plan.id, pending=done.orders_left(), inputs={"faults": remaining})
    if now.hour and case.max_operations is not None and not repairs:
        # The cap overlooked the opening of a slow switch, though its fault is now repaired.
        needed = capped_operations(case, rest.periods)
        case = replace(case, max_operations=max(case.max_operations, needed))
    if case.state:  # what breaks again is not released
        cleared = tuple(name for name in case.state.cleared if name not in faults)
        case = replace(case, state=replace(case.state, cleared=cleared))
    case = with_faults(case, list(dict.fromkeys([*remaining, *faults])))
    return _without_debts_in_the_dark(case), rest


def _moved_on(now: Now, done: Done, plan: Plan, levels: Levels, rest: Plan) -> tuple[Case, Plan]:
    case, limit = now.case, plan.options.get("meg_units")
    fleets = [fleet_left(now, done, fleet, plan, levels, limit) for fleet in case.all_fleets]
    stocks = _stocks(now, levels) | {FLEETS: {k: v for f in fleets for k, v in f.levels.items()}}
    present = Period(served=(), closed=tuple(done.network.closed))
    cap, past = case.max_operations, (*plan.periods[: now.begun], present)
    case = replace(
        case,
        periods=case.periods - now.period,
        start_h=(case.start_h + now.hour) % 24,
        branches=tuple(replace(b, switch_h=now.until(b.switch_h)) for b in case.branches),
        substations=tuple(
            replace(u, available_from_h=now.until(u.available_from_h)) for u in case.substations
        ),
        generators=tuple(replace(u, refuel_h=now.coming(u.refuel_h)) for u in case.generators),
        fleet=fleets[0].fleet if case.fleet else None,
        fleets=tuple(each.fleet for each in fleets[bool(case.fleet) :]),
        max_operations=None if cap is None else max(cap - capped_operations(case, past), 0),
        state=_state(now, done, plan, {name: each for name, each in stocks.items() if each}),
    )
    return case, replace(rest, meg=tuple(trip for each in fleets for trip in each.trips))


def _state(now: Now, done: Done, plan: Plan, levels: dict[str, dict[str, Level]]) -> State:
    case, past = now.case, plan.periods[: now.begun]
    closed, served = done.network.closed, set(done.network.fed)
    spared = aftermath(case).spared.intersection(*(period.served for period in past))
    switches = [branch for branch in case.branches if branch.switchable]
    if may_drop := case.may_drop:
        kept = set(served).intersection(*(period.served for period in plan.periods[now.period :]))
        may_drop = tuple(bus for bus in may_drop if bus not in kept)
    return State(
        opened=tuple(b.name for b in switches if b.closed and b.name not in closed),
        closed=tuple(b.name for b in switches if not b.closed and b.name in closed),
        masters=_in_order(case, done.network.masters),
        running=_in_order(case, done.running),
        served=_in_order(case, served),
        restored=_in_order(case, served - spared),
        cold_h=_cold_hours(now, (*past, Period(served=tuple(served), closed=()))),
        levels=levels,
        may_drop=may_drop,
    )


def _cold_hours(now: Now, past: Sequence[Period]) -> dict[str, float]:
    case = now.case
    if not case.cold_load:
        return {}
    span, before = first_period(case, case.cold_load.hours), case.state or State()
    warm_from = {bus: first_period(case, before.cold_h.get(bus, 0)) for bus in aftermath(case).fed}
    for t, period in enumerate(past):
        warm_from = {bus: warm_from.get(bus, t + span) for bus in period.served}
    loads = (bus.name for bus in case.buses if bus.p_kw or bus.q_kvar)
    hours = {bus: now.until(warm_from.get(bus, 0) * case.period_h) for bus in loads}
    return {bus: left for bus, left in hours.items() if left}


def _stocks(now: Now, levels: Levels) -> dict[str, dict[str, Level]]:
    """All but the fleets', whose units change their names."""
    case, stocks = now.case, dict[str, dict[str, Level]]()
    generators = by_name(case.generators).items()
    tanks = {name: u.fuel_kwh for name, u in generators if not now.is_due(u.refuel_h)}
    batteries = {name: unit.kwh for name, unit in by_name(case.storage).items()}
    sizes: dict[str, Mapping[str, float | None]] = {FUEL: tanks, STORAGE: batteries}
    for key in levels.kwh:
        component, name = key
        level: Level | None = None
        if component in sizes:
            level = levels.mean([key], size) if (size := sizes[component].get(name)) else None
        elif component != FLEETS:
            level = levels.by_scenario(key)
            level = level if component != DEMAND_RESPONSE or any(level.values()) else None
        if level is not None:
            stocks.setdefault(component, {})[name] = level
    return stocks


def _settled(case: Case, now: Now, done: Done) -> Case:
    """The state once the finished repairs are gone, and before any new fault."""
    state, before, network = case.state or State(), now.case, done.network
    if now.hour:
        # Around a repair that has slipped, nobody has made the closings that the plan has.
        known = tuple(fault for fault in case.faults if fault not in network.released)
        state = replace(state, not_isolated=_not_isolated(replace(case, faults=known)))
    elif case.faults != before.faults:  # what a fault tripped stays open after its repair
        closed = aftermath(before).closed
        switches = (b.name for b in case.branches if b.switchable and b.closed)
        state = replace(state, opened=tuple(name for name in switches if name not in closed))
        state = replace(state, closed=tuple(name for name in state.closed if name in closed))
    held = (*(before.state.cleared if before.state else ()), *before.faults)
    cleared = (name for name in held if name not in case.faults and name not in network.released)
    off = tuple(bus for bus in network.substations if bus not in network.fed)
    return replace(case, state=replace(state, cleared=tuple(dict.fromkeys(cleared)), off=off))


def _not_isolated(case: Case) -> tuple[str, ...]:
    """The faults next to a slow switch that can now be opened, but has not been."""
    untripped = replace(case.state or State(), not_isolated=case.faults)
    spans = aftermath(replace(case, state=untripped)).isolations
    return tuple(span.fault for span in spans if span.optional and not span.periods.start)


def _completed(case: Case, rest: Plan, plan: Plan, now: Now) -> Plan:
    """The rest of the plan as a plan of its own, for the case before any new fault."""
    repairs = [
        replace(job, first_period=first_period(case, job.end_h or 0)) for job in rest.repairs
    ]
    periods = tuple(
        replace(period, masters=plan.masters_in(t))
        for t, period in enumerate(rest.periods, now.period)
    )
    masters = _in_order(case, {bus for period in periods for bus in period.masters or ()})
    options = {key: value for key, value in plan.options.items() if key in ("static", "dr")}
    rest = replace(rest, periods=periods, masters=masters, repairs=tuple(repairs), options=options)
    return spelt_out(replace(rest, case=case.name))


def _without_debts_in_the_dark(case: Case) -> Case:
    """A load that has been cut off cannot make up what DR put off."""
    if not case.state or not (debts := case.state.levels.get(DEMAND_RESPONSE)):
        return case
    fed = aftermath(case).fed
    levels = case.state.levels | {DEMAND_RESPONSE: {b: v for b, v in debts.items() if b in fed}}
    return replace(case, state=replace(case.state, levels=levels))


def _in_order(case: Case, buses: Set[str]) -> tuple[str, ...]:
    return tuple(bus.name for bus in case.buses if bus.name in buses)
