"""Batteries, fuel, fleets and cold load, on cases small enough to work out by hand.

Every bus is priced at 10 a kWh, the lines have no resistance, and a period lasts an hour.
"""

from dataclasses import replace
from functools import cache

import pytest

import stochres
from stochres.case.types import Battery, ColdLoad, Depot, Fleet, Generator, Pv, Substation, Travel
from stochres.plan.types import MegTrip
from tests.builders import branch, bus, scenario_set, small_case, solve


def star(*loads, faulted=True, periods=4, **fields):
    """Buses 2, 3, ... each hang on the substation at bus 1 by a line of their own."""
    buses = [load if not isinstance(load, int) else bus(n, load) for n, load in enumerate(loads, 2)]
    lines = [branch(f"1-{each.name}", 0.0, 0.01) for each in buses]
    faults = [line.name for line in lines] if faulted else []
    defaults = {"faults": faults, "periods": periods, "masters": "free"}
    return small_case([bus(1), *buses], lines, **(defaults | fields))


def fleet(sites, *depots, **fields):
    """Black-start units of 100 kW."""
    if fields.get("fuel_kwh") or fields.get("cost_per_kwh"):
        fields["idle_share"] = 0.0
    return Fleet(125.0, 0.8, sites, depots, **{"name": "diesel", "black_start": True, **fields})


def roads(**hours):
    """`roads(_2_3=1)` is an hour between buses 2 and 3."""
    table = {}
    for key, value in hours.items():
        start, end = key[1:].split("_")
        table.setdefault(start, {})[end] = table.setdefault(end, {})[start] = value
    return Travel(table)


def diesel(**fields):
    return [Generator("2", 200, black_start=True, idle_share=0.0, **fields)]


def pattern(plan, name):
    return "".join("x" if name in period.served else "." for period in plan.periods)


WEAK = [Substation("1", 101)]
COLD = ColdLoad(2.0, 1.5)
MOVING = star(
    bus(2, 100, profile="morning"),
    bus(3, 100, shed_per_kwh=20),
    periods=5,
    keep_restored=False,
    travel=roads(_2_3=0.75),
    fleets=[
        fleet(
            {"2": 1, "3": 1},
            Depot("yard", 1, {"2": 0.0, "3": 9.0}, connect_h={"3": 0.25}),
            trips=2,
        )
    ],
)
MORNING = {"morning": [1, 1, 0, 0, 0], "load": [0, 0, 0, 1, 1]}

