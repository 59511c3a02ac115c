"""The price search's part in `ccg`: it bounds the stages that have too many trees to list."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from stochres.base.compiling import is_compiled
from stochres.bounds.critical import CriticalPoints
from stochres.bounds.feeders.column_generation import ColumnGeneration
from stochres.bounds.feeders.day import Day
from stochres.bounds.feeders.richest import richest_feeders
from stochres.bounds.feeders.roots import TooManyTrees
from stochres.bounds.feeders.schedule import schedule_of
from stochres.solve import tuning
from stochres.solve.search import Search, log
from stochres.solve.work_units import Pace

_ENOUGH, _PRECISION = 0.98, 0.002  # of a stage's cost


class PriceSearch:
    def __init__(self, search: Search, critical: CriticalPoints) -> None:
        self._search, self._critical = search, critical
        self._halted, self._has_run = np.zeros(1, bool), False

    @property
    def due(self) -> bool:
        search = self._search
        if self._has_run or search.bound >= (1 - tuning.WIDE_GAP) * search.objective:
            return False
        return search.seconds_left > tuning.COMPILE_SECONDS or is_compiled(richest_feeders)

    def run(self, poll: Callable[[], None]) -> None:
        """Once. `poll` is called meanwhile."""
        search, problem, clock = self._search, self._search.problem, self._search.clock
        assert search.best is not None
        self._has_run, plan = True, search.best.schedule
        if not (points := problem.holding_back(self._critical.points, plan)):
            return
        day, cost = Day(problem, points), problem.cost_by_period(plan)
        deadline = clock.elapsed + tuning.TIME_SHARE * search.seconds_left
        pace = Pace(clock, search.threads, lambda: clock.elapsed > deadline)
        day.graph.spend = lambda work: pace.spend(work / search.threads)
        total, end, give_up = 0.0, clock.work + tuning.LONGEST_STEP, clock.work + tuning.PATIENCE
        with ThreadPoolExecutor(search.threads) as pool, ThreadPoolExecutor(1) as lead:
            job, running = pace.watch(lead.submit(self._bound_stages, day, cost, pool)), True
            try:
                while running:
                    running = not pace.wait([job])
                    clock.check()
                    bound = search.bounds.of_stages(stage.periods for stage in day.stages)
                    if bound + day.rest > total:
                        total, give_up = bound + day.rest, clock.work + tuning.PATIENCE
                        search.raise_first_stage_bound(total)
                    poll()
                    if (
                        search.finished
                        or clock.work > min(end, give_up)
                        or clock.elapsed > deadline
                    ):
                        break
            finally:
                self._halted[0] = True
                pace.finish([job])
        columns, alone = (
            job.result(),
            len(day.stages) == 1,
        )  # several forests would not fit together
        if columns and alone and not search.finished and (forest := columns.forest()):
            self._critical.offer(schedule_of(day, [forest], problem.periods), day.end)

    def _bound_stages(self, day: Day, cost: np.ndarray, pool: Executor) -> ColumnGeneration | None:
        """Costliest first. `cost` is that of the best plan, by period. Returns the last stage's."""
        bounds = self._search.bounds
        limits, columns = day.trunk().limits[0], None
        for stage in sorted(day.stages, key=lambda stage: -cost[stage.periods].sum()):
            periods, reached = tuple(stage.periods), cost[stage.periods].sum()
            if periods in bounds.solved_stages or self._halted[0]:
                continue
            with suppress(TooManyTrees):
                columns = ColumnGeneration(day.graph, stage.at_most_help(limits, self._halted))
                if columns.voltage_share < tuning.LEAST_VOLTAGE_SHARE:
                    return None
                if not is_compiled(richest_feeders):
                    log.info("compiling the price search; later runs skip this")
                known, enough = bounds.stage(periods), _ENOUGH * reached
                for bound in columns.bounds(pool, known, enough, _PRECISION * reached):
                    bounds.raise_stage(periods, bound)
        return columns
