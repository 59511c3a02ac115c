"""The quick checks of scenarios with fuel or charge agree with the LP of each whole horizon."""

import numpy as np
import pytest

from stochres.base.clock import Clock
from stochres.case.types import Battery, Generator
from stochres.evaluate import horizon, recourse
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.horizon import HorizonSolver
from stochres.plan.types import Period, Plan
from stochres.resources.convert import restore_nothing, to_schedule
from tests.builders import branch, bus, problem_of, scenario_set, search_of, small_case

COUNT = 30


def weak_feeder(**fields):
    """The line carries about 260 kW, so the load of 300 kW needs help in both peaks."""
    buses = [bus("S"), bus("a", 300, 30, dr_share=0.05)]
    line = branch("S-a", 2.0, 2.0, max_a=15.0)
    return small_case(buses, [line], periods=8, curtail_per_kwh=0.1, **fields)


def days(case, heaviest):
    shape = np.array([1.0, 1.0, 0.4, 0.3, 0.4, 1.0, 1.0, 0.5])
    noise = np.random.default_rng(0).uniform(0.95, 1.0, (COUNT, case.periods))
    return scenario_set(case, load=np.linspace(0.9, heaviest, COUNT)[:, None] * shape * noise)


def checked(case, scenarios, *, whole, petty=0.0):
    evaluator = Evaluator(problem_of(case, scenarios))
    plan = Plan(periods=(Period(served=("S", "a"), closed=("S-a",)),) * case.periods)
    trial = evaluator.trial(to_schedule(evaluator.problem, plan))
    solver = HorizonSolver(evaluator.template(), trial.screen, trial.plan_inputs(), Clock(), petty)
    values, failures = solver.solve(np.arange(COUNT), whole=whole)
    return evaluator.layout, solver, values, sorted(failure.scenario for failure in failures)


UNITS = {
    "a battery that has to recharge": {"storage": [Battery("a", 200, 120, reserve=0.1)]},
    "fuel": {"generators": [Generator("a", 200, fuel_kwh=230, cost_per_kwh=0.3, idle_share=0)]},
    "both, with a refill": {
        "storage": [Battery("a", 50, 40)],
        "generators": [
            Generator("a", 200, fuel_kwh=80, cost_per_kwh=0.3, idle_share=0, refuel_h=(4.0,))
        ],
    },
}


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("units", UNITS)
def test_rations_give_the_verdict_of_the_whole_lp(units, whole, monkeypatch):
    case = weak_feeder(**UNITS[units])
    scenarios = days(case, 1.25)
    layout, _, values, failed = checked(case, scenarios, whole=whole)
    monkeypatch.setattr(horizon, "_FEW", COUNT)
    *_, least, expected = checked(case, scenarios, whole=True)
    assert failed == expected and 0 < len(failed) < COUNT - 10
    holds, stocks, cost = (
        ~np.isin(range(COUNT), failed),
        layout.problem.stocks,
        layout.total["cost"],
    )
    assert stocks.hold(stocks.opening(scenarios, range(COUNT)), values[layout.stored])[holds].all()
    assert values[layout.total["loading"], holds].max() <= 1 + 1e-5
    assert (values[cost, holds].sum(axis=1) >= least[cost, holds].sum(axis=1) - 1e-3).all()


def test_a_cheap_overdraft_fails_no_scenario(monkeypatch):
    case = weak_feeder(**UNITS["both, with a refill"])
    scenarios = days(case, 1.25)
    expected = checked(case, scenarios, whole=False)[-1]
    monkeypatch.setattr(recourse, "_OVERDRAFT", 1e-4)
    assert checked(case, scenarios, whole=False)[-1] == expected


def test_points_between_solved_ones_need_no_lp():
    """Only reactive power from the battery keeps the voltage up, which the screen cannot know."""
    buses, line = [bus("S"), bus("a", 500, 500)], branch("S-a", 2.0, 16.0)
    case = small_case(
        buses, [line], periods=8, v_min=0.95, storage=[Battery("a", 600, 100, charge=0.0)]
    )
    scenarios = scenario_set(case, load=np.random.default_rng(0).uniform(0.8, 1.1, (COUNT, 8)))
    layout, solver, values, failed = checked(case, scenarios, whole=False, petty=np.inf)
    assert not failed and 0 < solver._points.solved < COUNT
    assert values[layout.level][1] == pytest.approx(scenarios.factors[:, :, 0])
    assert values[layout.total["v_min"]].min() >= 0.95 - 1e-6


def test_a_search_refuses_a_plan_that_fails_in_one_peak_of_a_mild_day():
    case = weak_feeder(storage=[Battery("a", 100, 5000)])
    scenarios = days(case, 1.0)
    scenarios.factors[0, 3] = 1.6
    scenarios.factors[1:8, :2] = 1.15
    search = search_of(problem_of(case, scenarios))
    failures = search.spot_check(restore_nothing(search.problem))
    assert [(failure.scenario, failure.period) for failure in failures] == [(0, 3)]
