"""Solving a Pyomo MILP: by HiGHS directly, or by any other solver through Pyomo."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo

from stochres._base.clock import Clock
from stochres._base.errors import StochresError
from stochres.model._matrix import Compiled
from stochres.model._point import Term
from stochres.solve._other_solvers import solve_with_pyomo
from stochres.solve._request import HIGHS_NAMES, Outcome, Request

__all__ = ["HIGHS_NAMES", "Milp", "Outcome", "Request"]

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)
_START_NODES = 200
# With a good plan to start from, HiGHS's own heuristics take most of its time and find little.
_PROVING = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 2,
}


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
        self._clock.check()
        if request.seconds <= 0:
            return Outcome(None, math.inf, -math.inf, finished=False)
        if self._solver not in HIGHS_NAMES:
            return solve_with_pyomo(self._model, self._decisions, self._solver, request)
        return self._solve_with_highs(request)

    def _solve_with_highs(self, request: Request) -> Outcome:
        deadline = self._clock.elapsed + request.seconds
        highs, columns = self._load()
        options = {"mip_rel_gap": request.gap, "mip_abs_gap": request.absolute_gap}
        options |= {"threads": request.threads, **(_PROVING if request.proving else {})}
        if request.nodes:
            options["mip_max_nodes"] = request.nodes
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.resetGlobalScheduler(True)  # the thread count is fixed when a scheduler starts
        if request.start is not None:
            _set_start(highs, columns, request.start, deadline - self._clock.elapsed)
        stop: list[BaseException | None] = []

        def guarded(ask: Callable[[Any], bool]) -> Callable[[Any], None]:
            # An exception must not unwind through HiGHS.
            def callback(event: Any) -> None:
                try:
                    self._clock.check()
                    if not stop and ask(event.data_out):
                        stop.append(None)
                except BaseException as error:
                    stop.append(error)

            return callback

        def interrupt(event: Any) -> None:
            if stop or self._clock.cancelled.is_set():
                event.interrupt()

        highs.cbMipImprovingSolution += guarded(
            lambda data: request.on_solution(np.array(data.mip_solution)[columns])
        )
        highs.cbMipInterrupt += guarded(lambda data: request.on_bound(data.mip_dual_bound))
        highs.cbMipInterrupt += interrupt
        highs.setOptionValue("time_limit", max(deadline - self._clock.elapsed, 0.0))
        highs.run()
        for error in filter(None, stop):
            raise error
        return _outcome(highs, columns)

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


def _set_start(
    highs: highspy.Highs, columns: np.ndarray, start: np.ndarray, seconds: float
) -> None:
    """Complete the start in a copy of the model.

    HiGHS would do so itself, but it hands the bounds of that narrower problem to the callbacks.
    """
    copy = highspy.Highs()
    copy.passOptions(highs.getOptions())
    copy.setOptionValue("time_limit", max(seconds, 0.0))
    copy.setOptionValue("mip_max_nodes", _START_NODES)
    copy.passModel(highs.getLp())
    copy.changeColsBounds(len(columns), columns, start, start)
    copy.run()
    if copy.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
        highs.setSolution(copy.getSolution())


def _outcome(highs: highspy.Highs, columns: np.ndarray) -> Outcome:
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
        return Outcome(None, math.inf, math.inf, finished=True)
    if status not in (_Status.kOptimal, *_STOPPED):
        raise StochresError(f"HiGHS failed: {highs.modelStatusToString(status)}")
    bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else -math.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Outcome(None, math.inf, bound, finished=False)
    values = np.array(highs.getSolution().col_value)[columns].round()
    return Outcome(values, info.objective_function_value, bound, status == _Status.kOptimal)
