"""Benders cuts: linear bounds on the recourse cost, in the first stage's own variables."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from stochres.model._first_stage import FirstStage
from stochres.model._point import Rows, Term
from stochres.model._second_stage import PlanInputs

Input = tuple[int, str, int]  # a period, the name of a method of `Inputs`, and its argument


@dataclass(frozen=True)
class Cut:
    """Σ probability × recourse cost over `members` ≥ constant + Σ slope × input."""

    members: tuple[int, ...]  # two cuts have the same scenarios, or share none
    periods: frozenset[int]  # those whose power flows it stands for
    constant: float
    slopes: tuple[tuple[Input, float], ...]

    def at(self, value_of: Callable[[Input], Term]) -> Term:
        return self.constant + sum(slope * value_of(key) for key, slope in self.slopes)


def define_cuts(first: FirstStage, cuts: Iterable[Cut], weights: np.ndarray, cells: Term) -> Term:
    """The recourse cost: at least the cuts' sum, and at least what the `cells` cost."""
    model, probabilities = first.model, first.problem.scenarios.probabilities
    inputs = [PlanInputs(first, t, row) for t, row in enumerate(first.problem.mean_factors)]
    by_members = defaultdict(list)
    for cut in cuts:
        by_members[cut.members].append(cut)
    model.band_cost = pyo.VarList(within=pyo.NonNegativeReals)
    model.recourse = pyo.Var(within=pyo.NonNegativeReals)
    rows, total = Rows(model, "recourse_cut"), 0.0
    for members, own in by_members.items():
        cost = model.band_cost.add()
        total += weights[list(members)].sum() / probabilities[list(members)].sum() * cost
        for cut in own:
            rows.add(cost >= cut.at(lambda key: getattr(inputs[key[0]], key[1])(key[2])))
    rows.add(model.recourse >= total)
    rows.add(model.recourse >= cells)
    return model.recourse
