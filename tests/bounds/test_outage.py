"""The master problem of the outage alone is a relaxation, and its solutions become plans."""

from dataclasses import replace

import numpy as np
import pytest

from stochres.bounds.outage import OutageMaster
from stochres.bounds.running_floor import running_floor
from stochres.bounds.stages import StageBounds
from stochres.case.types import Battery, ColdLoad, Crew, RepairSettings
from stochres.methods.ccg import solve_ccg
from stochres.model.build import Outline
from stochres.resources.convert import restore_nothing
from stochres.solve import tuning
from stochres.solve.proposals import find_plans
from stochres.solve.search import Search
from tests.builders import (
    SHED_PRICE,
    problem_of,
    random_case,
    random_network,
    random_scenarios,
    search_of,
    solve,
)
from tests.enumeration import optimum
from tests.random_storms import least_kwh_by_enumeration, random_storm


@pytest.fixture(autouse=True)
def as_if_many_switches(monkeypatch):
    monkeypatch.setattr("stochres.solve.search.FEWEST_SWITCHES", 0)


def after_rounds(problem, *, greedy=False):
    search = search_of(problem, gap=0.001)
    search.check(restore_nothing(problem))
    if greedy:
        find_plans(search, 0.1)
    master = OutageMaster(search, StageBounds(search, Outline(())))
    for _ in range(4):
        if master.leads and not search.solved:
            master.round(lambda: None)
    return search, master


def storm_with_limits(seed):
    rng = np.random.default_rng(seed)
    case = replace(random_network(rng, 5, ties=1), periods=6, v_min=0.9, curtail_per_kwh=1.0)
    case = replace(
        case,
        repair=RepairSettings(dict.fromkeys(case.faults, 1.0), (Crew("one", "1"),)),
        storage=(Battery("4", 300.0, 300.0, reserve=0.3, black_start=True),) * (seed % 2),
        cold_load=ColdLoad(1.5, 1.0) if seed % 3 else None,
    )
    return case, random_scenarios(rng, case, 2)


@pytest.mark.parametrize("seed", range(4))
def test_alone_it_finds_and_proves_the_best_routes(seed):
    case = random_storm(seed)
    search, _ = after_rounds(problem_of(case))
    least = SHED_PRICE * least_kwh_by_enumeration(case)
    assert search.objective == pytest.approx(least, rel=1e-3)
    assert search.bound == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_routes_and_no_whole_zones_it_still_bounds(seed, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_BINARIES", 0)
    monkeypatch.setattr(tuning, "EXACT_ROUTES", 0)
    case = random_storm(seed)
    search, _ = after_rounds(problem_of(case), greedy=True)
    least = SHED_PRICE * least_kwh_by_enumeration(case)
    assert least / 2 < search.bound <= least * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_leaving_the_later_periods_out_never_lifts_the_bound_above_the_optimum(seed):
    case, scenarios = storm_with_limits(seed)
    best = solve(case, scenarios, method="ef", gap=1e-4)
    search, master = after_rounds(problem_of(case, scenarios), greedy=True)
    assert master._periods < case.periods
    assert 0 < search.bound <= best.objective * (1 + 1e-6)


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_the_running_floor_lies_below_the_best_plan(seed):
    case, scenarios = random_case(seed)
    problem = problem_of(replace(case, curtail_per_kwh=1.0), scenarios)
    floor = running_floor(search_of(problem).evaluator.template(), range(case.periods))
    assert 0 < floor <= optimum(problem).objective * (1 + 1e-6)


def test_where_the_other_bounds_give_nothing_the_floor_is_the_bound(monkeypatch):
    monkeypatch.setattr(Search, "many_switches", False)
    monkeypatch.setattr("stochres.bounds.master.MasterProblem.round", lambda *_: False)
    case, scenarios = random_case(1)
    search = search_of(problem_of(replace(case, curtail_per_kwh=1.0), scenarios))
    search.check(restore_nothing(search.problem))
    search.clock.work += tuning.TURN
    solve_ccg(search)
    assert search.bound == running_floor(search.evaluator.template(), range(case.periods)) > 0
