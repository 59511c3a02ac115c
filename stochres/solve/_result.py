"""The plan that a search ends with, with its figures and its record."""

from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from stochres.evaluate._statistics import emergency_summary
from stochres.model._problem import LOSS_PER_CURTAIL
from stochres.plan._convert import to_plan
from stochres.plan._digest import case_digest, scenarios_digest
from stochres.plan._types import Plan
from stochres.solve._search import Checked, Search

_NEGLIGIBLE = 0.001  # of the cost of restoring nothing
_PACKAGES = ("stochres", "pyomo", "highspy", "mpi-sppy", "numpy", "numba", "scikit-learn")


def final_plan(search: Search, best: Checked) -> Plan:
    problem, case, options = search.problem, search.problem.case, search.options
    schedule, evaluation = best.schedule, best.evaluation
    objective = evaluation.objective
    bound = min(search.bound, objective)
    enough = max(problem.tolerance(objective, options.gap), _NEGLIGIBLE * problem.cost_of_nothing)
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
        status="optimal" if objective - bound <= enough else "feasible",
        objective=objective,
        bound=bound,
        gap=(objective - bound) / objective if objective else 0.0,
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
        run={"seconds": round(search.clock.elapsed, 2), "ranks": search.ranks.size},
        versions={name: version(name) for name in _PACKAGES},
    )
