"""Random storms with every feature, carried on from a later hour."""

from dataclasses import replace

import numpy as np
import pytest

from stochres.case.types import Battery, ColdLoad, Crew, Depot, Fleet, RepairSettings, Travel
from tests.builders import random_network, random_scenarios, solve
from tests.jobs.test_advance import advance, check, solve_on


def random_storm(rng):
    case = random_network(rng, int(rng.integers(5, 8)), ties=2)
    names = [bus.name for bus in case.buses[1:]]

    def sometimes(share, value, otherwise):
        return value if rng.random() < share else otherwise

    case = replace(
        case,
        periods=5,
        coordinates="kilometres",
        travel=Travel({}, 8.0),
        buses=tuple(
            replace(bus, x=float(rng.integers(0, 9)), y=float(rng.integers(0, 9)))
            for bus in case.buses
        ),
        generators=tuple(
            replace(
                unit,
                fuel_kwh=float(rng.integers(300, 1500)),
                refuel_h=sometimes(0.4, (2.5,), ()),
                cost_per_kwh=0.3,
            )
            for unit in case.generators
        ),
        branches=tuple(
            replace(branch, switch_h=float(rng.integers(1, 3))) if rng.random() < 0.2 else branch
            for branch in case.branches
        ),
        keep_restored=sometimes(0.7, True, False),
        per_operation=sometimes(0.3, 5.0, 0.0),
        max_operations=sometimes(0.3, 8, None),
        cold_load=sometimes(0.5, ColdLoad(1.5, 2), None),
        move_healthy=sometimes(0.8, True, False),
    )
    if rng.random() < 0.7:
        hours = {branch.name: float(rng.choice([1, 1.5, 3])) for branch in case.branches}
        rests = sometimes(0.5, ((2.0, 2.5),), ())
        case = replace(case, repair=RepairSettings(hours, (Crew("a", "1"),), rests))
    if rng.random() < 0.6:
        place, reserve = str(rng.choice(names)), float(rng.choice([0, 0.5]))
        battery = Battery(place, 300, 600, 0.6, 0.9, reserve, sometimes(0.5, True, False))
        case = replace(case, storage=(battery,))
    if rng.random() < 0.7:
        near, far = rng.permutation(names)[:2].tolist()
        energy = [{}, {"fuel_kwh": 500.0}, {"kwh": 400.0}][rng.integers(3)]
        depots, trips = (Depot("y", 2, {near: 0.5, far: 1.2}),), int(rng.integers(1, 3))
        fleet = Fleet(300, 0.8, {near: 1, far: 2}, depots, "f", True, trips, **energy)
        case = replace(case, fleets=(fleet,))
    return case, random_scenarios(rng, case, 2)


def test_the_rest_holds_though_the_cheapest_dispatch_leaves_nothing_to_spare(tmp_path):
    case, scenarios = random_storm(np.random.default_rng(16))
    later = advance(case, solve(case, scenarios, method="ef", gap=0.01), 1, tmp_path, scenarios)
    assert check(later, later.earlier_plan).ok


@pytest.mark.parametrize("seed", [19, 37])
def test_no_news_costs_no_more_and_a_new_fault_still_leaves_a_plan(tmp_path, seed):
    case, scenarios = random_storm(np.random.default_rng(seed))
    plan = solve(case, scenarios, method="ef", gap=0.05)
    later = advance(case, plan, 2, tmp_path / "no news", scenarios)
    rest = check(later, later.earlier_plan)
    assert rest.ok and rest.objective <= plan.objective
    assert solve_on(later, gap=0.05).objective <= rest.objective + 1e-6
    worse = advance(case, plan, 2, tmp_path / "fault", scenarios, faults=[case.branches[1].name])
    assert check(worse, solve_on(worse, gap=0.05)).ok
