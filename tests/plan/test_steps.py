"""The states between steps, closed transition, and steps that need not wait for their period."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest

from stochres.case.types import Crew, Depot, Fleet, Generator, RepairSettings
from stochres.plan.outcome import restored_h
from stochres.plan.sequence import NoSafeSequence
from stochres.plan.timing import switching_sequence
from stochres.plan.types import Period, Plan
from tests.builders import branch, bus, scenario_set, small_case, solve, tie
from tests.jobs.test_advance import advance, check

CREW = (Crew("one", "S"),)


def steps(plan):
    return [(step.action, step.branch or step.bus) for step in plan.switching]


def island(*loads, lines):
    """A master of 300 kW at A, and a follower of 300 kW at B."""
    units = [Generator("A", 300, black_start=True), Generator("B", 300)]
    buses = [bus("S"), *map(bus, "ABC", loads)]
    return small_case(buses, ["S-A", *lines], faults=["S-A"], generators=units)


def test_load_is_picked_up_in_parts_once_the_follower_is_on_line():
    case = island(100, 100, 300, lines=["A-B", "A-C"])
    plan = solve(case, gap=0.01)
    assert steps(plan) == [("open", "A-C"), ("start_master", "A"), ("close", "A-C")]
    actions = [order.action for order in plan.orders]
    assert actions.index("start_generator") < actions.index("close") and check(case, plan).ok
    at_once = replace(plan, switching=switching_sequence(case, plan), orders=())
    assert "after starting master A" in check(case, at_once).broken_rules[0]


def test_a_follower_s_own_load_waits_for_it_if_nothing_else_will_do():
    case = island(100, 400, 0, lines=["A-B", "B-C"])
    plan = solve(case, gap=0.01)
    assert plan.shed_kwh == 0 and [step.held for step in plan.switching][-1] == ("B",)
    assert any("load at bus B (400 kW) kept off until" in order.text for order in plan.orders)
    assert check(case, plan).ok


def test_so_does_the_load_on_the_way_to_it():
    case = island(100, 100, 300, lines=["A-C", "C-B"])
    plan = solve(case, gap=0.01)
    assert (plan.shed_kwh, plan.switching[-1].held) == (0, ("A", "B", "C"))
    assert check(case, plan).ok
    hasty = (*plan.switching[:-1], replace(plan.switching[-1], held=None))
    (rule,) = check(case, replace(plan, switching=hasty, orders=())).broken_rules
    assert "after starting master A" in rule


def ring(**fields):
    buses = [bus("S"), *(bus(name, 300, 100, customers=60) for name in "ABCD")]
    lines = [fields.pop("first", "S-A"), "A-B", "S-C", "C-D", tie("B-D")]
    fields = {"faults": ["S-A"], "periods": 6, "repair": RepairSettings({"S-A": 3}, CREW)} | fields
    return small_case(buses, lines, **fields)


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
def test_a_storm_ends_in_the_normal_state_though_the_break_has_a_price(method):
    case = ring(per_break_kw=2.0)
    plan = solve(case, method=method)
    assert steps(plan)[-2:] == [("open", "B-D"), ("close", "S-A")] and not plan.abnormal
    assert (plan.costs["breaks"], plan.bound) == pytest.approx((1200, 0), abs=0.01)
    assert (plan.status, plan.stop_reason) == ("feasible", "operating rules")
    assert check(case, plan).ok


def test_it_goes_back_as_soon_as_it_can():
    plan = solve(ring(periods=12))
    assert [step.period for step in plan.switching[-3:]] == [3, 3, 3]


def test_check_fails_a_plan_that_stays_on_its_tie():
    plan = solve(ring())
    kept = tuple(order for order in plan.orders if order.hour < 3 or order.action == "release")
    stays = replace(plan, periods=plan.periods[:1] * 6, switching=plan.switching[:2], orders=kept)
    assert "nearer to the normal state" in check(ring(), stays).broken_rules[0]


def test_closed_transition_moves_load_with_no_break():
    case = ring(first=branch("S-A", closed_transition=True), per_break_kw=2.0)
    plan = solve(case)
    assert steps(plan)[-2:] == [("close", "S-A"), ("open", "B-D")]
    assert not any(step.interrupts for step in plan.switching) and plan.costs["breaks"] == 0
    assert check(case, plan).ok
    assert "makes a loop" in check(ring(), replace(plan, inputs={})).broken_rules[0]


def test_a_loop_that_would_overload_a_line_is_not_closed():
    """The stiff way round would carry nearly all of the other feeder's load too."""
    first = branch("S-A", 0.001, 0.001, closed_transition=True, max_a=40)
    plan = solve(ring(first=first))
    assert steps(plan)[-2:] == [("open", "B-D"), ("close", "S-A")]


