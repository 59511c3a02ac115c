"""One plan with its first stage read: its screen, its forests and its LPs."""

import threading
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from stochres.base.clock import Clock
from stochres.evaluate.ac_check import AcCheck
from stochres.evaluate.gate import Gate
from stochres.evaluate.layout import Layout
from stochres.evaluate.phases.check import PhaseCheck
from stochres.evaluate.phases.engines import Engines
from stochres.evaluate.recourse import PointCut, Recourse, point_lps
from stochres.evaluate.screen.screen import Screen
from stochres.evaluate.template import Template, input_series
from stochres.model.cuts import Input
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule, Topology
from stochres.network.forest import Forest

_MANY_LEVELS = 6_000  # stocks × periods
_HUGE, _MANY_BUSES = 50_000, 1_000  # bus-periods, and buses


class Bench:
    """What the trials of all plans for one problem share."""

    def __init__(self, problem: Problem, gap: float, threads: int, clock: Clock) -> None:
        self.problem, self.gap, self.threads, self.clock = problem, gap, threads, clock
        self.layout, self.gate = Layout(problem), Gate(problem)
        self.engines = Engines(problem, threads)
        self.is_quick = False  # any dispatch that holds will do
        self._template: Template | None = None
        self._lock = threading.Lock()

    def template(self) -> Template:
        with self._lock:
            self._template = self._template or Template(self.problem, self.layout)
            return self._template

    def ac_check(self, by_period: Sequence[Topology]) -> AcCheck:
        if self.problem.case.phases is None:
            return AcCheck(self.layout, by_period)
        return PhaseCheck(self.engines, self.layout, by_period, self.clock)


class FixedPlan:
    def __init__(self, bench: Bench, schedule: Schedule, *, thorough: bool) -> None:
        self.bench, self._thorough = bench, thorough
        self._problem, self._layout = bench.problem, bench.layout
        self.schedule, self.reading = schedule, bench.gate.read(schedule)
        self._inputs: np.ndarray | None = None
        forests = cache(lambda topology: Forest(bench.problem.grid, topology))
        self.forest: Callable[[int], Forest] = cache(lambda t: forests(schedule.topology(t)))

    @property
    def is_huge(self) -> bool:
        """Then the LP of one whole horizon is a last resort."""
        problem = self._problem
        is_large = problem.periods * len(problem.grid.names) > _HUGE
        return problem.is_too_wide or (is_large and problem.general)

    @property
    def spares_whole_lp(self) -> bool:
        """A mere proposal is rather refused than mended by an LP that takes a minute."""
        return self.is_huge or (self.has_many_levels and not self._thorough)

    @property
    def has_many_levels(self) -> bool:
        return len(self._problem.stocks.accounts) * self._problem.periods > _MANY_LEVELS

    @property
    def _lps_are_slow(self) -> bool:
        """By phase, one point's LP then takes many times as long as its full power flow."""
        problem = self._problem
        buses, points = len(problem.grid.names), len(problem.scenarios) * problem.periods
        is_worth_it = self.bench.is_quick or buses * points > _HUGE
        return problem.case.phases is not None and buses > _MANY_BUSES and is_worth_it

    @cached_property
    def screen(self) -> Screen:
        return Screen(self._layout, self.schedule, self.reading)

    def input(self, key: Input) -> float:
        period, kind, index = key
        return float(input_series(self.schedule, self.reading, kind, index)[period])

    def plan_inputs(self) -> np.ndarray:
        if self._inputs is None:
            self._inputs = self.bench.template().plan_inputs(self.schedule, self.reading)
        return self._inputs

    def point_costs(self) -> Callable[[int, np.ndarray], float | None]:
        """The least cost of single points, with no limit on any stock. None: not operable."""
        lps, inputs = point_lps(self.bench.template()), self.plan_inputs()

        def cost(period: int, factors: np.ndarray) -> float | None:
            values = lps(period).solve(inputs[period], factors[None])
            return None if values is None else float(values[self._layout.total["cost"], 0])

        return cost

    def whole(
        self, factors: np.ndarray, opening: np.ndarray, cuts: Sequence[PointCut] = ()
    ) -> np.ndarray | None:
        """The least-cost dispatch [quantity, period] of any horizon, by one LP."""
        template, inputs = self.bench.template(), self.plan_inputs()
        lp = Recourse(template, range(len(factors)), tied=True)
        lp.open_with(opening)
        if not lp.start_from(point_lps(template), inputs, factors):
            return None
        with lp.cut_by(cuts):
            return lp.solve(inputs, factors)

    def stocks_hold(self, scenarios: np.ndarray, values: np.ndarray) -> np.ndarray:
        stocks = self._problem.stocks
        opening = stocks.opening(self._problem.scenarios, scenarios)
        return stocks.hold(opening, values[self._layout.stored])
