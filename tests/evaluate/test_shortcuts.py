"""Each shortcut in the evaluation of a plan, against the whole LP."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stochres.base.clock import Clock
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.horizon import HorizonSolver
from stochres.evaluate.recourse import Recourse
from stochres.model import matrix
from stochres.resources.convert import to_schedule
from tests.builders import problem_of, random_network, random_scenarios
from tests.enumeration import random_plan

SEEDS = range(6)
SCENARIOS = 16


class Bench:
    """A random plan, with demand scaled to where it starts to fail, and the whole LP's results."""

    def __init__(self, seed: int, priced: bool) -> None:
        rng = np.random.default_rng(seed)
        case = replace(random_network(rng, 7, ties=2), periods=4, curtail_per_kwh=0.5)
        plan, scenarios = random_plan(rng, case), random_scenarios(rng, case, SCENARIOS)
        loads = slice(len(case.load_profiles))
        scenarios.factors[:, :, loads] *= self._edge(case, plan, scenarios, loads)
        self.problem = problem_of(
            replace(case, emergency_per_kwh=40.0 if priced else None), scenarios
        )
        self.schedule = to_schedule(self.problem, plan)
        self.evaluator = Evaluator(self.problem)
        self.layout, self.trial = self.evaluator.layout, self.evaluator.trial(self.schedule)
        self.template = self.evaluator.template()
        whole = Recourse(self.template, range(case.periods), tied=True)
        self.values = [whole.solve(self.trial.plan_inputs(), day) for day in self.problem.factors]
        self.operable = np.array([values is not None for values in self.values])

    def cost(self, values: np.ndarray) -> np.ndarray:
        return values[self.layout.total["cost"]]

    def accepts(self, scenario: int, values: np.ndarray) -> bool:
        """Whether the whole LP holds with each unit's output and load's shift fixed at `values`."""
        layout, part = self.layout, self.template.part(0)
        units = [i for i, unit in enumerate(layout.units) if unit.kind != "pv"]
        rows = np.concatenate(
            [np.r_[layout.p][units], np.r_[layout.q][units], np.r_[layout.stored]]
        )
        lp = Recourse(self.template, range(self.problem.periods), tied=True)
        for period, fixed in enumerate(values[rows].T):
            for row, value in zip(rows, fixed, strict=True):
                own = part.outputs[[row]]
                columns = (own.indices + period * len(part.matrix.cost)).astype(np.int32)
                lp._highs.addRow(value, value, len(columns), columns, own.data)
        return lp.operable(self.trial.plan_inputs(), self.problem.factors[scenario])

    @staticmethod
    def _edge(case, plan, scenarios, loads) -> float:
        problem = problem_of(case, scenarios)
        screen = Evaluator(problem).trial(to_schedule(problem, plan)).screen
        for scale in 1.6 * 0.75 ** np.arange(8):
            factors = scenarios.factors.copy()
            factors[:, :, loads] *= scale
            if (screen.run(factors)[1] == 0).all(axis=1).mean() > 0.2:
                return scale
        return 1.0


bench = cache(Bench)


def test_the_samples_lie_on_both_sides_of_the_limits():
    passed = [bench(s, False).trial.screen.run(bench(s, False).problem.factors) for s in SEEDS]
    passed = np.array([~violation.any(axis=1) for _, violation in passed])
    operable = np.array([bench(seed, False).operable for seed in SEEDS])
    assert passed.sum() > 20 and (~operable).sum() > 20 and (operable & ~passed).any()


