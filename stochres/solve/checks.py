"""Which scenarios a search checks a plan on, and which verdicts it accepts."""

from collections import Counter

import numpy as np

from stochres.evaluate.evaluation import Evaluation, Failure
from stochres.evaluate.evaluator import Evaluator
from stochres.model.problem import Problem
from stochres.model.risk import RISK_ROUNDING
from stochres.model.schedule import Schedule
from stochres.solve.work_units import PER_PHASE_BUS

_BUSES_PER_CALL = 50  # what a power flow costs besides its buses
SUSPECTS = 3  # per period and direction


def acceptable(problem: Problem, evaluation: Evaluation) -> bool:
    risk = problem.risk
    within = risk > 0 and evaluation.failed_probability <= risk + RISK_ROUNDING
    return within or not evaluation.failures


def phase_seconds(problem: Problem) -> float:
    """About how long one thread takes to run every point of a plan in the unbalanced power flow."""
    if problem.case.phases is None:
        return 0.0
    points = len(problem.scenarios) * problem.periods
    return points * (len(problem.grid.names) + _BUSES_PER_CALL) * PER_PHASE_BUS


def stressed(problem: Problem, schedule: Schedule) -> set[int]:
    """By topology: the scenarios with the least and most net load, and each profile's peak."""
    topologies, found = [schedule.topology(t) for t in range(problem.periods)], set()
    for topology in set(topologies):
        run = [own == topology for own in topologies]
        net_load, peaks = problem.net_load[:, run], problem.factors[:, run].max(axis=1)
        found |= {net_load.max(axis=1).argmax(), net_load.min(axis=1).argmin(), *peaks.argmax(0)}
    return set(map(int, found))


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


def beyond_the_screen(evaluator: Evaluator, schedule: Schedule) -> list[Failure]:
    """Where DR's LP takes a minute: the suspects that would need it. They may well hold."""
    problem, trial = evaluator.problem, evaluator.trial(schedule)
    if not trial.has_many_levels or trial.reading.broken or not problem.firm_and_passive:
        return []
    if not trial.screen.knows_all:
        return []
    suspects = np.array(sorted(extreme_scenarios(problem)))
    hard = suspects[trial.screen.run(problem.factors[suspects])[1].any(axis=1)]
    excess = trial.screen.at(problem.factors[hard], dr=-1.0)[1]
    return [
        Failure(int(scenario), int(own.argmax()), float(own.max()), coupled=not own.any())
        for scenario, own in zip(hard, excess, strict=True)
    ]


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
