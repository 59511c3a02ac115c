"""Crews with their own shifts, skills and routes, and faults that are not on lines."""

from dataclasses import replace

import pytest

import stochres
from stochres import InputError
from stochres.case.read import with_faults
from stochres.case.types import Crew, RepairSettings, Substation, Task
from stochres.plan.outcome import restored_h
from tests.builders import bus, found, small_case, solve, tie, write_case
from tests.jobs.test_advance import advance, check

HOURS = {"S-A": 2.0, "S-B": 2.0}
TREES = (Task("tree work", {"S-A": 1.0}, "tree"),)
LINE, TREE = Crew("line", "S", skills=("line",)), Crew("tree", "S", skills=("tree",))


def star(*crews, **fields):
    """An hour in the dark costs 2,000 at A, and 1,000 at B."""
    repair = RepairSettings(HOURS, crews, **fields)
    buses = [bus("S"), bus("A", 200), bus("B", 100)]
    return small_case(buses, HOURS, faults=list(HOURS), periods=8, repair=repair)


CASES = {
    "a skill": (star(LINE, TREE, skill="line"), {"A": 2, "B": 4}),
    "trees first": (star(LINE, TREE, skill="line", tasks=TREES), {"A": 4, "B": 2}),
    "a wait": (star(LINE, TREE, after={"S-A": ("S-B",)}), {"A": 4, "B": 2}),
    "a route": (star(replace(LINE, route=("S-B",))), {"A": 4, "B": 2}),
    "own rests": (star(replace(LINE, rest_h=((1, 3),)), TREE), {"A": 2, "B": 4}),
    "own rests and trees": (
        star(LINE, replace(TREE, rest_h=((0.5, 2),)), skill="line", tasks=TREES),
        {"A": 4.5, "B": 2},
    ),
}


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
@pytest.mark.parametrize("name", CASES)
def test_each_method_finds_the_routes_worked_out_by_hand(name, method, tmp_path):
    case, back = CASES[name]
    assert stochres.load_case(write_case(case, tmp_path)).repair == case.repair
    plan = solve(case, method=method, ef_start=False)
    assert restored_h(case, plan) == back
    cost = 2000 * -(-back["A"] // 1) + 1000 * back["B"]
    assert (plan.objective, plan.status) == (pytest.approx(cost), "optimal")
    assert check(case, plan).ok and found(case).objective == pytest.approx(cost)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (star(TREE, skill="line"), "needs the skill 'line', which no crew has"),
        (star(LINE, after={"S-A": ("S-B",), "S-B": ("S-A",)}), "wait for each other"),
        (star(replace(LINE, route=("S-A", "S-B")), after={"S-A": ("S-B",)}), "wait for each other"),
        (star(*(replace(crew, route=("S-A",)) for crew in (LINE, TREE))), "on the routes of crews"),
    ],
)
def test_jobs_that_cannot_be_done_are_refused(case, message):
    with pytest.raises(InputError, match=message):
        solve(case)


def test_check_holds_a_plan_to_skills_and_waits():
    case = CASES["own rests and trees"][0]
    plan = replace(solve(case), switching=(), orders=())
    swapped = tuple(replace(job, crew="tree") for job in plan.repairs)
    assert "which crew tree lacks" in " ".join(
        check(case, replace(plan, repairs=swapped)).broken_rules
    )
    hasty = tuple(replace(j, start_h=2.0) if j.job == "S-A" else j for j in plan.repairs)
    assert (
        "cannot begin S-A before hour 2.5"
        in check(case, replace(plan, repairs=hasty)).broken_rules[0]
    )


def test_a_task_is_carried_through_a_replan(tmp_path):
    case = CASES["own rests and trees"][0]
    later = advance(case, solve(case), 0.25, tmp_path)
    assert later.repair.crews[1].working_on == "tree work on S-A"
    assert restored_h(later, solve(later)) == pytest.approx({"A": 4.25, "B": 1.75})


CHAIN = small_case(
    [bus(1), bus(2, 100), bus(3, 100)],
    ["1-2", "2-3", tie("1-3")],
    periods=4,
    repair=RepairSettings({}, (Crew("one", "1"),), default_h=2.5),
)


@pytest.mark.parametrize(
    ("fault", "back", "points"),
    [
        ("2", {"2": 2.5, "3": 0}, {"1-2", "2-3"}),
        ("bus 2", {"2": 2.5, "3": 0}, {"1-2", "2-3"}),
        ("substation 1", dict.fromkeys("123", 2.5), {"1-2", "1-3"}),
    ],
)
def test_a_fault_may_be_at_a_bus_or_a_substation(fault, back, points, tmp_path):
    case = with_faults(CHAIN, [fault])
    plan = stochres.solve_case(case, out=tmp_path, mpi=False)
    assert restored_h(case, plan) == back and check(case, tmp_path).ok
    assert {point for o in plan.orders if o.action == "permit" for point in o.isolation} == points


def test_there_is_no_substation_at_a_load():
    with pytest.raises(InputError, match="there is no substation at bus '2'"):
        with_faults(CHAIN, ["substation 2"])


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
def test_a_supply_returns_at_a_known_hour(method, tmp_path):
    case = replace(CHAIN, substations=(Substation("1", 1000, available_from_h=1.5),))
    plan = solve(case, method=method)
    assert (plan.objective, restored_h(case, plan)) == (4000, dict.fromkeys("123", 1.5))
    assert check(case, plan).ok
    later = advance(case, plan, 1, tmp_path)
    assert restored_h(later, solve(later))["2"] == 0.5
