"""The root's part in PH: which plans hold, and when the bundles' outline has to grow."""

import math
from dataclasses import replace

import numpy as np

from stochres.bounds.critical import CriticalPoints
from stochres.bounds.generation import ScenarioGeneration
from stochres.bounds.least_shedding import SheddingBound
from stochres.bounds.outline import settled
from stochres.methods.ccg import solve_masters
from stochres.methods.ph.bundles import Round
from stochres.methods.ph.merging import Merging
from stochres.model.build import full_outline
from stochres.model.cuts import Cut
from stochres.model.cvar import tail_weights
from stochres.model.first_stage import FirstStage
from stochres.solve import stopping, tuning
from stochres.solve.iterations import Residuals
from stochres.solve.search import Checked, Search, log

_CANDIDATES = 4  # checked per iteration
_TIME_SHARE = 0.25
_LOOSEST_GAP = 0.05


class Coordinator:
    def __init__(self, search: Search, bundles: int) -> None:
        self._search, self._merging = search, Merging(search, bundles)
        self._generation = ScenarioGeneration(search, self._groups)
        self._shedding = SheddingBound(search)
        self._iteration = 0
        self._trusted = False
        # Until the bundles agree: under cuts, later nodes only reshuffle the topology.
        self._nodes = tuning.FEW_NODES if search.problem.priced else None
        # With no time limit, a pass over the bundles must end before the search counts as stalled.
        unlimited = math.isinf(search.clock.limit)
        self._work = max(tuning.TURN, tuning.GIVE_UP / 4 / bundles) if unlimited else math.inf
        self._latest: Checked | None = None
        self._round: Round | None = None
        self._stuck = False
        self._residuals: tuple[tuple[int, ...], Residuals] | None = None
        self._new_cuts: tuple[Cut, ...] = ()
        self.cut_short = False  # the latest subproblems ran out of time

    @property
    def _groups(self) -> list[list[int]]:
        return self._merging.groups

    def prepare(self) -> None:
        search, generation = self._search, self._generation
        if search.options.plain:  # each scenario is its whole model, and no more
            generation.outline = full_outline(search.problem)
            return
        self._trusted = search.options.ph_anneal and search.many_switches
        plan = search.best.schedule if self._trusted and search.best else None
        generation.adopt(CriticalPoints(search).points, plan)

    def next_round(self) -> Round | None:
        search, generation = self._search, self._generation
        if search.options.plain and self._round is not None:
            self._stuck = True  # it is one run
        elif not (search.finished or search.options.plain) and self._shedding.is_due(
            generation.outline
        ):
            with search.attempt("The bound on shedding"):
                self._shedding.run(generation.outline)
        if not search.finished and self._iteration >= search.options.ph_iterations:
            search.stop(stopping.ITERATION_LIMIT)
            return None
        if search.finished or self._stuck:
            return None
        time_share = _TIME_SHARE
        if self._round is None:
            # Restoring nothing says little about the recourse of a real plan.
            if search.best and (self._trusted or search.resumed) and not search.options.plain:
                generation.refine(search.best)
        elif self._merging.due:
            if not self._merging.merge():
                return None
        elif self._is_unchanged() and self.cut_short:
            # The bundles agree, and only need time to prove it.
            self._nodes, self._work, time_share = None, 2 * self._work, 1.0
        elif self._is_unchanged():
            tightened = self._latest and generation.tighten(self._latest)
            if not (tightened or self._merging.merge()):
                return None
        search.outline, stored = generation.outline, search.ph_state
        same = [stored.get("stages"), stored.get("bundles")] == self._shape()
        self._round = Round(
            groups=self._groups,
            outline=generation.outline,
            start=search.best.schedule if search.best else None,
            share=max(tuning.BUNDLE_SHARE * generation.precision, self._early_share()),
            time_share=time_share,
            nodes=self._nodes,
            work=self._work,
            ceiling=generation.ceiling,
            tails=self._tails(),
            margin=generation.margin,
            multipliers=self._balanced(stored["multipliers"]) if same else None,
        )
        log.debug("a round with %d power flows in all", generation.outline.flows)
        return self._round

    def finish(self) -> None:
        """One bundle has nothing to agree on: it is the master problem of `ccg`."""
        if self._merging.whole and not self._search.finished:
            self._search.ph_state = {}
            solve_masters(self._search, self._generation)

    def take_bound(self, bound: float) -> bool:
        """True if the search is over."""
        if not self._generation.margin:
            self._search.raise_bound(np.inf if bound > 1e20 else bound)
        return self._search.finished

    def record(self, values: np.ndarray, rho: np.ndarray, bound: float) -> None:
        """The iteration that has just been judged. Each row of `values` is a bundle's."""
        search, weights = self._search, self._search.problem.scenarios.probabilities
        if len(values) != len(self._groups):  # a bundle has found no solution in its time
            return
        if self._residuals is None or self._residuals[0] != values.shape:
            shares = np.array([weights[group].sum() for group in self._groups])
            self._residuals = values.shape, Residuals(shares, len(search.iterations))
        seconds = round(search.earlier_seconds + search.clock.elapsed, 2)
        search.iterations.append(self._residuals[1].after(values, rho, seconds, search.objective))
        self.record_bound(bound)

    def record_bound(self, bound: float) -> None:
        rows = self._search.iterations
        if rows and abs(bound) < 1e20 and not self._generation.margin:
            rows[-1] = replace(rows[-1], lagrangian_bound=bound)

    def keep(self, multipliers: list[list[float]]) -> None:
        stages, bundles = self._shape()
        self._search.ph_state = {"stages": stages, "bundles": bundles, "multipliers": multipliers}

    def judge(
        self, first: FirstStage, values: np.ndarray, disputed: int
    ) -> tuple[bool, np.ndarray | None]:
        """Check the bundles' plans. Returns whether the round is over, and the best that holds."""
        search, generation = self._search, self._generation
        plans, counts = np.unique(values, axis=0, return_counts=True)
        leader, best, is_plain = None, None, search.options.plain
        for plan in plans[np.argsort(-counts, kind="stable")[:_CANDIDATES]]:
            schedule = settled(search, generation.outline, first.schedule(plan))
            if generation.rules_out(schedule):
                leader = plan if leader is None else leader
            elif failures := search.failures_of(schedule):
                if self._is_unchanged() and not is_plain:
                    self._stuck = not generation.learn(schedule, failures)
            elif best is None or search.check(schedule).objective < best.evaluation.objective:
                leader, best = plan, Checked(schedule, search.check(schedule))
        self._latest = best or (search.best if leader is not None else None)
        search.record(self._iteration, disputed)
        self._iteration += 1
        self._merging.watch()
        if best and generation.margin:
            self._stuck = True  # a repaired plan is as far as a tightened model can go
        elif best and not (search.finished or is_plain):
            generation.refine(best)
        self._hand_on_cuts()
        ends = self._iteration >= search.options.ph_iterations or self._stuck or search.finished
        return ends or (not is_plain and (self._merging.due or not self._is_unchanged())), leader

    def new_cuts(self) -> tuple[Cut, ...]:
        """Those that the running round's bundles have not had yet."""
        cuts, self._new_cuts = self._new_cuts, ()
        return cuts

    def _hand_on_cuts(self) -> None:
        """If the outline has gained only cuts, on the same stages, the round can go on."""
        assert self._round is not None
        old, new = self._round.outline, self._generation.outline
        if replace(new, cuts=old.cuts) == old and new.periods == old.periods:
            self._new_cuts = new.cuts[len(old.cuts) :]
            self._round = replace(self._round, outline=new)
            self._search.outline = new

    def _tails(self) -> list[float]:
        """Any shares give a bound, and the best plan's own give a close one."""
        best, weights = self._search.best, self._search.problem.scenarios.probabilities
        if best and best.evaluation.cvar:
            weights = tail_weights(best.evaluation.scenario_costs, weights, best.evaluation.cvar[0])
        return [float(weights[group].sum()) for group in self._groups]

    def _early_share(self) -> float:
        """Far from the end, subproblems need only be solved to a tenth of the open gap."""
        search = self._search
        if not (search.best and search.options.gap):
            return 0.0
        open_gap = (search.objective - search.bound) / search.tolerance
        return min(open_gap / 10, _LOOSEST_GAP / search.options.gap)

    def _is_unchanged(self) -> bool:
        """Whether the bundles of the latest round are still those that the outline gives."""
        spec, generation = self._round, self._generation
        now = generation.outline, generation.margin, generation.ceiling, self._tails()
        return spec is not None and (spec.outline, spec.margin, spec.ceiling, spec.tails) == now

    def _shape(self) -> list[object]:
        outline = self._search.outline or self._generation.outline
        return [outline.stage_of(self._search.problem), len(self._groups)]

    def _balanced(self, multipliers: list[list[float]]) -> list[list[float]]:
        """The bound needs multipliers whose mean is 0, whatever a checkpoint holds."""
        weights = [self._search.problem.scenarios.probabilities[g].sum() for g in self._groups]
        array = np.array(multipliers, dtype=float)
        return (array - np.average(array, axis=0, weights=weights)).tolist()
