"""The search for plans alone, on cases whose best plan is plain to see."""

from dataclasses import replace

import pytest

from stochres import Component
from stochres.case.types import (
    Battery,
    ColdLoad,
    Crew,
    Depot,
    Fleet,
    Generator,
    RepairSettings,
    Travel,
)
from tests.builders import SHED_PRICE, branch, bus, found, scenario_set, served, small_case, tie


def amps(kw):
    return kw / (10 * 3**0.5)


def test_it_looks_through_cheap_zones_to_a_dear_one():
    case = small_case(
        [bus("S"), bus("a", 300), bus("empty"), bus("b", 50), bus("H", 300, shed_per_kwh=1000)],
        ["S-a", "a-empty", "empty-b", "b-H", tie("S-empty", max_a=amps(400))],
        faults=["S-a"],
    )
    assert served(found(case)) == {"S", "empty", "b", "H"}


def test_it_moves_healthy_load_to_make_room():
    case = small_case(
        [bus("S"), bus("a", 100), bus("b", 300), bus("c", 100), bus("d", 300)],
        [
            branch("S-a", max_a=amps(450)),
            branch("S-c", max_a=amps(450)),
            *["a-b", "S-d", tie("b-c"), tie("a-d")],
        ],
        faults=["S-d"],
    )
    plan = found(case)
    assert served(plan) == {"S", "a", "b", "c", "d"}
    assert set(plan.periods[0].closed) == {"S-a", "S-c", "b-c", "a-d"}
    assert "d" not in served(found(replace(case, move_healthy=False)))


@pytest.mark.parametrize(
    ("static", "expected"), [(False, ["a", "a", "ab", "abc"]), (True, ["a"] * 4)]
)
def test_it_restores_more_as_a_unit_arrives_and_the_peak_passes(static, expected):
    case = small_case(
        [bus("S"), bus("a", 200), bus("b", 200), bus("c", 200)],
        ["S-a", "a-b", "b-c"],
        faults=["S-a"],
        periods=4,
        generators=[Generator("a", 250, black_start=True)],
        fleet=Fleet(250, 0.8, {"a": 1}, (Depot("yard", 1, {"a": 1.5}),)),
    )
    plan = found(case, scenario_set(case, load=[1, 1, 1, 0.5]), static=static)
    assert ["".join(sorted(served(plan, t) - {"S"})) for t in range(4)] == expected
    assert plan.masters == ("a",)


def test_it_mends_a_start_that_is_overloaded():
    case = small_case(
        [bus("S"), bus("a", 300), bus("b", 300), bus("c", 100)],
        [branch("S-a", max_a=amps(400)), "a-b", "S-c", tie("b-c")],
    )
    assert set(found(case).periods[0].closed) == {"S-a", "S-c", "b-c"}


@pytest.mark.parametrize(
    ("settings", "price", "is_served"),
    [({}, None, False), ({"risk": 0.1}, None, True), ({}, 50.0, True), ({}, 5000.0, False)],
)
def test_a_rare_peak_is_waived_or_priced(settings, price, is_served):
    case = small_case(
        [bus("S"), bus("a", 100), bus("b", 300)],
        ["S-a", "S-b", tie("a-b", max_a=amps(330))],
        faults=["S-b"],
        emergency_per_kwh=price,
    )
    scenarios = scenario_set(case, [0.95, 0.05], load=[[1.0], [1.3]])
    assert ("b" in served(found(case, scenarios, **settings))) == is_served


def test_it_does_without_masters_if_a_rule_of_the_user_forbids_them():
    class NoMasters(Component):
        def plan(self, first):
            first.require(first.master("b", 0) == 0)

    case = small_case(
        [bus("S"), bus("a", 100), bus("b", 100)],
        ["S-a", "S-b", tie("S-a/2")],
        faults=["S-a", "S-b"],
        generators=[Generator("b", 200, black_start=True)],
    )
    assert served(found(case, components=[NoMasters()])) == {"S", "a"}


def lossless(name, **fields):
    return branch(name, 0.0, 0.0, **fields)


def spur(repair_h=None, **fields):
    """Two loads of 100 kW behind one fault, for four hours."""
    repair = repair_h and RepairSettings({"S-a": repair_h}, (Crew("one", "S"),))
    return small_case(
        [bus("S"), bus("a", 100), bus("b", 100)],
        [lossless("S-a"), lossless("a-b")],
        **{"faults": ["S-a"], "periods": 4, "repair": repair, "masters": "free"} | fields,
    )


def with_tie(case, **fields):
    return replace(case, branches=(*case.branches, tie("S-b", 0.0, 0.0, **fields)))


def diesel(kva, fuel=None):
    return [Generator("a", kva, black_start=True, fuel_kwh=fuel, idle_share=0)]


def dark(plan):
    return ["".join(sorted({"a", "b"} - set(period.served))) for period in plan.periods]


