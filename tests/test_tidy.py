"""The shortcuts of the last step, which looks for fewer operations."""

from dataclasses import replace

import pytest
from builders import problem_of, random_case, search_of

from stochres.solve import _tuning
from stochres.solve.ccg._driver import solve_ccg
from stochres.solve.improve import _tidy
from stochres.solve.improve._tidy import Tidier


def solved_search(seed):
    search = search_of(problem_of(*random_case(seed)), gap=0.01)
    solve_ccg(search)
    return search


def test_one_point_rejects_only_the_recalls_that_the_full_check_rejects():
    rejected = 0
    for search in filter(lambda search: search.best, map(solved_search, range(12))):
        plan, tidier = search.best.schedule, Tidier(search)
        assert not tidier._fails_at_once(plan)
        recalled = replace(plan, sent=(0,) * len(plan.sent))
        if tidier._fails_at_once(recalled):
            rejected += 1
            assert search.failures_of(recalled)
    assert rejected


def test_its_milps_stop_early_even_with_no_time_limit(monkeypatch):
    search, limits, solve = solved_search(0), [], _tidy.Milp.solve

    def timed(milp, request):
        limits.append(request.work)
        return solve(milp, request)

    monkeypatch.setattr(_tidy.Milp, "solve", timed)
    monkeypatch.setattr(_tuning, "SIDE_SHARE", 0.0)
    Tidier(search).run()
    assert max(limits) == pytest.approx(_tuning.TURN)
