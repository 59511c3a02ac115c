"""A bound on the shedding alone, for when losses and curtailment keep the gap open."""

import math
from dataclasses import replace

import numpy as np

from stochres.model.build import Outline, build_model
from stochres.solve import tuning
from stochres.solve.milp import Milp, Request
from stochres.solve.search import Search


class SheddingBound:
    """The reduced model without its costs: a relaxation that is far easier than the master."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._work, self._next_try = tuning.TURN, 0.0
        self._solved: Outline | None = None

    def is_due(self, outline: Outline) -> bool:
        """It is worth a try once the first stage alone would close the gap."""
        search, costs = self._search, self._search.costs
        if costs is None or search.best is None or search.proven or search.problem.priced:
            return False
        return (
            search.best.evaluation.first_stage_cost <= search.bound + search.tolerance
            and math.isfinite(search.rule.fine_tuning(costs))
            and search.clock.work >= self._next_try
            and _bare(outline) != self._solved
        )

    def run(self, outline: Outline) -> None:
        search, problem, costs = self._search, self._search.problem, self._search.costs
        assert search.best is not None and costs is not None
        first = build_model(problem, _bare(outline))
        by_stage = [
            problem.shed_cost[np.equal(first.stage_of, k)].sum(axis=0) for k in first.stages
        ]
        first.model.cost.expr = sum(
            float(by_stage[stage][zone]) * (1 - served)
            for (zone, stage), served in first.model.served.items()
        )

        def on_bound(bound: float) -> bool:
            search.raise_shedding_bound(bound)
            return search.proven is not None or search.finished

        request = Request(
            gap=0.0,
            absolute_gap=tuning.BOUND_SHARE * search.rule.shedding_tolerance(costs),
            seconds=tuning.TIME_SHARE * search.seconds_left,
            work=self._work,
            threads=search.threads,
            start=first.values(search.best.schedule),
            proving=True,
            probing=search.problem.may_probe,
            on_bound=on_bound,
        )
        milp = Milp(first.model, first.decisions(), search.options.solver, search.clock)
        outcome = milp.solve(request)
        on_bound(outcome.bound)
        self._solved = _bare(outline) if outcome.finished else None
        self._work *= 2
        self._next_try = 0.0 if outcome.finished else search.clock.work + self._work


def _bare(outline: Outline) -> Outline:
    return replace(outline, cells=(), cuts=())
