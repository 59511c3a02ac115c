"""The conditional value at risk: the mean of the worst scenario costs, shedding included."""

from collections.abc import Mapping

import numpy as np
import pyomo.environ as pyo

from stochres.model.first_stage import FirstStage
from stochres.model.rows import Rows, Term


def tail_weights(costs: np.ndarray, probabilities: np.ndarray, alpha: float) -> np.ndarray:
    """Weights that sum to 1 and give the mean of the worst 1 − `alpha` of the costs."""
    order = np.argsort(-costs, kind="stable")
    within = np.minimum(np.cumsum(probabilities[order]), 1 - alpha)
    weights = np.zeros(len(costs))
    weights[order] = np.diff(within, prepend=0.0) / (1 - alpha)
    return weights


def define_cvar(
    first: FirstStage, recourse: Mapping[tuple[int, ...], Term], weights: np.ndarray, tail: float
) -> Term:
    """tail·η + Σ weight·max(cost − η, 0) / (1 − α), after Rockafellar and Uryasev.

    `recourse` holds the weighted recourse cost of each group of scenarios. `tail` is 1 for the
    whole set. The parts of a set may share that 1 out in any way: their sum is then a bound.
    """
    model, problem = first.model, first.problem
    alpha, prices = problem.settings.cvar or 0.0, problem.dark_price
    scenarios = np.flatnonzero(weights).tolist()
    unit = float(prices.max(initial=0)) or 1.0
    model.dark = pyo.Var(range(problem.periods), range(prices.shape[1]))
    model.threshold = pyo.Var(within=pyo.NonNegativeReals)
    model.own_recourse = pyo.Var(scenarios, within=pyo.NonNegativeReals)
    model.excess = pyo.Var(scenarios, within=pyo.NonNegativeReals)
    rows = Rows(model, "cvar")
    for (period, profile), dark in model.dark.items():
        own = enumerate((prices[:, profile] / unit).tolist())
        rows.add(dark == sum(c * (1 - first.served(zone, period)) for zone, c in own if c))
    for members, cost in recourse.items():
        own_costs = (float(weights[s]) * model.own_recourse[s] for s in members if weights[s])
        rows.add(sum(own_costs) >= cost)
    for s in scenarios:
        shed = sum(unit * float(problem.factors[s][key]) * dark for key, dark in model.dark.items())
        rows.add(model.excess[s] >= shed + model.own_recourse[s] - model.threshold)
    beyond = sum(float(weights[s]) / (1 - alpha) * model.excess[s] for s in scenarios)
    return tail * model.threshold + beyond
