"""The reference method: every storm's whole restoration in one MILP, with a shared choice."""

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochres.base.clock import Cancelled, Clock
from stochres.base.errors import SolverError, UnsuitableError
from stochres.base.memory import available_mb
from stochres.jobs.hedging.desk import OutOfTime
from stochres.jobs.hedging.problem import StormProblem
from stochres.jobs.hedging.proof import Proof
from stochres.jobs.hedging.search import Search, log
from stochres.jobs.hedging.space import Choice, Space
from stochres.jobs.hedging.steps import thrift
from stochres.jobs.hedging.subproblem import CHECK, Restorer
from stochres.methods.ef import MB_PER_BUS_POINT, extensive_form
from stochres.model.first_stage import FirstStage
from stochres.solve.milp import Milp, Request
from stochres.solve.supervisor import abandoned
from stochres.uncertainty.damage import Storm

_MILP_SHARE = 0.85  # of the time, less what the checks of its choice take
_POLL = 0.02


def define_choice(model: Any, space: Space) -> list[Any]:
    """A binary for each of the space's variables, by its name, and the space's rules."""
    model.add_component(
        space.variable, own := pyo.Var(space.names, within=pyo.Binary, initialize=0)
    )
    variables, model.choice_rules = list(own.values()), pyo.ConstraintList()
    for factors, low, high in (rule for rule in space.rules() if rule[0]):
        total = sum(factor * variables[j] for j, factor in factors.items())
        model.choice_rules.add((low if low > -math.inf else None, total, high))
    return variables


def storm_model(space: Space, storm: Storm, restorer: Restorer) -> FirstStage:
    """`link` ties it to a choice."""
    settings = restorer.options._settings()
    return extensive_form(
        space.free_problem(storm, restorer.scenarios, settings, restorer.components)
    )


def link(model: Any, space: Space, first: FirstStage, variables: Sequence[Any]) -> None:
    for row in space.links(first, variables):
        model.choice_rules.add(row)


def require_memory(problem: StormProblem, restorer: Restorer) -> None:
    case = problem.space.case
    points = len(problem.storms) * len(restorer.scenarios) * case.periods
    need, have = points * len(case.buses) * MB_PER_BUS_POINT, available_mb()
    if need > have:
        raise UnsuitableError(
            f"method ef: {points:,} power flows need about {need / 1000:,.1f} GB of memory, "
            f"and {have / 1000:,.1f} GB is free; use --method ph or fewer storms"
        )


class ExtensiveForm:
    def __init__(self, search: Search, restorer: Restorer) -> None:
        self._search, self._restorer = search, restorer
        self._found: Choice | None = None
        self._bound, self._finished = 0.0, False
        self._error: BaseException | None = None

    def run(self) -> None:
        search, desk = self._search, self._search.desk
        if desk.pool.size > 1:
            log.warning("ef is one MILP, so it runs on one rank of the %d", desk.pool.size)
        search.price(search.baseline, search.space.baseline_name)
        to_check = desk.seconds_for(1.25 * len(search.storms), CHECK)
        with desk.keeping(lambda: to_check), desk.for_share(_MILP_SHARE):
            self._watch()
        if isinstance(self._error, SolverError | MemoryError):
            search.notes.append(f"The MILP was given up: {self._error or 'the memory ran out'}.")
        elif self._error:
            raise self._error
        if self._found is not None and search.space.allows(self._found):
            search.price(self._found, "ef")
        Proof(search, relax=False).polish()
        thrift(search)
        if not (self._finished or self._error):
            raise OutOfTime

    def _watch(self) -> None:
        """The MILP runs in a thread, so that a signal or the time limit need not wait for it."""
        search, clock = self._search, Clock(max(self._search.desk.seconds_left, 1e-9))
        thread = threading.Thread(target=self._guarded, args=(clock,), daemon=True)
        thread.start()
        try:
            while thread.is_alive():
                thread.join(_POLL)
                search.raise_bound(self._bound)
                search.desk.check_time()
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
        options, model = self._search.options, pyo.ConcreteModel()
        variables, may_probe = self._define(model, clock)

        def on_solution(values: np.ndarray) -> bool:
            self._found = frozenset(np.flatnonzero(values > 0.5).tolist())
            return False

        def on_bound(bound: float) -> bool:
            if math.isfinite(bound):
                self._bound = max(self._bound, bound)
            return False

        request = Request(
            gap=options.gap / 2,
            absolute_gap=0.0,
            seconds=0.95 * clock.left,
            threads=options.threads or 1,
            probing=may_probe,
            on_solution=on_solution,
            on_bound=on_bound,
        )
        outcome = Milp(model, variables, options.solver, clock).solve(request)
        on_bound(outcome.bound)
        self._finished = outcome.finished
        if outcome.values is not None:
            on_solution(outcome.values)

    def _define(self, model: Any, clock: Clock) -> tuple[list[Any], bool]:
        problem, space = self._search.problem, self._search.space
        variables, costs, may_probe = define_choice(model, space), [], True
        for number, storm in enumerate(problem.storms):
            clock.check()
            first = storm_model(space, storm, self._restorer)
            first.model.cost.deactivate()
            model.add_component(f"storm_{number}", first.model)
            link(model, space, first, variables)
            costs.append(first.model.cost.expr)
            may_probe &= first.problem.may_probe
        weights = problem.probabilities.tolist()
        total = sum(weight * cost for weight, cost in zip(weights, costs, strict=True))
        if problem.cvar is not None:
            model.level = pyo.Var(bounds=(0, None))
            model.excess = pyo.Var(range(len(costs)), bounds=(0, None))
            for index, cost in enumerate(costs):
                model.choice_rules.add(model.excess[index] >= cost - model.level)
            excess = sum(weight * model.excess[index] for index, weight in enumerate(weights))
            tail = model.level + excess / (1 - problem.cvar)
            total = (1 - problem.cvar_weight) * total + problem.cvar_weight * tail
        prices = zip(space.prices.tolist(), variables, strict=True)
        model.cost = pyo.Objective(expr=total + sum(price * x for price, x in prices if price))
        return variables, may_probe
