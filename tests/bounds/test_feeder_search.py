"""The feeder search: its bound is never above the optimum, and its plans keep the rules."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stochres.base.clock import Clock
from stochres.bounds import feeder_search
from stochres.bounds.critical import CriticalPoints
from stochres.bounds.feeder_search import FeederSearch
from stochres.bounds.feeders import roots
from stochres.bounds.feeders.branch_and_bound import BranchAndBound
from stochres.bounds.feeders.day import Day
from stochres.bounds.feeders.schedule import schedule_of
from stochres.case.types import Depot, Fleet
from stochres.evaluate.rules import broken_rules
from stochres.resources.convert import restore_nothing, to_plan
from stochres.resources.paper import paper_view
from stochres.solve import tuning
from stochres.solve.work_units import Pace
from tests.builders import (
    branch,
    bus,
    problem_of,
    random_case,
    scenario_set,
    search_of,
    small_case,
    solve,
    tie,
)
from tests.enumeration import optimum
from tests.stages import milp_optimum, mixed_problem

MOST = 1e9


def explore(problem, points, threads: int = 1, enough: float = MOST) -> BranchAndBound:
    day = Day(problem, points)
    explorer = BranchAndBound(day, [MOST] * len(day.stages), Pace(Clock(), threads))
    with ThreadPoolExecutor(threads) as pool:
        while not explorer.done:
            explorer.step(pool, enough, math.inf)
        explorer.halt()
    return explorer


SEEDS = range(24)


def test_the_bound_is_never_above_the_milp_and_mostly_meets_it():
    found = [(explore(*case).bound, milp_optimum(*case)) for case in map(mixed_problem, SEEDS)]
    assert all(bound <= least * (1 + 1e-6) + 1e-3 for bound, least in found)
    costly = [bound > 0.999 * least for bound, least in found if 1e-6 < least < math.inf]
    assert len(costly) > len(SEEDS) / 2
    assert sum(costly) > 0.6 * len(costly)


@pytest.mark.parametrize("seed", [10, 22, 33, 44])
def test_the_bound_is_never_above_the_enumerated_optimum(seed):
    problem = problem_of(*random_case(seed))
    bound = explore(problem, set(np.ndindex(*problem.net_load.shape))).bound
    assert 0 < bound <= optimum(problem).objective * (1 + 1e-6)


def test_its_plans_keep_the_rules_and_cost_what_it_says():
    checked = 0
    for problem, points in map(mixed_problem, SEEDS):
        explorer = explore(problem, points)
        if explorer.plan:
            schedule = schedule_of(explorer.day, explorer.plan, problem.periods)
            plan = to_plan(problem, schedule)
            assert not list(broken_rules(problem.case, plan, static=problem.static, meg_units=None))
            assert problem.first_stage_cost(schedule) == pytest.approx(explorer.bound, abs=1e-3)
            checked += 1
    assert checked > len(SEEDS) / 2


def test_threads_and_an_early_end_change_no_bound():
    for problem, points in map(mixed_problem, SEEDS[:8]):
        least = explore(problem, points).bound
        assert explore(problem, points, threads=2).bound == pytest.approx(least, abs=1e-3)
        assert explore(problem, points, enough=least / 2).bound == least / 2


def test_a_restored_bus_stays_restored():
    """Bus 3 fits in the first period and bus 4 in the second, but each alone."""
    buses = [bus(1), bus(2), bus(3, 100, profile="day"), bus(4, 90, profile="night")]
    case = small_case(
        buses,
        [branch("1-2", max_a=6.5), "1-3", "1-4", tie("2-3"), tie("2-4")],
        faults=("1-3", "1-4"),
        periods=2,
    )
    problem = problem_of(case, scenario_set(case, day=[1.0, 0.5], night=[0.5, 1.0]))
    explorer = explore(problem, {(0, 0), (0, 1)})
    assert sum(explorer.stage_bounds.values()) == pytest.approx(450 + 500)
    assert explorer.bound == pytest.approx(450 + 900)


def test_the_bound_counts_what_no_plan_can_serve_after_the_last_point():
    case = small_case([bus(1), bus(2, 10), bus(3, 100)], ["1-2", "1-3"], faults=("1-3",), periods=3)
    assert explore(problem_of(case), {(0, 0)}).bound == pytest.approx(3 * 1000)


def test_a_meg_serves_one_site_all_day():
    buses = [
        bus(1),
        bus(2, 100),
        bus(3, 150, profile="day"),
        bus(4, 100),
        bus(5, 150, profile="night"),
    ]
    lines = [branch("1-2", max_a=9), branch("1-4", max_a=9), "1-3", "1-5", tie("2-3"), tie("4-5")]
    fleet = Fleet(125.0, 0.8, {"2": 1, "4": 1}, (Depot("yard", 1, {"2": 0.0, "4": 0.0}),))
    case = small_case(buses, lines, faults=("1-3", "1-5"), periods=2, fleet=fleet)
    problem = problem_of(case, scenario_set(case, day=[0.9, 0.1], night=[2.0, 1.0]))
    explorer = explore(problem, {(0, 0), (0, 1)})
    assert sum(explorer.stage_bounds.values()) == pytest.approx(3000)
    assert explorer.bound == pytest.approx(3000 + 1350)
    grid = paper_view(problem).grid
    chosen = schedule_of(explorer.day, explorer.plan, 2).decided("meg")
    sent = tuple(len(chosen.intersection(trip.decisions())) for trip in grid.megs.trips)
    assert [grid.names[t.bus] for t, n in zip(grid.megs.trips, sent, strict=True) if n] == ["4"]


@pytest.fixture
def small_networks_too(monkeypatch):
    monkeypatch.setattr("stochres.solve.search.FEWEST_SWITCHES", 0)


@pytest.mark.usefixtures("small_networks_too")
@pytest.mark.parametrize("seed", [10, 22, 33, 44])
def test_ccg_with_the_feeder_search_finds_the_enumerated_optimum(seed, monkeypatch):
    case, scenarios = random_case(seed)
    turns, run = [], FeederSearch.run
    monkeypatch.setattr(FeederSearch, "run", lambda *args: turns.append(run(*args)))
    plan = solve(case, scenarios, gap=1e-6, time_limit=180)
    assert turns
    assert plan.objective == pytest.approx(optimum(problem_of(case, scenarios)).objective, rel=1e-4)


def started_branching(seed: int = 33):
    problem = problem_of(*random_case(seed))
    search = search_of(problem, gap=0.01)
    search.check(restore_nothing(problem))
    return search, FeederSearch(search, CriticalPoints(search))


@pytest.mark.usefixtures("small_networks_too")
def test_its_plans_are_checked_and_adopted():
    search, branching = started_branching()
    nothing = search.objective
    branching.run(lambda: None)
    assert 0 < search.bound <= optimum(search.problem).objective <= search.objective < nothing


@pytest.mark.usefixtures("small_networks_too")
def test_it_gives_up_on_too_many_trees_and_claims_no_bound(monkeypatch):
    monkeypatch.setattr(roots, "grow_trees", lambda *_: roots.MOST_TREES)
    search, branching = started_branching()
    branching.run(lambda: None)
    assert not branching.due and not branching.leads and search.bound == 0


@pytest.mark.usefixtures("small_networks_too")
def test_a_turn_with_no_headway_is_followed_by_a_rest(monkeypatch):
    def endless(*_):
        return 0

    monkeypatch.setattr(tuning, "TURN", 0.3)
    monkeypatch.setattr(feeder_search, "is_compiled", lambda _: True)
    monkeypatch.setattr(tuning, "LONG_REST", 1000)
    monkeypatch.setattr(roots, "grow_trees", endless)
    search, branching = started_branching()
    assert branching.due
    branching.run(lambda: None)
    assert not branching.due and search.bound == 0


@pytest.mark.usefixtures("small_networks_too")
def test_it_makes_way_when_a_plan_that_fails_caps_its_bound(monkeypatch):
    offers = []
    monkeypatch.setattr(CriticalPoints, "offer", lambda *args: offers.append(args))
    monkeypatch.setattr(BranchAndBound, "done", False)
    monkeypatch.setattr(tuning, "TURN", 5.0)
    monkeypatch.setattr(feeder_search, "_NEAR", math.inf)
    search, branching = started_branching()
    branching.run(lambda: None)
    assert len(offers) == 1 and not search.finished
    assert not branching.leads and not branching.due
