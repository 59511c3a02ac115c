"""The price search: its bound is never above the optimum, and is close on plain meshes."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from stochres.bounds.critical import CriticalPoints
from stochres.bounds.feeder_search import FeederSearch
from stochres.bounds.feeders import paths as _paths
from stochres.bounds.feeders.column_generation import ColumnGeneration
from stochres.bounds.feeders.day import Day
from stochres.bounds.feeders.richest import richest_feeders
from stochres.bounds.feeders.schedule import schedule_of
from stochres.bounds.price_search import PriceSearch
from stochres.case.types import Substation
from stochres.evaluate.rules import broken_rules
from stochres.resources.convert import restore_nothing, to_plan
from stochres.solve import tuning
from tests.builders import (
    bus,
    problem_of,
    random_case,
    random_network,
    search_of,
    small_case,
    solve,
    tie,
)
from tests.enumeration import optimum
from tests.stages import milp_optimum, mixed_problem

PEAK = {(0, 0)}
SHEDS = 3  # a seed whose mesh sheds load


def plain_mesh(seed: int, size: int = 16):
    """No units and no DR."""
    rng = np.random.default_rng(seed)
    case = random_network(rng, size, ties=5)
    buses = tuple(replace(each, dr_share=0.0) for each in case.buses)
    bare = {"generators": (), "pv": (), "fleet": None, "periods": 1, "v_min": 0.9}
    return replace(case, buses=buses, **bare)


def tasks_of(day: Day, halted: bool = False):
    limits = day.trunk().limits[0]
    return [stage.at_most_help(limits, np.array([halted])) for stage in day.stages]


def priced_bound(problem, points, enough: float = math.inf) -> float:
    day = Day(problem, points)
    with ThreadPoolExecutor(1) as pool:
        bounds = [
            [0, *ColumnGeneration(day.graph, task).bounds(pool, 0, enough, 1e-3)]
            for task in tasks_of(day)
        ]
    return sum(map(max, bounds)) + day.rest


def test_the_bound_is_never_above_the_milp():
    cases = [mixed_problem(seed) for seed in range(24)]
    found = [(priced_bound(*case), milp_optimum(*case)) for case in cases]
    assert all(bound <= least * (1 + 1e-6) + 1e-3 for bound, least in found)
    assert sum(bound > 0 for bound, _ in found) > 5


@pytest.mark.parametrize("seed", [10, 22, 33, 44])
def test_the_bound_is_never_above_the_enumerated_optimum(seed):
    problem = problem_of(*random_case(seed))
    points = set(np.ndindex(*problem.net_load.shape))
    assert priced_bound(problem, points) <= optimum(problem).objective * (1 + 1e-6)


def test_on_plain_meshes_the_bound_mostly_meets_the_milp():
    problems = [problem_of(plain_mesh(seed)) for seed in range(24)]
    found = [(priced_bound(each, PEAK), milp_optimum(each, PEAK)) for each in problems]
    assert all(bound <= least * (1 + 1e-6) + 1e-3 for bound, least in found)
    close = [bound > 0.9 * least for bound, least in found if 0 < least < math.inf]
    assert sum(close) > len(close) / 2 > 4


def test_a_substation_set_above_the_band_still_gets_a_true_bound():
    case = plain_mesh(SHEDS)
    station = replace(case.substations[0], v=1.002)
    problem = problem_of(replace(case, substations=(station,), v_max=1.0, v_min=0.92))
    assert 0 < priced_bound(problem, PEAK) <= milp_optimum(problem, PEAK) * (1 + 1e-6) < math.inf


def earned(day: Day, prices, steps: int, safe: bool, marked: bool) -> float:
    net, (task,) = day.graph.network, tasks_of(day)
    paths = _paths.unfold(net, task, 0)
    marks = 1 << np.arange(len(prices)) if marked else np.zeros(len(prices), int)
    served = np.zeros((0, len(paths.nodes)), bool)
    return richest_feeders(
        net, paths, prices, marks, steps, safe, served, task.halted, np.zeros(1, np.int64)
    )


@pytest.mark.parametrize("marked", [False, True])
def test_a_safe_run_never_misses_what_a_finer_run_earns(marked):
    missed = 0
    for seed in range(24):
        day = Day(problem_of(plain_mesh(seed, 24)), PEAK)
        prices = np.random.default_rng(seed).uniform(-0.2, 1, len(day.graph.zone_of))
        most = earned(day, prices, 100_000, False, marked)
        assert all(earned(day, prices, steps, True, marked) >= most - 1e-9 for steps in (1, 4, 32))
        missed += earned(day, prices, 1, False, marked) < most - 1e-9
    assert missed or marked  # with every part marked, little is dropped


def test_a_halted_run_claims_no_bound():
    day = Day(problem_of(plain_mesh(0)), PEAK)
    with ThreadPoolExecutor(1) as pool:
        assert not list(
            ColumnGeneration(day.graph, *tasks_of(day, halted=True)).bounds(pool, -1e9, 0, 1)
        )


def test_a_load_with_two_ways_to_it_is_served_once():
    """Half a feeder that serves `ring` twice would leave room for half of `large`."""
    loads = [bus("ring", 100, 0, shed_per_kwh=30), bus("large", 250, 0, shed_per_kwh=10)]
    ties = [tie(name) for name in ("1-2", "2-3", "2-ring", "3-ring", "2-large")]
    case = small_case(
        [*(bus(n) for n in (1, 2, 3)), *loads], ties, substations=[Substation("1", 270)], periods=1
    )
    problem = problem_of(case)
    least = milp_optimum(problem, PEAK)
    assert priced_bound(problem, PEAK, enough=0) == pytest.approx(least / 2, rel=1e-3)
    assert priced_bound(problem, PEAK) == pytest.approx(least, rel=1e-3)


def test_its_forests_keep_the_rules_and_cost_what_it_says():
    checked = 0
    for seed in range(24):
        problem, _ = mixed_problem(seed)
        day = Day(problem, {(0, problem.periods - 1)})
        market = ColumnGeneration(day.graph, *tasks_of(day))
        with ThreadPoolExecutor(1) as pool:
            list(market.bounds(pool, -math.inf, math.inf, 1e-3))
        if forest := market.forest():
            schedule = schedule_of(day, [forest], problem.periods)
            plan = to_plan(problem, schedule)
            assert not list(broken_rules(problem.case, plan, static=problem.static, meg_units=None))
            assert problem.first_stage_cost(schedule) == pytest.approx(forest.cost, abs=1e-3)
            checked += 1
    assert checked > 12


@pytest.fixture
def any_network(monkeypatch):
    monkeypatch.setattr(tuning, "LEAST_VOLTAGE_SHARE", 0.0)
    monkeypatch.setattr("stochres.solve.search.FEWEST_SWITCHES", 0)


def started_pricing(solved=(), **changes):
    problem = problem_of(replace(plain_mesh(SHEDS), **changes))
    search = search_of(problem, gap=0.01)
    search.check(restore_nothing(problem))
    for periods, bound in dict(solved).items():
        search.bounds.raise_stage(periods, bound)
        search.bounds.solved_stages.add(periods)
    return search, PriceSearch(search, CriticalPoints(search))


@pytest.mark.usefixtures("any_network")
def test_it_runs_once_and_gives_a_bound_and_a_checked_plan():
    search, pricing = started_pricing()
    nothing = search.objective
    assert pricing.due
    pricing.run(lambda: None)
    assert not pricing.due and search.objective < nothing
    assert 0 < search.bound <= milp_optimum(search.problem, PEAK) * (1 + 1e-6)


@pytest.mark.usefixtures("any_network")
def test_it_skips_the_stages_that_the_feeder_search_has_solved():
    search, pricing = started_pricing({(0,): 1.0})
    pricing.run(lambda: None)
    assert search.bound == 1.0


def test_it_leaves_a_network_that_ratings_limit_to_the_milps():
    rated = tuple(replace(each, max_a=120.0) for each in plain_mesh(SHEDS).branches)
    search, pricing = started_pricing(branches=rated, v_min=0.5)
    pricing.run(lambda: None)
    assert search.bound == 0 < priced_bound(search.problem, PEAK)


@pytest.mark.usefixtures("any_network")
def test_it_gives_up_on_too_many_paths(monkeypatch):
    monkeypatch.setattr(_paths, "_MOST_NODES", 2)
    search, pricing = started_pricing()
    pricing.run(lambda: None)
    assert search.bound == 0


@pytest.mark.usefixtures("any_network")
def test_ccg_turns_to_it_when_the_master_stalls(monkeypatch):
    turns, run = [], PriceSearch.run
    monkeypatch.setattr(PriceSearch, "run", lambda *args: turns.append(run(*args)))
    monkeypatch.setattr(FeederSearch, "due", False)
    monkeypatch.setattr(tuning, "STALL", -1.0)
    plan = solve(plain_mesh(SHEDS), gap=1e-6, time_limit=180)
    assert len(turns) == 1
    least = milp_optimum(problem_of(plain_mesh(SHEDS)), PEAK)
    assert plan.costs["shedding"] == pytest.approx(least)