# By name: the case, its profiles, its least cost, and when bus 2 is served.
CASES = {
    # 250 kWh yield 200 at the bus: the last two hours.
    "battery": (
        star(100, storage=[Battery("2", 200, 250, efficiency=0.8, black_start=True)]),
        {},
        2000,
        "..xx",
    ),
    "battery with a reserve": (
        star(100, storage=[Battery("2", 200, 400, 0.75, 1.0, 0.4, black_start=True)]),
        {},
        3000,
        "...x",
    ),
    "battery with no black start": (star(100, storage=[Battery("2", 200, 900)]), {}, 4000, "...."),
    # Noon's spare 100 kWh are stored as 90, and give 81: enough for 80 kW, but only after noon.
    "battery that the sun charges": (
        star(
            80,
            periods=3,
            pv=[Pv("2", 180)],
            storage=[Battery("2", 150, 500, 0.0, 0.9, black_start=True)],
        ),
        {"pv": [0, 1, 0]},
        800,
        ".xx",
    ),
    # Of 100 spare kWh it can take in 50, and loses 10 of them: 50 + 1.01 × 10.
    "battery that does not burn spare power": (
        star(
            bus(2, 0),
            faulted=False,
            periods=1,
            pv=[Pv("2", 100)],
            curtail_per_kwh=1.0,
            storage=[Battery("2", 900, 40, 0.0, 0.8)],
        ),
        {},
        60.1,
        "x",
    ),
    "fuel is spent last": (star(100, generators=diesel(fuel_kwh=250)), {}, 2000, "..xx"),
    "fuel is spent first if the bus may go dark again": (
        star(100, generators=diesel(fuel_kwh=250), keep_restored=False),
        {},
        2000,
        "xx..",
    ),
    "fuel must last in the hungriest scenario": (
        star(100, generators=diesel(fuel_kwh=250)),
        {"load": [[0.5] * 4, [1.5] * 4]},
        3000,
        "...x",
    ),
    # The tank is full again from period 2, and what was left in it is not added.
    "refuelling": (
        star(100, generators=diesel(fuel_kwh=200, refuel_h=(1.5,))),
        {"load": [1.5, 1, 1, 1]},
        1500,
        ".xxx",
    ),
    "running cost": (star(100, generators=diesel(cost_per_kwh=0.5)), {}, 200, "xxxx"),
    "dearer to run than to shed": (star(100, generators=diesel(cost_per_kwh=11)), {}, 4000, "...."),
    # One unit is there from hour 1, but the load needs the second too, from hour 2.
    "black-start units": (
        star(
            150,
            fleets=[
                fleet({"2": 2}, Depot("a", 1, {"2": 0.5}), Depot("b", 1, {"2": 2}), cost_per_kwh=1)
            ],
        ),
        {},
        3300,
        "..xx",
    ),
    "room at a site": (
        star(150, fleets=[fleet({"2": 1}, Depot("a", 1, {"2": 0}), Depot("b", 1, {"2": 0}))]),
        {},
        6000,
        "....",
    ),
    "units with no black start": (
        star(50, fleets=[fleet({"2": 1}, Depot("a", 1, {"2": 0}), black_start=False)]),
        {},
        2000,
        "....",
    ),
    # A unit gives up to 75 kvar, whatever its kW.
    "reactive power of a master": (
        star(
            bus(2, 10, 70),
            bus(3, 20, 80),
            fleets=[fleet({"2": 1, "3": 1}, Depot("a", 2, {"2": 0, "3": 0}))],
        ),
        {},
        800,
        "xxxx",
    ),
    # Two fleets share a site: one leads, and the other adds its 100 kW from hour 1.
    "two fleets": (
        star(
            200,
            fleet=Fleet(125.0, 0.8, {"2": 1}, (Depot("a", 1, {"2": 1}),)),
            fleets=[fleet({"2": 1}, Depot("a", 1, {"2": 0}))],
        ),
        {},
        2000,
        ".xxx",
    ),
    # The late unit can give only 100 of its 200 kWh, so with the early one's there are 300.
    "each unit has its own tank": (
        star(
            100,
            fleets=[
                fleet({"2": 2}, Depot("a", 1, {"2": 0}), Depot("b", 1, {"2": 3}), fuel_kwh=200)
            ],
        ),
        {},
        1000,
        ".xxx",
    ),
    "a fleet is refuelled": (
        star(100, fleets=[fleet({"2": 1}, Depot("a", 1, {"2": 0}), fuel_kwh=200, refuel_h=(2,))]),
        {},
        0,
        "xxxx",
    ),
    "mobile batteries": (
        star(100, fleets=[fleet({"2": 3}, Depot("a", 2, {"2": 0}), kwh=125, efficiency=0.8)]),
        {},
        2000,
        "..xx",
    ),
    "a unit moves on": (MOVING, MORNING, 0, "xx..."),
    # Its 300 kWh go first to the two dear hours at bus 3.
    "a unit carries its fuel along": (
        replace(MOVING, fleets=(replace(MOVING.fleets[0], fuel_kwh=300),)),
        MORNING,
        1000,
        None,
    ),
    "one trip": (
        replace(MOVING, fleets=(replace(MOVING.fleets[0], trips=1),)),
        MORNING,
        4000,
        None,
    ),
    "a unit starts at a site": (
        replace(
            MOVING,
            fleets=(fleet({"2": 1, "3": 1}, Depot("yard", 1, {"2": 0, "3": 1}, at="2")),),
        ),
        MORNING,
        0,
        "xx...",
    ),
    # Each tank lasts two hours. The first unit then drives to bus 3, to make room for the second.
    "a unit waits for room": (
        star(
            100,
            bus(3, 0),
            travel=roads(_2_3=1),
            fleets=[fleet({"2": 1, "3": 1}, Depot("a", 2, {"2": 0}), fuel_kwh=200, trips=2)],
        ),
        {},
        0,
        "xxxx",
    ),
    # The generator's 200 kW carry twice the load only once the load has fallen to 100.
    "cold load waits for a low period": (
        star(100, generators=[Generator("2", 300, max_kw=200, black_start=True)], cold_load=COLD),
        {"load": [1, 1.5, 1, 1]},
        2500,
        "..xx",
    ),
    # Two cold hours and two warm ones burn 600 kWh.
    "cold load burns fuel": (
        star(
            100,
            generators=[Generator("2", 300, black_start=True, cost_per_kwh=1, idle_share=0.0)],
            cold_load=COLD,
        ),
        {},
        600,
        "xxxx",
    ),
    "load that was not cut off is warm": (
        star(100, faulted=False, substations=WEAK, cold_load=COLD),
        {},
        0,
        "xxxx",
    ),
    # Period 2 is too much for the generator. After it the load is cold again: 200 + 100 + 200.
    "a load that is dropped goes cold again": (
        star(
            100,
            generators=[Generator("2", 300, black_start=True, cost_per_kwh=1, idle_share=0.0)],
            cold_load=ColdLoad(2.0, 1.0),
            keep_restored=False,
        ),
        {"load": [1, 1, 4, 1]},
        4500,
        "xx.x",
    ),
}


