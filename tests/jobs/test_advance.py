"""`advance`, and solving on from the state that it writes."""

from dataclasses import replace

import numpy as np
import pytest

import stochres
from stochres.api.advance import advance_case
from stochres.base.errors import InputError
from stochres.case.types import Battery, ColdLoad, Crew, Depot, Generator, RepairSettings
from stochres.methods import start
from stochres.plan.orders.all import with_orders
from stochres.resources.convert import to_plan
from stochres.solve import tuning
from tests.builders import (
    branch,
    bus,
    problem_of,
    scenario_set,
    search_of,
    small_case,
    solve,
    tie,
    write_case,
)
from tests.resources.test_components_storm import (
    CASES,
    MORNING,
    MOVING,
    diesel,
    fleet,
    pattern,
    roads,
    star,
)


def advance(case, plan, hours, folder, scenarios=None, **news):
    scenarios = scenarios or scenario_set(case)
    return stochres.load_case(advance_case(case, plan, hours, folder, scenarios, **news))


def solve_on(case, **settings):
    return solve(case, stochres.load_scenarios(case), **settings)


def check(case, plan):
    return stochres.check_plan(case, plan, threads=1, mpi=False)


def edit(case, old, new):
    text = case.path.read_text()
    assert old in text
    case.path.write_text(text.replace(old, new))
    return stochres.load_case(case.path)


# One crew drives for an hour and mends 1-2 in 2 h, drives again, rests, and mends 1-3 by hour 7.
CREWS = small_case(
    [bus(1), bus(2, 300), bus(3, 100), bus(4)],
    ["2-1", "3-1", branch("1-4", switch_h=3)],
    faults=["2-1", "3-1"],
    periods=8,
    start_h=22.0,
    max_operations=5,
    travel=roads(_1_2=1, _1_3=1, _2_3=1.5, _1_4=1, _2_4=1, _3_4=1),
    repair=RepairSettings({"2-1": 2.0, "3-1": 1.5}, (Crew("a", "1"),), ((5.0, 6.0),)),
)


@pytest.fixture(scope="module")
def repairs():
    plan = solve(CREWS, method="ef")
    assert [(job.start_h, job.end_h) for job in plan.repairs] == [(1, 3), (4.5, 7)]
    return plan


@pytest.mark.parametrize(
    ("hours", "crew", "left", "cost"),
    [
        (0, Crew("a", "1"), {"2-1": 2, "3-1": 1.5}, 16_000),
        (1, Crew("a", "2"), {"2-1": 2, "3-1": 1.5}, 12_000),
        (2, Crew("a", "2", 0, "2-1"), {"2-1": 1, "3-1": 1.5}, 8000),
        (3, Crew("a", "2"), {"3-1": 1.5}, 4000),
        (4, Crew("a", "3", 0.5), {"3-1": 1.5}, 3000),
        (6, Crew("a", "3", 0, "3-1"), {"3-1": 1}, 1000),
        (7, Crew("a", "3"), {}, 0),
    ],
)
def test_crews_carry_on_from_where_they_stand(tmp_path, repairs, hours, crew, left, cost):
    case = advance(CREWS, repairs, hours, tmp_path)
    assert case.repair.crews == (crew,)
    assert {fault: case.repair.hours[fault] for fault in case.faults} == left
    assert check(case, case.earlier_plan).objective == pytest.approx(cost)
    assert solve_on(case).objective == pytest.approx(cost)


def test_every_hour_is_shifted_and_nothing_is_ordered_twice(tmp_path, repairs):
    case = advance(CREWS, repairs, 4, tmp_path)
    assert (case.start_h, case.periods, case.repair.rest_h) == (2, 4, ((1, 2),))
    assert (case.max_operations, case.branches[2].switch_h) == (4, 0)
    steps = [(step.period, step.action, step.branch) for step in solve_on(case).switching]
    assert steps == [(3, "release", "3-1"), (3, "close", "3-1")]


