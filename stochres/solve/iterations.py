"""The record of a run of progressive hedging, as in `ph.csv`."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields

import numpy as np

from stochres.base.files import csv_text

NAME = "ph.csv"


@dataclass(frozen=True, kw_only=True)
class Iteration:
    iteration: int
    seconds: float
    lagrangian_bound: float | None = None  # of this iteration's multipliers
    objective: float | None  # of the best checked solution so far
    primal_residual: float
    dual_residual: float | None
    rho: float
    disputed: int


class Residuals:
    """The primal one is the scenarios' distance from their mean; the dual one, ρ × its move."""

    def __init__(self, probabilities: np.ndarray, first: int = 0) -> None:
        self._weights, self._count = probabilities / probabilities.sum(), first
        self._mean: np.ndarray | None = None

    def after(
        self, values: np.ndarray, rho: np.ndarray | float, seconds: float, objective: float
    ) -> Iteration:
        """`values` has a row for each scenario."""
        before, self._mean = self._mean, (mean := self._weights @ values)
        self._count += 1
        return Iteration(
            iteration=self._count - 1,
            seconds=seconds,
            objective=objective if objective < math.inf else None,
            primal_residual=round(math.sqrt(self._weights @ ((values - mean) ** 2).sum(axis=1)), 9),
            dual_residual=None
            if before is None
            else round(float(np.linalg.norm(rho * (mean - before))), 9),
            rho=float(np.mean(rho)),
            disputed=int((np.ptp(values, axis=0) > 0.5).sum()),
        )


def iterations_csv(rows: Iterable[Iteration]) -> str:
    return csv_text([each.name for each in fields(Iteration)], map(astuple, rows))
