"""mpi-sppy's PH, solving its subproblems through our `Milp`."""

import time
from typing import Any

import numpy as np

from stochres.methods.ph.bundles import Round, add_cuts
from stochres.model.cuts import Cut
from stochres.solve.milp import Milp
from stochres.solve.search import Search
from stochres.solve.sppy import sputils  # noqa: F401 - loads mpi-sppy quietly

# isort: split
from mpisppy.convergers.converger import Converger
from mpisppy.opt.ph import PH

ROUND_OVER = 78  # message tag
_BLEND = 0.6  # in the proximal solves, which prove nothing
_DIGITS = 11


class BundlePH(PH):
    """Each bundle is compiled once; later solves change only its objective and fixed values."""

    def __init__(self, *args: Any, search: Search, spec: Round, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.search, self.spec = search, spec
        self.round_over = False
        self._pass_started, self._pass_seconds, self._pass_left = 0.0, 0.0, 0

    def PH_Prep(self, *args: Any, **kwargs: Any) -> None:
        """Multipliers from an earlier round apply from iteration 0, which then gives a bound."""
        super().PH_Prep(*args, **kwargs | {"defer_attach": False})
        for name, bundle in self.local_scenarios.items():
            multipliers = multipliers_of(bundle)
            # A release with other decisions may have stored them; PH then starts from 0.
            if self.spec.multipliers and len(self.spec.multipliers[0]) == len(multipliers):
                stored = self.spec.multipliers[self.all_scenario_names.index(name)]
                for multiplier, value in zip(multipliers, stored, strict=True):
                    multiplier.value = value
        self._reenable_W()

    def _create_solvers(self, presolve: bool = True) -> None:
        search, start = self.search, self.spec.start
        for bundle in self.local_scenarios.values():
            first = bundle._first_stage
            bundle._solver_plugin = None
            bundle._milp = Milp(bundle, first.decisions(), search.options.solver, search.clock)
            bundle._start = None if start is None else first.values(start)

    def Compute_Xbar(self, *args: Any, **kwargs: Any) -> None:
        """A sum's last digits depend on the rank count, and would send the MILPs other ways."""
        super().Compute_Xbar(*args, **kwargs)
        for bundle in self.local_scenarios.values():
            for mean in bundle._mpisppy_model.xbars.values():
                mean.value = round(mean.value, _DIGITS)

    def take_cuts(self, cuts: tuple[Cut, ...]) -> None:
        """Cuts need no new variables of the first stage, so PH goes on where it is."""
        for name, bundle in self.local_scenarios.items() if cuts else ():
            add_cuts(name, bundle, self.spec, cuts)
            bundle._milp.forget()

    def _prox_is_quadratic(self) -> bool:
        """Not with binaries. Else mpi-sppy blames it for whatever ends the first iteration."""
        return False

    def solve_loop(self, *args: Any, **kwargs: Any) -> None:
        self._pass_started, self._pass_left = time.monotonic(), len(self.local_scenarios)
        self._pass_seconds = max(self.search.seconds_left * self.spec.time_share, 5.0)
        super().solve_loop(*args, **kwargs)

    def solve_one(self, solver_options: Any, name: str, bundle: Any, *_: Any, **__: Any) -> float:
        search, started = self.search, time.monotonic()
        seconds = (self._pass_seconds - (started - self._pass_started)) / self._pass_left
        self._pass_left -= 1
        if search.problem.priced and not search.problem.general:
            bundle.blend.value = 0.0 if self.prox_disabled else _BLEND
        request = search.request(
            self.spec.share,
            seconds=0.0 if self._called_off() else min(seconds, search.seconds_left),
            start=bundle._start,
            proving=True,
            nodes=self.spec.nodes,
            work=self.spec.work,
            on_bound=lambda _: self._called_off() or search.solved or search.seconds_left <= 0,
        )
        outcome = bundle._outcome = bundle._milp.solve(request)
        if outcome.values is not None:
            bundle._start = outcome.values
        decisions = bundle._first_stage.decisions()
        set_values(decisions, np.zeros(len(decisions)) if bundle._start is None else bundle._start)
        data = bundle._mpisppy_data
        # A solve that stopped at a gap counts with its bound, never with its incumbent.
        data.outer_bound = min(max(outcome.bound, -1e30), 1e30)
        data.inner_bound, data.solution_available = outcome.objective, True
        return time.monotonic() - started

    def _called_off(self) -> bool:
        """The root tells the spoke when the round is over, as its solve may take long."""
        comm = self.search.ranks.comm
        return comm is not None and comm.iprobe(source=0, tag=ROUND_OVER)


class RoundOver(Converger):
    def __init__(self, opt: BundlePH) -> None:
        self._opt = opt

    def is_converged(self) -> bool:
        return self._opt.round_over


def multipliers_of(bundle: Any) -> list[Any]:
    """In the order of the decisions. `W`'s own order differs from one process to the next."""
    return [bundle._mpisppy_model.W[key] for key in bundle._mpisppy_data.nonant_indices]


def set_values(variables: list[Any], values: np.ndarray) -> None:
    for variable, value in zip(variables, values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
