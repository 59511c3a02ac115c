"""Bounds on each stage alone. Their sum bounds the day, and each is a cut for the master.

A MILP's time grows far faster than its size, so several of one stage beat one of several.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo

from stochres.bounds.coarse_flow import coarse_flow_pays, define_coarse_flow
from stochres.bounds.relaxation import leaves_routes_out
from stochres.model.build import Outline, build_model, stages_for
from stochres.model.first_stage import FirstStage
from stochres.model.problem import Problem
from stochres.model.rows import Rows
from stochres.model.schedule import Schedule
from stochres.resources.paper import paper_view
from stochres.solve import tuning
from stochres.solve.milp import HIGHS_NAMES, Milp, Request
from stochres.solve.search import Search
from stochres.solve.stopping import rounding


@dataclass
class _Stage:
    periods: list[int]
    points: frozenset[tuple[int, int]]
    reached: float = math.inf  # by this stage alone, so its bound cannot pass this


class StageBounds:
    """Earlier periods serve no more than a stage's last, so its points limit them all."""

    def __init__(self, search: Search, outline: Outline) -> None:
        self._search, problem = search, search.problem
        self._coarse = coarse_flow_pays(problem)
        if problem.general and outline.points and _each_period_alone(problem):
            worst = problem.net_load.argmax(axis=0).tolist()
            outline = Outline((), frozenset(zip(worst, range(problem.periods), strict=True)))
        stage_of = stages_for(paper_view(problem), outline.points)
        self._stages = [
            _Stage(
                np.flatnonzero(stage_of == stage).tolist(),
                frozenset(point for point in outline.points if stage_of[point[1]] == stage),
            )
            for stage in sorted({stage_of[period] for _, period in outline.points})
        ]
        if len(self._stages) < 2 and not (self._coarse or problem.general):
            self._stages = []  # one stage in full is the master itself
        self.passes, self._next_pass = 0, 0.0

    @property
    def due(self) -> bool:
        """Whether it is time for a pass, and one could raise the bound by enough to matter."""
        search = self._search
        most = sum(stage.reached for stage in self._stages)
        room = most - self._total
        worthwhile = most > search.bound and room > tuning.NEGLIGIBLE * search.tolerance
        return worthwhile and search.clock.work >= self._next_pass and search.best is not None

    def run(self, poll: Callable[[], None]) -> None:
        """One pass, harder than the last. `poll` is called meanwhile, if a core is free for it."""
        search, clock, started = self._search, self._search.clock, self._search.clock.work
        assert search.best is not None
        plan = search.best.schedule
        cost = search.problem.cost_by_period(plan)
        deadline = clock.elapsed + tuning.TIME_SHARE * search.seconds_left
        effort, count = tuning.HARDER**self.passes, len(self._stages)
        # Pyomo's interfaces to other solvers are not safe in threads.
        threads = search.threads if search.options.solver in HIGHS_NAMES else 1

        def solve(stage: _Stage) -> None:
            share = cost[stage.periods].sum() / (cost.sum() + 1e-30)
            gap = tuning.PART_SHARE / effort * search.tolerance * (share + 1 / count) / 2
            stage.reached = min(stage.reached, cost[stage.periods].sum())
            if stage.reached - search.bounds.stage(stage.periods) > gap and not search.finished:
                part = min(1, max(share, threads / count))
                request = Request(
                    gap=0.0,
                    absolute_gap=gap,
                    seconds=part * (deadline - clock.elapsed),
                    work=part * (started + tuning.LONGEST_STEP - clock.work),
                    side_by_side=min(threads, count),
                    nodes=tuning.STAGE_NODES * effort,
                    proving=True,
                )
                self._solve(stage, plan, request, alone=threads == 1)

        order = sorted(self._stages, key=lambda stage: -cost[stage.periods].sum())
        if threads == 1:
            for stage in order:
                solve(stage)
        else:
            with ThreadPoolExecutor(threads) as pool:
                jobs = [pool.submit(solve, stage) for stage in order]
                while wait(jobs, tuning.SLICE).not_done:
                    search.raise_first_stage_bound(self._total)
                    poll()
            for job in jobs:
                job.result()
        search.raise_first_stage_bound(self._total)
        self.passes += 1
        self._next_pass = clock.work + max(tuning.STALL, clock.work - started)

    @property
    def _total(self) -> float:
        return self._search.bounds.of_stages(stage.periods for stage in self._stages)

    def define_cuts(self, master: FirstStage, periods: range | None = None) -> None:
        rows = Rows(master.model, "stage_bound")
        for stage in (s for s in self._stages if periods is None or s.periods[-1] in periods):
            # A bound that is mere rounding would scale its row beyond what a solver takes.
            if (bound := self._search.bounds.stage(stage.periods)) > rounding(self._search.bound):
                rows.add(master.cost(stage.periods) / bound >= 1 - 1e-7)

    def _solve(self, stage: _Stage, plan: Schedule, request: Request, *, alone: bool) -> None:
        """`alone`: this is the search's own thread, which may record a bound."""
        search, problem = self._search, self._search.problem
        last = [stage.periods[-1]] * problem.periods
        if problem.general:
            first, start = self._general_model(stage), plan
        else:
            # One topology for the day overstates DR's room, which keeps this a relaxation.
            outline = Outline((), frozenset() if self._coarse else stage.points)
            first, start = build_model(problem, outline, stage_of=[0] * len(last)), plan.taken(last)
            first.model.coarse = pyo.Block(sorted(stage.points) if self._coarse else [])
            for point, block in first.model.coarse.items():
                define_coarse_flow(block, first, *point)
        first.model.cost.expr = first.cost(stage.periods)

        def on_bound(bound: float) -> bool:
            search.bounds.raise_stage(stage.periods, bound)
            if alone:
                search.raise_first_stage_bound(self._total)
            return search.finished

        request = replace(request, start=first.values(start), on_bound=on_bound)
        milp = Milp(first.model, first.decisions(), search.options.solver, search.clock)
        outcome = milp.solve(request)
        on_bound(outcome.bound)
        stage.reached = min(stage.reached, outcome.objective)

    def _general_model(self, stage: _Stage) -> FirstStage:
        """Every period keeps its components' rules, but only the stage's last has a topology."""
        problem = self._search.problem
        return build_model(
            problem,
            Outline((), stage.points),
            relaxed=leaves_routes_out(problem),
            firm=[0 if problem.static else stage.periods[-1]],
            whole=(),
        )


def _each_period_alone(problem: Problem) -> bool:
    """Then a later period's limits say little or nothing about an earlier one."""
    return bool(problem.case.repairable) or bool(problem.grid.droppable.any())
