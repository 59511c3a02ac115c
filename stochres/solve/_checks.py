"""Which scenarios a search checks a plan on, and which verdicts it accepts."""

from collections import Counter
from dataclasses import replace

import numpy as np

from stochres._base.ranks import Ranks
from stochres.evaluate._evaluation import AcSummary, Evaluation, Failure
from stochres.evaluate._evaluator import Evaluator
from stochres.evaluate._layout import TOTALS
from stochres.evaluate.phases._figures import has_room
from stochres.model._problem import Problem
from stochres.model._risk import RISK_ROUNDING
from stochres.model._schedule import Schedule
from stochres.solve._fast_paths import SCREEN, unknown_to

_ALL_IN_AC = 200_000  # bus-periods; a larger set runs only its most stressed scenarios in AC
_STRESSED = 4  # per period and kind of limit
SUSPECTS = 3  # per period and direction


def acceptable(problem: Problem, evaluation: Evaluation) -> bool:
    risk = problem.risk
    within = risk > 0 and evaluation.failed_probability <= risk + RISK_ROUNDING
    return within or not evaluation.failures


def full_check(evaluator: Evaluator, schedule: Schedule, team: Ranks) -> Evaluation:
    """On every scenario, and in AC on the most stressed ones at least."""
    problem = evaluator.problem
    # Where most scenarios need the LP, a second pass for AC would cost as much as the first.
    size = len(problem.scenarios) * problem.periods * len(problem.grid.names)
    if problem.case.phases is not None:
        at_once = size <= _ALL_IN_AC or len(problem.scenarios) <= _STRESSED
    else:
        no_screen = bool(unknown_to(evaluator.layout)[SCREEN])
        at_once = problem.general and (size <= 10 * _ALL_IN_AC or no_screen)
    evaluation = evaluator.evaluate(
        schedule, team, detail=True, ac=at_once, thorough=bool(problem.risk)
    )
    if at_once or not acceptable(problem, evaluation):
        return evaluation
    stressed = np.setdiff1d(np.arange(len(problem.scenarios)), evaluation.failed)
    if len(stressed) * problem.periods * len(problem.grid.names) > _ALL_IN_AC:
        if problem.case.phases is not None:
            return _by_phase(evaluator, schedule, team, evaluation, stressed)
        stressed = _most_stressed(problem, evaluation, stressed, _STRESSED)
    in_ac = evaluator.evaluate(schedule, team, scenarios=stressed, ac=True)
    return replace(evaluation, ac=in_ac.ac, failures=evaluation.failures + in_ac.failures)


def failing_points(evaluator: Evaluator, schedule: Schedule) -> list[Failure]:
    """Among each period's heaviest points. Most plans that fail do so here, at little cost."""
    problem, trial = evaluator.problem, evaluator.trial(schedule)
    if trial.reading.broken:
        return []
    heaviest = np.vstack([problem.net_load.argmax(axis=0), problem.factors.argmax(axis=0).T])
    periods = np.arange(problem.periods)
    excess = trial.screen.at(problem.factors[heaviest, periods], dr=0.0)[1]
    points = {(int(heaviest[row, t]), int(t)): excess[row, t] for row, t in np.argwhere(excess)}
    cost = trial.point_costs()
    failing = (point for point in points if cost(point[1], problem.factors[point]) is None)
    return sorted((Failure(*point, points[point]) for point in failing), key=lambda f: -f.severity)


def extreme_scenarios(problem: Problem) -> set[int]:
    """Each period's highest and lowest net loads, and each profile's highest factors."""
    depth = SUSPECTS + min(int(problem.risk * len(problem.scenarios)), 200)
    order = np.argsort(problem.net_load, axis=0, kind="stable")
    parts = (order[-depth:], order[:1], problem.factors.argmax(axis=0))
    found = Counter(int(scenario) for part in parts for scenario in part.ravel())
    if problem.balances:  # each is dear to check, and the peak matters as much as the energy
        peak = int(problem.net_load.max(axis=1).argmax())
        return {peak, *(scenario for scenario, _ in found.most_common(2 * SUSPECTS))}
    return set(found)


def _most_stressed(
    problem: Problem, evaluation: Evaluation, among: np.ndarray, depth: int
) -> np.ndarray:
    stress = _stress(problem, evaluation, among)
    return among[np.unique(np.argsort(stress, axis=1, kind="stable")[:, -depth:])]


def _by_phase(
    evaluator: Evaluator, schedule: Schedule, team: Ranks, evaluation: Evaluation, among: np.ndarray
) -> Evaluation:
    """Each power flow is dear. So each topology runs its worst scenario for each kind of limit,
    and the next worst only for a kind that comes close."""
    problem, stress = evaluator.problem, _stress(evaluator.problem, evaluation, among)
    topologies = [schedule.topology(period) for period in range(problem.periods)]
    runs = ([own == topology for own in topologies] for topology in set(topologies))
    # [topology, kind of limit, rank]
    worst = among[
        np.array([np.argsort(-stress[:, :, run].max(axis=2), kind="stable") for run in runs])
    ]
    first = np.unique(worst[:, :, 0])
    in_ac = evaluator.evaluate(schedule, team, scenarios=first, ac=True)
    summary, failures = in_ac.ac or AcSummary(), in_ac.failures
    close = np.flatnonzero(~has_room(problem.case, summary))
    if not failures and len(more := np.setdiff1d(worst[:, close, :_STRESSED], first)):
        in_ac = evaluator.evaluate(schedule, team, scenarios=more, ac=True)
        summary, failures = summary | (in_ac.ac or AcSummary()), in_ac.failures
    return replace(evaluation, ac=summary, failures=evaluation.failures + failures)


def _stress(problem: Problem, evaluation: Evaluation, among: np.ndarray) -> np.ndarray:
    """[kind of limit, scenario, period]"""
    assert evaluation.totals is not None
    total = {name: evaluation.totals[index, among] for index, name in enumerate(TOTALS)}
    return np.array([-total["v_min"], total["v_max"], total["loading"], problem.net_load[among]])
