"""The plans that the bounds make only in part are finished, and their failures are learnt."""

import numpy as np

from stochres.bounds.critical import CriticalPoints
from stochres.resources.convert import restore_nothing
from stochres.solve.proposals import find_plans
from tests.builders import branch, bus, problem_of, random_scenarios, search_of, small_case, tie


def begun(*factors):
    """The tie can take bus 3 at half the load, and not at the whole."""
    lines = [branch("1-2", max_a=8), "1-3", tie("2-3")]
    case = small_case([bus(1), bus(2, 100), bus(3, 100)], lines, faults=("1-3",), periods=2)
    scenarios = random_scenarios(np.random.default_rng(0), case, 1)
    scenarios.factors[0, :, 0] = factors
    search = search_of(problem_of(case, scenarios))
    search.check(restore_nothing(search.problem))
    return search


def test_the_periods_after_a_plans_end_are_those_of_the_best_plan():
    search = begun(1.0, 0.5)
    find_plans(search)
    critical = CriticalPoints(search)
    assert critical.points == {(0, 0), (0, 1)}
    plan = critical._completed(restore_nothing(search.problem), 1)
    assert plan.served.all(axis=1).tolist() == [False, True]


def test_a_point_at_which_a_plan_fails_becomes_critical():
    search = begun(1.0, 0.5)
    find_plans(search)
    critical = CriticalPoints(search)
    critical.points = {(0, 1)}
    critical.offer(search.best.schedule.taken([1, 1]), 2)
    assert critical.points == {(0, 0), (0, 1)}
    assert search.best.schedule.served.all(axis=1).tolist() == [False, True]
