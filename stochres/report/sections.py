"""The parts of a plan's summary below its headline. A part with nothing to say is left out."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from stochres.case.event import clock_time
from stochres.case.types import Case
from stochres.plan.orders.all import with_orders
from stochres.plan.orders.time import clock
from stochres.plan.outcome import customers_out, dearest_buses, healthy_breaks, load_kw, restored_h
from stochres.plan.sequence import islands
from stochres.plan.trips import stays
from stochres.plan.types import CONTROL_ROOM, Plan
from stochres.plan.words import counted, listed

_BAR = 30
_MOST_BUSES, _MOST_ISLAND_LINES, _MOST_ORDERS = 12, 40, 120


def sections(case: Case, plan: Plan) -> Iterator[Iterator[str]]:
    parts = (_dearest, _served, _breaks, _islands, _repairs, _trips, _orders)
    return (part(case, plan) for part in parts)


def buses_with_load(case: Case, buses: Sequence[str]) -> str:
    customers = sum(case.bus_by_name[bus].customers or 0 for bus in buses)
    size = f"{load_kw(case, buses):,.0f} kW nominal"
    size += f", {counted(customers, 'customer')}" if customers else ""
    return f"{'bus' if len(buses) == 1 else 'buses'} {listed(buses)} ({size})"


def _dearest(case: Case, plan: Plan) -> Iterator[str]:
    if not (dearest := dearest_buses(case)):
        return
    hours, served = restored_h(case, plan), [set(period.served) for period in plan.periods]
    yield "The dearest buses"
    # Those that are cut off come first, as there may be no room for all.
    for bus in sorted(dearest, key=lambda bus: bus.name not in hours)[:_MOST_BUSES]:
        lit = [bus.name in names for names in served]
        changes = [
            f"{'back' if lit[t] else 'dark again'} at {clock_time(case, t)}"
            for t in range(case.periods)
            if lit[t] != (lit[t - 1] if t else bus.name not in hours)
        ]
        fate = ", ".join(changes) or ("stays served" if lit[0] else "dark all through the plan")
        yield f"  bus {bus.name} ({bus.p_kw:,.0f} kW at {bus.shed_per_kwh:,.10g} per kWh): {fate}"
    if len(dearest) > _MOST_BUSES:
        yield f"  and {len(dearest) - _MOST_BUSES:,} more; restored.csv has every bus"


def _served(case: Case, plan: Plan) -> Iterator[str]:
    out = customers_out(case, plan)
    yield "Load served" + (", and customers out" if out else "")
    for t, period in enumerate(plan.periods):
        share = period.served_pct or 0.0
        bar = "#" * round(share * _BAR / 100)
        tail = f"{bar:{_BAR}s} {out[t]:9,d}" if out else bar
        yield f"  {t:3d}  {clock_time(case, t):9s} {share:6.2f}%  {tail}"
    if out:
        yield f"  {sum(out) * case.period_h:,.0f} customer-hours without supply"


def _breaks(case: Case, plan: Plan) -> Iterator[str]:
    if buses := healthy_breaks(case, plan):
        yield "Short breaks for customers that the faults did not cut off"
        yield f"  {buses_with_load(case, buses)}"
        yield "  To forbid these breaks, set move_healthy = false under [event]."


def _islands(case: Case, plan: Plan) -> Iterator[str]:
    yield "Islands"
    lines = 0
    for found, group in groupby(range(case.periods), key=lambda t: islands(case, plan, t)):
        first, *later = group
        if lines > _MOST_ISLAND_LINES:
            yield f"  from period {first} on: see report.html"
            return
        lines += 1 + len(found)
        yield f"  periods {first} to {later[-1]}" if later else f"  period {first}"
        for reference, buses in found.items():
            kind = "master" if reference in plan.masters else "substation"
            size = counted(len(buses), "bus", "buses")
            yield f"    {kind} {reference}: {size}, {load_kw(case, buses):,.0f} kW nominal"
        if not found:
            yield "    none: every bus is dark"


def _repairs(case: Case, plan: Plan) -> Iterator[str]:
    if not case.repair or not case.repair.crews:
        return
    yield "Repairs"
    for crew in case.repair.crews:
        jobs = [job for job in plan.repairs if job.crew == crew.name]
        yield f"  crew {crew.name}" + ("" if jobs else ": no work")
        for job in jobs:
            late = " (too late for this plan)" if (job.first_period or 0) >= case.periods else ""
            start, end = clock(case, job.start_h or 0), clock(case, job.end_h or 0)
            yield f"    {job.branch}: {start} to {end}{late}"
    if left := [fault for fault in case.faults if fault not in case.repairable]:
        yield f"  not repaired, as they have no repair time: {listed(left)}"


def _trips(case: Case, plan: Plan) -> Iterator[str]:
    if not case.all_fleets:
        return
    yield "MEG trips" + ("" if plan.meg else ": none")
    there = [stay.trip for stay in stays(case, plan) if stay.from_start]
    for trip in plan.meg:
        fleet = f" of fleet {trip.fleet}" if trip.fleet not in (None, "meg") else ""
        start = f"bus {trip.origin}" if trip.origin else trip.depot
        first, last = trip.first_period or 0, trip.last_period
        way = f"from {start} to bus {trip.bus}: ready at {clock(case, trip.arrival_h or 0)}"
        yield (
            f"  {trip.units}{fleet} {f'already at bus {trip.bus}' if trip in there else way}, "
            f"from period {first} ({clock_time(case, first)})"
            + ("" if last is None else f" until {clock_time(case, last + 1)}")
        )


def _orders(case: Case, plan: Plan) -> Iterator[str]:
    orders = plan.orders or with_orders(case, plan).orders
    yield "Orders" + (f" of plan {plan.id}" if plan.id else "") + ("" if orders else ": none")
    width, before = max((len(order.time or "") for order in orders), default=0), None
    for number, order in enumerate(orders[:_MOST_ORDERS], start=1):
        time, before = order.time if order.time != before else "", order.time
        who = "" if order.who == CONTROL_ROOM else f"{order.who}: "
        text = order.text[:1].lower() + order.text[1:] if order.text[1:2].islower() else order.text
        yield f"  {number:3d}. {time:{width}s}  {who}{text}"
    if len(orders) > _MOST_ORDERS:
        yield f"  and {len(orders) - _MOST_ORDERS:,} more, in orders.csv and report.html"
