"""The screen's own schedules of demand response, which spare the LP."""

from stochres.evaluate.evaluator import Evaluator
from stochres.plan.types import Period, Plan
from stochres.resources.convert import to_schedule
from tests.builders import KV, branch, bus, problem_of, scenario_set, small_case, tie

MAX_A = 1000 / KV / 3**0.5  # 1,000 kW


def screened(case, scenarios, *periods):
    """The screen's worst violation, and the highest loading of its dispatch in AC."""
    problem = problem_of(case, scenarios)
    trial = Evaluator(problem).trial(to_schedule(problem, Plan(periods=periods)))
    values, violation = trial.screen.run(problem.factors)
    return violation.max(), trial.ac_check().extremes(values)[2].max()


def test_it_calls_dr_where_only_the_true_current_is_too_high():
    case = small_case(
        [bus("s"), bus("a", 1000, dr_share=0.1)],
        [branch("s-a", 0.001, 0.001, max_a=MAX_A)],
        periods=2,
    )
    scenarios = scenario_set(case, **{case.profiles[0]: [1.005, 0.5]})
    violation, loading = screened(
        case, scenarios, *[Period(served=("s", "a"), closed=("s-a",))] * 2
    )
    assert violation == 0
    assert loading <= 1


def test_it_borrows_no_more_than_the_other_periods_can_repay():
    """All of bus a's 94 kW could not be repaid within the 60 kW that are spare before b is back."""
    case = small_case(
        [bus("s"), bus("a", 940, dr_share=0.1), bus("b", 100)],
        [branch("s-a", 0.001, 0.001, max_a=MAX_A), "s-b", tie("a-b", 0.001, 0.001)],
        faults=("s-b",),
        periods=4,
    )
    before = Period(served=("s", "a"), closed=("s-a",))
    after = Period(served=("s", "a", "b"), closed=("s-a", "a-b"))
    violation, loading = screened(case, None, before, before, after, after)
    assert violation == 0
    assert loading <= 1
