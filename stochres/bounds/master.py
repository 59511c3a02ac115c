"""One round of column-and-constraint generation: solve the master, check its plan, and learn."""

import math
from collections.abc import Callable
from dataclasses import replace

from stochres.bounds import relaxation
from stochres.bounds.generation import ScenarioGeneration
from stochres.bounds.outline import settled
from stochres.bounds.stages import StageBounds
from stochres.evaluate.evaluation import Failure
from stochres.model.build import build_model
from stochres.model.first_stage import FirstStage
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.milp import Milp, Outcome
from stochres.solve.search import Checked, Search, log


class MasterProblem:
    def __init__(self, search: Search, generation: ScenarioGeneration, stages: StageBounds) -> None:
        self._search, self._generation, self._stages = search, generation, stages
        self._may_relax = True  # until that leaves its plans too far from its bound
        self.rounds = 0
        # Of the solve in progress:
        self.started, self.start_objective = 0.0, math.inf
        self._progress = 0.0, 0.0  # when the bound last rose, and to what
        self._relaxed = False
        self._rejected: tuple[Schedule, list[Failure]] | None = None

    @property
    def stalled(self) -> bool:
        return self._search.clock.work > self._progress[0] + tuning.STALL

    def round(self, interrupt: Callable[[], bool], other_work_due: Callable[[], bool]) -> bool:
        """False when another round could not help. `interrupt` is asked during the solve."""
        search, generation = self._search, self._generation
        self.rounds += 1
        shortfall = generation.refine(search.best) if search.best and not generation.margin else 0.0
        outline = search.outline = generation.outline
        master, gap = self._build(), search.request().gap
        share = max(tuning.PART_SHARE, tuning.MILP_SHARE - shortfall / search.tolerance)
        outcome = self._solve(master, generation.precision * share, interrupt)
        if self._rejected:
            return generation.learn(*self._rejected)
        if outcome.values is None:
            return search.objective < self.start_objective or other_work_due()
        no_gain = outcome.objective > search.objective - search.tolerance / 10
        if search.solved and no_gain:
            return False
        schedule = master.schedule(outcome.values)
        if self._relaxed and search.best and (no_gain or search.finished):
            schedule = search.best.schedule
        elif self._relaxed:
            found = relaxation.completed(search, generation.problem, outline, master, schedule)
            loss = found[1] - outcome.objective if found else math.inf
            self._may_relax = not outcome.finished or loss < tuning.PART_SHARE * search.tolerance
            if found is None or found[1] >= search.objective:
                return not outcome.finished or not self._may_relax or self._tighten(outcome)
            schedule = settled(search, outline, found[0])
            outcome = replace(outcome, finished=outcome.finished and self._may_relax)
        else:
            schedule = settled(search, outline, schedule)
        if search.best and generation.rules_out(schedule):
            grown = generation.outline != outline
            return grown or generation.tighten(search.best, underrated=False)
        if not outcome.finished and not self._promises(outcome.objective):
            return True
        if failures := search.failures_of(schedule):
            return generation.learn(schedule, failures)
        # A plan with more of its cost at high prices needs a closer solve than this one was.
        if search.finished or not outcome.finished or search.request().gap < gap / 2:
            return True
        return self._tighten(outcome, Checked(schedule, search.check(schedule)))

    def _tighten(self, outcome: Outcome, plan: Checked | None = None) -> bool:
        """The master's plan holds, yet the gap is open."""
        if self._generation.margin or (plan := plan or self._search.best) is None:
            return False
        missed = plan.evaluation.objective - outcome.objective
        return self._generation.tighten(plan, underrated=missed > outcome.objective - outcome.bound)

    def _promises(self, cost: float) -> bool:
        return cost < self._search.objective - tuning.NEGLIGIBLE * self._search.tolerance

    def _build(self) -> FirstStage:
        problem, outline = self._generation.problem, self._generation.outline
        self._relaxed = self._may_relax and relaxation.pays(problem, outline)
        master = (relaxation.relaxed_master if self._relaxed else build_model)(problem, outline)
        self._stages.define_cuts(master)
        log.debug("master with %d power flows in %d stages", outline.flows, len(master.stages))
        return master

    def _solve(self, master: FirstStage, share: float, interrupt: Callable[[], bool]) -> Outcome:
        """The callbacks stop the solve once it is no longer worth finishing."""
        search = self._search
        self._rejected = None
        self.started, self.start_objective = search.clock.work, search.objective
        self._progress = self.started, search.bound

        def on_bound(bound: float) -> bool:
            self._take_bound(bound)
            return search.finished or interrupt()

        request = search.request(
            share,
            start=master.values(search.best.schedule) if search.best else None,
            proving=search.best is not None,
            on_solution=lambda values: self._on_solution(master.schedule(values)),
            on_bound=on_bound,
        )
        milp = Milp(master.model, master.decisions(), search.options.solver, search.clock)
        outcome = milp.solve(request)
        self._take_bound(outcome.bound)
        return outcome

    def _take_bound(self, bound: float) -> None:
        search = self._search
        if not self._generation.margin:
            search.raise_bound(bound)
        if search.bound > self._progress[1] + tuning.NEGLIGIBLE * search.tolerance / 2:
            self._progress = search.clock.work, search.bound

    def _on_solution(self, schedule: Schedule) -> bool:
        """A solution that fails means that the master must change, so there is no use going on."""
        search = self._search
        if self._relaxed:
            return False  # it is not yet a plan
        if search.problem.priced and search.clock.work < self.started + tuning.TURN:
            return False  # such plans hardly ever fail, and their checks are slow
        if self._promises(search.problem.first_stage_cost(schedule)):
            schedule = settled(search, self._generation.outline, schedule)
            if self._generation.rules_out(schedule):
                return True
            check = search.failures_of if search.can_afford_check else search.spot_check
            if failures := check(schedule):
                self._rejected = schedule, failures
        return self._rejected is not None
