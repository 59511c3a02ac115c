"""`check --phases`, and the same figures in a plan's file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stochres.base.ranks import Ranks
from stochres.evaluate.evaluation import AcSummary, Evaluation, Failure, closest, worst_of
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.phases.check import PhaseCheck
from stochres.evaluate.phases.points import undispatched
from stochres.model.schedule import Schedule

_KEYS = ("v_min", "v_max", "max_loading")
_VALUES_AT_ONCE = 10_000_000


def phase_figures(summary: AcSummary | None, failed: int) -> dict[str, Any]:
    """Null where no power flow was solved."""
    figures: dict[str, Any] = dict.fromkeys(_KEYS) | {"failed": failed}
    if summary and summary.limits:
        for key, limit in zip(_KEYS, worst_of(summary.limits), strict=True):
            figures[key] = limit.value
            figures[f"{key}_at"] = {
                "name": limit.name,
                "phase": limit.phase,
                "period": limit.period,
            }
    return figures


def dispatches(
    evaluator: Evaluator, schedule: Schedule, scenarios: np.ndarray
) -> tuple[np.ndarray, set[int]]:
    """Values [quantity, scenario, period], and the scenarios that have no dispatch of their own."""
    problem, layout = evaluator.problem, evaluator.layout
    trial = evaluator.trial(schedule, keep=True)
    values, missing = np.zeros((layout.size, len(scenarios), problem.periods)), set()
    found = trial.lp_batch(scenarios, whole=True)
    values[:, np.isin(scenarios, found.operable)] = found.values
    for failure in found.failures:
        factors = problem.factors[failure.scenario]
        opening = problem.stocks.opening(problem.scenarios, [failure.scenario])[:, 0]
        own = trial.whole(factors, opening) if failure.ac_limit else None
        if own is None:
            missing.add(failure.scenario)
        row = scenarios.tolist().index(failure.scenario)
        values[:, row] = undispatched(layout, factors) if own is None else own
    return values, missing


def check_phases(
    evaluator: Evaluator, schedule: Schedule, result: Evaluation, ranks: Ranks
) -> tuple[dict[str, Any], list[Failure]]:
    """The figures, and the failures that `result` does not have yet.

    A scenario that cannot be operated is run with all its load and PV, to show by how much.
    """
    problem, layout = evaluator.problem, evaluator.layout
    check, known = evaluator.trial(schedule).phase_check(), set(result.failed)
    if problem.case.phases is None:
        summary, chosen = AcSummary(), np.arange(len(problem.scenarios))
    else:  # the evaluation has run the others by phase already
        summary = result.ac
        chosen = np.array([each.scenario for each in result.failures if not each.ac_limit], int)

    def run(scenarios: np.ndarray) -> tuple[AcSummary, list[Failure]]:
        values, _ = dispatches(evaluator, schedule, scenarios)
        holds = check.holds(check.extremes(values))
        failures = list(_failures(check, values, holds, scenarios))
        return AcSummary(limits=closest(check.limits(values, scenarios))), failures

    size = max(1, min(48, _VALUES_AT_ONCE // (layout.size * problem.periods)))
    failures = []
    for part, own in ranks.map(run, [chosen[k : k + size] for k in range(0, len(chosen), size)], 1):
        summary = replace(summary, limits=closest(summary.limits + part.limits))
        failures += [failure for failure in own if failure.scenario not in known]
    return phase_figures(summary, len(known) + len(failures)), failures


def _failures(
    check: PhaseCheck, values: np.ndarray, holds: np.ndarray, scenarios: np.ndarray
) -> Iterator[Failure]:
    for row in np.flatnonzero(~holds.all(axis=1)):
        period = int(holds[row].argmin())
        limit = check.explain(values[:, row, period], period)
        yield Failure(int(scenarios[row]), period, 0.0, ac_limit=limit)
