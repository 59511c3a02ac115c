"""Repair crews: cases worked out by hand, and routes against oracles that use no LP."""

from dataclasses import replace

import pytest

import stochres
from stochres.case.types import Crew, RepairSettings, Travel
from stochres.model.build import build_model, full_outline
from stochres.plan.types import Repair
from stochres.resources.convert import to_schedule
from stochres.solve.milp import Milp
from stochres.solve.proposals import find_plans
from tests.builders import (
    SHED_PRICE,
    branch,
    bus,
    problem_of,
    scenario_set,
    search_of,
    served,
    small_case,
    solve,
    tie,
)
from tests.random_storms import least_kwh_by_enumeration, least_kwh_on_a_tree, random_storm

ALONE = {"ccg": {}, "ef": {"ef_start": False}, "ph": {"ph_anneal": False}}


def two_spurs(*, crews=(Crew("one", "S"),), rests=(), **fields):  # noqa: B008
    """300 kW behind a repair of 2 hours, and 100 kW behind one of an hour."""
    return small_case(
        [bus("S"), bus("x"), bus("y"), bus("a", 300), bus("b", 100)],
        ["S-x", "S-y", "x-a", "y-b"],
        repair=RepairSettings({"x-a": 2.0, "y-b": 1.0}, crews, rests),
        **{"faults": ["x-a", "y-b"], "periods": 6} | fields,
    )


def roads(to_x, to_y, between):
    return Travel({"S": {"x": to_x, "y": to_y}, "x": {"y": between}, "y": {"x": between}})


def times(plan):
    return [(r.branch, r.start_h, r.end_h, r.first_period) for r in plan.repairs]


HAND = {
    "most load per hour": (two_spurs(), 900, [("x-a", 0, 2, 2), ("y-b", 2, 3, 3)]),
    "on the way": (
        two_spurs(travel=roads(1.5, 0, 0.5)),
        1300,
        [("y-b", 0, 1, 1), ("x-a", 1.5, 3.5, 4)],
    ),
    "a job resumes after a rest": (
        two_spurs(rests=((1.0, 3.0),)),
        1600,
        [("y-b", 0, 1, 1), ("x-a", 3, 5, 5)],
    ),
    "past the horizon": (two_spurs(periods=2), 700, [("y-b", 0, 1, 1), ("x-a", 1, 3, 3)]),
    "a begun job comes first": (
        two_spurs(crews=(Crew("one", "y", working_on="y-b"),)),
        1000,
        [("y-b", 0, 1, 1), ("x-a", 1, 3, 3)],
    ),
    "a late crew": (
        two_spurs(crews=(Crew("one", "S"), Crew("two", "S", from_h=0.5))),
        800,
        [("x-a", 0, 2, 2), ("y-b", 0.5, 1.5, 2)],
    ),
}


@pytest.mark.parametrize("method", ALONE)
@pytest.mark.parametrize("name", HAND)
def test_hand_cases(name, method):
    case, kwh, expected = HAND[name]
    plan = solve(case, method=method, **ALONE[method])
    assert plan.shed_kwh == pytest.approx(kwh)
    assert times(plan) == expected
    assert {repair.branch for repair in plan.repairs} == set(case.faults)
    assert stochres.check_plan(case, plan, scenario_set(case)).ok


@pytest.mark.parametrize("method", ALONE)
@pytest.mark.parametrize(("max_a", "first", "kwh"), [(None, "y-b", 100), (10.0, "x-a", 900)])
def test_routes_count_on_a_tie_only_if_it_can_carry_the_load(method, max_a, first, kwh):
    case = two_spurs()
    case = replace(case, branches=(*case.branches, tie("S-a", max_a=max_a)))
    plan = solve(case, method=method, **ALONE[method])
    assert (plan.repairs[0].branch, plan.shed_kwh) == (first, pytest.approx(kwh))


