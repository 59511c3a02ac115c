"""Bounds on each stage alone. Their sum bounds the day, and each is a cut for the master.

A MILP's time grows far faster than its size, so several of one stage beat one of several.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from stochres.model._build import Outline, build_model
from stochres.model._first_stage import FirstStage
from stochres.model._point import Rows
from stochres.model._schedule import Schedule
from stochres.solve._milp import HIGHS_NAMES, Milp, Request
from stochres.solve._search import Search

_SHARE = 0.3  # of the tolerance, for all stages together
_NODES = 400  # later nodes add little to the bound
_TIME_SHARE, _MOST_SECONDS = 0.5, 300.0


@dataclass(frozen=True)
class StageBound:
    periods: list[int]
    cost: float  # no plan's first-stage cost in these periods is lower


def bound_stages(search: Search, outline: Outline, plan: Schedule) -> list[StageBound]:
    """Earlier periods serve no more than a stage's last, so its points limit them all."""
    problem, stage_of = search.problem, np.array(outline.stage_of(search.problem))
    cost = (problem.dark_cost * ~plan.served).sum(axis=1)
    stages = [
        np.flatnonzero(stage_of == stage).tolist()
        for stage in {stage_of[t] for _, t in outline.points}
    ]
    stages.sort(key=lambda periods: -cost[periods].sum())
    deadline = search.clock.elapsed + min(_TIME_SHARE * search.seconds_left, _MOST_SECONDS)

    def bound(periods: list[int]) -> StageBound:
        points = frozenset(point for point in outline.points if point[1] in periods)
        # One topology for the day overstates DR's room, which keeps this a relaxation.
        first = build_model(problem, Outline((), points), stage_of=[0] * problem.periods)
        first.model.cost.expr = first.cost(periods)
        last = [periods[-1]] * problem.periods
        share = cost[periods].sum() / (cost.sum() + 1e-30)
        request = Request(
            gap=0.0,
            absolute_gap=_SHARE * search.tolerance * (share + 1 / len(stages)) / 2,
            seconds=(deadline - search.clock.elapsed)
            * min(1, max(share, search.threads / len(stages))),
            start=first.values(
                Schedule(plan.served[last], plan.live[last], plan.masters, plan.sent)
            ),
            nodes=_NODES,
            proving=True,
        )
        outcome = Milp(first.model, first.decisions(), search.options.solver, search.clock).solve(
            request
        )
        return StageBound(periods, max(0.0, min(outcome.bound, cost[periods].sum())))

    # Pyomo's interfaces to other solvers are not safe in threads.
    with ThreadPoolExecutor(search.threads if search.options.solver in HIGHS_NAMES else 1) as pool:
        bounds = list(pool.map(bound, stages))
    search.raise_bound(sum(each.cost for each in bounds))
    return bounds


def define_stage_cuts(master: FirstStage, bounds: list[StageBound]) -> None:
    rows = Rows(master.model, "stage_bound")
    for each in bounds:
        if each.cost > 0:
            rows.add(master.cost(each.periods) / each.cost >= 1 - 1e-7)
