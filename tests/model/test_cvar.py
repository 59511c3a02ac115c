"""`--cvar` under each method, against values worked out by hand and against enumeration."""

import numpy as np
import pytest

import stochres
from stochres.case.types import Substation
from stochres.evaluate.evaluator import Evaluator
from stochres.resources.convert import to_schedule
from tests.builders import (
    bus,
    problem_of,
    random_case,
    scenario_set,
    served,
    small_case,
    solve,
    tie,
)
from tests.enumeration import _restorations, fullest_dispatches

METHODS = pytest.mark.parametrize("method", ["ef", "ph", "ccg"])


@METHODS
@pytest.mark.parametrize(
    ("cvar", "weight", "cost", "restored"),
    [
        # By day, the costs are 0 and 5,000 with bus 3 restored, and 1,000 and 2,000 without.
        (None, 0.5, 500, True),
        (0.9, 0.1, 0.9 * 500 + 0.1 * 5000, True),
        (0.9, 0.5, 0.5 * 1100 + 0.5 * 2000, False),
        (0.8, 1.0, (1000 + 2000) / 2, False),
        (0.0, 1.0, 500, True),
    ],
)
def test_the_tail_counts_shedding_and_can_change_the_plan(cvar, weight, cost, restored, method):
    case = small_case(
        [bus(1), bus(2, 100), bus(3, 100)],
        ["1-2", "1-3", tie("2-3")],
        faults=["1-3"],
        substations=[Substation("1", 300)],
        emergency_per_kwh=50.0,
        curtail_per_kwh=0.0,
    )
    days = scenario_set(case, [0.9, 0.1], load=[[1.0], [2.0]])
    plan = solve(case, days, method=method, cvar=cvar, cvar_weight=weight)
    assert ("3" in served(plan)) == restored
    assert plan.objective == pytest.approx(cost, rel=0.005)
    assert plan.bound <= plan.objective * (1 + 1e-6)
    assert plan.status == "optimal" or method == "ph"
    assert stochres.check_plan(case, plan, days).objective == pytest.approx(plan.objective)


def enumerated(case, days, alpha, weight):
    """The least objective of all static plans, with the tail by Rockafellar and Uryasev."""
    problem, best = problem_of(case, days, static=True), np.inf
    evaluator, chances = Evaluator(problem, gap=0.0), days.probabilities
    for shedding, masters, choices in sorted(_restorations(problem), key=lambda each: each[0]):
        for periods in choices if shedding < best else ():
            for trips in fullest_dispatches(case):
                plan = stochres.Plan(masters=masters, meg=trips, periods=periods)
                result = evaluator.evaluate(to_schedule(problem, plan))
                costs = result.scenario_costs
                tail = min(c + chances @ np.maximum(costs - c, 0) / (1 - alpha) for c in costs)
                if not result.failures:
                    best = min(best, (1 - weight) * chances @ costs + weight * tail)
    return best


@pytest.mark.parametrize(("seed", "priced"), [(14, True)])
def test_each_method_brackets_the_enumerated_optimum(seed, priced):
    case, days = random_case(seed, priced)
    best = enumerated(case, days, 0.7, 0.6)
    for method in ("ef", "ph", "ccg"):
        settings = {"cvar": 0.7, "cvar_weight": 0.6, "gap": 0.001, "ph_iterations": 5}
        plan = solve(case, days, method=method, static=True, **settings)
        assert plan.bound <= best * (1 + 1e-4) + 1e-3
        assert plan.objective == pytest.approx(best, rel=0.05 if method == "ph" else 0.002)
