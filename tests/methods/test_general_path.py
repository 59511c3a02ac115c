"""The path that knows no component: its gate, its relaxations, and its searches for plans."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stochres.base.clock import Clock
from stochres.bounds import outline as _outline
from stochres.bounds.generation import ScenarioGeneration
from stochres.bounds.stages import StageBounds
from stochres.case.types import Battery, Generator
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.horizon import HorizonSolver
from stochres.improve.neighbourhoods import NeighbourhoodSearch
from stochres.model.build import Outline, build_model
from stochres.model.matrix import Compiled
from stochres.plan.types import Period, Plan
from stochres.resources.convert import restore_nothing, to_schedule
from stochres.solve import tuning
from stochres.solve.fast_paths import FEEDERS, PAPER_BOUNDS, SCREEN
from stochres.solve.milp import Milp, Request
from tests.builders import (
    bus,
    problem_of,
    random_case,
    random_network,
    random_scenarios,
    search_of,
    small_case,
    solve,
    tie,
)
from tests.enumeration import optimum, random_plan

SEEDS = (1, 4, 7)


@cache
def least_cost(seed):
    found = optimum(problem_of(*random_case(seed)))
    assert found.holds_in_ac
    return found.objective


@pytest.fixture
def as_if_large(monkeypatch):
    """Small cases then take every step that a large one does."""
    monkeypatch.setattr(_outline, "_TINY", 0)
    monkeypatch.setattr("stochres.solve.search.FEWEST_SWITCHES", 0)
    monkeypatch.setattr(tuning, "LOOSE_BINARIES", 0)
    monkeypatch.setattr(tuning, "TURN", 1.0)


def begun(seed):
    problem = problem_of(*random_case(seed), fast_paths=False)
    search = search_of(problem, gap=0.001)
    search.check(restore_nothing(problem))
    return search


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.usefixtures("any_break_will_do")
@pytest.mark.parametrize("method", ["ccg", "ph"])
@pytest.mark.parametrize("seed", SEEDS)
def test_with_no_fast_path_the_optimum_is_that_of_enumeration(seed, method):
    plan = solve(*random_case(seed), method=method, fast_paths=False, gap=0.001, time_limit=None)
    assert plan.status == "optimal"
    assert plan.bound <= least_cost(seed) * (1 + 1e-6) + 1e-6
    assert plan.objective == pytest.approx(least_cost(seed), rel=0.0011, abs=1e-4)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("seed", SEEDS)
def test_zone_balances_and_stages_alone_are_relaxations(seed):
    search = begun(seed)
    outline = ScenarioGeneration(search).outline
    first = build_model(search.problem, replace(outline, points=frozenset()))
    milp = Milp(first.model, first.decisions(), "highs", Clock())
    assert not any(cell.flow for cell in outline.cells)
    assert milp.solve(Request(gap=0.0, absolute_gap=1e-6)).objective <= least_cost(seed) + 1e-6
    StageBounds(search, outline).run(lambda: None)
    assert search.bound <= least_cost(seed) + 1e-6


@pytest.mark.usefixtures("as_if_large")
def test_small_milps_get_most_of_the_way_from_restoring_nothing():
    for seed in SEEDS:
        search = begun(seed)
        nothing = search.objective
        NeighbourhoodSearch(search, ScenarioGeneration(search)).run()
        assert nothing - search.objective >= 0.5 * (nothing - least_cost(seed)) > 0


@pytest.mark.parametrize("seed", range(4))
def test_points_alone_give_the_verdict_of_the_whole_lp(seed):
    rng = np.random.default_rng(seed)
    case = replace(random_network(rng, 7, ties=2), periods=4)
    plan, scenarios = random_plan(rng, case), random_scenarios(rng, case, 12)
    scenarios.factors[:] *= np.linspace(0.2, 1.6, 12)[:, None, None]
    storage = (Battery("4", 150.0, 200.0, charge=0.5, reserve=0.25),)
    evaluator = Evaluator(problem_of(replace(case, storage=storage), scenarios))
    trial = evaluator.trial(to_schedule(evaluator.problem, plan))
    solver = HorizonSolver(evaluator.template(), trial.screen, trial.plan_inputs(), Clock())
    values, failures = solver.solve(np.arange(12), whole=False)
    horizons, (least, same) = solver.horizons, solver.solve(np.arange(12), whole=True)
    holds = ~np.isin(range(12), [failure.scenario for failure in failures])
    assert sorted(f.scenario for f in failures) == sorted(f.scenario for f in same)
    assert horizons < 12
    stocks, layout = evaluator.problem.stocks, evaluator.layout
    assert stocks.hold(stocks.opening(scenarios, range(12)), values[layout.stored])[holds].all()
    cost = layout.total["cost"]
    assert (values[cost, holds].sum(axis=1) >= least[cost, holds].sum(axis=1) - 1e-3).all()


@pytest.mark.parametrize(
    ("states", "masters", "rule"),
    [
        (["1 2 3 / 1-2"] * 2, (), "exactly one reference"),
        (["1 2 3 / 1-2 2-3 2-3/b"] * 2, (), "must be radial"),
        (["1 2 / 1-2 2-3"] * 2, (), "joins a served bus to a dark one"),
        (["1 2 3 / 1-2 2-3"] * 2, ("3",), "exactly one reference"),
        (["1 2 3 / 1-2 2-3", "1 2 / 1-2"], (), "stays restored"),
        (["1 /"] * 2, (), "in service stay served"),
        (["1 2 3 / 1-2"] * 2, ("2",), "black start"),
    ],
)
def test_the_gate_refuses_a_topology_that_breaks_a_rule(states, masters, rule):
    lines = ["1-2", "1-3", tie("2-3"), tie("2-3/b")]
    unit = Generator("3", 500, black_start=True)
    buses = [bus(1), bus(2, 50), bus(3, 50)]
    case = small_case(buses, lines, faults=("1-3",), generators=[unit], periods=2)
    halves = (state.split(" /", 1) for state in states)
    periods = tuple(Period(served=tuple(a.split()), closed=tuple(b.split())) for a, b in halves)
    search = search_of(problem_of(case))
    failures = search.offer(Plan(masters=masters, periods=periods))
    assert any(rule in failure.rule for failure in failures) and search.best is None


def test_each_fast_path_says_what_turns_it_off():
    case = small_case([bus(1), bus(2, 50)], ["1-2"])
    assert not any(search_of(problem_of(case)).unknown.values())
    unknown = search_of(problem_of(replace(case, storage=(Battery("2", 50.0, 50.0),)))).unknown
    assert unknown == {SCREEN: [], FEEDERS: ["storage"], PAPER_BOUNDS: ["storage"]}
    unknown = search_of(problem_of(replace(case, per_operation=5.0))).unknown
    assert unknown == {SCREEN: [], FEEDERS: [], PAPER_BOUNDS: ["switching"]}


def test_a_stage_bound_of_mere_rounding_makes_no_cut():
    search = begun(SEEDS[0])
    outline = Outline((), frozenset([(0, search.problem.periods - 1)]))
    stages = StageBounds(search, outline)
    search.bounds.raise_stage(range(search.problem.periods), 1e-12)
    master = build_model(search.problem, outline)
    stages.define_cuts(master)
    assert np.abs(Compiled(master.model).matrix.rows.data).max() < 1e9
