"""The estimates. The gap follows the multiple replications of Mak, Morton and Wood (1999)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from stochres.base.clock import Clock
from stochres.base.errors import InputError
from stochres.base.ranks import Ranks
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.statistics import failure_interval
from stochres.jobs.assess.solves import Job, Solved, solve_all
from stochres.model.component import Component
from stochres.model.problem import Settings
from stochres.plan.types import Plan
from stochres.resources.convert import to_schedule
from stochres.solve.options import Options
from stochres.uncertainty.independent import Draws
from stochres.uncertainty.set import ScenarioSet

Interval = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """`assess --json` prints these fields. Costs are in the case's units; None is unknown."""

    distribution: str  # what the draws came from, in words
    draws: int
    replications: int  # 0 if no gap is claimed
    sample_size: int
    failure_rate: float
    failure_rate_ci95: Interval
    conditional: bool  # costs are over the draws that the plan can operate
    cost: float | None
    cost_ci95: Interval | None
    gap: float | None = None
    gap_ci95: Interval | None = None  # one-sided
    vss: float | None = None  # the value of the stochastic solution
    vss_ci95: Interval | None = None
    mean_plan_failure_rate: float | None = None
    evpi: float | None = None  # the value of perfect information, beside this plan
    evpi_ci95: Interval | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Design:
    distribution: str
    draws: Draws  # the large sample first, and then those of the replications
    mean: ScenarioSet
    replications: int
    sample_size: int


def assess(
    evaluator: Evaluator,
    plan: Plan,
    design: Design,
    options: Options,
    components: Sequence[Component],
    clock: Clock,
    ranks: Ranks,
) -> Assessment:
    """`evaluator` is for the plan's problem on the distinct draws."""
    problem, draws, size = evaluator.problem, design.draws, design.sample_size
    large, rest = np.split(draws.picks, [len(draws.picks) - design.replications * size])
    costs = _costs(evaluator, plan, ranks)
    conditional = not problem.priced or bool(np.isnan(costs).any())
    samples = rest.reshape(-1, size)[: 0 if conditional else None]
    operable = large[~np.isnan(costs[large])]
    alone, neutral = operable[:size], replace(options, cvar=None)
    jobs = [Job(draws.sample(picks), options, plan) for picks in samples]
    jobs += [Job(draws.sample(pick[None]), neutral, plan) for pick in alone]
    jobs.append(Job(design.mean, neutral, None))
    *solved, for_mean = solve_all(problem.case, components, jobs, clock, ranks)
    rate = float(np.isnan(costs[large]).mean())
    result = Assessment(
        distribution=design.distribution,
        draws=len(large),
        replications=len(samples),
        sample_size=size,
        failure_rate=rate,
        failure_rate_ci95=failure_interval(rate, np.full(len(large), 1 / len(large))),
        conditional=conditional,
        cost=_mean(costs[operable]),
        cost_ci95=_interval(costs[operable]),
        notes=_notes([*solved, for_mean], problem.settings, problem.priced, conditional),
    )
    if len(samples):
        objective = _with_tail(costs, costs[large], problem.settings)
        gaps = objective[samples].mean(axis=1) - [each.bound for each in solved[: len(samples)]]
        high = float(gaps.mean()) + _margin(gaps, 0.95)
        result = replace(result, gap=_mean(gaps), gap_ci95=(0.0, max(high, 0.0)))
    result = _with_perfect_information(result, costs[alone], solved[len(samples) :])
    if for_mean.plan is None:
        return result
    others = _costs(evaluator, for_mean.plan, ranks)[large]
    savings = (others - costs[large])[~np.isnan(others - costs[large])]
    return replace(
        result,
        vss=_mean(savings),
        vss_ci95=_interval(savings),
        mean_plan_failure_rate=float(np.isnan(others).mean()),
    )


def _costs(evaluator: Evaluator, plan: Plan, ranks: Ranks) -> np.ndarray:
    """By scenario, with NaN where the plan fails."""
    evaluation = evaluator.evaluate(to_schedule(evaluator.problem, plan), ranks)
    for rule in evaluation.broken:
        raise InputError(f"plan: it breaks a rule, so it has no cost: {rule}")
    costs = evaluation.scenario_costs
    costs[evaluation.failed] = np.nan
    return costs


def _with_tail(costs: np.ndarray, apart: np.ndarray, settings: Settings) -> np.ndarray:
    """Terms whose expectation is at least the objective.

    A sample's own CVaR is biased low, so the tail's threshold comes from draws apart from it.
    """
    if (alpha := settings.cvar) is None:
        return costs
    threshold = np.quantile(apart, alpha, method="inverted_cdf")
    tail = threshold + np.maximum(costs - threshold, 0) / (1 - alpha)
    return np.asarray((1 - settings.cvar_weight) * costs + settings.cvar_weight * tail)


def _with_perfect_information(
    result: Assessment, costs: np.ndarray, solved: Sequence[Solved]
) -> Assessment:
    """The interval runs from the plans that were found to the bounds that were proven."""
    found = costs - np.minimum(costs, [each.objective for each in solved])
    least, most = _interval(found), _interval(costs - [each.bound for each in solved])
    ends = (max(least[0], 0.0), max(most[1], least[1])) if least and most else None
    return replace(result, evpi=_mean(found), evpi_ci95=ends)


def _notes(
    solved: Sequence[Solved], settings: Settings, priced: bool, conditional: bool
) -> tuple[str, ...]:
    notes = []
    if conditional:
        why = (
            "The plan fails on some draws" if priced else "With no emergency price a draw can fail"
        )
        advice = "" if priced else " Give an emergency price for one."
        notes.append(
            f"{why}, so the costs are conditional on the draws that the plan can operate, and no "
            f"interval on the gap is claimed.{advice}"
        )
    elif settings.cvar is not None:
        notes.append("The gap is that of the objective with CVaR. The other figures are means.")
    if unproven := sum(not each.proven for each in solved[:-1]):
        notes.append(
            f"{unproven} of the solves ended with an open gap. The intervals rest on proven "
            "bounds, so they hold, but more time would narrow them."
        )
    if solved[-1].plan is None:
        notes.append("No plan was found for the mean scenario.")
    elif not solved[-1].proven:
        notes.append("The plan for the mean scenario is not proven to be the best for it.")
    return tuple(notes)


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if len(values) else None


def _margin(values: np.ndarray, level: float) -> float:
    """Student's t quantile times the standard error."""
    return float(stdtrit(len(values) - 1, level) * values.std(ddof=1) / math.sqrt(len(values)))


def _interval(values: np.ndarray) -> Interval | None:
    if len(values) < 2:
        return None
    mean, margin = float(values.mean()), _margin(values, 0.975)
    return mean - margin, mean + margin
