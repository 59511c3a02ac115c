"""Benders cuts: linear bounds on the recourse cost, in the first stage's own variables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochres.model.first_stage import FirstStage
from stochres.model.rows import Term
from stochres.model.second_stage import PlanInputs

Input = tuple[int, str, Any]  # a period, the name of a method of `Inputs`, and its argument


@dataclass(frozen=True)
class Cut:
    """Σ probability × recourse cost over `members` ≥ constant + Σ slope × input."""

    members: tuple[int, ...]  # two cuts have the same scenarios, or share none
    periods: frozenset[int]  # those whose power flows it stands for
    constant: float
    slopes: tuple[tuple[Input, float], ...]

    def at(self, value_of: Callable[[Input], Term]) -> Term:
        return self.constant + sum(slope * value_of(key) for key, slope in self.slopes)


def define_recourse_bound(first: FirstStage, cells: Term) -> Term:
    """The recourse cost: at least what the `cells` cost, and at least the cuts' sum.

    Raising `blend` mixes in more of the cells' cost. That weakens the bound, but it lets their
    power flows choose among the topologies that the cuts cannot tell apart.
    """
    model = first.model
    model.band_cost = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    model.recourse = pyo.Var(within=pyo.NonNegativeReals)
    model.blend = pyo.Param(initialize=0.0, mutable=True)
    model.recourse_cut = pyo.ConstraintList()
    model.above_cells = pyo.Constraint(expr=model.recourse >= cells)
    model.above_cuts = pyo.Constraint(expr=model.recourse >= 0)
    return (1 - model.blend) * model.recourse + model.blend * cells


def define_cuts(first: FirstStage, cuts: Iterable[Cut], weights: np.ndarray) -> None:
    """Add cuts to a model that has the stages for them."""
    model, probabilities = first.model, first.problem.scenarios.probabilities
    inputs = [PlanInputs(first, t, row) for t, row in enumerate(first.problem.mean_factors)]
    for cut in cuts:
        members = list(cut.members)
        scale = weights[members].sum() / probabilities[members].sum()
        plane = cut.at(lambda key: getattr(inputs[key[0]], key[1])(key[2]))
        model.recourse_cut.add(model.band_cost[members[0]] >= float(scale) * plane)
    model.above_cuts.set_value(model.recourse >= sum(model.band_cost.values()))
