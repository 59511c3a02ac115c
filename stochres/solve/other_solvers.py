"""MILP solvers other than HiGHS, through Pyomo's interfaces."""

import logging
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from stochres.base.errors import InputError, SolverError
from stochres.model.rows import Term
from stochres.solve.request import HIGHS_NAMES, NOTHING, Outcome, Request

# Each solver's own names for: relative gap, absolute gap, time limit, threads.
_OPTION_NAMES = {
    "cbc": ("ratioGap", "allowableGap", "seconds", None),
    "scip": ("limits/gap", "limits/absgap", "limits/time", None),
    "glpk": ("mipgap", None, "tmlim", None),
    "gurobi": ("MIPGap", "MIPGapAbs", "TimeLimit", "Threads"),
    "cplex": ("mip_tolerances_mipgap", "mip_tolerances_absmipgap", "timelimit", "threads"),
    "xpress": ("miprelstop", "mipabsstop", "timelimit", "threads"),
}
_INFEASIBLE = (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded)
# Pyomo passes on neither a stop at the gap nor the bound of these two, so their logs are read.
_GAP_REACHED = re.compile(r"RELATIVE MIP GAP TOLERANCE REACHED|\[gap limit reached\]")
_LOGGED_BOUND = re.compile(r"^(?:Dual Bound +:|\+ *\d+: .* >=) +([-+]?\d\.\d+e[-+]\d+)", re.M)
_SCIP_FOUND_NONE = re.compile(r"^Primal Bound +: \S+ \(0 solutions\)", re.M)


def require_solver(name: str) -> None:
    if name in HIGHS_NAMES:
        return
    try:
        # Pyomo logs a traceback for a name that it does not know.
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            available = pyo.SolverFactory(name).available(exception_flag=False)
    except Exception:
        available = False
    if not available:
        raise InputError(f"solver: Pyomo cannot find {name!r}; install it, or use highs")


def solve_with_pyomo(
    model: pyo.Block, decisions: Sequence[Term], name: str, request: Request
) -> Outcome:
    family = next((family for family in _OPTION_NAMES if family in name), None)
    solver = _configured(name, family, request)
    try:
        if "persistent" in name and hasattr(solver, "set_instance"):
            solver.set_instance(model)
        results = solver.solve(model, load_solutions=False)
    except MemoryError:
        raise
    except Exception as error:
        if _SCIP_FOUND_NONE.search(_log_of(solver)) and "limit reached" in _log_of(solver):
            return Outcome(None, math.inf, _logged_bound(solver), finished=False)
        raise SolverError(f"the solver {name} failed: {error}") from error
    condition = results.solver.termination_condition
    if condition in _INFEASIBLE:
        return Outcome(None, math.inf, math.inf, finished=True)
    no_solution = Outcome(None, math.inf, _logged_bound(solver), finished=False)
    if not len(results.solution) or _SCIP_FOUND_NONE.search(_log_of(solver)):
        return no_solution
    if condition == TerminationCondition.intermediateNonInteger:
        return NOTHING
    results.solver.status = pyo.SolverStatus.ok  # a solution at a limit is still a solution
    model.solutions.load_from(results)
    values = np.array([variable.value or 0 for variable in decisions], dtype=float)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    value = pyo.value(objective, exception=False)
    off = np.abs(values - values.round())[[each.is_integer() for each in decisions]]
    if value is None or off.max(initial=0) > 1e-3:
        return no_solution
    optimal = condition == TerminationCondition.optimal
    finished = optimal or bool(_GAP_REACHED.search(_log_of(solver)))
    bound = results.problem.lower_bound
    # Some interfaces report the incumbent as the bound when the solver stops at a gap.
    if bound is None or not bound < value - 1e-9 * abs(value):
        bound = -math.inf
    bound = max(float(bound), no_solution.bound)
    if optimal and family:  # an unlisted solver stops at a gap of its own, which we do not know
        bound = max(bound, value - max(request.gap * abs(value), request.absolute_gap))
    return Outcome(values, float(value), bound, finished)


def _configured(name: str, family: str | None, request: Request) -> Any:
    solver = pyo.SolverFactory(name)
    if family == "cbc":
        solver.options["timeMode"] = "elapsed"  # it would count CPU time
    seconds = math.ceil(min(request.seconds, 1e6))
    settings = (request.gap, request.absolute_gap, seconds, request.threads)
    for option, value in zip(_OPTION_NAMES.get(family or "", ()), settings, strict=False):
        if option:
            solver.options[option] = value
    return solver


def _log_of(solver: Any) -> str:
    return str(getattr(solver, "_log", None) or "")


def _logged_bound(solver: Any) -> float:
    """The last one, less what printing it to ten digits may have added."""
    found = _LOGGED_BOUND.findall(_log_of(solver))
    bound = float(found[-1]) if found else math.inf
    return bound - 1e-9 * abs(bound) if abs(bound) < 1e19 else -math.inf
