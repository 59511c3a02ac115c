"""The greedy restoration with each feature of a whole storm."""

from dataclasses import replace

import pytest
from builders import SHED_PRICE, branch, bus, problem_of, scenario_set, search_of, small_case, tie

from stochres.case._types import (
    Battery,
    ColdLoad,
    Crew,
    Depot,
    Fleet,
    Generator,
    RepairSettings,
    Travel,
)
from stochres.plan._routes import Jobs
from stochres.solve.heuristics._greedy import restore_greedily
from stochres.solve.heuristics._mobile import Stay
from stochres.solve.heuristics._moment import QUICK
from stochres.solve.heuristics._plans import best_plan
from stochres.solve.heuristics._proposals import Proposals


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
    return [Generator("a", kva, black_start=True, fuel_kwh=fuel)]


def greedy(case):
    search = search_of(problem_of(case))
    restore_greedily(search, effort=0.3)
    return search, best_plan(search)


def dark(plan):
    return ["".join(sorted({"a", "b"} - set(period.served))) for period in plan.periods]


TOO_SMALL_FOR_BOTH = {"max_a": 150 / (10 * 3**0.5)}
CASES = {
    "an island waits and spends its fuel last": (
        spur(generators=diesel(150, fuel=200)),
        ["ab", "ab", "b", "b"],
    ),
    "fuel has to last only until the repair": (
        spur(2.0, generators=diesel(150, fuel=200)),
        ["b", "b", "", ""],
    ),
    "a battery leads an island": (
        spur(3.0, storage=[Battery("b", 150, 200, efficiency=1.0, black_start=True)]),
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
    assert dark(greedy(case)[1]) == expected


def test_an_island_hands_over_to_the_grid():
    _, plan = greedy(spur(2.0, generators=diesel(250)))
    assert [period.masters for period in plan.periods] == [("a",), ("a",), (), ()]


def test_a_bus_that_may_go_dark_again_gets_all_the_fuel():
    search, _ = greedy(spur(generators=diesel(150, fuel=200), keep_restored=False))
    assert search.objective == pytest.approx(600 * SHED_PRICE)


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
    _, plan = greedy(case)
    assert dark(plan) == ["b", "b", "b", "", ""]
    assert [(trip.bus, trip.first_period, trip.last_period) for trip in plan.meg] == [
        ("a", 0, 1),
        ("b", 3, None),
    ]


def quick_cost(case, style, scenarios=None):
    proposals = Proposals(search_of(problem_of(case, scenarios)))
    repairs = Jobs(case).repairs(Jobs(case).completed()) if case.repair else ()
    return proposals.run(repairs, style).cost / SHED_PRICE


def test_a_backward_pass_counts_on_a_tie_that_a_repair_will_free():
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
    assert quick_cost(case, QUICK, scenarios) >= 200
    assert quick_cost(case, QUICK.backward(), scenarios) == 0


def test_pooled_masters_serve_a_load_that_neither_could_alone():
    case = small_case(
        [bus("S"), bus("a", 10), bus("big", 250), bus("b", 10)],
        [lossless(name) for name in ("S-a", "a-big", "big-b")],
        faults=["S-a"],
        generators=[Generator(at, 150, black_start=True) for at in "ab"],
    )
    assert quick_cost(case, replace(QUICK, pooled=True)) == 0


def test_a_unit_that_was_sent_from_the_start_leads_an_island():
    depot = Depot("yard", 1, {"a": 0.0, "b": 0.0})
    fleet = Fleet(150, 0.8, {"a": 1, "b": 1}, (depot,), "diesel", black_start=True)
    buses = [bus("S"), bus("a", 100), bus("b", 60)]
    case = small_case(
        buses, [lossless("S-a"), lossless("S-b")], faults=["S-a", "S-b"], fleets=[fleet]
    )
    at_b = ((Stay(bus=2, arrival_h=0.0, first=0),),)
    assert quick_cost(case, replace(QUICK, stays=at_b)) == 100


def test_load_goes_back_to_its_repaired_feeder_to_save_fuel():
    generator = Generator("a", 150, cost_per_kwh=1.0)
    case = with_tie(spur(1.0, generators=[generator], per_operation=1.0), **TOO_SMALL_FOR_BOTH)
    _, plan = greedy(case)
    assert dark(plan) == [""] * 4
    assert ["S-a" in period.closed for period in plan.periods] == [False, True, True, True]
