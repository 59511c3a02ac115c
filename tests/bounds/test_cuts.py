"""Benders cuts lie below the recourse cost of every plan, and close to it at their own."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from stochres.bounds.benders import BendersCuts, rating
from stochres.evaluate.evaluator import Evaluator
from stochres.model import build
from stochres.model.build import Outline
from stochres.resources.convert import to_schedule
from stochres.solve import tuning
from stochres.solve.search import Checked
from tests.builders import (
    problem_of,
    random_case,
    random_network,
    random_scenarios,
    search_of,
    solve,
)
from tests.enumeration import optimum, random_plan


@cache
def plans_and_costs(seed: int):
    """Random plans of one priced problem, each with the whole LP's verdict."""
    rng = np.random.default_rng(seed)
    case = replace(random_network(rng, 7, ties=2), periods=3, emergency_per_kwh=40.0)
    scenarios = random_scenarios(rng, case, 12)
    scenarios.factors[:, :, : len(case.load_profiles)] *= 1.4
    problem = problem_of(case, scenarios)
    schedules = [to_schedule(problem, random_plan(rng, case)) for _ in range(6)]
    evaluate = partial(Evaluator(problem, gap=0.0).evaluate, detail=True)
    plans = [Checked(schedule, evaluate(schedule)) for schedule in schedules]
    return problem, [plan for plan in plans if not plan.evaluation.failures]


@pytest.mark.parametrize("seed", range(1, 5))
def test_no_cut_lies_above_any_plans_cost(seed):
    problem, plans = plans_and_costs(seed)
    search = search_of(problem)
    cutter, cuts = BendersCuts(search), []
    for number, plan in enumerate(plans):
        some_periods = Outline((), frozenset({(0, number % 3), (0, 1)}))
        cuts += cutter.close(Outline(()), plan, 1.0, 1.0).cuts
        cuts += cutter.loose(some_periods, plan.schedule, 1.0).cuts
        cuts += cutter.least_cost(some_periods, plan.schedule, 1.0, np.inf)[0].cuts
    assert len(plans) > 2 and sum(bool(cut.slopes) for cut in cuts) > 20
    for plan in plans:
        cost = plan.evaluation.probabilities * plan.evaluation.cost
        for members, least in rating(search, Outline((), cuts=tuple(cuts)), plan.schedule).items():
            assert least <= cost[list(members)].sum() * (1 + 1e-5) + 1e-3


@pytest.mark.parametrize("seed", range(1, 5))
def test_cuts_rate_their_own_plan_closely(seed):
    problem, plans = plans_and_costs(seed)
    plan = max(plans, key=lambda plan: plan.evaluation.cost.sum())
    cost = plan.evaluation.objective - plan.evaluation.first_stage_cost
    search = search_of(problem)
    outline = BendersCuts(search).close(Outline(()), plan, 0.001 * cost, 1.0)
    assert plan.evaluation.emergency_kwh.any()
    assert sum(rating(search, outline, plan.schedule).values()) == pytest.approx(cost, rel=0.005)


@pytest.mark.parametrize("method", ["ccg", "ph"])
@pytest.mark.parametrize("seed", [10, 38])
def test_a_search_on_cuts_brackets_the_optimum(seed, method, monkeypatch):
    case, scenarios = random_case(seed, priced=True)
    scenarios.factors[:, :, : len(case.load_profiles)] *= 1.5
    define, used = build.define_cuts, []

    def recording(first, cuts, weights):
        used.extend(cuts)
        define(first, cuts, weights)

    monkeypatch.setattr(tuning, "FLOWS_BESIDE_CUTS", 0)
    monkeypatch.setattr(build, "define_cuts", recording)
    plan = solve(case, scenarios, method=method, gap=0.001, ph_iterations=15)
    best = optimum(problem_of(case, scenarios)).objective
    assert used
    # A Lagrangian bound need not close the gap.
    assert (0.99 if method == "ccg" else 0.7) * best < plan.bound <= best * (1 + 1e-5)
    assert plan.objective == pytest.approx(best, rel=0.002 if method == "ccg" else 0.05)
