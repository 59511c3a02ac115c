"""One problem's search for plans: its chains, the best that they have found, and its lessons."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from statistics import median

from stochres.evaluate.evaluation import Failure
from stochres.model.problem import Problem
from stochres.plan.jobs import Routes
from stochres.plan.running import with_running
from stochres.plan.types import Plan
from stochres.search.chain import Chain, Parameters
from stochres.search.instance import Encoding
from stochres.search.points import Lessons, Points
from stochres.search.routes import UTILITY_RULES, NormalSupply
from stochres.search.solutions import plan_of, solution_of
from stochres.search.tables import DARK, Instance, Solution

FEWEST_SWITCHES = 16  # with fewer, a MILP is done before numba has loaded
VAST = 500_000  # bus-periods: a check takes so long that the first plan must pass it
_VAST_MARGIN = 0.015
WORK_PER_SECOND = 5e7  # of a compiled chain
WORTH_COMPILING = 2e5  # work; it is a fraction of a second in Python
_TINY_WORK, _PER_CELL, _MOST_WORK = 1.5e4, 4e4, 4e8  # at an effort of 1
_FEW_PRICED = 0.02  # of all load
_GENTLE = 0.05  # a heat that keeps most of a plan
_FEW_JOBS = 30
_TANK_SIZES = (100, 2, 1.3, 1.1)  # times the real ones, in the passes that book a plan's fuel
_ALIKE = 10  # runs are compared with those that did up to this many times their work
_SUSPECTS = 30  # zones that are tried as the cause of a broken rule
_FROM_SCRATCH = 5e4  # work for each cell, from which every other chain starts anew


@dataclass(frozen=True)
class Run:
    """What one chain is to do, on any thread or rank."""

    lessons: Lessons
    start: Solution
    work: float
    seed: int
    parameters: Parameters
    compiled: bool
    is_independent: bool = False  # of all that other chains have found


@dataclass(frozen=True)
class Result:
    run: Run
    best: Solution
    work: float


def cost_of(solution: Solution) -> float:
    """The search's own estimate."""
    return float(solution.totals["cost"][0])


def _priced_share(problem: Problem) -> float:
    case = problem.case
    priced = sum(bus.p_kw for bus in case.buses if bus.emergency_per_kwh or case.emergency_per_kwh)
    return priced / (sum(bus.p_kw for bus in case.buses) or 1)


