"""The plan that a search ends with, with its figures and its record."""

from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from stochres.evaluate._statistics import emergency_summary
from stochres.model._problem import LOSS_PER_CURTAIL
from stochres.plan._convert import to_plan
from stochres.plan._digest import case_digest, scenarios_digest
from stochres.plan._types import Plan
from stochres.solve import _stopping as stopping
from stochres.solve._search import Checked, Search

_PACKAGES = ("stochres", "pyomo", "highspy", "mpi-sppy", "numpy", "numba", "scikit-learn")


def final_plan(search: Search, best: Checked) -> Plan:
    problem, case, options = search.problem, search.problem.case, search.options
    schedule, evaluation = best.schedule, best.evaluation
    objective = evaluation.objective
    bound, search_costs = search.bound, stopping.costs_of(problem, schedule, evaluation)
    proven, open_gap = search.rule.proven(search_costs), objective - bound
    energy = {
        name: problem.kwh * float(evaluation.mean[row].sum())
        for name, row in search.evaluator.layout.total.items()
        if name in ("load", "curtailed", "losses", "emergency", "dr_moved")
    }
    energy["curtailed"] += problem.dark_kwh(schedule, problem.zone_pv)
    costs = {
        "shedding": float(problem.shed_cost[~schedule.served].sum()),
        "losses": LOSS_PER_CURTAIL * case.curtail_per_kwh * energy["losses"],
        "emergency": (case.emergency_per_kwh or 0.0) * energy["emergency"],
    }
    # The rest, so that a failed scenario's surplus floor is in it.
    costs["curtailment"] = max(0.0, objective - sum(costs.values()))
    risk: dict[str, Any] = {
        "failed_probability": evaluation.failed_probability,
        "failed_scenarios": [problem.scenarios.names[s] for s in sorted(evaluation.failed)],
    }
    return replace(
        to_plan(case, problem.grid, schedule),
        case=case.name,
        method=options.method,
        status="optimal" if proven == stopping.GAP else "feasible",
        stop_reason=stopping.GAP if proven == stopping.GAP else search.stop_reason,
        notes=(*search.notes, *_about_the_gap(search, search_costs, proven)),
        objective=objective,
        bound=bound,
        gap=open_gap / objective if open_gap > stopping.rounding(0.0) else 0.0,
        shed_kwh=problem.shed_kwh(schedule),
        scenarios=len(problem.scenarios),
        costs=costs,
        energy_kwh=energy,
        emergency=emergency_summary(evaluation, problem.dark_costs(schedule))
        if problem.priced
        else None,
        risk=risk if problem.risk else None,
        ac=evaluation.ac.figures() if evaluation.ac else None,
        options=asdict(options) | {name: getattr(case, name) for name in case.overrides},
        inputs={
            "case": case_digest(case),
            "scenarios": scenarios_digest(problem.scenarios),
            **problem.scenarios.origin,
        },
        run={
            "seconds": round(search.clock.elapsed, 2),
            "ranks": search.ranks.size,
            "work": round(float(search.clock.work), 2),
        },
        versions={name: version(name) for name in _PACKAGES},
    )


def _about_the_gap(search: Search, costs: stopping.Costs, proven: str | None) -> list[str]:
    gap, open_gap = search.options.gap, costs.total - search.bound
    if proven == stopping.LEAST_SHEDDING:
        exact = search.rule.unproven_shedding(costs) <= stopping.rounding(costs.shedding)
        within = "" if exact or not gap else f" to within {100 * gap:g}%"
        return [
            f"The least cost of shedding is proven{within}. Only losses and curtailment are open: "
            f"another plan could cost up to {open_gap:,.2f} less."
        ]
    if proven is None and open_gap <= gap * costs.total:
        return [
            "The gap is small only beside the cost of the dearest loads: another plan could cost "
            f"up to {open_gap:,.2f} less, so this one is not called optimal."
        ]
    return []
