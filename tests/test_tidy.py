"""The shortcuts of the last step, which looks for fewer operations."""

from dataclasses import replace

import pytest
from builders import branch, bus, problem_of, random_case, search_of, small_case, tie

from stochres.case._types import Depot, Fleet
from stochres.solve import _tuning
from stochres.solve.ccg._driver import solve_ccg
from stochres.solve.improve import _tidy
from stochres.solve.improve._tidy import Tidier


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
    search, limits, solve = solved_search(0), [], _tidy.Milp.solve

    def timed(milp, request):
        limits.append(request.work)
        return solve(milp, request)

    monkeypatch.setattr(_tidy.Milp, "solve", timed)
    monkeypatch.setattr(_tuning, "SIDE_SHARE", 0.0)
    Tidier(search).run()
    assert max(limits) == pytest.approx(_tuning.TURN)
