"""One batch of scenarios, summed up so that its whole dispatch need not be kept."""

from dataclasses import dataclass, field

import numpy as np

from stochres.evaluate.evaluation import AcSummary, Failure
from stochres.evaluate.layout import Layout


@dataclass
class Batch:
    """What one batch adds to the evaluation."""

    operable: np.ndarray
    cost: np.ndarray
    emergency_kwh: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    levels: np.ndarray
    totals: np.ndarray | None
    values: np.ndarray | None
    ac: AcSummary
    failures: list[Failure] = field(default_factory=list)
    undecided: list[int] = field(default_factory=list)
    horizons: int = 0  # the LPs that it took, counted in whole horizons


def batch_of(
    layout: Layout,
    scenarios: np.ndarray,
    values: np.ndarray,
    ac: AcSummary,
    *,
    detail: bool,
    keep: bool,
) -> Batch:
    problem, stocks = layout.problem, layout.problem.stocks
    weights = problem.scenarios.probabilities[scenarios]
    levels = np.zeros((3, len(stocks.accounts), problem.periods))
    if not stocks.lendable:
        opening = stocks.opening(problem.scenarios, scenarios)
        levels[:] = _spread(stocks.levels(opening, values[layout.stored]), weights)
    mean, low, high = _spread(values, weights)
    return Batch(
        operable=scenarios,
        cost=values[layout.total["cost"]].sum(axis=1),
        emergency_kwh=problem.kwh * values[layout.total["emergency"]].sum(axis=1),
        mean=mean,
        low=low,
        high=high,
        levels=levels,
        totals=values[layout.totals].astype(np.float32) if detail else None,
        values=values if keep else None,
        ac=ac,
    )


def _spread(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weighted sum and the extremes of [row, scenario, period] over its scenarios."""
    mean = np.einsum("qst,s->qt", values, weights)
    return mean, values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)
