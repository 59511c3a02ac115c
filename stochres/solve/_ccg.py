"""Column-and-constraint generation: a small master MILP, grown until its plan and bound hold."""

import math
from dataclasses import replace

import numpy as np

from stochres.evaluate._evaluation import Failure
from stochres.model._build import build_model
from stochres.model._first_stage import FirstStage
from stochres.model._schedule import Schedule
from stochres.solve._milp import Milp, Outcome
from stochres.solve._outline import Refiner, first_outline, with_failures
from stochres.solve._proposer import Proposer
from stochres.solve._search import Checked, Search, log

_COST_SHARE = 0.4  # of the tolerance: how far the master may underrate the recourse cost
_FLOWS_PER_ROUND = 6
_FIRST_MARGIN, _LAST_MARGIN = 0.005, 0.3
_PATIENCE = 10.0  # seconds of MILP before annealing gets another turn


def solve_ccg(search: Search) -> None:
    proposer = Proposer(search)
    proposer.run()
    Generation(search, proposer).run()


def repair(search: Search, failed: Schedule) -> None:
    """Find a plan near the optimum that holds in AC, when the model's own optimum does not."""
    generation = Generation(search, None)
    generation.learn(failed, search.check(failed).failures)
    generation.run()


class Generation:
    def __init__(self, search: Search, proposer: Proposer | None) -> None:
        self._search, self._problem, self._proposer = search, search.problem, proposer
        self.outline = search.outline or first_outline(self._problem)
        # Above 0 the master is tighter than the model: it repairs plans and proves nothing.
        self._margin = 0.0
        self._precision = 1.0
        self._next_proposal = 0.0
        self._effort = 1.0
        if proposer and proposer.available and search.best and not self._problem.priced:
            self._adopt_points(proposer, search.best.schedule)

    def run(self) -> None:
        search = self._search
        while not search.finished and self._round():
            pass

    def learn(self, schedule: Schedule, failures: list[Failure]) -> bool:
        """Make the master reject a plan that fails. False if nothing more can be done."""
        trial = self._search.evaluator.trial(schedule)
        self._search.obstacle = trial.explain(failures[0])
        before = self.outline
        if failures[0].ac_limit is None:
            self.outline = with_failures(before, self._problem, trial, failures)
        if self.outline == before:
            point = failures[0].scenario, failures[0].period
            self.outline = replace(before, points=before.points | {point})
            self._margin = 2 * self._margin or _FIRST_MARGIN
            log.info(
                "%s; planning with a margin of %.1f%%", self._search.obstacle, 100 * self._margin
            )
        return self._margin <= _LAST_MARGIN

    def _round(self) -> bool:
        """Solve the master once. False when another round could not help."""
        search, problem = self._search, self._problem
        shortfall = self._refine(search.best) if search.best and not self._margin else 0.0
        search.outline = self.outline
        tighter = problem.tightened(self._margin) if self._margin else problem
        master = build_model(tighter, self.outline)
        log.debug("master with %d power flows, %d stages", self.outline.flows, len(master.stages))
        share = self._precision * max(0.3, 0.98 - shortfall / search.tolerance)
        known = search.objective
        outcome, rejected = self._solve(master, share)
        if not self._margin:
            search.raise_bound(outcome.bound)
        if rejected:
            return self.learn(*rejected)
        if outcome.values is None:
            return search.objective < known
        schedule = master.schedule(outcome.values)
        if search.solved and outcome.objective > search.objective - search.tolerance / 10:
            return False
        failures = search.spot_check(schedule)
        evaluation = None if failures else search.check(schedule)
        if evaluation is None or not search.acceptable(evaluation):
            return self.learn(schedule, failures or search.check(schedule).failures)
        if search.finished or not outcome.finished:
            return not search.finished
        return not self._margin and self._close_gap(Checked(schedule, evaluation), outcome)

    def _solve(
        self, master: FirstStage, share: float
    ) -> tuple[Outcome, tuple[Schedule, list[Failure]] | None]:
        """Stops at the first solution that fails, as the master must change anyway."""
        search, proposer = self._search, self._proposer
        start = search.best.schedule if search.best else None
        annealed = bool(proposer and proposer.available)
        rejected: list[tuple[Schedule, list[Failure]]] = []
        self._next_proposal = search.clock.elapsed + _PATIENCE
        known = search.objective

        def on_solution(values: np.ndarray) -> bool:
            schedule = master.schedule(values)
            if self._problem.first_stage_cost(schedule) >= search.objective - search.tolerance / 50:
                return False
            if failures := search.spot_check(schedule):
                rejected.append((schedule, failures))
            elif search.can_afford_check and not search.acceptable(search.check(schedule)):
                rejected.append((schedule, search.check(schedule).failures))
            return bool(rejected)

        def on_bound(bound: float) -> bool:
            if not self._margin and math.isfinite(bound):
                search.raise_bound(min(bound, search.objective))
            if proposer and annealed and search.clock.elapsed > self._next_proposal:
                started, before = search.clock.elapsed, search.objective
                proposer.run(self._effort)
                self._effort = min(2 * self._effort, 8)
                self._next_proposal = search.clock.elapsed + max(
                    _PATIENCE, 3 * (search.clock.elapsed - started)
                )
                # A much better start is worth the work that a restart throws away.
                if search.objective < min(before, known - search.tolerance / 2):
                    return True
            return search.finished

        request = search.request(
            share,
            start=None if start is None else master.values(start),
            proving=annealed,
            on_solution=on_solution,
            on_bound=on_bound,
        )
        milp = Milp(master.model, master.decisions(), search.options.solver, search.clock)
        return milp.solve(request), rejected[0] if rejected else None

    def _refine(self, plan: Checked) -> float:
        """Rate this plan's recourse cost closely enough; returns what is still missing."""
        refiner = Refiner(self._search, plan)
        target = _COST_SHARE * self._precision * self._search.tolerance
        self.outline = refiner.refine(self.outline, target, _FLOWS_PER_ROUND)
        return refiner.shortfall(self.outline)

    def _close_gap(self, plan: Checked, outcome: Outcome) -> bool:
        """The master's plan holds, yet the gap is open: it underrates the plan, or stopped early."""
        before = self.outline
        self._refine(plan)
        if self.outline == before:
            underrated = plan.evaluation.objective - outcome.objective
            if underrated > outcome.objective - outcome.bound:
                self.outline = Refiner(self._search, plan).force(before)
            if self.outline == before:
                self._precision /= 3
        return self._precision > 0.01

    def _adopt_points(self, proposer: Proposer, schedule: Schedule) -> None:
        """Annealing has found the critical points. Those that hold no load back can wait."""
        unfinished = (self._problem.grid.reachable & ~schedule.served).any(axis=1)
        points = {point for point in proposer.points if unfinished[point[1]]}
        if self._problem.risk:
            periods = self.outline.ladders | {period for _, period in points}
            self.outline = replace(self.outline, ladders=periods)
        else:
            self.outline = replace(self.outline, points=self.outline.points | points)
