"""The price search's part in `ccg`: it bounds the stages that have too many trees to list."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import suppress

import numpy as np

from stochres.solve._search import Search, log
from stochres.solve.fast._annealer import Annealer
from stochres.solve.fast._numba import COMPILE_SECONDS, is_compiled
from stochres.solve.fast.feeders._column_generation import ColumnGeneration
from stochres.solve.fast.feeders._day import Day
from stochres.solve.fast.feeders._richest import richest_feeders
from stochres.solve.fast.feeders._roots import TooManyTrees
from stochres.solve.fast.feeders._schedule import schedule_of

_WIDE_GAP = 0.03  # its own bounds fall short by about half of this
_LEAST_VOLTAGE_SHARE = 0.75  # where ratings bind instead, it is slow and the MILPs do well
_ENOUGH, _PRECISION = 0.98, 0.002  # of a stage's cost
_TIME_SHARE, _MOST_SECONDS = 0.7, 300.0
_PATIENCE = 90.0  # seconds without a better bound
_POLL = 0.2

_Bounds = dict[tuple[int, ...], float]  # by periods


class PriceSearch:
    def __init__(self, search: Search, annealer: Annealer, solved: _Bounds) -> None:
        """The feeder search adds the stages that it solves to `solved`."""
        self._search, self._annealer, self._solved = search, annealer, solved
        self._halted, self._has_run = np.zeros(1, bool), False
        self.stage_bounds: _Bounds = {}

    @property
    def due(self) -> bool:
        search = self._search
        if self._has_run or search.bound >= (1 - _WIDE_GAP) * search.objective:
            return False
        return search.seconds_left > COMPILE_SECONDS or is_compiled(richest_feeders)

    def run(self, known: Mapping[tuple[int, ...], float], poll: Callable[[], None]) -> None:
        """Once. `known` holds bounds that it has to beat, and `poll` is called meanwhile."""
        search, problem, clock = self._search, self._search.problem, self._search.clock
        assert search.best is not None
        self._has_run, plan = True, search.best.schedule
        if not (points := problem.holding_back(self._annealer.points, plan)):
            return
        day, cost = Day(problem, points), problem.cost_by_period(plan)
        for periods in (tuple(stage.periods) for stage in day.stages):
            self.stage_bounds[periods] = max(known.get(periods, 0), self._solved.get(periods, 0))
        deadline = clock.elapsed + min(_TIME_SHARE * search.seconds_left, _MOST_SECONDS)
        with ThreadPoolExecutor(search.threads) as pool, ThreadPoolExecutor(1) as lead:
            job, running = lead.submit(self._bound_stages, day, cost, pool), True
            total, give_up = 0.0, clock.elapsed + _PATIENCE
            try:
                while running and not search.finished and clock.elapsed < min(deadline, give_up):
                    running = bool(wait([job], _POLL).not_done)
                    clock.check()
                    if (bound := sum(self.stage_bounds.values()) + day.rest) > total:
                        total, give_up = bound, clock.elapsed + _PATIENCE
                        search.raise_bound(bound)
                    poll()
            finally:
                self._halted[0] = True
        columns, alone = (
            job.result(),
            len(day.stages) == 1,
        )  # several forests would not fit together
        if columns and alone and not search.finished and (forest := columns.forest()):
            self._annealer.complete(schedule_of(day, [forest], problem.periods), day.end)

    def _bound_stages(self, day: Day, cost: np.ndarray, pool: Executor) -> ColumnGeneration | None:
        """Costliest first. `cost` is that of the best plan, by period. Returns the last columns."""
        limits, columns = day.trunk().limits[0], None
        for stage in sorted(day.stages, key=lambda stage: -cost[stage.periods].sum()):
            periods, reached = tuple(stage.periods), cost[stage.periods].sum()
            if periods in self._solved or self._halted[0]:
                continue
            with suppress(TooManyTrees):
                columns = ColumnGeneration(day.graph, stage.at_most_help(limits, self._halted))
                if columns.voltage_share < _LEAST_VOLTAGE_SHARE:
                    return None
                if not is_compiled(richest_feeders):
                    log.info("compiling the price search; later runs skip this")
                known, enough = self.stage_bounds[periods], _ENOUGH * reached
                for bound in columns.bounds(pool, known, enough, _PRECISION * reached):
                    self.stage_bounds[periods] = bound
        return columns
