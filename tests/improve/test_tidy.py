"""The shortcuts of the last step, which looks for fewer operations."""

from dataclasses import replace

import pytest

from stochres.case.types import Depot, Fleet
from stochres.improve import tidy
from stochres.improve.tidy import Tidier
from stochres.methods.ccg import solve_ccg
from stochres.plan.types import Period, Plan
from stochres.resources.convert import to_plan, to_schedule
from stochres.solve import tuning
from tests.builders import branch, bus, problem_of, random_case, search_of, small_case, tie


def solved_search(seed):
    search = search_of(problem_of(*random_case(seed)), gap=0.01)
    solve_ccg(search)
    return search


@pytest.mark.parametrize(("max_a", "needed"), [(8, True), (20, False)])
def test_one_point_rejects_only_the_recalls_that_the_full_check_rejects(max_a, needed):
    fleet = Fleet(125.0, 0.8, {"3": 1}, (Depot("yard", 1, {"3": 0.0}),))
    lines = [branch("1-2", max_a=max_a), "1-3", tie("2-3")]
    case = small_case([bus(1), bus(2, 100), bus(3, 100)], lines, faults=("1-3",), fleet=fleet)
    search = search_of(problem_of(case))
    solve_ccg(search)
    plan, tidier = search.best.schedule, Tidier(search)
    assert plan.served.all() and not tidier._fails_at_once(plan)
    recalled = replace(plan, chosen=frozenset())
    assert tidier._fails_at_once(recalled) == bool(search.failures_of(recalled)) == needed


def test_its_milps_stop_early_even_with_no_time_limit(monkeypatch):
    search, limits, solve = solved_search(0), [], tidy.Milp.solve

    def timed(milp, request):
        limits.append(request.work)
        return solve(milp, request)

    monkeypatch.setattr(tidy.Milp, "solve", timed)
    monkeypatch.setattr(tuning, "SIDE_SHARE", 0.0)
    monkeypatch.setattr(Tidier, "_has_fewest_actions", lambda _: False)
    Tidier(search).run()
    assert max(limits) == pytest.approx(tuning.TURN)


def test_needless_exchanges_are_undone_with_no_milp(monkeypatch):
    """Two healthy feeders trade buses back and forth for nothing; only tie 5-6 is needed."""
    lines = ["1-2", "2-3", "1-4", "4-5", "1-6", tie("3-5"), tie("5-6")]
    case = small_case(map(bus, range(1, 7), [0] + [50] * 5), lines, faults=("1-6",), periods=3)
    problem, everyone = problem_of(case), tuple("123456")
    states = ("1-2 2-3 1-4 3-5 5-6", "1-2 1-4 4-5 3-5 5-6", "1-2 2-3 1-4 4-5 5-6")
    periods = tuple(Period(served=everyone, closed=tuple(each.split())) for each in states)
    plan = to_schedule(problem, Plan(periods=periods))
    search = search_of(problem)
    search.check(plan)
    search.plans.start_from([None], compiled=False)
    monkeypatch.setattr(tidy, "Milp", None)
    Tidier(search).run()
    assert plan.operations(problem.grid) == 7
    assert [step.branch for step in to_plan(problem, search.best.schedule).switching] == ["5-6"]


def test_one_switch_for_each_dark_section_needs_no_milp(monkeypatch):
    lines = ["1-2", "1-3", "1-4", tie("2-3"), tie("2-4")]
    case = small_case([bus(1), *(bus(n, 100) for n in (2, 3, 4))], lines, faults=("1-3", "1-4"))
    search = search_of(problem_of(case))
    solve_ccg(search)
    monkeypatch.setattr(tidy, "Milp", None)
    Tidier(search).run()
    assert search.best.schedule.operations(search.problem.grid) == 2
