"""Fleets that move on, against an enumeration of every unit's ways that needs no solver."""

import math
from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest

import stochres
from stochres.case.types import Depot
from tests.builders import bus, scenario_set, solve
from tests.resources.test_components_storm import fleet, roads, star

SITES, PERIODS, UNIT_KW = ("2", "3", "4"), 5, 100


def random_fleet_case(seed):
    """Each site is an island of its own, with a load that needs one unit or two by the period."""
    rng = np.random.default_rng(seed)
    hours = {pair: float(rng.choice([0, 0.5, 1.5])) for pair in combinations(SITES, 2)}
    depots = []
    for name, units in [("a", 2)] if rng.random() < 0.5 else [("a", 1), ("b", 1)]:
        at = SITES[len(depots)] if rng.random() < 0.4 else None
        arrival = {site: 0.0 if site == at else float(rng.choice([0, 1, 1.5])) for site in SITES}
        depots.append(Depot(name, units, arrival, at))
    rooms = {site: int(rng.integers(1, 3)) for site in SITES} | {"2": 2}
    case = star(
        *(bus(site, 100, profile=site, shed_per_kwh=float(rng.integers(1, 9))) for site in SITES),
        periods=PERIODS,
        keep_restored=False,
        travel=roads(**{f"_{a}_{b}": value for (a, b), value in hours.items()}),
        fleets=[fleet(rooms, *depots, trips=int(rng.integers(1, 4)))],
    )
    return case, {site: rng.choice([0, 0.9, 1.7], PERIODS) for site in SITES}


def ways(case, depot):
    """Every way of one unit, as its site in each period."""

    def onward(past, site, trips, drives, stay):
        yield (*past, *[site] * PERIODS)[:PERIODS]
        for leaves, end in product(range(len(past) + stay, PERIODS), SITES):
            if trips and end != site:
                yield from arrive((*past, *[site] * (leaves - len(past))), end, drives[end], trips)

    def arrive(past, site, hours, trips):
        if len(past := (*past, *[None] * math.ceil(hours))) < PERIODS:
            yield from onward(past, site, trips - 1, case.travel.table[site], stay=1)

    trips = case.fleets[0].trips
    if depot.at:
        return set(onward((), depot.at, trips, depot.arrival_h, stay=0))
    starts = product(depot.arrival_h.items(), range(PERIODS))
    found = {way for (site, h), wait in starts for way in arrive((), site, h + wait, trips)}
    return found | {(None,) * PERIODS}


def least_cost(case, factors):
    units = [ways(case, depot) for depot in case.fleets[0].depots for _ in range(depot.units)]
    costs = []
    for choice in product(*units):
        present = Counter((site, t) for way in choice for t, site in enumerate(way) if site)
        if all(count <= case.fleets[0].sites[site] for (site, _), count in present.items()):
            dark = [(s, t) for s in SITES for t in range(PERIODS) if factors[s][t] > present[s, t]]
            costs.append(
                sum(UNIT_KW * factors[s][t] * case.bus_by_name[s].shed_per_kwh for s, t in dark)
            )
    return min(costs)


@pytest.mark.parametrize("seed", [*range(7), 38])
def test_the_best_ways_are_found(seed):
    case, factors = random_fleet_case(seed)
    scenarios = scenario_set(case, **factors)
    plan = solve(case, scenarios, method="ef")
    assert plan.objective == pytest.approx(least_cost(case, factors))
    assert stochres.check_plan(case, plan, scenarios, threads=1, mpi=False).ok
