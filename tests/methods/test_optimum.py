"""ef, ccg and an enumeration of all plans agree, and every bound is a bound."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stochres import NoPlanError, check_plan
from stochres.base.clock import Clock
from stochres.model import topology
from stochres.model.build import Cell, Outline, build_model
from stochres.solve.milp import Milp, Request
from tests.builders import (
    problem_of,
    random_case,
    random_network,
    random_scenarios,
    search_of,
    solve,
)
from tests.enumeration import Optimum, optimum

RISK = 0.35
KINDS = {
    "firm": {},
    "firm-static": {"static": True},
    "priced": {},
    "priced-static": {"static": True},
    "risk": {"risk": RISK},
    "risk-static": {"risk": RISK, "static": True},
}
# Quick seeds on which the limits keep some load dark, or make curtailment cost.
SEEDS = [
    *[("firm", 18), ("firm", 54), ("firm-static", 43)],
    *[("priced", 8), ("priced", 38), ("priced-static", 10)],
    *[("risk", 18), ("risk", 33), ("risk-static", 18)],
]


def close_to(value: float):
    return pytest.approx(value, rel=1e-4, abs=1e-3)


def at_most(low: float, high: float) -> bool:
    return low <= high + 1e-5 * high + 1e-3


def inputs(kind: str, seed: int):
    return random_case(seed, priced=kind.startswith("priced"))


@cache
def true_optimum(kind: str, seed: int) -> Optimum:
    return optimum(problem_of(*inputs(kind, seed), **KINDS[kind]))


@pytest.mark.parametrize("method", ["ccg", "ef"])
@pytest.mark.parametrize(("kind", "seed"), SEEDS)
def test_each_method_finds_the_enumerated_optimum(kind, seed, method):
    case, scenarios = inputs(kind, seed)
    best = true_optimum(kind, seed)
    plan = solve(case, scenarios, method=method, gap=1e-6, **KINDS[kind])
    assert plan.objective == close_to(best.objective)
    assert plan.status == "optimal"
    verdict = check_plan(case, plan, scenarios, ac=True, threads=1, mpi=False)
    assert not verdict.broken_rules
    assert verdict.failure_rate <= KINDS[kind].get("risk", 0)


@pytest.mark.parametrize(("kind", "seed"), SEEDS)
def test_the_default_gap_brackets_the_optimum(kind, seed):
    plan = solve(*inputs(kind, seed), gap=0.01, **KINDS[kind])
    best = true_optimum(kind, seed).objective
    assert at_most(plan.bound, best) and at_most(best, plan.objective)
    assert plan.status == "optimal"


def random_outline(rng: np.random.Generator, problem) -> Outline:
    count, periods = len(problem.scenarios), range(problem.periods)
    cells = []
    for period in periods:
        groups = rng.integers(0, count, count)
        for group in np.unique(groups):
            members = tuple(np.flatnonzero(groups == group).tolist())
            # Under a risk, a mean may take in scenarios that are allowed to fail.
            flow = rng.random() < 0.4 and (len(members) == 1 or not problem.risk)
            cells.append(Cell(period, members, bool(flow)))
    points = {(s, t) for s in range(count) for t in periods if rng.random() < 0.2}
    ladders = {t for t in periods if problem.risk and rng.random() < 0.5}
    return Outline(tuple(cells), frozenset(points), frozenset(ladders))


def outline_bound(problem, outline: Outline) -> float:
    master = build_model(problem, outline)
    milp = Milp(master.model, master.decisions(), "highs", Clock())
    return milp.solve(Request(gap=0.0, absolute_gap=0.0, seconds=30)).bound


@pytest.mark.parametrize(("kind", "seed"), SEEDS)
def test_any_outline_bounds_the_optimum(kind, seed):
    problem, rng = problem_of(*inputs(kind, seed), **KINDS[kind]), np.random.default_rng(seed)
    for _ in range(3):
        bound = outline_bound(problem, random_outline(rng, problem))
        assert at_most(0, bound) and at_most(bound, true_optimum(kind, seed).objective)


def test_more_freedom_never_costs_more():
    seed = 54
    case, scenarios = random_case(seed)
    no_black_start = tuple(replace(unit, black_start=False) for unit in case.generators)
    fully = true_optimum("firm", seed).objective
    restricted = [
        solve(case, scenarios, gap=1e-6, dr=False).objective,
        solve(case, scenarios, gap=1e-6, meg_units=0).objective,
        solve(replace(case, generators=no_black_start), scenarios, gap=1e-6).objective,
        true_optimum("firm-static", seed).objective,
    ]
    assert all(at_most(fully, cost) for cost in restricted)
    assert max(restricted) > fully + 1
    assert at_most(true_optimum("priced", seed).objective, fully)
    assert at_most(true_optimum("risk", seed).objective, fully)


@pytest.mark.parametrize("seed", range(4))
def test_loop_cuts_and_the_commodity_flow_give_the_optimum(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    case = replace(random_network(rng, 7, ties=4), periods=1, fleet=None, curtail_per_kwh=0.0)
    # Strong generators that cannot be masters tempt the model to close a loop around them.
    case = replace(
        case, generators=tuple(replace(g, kva=2000, black_start=False) for g in case.generators)
    )
    problem = problem_of(case, random_scenarios(rng, case, 1))
    outline, best = Outline((Cell(0, (0,), flow=True),)), optimum(problem).objective
    assert not hasattr(build_model(problem, outline).model, "commodity")
    assert outline_bound(problem, outline) == close_to(best)
    monkeypatch.setattr(topology, "_MOST_LOOP_CUTS", -1)
    assert hasattr(build_model(problem, outline).model, "commodity")
    assert outline_bound(problem, outline) == close_to(best)


@pytest.mark.parametrize("method", ["ccg", "ef"])
def test_no_plan_is_claimed_only_where_enumeration_finds_none(method):
    case, scenarios = random_case(0)
    weak = replace(case, substations=(replace(case.substations[0], kva=1),), generators=())
    assert optimum(problem_of(weak, scenarios)).schedule is None
    with pytest.raises(NoPlanError, match="no plan exists"):
        solve(weak, scenarios, method=method)


def test_ccg_agrees_with_ef_on_a_network_with_many_switches():
    rng = np.random.default_rng(1)
    case = random_network(rng, 15, ties=3)
    case = replace(case, branches=tuple(replace(b, switchable=True) for b in case.branches))
    case = replace(case, periods=2, curtail_per_kwh=0.0, faults=case.faults[:1])
    scenarios = random_scenarios(rng, case, 2)
    assert search_of(problem_of(case, scenarios)).many_switches
    plan = solve(case, scenarios, gap=1e-6, time_limit=180)
    assert check_plan(case, plan, scenarios, ac=True, threads=1, mpi=False).ok
    assert plan.objective == close_to(solve(case, scenarios, gap=1e-6, method="ef").objective)
