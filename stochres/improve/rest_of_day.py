"""The best way to go on from a plan's weightiest stage, by MILP.

Annealing estimates what DR can do for loads that are restored late. The MILP knows it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochres.model.build import Outline, build_model
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.milp import Milp
from stochres.solve.search import Search


def replan_rest(search: Search, outline: Outline, poll: Callable[[], None]) -> Schedule | None:
    """An unchecked plan that shares the best plan's first stages, its masters and its MEGs."""
    assert search.best is not None
    problem, plan = search.problem, search.best.schedule
    stage_of = outline.stage_of(problem)
    main = int(np.bincount(stage_of, problem.cost_by_period(plan)).argmax())
    points = frozenset(point for point in outline.points if stage_of[point[1]] > main)
    if not points:
        return None
    first = build_model(problem, Outline((), points), stage_of=stage_of)
    model, start = first.model, first.values(plan)
    for decision, value in zip(first.decisions(), start, strict=True):
        family = decision.parent_component()
        if family is model.master or family is model.decision or decision.index()[1] <= main:
            decision.fix(value)

    def on_bound(bound: float) -> bool:
        poll()
        return search.finished or bound > search.objective

    seconds = tuning.TIME_SHARE * search.seconds_left
    request = search.request(
        tuning.NEGLIGIBLE,
        seconds=seconds,
        work=tuning.PATIENCE,
        start=start,
        proving=True,
        on_bound=on_bound,
    )
    values = (
        Milp(model, first.decisions(), search.options.solver, search.clock).solve(request).values
    )
    if values is None:
        return None
    # A stage with no power flow in this model keeps the plan's own state.
    found = first.schedule(values)
    own = np.isin(stage_of, [stage_of[period] for _, period in points])[:, None]
    served, live = np.where(own, found.served, plan.served), np.where(own, found.live, plan.live)
    if (served[:-1] > served[1:]).any():
        return None
    return replace(plan, served=served, live=live)