def test_a_repair_that_was_thought_done_keeps_its_crew(tmp_path, repairs):
    case = advance(CREWS, repairs, 4, tmp_path, repairs={"1-2": 1})
    assert case.repair.crews == (Crew("a", "2", 0, "2-1"),)
    plan = solve_on(case)
    assert (pattern(plan, "2"), pattern(plan, "3")) == (".xxx", "....")


def test_a_repair_can_be_done_early_and_a_fault_be_new(tmp_path, repairs):
    case = advance(CREWS, repairs, 2, tmp_path, faults=["4-1"], repairs={"2-1": 0, "1-4": 9})
    assert (case.faults, case.repair.hours["1-4"]) == (("3-1", "1-4"), 9)
    assert case.state.opened == ("2-1", "3-1")


@pytest.mark.parametrize(
    "name",
    [
        "battery that the sun charges",
        "refuelling",
        "two fleets",
        "each unit has its own tank",
        "a unit carries its fuel along",
        "a unit starts at a site",
        "a unit waits for room",
        "a load that is dropped goes cold again",
    ],
)
def test_with_no_news_the_rest_of_a_plan_still_holds_and_is_not_beaten(tmp_path, name):
    """The plan was the best, so the rest of it is the best from any hour on."""
    case, profiles, cost, _ = CASES[name]
    scenarios = scenario_set(case, **profiles)
    plan = solve(case, scenarios, method="ef")
    while case.periods > 1:
        case = advance(case, plan, 1, tmp_path / str(case.periods), scenarios)
        scenarios, rest = stochres.load_scenarios(case), check(case, case.earlier_plan)
        assert (rest.broken_rules, rest.failures) == ((), ())
        plan = solve(case, scenarios, method="ef")
        assert plan.objective == pytest.approx(rest.objective, abs=0.01)
        assert plan.objective <= cost + 0.01
        assert "may_drop" not in plan.options
        cost = plan.objective


def test_fuel_is_carried_for_each_scenario_and_a_tank_that_is_due_is_full(tmp_path):
    case = star(100, generators=diesel(fuel_kwh=300, refuel_h=(1.5, 3)))
    scenarios = scenario_set(case, load=[[0.5, 1, 1, 1], [1, 1, 1, 1]])
    plan = solve(case, scenarios)
    later = advance(case, plan, 1, tmp_path / "1", scenarios)
    assert later.state.levels["fuel"]["2"] == pytest.approx({"s0": 250, "s1": 200}, abs=1e-3)
    assert later.generators[0].refuel_h == (0.5, 2)
    assert np.array_equal(stochres.load_scenarios(later).factors, scenarios.factors[:, 1:])
    later = advance(case, plan, 2, tmp_path / "2", scenarios)
    assert (later.state.levels, later.generators[0].refuel_h) == ({}, (1,))


def test_what_demand_response_put_off_must_still_be_made_up(tmp_path):
    case = star(bus(2, 100, dr_share=0.2), periods=2, generators=diesel(max_kw=100, cost_per_kwh=1))
    scenarios = scenario_set(case, load=[1.1, 0.8])
    later = advance(case, solve(case, scenarios), 1, tmp_path, scenarios)
    debt = -later.state.levels["demand_response"]["2"]["s0"]
    assert 9.99 <= debt <= 16.01
    assert solve_on(later).objective == pytest.approx(80 + debt, abs=0.01)


def test_a_load_stays_cold_for_the_rest_of_its_time(tmp_path):
    case, *_ = CASES["cold load burns fuel"]
    later = advance(case, solve(case), 1, tmp_path)
    assert later.state.cold_h == {"2": 1}
    plan = solve_on(later)
    assert (plan.objective, plan.switching) == (pytest.approx(400), ())


def test_units_on_the_road_are_connected_but_not_sent_again(tmp_path):
    case, *_ = CASES["black-start units"]
    later = advance(case, solve(case), 1, tmp_path)
    assert [(d.name, d.at, d.due_h, d.trips) for d in later.fleets[0].depots] == [
        ("a at 2", "2", 0, 0),
        ("b at 2", "2", 1, 0),
    ]
    plan = solve_on(later)
    assert sum(step.units for step in plan.switching if step.action == "connect_meg") == 2
    assert "send_meg" not in [order.action for order in with_orders(later, plan).orders]