class PlanSearch:
    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.parameters = problem, Parameters()
        # By phase, capacitors often raise a voltage at night, and a refusal is slow to come by.
        self.lessons = Lessons(
            light=problem.case.phases is not None, in_parts=problem.case.free_masters
        )
        if not problem.case.repairable and problem.stocks.lendable and problem.stocks.accounts:
            self.lessons = replace(self.lessons, after_peak=1.0)
        # A few priced loads are those that overload their own lines, and would bar whole zones.
        if problem.priced and _priced_share(problem) < _FEW_PRICED:
            self.lessons = replace(self.lessons, priced=0.5)
        self.has_tried_cuts = self.lessons.priced < 1
        if len(problem.grid.names) * problem.periods > VAST:
            margins = tuple((t, _VAST_MARGIN) for t in range(problem.periods))
            self.lessons = replace(self.lessons, margins=margins)
        self.refused: list[Lessons] = []  # those under which a plan has failed, in turn
        self.leader: Solution | None = None  # the best under the present lessons
        self.admitted = math.inf  # the least estimate of a plan that the gate has passed
        self.objective = math.inf  # of the solve's best plan at that time
        self.may_compile = False
        self.is_over = False  # the gate has refused what no lesson mends
        self.independent: list[tuple[float, float]] = []  # each such run's work and estimate
        self._seeds, self._turns = count(1_000_003 * seed), count()
        self._is_new = False  # no chain has run from the first starts
        self._firsts: list[Solution] = []  # from which chains start anew, in turn
        self._known: tuple[Lessons, Points, Instance] | None = None

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding(self.problem)

    @property
    def work(self) -> float:
        """Of one chain at an effort of 1."""
        grid = self.problem.grid
        if len(grid.switches) < FEWEST_SWITCHES:
            return _TINY_WORK
        return min(_PER_CELL * self._cells, _MOST_WORK)

    @property
    def _cells(self) -> int:
        grid, stages = self.problem.grid, self.encoding.stages
        return max(int((grid.reachable & ~grid.kept).sum()), 8) * max(stages, 4)

    @property
    def has_news(self) -> bool:
        """Whether the leader is worth the gate's time."""
        if self.leader is None or self.is_over:
            return False
        return cost_of(self.leader) < min(self.admitted * (1 - 1e-9), self.encoding.forbidden)

    def trust_start(self, holds: bool) -> None:
        """Whether the plan that restores nothing holds, whatever the sweep says. It begins anew."""
        self.lessons, self.leader = replace(self.lessons, start_holds=holds), None

    def start_from(self, plans: Sequence[Plan | None], *, compiled: bool) -> None:
        """The best of these, each with all that can be added. None restores nothing, and stands
        for each rule's routes."""
        encoding, starts = self.encoding, list[Solution]()
        for plan in plans:
            if plan is None:
                starts += (solution_of(encoding, None, each) for each in self._routes_by_rule())
            else:
                starts.append(self.solution(plan, compiled=compiled))
        chain, loaded = self._chain(self.lessons, compiled), list[Solution]()
        for start in starts:
            # Growth may pass the cap on operations, or leave a zone in service out.
            for grows in (True, False):
                chain.load(start, grows=grows)
                self._consider(chain.best)
                if cost_of(chain.best) < encoding.forbidden:
                    loaded.append(chain.best)
                    break
        if self.leader is None:
            self.leader = chain.now._replace(totals=chain.best.totals)
        # Routes are hard to leave. With many jobs, though, no chain makes up for a poor start.
        most = 2 * cost_of(self.leader) if len(self.leader.repairs) <= _FEW_JOBS else -1.0
        others = [each for each in loaded if cost_of(self.leader) < cost_of(each) <= most]
        self._firsts = self._firsts or [*others, self.leader]
        self._is_new = self._is_new or None in plans

    def runs(self, chains: int, work: float, *, compiled: bool, heat: float = 1.0) -> list[Run]:
        assert self.leader is not None
        made, grid = [], self.problem.grid
        # The larger the storm, the fewer moves each zone gets, and the less heat they can undo.
        first_heat = heat * min(max(12 / max((grid.reachable & ~grid.kept).sum(), 1), 0.1), 0.5)
        for _ in range(chains):
            seed = next(self._seeds)
            is_long = self._is_new or work >= _FROM_SCRATCH * self._cells
            anew = bool(heat == 1 and seed % 2 and is_long)
            start = self._firsts[next(self._turns) % len(self._firsts)] if anew else self.leader
            parameters = replace(
                self.parameters, first_heat=first_heat, last_heat=min(first_heat / 10, 0.005)
            )
            is_independent = anew or (self._is_new and heat == 1)
            made.append(Run(self.lessons, start, work, seed, parameters, compiled, is_independent))
        self._is_new = False
        return made

    def anneal(self, run: Run, progress: Callable[[], float]) -> Result:
        """Any thread may call this."""
        chain = self._chain(run.lessons, run.compiled, run.seed)
        chain.load(run.start, grows=False)
        chain.anneal(run.work, run.parameters, progress)
        return Result(run, chain.best, chain.work)

    def take(self, result: Result) -> None:
        best = result.best
        if math.isinf(cost_of(best)):
            return
        if result.run.is_independent:
            self.independent.append((result.work, cost_of(best)))
        if result.run.lessons != self.lessons:
            best = self._reloaded(best, result.run.compiled)
        self._consider(best)

    def agreement(self) -> dict[str, float] | None:
        """Of the long runs that started apart: how many, and how far their median is off."""
        longest = max((work for work, _ in self.independent), default=0.0)
        costs = [cost for work, cost in self.independent if work >= longest / _ALIKE]
        if len(costs) < 2 or self.leader is None or cost_of(self.leader) <= 0:
            return None
        return {"runs": len(costs), "excess": max(median(costs) / cost_of(self.leader) - 1, 0.0)}

    def solution(self, plan: Plan, *, compiled: bool) -> Solution:
        """With the fuel that each period needs booked, or the later ones would take too much."""
        start, instance = solution_of(self.encoding, plan), self._tables(self.lessons)[2]
        for size in _TANK_SIZES if instance.units["limited"].any() else ():
            tanks = instance.tanks.copy()
            tanks["energy"] *= size
            chain = Chain(self.encoding, instance._replace(tanks=tanks), 0, compiled=compiled)
            start = start._replace(outputs=chain.load(start, grows=False).outputs)
        return start

    def plan(self, like: Plan | None = None, of: Solution | None = None) -> Plan:
        """By default the leader's."""
        assert self.leader is not None
        plan, all_run = plan_of(self.encoding, of or self.leader, like), self.lessons.all_run
        periods = (
            replace(period, running=None, stopped=None) if t in all_run else period
            for t, period in enumerate(plan.periods)
        )
        return with_running(self.problem.case, replace(plan, periods=tuple(periods)))

    def with_same_units(self, plan: Plan, work: float, *, compiled: bool) -> Plan:
        """The best that one chain finds with this plan's masters and trips."""
        grid, seed = self.problem.grid, next(self._seeds)
        masters = frozenset(int(grid.zone[grid.index[bus]]) for bus in plan.masters)
        chain = self._chain(replace(self.lessons, masters=masters, trips=False), compiled, seed)
        chain.load(self.solution(plan, compiled=compiled))
        chain.anneal(work, replace(self.parameters, first_heat=_GENTLE), float)
        return plan_of(self.encoding, min(chain.best, chain.now, key=cost_of), plan)

    def settled(
        self, plan: Plan, work: float, progress: Callable[[], float], *, compiled: bool
    ) -> Plan:
        """Likewise with its routes and trips, at a heat that only the ties between plans feel."""
        chain = self._chain(replace(self.lessons, trips=False), compiled, next(self._seeds))
        chain.load(self.solution(plan, compiled=compiled))
        chain.anneal(work, replace(self.parameters, routes=0.0, settles=True), progress)
        return plan_of(self.encoding, min(chain.best, chain.now, key=cost_of), plan)

    def overloads_a_substation(self, *, compiled: bool) -> bool:
        """If the leader may, its feeders are swept together from now on."""
        assert self.leader is not None
        full = self.encoding.full_substations(self._tables(self.lessons)[2], self.leader.cells)
        if full:
            self.adopt(replace(self.lessons, full=self.lessons.full | full), compiled=compiled)
        return bool(full)

    def obey(self, keeps_rules: Callable[[Plan], bool], *, compiled: bool) -> bool:
        """Leave dark the zone without which the leader keeps a rule that only its owner knows."""
        assert self.leader is not None
        cells, found = self.leader.cells, []
        stake = self._tables(self.lessons)[2].at_stake
        for zone in stake[(cells["feed"][stake] != DARK).any(axis=1)][:_SUSPECTS].tolist():
            lessons = replace(self.lessons, dark=self.lessons.dark | {zone})
            without = self._chain(lessons, compiled).load(self.leader, grows=False)
            if keeps_rules(plan_of(self.encoding, without)):
                found.append((cost_of(without), zone))
        if found:
            dark = self.lessons.dark | {min(found)[1]}
            self.adopt(replace(self.lessons, dark=dark), compiled=compiled)
        return bool(found)

    def learn(self, failures: Sequence[Failure], *, compiled: bool) -> None:
        if lessons := self.lessons.after(failures, self._tables(self.lessons)[1]):
            self.refused.append(self.lessons)
            self.adopt(lessons, compiled=compiled)
        self.is_over = lessons is None

    def adopt(self, lessons: Lessons, *, compiled: bool) -> None:
        """The leader keeps what still holds."""
        self.lessons, self.independent = lessons, []
        self.leader = self.leader and self._reloaded(self.leader, compiled)

    def _reloaded(self, solution: Solution, compiled: bool) -> Solution:
        chain = self._chain(self.lessons, compiled)
        chain.load(solution)
        return chain.now._replace(totals=chain.best.totals)

    def _consider(self, solution: Solution) -> None:
        if cost_of(solution) < (math.inf if self.leader is None else cost_of(self.leader)):
            self.leader = solution

    def _chain(self, lessons: Lessons, compiled: bool, seed: int = 0) -> Chain:
        return Chain(self.encoding, self._tables(lessons)[2], seed, compiled=compiled)

    def _tables(self, lessons: Lessons) -> tuple[Lessons, Points, Instance]:
        if (known := self._known) is None or known[0] != lessons:
            points = Points(self.problem, lessons)
            known = self._known = lessons, points, self.encoding.instance(lessons, points)
        return known

    def _routes_by_rule(self) -> list[Routes | None]:
        if (jobs := self.encoding.tables.jobs) is None:
            return [None]
        rules = (NormalSupply.best_on_a_tree, *UTILITY_RULES.values())
        orders = [rule(self.encoding.normal_supply) for rule in rules]
        # With no order, the job that can end first does. On a mesh, any repair helps all around it.
        return [jobs.completed(order=order) for order in (*orders, ())]
