"""The search for plans at work in a solve: its time, its threads and ranks, and the gate."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from typing import Self

from stochres.evaluate.check import plan_rules
from stochres.evaluate.evaluation import Failure
from stochres.evaluate.gate import component_rules
from stochres.plan.types import Plan
from stochres.resources.convert import states_of, to_schedule
from stochres.search.chain import is_compiled
from stochres.search.plans import WORK_PER_SECOND, WORTH_COMPILING, Result, Run, cost_of
from stochres.solve import tuning
from stochres.solve.checks import beyond_the_screen
from stochres.solve.search import Search, log
from stochres.solve.uncompiled import skipped

_IN_PYTHON = 1 / 150  # the speed of the kernels when they are not compiled
_SHARE_OF_TIME = 0.4  # of what is left: the most that one round may take
_PRICED_SHARES = (0.9, 0.8, 0.65, 0.5, 0.3, 0.1)
_MENDING = 0.25  # after a refusal: the share of the first round's work, and of its heat
_MOST_MENDING = 8
_DARED = 2  # the last lessons
_FEW_SCENARIOS = 200  # up to which a spot check saves little, as most proposals hold


def find_plans(
    search: Search, effort: float = 1.0, starts: Sequence[Plan] = (), share: float = _SHARE_OF_TIME
) -> None:
    """One round on every thread and rank, whose best plan goes to the gate.

    It goes on from the best that it has found, or that these plans and the search's own lead to.
    """
    plans, work = search.plans, effort * search.plans.work
    if plans.is_over or search.seconds_left <= 0:
        return
    if work >= WORTH_COMPILING and not _compiles(search, work):
        _allow_compiling(search, starts)
    is_first, own, compiled = plans.leader is None, _best_plan(search), _compiles(search, work)
    is_new = own and (is_first or search.objective < plans.objective)
    plans.start_from([*starts, *[own] * bool(is_new), *[None] * is_first], compiled=compiled)
    if is_first and search.problem.priced:
        _cut_what_is_in_service(search, starts, compiled)
    # What is kept for checks allows for one refusal, and here there is no time for another round.
    is_last = search.best and search.seconds_left < 2 * search.check_seconds
    _anneal(search, work, compiled, share=1.0 if is_last else share)
    propose(search)
    if search.problem.priced and not plans.has_tried_cuts:
        plans.has_tried_cuts = True
        _lean_on_cuts(search, _MENDING * work, compiled)


def mend(search: Search, plan: Plan) -> None:
    """Go on from what holds of a plan that has failed, if that is the best so far."""
    plans = search.plans
    if plans.leader is not None and not (plans.is_over or search.finished):
        work, compiled = _short_run(search)
        run = plans.runs(1, work, compiled=compiled, heat=_MENDING)[0]
        run = replace(run, start=plans.solution(plan, compiled=compiled))
        result = _run(search, run, search.seconds_left)
        search.clock.work += result.work / _speed(compiled)
        plans.take(result)
        propose(search)


def replanned(search: Search, plan: Plan) -> Plan:
    """Unchecked, and with the same masters and trips."""
    work, compiled = _short_run(search)
    search.clock.work += work / _speed(compiled)
    return search.plans.with_same_units(plan, work, compiled=compiled)


def settled(search: Search, plan: Plan) -> Plan:
    """Unchecked, with the same routes and trips, fewer breaks and a more normal end."""
    work, compiled = _short_run(search)
    search.clock.work += work / _speed(compiled)
    return search.plans.settled(
        plan, work, _progress(search, search.seconds_to_tidy / 3), compiled=compiled
    )


def _short_run(search: Search) -> tuple[float, bool]:
    """Its work, and whether it is compiled."""
    work = _MENDING * search.plans.work
    compiled = _compiles(search, work)
    return work if compiled else min(work, WORTH_COMPILING), compiled


def propose(search: Search) -> None:
    """Offer the leader. Each refusal is a lesson, after which it is mended and offered again."""
    plans = search.plans

    def keeps_rules(plan: Plan) -> bool:
        return not plan_rules(search.problem, plan)

    for _ in range(tuning.RETRIES):
        if not (plans.has_news and search.can_check):
            return
        compiled = _compiles(search, work := _MENDING * plans.work)
        if not plans.overloads_a_substation(compiled=compiled):
            assert plans.leader is not None
            with search.finding("search"):
                failures = _offer(search, plans.plan(_best_plan(search)))
            if not failures:
                plans.admitted, plans.objective = cost_of(plans.leader), search.objective
                return
            log.debug("the search's plan fails: %s", failures[0])
            is_unknown = failures[0].rule and not failures[0].by_steps
            if not (is_unknown and plans.obey(keeps_rules, compiled=compiled)):
                plans.learn(failures, compiled=compiled)
        if compiled:  # a plan that is slow to check is worth more care
            work = max(work, min(search.check_work * WORK_PER_SECOND / 2, _MOST_MENDING * work))
        _anneal(search, work, compiled, heat=_MENDING)


def dare(search: Search) -> None:
    """A lesson bars more than the plan that failed, so try others that were found without it."""
    plans, work = search.plans, search.plans.work
    for lessons in islice(cycle(reversed(plans.refused[-_DARED:])), tuning.RETRIES):
        if search.finished or not (search.can_check and _compiles(search, work)):
            return
        runs = [replace(run, lessons=lessons) for run in plans.runs(2, work, compiled=True)]
        for result in _results(search, runs, _SHARE_OF_TIME * search.seconds_left):
            if cost_of(result.best) < plans.encoding.forbidden and search.can_check:
                with search.finding("search"):
                    _offer(search, plans.plan(_best_plan(search), result.best))


def _offer(search: Search, plan: Plan) -> list[Failure]:
    """A plan that cannot be the best is not checked."""
    problem = search.problem
    for rule in component_rules(problem.case, plan, problem.components):
        return [Failure(0, 0, math.inf, rule=rule)]
    if problem.first_stage_cost(schedule := to_schedule(problem, plan)) >= search.objective:
        return []
    if failures := beyond_the_screen(search.evaluator, schedule):
        return failures
    if len(problem.scenarios) > _FEW_SCENARIOS or problem.risk:
        return search.failures_of(schedule)
    return search.check(schedule).failures


def _lesser_shares(search: Search) -> list[float]:
    return [share for share in _PRICED_SHARES if share < search.plans.lessons.priced]


def _cut_what_is_in_service(search: Search, starts: Sequence[Plan], compiled: bool) -> None:
    """As far as it takes for the buses that the faults have spared to stay served."""
    plans = search.plans
    for share in _lesser_shares(search):
        if plans.leader is None or cost_of(plans.leader) < plans.encoding.forbidden:
            return
        plans.adopt(replace(plans.lessons, priced=share), compiled=compiled)
        plans.start_from([*starts, None], compiled=compiled)


def _lean_on_cuts(search: Search, work: float, compiled: bool) -> None:
    """Under priced recourse, serve more than the worst scenario can carry, while that pays."""
    plans = search.plans
    kept = plans.lessons.priced, plans.leader, plans.admitted
    for share in _lesser_shares(search):
        if search.seconds_left <= 0 or plans.is_over:
            break
        plans.adopt(replace(plans.lessons, priced=share), compiled=compiled)
        _anneal(search, work, compiled)
        if _saves_shedding(search):
            before, plans.admitted = search.objective, math.inf
            propose(search)
            if search.objective >= before:
                break
            kept = share, plans.leader, plans.admitted
    share, plans.leader, plans.admitted = kept
    plans.adopt(replace(plans.lessons, priced=share), compiled=compiled)


def _saves_shedding(search: Search) -> bool:
    plans, problem = search.plans, search.problem
    if plans.leader is None or cost_of(plans.leader) >= plans.encoding.forbidden:
        return False
    now = problem.first_stage_cost(search.best.schedule) if search.best else math.inf
    return problem.first_stage_cost(to_schedule(problem, plans.plan())) < now


def _anneal(
    search: Search, work: float, compiled: bool, heat: float = 1.0, share: float = _SHARE_OF_TIME
) -> None:
    plans, seconds = search.plans, share * search.seconds_left
    if seconds > 0 and not plans.is_over:
        # In Python, threads would only take turns.
        chains = search.team_size * (search.threads if compiled else 1)
        runs = plans.runs(chains, work, compiled=compiled, heat=heat)
        for result in _results(search, runs, seconds):
            plans.take(result)


def _results(search: Search, runs: Sequence[Run], seconds: float) -> list[Result]:
    results = search.share(partial(_run, seconds=seconds), runs, free=True)
    search.clock.work += max(each.work for each in results) / _speed(runs[0].compiled)
    return results


def _run(search: Search, run: Run, seconds: float, halted: Callable[[], bool] = bool) -> Result:
    return search.plans.anneal(run, _progress(search, seconds, halted))


def _progress(
    search: Search, seconds: float, halted: Callable[[], bool] = bool
) -> Callable[[], float]:
    started = time.monotonic()

    def progress() -> float:
        search.clock.check()
        return 1.0 if halted() else (time.monotonic() - started) / max(seconds, 1e-9)

    return progress


def _speed(compiled: bool) -> float:
    return WORK_PER_SECOND * (1 if compiled else _IN_PYTHON)


def _best_plan(search: Search) -> Plan | None:
    return states_of(search.problem, search.best.schedule) if search.best else None


def _compiles(search: Search, work: float) -> bool:
    return work >= WORTH_COMPILING and (is_compiled() or search.plans.may_compile)


def _allow_compiling(search: Search, starts: Sequence[Plan]) -> None:
    """If the time allows. A first plan comes from the kernels as they are."""
    plans = search.plans
    # Else the result must not depend on what happens to be compiled.
    if plans.leader is None and (search.threads > 1 or search.clock.limit < math.inf):
        find_plans(search, 0.99 * WORTH_COMPILING / plans.work, starts)
    if search.seconds_left < tuning.COMPILE_SECONDS:
        search.note(skipped("compiled search for plans"))
        return
    log.info("compiling the search for plans; later runs skip this")
    plans.may_compile = True


class Rounds:
    """Ever longer rounds beside the bounds: on the spare threads, or else in turns with them."""

    def __init__(self, search: Search, *, enabled: bool) -> None:
        self._search, self._effort = search, 1.0
        self._enabled = enabled and search.plans.leader is not None
        self._next_turn = search.clock.work + (0 if search.many_switches else tuning.TURN)
        self._running: list[Future[Result]] = []
        self._halted = False

    def __enter__(self) -> Self:
        self._pool = ThreadPoolExecutor(self._search.threads)
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._halted = True
        self._pool.shutdown()
        if error is None and self._enabled and not self._search.solved:
            self._collect()
            propose(self._search)

    @property
    def due(self) -> bool:
        return self.goes_on and self._search.clock.work >= self._next_turn

    @property
    def goes_on(self) -> bool:
        return self._enabled and not self._search.plans.is_over

    def take_turn(self) -> None:
        """On all threads. The less a turn gains, the longer the bounds get until the next."""
        search, clock = self._search, self._search.clock
        self._halted = True
        self._collect(wait=True)
        self._halted, started, before = False, clock.work, search.objective
        self._effort = self._next_effort()
        is_last = search.seconds_left < tuning.TURN
        find_plans(search, self._effort, share=1.0 if is_last else _SHARE_OF_TIME)
        gains = before - search.objective > tuning.HEADWAY * (before - search.bound)
        pause = (clock.work - started) * (0.5 if gains else 2)
        self._next_turn = clock.work + max(pause, tuning.TURN * (not gains))
        if search.objective < (1 - tuning.STILL_FALLING) * before:
            self._next_turn = clock.work

    def poll(self) -> None:
        """In the search's own thread, while a MILP runs."""
        search, plans = self._search, self._search.plans
        if not self.goes_on or search.threads == 1 or not search.many_switches:
            return
        self._collect()
        assert plans.leader is not None
        gain = plans.admitted - cost_of(plans.leader)
        if gain > tuning.NEGLIGIBLE * search.tolerance and search.can_afford_check:
            propose(search)
        if not self._running and (seconds := search.seconds_left) > 0 and is_compiled():
            work, self._effort = self._effort * plans.work, self._next_effort(1.3)
            job = partial(_run, search, seconds=seconds, halted=lambda: self._halted)
            runs = plans.runs(search.threads - 1, work, compiled=True)
            self._running = [self._pool.submit(job, run) for run in runs]

    def _next_effort(self, growth: float = 3.0) -> float:
        work = self._search.plans.work
        least, most = (seconds * WORK_PER_SECOND / work for seconds in (0.05, tuning.LONGEST_ROUND))
        return min(max(growth * self._effort, least), most)

    def _collect(self, *, wait: bool = False) -> None:
        for job in [job for job in self._running if wait or job.done()]:
            self._running.remove(job)
            self._search.plans.take(job.result())