@pytest.mark.parametrize("seed", SEEDS)
def test_what_the_screen_passes_is_a_feasible_point_of_the_lp(seed):
    each = bench(seed, False)
    values, violation = each.trial.screen.run(each.problem.factors)
    passed = ~violation.any(axis=1)
    assert not (passed & ~each.operable).any()
    for scenario in np.flatnonzero(passed):
        own = values[:, scenario]
        assert each.accepts(scenario, own)
        assert each.cost(own).sum() >= each.cost(each.values[scenario]).sum() * (1 - 1e-4) - 1e-3


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_partial_lps_give_the_whole_lps_verdict(seed, priced):
    each = bench(seed, priced)
    solver = HorizonSolver(each.template, each.trial.screen, each.trial.plan_inputs(), Clock())
    values, failures = solver.solve(np.arange(SCENARIOS), whole=False)
    assert [failure.scenario for failure in failures] == np.flatnonzero(~each.operable).tolist()
    emergency = each.layout.total["emergency"]
    for scenario in np.flatnonzero(each.operable):
        own, least = values[:, scenario], each.values[scenario]
        assert each.accepts(scenario, own)
        assert own[emergency].sum() == pytest.approx(least[emergency].sum(), rel=0.01, abs=1e-4)


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_evaluators_cost_is_within_the_gap_of_the_lps(seed, priced):
    each = bench(seed, priced)
    problem = each.problem
    # Enough scenarios for the evaluator to use its screen.
    many = replace(
        problem.scenarios,
        names=problem.scenarios.names * 3,
        probabilities=np.tile(problem.scenarios.probabilities, 3) / 3,
        factors=np.tile(problem.factors, (3, 1, 1)),
    )
    evaluator = Evaluator(replace(problem, scenarios=many), gap=0.01)
    result = evaluator.evaluate(each.schedule, ac_seconds=0)  # mending for AC has its own cost
    by_lp = sorted(failure.scenario for failure in result.failures if not failure.ac_limit)
    assert by_lp == np.flatnonzero(~np.tile(each.operable, 3)).tolist()
    least = np.array([each.cost(each.values[s]).sum() for s in np.flatnonzero(each.operable)])
    found = result.cost[:SCENARIOS][each.operable]
    excess = problem.scenarios.probabilities[each.operable] @ (found - least)
    assert -0.01 <= excess <= 0.01 * max(result.objective, problem.cost_of_nothing / 10) / 2


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_surplus_floor_is_never_above_the_lps_cost(seed, priced):
    each = bench(seed, priced)
    for period, served in enumerate(each.schedule.served):
        floor = each.problem.floor.at(each.problem.factors[each.operable, period], served)
        cost = [each.cost(each.values[s])[period] for s in np.flatnonzero(each.operable)]
        assert (floor <= np.array(cost) + 1e-3).all()


@pytest.mark.parametrize("stalled", [1, 2, 3])
def test_an_lp_that_runs_out_of_patience_goes_to_the_next_method(stalled, monkeypatch):
    each = bench(1, False)
    attempts = [(*how, 0.0) for *how, _ in matrix._ATTEMPTS[:stalled]]
    monkeypatch.setattr(matrix, "_ATTEMPTS", (*attempts, *matrix._ATTEMPTS[stalled:]))
    lp = Recourse(each.template, range(each.problem.periods), tied=True)
    verdicts = [lp.operable(each.trial.plan_inputs(), day) for day in each.problem.factors]
    assert verdicts == each.operable.tolist()


def test_the_evaluation_does_not_depend_on_the_thread_count():
    each = bench(1, False)
    rng = np.random.default_rng(0)
    factors = np.tile(each.problem.factors, (12, 1, 1))
    many = replace(
        each.problem.scenarios,
        names=tuple(map(str, range(len(factors)))),
        probabilities=np.full(len(factors), 1 / len(factors)),
        factors=factors * rng.uniform(0.95, 1.05, factors.shape),
    )
    one, three = (
        Evaluator(replace(each.problem, scenarios=many), threads=threads).evaluate(each.schedule)
        for threads in (1, 3)
    )
    assert one.solved_by_lp > 50 and 0 < len(one.failures) < len(many)
    assert one.failures == three.failures and one.ac == three.ac
    assert np.array_equal(one.cost, three.cost) and np.array_equal(one.mean, three.mean)
