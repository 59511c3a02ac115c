"""mpi-sppy's progressive hedging over the storms, with our search for the subproblems.

mpi-sppy keeps the averages and the multipliers, which are tiny, on the root. The storms go to
whichever rank is free, as they differ too much in their work for a fixed share.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.space import Choice, Region
from stochres.jobs.hedging.subproblem import ESTIMATE
from stochres.jobs.hedging.tasks import Answer, Pricing, Task
from stochres.solve.iterations import Residuals
from stochres.solve.sppy import silence, sppy_name, sputils

# isort: split
from mpisppy import MPI
from mpisppy.opt.ph import PH

_RHO_GROWTH = 1.1  # with binaries PH can cycle, unless the pull towards the average grows
_STEADY = 0.6  # the share of the iterations before that, as it spoils the multipliers
_FIRST_TRIES, _TRIES = 6, 3
_PASSES = 8  # a storm gets one try for so many passes that are left


class Multipliers:
    """Those of each iteration. With `scales`, they give its Lagrangian."""

    def __init__(self, search: Search) -> None:
        problem = search.problem
        weights = problem.weights(np.nan_to_num(search.estimates(search.leader)))
        self.scales: np.ndarray = weights / problem.probabilities  # 1, but for a CVaR
        self.by_iteration: list[np.ndarray] = []  # [storm, variable]


def hedge(search: Search, multipliers: Multipliers, offer: Callable[[Choice], object]) -> None:
    """Iterate until the storms agree. After each pass, `offer` gets the choice nearest the mean."""
    silence()
    count, weights = len(search.space.names), search.problem.probabilities

    def create(name: str) -> Any:
        model = pyo.ConcreteModel()
        model.chosen = pyo.Var(range(count), domain=pyo.Binary, initialize=0)
        model.restoration = pyo.Var(initialize=0)
        model.cost = pyo.Objective(expr=model.restoration)
        model._mpisppy_probability = float(weights[sputils.extract_num(name)])
        model._solver_plugin = None
        sputils.attach_root_node(model, 0, [model.chosen])
        return model

    options = {
        "solver_name": search.options.solver,
        "PHIterLimit": search.options.ph_iterations,
        "defaultPHrho": 1.0,
        "convthresh": 1e-12,
        "verbose": False,
        "display_progress": False,
        "display_timing": False,
    }
    names = [sppy_name(index) for index in range(len(weights))]
    alone = getattr(MPI, "COMM_SELF", MPI.COMM_WORLD)
    _StormPH(search, multipliers, offer, options, names, create, mpicomm=alone).ph_main(False)


class _StormPH(PH):
    def __init__(
        self,
        search: Search,
        multipliers: Multipliers,
        offer: Callable[[Choice], object],
        *args: Any,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._search, self._multipliers, self._offer = search, multipliers, offer
        self._choices = [search.leader] * len(search.storms)
        self._residuals, self._rho = Residuals(search.problem.probabilities), 0.0

    def _create_solvers(self, presolve: bool = True) -> None:
        """The subproblems are solved by `solve_loop`."""

    def attach_PH_to_objective(self, *_: Any, **__: Any) -> None:
        """It prices the variables itself."""

    def _prox_is_quadratic(self) -> bool:
        """Not with binaries. Else mpi-sppy blames it for whatever ends the first iteration."""
        return False

    def solve_loop(self, *_: Any, **__: Any) -> None:
        search, space, models = self._search, self._search.space, self.local_scenarios.values()
        multipliers, mean = self._values("W"), self._values("xbars")[0] if self._PHIter else 0.5
        self._multipliers.by_iteration.append(
            multipliers - search.problem.probabilities @ multipliers
        )
        # W·x + ρ/2·|x − x̄|², which is linear in binaries.
        self._respond(space.prices + multipliers + self._rho * (0.5 - mean))
        votes = space.votes(self._choices)
        for model, row in zip(models, votes, strict=True):
            for variable, value in zip(model.chosen.values(), row.tolist(), strict=True):
                variable._value = value
            data = model._mpisppy_data
            data.outer_bound, data.inner_bound, data.solution_available = 0.0, 0.0, True
        used = self._rho
        self._set_rho(votes)
        try:
            mean = search.problem.probabilities @ votes
            # The least that any storm wants is taken, as far as the rules allow.
            self._offer(space.cheapest(1e-9 - mean, Region())[1])
        finally:
            row = self._residuals.after(votes, used or self._rho, search.seconds, search.objective)
            search.record(row)

    def _respond(self, prices: np.ndarray) -> None:
        search, desk, space = self._search, self._search.desk, self._search.space
        most = _TRIES if self._PHIter else _FIRST_TRIES
        tries = int(np.clip(search.passes_left / _PASSES, 1, most))
        index_of = dict[str, int]()

        def task(index: int) -> Task:
            storm, scale = search.storms[index], float(self._multipliers.scales[index])
            last = space.whole(self._choices[index], storm)
            own = desk.task(space, storm, last, ESTIMATE, [search.keys(search.leader)[index]])
            index_of[key := f"{index} in iteration {self._PHIter}"] = index
            pricing = Pricing(prices[index], scale, search.known(index), tries)
            return replace(own, key=key, pricing=pricing)

        def take(task: Task, answer: Answer) -> None:
            if answer.response is not None and task.key in index_of:
                self._choices[index_of[task.key]] = answer.response

        desk.on_answer = take
        desk.run(map(task, search.order))

    def _set_rho(self, votes: np.ndarray) -> None:
        search = self._search
        if self._PHIter:
            is_late = self._PHIter > _STEADY * search.options.ph_iterations
            self._rho *= _RHO_GROWTH if is_late and not search.options.plain else 1
        else:
            self._rho = search.options.ph_rho * self._stake(votes)
        for model in self.local_scenarios.values():
            rho = model._mpisppy_model.rho
            rho.store_values(dict.fromkeys(rho.index_set(), self._rho), check=False)

    def _stake(self, votes: np.ndarray) -> float:
        """What a storm gains from its own choice, for each variable that it changes."""
        search, weights = self._search, self._search.problem.probabilities
        own = [
            search.known(index).get(choice & search.space.seen_by(storm), np.inf)
            for index, (storm, choice) in enumerate(zip(search.storms, self._choices, strict=True))
        ]
        gains = np.nan_to_num(search.estimates(search.leader) - own, posinf=0, neginf=0)
        changed = weights @ [len(choice ^ search.leader) for choice in self._choices]
        return max(float(weights @ gains) / max(changed, 1e-9), search.space.prices.max(), 1e-6)

    def _values(self, name: str) -> np.ndarray:
        rows = []
        for model in self.local_scenarios.values():
            own = getattr(model._mpisppy_model, name)
            rows.append([own[key].value for key in model._mpisppy_data.nonant_indices])
        return np.array(rows, float)