def test_a_unit_can_hand_its_island_over_with_no_break():
    unit = Generator("A", 500, black_start=True, cost_per_kwh=0.3, closed_transition=True)
    repair = RepairSettings({"S-A": 2}, CREW)
    fields = {"faults": ["S-A"], "periods": 4, "generators": [unit], "repair": repair}
    case = small_case([bus("S"), bus("A", 100)], ["S-A"], **fields)
    plan = solve(case)
    assert steps(plan)[-2:] == [("close", "S-A"), ("stop_master", "A")]
    assert not any(step.interrupts for step in plan.switching) and check(case, plan).ok


STAR = small_case(
    [bus("S"), *(bus(name, 300, 100, customers=60) for name in "ABC")],
    ["S-A", "S-B", "S-C"],
    faults=["S-A", "S-B", "S-C"],
    periods=6,
    period_h=2.0,
    repair=RepairSettings({"S-A": 2.1, "S-B": 14, "S-C": 20}, CREW),
)


def test_every_customer_has_a_time_of_return_and_none_waits_for_a_period():
    plan = solve(STAR)
    assert restored_h(STAR, plan) == {"A": 2.1, "B": 16.1, "C": 36.1}
    figures = {"customer_hours": 3258, "saidi_min": 1086, "saifi": 1, "caidi_min": 1086, "maifi": 0}
    assert plan.reliability == pytest.approx(figures)
    assert [(item.branch, item.until_h) for item in plan.abnormal] == [("S-B", 16.1), ("S-C", 36.1)]
    assert "one (36.1 h)" in plan.notes[-1] and check(STAR, plan).ok
    assert "nothing releases" in check(STAR, replace(plan, afterwards=())).broken_rules[0]


def test_an_order_waits_if_its_state_would_not_hold_in_the_period_in_progress():
    lines = [branch("S-A", max_a=12), "S-B", "S-C"]
    case = replace(STAR, branches=small_case(STAR.buses, lines).branches)
    days = scenario_set(case, load=[1, 1, 0.5, 0.5, 0.5, 0.5])
    assert restored_h(case, solve(case, days))["A"] == 4


@pytest.mark.parametrize(("fuel_kwh", "back_h"), [(1000, 0.5), (400, 2)])
def test_a_unit_starts_as_it_arrives_if_its_tank_lasts(fuel_kwh, back_h):
    depots = (Depot("yard", 1, {"A": 0.5}),)
    fleet = Fleet(125, 0.8, {"A": 1}, depots, "diesel", black_start=True, fuel_kwh=fuel_kwh)
    fields = {"faults": ["S-A"], "periods": 3, "period_h": 2.0, "fleets": [fleet]}
    case = small_case([bus("S"), bus("A", 95)], ["S-A"], **fields)
    plan = solve(case)
    assert restored_h(case, plan)["A"] == back_h and check(case, plan).ok
    assert sum(draw.kwh for draw in plan.early_draws) == pytest.approx((2 - back_h) * 95.5, abs=1)


@pytest.mark.parametrize(("hours", "back"), [(1.25, {"A": 0.85}), (2.5, {})])
def test_advance_takes_any_hour(hours, back, tmp_path):
    case = advance(STAR, solve(STAR), hours, tmp_path)
    plan = solve(case)
    assert case.start_h == hours and check(case, plan).ok
    assert restored_h(case, plan) == pytest.approx(back | {"B": 16.1 - hours, "C": 36.1 - hours})


class Fickle:
    """Limits that no network has: they refuse about half of all states, for no reason."""

    def __init__(self, seed):
        self.seed, self.asked = seed, 0

    def beyond(self, island):
        self.asked += 1
        assert self.asked < 5000, "the search for steps goes round in a circle"
        return "no" * (random.Random(f"{self.seed}{sorted(island.buses)}").random() < 0.5) or None

    def helpers(self, period):
        return {"C"}

    def can_rise(self, buses):
        return True


def test_the_search_for_steps_always_ends():
    lines = ["S-H", "S-A", "S-B", "S-C", "S-D", *map(tie, ("H-A", "H-B", "H-C", "H-D"))]
    case = small_case([bus("S"), *(bus(name, 10) for name in "HABCD")], lines)
    period = Period(served=tuple("SHABCD"), closed=("S-H", "H-A", "H-B", "H-C", "H-D"))
    found = 0
    for seed in range(200):
        with suppress(NoSafeSequence):
            found += bool(switching_sequence(case, Plan(periods=(period,)), Fickle(seed)))
    assert 20 < found < 200
