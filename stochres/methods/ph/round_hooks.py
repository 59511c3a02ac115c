"""Between PH's iterations: check its plans, bound the optimum, fix what has settled."""

import math
from typing import Any

import numpy as np

from stochres.base.ranks import Ranks
from stochres.methods.ph.bundle_ph import BundlePH, multipliers_of, set_values
from stochres.methods.ph.bundles import decision_costs
from stochres.methods.ph.coordinator import Coordinator

# isort: split
from mpisppy.extensions.extension import Extension

_BOUND_EVERY = 3  # iterations, when there is no spoke to do it


class RoundHooks(Extension):
    def __init__(self, opt: BundlePH, coordinator: Coordinator) -> None:
        super().__init__(opt)
        self._coordinator = coordinator
        self._seen: set[bytes] = set()
        self._agreed_for: Any = 0
        self._previous: Any = None
        self._next_bound = self._spoke_bound = -math.inf

    def pre_iter0(self) -> None:
        opt = self.opt
        self._ranks = Ranks(opt.mpicomm if opt.n_proc > 1 else None)
        self._bundles = list(opt.local_scenarios.values())
        self._first = self._bundles[0]._first_stage
        self._costs = decision_costs(self._first)
        self._set_rho(opt.search.options.ph_rho * self._costs)

    def miditer(self) -> None:
        """mpi-sppy has just averaged the last solves and updated the multipliers."""
        opt, search, coordinator = self.opt, self.opt.search, self._coordinator
        outcomes = self._everyone([bundle._outcome for bundle in self._bundles])
        solved = [outcome.values for outcome in outcomes if outcome.values is not None]
        values = np.array(solved).reshape(len(solved), len(self._costs))
        agreed = (values == values[:1]).all(axis=0)
        bound = opt.trivial_bound if opt._PHIter == 1 else -math.inf
        own, self._next_bound = max(bound, self._next_bound), -math.inf
        if opt.spcomm is not None:
            bound = max(bound, opt.spcomm.BestOuterBound)
            # The spoke works on the latest multipliers that it has had, and tells only of gains.
            own, self._spoke_bound = bound if bound > self._spoke_bound else own, bound
        multipliers = self._everyone(
            [[w.value for w in multipliers_of(bundle)] for bundle in self._bundles]
        )

        def judge() -> tuple[bool, np.ndarray | None]:
            coordinator.take_bound(bound)
            coordinator.cut_short = not all(outcome.finished for outcome in outcomes)
            coordinator.keep(multipliers)
            verdict = coordinator.judge(self._first, values, int((~agreed).sum()))
            coordinator.record(values, self._rho, own)
            return verdict

        over, leader = search.led_by_root(judge, self._ranks)
        cuts = self._ranks.on_root(coordinator.new_cuts)
        opt.take_cuts(cuts)
        converged = bool(agreed.all()) and not cuts
        is_plain = search.options.plain
        due = opt.spcomm is None and (is_plain or opt._PHIter % _BOUND_EVERY == _BOUND_EVERY - 1)
        if not over and (due or (converged and opt._PHIter > 1)):
            # The multipliers are already those of the next iteration.
            bound = self._next_bound = self._lagrangian_bound()
            over = self._ranks.on_root(lambda: coordinator.take_bound(bound))
        opt.round_over = over or converged or (leader is None and not is_plain)
        if cuts:
            self._release()
        elif leader is not None and not (opt.round_over or is_plain):
            self._settle(values, agreed, leader)

    def _lagrangian_bound(self) -> float:
        """Valid only with no proximal term and no variable fixed."""
        opt = self.opt
        decisions = [bundle._first_stage.decisions() for bundle in self._bundles]
        fixed = [variable for own in decisions for variable in own if variable.fixed]
        before = [np.array([variable.value for variable in own]) for own in decisions]
        for variable in fixed:
            variable.unfix()
        opt._disable_prox()
        opt.solve_loop()
        bound = float(opt.Ebound())
        opt._reenable_prox()
        for bundle, own, values in zip(self._bundles, decisions, before, strict=True):
            set_values(own, values)
            bundle._start = values
        for variable in fixed:
            variable.fix()
        return bound

    def _release(self) -> None:
        """What had settled did so on costs that were too low."""
        self._agreed_for = 0
        for bundle in self._bundles:
            for variable in bundle._first_stage.decisions():
                variable.unfix()

    def _settle(self, values: np.ndarray, agreed: np.ndarray, leader: np.ndarray) -> None:
        """Fixed values all come from `leader`, a plan that suits every bundle."""
        steady = agreed if self._previous is None else agreed & (values[0] == self._previous)
        self._agreed_for, self._previous = (self._agreed_for + 1) * steady, values[0]
        patience = self.opt.search.options.ph_fix_after or math.inf
        fix = self._agreed_for >= patience
        if values.tobytes() in self._seen:
            # A cycle, or a stall: press harder, and decide the dearest open question.
            self._set_rho(self._rho * np.where(agreed, 1, 2))
            fix[np.argmax(self._costs * ~agreed)] = True
        self._seen.add(values.tobytes())
        for bundle in self._bundles:
            decisions = bundle._first_stage.decisions()
            for index in np.flatnonzero(fix):
                decisions[index].fix(leader[index])
            if bundle._start is None or (bundle._start != leader)[fix].any():
                bundle._start = leader

    def _set_rho(self, rho: np.ndarray) -> None:
        self._rho = rho
        for bundle in self._bundles:
            for key, value in zip(bundle._mpisppy_data.nonant_indices, rho.tolist(), strict=True):
                bundle._mpisppy_model.rho[key] = value

    def _everyone(self, own: list[Any]) -> list[Any]:
        """In the order of the bundles: mpi-sppy gives each rank a run of them."""
        return [item for items in self._ranks.gather(own) for item in items]
