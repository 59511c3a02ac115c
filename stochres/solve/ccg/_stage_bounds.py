"""Bounds on each stage alone. Their sum bounds the day, and each is a cut for the master.

A MILP's time grows far faster than its size, so several of one stage beat one of several.
"""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from stochres.model._build import Outline, build_model
from stochres.model._coarse_flow import coarse_flow_pays, define_coarse_flow
from stochres.model._first_stage import FirstStage
from stochres.model._point import Rows
from stochres.model._schedule import Schedule
from stochres.solve._milp import HIGHS_NAMES, Milp, Request
from stochres.solve._search import Search

_SHARE = 0.3  # of the tolerance, for all stages together
_NODES = 400
_HARDER = 8  # each pass has this many times the nodes, and this much less gap
_TIME_SHARE, _MOST_SECONDS = 0.5, 300.0
_FIRST_PAUSE = 15.0  # seconds for the master between two passes
_POLL = 0.2


@dataclass
class _Stage:
    periods: list[int]
    points: frozenset[tuple[int, int]]
    bound: float = 0.0  # no plan's first-stage cost in these periods is lower
    reached: float = math.inf  # by this stage alone, so its bound cannot pass this


class StageBounds:
    """Earlier periods serve no more than a stage's last, so its points limit them all."""

    def __init__(self, search: Search, outline: Outline) -> None:
        self._search, problem = search, search.problem
        self._coarse = coarse_flow_pays(problem)
        stage_of = np.array(outline.stage_of(problem))
        self._stages = [
            _Stage(
                np.flatnonzero(stage_of == stage).tolist(),
                frozenset(point for point in outline.points if stage_of[point[1]] == stage),
            )
            for stage in sorted({stage_of[period] for _, period in outline.points})
        ]
        if len(self._stages) < 2 and not self._coarse:
            self._stages = []  # one stage in full is the master itself
        self.passes, self._next_pass = 0, 0.0

    @property
    def due(self) -> bool:
        """Whether it is time for a pass, and one could raise the bound by enough to matter."""
        search = self._search
        most = sum(stage.reached for stage in self._stages)
        room = most - sum(stage.bound for stage in self._stages)
        worthwhile = most > search.bound and room > search.tolerance / 50
        return worthwhile and search.clock.elapsed >= self._next_pass and search.best is not None

    def run(self, poll: Callable[[], None]) -> None:
        """One pass, harder than the last. `poll` is called meanwhile, if a core is free for it."""
        search, started = self._search, self._search.clock.elapsed
        assert search.best is not None
        plan = search.best.schedule
        cost = search.problem.cost_by_period(plan)
        deadline = started + min(_TIME_SHARE * search.seconds_left, _MOST_SECONDS)
        effort, count = _HARDER**self.passes, len(self._stages)

        def solve(stage: _Stage) -> None:
            share = cost[stage.periods].sum() / (cost.sum() + 1e-30)
            gap = _SHARE / effort * search.tolerance * (share + 1 / count) / 2
            stage.reached = min(stage.reached, cost[stage.periods].sum())
            if stage.reached - stage.bound > gap and not search.finished:
                seconds = deadline - search.clock.elapsed
                seconds *= min(1, max(share, search.threads / count))
                self._solve(stage, plan, gap, seconds, _NODES * effort)

        # Pyomo's interfaces to other solvers are not safe in threads.
        threads = search.threads if search.options.solver in HIGHS_NAMES else 1
        with ThreadPoolExecutor(threads) as pool:
            order = sorted(self._stages, key=lambda stage: -cost[stage.periods].sum())
            jobs = [pool.submit(solve, stage) for stage in order]
            while wait(jobs, _POLL).not_done:
                search.raise_bound(sum(stage.bound for stage in self._stages))
                if search.threads > 1:
                    poll()
        for job in jobs:
            job.result()
        search.raise_bound(sum(stage.bound for stage in self._stages))
        self.passes, now = self.passes + 1, search.clock.elapsed
        self._next_pass = now + max(_FIRST_PAUSE, now - started)

    @property
    def bounds(self) -> dict[tuple[int, ...], float]:
        return {tuple(stage.periods): stage.bound for stage in self._stages}

    def accept(self, bounds: Mapping[tuple[int, ...], float]) -> None:
        """Bounds that were proven elsewhere, by periods."""
        for stage in self._stages:
            stage.bound = max(stage.bound, bounds.get(tuple(stage.periods), 0.0))

    def define_cuts(self, master: FirstStage) -> None:
        rows = Rows(master.model, "stage_bound")
        for stage in self._stages:
            if stage.bound > 0:
                rows.add(master.cost(stage.periods) / stage.bound >= 1 - 1e-7)

    def _solve(self, stage: _Stage, plan: Schedule, gap: float, seconds: float, nodes: int) -> None:
        search, problem = self._search, self._search.problem
        # One topology for the day overstates DR's room, which keeps this a relaxation.
        outline = Outline((), frozenset() if self._coarse else stage.points)
        first = build_model(problem, outline, stage_of=[0] * problem.periods)
        first.model.coarse = pyo.Block(sorted(stage.points) if self._coarse else [])
        for point, block in first.model.coarse.items():
            define_coarse_flow(block, first, *point)
        first.model.cost.expr = first.cost(stage.periods)

        def on_bound(bound: float) -> bool:
            stage.bound = max(stage.bound, min(bound, stage.reached))
            return search.finished

        last = [stage.periods[-1]] * problem.periods
        start = Schedule(plan.served[last], plan.live[last], plan.masters, plan.sent)
        request = Request(
            gap=0.0,
            absolute_gap=gap,
            seconds=seconds,
            start=first.values(start),
            nodes=nodes,
            proving=True,
            on_bound=on_bound,
        )
        milp = Milp(first.model, first.decisions(), search.options.solver, search.clock)
        outcome = milp.solve(request)
        on_bound(outcome.bound)
        stage.reached = min(stage.reached, outcome.objective)
