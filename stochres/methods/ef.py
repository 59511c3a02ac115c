"""The extensive form: every scenario and period in one MILP."""

import math

import numpy as np

from stochres.base.errors import UnsuitableError
from stochres.base.memory import available_mb
from stochres.methods.ccg import repair
from stochres.methods.start import wants_quick_plan
from stochres.model.build import build_model, full_outline
from stochres.model.first_stage import FirstStage
from stochres.model.problem import Problem
from stochres.solve import tuning
from stochres.solve.milp import Milp
from stochres.solve.search import Search

# Pyomo's objects and HiGHS's root node, for one bus in one period of one scenario.
MB_PER_BUS_POINT = 0.1


def require_memory(problem: Problem) -> None:
    points = len(problem.scenarios) * problem.periods
    need, have = points * len(problem.grid.buses) * MB_PER_BUS_POINT, available_mb()
    if need > have:
        raise UnsuitableError(
            f"method ef: {points:,} power flows need about {need / 1000:,.1f} GB of memory, and "
            f"{have / 1000:,.1f} GB is free; use --method ccg or fewer scenarios"
        )


def extensive_form(problem: Problem) -> FirstStage:
    return build_model(problem, full_outline(problem))


def solve_ef(search: Search) -> None:
    if wants_quick_plan(search):
        search.start_objective = search.objective
    if not search.finished:
        _solve(search, extensive_form(search.problem))


def _solve(search: Search, first: FirstStage) -> None:
    def on_solution(values: np.ndarray) -> bool:
        schedule = first.schedule(values)
        if search.can_afford_check and first.problem.first_stage_cost(schedule) < search.objective:
            search.check(schedule)
        return False

    def on_bound(bound: float) -> bool:
        search.raise_bound(bound)
        return search.finished

    milp = Milp(first.model, first.decisions(), search.options.solver, search.clock)
    best = search.best if search.resumed or wants_quick_plan(search) else None
    start, gap = first.values(best.schedule) if best else None, math.inf
    while not search.finished:
        request = search.request(
            tuning.MILP_SHARE, start=start, on_solution=on_solution, on_bound=on_bound
        )
        # A plan with more of its cost at high prices needs a closer solve than the last one got.
        if request.gap >= gap:
            return
        outcome, gap = milp.solve(request), request.gap
        search.raise_bound(outcome.bound)
        if (start := outcome.values) is None:
            return
        schedule = first.schedule(start)
        if not search.acceptable(search.check(schedule)):
            repair(search, schedule)
            return