def test_a_unit_keeps_the_trips_that_it_has_left(tmp_path):
    scenarios = scenario_set(MOVING, **MORNING)
    plan = solve(MOVING, scenarios)
    (depot,) = advance(MOVING, plan, 2, tmp_path / "2", scenarios).fleets[0].depots
    assert depot == Depot("yard at 2", 1, {"3": 1, "2": 0}, "2", {"3": 0.25}, trips=1)
    (depot,) = advance(MOVING, plan, 3, tmp_path / "3", scenarios).fleets[0].depots
    assert depot == Depot("yard at 3", 1, {"3": 0}, "3", due_h=0, trips=0)


ISLAND = small_case(
    [bus(1), bus(2, 100, shed_per_kwh=50), bus(3, 100), bus(4, 100, shed_per_kwh=20)],
    [branch(name, 0.0, 0.01) for name in ("1-2", "2-3", "2-4")],
    faults=["1-2"],
    periods=4,
    masters="free",
    generators=[Generator("2", 400, black_start=True, fuel_kwh=1200, idle_share=0)],
)


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
def test_less_fuel_drops_the_cheapest_bus_and_says_so(tmp_path, method):
    case = advance(ISLAND, solve(ISLAND), 1, tmp_path)
    case = edit(case, '{ "2" = 900 }', '{ "2" = 700 }')
    plan = solve_on(case, method=method)
    assert (plan.options["may_drop"], plan.objective) == (("3",), pytest.approx(2000))
    assert [pattern(plan, name) for name in "234"] == ["xxx", "x..", "xxx"]
    assert check(case, plan).ok
    assert not check(case, replace(plan, options={})).ok


def test_a_search_that_finds_no_plan_leaves_time_to_drop_and_says_so(tmp_path, monkeypatch):
    case = edit(advance(ISLAND, solve(ISLAND), 1, tmp_path), "= 900 }", "= 700 }")
    assert not any("not proven" in note for note in solve_on(case).notes)
    monkeypatch.setattr(tuning, "GIVE_UP", 0.0)
    plan = solve_on(case, time_limit=60)
    assert plan.options["may_drop"] == ("3",)
    assert any("not proven" in note for note in plan.notes)


def test_the_old_switching_is_kept_where_a_new_fault_spares_it(tmp_path):
    case = small_case(
        [bus(n, 100 * (n > 1)) for n in range(1, 5)],
        ["1-2", "1-3", "3-4", tie("2-3", switch_h=2)],
        faults=["1-2"],
        periods=4,
    )
    later = advance(case, solve(case), 1, tmp_path, faults=["3-4"])
    search = search_of(problem_of(later))
    start.begin(search, None)
    plan = to_plan(search.problem, search.best.schedule)
    assert [pattern(plan, name) for name in "234"] == [".xx", "xxx", "..."]


def test_a_run_that_had_to_drop_a_bus_can_be_resumed(tmp_path):
    case = edit(advance(ISLAND, solve(ISLAND), 1, tmp_path), "= 900 }", "= 700 }")
    plans = [stochres.solve_case(case, out=tmp_path, resume=n, mpi=False) for n in (False, True)]
    assert [plan.options["may_drop"] for plan in plans] == [("3",), ("3",)]
    later = advance(case, plans[1], 1, tmp_path / "later")
    assert check(later, later.earlier_plan).ok


def test_a_served_bus_is_not_dropped_for_a_dearer_dark_one(tmp_path):
    case = replace(ISLAND, faults=("1-2", "2-4"), generators=tuple(diesel(fuel_kwh=800)))
    case = replace(case, generators=(replace(case.generators[0], kva=400),))
    later = advance(case, solve(case), 1, tmp_path, repairs={"2-4": 0})
    plan = solve_on(later)
    assert [pattern(plan, name) for name in "234"] == ["xxx", "xxx", "..."]


