"""Column-and-constraint generation: a small master MILP, grown until its plan and bound hold.

This module decides which step runs next: the master, a bound, or a search for better plans.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from stochres.bounds.annealer import Annealer
from stochres.bounds.generation import ScenarioGeneration
from stochres.bounds.least_shedding import SheddingBound
from stochres.bounds.local_search import LocalSearch
from stochres.bounds.master import Master
from stochres.bounds.outage import OutageMaster
from stochres.bounds.stages import StageBounds
from stochres.improve.descent import descend
from stochres.improve.neighbourhoods import NeighbourhoodSearch
from stochres.improve.relax_and_fix import relax_and_fix
from stochres.improve.rest_of_day import replan_rest
from stochres.model.build import Outline
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.proposals import Rounds
from stochres.solve.search import Search

if TYPE_CHECKING:
    from stochres.bounds.feeder_search import FeederSearch
    from stochres.bounds.price_search import PriceSearch

Step = Callable[[], bool | None]  # False ends the search
_MASTER, _PRICE_SEARCH = "The master problem", "The price search"
_SHEDDING, _OUTAGE = "The bound on shedding", "The master problem of the outage"


def solve_ccg(search: Search) -> None:
    if search.problem.is_too_wide:
        _search_alone(search)
        return
    annealer, generation = Annealer(search), ScenarioGeneration(search)
    with search.attempt("Annealing"):
        annealer.run()
    annealed = annealer.available and search.best
    if search.best and (annealed or search.many_switches):
        generation.adopt(annealer.points, search.best.schedule)
        search.outline = generation.outline  # for tidying and checkpoints, if no master is solved
    bounded = annealed or (search.problem.general and search.many_switches)
    stages = StageBounds(search, generation.outline if bounded else Outline(()))
    _Loop(search, generation, annealer, stages, alone=False).run()


def _search_alone(search: Search) -> None:
    search.note("There are too many routes for a MILP, so the bound is weak.")
    with Rounds(search, enabled=True) as rounds:
        while not (search.finished or search.plans.is_over):
            rounds.take_turn()


def repair(search: Search, failed: Schedule) -> None:
    """Find a plan near the optimum that holds in AC, when the model's own optimum does not."""
    generation = ScenarioGeneration(search)
    generation.learn(failed, search.check(failed).failures)
    solve_masters(search, generation)


def solve_masters(search: Search, generation: ScenarioGeneration) -> None:
    """The master problems alone, from an outline that another method has grown."""
    stages = StageBounds(search, Outline(()))
    _Loop(search, generation, Annealer(search, enabled=False), stages, alone=True).run()


