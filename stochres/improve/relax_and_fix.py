"""Relax-and-fix: a plan for any components, from one small MILP for each stage in turn.

The costliest stage goes first, and picks the components' decisions. The stages not yet decided
have no power flow and no integers.
"""

import numpy as np

from stochres.bounds.generation import ScenarioGeneration
from stochres.model.build import Outline, build_model, stages_for
from stochres.model.first_stage import FirstStage
from stochres.model.schedule import Schedule
from stochres.resources.paper import paper_view
from stochres.solve import tuning
from stochres.solve.milp import Milp, Request
from stochres.solve.search import Search


def relax_and_fix(search: Search, generation: ScenarioGeneration) -> None:
    """Plans that fail add their critical points, and the stages get another turn."""
    plan = None
    for _ in range(tuning.RETRIES):
        plan = _plan(search, generation.outline, plan)
        if plan is None or search.problem.first_stage_cost(plan) >= search.objective:
            return
        failures = search.failures_of(plan)
        if not failures or not generation.add_points(plan, failures) or search.finished:
            return


def _plan(search: Search, outline: Outline, earlier: Schedule | None) -> Schedule | None:
    problem = search.problem
    stage_of = stages_for(paper_view(problem), outline.points).tolist()
    stake = np.bincount(stage_of, problem.dark_cost[:, ~problem.grid.kept].sum(axis=1))
    main = int(stake.argmax())
    plan: Schedule | None = None
    decided: list[int] = []
    for stage in (*range(main, len(stake)), *reversed(range(main))):
        firm = [*decided, stage]
        points = frozenset(point for point in outline.points if stage_of[point[1]] in firm)
        first = build_model(problem, Outline((), points), stage_of=stage_of, firm=firm)
        if plan:
            _fix(first, plan, decided)
        request = Request(
            gap=0.0,
            absolute_gap=tuning.PART_SHARE
            * search.tolerance
            * stake[stage]
            / (stake.sum() + 1e-30),
            seconds=search.seconds_left,
            work=tuning.TURN,
            nodes=tuning.STAGE_NODES,
            threads=search.threads,
            start=first.values(earlier) if earlier and not decided else None,
        )
        values = (
            Milp(first.model, first.decisions(), search.options.solver, search.clock)
            .solve(request)
            .values
        )
        if values is None:
            return None
        plan, decided = first.schedule(values), firm
    return plan


def _fix(first: FirstStage, plan: Schedule, stages: list[int]) -> None:
    """What holds for the whole horizon, and the topology of these stages."""
    model, free_masters = first.model, first.problem.case.free_masters
    for decision, value in zip(first.decisions(), first.values(plan), strict=True):
        family = decision.parent_component()
        lasts = family is model.decision or (family is model.master and not free_masters)
        if lasts or decision.index()[1] in stages:
            decision.fix(value)
