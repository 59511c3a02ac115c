"""Column-and-constraint generation: a small master MILP, grown until its plan and bound hold."""

import math

import numpy as np

from stochres.evaluate._evaluation import Failure
from stochres.model._build import build_model
from stochres.model._first_stage import FirstStage
from stochres.model._schedule import Schedule
from stochres.solve._descent import descend
from stochres.solve._growth import Growth
from stochres.solve._milp import Milp, Outcome
from stochres.solve._proposer import Proposer
from stochres.solve._search import Checked, Search, log
from stochres.solve._stage_bounds import bound_stages, define_stage_cuts

_NEAR = 3.0  # tolerances from the bound, at which a better plan may be all that is missing
_PATIENCE = 10.0  # seconds of MILP before annealing gets another turn


def solve_ccg(search: Search) -> None:
    proposer, growth = Proposer(search), Growth(search)
    proposer.run()
    if proposer.available and search.best:
        growth.adopt(proposer.points, search.best.schedule)
        periods = {period for _, period in growth.outline.points}
        if len(periods) > 1 and not (search.problem.static or search.finished):
            growth.stage_bounds = bound_stages(search, growth.outline, search.best.schedule)
            if search.objective - search.bound < _NEAR * search.tolerance:
                proposer.run()
    _generate(search, growth, proposer)


def repair(search: Search, failed: Schedule) -> None:
    """Find a plan near the optimum that holds in AC, when the model's own optimum does not."""
    growth = Growth(search)
    growth.learn(failed, search.check(failed).failures)
    _generate(search, growth, Proposer(search, enabled=False))


def _generate(search: Search, growth: Growth, proposer: Proposer) -> None:
    descended_to = math.inf
    while not search.finished:
        if search.problem.priced and search.objective < descended_to:
            descend(search, growth)
            descended_to = search.objective
        if search.finished or not _round(search, growth, proposer):
            break


def _round(search: Search, growth: Growth, proposer: Proposer) -> bool:
    """Solve the master once. False when another round could not help."""
    shortfall = growth.refine(search.best) if search.best and not growth.margin else 0.0
    outline = search.outline = growth.outline
    problem = search.problem.tightened(growth.margin) if growth.margin else search.problem
    master = build_model(problem, outline)
    define_stage_cuts(master, growth.stage_bounds)
    log.debug("master with %d power flows in %d stages", outline.flows, len(master.stages))
    known = search.objective
    watch = _Watch(search, master, proposer, growth)
    outcome = watch.solve(growth.precision * max(0.3, 0.98 - shortfall / search.tolerance))
    if watch.rejected:
        return growth.learn(*watch.rejected)
    if outcome.values is None:
        return search.objective < known
    if search.solved and outcome.objective > search.objective - search.tolerance / 10:
        return False
    schedule = master.schedule(outcome.values)
    log.debug("master %.0f %.0f %s %s cuts %d", outcome.objective, outcome.bound, set(schedule.masters), schedule.sent, len(outline.cuts))
    if search.best and growth.rules_out(schedule):
        return growth.outline != outline or growth.tighten(search.best, underrated=False)
    if failures := search.failures_of(schedule):
        return growth.learn(schedule, failures)
    if search.finished or not outcome.finished:
        return True
    plan = Checked(schedule, search.check(schedule))
    underrated = plan.evaluation.objective - outcome.objective > outcome.objective - outcome.bound
    return not growth.margin and growth.tighten(plan, underrated=underrated)


class _Watch:
    """Follows one solve of the master, and stops it once it is no longer worth finishing."""

    def __init__(
        self, search: Search, master: FirstStage, proposer: Proposer, growth: Growth
    ) -> None:
        self._search, self._master, self._proposer, self._growth = search, master, proposer, growth
        self._proves = not growth.margin
        self.rejected: tuple[Schedule, list[Failure]] | None = None
        self._start_objective = search.objective
        self._judges_from = self._next_proposal = search.clock.elapsed + _PATIENCE

    def solve(self, share: float) -> Outcome:
        search, master = self._search, self._master
        request = search.request(
            share,
            start=master.values(search.best.schedule) if search.best else None,
            proving=self._proposer.available,
            on_solution=self._on_solution,
            on_bound=self._on_bound,
        )
        milp = Milp(master.model, master.decisions(), search.options.solver, search.clock)
        outcome = milp.solve(request)
        if self._proves:
            search.raise_bound(outcome.bound)
        return outcome

    def _on_solution(self, values: np.ndarray) -> bool:
        """A solution that fails means that the master must change, so there is no use going on."""
        search, schedule = self._search, self._master.schedule(values)
        if search.problem.priced and search.clock.elapsed < self._judges_from:
            return False  # such plans hardly ever fail, and their checks are slow
        if self._growth.rules_out(schedule):
            return True
        if search.problem.first_stage_cost(schedule) < search.objective - search.tolerance / 50:
            check = search.failures_of if search.can_afford_check else search.spot_check
            if failures := check(schedule):
                self.rejected = schedule, failures
        return self.rejected is not None

    def _on_bound(self, bound: float) -> bool:
        search, clock = self._search, self._search.clock
        if self._proves and math.isfinite(bound):
            search.raise_bound(min(bound, search.objective))
        if self._proposer.available and not search.finished and clock.elapsed > self._next_proposal:
            started, before = clock.elapsed, search.objective
            self._proposer.run()
            self._next_proposal = clock.elapsed + max(_PATIENCE, 3 * (clock.elapsed - started))
            # A much better start is worth the work that a restart throws away.
            if search.objective < min(before, self._start_objective - search.tolerance / 2):
                return True
        return search.finished