class _Loop:
    def __init__(
        self,
        search: Search,
        generation: ScenarioGeneration,
        annealer: Annealer,
        stages: StageBounds,
        *,
        alone: bool,
    ) -> None:
        problem = search.problem
        self._search, self._generation, self._annealer = search, generation, annealer
        self._stages, self._master = stages, Master(search, generation, stages)
        self._shedding, self._local_search = SheddingBound(search), LocalSearch(search, annealer)
        self._outage = None if alone else OutageMaster(search, stages)
        self._neighbourhoods = NeighbourhoodSearch(search, generation)
        self._feeder_search: FeederSearch | None = None
        self._price_search: PriceSearch | None = None
        if annealer.available and search.best and problem.firm_and_passive and not problem.general:
            from stochres.bounds import (
                feeder_search,
                price_search,  # numba is slow to load
            )

            self._feeder_search = feeder_search.FeederSearch(search, annealer)
            self._price_search = price_search.PriceSearch(search, annealer)
        # Relax-and-fix keeps one topology up to each peak, which repairs would not allow.
        steady = not (problem.case.repairable or problem.priced or annealer.available or alone)
        self._relax_and_fix_due = steady and self._neighbourhoods.due
        self._rounds = Rounds(search, enabled=not (alone or self._local_search.active))
        self._descended_to, self._replanned = math.inf, problem.general
        self._next_proposal = search.clock.work + tuning.TURN
        self._failed: set[str] = set()  # the steps in which a solver has failed

    def run(self) -> None:
        search = self._search
        with self._local_search, self._rounds:
            while not search.finished and (due := self._due()):
                name, step = next(iter(due.items()))
                self._failed.add(name)
                with search.attempt(name):
                    more = step() is not False
                    self._failed.remove(name)
                    if not more:
                        return

    def _due(self) -> dict[str, Step]:
        return {name: step for name, step in self._steps() if name not in self._failed}

    def _steps(self) -> Iterator[tuple[str, Step]]:
        """Those that could run now, the most promising first."""
        search, poll, outline = self._search, self._poll, self._generation.outline
        problem, leads = search.problem, self._feeder_search and self._feeder_search.leads
        if self._price_search and self._price_search.due and self._master.rounds and not leads:
            yield _PRICE_SEARCH, partial(self._price_search.run, poll)
        if self._feeder_search and self._feeder_search.due:
            yield "The feeder search", partial(self._feeder_search.run, poll)
        if self._rounds.due:
            yield "The search for plans", self._rounds.take_turn
        if self._shedding.is_due(outline):
            yield _SHEDDING, partial(self._shedding.run, outline)
        is_large = self._is_large_storm
        # While the feeder search leads, MILPs would add little to the stages' bounds.
        if self._stages.due and not (leads or is_large):
            yield "The bound on each stage", partial(self._stages.run, poll)
        if self._relax_and_fix_due:
            yield "Relax-and-fix", self._relax_and_fix
        if self._outage and self._outage.due:
            yield _OUTAGE, partial(self._outage.round, poll)
        if (self._stages.passes > 1 or leads) and not self._replanned:
            yield "Replanning the rest of the day", self._replan_rest
        if problem.priced and not problem.general and search.objective < self._descended_to:
            yield "The descent on the cuts", self._descend
        if self._neighbourhoods.due and not is_large:
            yield "The neighbourhood search", self._neighbourhoods.run
        if self._outage and self._outage.leads:
            yield _OUTAGE, partial(self._outage.round, poll)
        yield _MASTER, partial(self._master.round, self._interrupts_master, self._other_work_due)

    @property
    def _is_large_storm(self) -> bool:
        return bool(self._outage and self._outage.is_large)

    def _other_work_due(self) -> bool:
        return bool(self._due().keys() - {_MASTER})

    def _relax_and_fix(self) -> None:
        self._relax_and_fix_due = False
        relax_and_fix(self._search, self._generation)

    def _descend(self) -> None:
        descend(self._search, self._generation)
        self._descended_to = self._search.objective

    def _poll(self) -> None:
        self._local_search.poll()
        self._rounds.poll()

    def _replan_rest(self) -> None:
        """The stages have had their turn without closing the gap, so a smaller MILP gets one."""
        self._replanned = True
        if plan := replan_rest(self._search, self._generation.outline, self._local_search.poll):
            self._annealer.offer(plan)

    def _interrupts_master(self) -> bool:
        """Look for plans beside the master, and say whether another step should take over."""
        search, clock, master = self._search, self._search.clock, self._master
        self._poll()
        walks = search.best is not None and not search.problem.priced
        if not walks and clock.work > max(self._next_proposal, master.started + tuning.TURN):
            started = clock.work
            self._annealer.run()
            self._next_proposal = clock.work + max(tuning.TURN, 3 * (clock.work - started))
        # A much better start is worth the work that a restart throws away.
        gain, open_gap = master.start_objective - search.objective, search.objective - search.bound
        if self._annealer.available and gain > max(search.tolerance / 2, open_gap / 4):
            return True
        if (spent := clock.work - master.started) <= tuning.TURN and not master.stalled:
            return search.finished
        due = self._due()
        patience = tuning.STALL if search.bound < search.objective / 2 else tuning.PATIENCE
        # A general master seldom finds plans, so it does not hold the other steps up for long.
        creeps = spent > patience and (_PRICE_SEARCH in due or (due and search.problem.general))
        return bool(search.finished or creeps or _SHEDDING in due or (master.stalled and due))