def test_with_no_fuel_at_all_there_is_still_a_plan(tmp_path):
    case = replace(ISLAND, max_operations=0, storage=(Battery("3", 10, 10, reserve=1.0),))
    case = advance(case, solve(case), 1, tmp_path)
    text = case.path.read_text()
    readings = [
        line for line in text.splitlines() if line.startswith(("fuel_kwh = {", "charge_kwh"))
    ]
    case = edit(
        edit(case, readings[0], "fuel_kwh = { 2 = 0 }"), readings[1], "charge_kwh = { 3 = 0 }"
    )
    assert solve_on(case).objective == pytest.approx(3 * 8000)


def test_the_commands_replan_after_a_new_fault(cli, tmp_path):
    case = small_case(
        [bus(1), bus(2, 100), bus(3, 100), bus(4, 100)],
        ["1-2", "2-3", "1-4", tie("3-4")],
        faults=["1-2"],
        periods=3,
        cold_load=ColdLoad(2, 1),
        fleets=[fleet({"3": 1}, Depot("yard", 1, {"3": 5}))],
    )
    folder, now = write_case(case, tmp_path / "case"), tmp_path / "now"
    assert cli("solve", folder, "--out", tmp_path / "first").code == 0
    arguments = (
        "advance",
        folder,
        tmp_path / "first",
        "--hours",
        1,
        "--fault",
        "3-2",
        "--out",
        now,
    )
    run = cli(*arguments)
    assert (run.code, run.err) == (0, "")
    assert "newly cut off: 2" in run.out
    assert cli("solve", now, "--out", now).code == cli("check", now, now).code == 0
    assert stochres.load_plan(now).objective == pytest.approx(2000)
    (now / "days.csv").write_text("edited")
    assert "already exists" in cli(*arguments).err
    assert "expected BRANCH=HOURS" in cli(*arguments, "--repair", "1-2").err


@pytest.mark.parametrize(
    ("hours", "news", "message"),
    [
        (8, {}, "below the 8 h planned"),
        (float("nan"), {}, "must be 0 or more"),
        (1, {"faults": ["2-4"]}, "--fault: unknown branch '2-4'"),
        (1, {"repairs": {"9-9": 1}}, "--repair: unknown branch '9-9'"),
        (1, {"repairs": {"2-1": -1}}, "needs 0 hours or more"),
    ],
)
def test_bad_news_must_make_sense(tmp_path, repairs, hours, news, message):
    with pytest.raises(InputError, match=message):
        advance(CREWS, repairs, hours, tmp_path, **news)
    assert not list(tmp_path.iterdir())


def test_a_plan_for_another_case_is_refused(tmp_path, repairs):
    with pytest.raises(InputError, match="not a plan for this case"):
        advance(replace(CREWS, faults=(*CREWS.faults, "1-4")), repairs, 1, tmp_path)


def test_a_slow_switch_that_has_become_operable_is_still_to_be_opened(tmp_path):
    lines = ["1-2", branch("2-3", switch_h=1), branch("3-4", switchable=False)]
    case = small_case([bus(1), bus(2, 100), bus(3), bus(4)], lines, faults=["3-4"], periods=3)
    later = advance(case, solve(case), 1, tmp_path)
    plan = solve_on(later)
    assert [(s.period, s.action, s.branch) for s in plan.switching] == [
        (0, "open", "2-3"),
        (0, "close", "1-2"),
    ]
    assert (check(later, later.earlier_plan).objective, check(later, plan).objective) == (0, 0)


def test_a_switch_that_was_left_closed_next_to_a_fault_is_opened(tmp_path):
    lines = ["1-2", branch("2-3", switch_h=1), branch("3-4", switchable=False)]
    case = small_case([bus(1), bus(2), bus(3), bus(4)], lines, faults=["1-2", "3-4"], periods=3)
    later = advance(case, solve(case), 2, tmp_path)
    assert check(later, later.earlier_plan).ok
    assert check(later, solve_on(later)).ok


def test_a_switch_behind_a_slow_one_isolates_the_fault_even_in_the_dark():
    lines = ["1-2", "2-3", branch("3-4", switch_h=2), branch("4-5", switchable=False)]
    case = small_case(map(bus, range(1, 6)), lines, faults=["1-2", "4-5"], periods=3)
    assert check(case, solve(case)).ok