TOO_SMALL_FOR_BOTH = {"max_a": 150 / (10 * 3**0.5)}
CASES = {
    "an island waits and spends its fuel last": (
        spur(generators=diesel(150, fuel=205)),
        ["ab", "ab", "b", "b"],
    ),
    "fuel has to last only until the repair": (
        spur(2.0, generators=diesel(150, fuel=205)),
        ["b", "b", "", ""],
    ),
    "a battery leads an island": (
        spur(3.0, storage=[Battery("b", 150, 205, efficiency=1.0, black_start=True)]),
        ["ab", "a", "a", ""],
    ),
    "cold loads are picked up in turn": (
        spur(generators=diesel(270), cold_load=ColdLoad(1.5, 1.0)),
        ["b", "", "", ""],
    ),
    "a tie must be driven to": (with_tie(spur(), switch_h=1.5), ["ab", "ab", "", ""]),
    "a part of a feeder takes two operations": (
        with_tie(spur(max_operations=2), **TOO_SMALL_FOR_BOTH),
        ["a"] * 4,
    ),
    "which a cap of one forbids": (
        with_tie(spur(max_operations=1), **TOO_SMALL_FOR_BOTH),
        ["ab"] * 4,
    ),
    "an operation must pay": (with_tie(spur(per_operation=900 * SHED_PRICE)), ["ab"] * 4),
}


@pytest.mark.parametrize("name", CASES)
def test_hand_cases(name):
    case, expected = CASES[name]
    assert dark(found(case)) == expected


def test_an_island_hands_over_to_the_grid():
    plan = found(spur(2.0, generators=diesel(250)))
    assert [period.masters for period in plan.periods] == [("a",), ("a",), (), ()]


def test_a_bus_that_may_go_dark_again_gets_all_the_fuel():
    plan = found(spur(generators=diesel(150, fuel=205), keep_restored=False))
    assert plan.objective == pytest.approx(600 * SHED_PRICE)


def test_a_unit_moves_on_once_the_grid_is_back():
    depot = Depot("yard", 1, {"a": 0.0, "b": 0.0})
    case = small_case(
        [bus("S"), bus("a", 100, shed_per_kwh=100), bus("b", 100)],
        [lossless("S-a"), lossless("S-b")],
        faults=["S-a", "S-b"],
        periods=5,
        repair=RepairSettings({"S-a": 2.0}, (Crew("one", "S"),)),
        travel=Travel({"a": {"b": 1.0}, "b": {"a": 1.0}}),
        fleets=[Fleet(150, 0.8, {"a": 1, "b": 1}, (depot,), "diesel", black_start=True, trips=2)],
    )
    plan = found(case)
    assert dark(plan) == ["b", "b", "b", "", ""]
    assert [(trip.bus, trip.first_period, trip.last_period) for trip in plan.meg] == [
        ("a", 0, 1),
        ("b", 3, None),
    ]


def test_it_counts_on_a_tie_that_a_repair_will_free():
    """The feeder of h can carry a until the peak, and by then the feeder of r is back."""
    case = small_case(
        [bus("S"), bus("h", 100), bus("r", 10), bus("a", 100)],
        [
            lossless("S-h", max_a=250 / (10 * 3**0.5)),
            *map(lossless, ("S-r", "S-a")),
            *(tie(name, 0.0, 0.0) for name in ("h-a", "r-a")),
        ],
        faults=["S-r", "S-a"],
        periods=4,
        repair=RepairSettings({"S-r": 2.0}, (Crew("one", "S"),)),
    )
    scenarios = scenario_set(case, load=[1, 1, 2, 2])
    assert found(case, scenarios).objective == 0


def test_pooled_masters_serve_a_load_that_neither_could_alone():
    case = small_case(
        [bus("S"), bus("a", 10), bus("big", 250), bus("b", 10)],
        [lossless(name) for name in ("S-a", "a-big", "big-b")],
        faults=["S-a"],
        generators=[Generator(at, 150, black_start=True) for at in "ab"],
    )
    assert found(case).objective == 0


def test_a_unit_that_was_sent_from_the_start_leads_an_island():
    depot = Depot("yard", 1, {"a": 0.0, "b": 0.0})
    fleet = Fleet(150, 0.8, {"a": 1, "b": 1}, (depot,), "diesel", black_start=True)
    buses = [bus("S"), bus("a", 100), bus("b", 60)]
    case = small_case(
        buses, [lossless("S-a"), lossless("S-b")], faults=["S-a", "S-b"], fleets=[fleet]
    )
    assert found(case).objective == 60 * SHED_PRICE


def test_load_goes_back_to_its_repaired_feeder_to_save_fuel():
    generator = Generator("a", 150, cost_per_kwh=1.0)
    case = with_tie(spur(1.0, generators=[generator], per_operation=1.0), **TOO_SMALL_FOR_BOTH)
    plan = found(case)
    assert dark(plan) == [""] * 4
    assert ["S-a" in period.closed for period in plan.periods] == [False, True, True, True]


def test_it_counts_on_a_unit_that_a_component_of_the_user_tabulates():
    class Turbine(Component):
        def operate(self, point):
            point.unit("b", kw=(0, 80), kvar=(0, 0))

        def tabulate(self, tables):
            tables.unit("b", 80)

    case = with_tie(spur(), **TOO_SMALL_FOR_BOTH)
    assert dark(found(case)) == ["a"] * 4
    assert dark(found(case, components=[Turbine()])) == [""] * 4
