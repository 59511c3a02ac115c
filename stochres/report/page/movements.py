"""Where each crew and each group of mobile units is over time, for the map and the timeline."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from stochres.plan.types import MegTrip, Plan
from stochres.plan.words import counted
from stochres.report.page.result import Result
from stochres.report.page.schema import NetworkDetails
from stochres.report.page.words import clock

Place = tuple[str, str]  # "bus" or "branch", and its name


@dataclass(frozen=True)
class Span:
    state: str  # "driving", "waiting", "working" or "free"
    start_h: float
    end_h: float  # infinite if it lasts
    place: Place | None  # where it is, or where it is bound
    text: str
    origin: Place | None = None


@dataclass
class Mover:
    kind: str  # "crew" or "unit"
    name: str  # the crew's, or the fleet's
    title: str
    units: int = 1
    spans: list[Span] = field(default_factory=list)
    rests: Sequence[tuple[float, float]] = ()

    def add(self, span: Span) -> None:
        if span.end_h > span.start_h:
            self.spans.append(span)


def movers(result: Result) -> list[Mover]:
    return [*_crews(result.plan, result.details), *_units(result.plan, result.details)]


def fleet_label(fleet: str | None) -> str:
    return "MEG" if fleet in (None, "meg") else str(fleet)


def units_text(fleet: str | None, units: int) -> str:
    label = fleet_label(fleet)
    return counted(units, "MEG" if label == "MEG" else f"{label} unit")


def connection(plan: Plan, network: NetworkDetails, trip: MegTrip) -> float | None:
    """The hour at which a trip's units are connected. At a dark bus they wait."""
    last = len(plan.periods) - 1
    stay = range(max(trip.first_period or 0, 0), min(last, _last_period(trip, last)) + 1)
    for step in (step for step in plan.switching if step.action == "connect_meg"):
        if (step.bus, step.fleet or "meg") == (
            trip.bus,
            trip.fleet or "meg",
        ) and step.period in stay:
            hour = step.period * network.period_h if step.hour is None else step.hour
            return max(hour, _arrival_h(trip, network))
    period = next((t for t in stay if trip.bus in plan.periods[t].served), None)
    return None if period is None else period * network.period_h


def map_places(network: NetworkDetails) -> dict[str, Place]:
    """The buses, and the depots that stand at one, by name."""
    buses = {bus.name: ("bus", bus.name) for bus in network.buses}
    return {d.name: buses[d.at] for d in network.depots if d.at and d.at in buses} | buses


def _crews(plan: Plan, network: NetworkDetails) -> Iterator[Mover]:
    known, places = {crew.name: crew for crew in network.crews}, map_places(network)
    at_buses = {bus.fault: ("bus", bus.name) for bus in network.buses}
    for name in dict.fromkeys([*known, *(repair.crew for repair in plan.repairs)]):
        mover, crew = Mover("crew", name, f"Crew {name}"), known.get(name)
        place, free_h = (places.get(crew.at), crew.from_h) if crew else (None, 0.0)
        mover.rests = network.rest_h if crew is None or crew.rest_h is None else crew.rest_h
        if crew and crew.is_driving:
            drive = f"on the way to bus {crew.at}, there at {clock(network, free_h)}"
            mover.add(Span("driving", 0, free_h, place, drive))
        else:
            mover.add(Span("waiting", 0, free_h, place, f"off duty until {clock(network, free_h)}"))
        for job in (repair for repair in plan.repairs if repair.crew == name):
            if job.start_h is None or job.end_h is None:
                continue
            origin, place = place, at_buses.get(job.branch, ("branch", job.branch))
            start, end = clock(network, job.start_h), clock(network, job.end_h)
            drive = f"on the way to {job.branch}, starts at {start}"
            mover.add(Span("driving", free_h, job.start_h, place, drive, origin))
            work = f"{job.job if job.task else f'repairing {job.branch}'}, {start} to {end}"
            mover.add(Span("working", job.start_h, job.end_h, place, work))
            free_h = job.end_h
        mover.add(
            Span(
                "free", free_h, math.inf, None, f"has no further job from {clock(network, free_h)}"
            )
        )
        yield mover


def _units(plan: Plan, network: NetworkDetails) -> list[Mover]:
    """Units that move on together stay one mover."""
    found: list[Mover] = []
    leaving: list[tuple[MegTrip, float, Mover]] = []
    depots = {(d.fleet, d.name): d.at for d in network.depots}
    places = map_places(network)
    for trip in sorted(plan.meg, key=lambda trip: _arrival_h(trip, network)):
        home = depots.get((trip.fleet or "meg", trip.depot))
        # A replan names a depot after each site where units stand.
        start = f"bus {home}" if home and trip.depot.endswith((f" at {home}", ")")) else trip.depot
        title = f"{units_text(trip.fleet, trip.units)} from {start}"
        mover, leave_h = Mover("unit", fleet_label(trip.fleet), title, trip.units), 0.0
        earlier = [
            entry
            for entry in leaving
            if (entry[0].fleet, entry[0].depot, entry[0].bus)
            == (trip.fleet, trip.depot, trip.origin)
            and entry[1] <= _arrival_h(trip, network)
        ]
        if earlier:
            before = min(earlier, key=lambda entry: (entry[0].units != trip.units, entry[1]))
            leave_h = before[1]
            if before[0].units == trip.units:
                leaving.remove(before)
                mover = before[2]
        if not any(mover is other for other in found):
            found.append(mover)
        origin = places.get(trip.origin or depots.get((trip.fleet or "meg", trip.depot)) or "")
        for span in _trip_spans(plan, network, trip, leave_h, origin):
            mover.add(span)
        if trip.last_period is not None:
            leaving.append((trip, (trip.last_period + 1) * network.period_h, mover))
    return found


def _trip_spans(
    plan: Plan, network: NetworkDetails, trip: MegTrip, leave_h: float, origin: Place | None
) -> Iterator[Span]:
    place, ready_h = ("bus", trip.bus), _arrival_h(trip, network)
    end_h = math.inf if trip.last_period is None else (trip.last_period + 1) * network.period_h
    releases = (o for o in plan.orders if o.action == "release_meg" and o.depot == trip.depot)
    gone = [
        o.hour or 0.0
        for o in releases
        if (o.bus, o.fleet) == (trip.bus, trip.fleet) and trip.last_period is None
    ]
    end_h, hour = min([end_h, *gone]), connection(plan, network, trip)
    start_h = end_h if hour is None else min(hour, end_h)
    drive = f"on the way to bus {trip.bus}, ready at {clock(network, ready_h)}"
    yield Span("driving", leave_h, ready_h, place, drive, origin)
    yield Span("waiting", ready_h, start_h, place, f"at bus {trip.bus}, not connected")
    if hour is not None:
        until = "" if end_h == math.inf else f" to {clock(network, end_h)}"
        work = f"connected at bus {trip.bus} from {clock(network, start_h)}{until}"
        yield Span("working", start_h, end_h, place, work)
    if gone:
        yield Span("free", end_h, math.inf, None, f"released at {clock(network, end_h)}")


def _arrival_h(trip: MegTrip, network: NetworkDetails) -> float:
    return (trip.first_period or 0) * network.period_h if trip.arrival_h is None else trip.arrival_h


def _last_period(trip: MegTrip, default: int) -> int:
    return default if trip.last_period is None else trip.last_period
