"""Where the plan's mobile units stand in each period, and the rules for the paper's MEGs."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from stochres.case.event import first_period
from stochres.case.types import Case, Fleet
from stochres.plan.types import MegTrip, Plan


@dataclass(frozen=True, eq=False)
class Stay:
    """The units of one trip, at the site that it leads to."""

    trip: MegTrip
    fleet: Fleet
    periods: range
    from_start: bool  # they stood there, connected, before the plan began
    ready_h: float = 0.0


def stays(case: Case, plan: Plan) -> list[Stay]:
    """Trips that the case cannot place are left out: the rules name them."""
    fleets, found = {fleet.name: fleet for fleet in case.all_fleets}, []
    depots = {(f.name, depot.name): depot for f in case.all_fleets for depot in f.depots}
    for trip in plan.meg:
        name = trip.fleet or "meg"
        if (depot := depots.get((name, trip.depot))) is None or trip.units <= 0:
            continue
        standing = trip.origin is None and depot.due_h is None and depot.at in fleets[name].sites
        from_start = standing and trip.bus == depot.at
        if standing and depot.at and not from_start:  # they leave at once
            found.append(Stay(replace(trip, bus=depot.at), fleets[name], range(0), True))
        first = trip.first_period
        if first is None:
            direct = None if trip.origin else depot.arrival_h.get(trip.bus)
            hour = 0.0 if from_start else trip.arrival_h if direct is None else direct
            first = case.periods if hour is None else first_period(case, hour)
        end = case.periods if trip.last_period is None else trip.last_period + 1
        ready_h = first * case.period_h if trip.arrival_h is None else trip.arrival_h
        found.append(Stay(trip, fleets[name], range(first, end), from_start, ready_h))
    return found


def is_wanted(plan: Plan, stay: Stay, period: int) -> bool:
    """Whether these units are to be connected then. Those that burn fuel wait until they run."""
    if period not in stay.periods:
        return False
    running = plan.periods[period].running
    return not stay.fleet.burns_fuel or running is None or stay.trip.bus in running


def is_plain(fleet: Fleet) -> bool:
    """Whether these are the paper's MEGs: one trip, free and endless fuel, never a master."""
    paper = Fleet(fleet.unit_kva, fleet.power_factor, fleet.sites, fleet.depots)
    new = ("name", "black_start", "trips", "fuel_kwh", "cost_per_kwh", "kwh")
    same = all(getattr(fleet, key) == getattr(paper, key) for key in new)
    return same and all(depot.at is None for depot in fleet.depots)


def plain_trip_rules(case: Case, plan: Plan, limit: int | None) -> Iterator[str]:
    """What is wrong with the trips of a plain `[meg]` fleet. `limit` caps each depot's stock."""
    fleet = next((each for each in case.all_fleets if each.name == "meg"), None)
    if fleet and not is_plain(fleet):
        return
    depots = {depot.name: depot for depot in fleet.depots} if fleet else {}
    sites = fleet.sites if fleet else {}
    sent, placed = Counter[str](), Counter[str]()
    for trip in (each for each in plan.meg if each.fleet in (None, "meg")):
        depot = depots.get(trip.depot)
        if depot is None:
            yield f"MEG trips: the case has no depot {trip.depot}"
        elif trip.bus not in depot.arrival_h:
            yield f"MEG trips: bus {trip.bus} is not a site that depot {trip.depot} can reach"
        elif trip.units < 0:
            yield f"MEG trips: {trip.units} units cannot go to bus {trip.bus}"
        elif trip.origin is not None or trip.last_period is not None:
            yield f"MEG trips: these units make one trip, so they stay at bus {trip.bus}"
        else:
            sent[trip.depot] += trip.units
            placed[trip.bus] += trip.units
            arrival = depot.arrival_h[trip.bus]
            if trip.first_period not in (None, start := first_period(case, arrival)):
                yield (
                    f"MEG trips: units from {trip.depot} arrive at bus {trip.bus} after "
                    f"{arrival:g} h and work from period {start}, not {trip.first_period}"
                )
    for name, units in sent.items():
        if units > (stock := min(depots[name].units, units if limit is None else limit)):
            yield f"MEG trips: depot {name} sends {units} units, but its stock is {stock}"
    for bus, units in placed.items():
        if units > sites[bus]:
            yield f"MEG trips: site {bus} gets {units} units, but has room for {sites[bus]}"
