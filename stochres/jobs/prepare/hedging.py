"""mpi-sppy's progressive hedging over the storms, with our own search for the subproblems.

Each storm takes the placement that suits it best at its multipliers' prices. The averages and the
multipliers are tiny, so they stay on the root, and the pool shares out the restorations.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochres.jobs.prepare.estimate import Estimate
from stochres.jobs.prepare.placements import Placement
from stochres.jobs.prepare.search import StagingSearch
from stochres.solve.sppy import silence, sppy_name, sputils

# isort: split
from mpisppy import MPI
from mpisppy.opt.ph import PH

_RHO_PER_STAKE = 10.0  # times --ph-rho, and what is at stake for one unit or crew
_RHO_GROWTH = 1.5  # with binaries PH can cycle, unless the pull towards the average grows


def hedge(search: StagingSearch, estimate: Estimate, offer: Callable[[Placement], None]) -> None:
    """Iterate until the storms agree. After each pass, `offer` gets the favourite placement."""
    silence()
    slots, weights = search.space.slots(), search.problem.probabilities

    def create(name: str) -> Any:
        model = pyo.ConcreteModel()
        model.waits = pyo.Var(range(len(slots)), domain=pyo.Binary, initialize=0)
        model.restoration = pyo.Var(initialize=0)
        model.cost = pyo.Objective(expr=model.restoration)
        model._mpisppy_probability = float(weights[sputils.extract_num(name)])
        model._solver_plugin = None
        sputils.attach_root_node(model, 0, [model.waits])
        return model

    options = {
        "solver_name": search.options.solver,
        "PHIterLimit": search.options.ph_iterations,
        "defaultPHrho": _RHO_PER_STAKE * search.options.ph_rho * _stake(search, estimate),
        "convthresh": 1e-9,
        "linearize_binary_proximal_terms": True,
        "verbose": False,
        "display_progress": False,
        "display_timing": False,
    }
    names = [sppy_name(index) for index in range(len(weights))]
    alone = getattr(MPI, "COMM_SELF", MPI.COMM_WORLD)
    _StagingPH(search, estimate, offer, options, names, create, mpicomm=alone).ph_main(False)


def _stake(search: StagingSearch, estimate: Estimate) -> float:
    """What knowing the storm would save, for each unit or crew."""
    space = search.space
    saving = estimate.objective(estimate.leader) - estimate.objective(space.anywhere)
    least = max(search.tolerance, space.case.prepare.move_cost)
    return max(saving / sum(map(len, space.home)) if math.isfinite(saving) else 0.0, least)


class _StagingPH(PH):
    def __init__(
        self,
        search: StagingSearch,
        estimate: Estimate,
        offer: Callable[[Placement], None],
        *args: Any,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._search, self._estimate, self._offer = search, estimate, offer
        self._slots = search.space.slots()
        self._choices = [estimate.leader] * len(estimate.storms)
        self._vectors: dict[Placement, np.ndarray] = {}

    def _create_solvers(self, presolve: bool = True) -> None:
        """The subproblems are solved by `solve_loop`."""

    def _prox_is_quadratic(self) -> bool:
        """Not with binaries. Else mpi-sppy blames it for whatever ends the first iteration."""
        return False

    def solve_loop(self, *_: Any, **__: Any) -> None:
        search, space = self._search, self._search.space
        models = list(self.local_scenarios.values())
        costs = [self._priced_cost(index, model) for index, model in enumerate(models)]
        wanted = list(map(space.descend, self._choices, costs))
        for placement in wanted:
            search.ledger.found_by.setdefault(str(placement), "ph")
        search.solve(zip(wanted, self._estimate.storms, strict=True))
        for index, (model, cost) in enumerate(zip(models, costs, strict=True)):
            # Now that the guess has been solved, an earlier placement may prove better.
            choice = min((self._choices[index], wanted[index], *search.priced), key=cost)
            self._choices[index] = choice
            model.waits.set_values(dict(enumerate(self._vector(choice).tolist())))
            data = model._mpisppy_data
            data.outer_bound, data.inner_bound, data.solution_available = 0.0, cost(choice), True
            for rho in model._mpisppy_model.rho.values() if self._PHIter else ():
                rho.value *= _RHO_GROWTH
        votes = np.array([self._vector(choice) for choice in self._choices])
        search.record(self._PHIter, int(np.ptp(votes, axis=0).sum()))
        mean = search.problem.probabilities @ votes
        self._offer(space.descend(self._estimate.leader, lambda p: -mean @ self._vector(p)))

    def _priced_cost(self, index: int, model: Any) -> Callable[[Placement], float]:
        """A storm's cost, plus W·x + ρ/2·|x − x̄|², which is linear in binaries."""
        ph, prices = model._mpisppy_model, np.zeros(len(self._slots))
        for slot, key in enumerate(model._mpisppy_data.nonant_indices if self._PHIter else ()):
            prices[slot] = ph.W[key].value + ph.rho[key].value * (0.5 - ph.xbars[key].value)

        def cost(placement: Placement) -> float:
            self._search.check_time()
            own = self._estimate.cost(index, placement) + self._search.space.move_cost(placement)
            return own + float(prices @ self._vector(placement))

        return cost

    def _vector(self, placement: Placement) -> np.ndarray:
        if placement not in self._vectors:
            waits = [placement[group].count(place) >= n for group, place, n in self._slots]
            self._vectors[placement] = np.array(waits, float)
        return self._vectors[placement]
