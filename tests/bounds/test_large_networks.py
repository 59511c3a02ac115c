"""What makes large networks tractable: the skeleton, stage bounds, and the search for plans."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import stochres
from stochres.base.clock import Clock
from stochres.bounds import stages as _stage_bounds
from stochres.bounds.coarse_flow import coarse_flow_pays, define_coarse_flow
from stochres.bounds.skeleton import skeleton
from stochres.bounds.stages import StageBounds
from stochres.evaluate.evaluator import Evaluator
from stochres.model.build import Outline, build_model
from stochres.resources.convert import restore_nothing, to_schedule
from stochres.resources.paper import paper_view
from stochres.solve.milp import Milp, Request
from tests.builders import (
    branch,
    bus,
    problem_of,
    random_case,
    random_network,
    random_scenarios,
    search_of,
    small_case,
)
from tests.enumeration import optimum, random_plan


def long_lines(seed: int):
    """A random network with each branch drawn out to three, and a dead end halfway."""
    rng = np.random.default_rng(seed)
    case = replace(random_network(rng, 6, ties=2), periods=1)
    buses, branches = list(case.buses), []
    for old in case.branches:
        one, two, tip = (f"{old.name}{letter}".replace("-", "_") for letter in "abc")
        buses += [
            bus(name, rng.uniform(0, 40), rng.uniform(-5, 20), dr_share=0.1, shunt_kw=1.0)
            for name in (one, two, tip)
        ]
        third = replace(old, r_ohm=old.r_ohm / 3, x_ohm=old.x_ohm / 3)
        solid = replace(third, switchable=False, closed=True, tap=1.0)
        branches += [
            replace(solid, name=one, end=one),
            replace(third, start=one, end=two),
            replace(solid, name=two, start=old.end, end=two, x_ohm=old.x_ohm / 2),
            replace(solid, name=tip, start=two, end=tip),
        ]
    return rng, replace(case, buses=tuple(buses), branches=tuple(branches))


def coarse_flow_passes(problem, schedule, scenario: int) -> bool:
    first = build_model(problem, Outline(()))
    first.model.coarse = pyo.Block()
    define_coarse_flow(first.model.coarse, first, scenario, 0)
    for decision, value in zip(first.decisions(), first.values(schedule), strict=True):
        decision.fix(value)
    milp = Milp(first.model, first.decisions(), "highs", Clock())
    return milp.solve(Request(gap=0.0, absolute_gap=0.0)).values is not None


@cache
def limits_of_load(seed: int) -> tuple[bool, bool] | None:
    """Whether the coarse flow passes at the most load that the LP allows, and at 30% more."""
    rng, case = long_lines(seed)
    scenarios = random_scenarios(rng, case, 1)
    problem = problem_of(case, scenarios)
    schedule = to_schedule(problem, random_plan(rng, case))
    cost = Evaluator(problem).trial(schedule).point_costs()
    load = np.arange(len(case.profiles)) < len(case.load_profiles)

    def day(scale):
        return scenarios.factors * np.where(load, scale, 1)

    low, high = 0.05, 1.0
    if cost(0, day(low)[0, 0]) is None:
        return None
    while cost(0, day(high)[0, 0]) is not None:
        low, high = high, 2 * high
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (low, middle) if cost(0, day(middle)[0, 0]) is None else (middle, high)
    at = (problem_of(case, replace(scenarios, factors=day(s))) for s in (low, 1.3 * low))
    return tuple(coarse_flow_passes(each, schedule, 0) for each in at)


def test_the_coarse_flow_passes_all_that_the_lp_can_operate_and_little_more():
    verdicts = list(filter(None, map(limits_of_load, range(24))))
    assert len(verdicts) > 15
    assert all(at_limit for at_limit, _ in verdicts)
    assert sum(beyond for _, beyond in verdicts) < len(verdicts) / 2


def test_the_skeleton_holds_each_line_once():
    grid = paper_view(problem_of(long_lines(0)[1])).grid
    frame = skeleton(grid)
    lines = [line for section in frame.sections for line in section.lines]
    assert sorted(lines + [line for _, line, _ in frame.dead_ends]) == list(range(len(grid.lines)))
    assert frame.dead_ends and max(len(section.lines) for section in frame.sections) > 2


@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.parametrize("seed", [18, 54])
def test_stage_bounds_stay_below_the_optimum(seed, coarse, monkeypatch):
    monkeypatch.setattr(_stage_bounds, "coarse_flow_pays", lambda _: coarse)
    problem = problem_of(*random_case(seed))
    search = search_of(problem)
    search.check(restore_nothing(problem))
    stages = StageBounds(search, every_point(problem))
    while stages.passes < 2:
        stages.run(lambda: None)
    assert 0 < search.bound <= optimum(problem).objective * (1 + 1e-6)


def every_point(problem) -> Outline:
    return Outline((), frozenset(np.ndindex(*problem.net_load.shape)))


def test_only_firm_networks_with_few_switches_get_the_coarse_flow():
    names = range(1, 80)
    chain = [branch(f"{n}-{n + 1}", switchable=n == 40) for n in names[:-1]]
    case = small_case([bus(n, 10) for n in names], chain)
    assert coarse_flow_pays(problem_of(case))
    assert not coarse_flow_pays(problem_of(replace(case, emergency_per_kwh=50.0)))
    assert not coarse_flow_pays(problem_of(stochres.load_case("tpc83"), None))
