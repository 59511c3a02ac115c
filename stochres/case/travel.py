"""How long a drive takes, and when work that pauses for rests is done."""

import math
from collections.abc import Sequence
from statistics import fmean

import networkx as nx

from stochres.base.errors import InputError
from stochres.case.spelling import quoted
from stochres.case.types import Case, Crew, Depot, Rests

Point = tuple[float, float]
_KM = {"metres": 0.001, "feet": 0.0003048, "kilometres": 1.0}
_EARTH_RADIUS_KM = 6371.0
_DIGITS = 9  # of an hour, so that float error cannot push an arrival into the next period


def travel_h(case: Case, start: str, end: str) -> float:
    """Hours of driving between two places: buses or depots. It is 0 with no `[travel]`."""
    if not case.travel or start == end:
        return 0.0
    origin, target = _depot(case, start), _depot(case, end)
    if origin and end in origin.arrival_h and end != origin.at:
        return drive_h(origin, end)
    hours = road_h(case, _names(start, origin), _names(end, target))
    if hours is None:
        raise InputError(f"{case.source}: travel: {no_road(case, start, end)}")
    return hours


def drive_h(depot: Depot, site: str) -> float:
    """The part of a depot's time to a site that is spent on the way there."""
    others = (depot.due_h or 0.0) + depot.connect_h.get(site, 0.0)
    return max(0.0, round(depot.arrival_h[site] - others, _DIGITS))


def road_h(case: Case, starts: Sequence[str], ends: Sequence[str]) -> float | None:
    """What `[travel]` says of two places. Each is given by its names, its bus last."""
    if not case.travel:
        return None
    for start in starts:
        for end in ends:
            if start == end:
                return 0.0
            if (hours := case.travel.table.get(start, {}).get(end)) is not None:
                return hours
    km = _between(case, position(case, starts[-1]), position(case, ends[-1]))
    return (
        round(km / speed, _DIGITS) if km is not None and (speed := case.travel.speed_kmh) else None
    )


def distance_km(case: Case, start: str, end: str) -> float | None:
    """In a straight line between two buses; None unless both have coordinates in a known unit."""
    return _between(case, _stated(case, start), _stated(case, end))


def _between(case: Case, a: Point | None, b: Point | None) -> float | None:
    if a is None or b is None or case.coordinates is None:
        return None
    if case.coordinates != "degrees":
        return math.dist(a, b) * _KM[case.coordinates]
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    haversine = math.sin((lat_b - lat_a) / 2) ** 2 + across
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(haversine, 1.0)))


def position(case: Case, place: str) -> Point | None:
    """A bus with no coordinates takes those of its nearest neighbours that have some."""
    if point := _stated(case, place):
        return point
    if "_positions" not in vars(case):  # kept with the case, as a cached property would be
        vars(case)["_positions"] = _spread_positions(case)
    return vars(case)["_positions"].get(place)  # type: ignore[no-any-return]


def _spread_positions(case: Case) -> dict[str, Point]:
    graph = nx.Graph((branch.start, branch.end) for branch in case.branches)
    known = {bus: point for bus in graph if (point := _stated(case, bus))}
    for layer in list(nx.bfs_layers(graph, list(known)))[1:]:
        around = {bus: [known[near] for near in graph[bus] if near in known] for bus in layer}
        for bus, points in around.items():
            known[bus] = fmean(x for x, _ in points), fmean(y for _, y in points)
    return known


def _stated(case: Case, place: str) -> Point | None:
    bus = case.bus_by_name.get(place)
    return None if bus is None or bus.x is None or bus.y is None else (bus.x, bus.y)


def bus_of(case: Case, place: str) -> str | None:
    """The bus at which a place lies; None for a depot that gives none."""
    if place in case.bus_by_name:
        return place
    return depot.at if (depot := _depot(case, place)) else None


def work_place(case: Case, job: str) -> str:
    return case.damaged(case.jobs[job].fault if job in case.jobs else job).start


def no_road(case: Case, start: str, end: str) -> str:
    advice = "add it to travel.table"
    if case.travel and case.travel.speed_kmh:
        lost = end if position(case, bus_of(case, start) or start) else start
        needs = "x and y" if lost in case.bus_by_name else "a bus to be `at`"
        advice += f", or give {quoted(lost)} {needs}"
    return f"no travel time from {quoted(start)} to {quoted(end)}; {advice}"


def rests_of(case: Case, crew: Crew) -> Rests:
    return case.repair.rest_h if crew.rest_h is None and case.repair else crew.rest_h or ()


def working_h(rests: Rests, clock_h: float) -> float:
    """The hours up to `clock_h` that are no rest."""
    rested = sum(max(0.0, min(end, clock_h) - start) for start, end in rests)
    return round(clock_h - rested, _DIGITS)


def clock_h(rests: Rests, worked_h: float) -> float:
    """The earliest hour by which a crew can have worked so long."""
    hour = round(worked_h, _DIGITS)
    for start, end in rests:
        if hour > start:
            hour = round(hour + end - start, _DIGITS)
    return hour


def resume_h(rests: Rests, hour: float) -> float:
    """`hour`, or the end of the rest in which it falls: when a drive or a job can begin."""
    return next((end for start, end in rests if start <= hour < end), hour)


def finish_h(rests: Rests, start_h: float, hours: float) -> float:
    """When a drive or a job of so many hours ends, if it may begin at `start_h`."""
    return max(start_h, clock_h(rests, working_h(rests, start_h) + hours))


def _depot(case: Case, place: str) -> Depot | None:
    if place in case.bus_by_name:
        return None
    return next((d for fleet in case.all_fleets for d in fleet.depots if d.name == place), None)


def _names(place: str, depot: Depot | None) -> list[str]:
    return [place, depot.at] if depot and depot.at else [place]
