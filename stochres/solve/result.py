"""The plan that a search ends with, with its figures and its record."""

import math
from dataclasses import asdict, replace
from datetime import datetime
from importlib.metadata import version
from typing import Any

from stochres.case.types import Case
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.orders import ordered
from stochres.evaluate.outputs import expected_costs
from stochres.evaluate.phases.figures import phase_figures
from stochres.evaluate.reasons import reasons
from stochres.evaluate.statistics import emergency_summary
from stochres.model.problem import Problem
from stochres.plan.digest import case_digest, scenarios_digest
from stochres.plan.routes import long_duties
from stochres.plan.types import TRACE, Plan, spelt_out
from stochres.plan.verdict import UNCONFIRMED
from stochres.plan.words import listed
from stochres.resources.convert import states_of
from stochres.solve import stopping
from stochres.solve.search import Checked, Search

_SMALL = 50_000  # bus-periods, over all scenarios
_SMALL_NETWORK = 1_000  # bus-periods: its orders take too little time to be cut short
_NO_TIME = (
    "Time ran out while the orders were drawn up. Some wait for their period though their repair "
    "is done sooner, some units run though they only save losses, and the steps after the last "
    "period were not all run in the power flow."
)
_PROBE_SECONDS, _OVERTIME = 10.0, 1.0
_PACKAGES = ("stochres", "pyomo", "highspy", "mpi-sppy", "numpy", "numba", "scikit-learn")


def final_plan(search: Search, best: Checked, *, explain: bool = True) -> Plan:
    """With `explain`, a few more plans are evaluated to say why a bus stays dark."""
    problem, case, options = search.problem, search.problem.case, search.options
    schedule, evaluation = best.schedule, best.evaluation
    objective = evaluation.objective
    bound, search_costs = (
        search.bound,
        stopping.costs_of(search.evaluator.layout, schedule, evaluation),
    )
    proven, open_gap = search.rule.proven(search_costs), objective - bound
    energy = {
        name: problem.kwh * float(evaluation.mean[row].sum())
        for name, row in search.evaluator.layout.total.items()
        if name in ("load", "curtailed", "losses", "emergency", "dr_moved")
    }
    energy["curtailed"] += problem.dark_kwh(schedule, problem.zone_supply)
    risk: dict[str, Any] = {
        "failed_probability": evaluation.failed_probability,
        "failed_scenarios": [problem.scenarios.names[s] for s in sorted(evaluation.failed)],
    }
    status = "optimal" if proven == stopping.GAP else "feasible"
    plan = replace(
        states_of(problem, schedule),
        case=case.name,
        method=options.method,
        found_by=search.found_by,
        status=UNCONFIRMED if evaluation.unchecked else status,
        stop_reason=stopping.GAP if proven == stopping.GAP else search.stop_reason,
        notes=(
            *search.notes,
            *_about_the_start(search),
            *_about_the_gap(search, search_costs, proven),
        ),
        objective=objective,
        bound=bound,
        gap=open_gap / objective if open_gap > stopping.rounding(0.0) else 0.0,
        shed_kwh=problem.shed_kwh(schedule),
        scenarios=len(problem.scenarios),
        costs=expected_costs(search.evaluator.layout, schedule, evaluation),
        energy_kwh=energy,
        emergency=emergency_summary(evaluation) if problem.priced else None,
        risk=risk if problem.risk else None,
        ac=evaluation.ac.figures(),
        phases=phase_figures(evaluation.ac, len(evaluation.failed)) if case.phases else None,
        options=asdict(options) | {name: getattr(case, name) for name in case.overrides},
        inputs={
            "case": case_digest(case),
            "scenarios": scenarios_digest(problem.scenarios),
            **problem.scenarios.origin,
        },
        run={
            "issued": datetime.now().astimezone().isoformat(" ", "minutes"),
            "seconds": round(search.clock.elapsed, 2),
            "ranks": search.ranks.size,
            "work": round(float(search.clock.work), 2),
            "trace": [[row[key] for key in TRACE] for row in search.trace],
            "settled": search.is_settled,
            "seeds": search.plans.agreement(),
        },
        versions={name: version(name) for name in _PACKAGES},
    )
    evaluator = search.evaluator
    if search.clock.cancelled.is_set():
        evaluator = evaluator.with_no_clock()
    is_small, was_late = _is_small(problem), []

    def has_time() -> bool:
        was_late.append(not is_small and search.clock.left < search.seconds_to_write / 4)
        return not was_late[-1]

    final = ordered(spelt_out(plan), evaluator, (schedule, evaluation), has_time)
    notes = [*plan.notes, *[_NO_TIME] * any(was_late), *_about_the_crews(case, plan)]
    if explain and plan.stop_reason != "signal":
        notes += _reasons(search, evaluator, plan, best)
    return replace(final, notes=tuple(notes))


def _is_small(problem: Problem) -> bool:
    return problem.periods * len(problem.grid.names) <= _SMALL_NETWORK


def _about_the_crews(case: Case, plan: Plan) -> list[str]:
    if not (
        crews := [f"{name} ({hours:.1f} h)" for name, hours in long_duties(case, plan.repairs)]
    ):
        return []
    who = "crew works" if len(crews) == 1 else "crews work"
    return [
        f"{len(crews)} {who} more than 16 hours on end: {listed(crews)}. To plan rests, set rest_h."
    ]


def _reasons(search: Search, evaluator: Evaluator, plan: Plan, best: Checked) -> list[str]:
    """They may use the time that is left. A small problem is probed even if there is none."""
    problem, clock = search.problem, search.clock
    small = len(problem.scenarios) * problem.periods * len(problem.grid.names) <= _SMALL
    end = clock.elapsed + max(min(search.seconds_to_tidy, _PROBE_SECONDS), _OVERTIME * small)
    return reasons(plan, evaluator, best.evaluation, lambda: end - clock.elapsed)


def _about_the_start(search: Search) -> list[str]:
    if (start := search.start_objective) is None or math.isinf(start):
        return []
    if search.objective < start - stopping.rounding(start):
        return [f"The solver improved on its start, a quick plan that costs {start:,.2f}."]
    return ["The solver did not improve on its start, the best quick plan."]


def _about_the_gap(search: Search, costs: stopping.Costs, proven: str | None) -> list[str]:
    gap, open_gap = search.options.gap, costs.total - search.bound
    if proven == stopping.LEAST_SHEDDING:
        exact = search.rule.unproven_shedding(costs) <= stopping.rounding(costs.shedding)
        within = "" if exact or not gap else f" to within {100 * gap:g}%"
        return [
            f"The least shedding is proven{within}. Only losses and curtailment are open: "
            f"another plan could cost up to {open_gap:,.2f} less."
        ]
    if proven is None and open_gap <= gap * costs.total:
        return [
            "The gap is small only beside the cost of the dearest loads: another plan could cost "
            f"up to {open_gap:,.2f} less, so this one is not called optimal."
        ]
    return []
