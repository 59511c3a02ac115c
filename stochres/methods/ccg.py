"""Column-and-constraint generation: a small master MILP, grown until its plan and bound hold.

This module decides which step runs next: the master, a bound, or a search for better plans.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from stochres.bounds.critical import CriticalPoints
from stochres.bounds.generation import ScenarioGeneration
from stochres.bounds.least_shedding import SheddingBound
from stochres.bounds.master import MasterProblem
from stochres.bounds.outage import OutageMaster
from stochres.bounds.running_floor import running_floor
from stochres.bounds.stages import StageBounds
from stochres.improve.descent import descend
from stochres.improve.neighbourhoods import NeighbourhoodSearch
from stochres.model.build import Outline
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.fast_paths import FEEDERS
from stochres.solve.proposals import Rounds, dare
from stochres.solve.search import Search

if TYPE_CHECKING:
    from stochres.bounds.feeder_search import FeederSearch
    from stochres.bounds.price_search import PriceSearch

Step = Callable[[], bool | None]  # False ends the search
_MASTER, _PRICE_SEARCH = "The master problem", "The price search"
_SHEDDING, _OUTAGE = "The bound on shedding", "The master problem of the outage"
_FINDERS = {"The neighbourhood search": "neighbourhoods"}


def solve_ccg(search: Search) -> None:
    if search.problem.is_too_wide:
        _search_alone(search)
        return
    if search.options.plain:
        solve_masters(search, ScenarioGeneration(search))
        return
    critical, generation = CriticalPoints(search), ScenarioGeneration(search)
    if search.best and search.many_switches:
        generation.adopt(critical.points, search.best.schedule)
        search.outline = generation.outline  # for tidying and checkpoints, if no master is solved
    bounded = search.many_switches and (search.best or search.problem.general)
    stages = StageBounds(search, generation.outline if bounded else Outline(()))
    _Loop(search, generation, stages, critical).run()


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
    _Loop(search, generation, stages).run()


class _Loop:
    def __init__(
        self,
        search: Search,
        generation: ScenarioGeneration,
        stages: StageBounds,
        critical: CriticalPoints | None = None,
    ) -> None:
        """With no `critical` points, the master problems work alone."""
        problem, alone = search.problem, critical is None
        self._search, self._generation = search, generation
        self._stages, self._master = stages, MasterProblem(search, generation, stages)
        self._shedding = SheddingBound(search)
        self._outage = None if alone else OutageMaster(search, stages)
        self._neighbourhoods = NeighbourhoodSearch(search, generation)
        self._feeder_search: FeederSearch | None = None
        self._price_search: PriceSearch | None = None
        suits = search.many_switches and problem.cost_of_nothing and problem.firm_and_passive
        if critical and search.best and suits and search.uses(FEEDERS):
            from stochres.bounds import (
                feeder_search,
                price_search,  # numba is slow to load
            )

            self._feeder_search = feeder_search.FeederSearch(search, critical)
            self._price_search = price_search.PriceSearch(search, critical)
        self._rounds = Rounds(search, enabled=search.seeks_plans and not alone)
        self._descended_to = math.inf
        self._dares_at = search.clock.work + tuning.TURN / 3
        self._has_floor = alone or bool(problem.risk) or problem.settings.cvar is not None
        self._failed: set[str] = set()  # the steps in which a solver has failed

    def run(self) -> None:
        search = self._search
        with self._rounds:
            while not search.finished and (due := self._due()):
                name, step = next(iter(due.items()))
                self._failed.add(name)
                with search.attempt(name), search.finding(_FINDERS.get(name, "ccg")):
                    more = step() is not False
                    self._failed.remove(name)
                    if not more:
                        return

    def _due(self) -> dict[str, Step]:
        return {name: step for name, step in self._steps() if name not in self._failed}

    def _steps(self) -> Iterator[tuple[str, Step]]:
        """Those that could run now, the most promising first."""
        search, poll, outline = self._search, self._rounds.poll, self._generation.outline
        problem, leads = search.problem, self._feeder_search and self._feeder_search.leads
        if self._price_search and self._price_search.due and self._master.rounds and not leads:
            yield _PRICE_SEARCH, partial(self._price_search.run, self._poll_if_far)
        if self._feeder_search and self._feeder_search.due:
            yield "The feeder search", partial(self._feeder_search.run, self._poll_if_far)
        if self._lacks_a_bound:
            yield "The floor under the running cost", self._bound_by_floor
        is_large, is_plain = self._is_large_storm, search.options.plain
        # A large storm's MILP would not get through its first LP.
        is_short = search.seconds_left < tuning.STALL
        is_nil = search.bound < tuning.HEADWAY * search.objective
        if is_nil and self._outage and self._outage.is_new and not is_short:
            yield _OUTAGE, partial(self._outage.round, poll)
        is_late = is_large and search.bound > 0 and is_short
        if self._rounds.due or (is_late and self._rounds.goes_on):
            yield "The search for plans", self._rounds.take_turn
        if self._shedding.is_due(outline):
            yield _SHEDDING, partial(self._shedding.run, outline)
        # While the feeder search leads, MILPs would add little to the stages' bounds.
        if self._stages.due and not (leads or is_large):
            yield "The bound on each stage", partial(self._stages.run, poll)
        if self._outage and self._outage.due:
            yield _OUTAGE, partial(self._outage.round, poll)
        if problem.priced and not problem.general and search.objective < self._descended_to:
            yield "The descent on the cuts", self._descend
        if self._neighbourhoods.due and search.seeks_plans and not (is_large or is_plain):
            yield "The neighbourhood search", self._neighbourhoods.run
        if self._outage and self._outage.leads:
            yield _OUTAGE, partial(self._outage.round, poll)
        yield _MASTER, partial(self._master.round, self._interrupts_master, self._other_work_due)

    @property
    def _is_large_storm(self) -> bool:
        return bool(self._outage and self._outage.is_large)

    @property
    def _lacks_a_bound(self) -> bool:
        search = self._search
        is_nil = search.bound <= tuning.NEGLIGIBLE * search.tolerance
        return is_nil and search.clock.work > tuning.TURN and not self._has_floor

    def _bound_by_floor(self) -> None:
        search, self._has_floor = self._search, True
        periods = range(search.problem.periods)
        search.raise_bound(running_floor(search.evaluator.template(), periods))

    def _other_work_due(self) -> bool:
        return bool(self._due().keys() - {_MASTER})

    def _poll_if_far(self) -> None:
        """Beside a step that uses every thread: near the proof, that step needs them more."""
        if self._search.bound < (1 - tuning.WIDE_GAP) * self._search.objective:
            self._rounds.poll()
        elif self._search.clock.work > self._dares_at and self._rounds.goes_on:
            # The last percent of a proof takes far longer than a slightly better plan.
            self._rounds.take_turn()
            dare(self._search)
            self._dares_at = tuning.LONG_REST * self._search.clock.work

    def _descend(self) -> None:
        descend(self._search, self._generation)
        self._descended_to = self._search.objective

    def _interrupts_master(self) -> bool:
        """Look for plans beside the master, and say whether another step should take over."""
        search, clock, master = self._search, self._search.clock, self._master
        self._rounds.poll()
        # A much better start is worth the work that a restart throws away.
        gain, open_gap = master.start_objective - search.objective, search.objective - search.bound
        if not search.problem.general and gain > max(search.tolerance / 2, open_gap / 4):
            return True
        if (spent := clock.work - master.started) <= tuning.TURN and not master.stalled:
            return search.finished
        due = self._due()
        patience = tuning.STALL if search.bound < search.objective / 2 else tuning.PATIENCE
        # A general master seldom finds plans, so it does not hold the other steps up for long.
        creeps = spent > patience and (_PRICE_SEARCH in due or (due and search.problem.general))
        return bool(search.finished or creeps or _SHEDDING in due or (master.stalled and due))
