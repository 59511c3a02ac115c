"""Orders for those who drive: repair crews and mobile units."""

from collections.abc import Iterator

from stochres.case.travel import rests_of, resume_h, travel_h, work_place
from stochres.case.types import Case, Crew, Depot, Fleet
from stochres.plan.orders.time import clock, period_at
from stochres.plan.routes import timed
from stochres.plan.trips import Stay, stays
from stochres.plan.types import Order, Plan, Repair
from stochres.plan.words import counted, job_label


def crew_orders(case: Case, plan: Plan) -> Iterator[Order]:
    for crew in case.repair.crews if case.repair else ():
        yield from _route(case, plan, crew)


def _route(case: Case, plan: Plan, crew: Crew) -> Iterator[Order]:
    free_h, sent_to = crew.from_h, crew.at if case.state else None  # by an earlier plan
    for job in (each for each in timed(case, plan.repairs) if each.crew == crew.name):
        if job.start_h is None or job.end_h is None or job.job not in case.jobs:
            continue
        place, name = work_place(case, job.job), job_label(case, job)
        if job.job != crew.working_on and place != sent_to:
            purpose = " for its repair" if name == f"bus {place}" else f" for {name}"
            yield Order(
                who=f"crew {crew.name}",
                hour=min(resume_h(rests_of(case, crew), free_h), job.start_h),
                action="send_crew",
                text=f"Go to bus {place}{purpose}, to start at {clock(case, job.start_h)}.",
                equipment=name,
                branch=job.branch,
                task=job.task,
                bus=place,
                until_h=job.start_h,
            )
        free_h, sent_to = job.end_h, place


def work_order(case: Case, job: Repair, isolation: tuple[str, ...]) -> Order:
    assert case.repair and job.start_h is not None and job.end_h is not None
    crew = next(each for each in case.repair.crews if each.name == job.crew)
    name, is_begun = job_label(case, job), job.job == crew.working_on
    verbs = ("do the", "go on with the") if job.task else ("repair", "go on repairing")
    rests = "".join(
        f" Rest from {clock(case, start)} to {clock(case, end)}."
        for start, end in rests_of(case, crew)
        if job.start_h < start < job.end_h
    )
    return Order(
        who=f"crew {crew.name}",
        hour=job.start_h,
        action="finish_repair" if is_begun else "repair",
        text=f"Once you hold the permit, test for voltage, ground, and {verbs[is_begun]} {name}. "
        f"Then remove the grounds, and report clear by {clock(case, job.end_h)}.{rests}",
        equipment=name,
        branch=job.branch,
        task=job.task,
        isolation=isolation,
        until_h=job.end_h,
    )


def release_order(stay: Stay, hour: float, *, is_connected: bool) -> Order:
    trip, units = stay.trip, units_named(stay.fleet, stay.trip.units)
    verb = "Disconnect and release" if is_connected else "Release"
    return _for_units(
        stay, hour, "release_meg", f"{verb} {units} at bus {trip.bus}: no longer needed."
    )


def drive_orders(case: Case, plan: Plan) -> Iterator[Order]:
    for stay in (each for each in stays(case, plan) if not each.from_start):
        trip, units = stay.trip, units_named(stay.fleet, stay.trip.units)
        depot = next(each for each in stay.fleet.depots if each.name == trip.depot)
        if trip.origin is None and trip.bus == depot.at:
            continue  # they are on the road already
        site = trip.origin or (depot.at if depot.at in stay.fleet.sites else None)
        way = f"Move {units} from bus {site}" if site else f"Send {units} from depot {depot.name}"
        leave_h, ready_h = _hours(case, stay, depot)
        text = f"{way} to bus {trip.bus}, to be ready at {clock(case, ready_h)}."
        yield _for_units(stay, leave_h, "move_meg" if site else "send_meg", text, ready_h)


def _for_units(
    stay: Stay, hour: float, action: str, text: str, until_h: float | None = None
) -> Order:
    trip = stay.trip
    return Order(
        hour=hour,
        action=action,
        text=text,
        equipment=units_named(stay.fleet, trip.units),
        bus=trip.bus,
        fleet=stay.fleet.name,
        depot=trip.depot,
        units=trip.units,
        until_h=until_h,
    )


def _hours(case: Case, stay: Stay, depot: Depot) -> tuple[float, float]:
    """When the units leave, which is when a period starts, and when they are ready."""
    trip = stay.trip
    if trip.origin is None:
        takes_h = depot.arrival_h.get(trip.bus, 0.0)
    else:
        takes_h = travel_h(case, trip.origin, trip.bus) + depot.connect_h.get(trip.bus, 0.0)
    ready_h = trip.arrival_h
    if ready_h is None:
        ready_h = stay.periods.start * case.period_h if trip.origin else takes_h
    return max(period_at(case, ready_h - takes_h), 0) * case.period_h, ready_h


def units_named(fleet: Fleet, units: int) -> str:
    """Such as "2 MEGs of 500 kVA (fleet large)"."""
    kind = counted(units, "mobile battery", "mobile batteries") if fleet.kwh else None
    name = "" if fleet.name == "meg" else f" (fleet {fleet.name})"
    return f"{kind or counted(units, 'MEG')} of {fleet.unit_kva:,g} kVA{name}"
