"""Solving a Pyomo MILP: by HiGHS directly, or by any other solver through Pyomo."""

import math
from collections.abc import Sequence
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo

from stochres.base.clock import Clock
from stochres.base.errors import SolverError
from stochres.model.matrix import Compiled
from stochres.model.rows import Term
from stochres.solve.highs import HighsRun
from stochres.solve.other_solvers import solve_with_pyomo
from stochres.solve.request import HIGHS_NAMES, NOTHING, Outcome, Request

__all__ = ["HIGHS_NAMES", "Milp", "Outcome", "Request"]


class Milp:
    """The objective and the decisions' fixed values are read anew for each solve."""

    def __init__(
        self, model: pyo.Block, decisions: Sequence[Term], solver: str, clock: Clock
    ) -> None:
        self._model, self._decisions, self._solver, self._clock = model, decisions, solver, clock
        self._compiled: Compiled | None = None

    def forget(self) -> None:
        """Call this after adding constraints."""
        self._compiled = None

    def solve(self, request: Request) -> Outcome:
        outcome = self._solve(request)
        if (values := outcome.values) is None:
            return outcome
        is_size = [each.parent_component().local_name == "size" for each in self._decisions]
        return replace(outcome, values=np.where(is_size, values, values.round()))

    def _solve(self, request: Request) -> Outcome:
        """A failure of HiGHS, or any solver's word that there is no solution, gets a second run."""
        self._clock.check()
        if min(request.seconds, request.work) <= 0:
            return NOTHING
        deadline = self._clock.elapsed + request.seconds
        if self._solver in HIGHS_NAMES:
            try:
                outcome = self._run_highs(request, deadline, careful=False)
            except SolverError:
                return self._run_highs(request, deadline, careful=True)
        else:
            # Such a solver reports no work, so seconds stand in for it.
            started, seconds = self._clock.elapsed, min(request.seconds, request.work)
            timed = replace(request, seconds=seconds)
            outcome = solve_with_pyomo(self._model, self._decisions, self._solver, timed)
            self._clock.work += self._clock.elapsed - started
        if outcome.bound == math.inf:
            return self._run_highs(request, deadline, careful=True)
        return outcome

    def _run_highs(self, request: Request, deadline: float, *, careful: bool) -> Outcome:
        highs, columns = self._load()
        self._clock.check()
        return HighsRun(highs, columns, request, self._clock, deadline).solve(careful=careful)

    def _load(self) -> tuple[highspy.Highs, np.ndarray]:
        fixed = [variable for variable in self._decisions if variable.fixed]
        # Fixed variables would be compiled into constants, and could not be freed again.
        for variable in fixed:
            variable.unfix()
        first_time = self._compiled is None
        compiled = self._compiled = self._compiled or Compiled(self._model)
        highs = compiled.matrix.load()
        if not first_time:
            objective = next(self._model.component_data_objects(pyo.Objective, active=True))
            cost, offset = compiled.linear(objective.expr)
            highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
            highs.changeObjectiveOffset(offset)
        for variable in fixed:
            variable.fix()
        values = np.array([variable.value for variable in fixed], dtype=float)
        highs.changeColsBounds(len(fixed), compiled.columns(fixed), values, values)
        return highs, compiled.columns(self._decisions)
