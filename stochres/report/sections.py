"""The parts of a plan's summary below its headline. A part with nothing to say is left out."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from stochres.case.event import clock_time
from stochres.case.types import Case
from stochres.plan.orders.all import in_sequence, with_orders
from stochres.plan.orders.time import clock
from stochres.plan.outcome import (
    customers_out,
    dearest_buses,
    healthy_breaks,
    islands,
    load_kw,
    outages,
    reliability,
    restored_h,
)
from stochres.plan.trips import stays
from stochres.plan.types import CONTROL_ROOM, Order, Plan
from stochres.plan.verdict import PLANNING_AID, indices
from stochres.plan.words import counted, listed

_BAR = 30
_MOST_BUSES, _MOST_ISLAND_LINES, _MOST_ORDERS = 12, 40, 120


def sections(case: Case, plan: Plan) -> Iterator[Iterator[str]]:
    parts = (_replaced, _dearest, _served, _breaks, _islands, _repairs, _trips, _abnormal, _orders)
    return (part(case, plan) for part in parts)


def buses_with_load(case: Case, buses: Sequence[str]) -> str:
    customers = sum(case.bus_by_name[bus].customers or 0 for bus in buses)
    size = f"{load_kw(case, buses):,.0f} kW nominal"
    size += f", {counted(customers, 'customer')}" if customers else ""
    return f"{'bus' if len(buses) == 1 else 'buses'} {listed(buses)} ({size})"


def _dearest(case: Case, plan: Plan) -> Iterator[str]:
    if not (dearest := dearest_buses(case)):
        return
    hours, found = restored_h(case, plan), outages(case, plan)
    yield "The dearest buses"
    # Those that are cut off come first, as there may be no room for all.
    for bus in sorted(dearest, key=lambda bus: bus.name not in hours)[:_MOST_BUSES]:
        changes = []
        for start, end in found[bus.name]:
            if start and start != end:
                changes.append(f"dark again at {clock(case, start)}")
            if end is not None and (end > start or (not start and bus.name in hours)):
                changes.append(f"back at {clock(case, end)}")
        fate = ", ".join(changes) or (
            "dark all through the plan" if bus.name in hours else "stays served"
        )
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
    if figures := plan.reliability or reliability(case, plan):
        hours = figures["customer_hours"]
        yield f"  {hours:,.0f} customer-hours without supply, up to the last repair"
        yield f"  {indices(figures)}"


def _replaced(case: Case, plan: Plan) -> Iterator[str]:
    if old := plan.replaces:
        new = sum(bool(order.new) for order in in_sequence(plan))
        yield f"Replaces plan {old.id or 'with no id'} from {old.time}"
        if old.faults:
            yield f"  new faults: {listed(old.faults)}"
        if old.lost:
            yield f"  losing supply: {buses_with_load(case, old.lost)}"
        yield f"  {counted(new, 'new order')} (* below), and {len(old.cancelled):,} cancelled"
        yield from (
            f"    {order.time}  {_sentence(order)}" for order in old.cancelled[:_MOST_BUSES]
        )
        if len(old.cancelled) > _MOST_BUSES:
            yield f"    and {len(old.cancelled) - _MOST_BUSES:,} more, in report.html"


def _abnormal(case: Case, plan: Plan) -> Iterator[str]:
    if plan.abnormal:
        yield "Not in the normal state when the last period ends"
        for item in plan.abnormal[:_MOST_BUSES]:
            until = "" if item.until_h is None else f" Normal from {clock(case, item.until_h)}."
            yield f"  {item.equipment}: {item.reason}{until}"
        if len(plan.abnormal) > _MOST_BUSES:
            yield f"  and {len(plan.abnormal) - _MOST_BUSES:,} more, in report.html"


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
            late = " (after the last period)" if (job.first_period or 0) >= case.periods else ""
            start, end = clock(case, job.start_h or 0), clock(case, job.end_h or 0)
            yield f"    {job.job}: {start} to {end}{late}"
    if left := [fault for fault in case.faults if fault not in case.repairable]:
        yield f"  not repaired, as they have no repair time: {listed(left)}"


def _trips(case: Case, plan: Plan) -> Iterator[str]:
    if not case.all_fleets:
        return
    yield "MEG trips" + ("" if plan.meg else ": none")
    there = [stay.trip for stay in stays(case, plan) if stay.from_start]
    standing = {(f.name, depot.name): depot.at for f in case.all_fleets for depot in f.depots}
    for trip in plan.meg:
        fleet = f" of fleet {trip.fleet}" if trip.fleet not in (None, "meg") else ""
        start = f"bus {trip.origin}" if trip.origin else trip.depot
        first, last = trip.first_period or 0, trip.last_period
        is_there = (
            trip.origin is None and standing.get((trip.fleet or "meg", trip.depot)) == trip.bus
        )
        start = "at" if is_there else f"from {start} to"
        way = f"{start} bus {trip.bus}: ready at {clock(case, trip.arrival_h or 0)}"
        yield (
            f"  {trip.units}{fleet} {f'already at bus {trip.bus}' if trip in there else way}, "
            f"from period {first} ({clock_time(case, first)})"
            + ("" if last is None else f" until {clock_time(case, last + 1)}")
        )


def _orders(case: Case, plan: Plan) -> Iterator[str]:
    orders = in_sequence(plan if plan.orders else with_orders(case, plan))
    yield "Orders" + (f" of plan {plan.id}" if plan.id else "") + ("" if orders else ": none")
    width, before = max((len(order.time or "") for order in orders), default=0), None
    for number, order in enumerate(orders[:_MOST_ORDERS], start=1):
        time, before = order.time if order.time != before else "", order.time
        yield f"  {number:3d}.{'*' if order.new else ' '}{time:{width}s}  {_sentence(order)}"
    if len(orders) > _MOST_ORDERS:
        yield f"  and {len(orders) - _MOST_ORDERS:,} more, in orders.csv and report.html"
    if orders:
        yield f"  {PLANNING_AID}"


def _sentence(order: Order) -> str:
    who = "" if order.who == CONTROL_ROOM else f"{order.who}: "
    return who + (
        order.text[:1].lower() + order.text[1:] if order.text[1:2].islower() else order.text
    )
