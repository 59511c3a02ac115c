"""Units that run or are stopped, with costs worked out by hand."""

from dataclasses import replace

import pytest

import stochres
from stochres.case.types import Crew, Depot, Fleet, Generator, RepairSettings
from stochres.search.plans import PlanSearch
from tests.builders import branch, bus, problem_of, scenario_set, search_of, small_case, solve, tie
from tests.jobs.test_advance import advance, check


def cut_off(**fields):
    return small_case([bus(1), bus(2, 100)], ["1-2"], faults=["1-2"], periods=4, **fields)


def behind_a_weak_tie(fuel_kwh):
    """Without the generator's kvar, the voltage is 0.855 p.u."""
    unit = Generator("2", 1500, 0.8, fuel_kwh=fuel_kwh)
    lines = [branch("1-2"), tie("1-2/b", 3.3, 7.8)]
    buses = [bus(1), bus(2, 1500, 900)]
    return small_case(buses, lines, faults=["1-2"], periods=4, v_min=0.92, generators=[unit])


def master(**fields):
    return [Generator("2", 200, black_start=True, **fields)]


def two_megs(**fields):
    depots = (Depot("yard", 2, {"2": 0}, at="2"),)
    return [Fleet(250, 0.8, {"2": 2}, depots, "diesel", black_start=True, **fields)]


REPAIR = RepairSettings({"1-2": 2}, (Crew("one", "1"),))
# Each hour at 100 kW burns 0.1 × 200 + 0.9 × 100 = 110 kWh.
CASES = {
    "a price": (cut_off(generators=master(cost_per_kwh=1)), 440, "xxxx"),
    "a tank": (cut_off(generators=master(fuel_kwh=320)), 2000, "..xx"),
    "a least load": (cut_off(generators=master(cost_per_kwh=1, min_load=0.6)), 4000, "...."),
    "until the repair": (cut_off(generators=master(cost_per_kwh=1), repair=REPAIR), 220, "xx.."),
    "one of two MEGs": (cut_off(fleets=two_megs(cost_per_kwh=1)), 440, "xxxx"),
    "two tanks in turn": (cut_off(fleets=two_megs(fuel_kwh=225)), 0, "xxxx"),
    "kvar from a dry tank": (behind_a_weak_tie(1), 60_000, "...."),
    "kvar from a full one": (behind_a_weak_tie(9000), 0, "xxxx"),
}


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
@pytest.mark.parametrize("name", CASES)
def test_each_method_finds_the_cost_worked_out_by_hand(name, method):
    case, cost, runs = CASES[name]
    plan = solve(case, method=method, gap=1e-4)
    assert plan.objective == pytest.approx(cost, abs=0.1)
    assert "".join("x" if period.running else "." for period in plan.periods) == runs
    assert check(case, plan).ok


def test_a_free_generator_is_ordered_to_run_only_while_it_is_needed():
    lines, units = [branch("1-2", 2.0, 2.0, max_a=10)], [Generator("2", 200)]
    case = small_case([bus(1), bus(2, 250)], lines, periods=3, generators=units, curtail_per_kwh=1)
    plan = solve(case, days := scenario_set(case, load=[0.4, 1.0, 0.4]), gap=0.01)
    assert [period.running for period in plan.periods] == [(), ("2",), ()]
    assert [(o.period, o.action) for o in plan.orders] == [
        (1, "start_generator"),
        (2, "stop_generator"),
    ]
    assert stochres.check_plan(case, plan, days, mpi=False).ok


def test_the_search_runs_the_unit_that_a_replan_s_state_rests_on(tmp_path):
    """Its sweep fails that state, which it trusts. Only the gate can tell it of the kvar."""
    case = behind_a_weak_tie(9000)
    plans = PlanSearch(problem := problem_of(advance(case, solve(case), 1, tmp_path)), 0)
    plans.lessons = replace(plans.lessons, margins=tuple(enumerate([5.0] * 3)))
    plans.trust_start(True)
    plans.start_from([None], compiled=False)
    for _ in range(8):
        if failures := search_of(problem).offer(plans.plan()):
            plans.learn(failures, compiled=False)
    assert not failures and plans.lessons.all_run
