"""What is asked of a MILP solver, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

HIGHS_NAMES = ("highs", "appsi_highs")


@dataclass(frozen=True, kw_only=True)
class Request:
    gap: float
    absolute_gap: float
    seconds: float = math.inf
    work: float = math.inf
    side_by_side: int = 1  # solves that run at once; together they count as the work of one
    nodes: int | None = None
    threads: int = 1
    start: np.ndarray | None = None  # values of the decisions
    proving: bool = False  # the start is thought to be near the optimum
    probing: bool = True  # in the presolve
    # HiGHS only. Both are called during the solve, and stop it by returning True.
    on_solution: Callable[[np.ndarray], bool] = field(default=lambda values: False)
    on_bound: Callable[[float], bool] = field(default=lambda bound: False)


@dataclass(frozen=True)
class Outcome:
    values: np.ndarray | None  # of the decisions, in the best solution
    objective: float
    bound: float  # proven: inf if the model is infeasible, -inf if nothing is known
    finished: bool  # the gap was reached, or the model is infeasible


NOTHING = Outcome(None, math.inf, -math.inf, finished=False)