@pytest.mark.parametrize("method", ALONE)
def test_a_zone_waits_for_all_its_faults(method):
    case = small_case(
        [bus("S"), bus("a", 100), bus("b", 100), bus("c", 100)],
        ["S-a", branch("a-b", switchable=False), branch("b-c", switchable=False)],
        faults=["a-b", "b-c"],
        periods=4,
        repair=RepairSettings({"a-b": 1.0, "b-c": 2.0}, (Crew("one", "S"),)),
    )
    plan = solve(case, method=method, **ALONE[method])
    assert [len(served(plan, t)) for t in range(4)] == [1, 1, 1, 4]


def test_jobs_that_the_plan_does_not_need_finish_early():
    case = two_spurs(travel=roads(1, 3, 0.25), periods=1)
    assert times(solve(case)) == [("x-a", 1, 3, 3), ("y-b", 3.25, 4.25, 5)]


@pytest.mark.parametrize("seed", range(4))
def test_routes_match_enumeration(seed):
    case = random_storm(seed, crews=1 + seed // 2)
    least = SHED_PRICE * least_kwh_by_enumeration(case)
    plan = solve(case, method="ef", ef_start=False)
    assert (plan.objective, plan.bound) == pytest.approx((least, least), rel=1e-5)
    search = search_of(problem_of(case))
    find_plans(search, 100)
    assert search.objective == pytest.approx(least)
    relaxed = build_model(search.problem, full_outline(search.problem), relaxed=True)
    assert not any(key[0] != "done" for owner, key in relaxed.chosen if owner == "crews")
    milp = Milp(relaxed.model, relaxed.decisions(), "highs", search.clock)
    assert milp.solve(search.request()).bound <= least + 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_one_crew_on_a_tree_follows_the_exact_rule(seed):
    case = random_storm(seed, size=30, faults=14, crews=1, ties=0, periods=72, travel=False)
    search = search_of(problem_of(case))
    find_plans(search, 1e-4)
    assert search.objective == pytest.approx(SHED_PRICE * least_kwh_on_a_tree(case))


def test_the_two_oracles_agree():
    case = random_storm(5, faults=5, crews=1, ties=0, periods=26, travel=False)
    assert least_kwh_on_a_tree(case) == least_kwh_by_enumeration(case)


@pytest.fixture(scope="module")
def planned():
    case = HAND["on the way"][0]
    return case, replace(solve(case), switching=(), orders=())


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ({"start_h": 1.0}, "cannot begin x-a before hour 1.5"),
        ({"end_h": 3.0}, "work on x-a lasts until hour 3.5"),
        ({"first_period": 3}, "whole from period 4"),
        ({"crew": "nobody"}, "nobody"),
        ({"branch": "y-b"}, "listed 2 times"),
        ({"branch": "S-x"}, "S-x"),
        ({"start_h": 2.5, "end_h": 4.5, "first_period": 5}, "x-a"),
    ],
)
def test_check_names_what_is_wrong_with_an_edited_repair(planned, edit, words):
    case, plan = planned
    plan = replace(plan, repairs=(plan.repairs[0], replace(plan.repairs[1], **edit)))
    assert words in " ".join(stochres.check_plan(case, plan, scenario_set(case)).broken_rules)


def test_times_follow_from_the_order_if_a_plan_leaves_them_out(planned):
    case, plan = planned
    bare = tuple(Repair(crew=each.crew, branch=each.branch) for each in plan.repairs)
    assert stochres.check_plan(case, replace(plan, repairs=bare), scenario_set(case)).ok
    assert not stochres.check_plan(case, replace(plan, repairs=bare[::-1]), scenario_set(case)).ok


def test_the_gate_refuses_a_repair_that_is_done_too_soon(planned):
    case, plan = planned
    search = search_of(problem_of(case))
    schedule = to_schedule(search.problem, plan)
    hasty = replace(schedule, chosen=schedule.chosen | {("crews", ("done", "x-a", 3))})
    assert not search.check(schedule).broken
    assert search.check(hasty).broken
