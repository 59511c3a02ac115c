"""Whether a quick dispatch costs little enough more than the least, to spare the LP."""

import numpy as np

from stochres.evaluate.trial import Trial

_AUDIT_POINTS = 24
_AUDIT_DAYS = (0.2, 0.7)  # by their rank in net load
_LARGE = 1_000  # bus-periods, from which the last of those days will do


def shortcut_is_close(trial: Trial) -> bool:
    """Whether, on a sample of points, the screen's cost is within half the gap of the least."""
    problem, count = trial.bench.problem, _AUDIT_POINTS
    if not trial.screen.knows_all:
        return _points_are_close(trial)
    factors = problem.factors[np.linspace(0, len(problem.scenarios) - 1, count).astype(int)]
    periods = np.arange(count) * problem.periods // count
    sampled = periods[:, None] == np.arange(problem.periods)
    values, violation = trial.screen.sweep(factors, sampled)
    cost, served = values[trial.bench.layout.total["cost"]][sampled], trial.schedule.served
    floor = [problem.floor.at(factors[row, t], served[t]) for row, t in enumerate(periods)]
    excess = (cost - floor) * (violation[sampled] == 0)
    allowed = trial.allowed_excess * count / problem.periods
    least = None
    # The floor is free and often enough; the LP takes the points where it is weakest.
    for row in np.argsort(-excess, kind="stable"):
        if excess.sum() <= allowed or excess[row] <= 0:
            break
        least = least or trial.point_costs()
        excess[row] = cost[row] - (least(periods[row], factors[row, periods[row]]) or 0)
    return bool(excess.sum() <= allowed)


def _points_are_close(trial: Trial) -> bool:
    """Likewise for a dispatch that spares the stocks, on a few whole scenarios."""
    problem, row = trial.bench.problem, trial.bench.layout.total["cost"]
    if trial.is_huge:
        return True
    if len(problem.scenarios) <= 2 * len(_AUDIT_DAYS):
        return False
    order = np.argsort(problem.net_load.sum(axis=1), kind="stable")
    is_large = problem.periods * len(problem.grid.names) > _LARGE
    days = order[(np.array(_AUDIT_DAYS[is_large:]) * len(order)).astype(int)]
    solver = trial.horizon_solver()
    values, failures = solver.solve(days, whole=False)
    cost, allowed = values[row].sum(axis=1).mean(), trial.allowed_excess
    if failures or cost <= allowed:
        return True
    return bool(cost - solver.solve(days, whole=True)[0][row].sum(axis=1).mean() <= allowed)