@cache
def best_plan(name, method):
    case, profiles, *_ = CASES[name]
    return solve(case, scenario_set(case, **profiles), method=method)


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
@pytest.mark.parametrize("name", CASES)
def test_each_method_finds_the_cost_worked_out_by_hand(name, method):
    case, profiles, cost, served = CASES[name]
    scenarios = scenario_set(case, **profiles)
    plan = best_plan(name, method)
    assert plan.objective == pytest.approx(cost, abs=0.01)
    assert served in (None, pattern(plan, "2"))
    verdict = stochres.check_plan(case, plan, scenarios, ac=True, threads=1, mpi=False)
    assert (verdict.broken_rules, verdict.failures) == ((), ())
    assert verdict.objective == pytest.approx(cost, abs=0.01)


def test_meg_units_caps_every_depot():
    case, *_ = CASES["mobile batteries"]
    assert [solve(case, meg_units=n).objective for n in (1, 0)] == pytest.approx([3000, 4000])


def test_a_plan_lists_each_leg_of_a_unit_s_way():
    common = {"fleet": "diesel", "depot": "yard"}
    assert best_plan("a unit moves on", "ef").meg == (
        MegTrip(**common, bus="2", arrival_h=0, first_period=0, last_period=1),
        MegTrip(**common, origin="2", bus="3", arrival_h=3, first_period=3),
    )


def verdict_on(name, change, **fields):
    """Of the best plan with no steps, once changed, on the case with other `fields`."""
    case, profiles, *_ = CASES[name]
    scenarios = scenario_set(case, **profiles)
    plan = replace(best_plan(name, "ef"), switching=(), orders=())
    return stochres.check_plan(
        replace(case, **fields), change(plan), scenarios, threads=1, mpi=False
    )


@pytest.mark.parametrize(
    "name",
    [
        "battery",
        "battery with a reserve",
        "fuel is spent last",
        "refuelling",
        "black-start units",
        "each unit has its own tank",
        "mobile batteries",
        "cold load waits for a low period",
    ],
)
def test_check_refuses_a_bus_that_is_served_too_early(name):
    verdict = verdict_on(name, lambda plan: replace(plan, periods=plan.periods[-1:] * 4))
    assert not verdict.ok
    assert verdict.failures or verdict.broken_rules


@pytest.mark.parametrize(
    ("leg", "fields", "message"),
    [
        (0, {"units": 2}, "depot yard sends more units than the 1"),
        (0, {"depot": "shed"}, "it has no depot shed"),
        (0, {"bus": "1"}, "bus 1 is not a site"),
        (0, {"last_period": None}, "more units leave bus 2 than have ended a stay there"),
        (0, {"last_period": 2}, "units reach bus 3 after 4 h, and so work from period 4"),
        (1, {"first_period": 2}, "units reach bus 3 after 3 h, and so work from period 3"),
        (1, {"arrival_h": 2.5}, "units reach bus 3 after 3 h"),
        (1, {"last_period": 3}, "units leave bus 3, but no trip starts from there"),
    ],
)
def test_check_names_a_trip_that_cannot_be_made(leg, fields, message):
    def change(plan):
        trips = (replace(t, **fields) if n == leg else t for n, t in enumerate(plan.meg))
        return replace(plan, meg=tuple(trips))

    assert message in "\n".join(verdict_on("a unit moves on", change).broken_rules)


def test_check_counts_trips_and_room():
    fewer = (replace(MOVING.fleets[0], trips=1),)
    verdict = verdict_on("a unit moves on", lambda plan: plan, fleets=fewer)
    assert "fleet diesel: the units that go to bus 3 have no trip left" in verdict.broken_rules
    narrow = (replace(CASES["black-start units"][0].fleets[0], sites={"2": 1}),)
    verdict = verdict_on("black-start units", lambda plan: plan, fleets=narrow)
    assert not verdict.ok and "fleet diesel" in verdict.broken_rules[0]
