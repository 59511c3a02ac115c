"""The extensive form: every scenario and period in one MILP, assembled by mpi-sppy."""

import math
from typing import Any

import numpy as np

from stochres._base.errors import UnsuitableError
from stochres._base.memory import available_mb
from stochres.model._first_stage import FirstStage
from stochres.model._problem import Problem
from stochres.model._risk import define_risk_budget
from stochres.solve import _tuning as tuning
from stochres.solve._milp import Milp
from stochres.solve._search import Search
from stochres.solve._sppy import scenario_creator, silence, sppy_name, sputils
from stochres.solve.ccg._driver import repair

# Pyomo's objects and HiGHS's root node, for one bus in one period of one scenario.
_MB_PER_BUS_POINT = 0.1


class _OutOfTime(Exception):
    pass


def require_memory(problem: Problem) -> None:
    points = len(problem.scenarios) * problem.periods
    need, have = points * len(problem.grid.buses) * _MB_PER_BUS_POINT, available_mb()
    if need > have:
        raise UnsuitableError(
            f"method ef: {points:,} power flows need about {need / 1000:,.1f} GB of memory, and "
            f"{have / 1000:,.1f} GB is free; use --method ccg or fewer scenarios"
        )


def solve_ef(search: Search) -> None:
    silence()
    problem = search.problem
    models = []

    def create(name: str) -> Any:
        search.clock.check()
        if search.seconds_left <= 0:
            raise _OutOfTime
        models.append(scenario_creator(name, problem))
        return models[-1]

    try:
        names = [sppy_name(index) for index in range(len(problem.scenarios))]
        whole = sputils.create_EF(names, create, suppress_warnings=True)
    except _OutOfTime:
        return
    if problem.risk and len(models) > 1:
        waivers = [(m._mpisppy_probability, m.waived[index]) for index, m in enumerate(models)]
        define_risk_budget(whole, waivers, problem.risk)
    first: FirstStage = models[0]._first_stage

    def on_solution(values: np.ndarray) -> bool:
        schedule = first.schedule(values)
        if search.can_afford_check and problem.first_stage_cost(schedule) < search.objective:
            search.check(schedule)
        return False

    def on_bound(bound: float) -> bool:
        search.raise_bound(bound)
        return search.finished

    milp = Milp(whole, first.decisions(), search.options.solver, search.clock)
    start = first.values(search.best.schedule) if search.resumed and search.best else None
    gap = math.inf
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
