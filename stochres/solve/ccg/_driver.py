"""Column-and-constraint generation: a small master MILP, grown until its plan and bound hold."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from stochres.evaluate._evaluation import Failure
from stochres.model._build import Outline, build_model
from stochres.model._first_stage import FirstStage
from stochres.model._schedule import Schedule
from stochres.solve import _tuning as tuning
from stochres.solve._milp import Milp, Outcome
from stochres.solve._search import Checked, Search, log
from stochres.solve.ccg import _relaxation as relaxation
from stochres.solve.ccg._stage_bounds import StageBounds
from stochres.solve.fast._annealer import Annealer
from stochres.solve.fast._local_search import LocalSearch
from stochres.solve.improve._descent import descend
from stochres.solve.improve._neighbourhoods import NeighbourhoodSearch
from stochres.solve.improve._relax_and_fix import relax_and_fix
from stochres.solve.improve._rest_of_day import replan_rest
from stochres.solve.reduced._generation import ScenarioGeneration
from stochres.solve.reduced._least_shedding import SheddingBound
from stochres.solve.reduced._outline import settled

if TYPE_CHECKING:
    from stochres.solve.fast._feeder_search import FeederSearch
    from stochres.solve.fast._price_search import PriceSearch


_PRICE_SEARCH, _FEEDER_SEARCH = "The price search", "The feeder search"
_SHEDDING, _STAGES = "The bound on shedding", "The bound on each stage"
_NEIGHBOURHOODS = "The neighbourhood search"


def solve_ccg(search: Search) -> None:
    annealer, generation = Annealer(search), ScenarioGeneration(search)
    with search.attempt("Annealing"):
        annealer.run()
    annealed = annealer.available and search.best
    large = len(search.problem.grid.switches) >= tuning.FEWEST_SWITCHES
    if search.best and (annealed or large):
        generation.adopt(annealer.points, search.best.schedule)
        search.outline = generation.outline  # for tidying and checkpoints, if no master is solved
    bounded = annealed or (search.problem.general and large)
    stages = StageBounds(search, generation.outline if bounded else Outline(()))
    _Loop(search, generation, annealer, stages).run()


def repair(search: Search, failed: Schedule) -> None:
    """Find a plan near the optimum that holds in AC, when the model's own optimum does not."""
    generation = ScenarioGeneration(search)
    generation.learn(failed, search.check(failed).failures)
    solve_masters(search, generation)


def solve_masters(search: Search, generation: ScenarioGeneration) -> None:
    """The master problems alone, from an outline that another method has grown."""
    stages = StageBounds(search, Outline(()))
    _Loop(search, generation, Annealer(search, enabled=False), stages).run()


