"""Figures that sum an evaluation up."""

import math
from statistics import NormalDist

import numpy as np

from stochres.evaluate.evaluation import Evaluation

_Z = NormalDist().inv_cdf(0.975)
_TAIL = 0.05
_ANY_KWH = 1e-3  # below this, emergency energy is the solver's rounding


def failure_interval(rate: float, probabilities: np.ndarray) -> tuple[float, float]:
    """Wilson's 95% interval. Unequal probabilities count as fewer draws (Kish)."""
    draws = 1 / float((probabilities**2).sum())
    rate, spread = min(rate, 1.0), _Z**2 / draws
    centre = rate + spread / 2
    half = math.sqrt(spread * (rate * (1 - rate) + spread / 4))
    return max(0.0, (centre - half) / (1 + spread)), min(1.0, (centre + half) / (1 + spread))


def quantiles(values: np.ndarray, probabilities: np.ndarray, levels: list[float]) -> np.ndarray:
    """Along the first axis."""
    return np.quantile(values, levels, axis=0, weights=probabilities, method="inverted_cdf")


def emergency_summary(evaluation: Evaluation) -> dict[str, float]:
    probabilities, cost = evaluation.probabilities, evaluation.scenario_costs
    threshold = float(quantiles(cost, probabilities, [1 - _TAIL])[0])
    return {
        "expected_kwh": float(probabilities @ evaluation.emergency_kwh),
        "probability": float(probabilities[evaluation.emergency_kwh > _ANY_KWH].sum()),
        "cost_p95": threshold,
        "cost_cvar95": threshold + float(probabilities @ np.maximum(cost - threshold, 0)) / _TAIL,
        "cost_max": float(cost.max()),
    }
