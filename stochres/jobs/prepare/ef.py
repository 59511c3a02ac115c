"""The reference method: every storm's whole restoration in one MILP, with a shared placement."""

import math
import threading
from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from stochres.base.clock import Cancelled, Clock
from stochres.base.errors import SolverError, UnsuitableError
from stochres.base.memory import available_mb
from stochres.jobs.prepare.free_placement import FreePlacement
from stochres.jobs.prepare.placements import Placement
from stochres.jobs.prepare.problem import StagingProblem
from stochres.jobs.prepare.proof import Proof
from stochres.jobs.prepare.search import OutOfTime, StagingSearch, log
from stochres.methods.ef import MB_PER_BUS_POINT, extensive_form
from stochres.model.component import Component
from stochres.solve.milp import Milp, Request
from stochres.solve.options import Options
from stochres.solve.supervisor import abandoned
from stochres.uncertainty.set import ScenarioSet

_MILP_SHARE = 0.75  # of the time; the rest is for checked plans from the placement that it finds
_POLL = 0.02


class ExtensiveForm:
    def __init__(
        self,
        problem: StagingProblem,
        scenarios: ScenarioSet,
        options: Options,
        components: Sequence[Component],
    ) -> None:
        points = len(problem.storms) * len(scenarios) * problem.case.periods
        need, have = points * len(problem.case.buses) * MB_PER_BUS_POINT, available_mb()
        if need > have:
            raise UnsuitableError(
                f"method ef: {points:,} power flows need about {need / 1000:,.1f} GB of memory, "
                f"and {have / 1000:,.1f} GB is free; use --method ph or fewer storms"
            )
        self._problem, self._options = problem, options
        self._free = FreePlacement(problem.space, scenarios, options, components)
        self._found: Placement | None = None
        self._bound, self._finished = 0.0, False
        self._error: BaseException | None = None

    def run(self, search: StagingSearch) -> None:
        if search.pool.size > 1:
            log.warning("ef is one MILP, so it runs on one rank of the %d", search.pool.size)
        search.price(search.baseline, "home")
        with search.for_share(_MILP_SHARE):
            self._watch(search)
        if isinstance(self._error, SolverError | MemoryError):
            search.notes.append(f"The MILP was given up: {self._error or 'the memory ran out'}.")
        elif self._error:
            raise self._error
        if self._found:
            search.price(self._found, "ef")
        Proof(search, relax=False).polish()
        if not (self._finished or self._error):
            raise OutOfTime

    def _watch(self, search: StagingSearch) -> None:
        """The MILP runs in a thread, so that a signal or the time limit need not wait for it."""
        clock = Clock(search.seconds_left)
        thread = threading.Thread(target=self._guarded, args=(clock,), daemon=True)
        thread.start()
        try:
            while thread.is_alive():
                thread.join(_POLL)
                search.raise_bound(self._bound)
                search.check_time()
        finally:
            clock.cancelled.set()
            thread.join(1.0)
            search.raise_bound(self._bound)
            if thread.is_alive():
                abandoned.append(thread)

    def _guarded(self, clock: Clock) -> None:
        try:
            self._solve(clock)
        except Cancelled:
            pass
        except BaseException as error:
            self._error = error

    def _solve(self, clock: Clock) -> None:
        options, model = self._options, self._model(clock)

        def on_solution(values: np.ndarray) -> bool:
            self._found = self._free.placement(values)
            return False

        def on_bound(bound: float) -> bool:
            self._bound = max(self._bound, bound) if math.isfinite(bound) else self._bound
            return False

        request = Request(
            gap=options.gap / 2,
            absolute_gap=0.0,
            seconds=0.95 * clock.left,
            threads=options.threads or 1,
            on_solution=on_solution,
            on_bound=on_bound,
        )
        outcome = Milp(model, list(model.waits.values()), options.solver, clock).solve(request)
        on_bound(outcome.bound)
        self._finished = outcome.finished
        if outcome.values is not None:
            on_solution(outcome.values)

    def _model(self, clock: Clock) -> pyo.ConcreteModel:
        problem, model = self._problem, pyo.ConcreteModel()
        move_cost = self._free.define_placement(model)
        costs = []
        for number, storm in enumerate(problem.storms.values()):
            clock.check()
            first = extensive_form(self._free.problem_of(storm))
            first.model.cost.deactivate()
            model.add_component(f"storm_{number}", first.model)
            self._free.link(model, first)
            costs.append(first.model.cost.expr)
        weights = problem.probabilities.tolist()
        total = sum(weight * cost for weight, cost in zip(weights, costs, strict=True))
        if problem.cvar is not None:
            model.level = pyo.Var(bounds=(0, None))
            model.excess = pyo.Var(range(len(costs)), bounds=(0, None))
            for index, cost in enumerate(costs):
                model.rules.add(model.excess[index] >= cost - model.level)
            excess = sum(weight * model.excess[index] for index, weight in enumerate(weights))
            tail = model.level + excess / (1 - problem.cvar)
            total = (1 - problem.cvar_weight) * total + problem.cvar_weight * tail
        model.cost = pyo.Objective(expr=total + move_cost)
        return model
