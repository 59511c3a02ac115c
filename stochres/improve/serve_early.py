"""Where a bus may go dark again: among equally good plans, one that serves it early."""

import numpy as np
import pyomo.environ as pyo

from stochres.bounds.outline import first_outline, with_failures
from stochres.model.build import Outline, build_model
from stochres.model.rows import Rows
from stochres.model.schedule import Schedule
from stochres.solve import stopping, tuning
from stochres.solve.milp import Milp, Request
from stochres.solve.search import Search


def serve_early(search: Search) -> None:
    assert search.best is not None
    problem, plan = search.problem, search.best.schedule
    # [period, zone]: the load that a dark zone misses, weighted by the periods still to come.
    weights = np.arange(problem.periods, 0, -1)[:, None] * problem.shed_cost.mean(axis=0)
    weights = weights * problem.grid.droppable
    served_later = np.maximum.accumulate(plan.served[::-1])[::-1]
    if not (weights * (served_later & ~plan.served)).any():
        return
    ceiling = search.objective + stopping.rounding(search.objective)
    outline = search.outline or first_outline(problem)
    for _ in range(tuning.RETRIES):
        found = _earliest(search, outline, plan, weights / weights.max(), ceiling)
        if found is None or weights[found.served].sum() <= weights[plan.served].sum():
            return
        if not (failures := search.failures_of(found)):
            if (evaluation := search.check(found)).objective <= ceiling:
                search.adopt(found, evaluation)
            return
        if failures[0].rule:
            return
        better = with_failures(outline, problem, search.evaluator.trial(found), failures)
        if better == outline:
            return
        outline = better


def _earliest(
    search: Search, outline: Outline, plan: Schedule, weights: np.ndarray, ceiling: float
) -> Schedule | None:
    problem = search.problem
    if search.seconds_to_tidy <= 0:
        return None
    first = build_model(problem, outline, stage_of=range(problem.periods))
    model = first.model
    model.cost.deactivate()
    Rows(model, "as_good").add(model.cost.expr <= ceiling)
    waiting = (
        float(weights[t, z]) * (1 - first.served(z, t)) for t, z in np.argwhere(weights).tolist()
    )
    model.waiting = pyo.Objective(expr=sum(waiting))
    request = Request(
        gap=0.0,
        absolute_gap=1e-4,
        seconds=search.seconds_to_tidy / 2,
        work=max(tuning.SIDE_SHARE * search.clock.work, tuning.TURN),
        nodes=tuning.FEW_NODES,
        threads=search.threads,
        start=first.values(plan),
        proving=True,
    )
    outcome = Milp(model, first.decisions(), search.options.solver, search.clock).solve(request)
    return None if outcome.values is None else first.schedule(outcome.values)
