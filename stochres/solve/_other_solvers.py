"""MILP solvers other than HiGHS, through Pyomo's interfaces."""

import logging
import math
from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from stochres._base.errors import InputError, StochresError
from stochres.model._point import Term
from stochres.solve._request import HIGHS_NAMES, Outcome, Request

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


def require_solver(name: str) -> None:
    if name in HIGHS_NAMES:
        return
    logging.disable(logging.WARNING)  # Pyomo logs a traceback for a name it does not know
    try:
        available = pyo.SolverFactory(name).available(exception_flag=False)
    except Exception:
        available = False
    finally:
        logging.disable(logging.NOTSET)
    if not available:
        raise InputError(f"solver: Pyomo cannot find {name!r}; install it, or use highs")


def solve_with_pyomo(
    model: pyo.Block, decisions: Sequence[Term], name: str, request: Request
) -> Outcome:
    solver = pyo.SolverFactory(name)
    names = next((names for family, names in _OPTION_NAMES.items() if family in name), ())
    seconds = math.ceil(min(request.seconds, 1e6))
    settings = (request.gap, request.absolute_gap, seconds, request.threads)
    for option, value in zip(names, settings, strict=False):
        if option:
            solver.options[option] = value
    if "persistent" in name and hasattr(solver, "set_instance"):
        solver.set_instance(model)
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    try:
        results = solver.solve(model, load_solutions=False)
    except Exception as error:
        raise StochresError(f"the solver {name} failed: {error}") from error
    condition = results.solver.termination_condition
    if condition in _INFEASIBLE:
        return Outcome(None, math.inf, math.inf, finished=True)
    finished = condition == TerminationCondition.optimal
    if not len(results.solution) or condition == TerminationCondition.intermediateNonInteger:
        return Outcome(None, math.inf, -math.inf, finished=False)
    results.solver.status = pyo.SolverStatus.ok  # a solution at a limit is still a solution
    model.solutions.load_from(results)
    values = np.array([variable.value or 0 for variable in decisions], dtype=float)
    if np.abs(values - values.round()).max(initial=0) > 1e-3:
        return Outcome(None, math.inf, -math.inf, finished=False)
    value = float(pyo.value(objective))
    bound = results.problem.lower_bound
    bound = float(bound) if bound is not None and math.isfinite(bound) else -math.inf
    # Some interfaces report the incumbent as the bound when the solver stops at a gap.
    promised = value - max(request.gap * abs(value), request.absolute_gap) if names else value
    if bound >= value - 1e-9 * abs(value):
        bound = promised if finished else -math.inf
    return Outcome(values.round(), value, max(bound, promised) if finished else bound, finished)
