"""Bundles: groups of scenarios that PH treats as one, all on the same first stage."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochres.model.build import Outline, build_model
from stochres.model.cuts import Cut, define_cuts
from stochres.model.first_stage import FirstStage
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.solve.sppy import as_scenario, sputils

# Switches, masters and MEGs cost nothing themselves; this share of a zone's cost stands in.
_INDIRECT_COST = 0.05


@dataclass(frozen=True)
class Round:
    """A PH run on one outline. A new round starts whenever the outline has to grow."""

    groups: list[list[int]]
    outline: Outline
    start: Schedule | None
    share: float  # of the tolerance, for each subproblem
    time_share: float  # of the time left, for one pass over the bundles
    nodes: int | None  # for each subproblem
    work: float  # likewise
    ceiling: bool  # with a margin: see `define_lossless_ceiling`
    tails: list[float]  # by bundle: its share of the scenarios in the CVaR
    margin: float  # above 0 the bundles are tighter than the model, and prove nothing
    multipliers: list[list[float]] | None  # by bundle, from an earlier round on these stages


def deal(problem: Problem, count: int) -> list[list[int]]:
    """Each bundle gets mild and hard days alike: similar bundles agree sooner."""
    likely = np.flatnonzero(problem.scenarios.probabilities)
    order = likely[np.argsort(-problem.net_load[likely].max(axis=1), kind="stable")]
    # Back and forth, so that the first bundle does not always get the harder day.
    seat = np.arange(len(order)) % (2 * count)
    seat = np.minimum(seat, 2 * count - 1 - seat)
    return [sorted(order[seat == bundle].tolist()) for bundle in range(count)]


def bundle_creator(name: str, problem: Problem, spec: Round) -> Any:
    """The critical points are in every bundle, at no cost: so its plans suit the others too."""
    members = spec.groups[sputils.extract_num(name)]
    weights = _weights(problem, members)
    first = build_model(
        problem.tightened(spec.margin, ceiling=spec.ceiling) if spec.margin else problem,
        spec.outline.within(members),
        weights / weights.sum(),
        spec.outline.stage_of(problem),
        more_cuts=problem.priced and not problem.general,
        tail=spec.tails[sputils.extract_num(name)] / weights.sum(),
    )
    return as_scenario(first, float(weights.sum()))


def add_cuts(name: str, bundle: Any, spec: Round, cuts: tuple[Cut, ...]) -> None:
    members = spec.groups[sputils.extract_num(name)]
    weights = _weights(bundle._first_stage.problem, members)
    own = Outline((), cuts=cuts).within(members).cuts
    define_cuts(bundle._first_stage, own, weights / weights.sum())


def _weights(problem: Problem, members: list[int]) -> np.ndarray:
    weights = np.zeros(len(problem.scenarios))
    weights[members] = problem.scenarios.probabilities[members]
    return weights


def decision_costs(first: FirstStage) -> np.ndarray:
    """What is at stake in each decision, to scale rho by."""
    dark_cost = first.problem.dark_cost
    by_stage = np.array([dark_cost[np.equal(first.stage_of, k)].sum(axis=0) for k in first.stages])
    typical = by_stage[by_stage > 0].mean() if by_stage.any() else 1.0
    costs = np.zeros(len(first.decisions()))
    costs[: by_stage.size] = by_stage.T.ravel()
    return np.maximum(costs, _INDIRECT_COST * typical)
