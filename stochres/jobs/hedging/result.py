"""What every job's result says of its search."""

import math
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from stochres.base.errors import NoPlanError
from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.subproblem import CHECK, refutes
from stochres.solve import stopping
from stochres.solve.iterations import Iteration


@dataclass(frozen=True, kw_only=True)
class Decision:
    format: int = 1
    case: str
    method: str  # the one that was asked for, unless it never ran
    found_by: str  # the step that found the choice
    status: str
    objective: float | None  # None if a signal came before every storm had a checked plan
    bound: float | None
    gap: float | None
    as_is: float | None
    as_is_bound: float | None = None
    wait_and_see: float | None = None  # the Lagrangian bound with no multipliers
    lagrangian_bound: float | None = None  # the best with any
    stop_reason: str
    notes: tuple[str, ...] = ()
    storms: tuple[dict[str, Any], ...] = ()  # each one's cost and shed energy, chosen and as is
    test: dict[str, Any] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)
    trace: tuple[dict[str, float | None], ...] = field(default=(), repr=False)
    iterations: tuple[Iteration, ...] = field(default=(), repr=False)


def figures_of(search: Search) -> dict[str, Any]:
    """The fields of a `Decision`, but for `test`."""
    space, problem, desk, notes = search.space, search.problem, search.desk, list(search.notes)
    stop_reason = stopping.SIGNAL if desk.pool.supervisor.signal else search.stop_reason
    objective, bound, gap = finite(search.objective), finite(search.bound), None
    if objective is None:
        if stop_reason != stopping.SIGNAL:
            raise NoPlanError(_why_none(search, stop_reason))
    elif refutes(objective, search.bound):
        bound = None
        notes.append(f"A bound above a checked {space.noun} was dropped, so the gap is unknown.")
    elif bound is not None:
        bound = min(bound, objective)
        gap = (objective - bound) / objective if objective - bound > stopping.rounding(0) else 0.0
    if search.ledger.loosely_checked:
        notes.append(
            "Some costs come from a checkpoint of release 0.4.0, whose check let a plan exceed "
            "a limit by 2%. A run without --resume checks them all anew."
        )
    as_is = search.outcomes(space.baseline)
    as_is_bound = problem.objective(space.baseline, np.array([each.bound for each in as_is]))
    found_by = search.ledger.found_by.get(space.text(search.best), space.baseline_name)
    has_run = search.options.method != "ph" or search.iterations
    duals = [row.lagrangian_bound for row in search.iterations if row.lagrangian_bound is not None]
    return {
        "case": space.case.name,
        "method": search.options.method if has_run else found_by,
        "found_by": found_by,
        "status": "no plan" if objective is None else "optimal" if search.solved else "feasible",
        "objective": objective,
        "bound": bound,
        "gap": gap,
        "as_is": finite(problem.objective(space.baseline, search.costs(space.baseline))),
        "as_is_bound": finite(max(as_is_bound, bound or 0.0)),
        "wait_and_see": duals[0] if duals else None,
        "lagrangian_bound": search.lagrangian_bound,
        "stop_reason": stopping.GAP if search.solved else stop_reason,
        "notes": tuple(notes),
        "storms": tuple(_storms(search)),
        "options": asdict(search.options),
        "run": {
            "seconds": round(desk.clock.elapsed, 2),
            "ranks": desk.pool.size,
            "solving_seconds": round(desk.pool.busy_seconds, 2),
            "span_seconds": round(sum(desk.pool.longest_by_step), 2),
            "restorations": len(search.ledger),
            f"{space.noun}s_priced": len(search.priced),
            "version": version("stochres"),
        },
        "trace": tuple(search.ledger.trace),
        "iterations": tuple(search.iterations),
    }


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _why_none(search: Search, stop_reason: str) -> str:
    noun, outcomes = search.space.noun, search.outcomes(search.leader)
    if stop_reason == stopping.TIME_LIMIT and search.missing(search.leader, CHECK):
        return (
            f"no {noun} was found within the time limit of {search.desk.clock.limit:g} s: only "
            f"{sum(outcome.cost < math.inf for outcome in outcomes):,} of the {len(outcomes):,} "
            "different storms had a checked plan. Give more time, with --resume"
        )
    pairs = zip(search.storms, search.outcomes(search.baseline), strict=True)
    storm, outcome = next(pair for pair in pairs if pair[1].cost == math.inf)
    return (
        f"no {noun} has a plan for every storm. As things are, in {storm.name!r} {outcome.obstacle}"
    )


def _storms(search: Search) -> list[dict[str, Any]]:
    space, rows = search.space, []
    index_of = {key: index for index, key in enumerate(search.problem.shares)}
    best, baseline = search.outcomes(search.best), search.outcomes(space.baseline)
    for storm in (storm for storm in search.problem.damage.storms if storm.probability):
        chosen, as_is = (own[index_of[space.storm_key(storm)]] for own in (best, baseline))
        rows.append(
            {
                "name": storm.name,
                "probability": storm.probability,
                "cost": finite(chosen.cost),
                "as_is": finite(as_is.cost),
                "shed_kwh": chosen.shed_kwh,
                "as_is_kwh": as_is.shed_kwh,
            }
        )
    return rows