class _Loop:
    def __init__(
        self,
        search: Search,
        generation: ScenarioGeneration,
        annealer: Annealer,
        stages: StageBounds,
    ) -> None:
        self._search, self._generation, self._annealer, self._stages = (
            search,
            generation,
            annealer,
            stages,
        )
        self._local_search = LocalSearch(search, annealer)
        self._feeder_search: FeederSearch | None = None
        self._price_search: PriceSearch | None = None
        known = search.problem.firm_and_passive and not search.problem.general
        if annealer.available and search.best and known:
            from stochres.solve.fast import (
                _feeder_search,
                _price_search,  # numba is slow to load
            )

            self._feeder_search = _feeder_search.FeederSearch(search, annealer)
            self._price_search = _price_search.PriceSearch(search, annealer)
        self._shedding = SheddingBound(search)
        self._neighbourhoods = NeighbourhoodSearch(search, generation)
        problem = search.problem
        # It keeps one topology up to each peak, which repairs and slow switches would not allow.
        alike = not (problem.case.repairable or problem.priced or annealer.available)
        self._relax_and_fix_due = alike and self._neighbourhoods.due
        self._relax = True  # until that leaves the master's plans too far from its bound
        self._descended_to, self._replanned = math.inf, False
        self._failed: set[str] = set()  # the steps in which a solver has failed
        self._rounds = 0
        self._next_proposal = search.clock.work + tuning.TURN
        # Of the solve in progress:
        self._relaxed = False
        self._rejected: tuple[Schedule, list[Failure]] | None = None
        self._started, self._start_objective = 0.0, math.inf
        self._progress = 0.0, 0.0  # when the bound last rose, and to what

    def run(self) -> None:
        search = self._search
        with self._local_search:
            while not search.finished:
                name, step = next(each for each in self._due() if each[0] not in self._failed)
                if step is None:
                    return
                self._failed.add(name)
                with search.attempt(name):
                    more = step() is not False
                    self._failed.remove(name)
                    if not more:
                        return

    def _due(self) -> Iterator[tuple[str, Callable[[], bool | None] | None]]:
        """The steps that could run now, the most promising first. False from one ends the loop."""
        search, poll, outline = self._search, self._local_search.poll, self._generation.outline
        if self._price_search and self._price_search_due and self._rounds:
            yield _PRICE_SEARCH, partial(self._price_search.run, poll)
        if self._feeder_search and self._feeder_search.due:
            yield _FEEDER_SEARCH, partial(self._feeder_search.run, poll)
        if self._relax_and_fix_due:
            yield "Relax-and-fix", self._relax_and_fix
        if self._shedding.is_due(outline):
            yield _SHEDDING, partial(self._shedding.run, outline)
        if self._stages.due and not self._feeder_search_leads:
            yield _STAGES, partial(self._stages.run, poll)
        replans = not (self._replanned or search.problem.general)
        if replans and (self._stages.passes > 1 or self._feeder_search_leads):
            yield "Replanning the rest of the day", self._replan_rest
        if (
            search.problem.priced
            and not search.problem.general
            and search.objective < self._descended_to
        ):
            yield "The descent on the cuts", self._descend
        if self._neighbourhoods.due:
            yield _NEIGHBOURHOODS, self._neighbourhoods.run
        yield "The master problem", self._round
        yield "", None

    def _relax_and_fix(self) -> None:
        self._relax_and_fix_due = False
        relax_and_fix(self._search, self._generation)

    def _descend(self) -> None:
        descend(self._search, self._generation)
        self._descended_to = self._search.objective

    @property
    def _feeder_search_leads(self) -> bool:
        """Then MILPs would add little to the stages' bounds."""
        return self._feeder_search is not None and self._feeder_search.leads

    @property
    def _price_search_due(self) -> bool:
        return (
            self._price_search is not None
            and self._price_search.due
            and not self._feeder_search_leads
        )

    @property
    def _other_work_due(self) -> bool:
        due = {name for name, _ in self._due()} | (
            {_PRICE_SEARCH} if self._price_search_due else set()
        )
        return bool(
            due
            & {_PRICE_SEARCH, _FEEDER_SEARCH, _SHEDDING, _STAGES, _NEIGHBOURHOODS} - self._failed
        )

    def _replan_rest(self) -> None:
        """The stages have had their turn without closing the gap, so a smaller MILP gets one."""
        self._replanned = True
        if plan := replan_rest(self._search, self._generation.outline, self._local_search.poll):
            self._annealer.offer(plan)

    def _round(self) -> bool:
        """Solve the master once. False when another round could not help."""
        search, generation = self._search, self._generation
        self._rounds += 1
        shortfall = generation.refine(search.best) if search.best and not generation.margin else 0.0
        outline = search.outline = generation.outline
        problem = generation.problem
        self._relaxed = self._relax and relaxation.pays(problem, outline)
        if self._relaxed:
            routes = len(problem.case.repairable) <= tuning.EXACT_ROUTES
            master = relaxation.relaxed_master(problem, outline, routes=routes)
        else:
            master = build_model(problem, outline)
        self._stages.define_cuts(master)
        log.debug("master with %d power flows in %d stages", outline.flows, len(master.stages))
        share = generation.precision * max(
            tuning.PART_SHARE, tuning.MILP_SHARE - shortfall / search.tolerance
        )
        gap = search.request().gap
        outcome = self._solve(master, share)
        if self._rejected:
            return generation.learn(*self._rejected)
        if outcome.values is None:
            return search.objective < self._start_objective or self._other_work_due
        if search.solved and outcome.objective > search.objective - search.tolerance / 10:
            return False
        schedule = master.schedule(outcome.values)
        if self._relaxed:
            if search.finished or outcome.objective > search.objective - search.tolerance / 10:
                schedule = search.best.schedule if search.best else schedule
            else:
                found = relaxation.completed(search, problem, outline, master, schedule)
                loss = found[1] - outcome.objective if found else math.inf
                self._relax = not outcome.finished or loss < search.tolerance * tuning.PART_SHARE
                if found is None or (not self._relax and found[1] >= search.objective):
                    return True
                schedule, outcome = (
                    found[0],
                    replace(outcome, finished=outcome.finished and self._relax),
                )
        schedule = settled(search, outline, schedule)
        if search.best and generation.rules_out(schedule):
            return generation.outline != outline or generation.tighten(
                search.best, underrated=False
            )
        if (
            not outcome.finished
            and outcome.objective >= search.objective - tuning.NEGLIGIBLE * search.tolerance
        ):
            return True
        if failures := search.failures_of(schedule):
            return generation.learn(schedule, failures)
        # A plan with more of its cost at high prices needs a closer solve than this one was.
        if search.finished or not outcome.finished or search.request().gap < gap / 2:
            return True
        plan = Checked(schedule, search.check(schedule))
        missed = plan.evaluation.objective - outcome.objective
        underrated = missed > outcome.objective - outcome.bound
        return not generation.margin and generation.tighten(plan, underrated=underrated)

    def _solve(self, master: FirstStage, share: float) -> Outcome:
        """The callbacks stop the solve once it is no longer worth finishing."""
        search = self._search
        self._rejected = None
        self._started, self._start_objective = search.clock.work, search.objective
        self._progress = self._started, search.bound
        start = master.values(search.best.schedule) if search.best else None
        request = search.request(
            share,
            start=start,
            proving=start is not None,
            on_solution=lambda values: self._on_solution(master.schedule(values)),
            on_bound=self._on_bound,
        )
        milp = Milp(master.model, master.decisions(), search.options.solver, search.clock)
        outcome = milp.solve(request)
        if not self._generation.margin:
            search.raise_bound(outcome.bound)
        return outcome

    def _on_solution(self, schedule: Schedule) -> bool:
        """A solution that fails means that the master must change, so there is no use going on."""
        search = self._search
        if self._relaxed:
            return False  # it is not yet a plan
        schedule = settled(search, self._generation.outline, schedule)
        if search.problem.priced and search.clock.work < self._started + tuning.TURN:
            return False  # such plans hardly ever fail, and their checks are slow
        if (
            search.problem.first_stage_cost(schedule)
            < search.objective - tuning.NEGLIGIBLE * search.tolerance
        ):
            if self._generation.rules_out(schedule):
                return True
            check = search.failures_of if search.can_afford_check else search.spot_check
            if failures := check(schedule):
                self._rejected = schedule, failures
        return self._rejected is not None

    def _on_bound(self, bound: float) -> bool:
        search, clock = self._search, self._search.clock
        if not self._generation.margin:
            search.raise_bound(bound)
        if search.bound > self._progress[1] + tuning.NEGLIGIBLE * search.tolerance / 2:
            self._progress = clock.work, search.bound
        if search.finished:
            return True
        self._local_search.poll()
        walks = search.best is not None and not search.problem.priced
        if not walks and clock.work > max(self._next_proposal, self._started + tuning.TURN):
            started = clock.work
            self._annealer.run()
            self._next_proposal = clock.work + max(tuning.TURN, 3 * (clock.work - started))
        # A much better start is worth the work that a restart throws away.
        gain = self._start_objective - search.objective
        restart = self._annealer.available and gain > max(search.tolerance / 2, self._open_gap / 4)
        stalled = clock.work > self._progress[0] + tuning.STALL
        patience = tuning.STALL if search.bound < search.objective / 2 else tuning.PATIENCE
        creeps = clock.work > self._started + patience and self._price_search_due
        creeps &= _PRICE_SEARCH not in self._failed
        if clock.work > self._started + tuning.TURN and _SHEDDING not in self._failed:
            creeps |= self._shedding.is_due(self._generation.outline)
        return search.finished or restart or creeps or (stalled and self._other_work_due)

    @property
    def _open_gap(self) -> float:
        return self._search.objective - self._search.bound
