"""The placement that a search ends with. `staging.json` holds the same fields."""

import math
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np

from stochres.base.errors import NoPlanError
from stochres.case.types import Case
from stochres.jobs.prepare.cases import placed
from stochres.jobs.prepare.ledger import key_of
from stochres.jobs.prepare.problem import storm_key
from stochres.jobs.prepare.search import StagingSearch
from stochres.jobs.prepare.subproblem import refutes
from stochres.solve import stopping


@dataclass(frozen=True, kw_only=True)
class Staging:
    """Where units and crews wait for the storm, and what that is expected to cost."""

    format: int = 1
    case: str
    method: str  # the step that found the placement; `options` has the method that was asked for
    status: str
    objective: float | None  # None if a signal came before every storm had a checked plan
    bound: float | None
    gap: float | None
    as_is: float | None
    units: tuple[dict[str, Any], ...]  # fleet, at, units
    crews: tuple[dict[str, str], ...]  # crew, at
    moves: int
    transfers: tuple[dict[str, Any], ...] = ()  # kind, name, origin, to, count
    as_is_bound: float | None = None
    stop_reason: str
    notes: tuple[str, ...] = ()
    storms: tuple[dict[str, Any], ...] = ()  # each one's cost and shed energy, staged and as is
    worth: tuple[dict[str, Any], ...] = ()
    test: dict[str, Any] | None = None
    options: dict[str, Any] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)
    trace: tuple[dict[str, float | None], ...] = field(default=(), repr=False)
    candidate_cost: float | None = field(default=None, repr=False)
    staged_case: Case = field(repr=False)  # with this placement, and no faults


def final_staging(search: StagingSearch, stop_reason: str, **parts: Any) -> Staging:
    space, problem, notes = search.space, search.problem, list(search.notes)
    objective, bound = _finite(search.objective), _finite(search.bound)
    if objective is None:
        if stop_reason != stopping.SIGNAL:
            raise NoPlanError(_why_none(search, stop_reason))
    elif refutes(objective, search.bound):
        bound = None
        notes.append("A bound above a checked placement was dropped, so the gap is unknown.")
    if search.ledger.loosely_checked:
        notes.append(
            "Some costs come from a checkpoint of release 0.4.0, whose check let a plan exceed "
            "a limit by 2%. A run without --resume checks them all anew."
        )
    gap = None
    if objective is not None and bound is not None:
        gap = (objective - bound) / objective if objective - bound > stopping.rounding(0) else 0.0
    groups = list(zip(space.groups, search.best, strict=True))
    home_costs, home_bounds = np.transpose([(o.cost, o.bound) for o in search.outcomes(space.home)])
    status = "optimal" if search.solved else "feasible"
    return Staging(
        case=problem.case.name,
        method=search.ledger.found_by.get(str(search.best), "home"),
        status="no plan" if objective is None else status,
        objective=objective,
        bound=bound,
        gap=gap,
        as_is=_finite(problem.objective(space.home, home_costs)),
        as_is_bound=_finite(max(problem.objective(space.home, home_bounds), bound or 0.0)),
        units=tuple(
            {"fleet": group.name, "at": group.places[place], "units": places.count(place)}
            for group, places in groups
            for place in dict.fromkeys(places if group.fleet else ())
        ),
        crews=tuple({"crew": g.name, "at": g.places[places[0]]} for g, places in groups if g.crew),
        moves=space.moves(search.best),
        transfers=tuple(
            {
                "kind": "unit" if group.fleet else "crew",
                "name": group.name,
                "origin": origin,
                "to": to,
                "count": count,
            }
            for group, places in groups
            for (origin, to), count in group.transfers(places).items()
        ),
        stop_reason=stopping.GAP if search.solved else stop_reason,
        notes=tuple(notes),
        storms=tuple(_storms(search)),
        run={
            "seconds": round(search.clock.elapsed, 2),
            "ranks": search.pool.size,
            "solving_seconds": round(search.pool.busy_seconds, 2),
            "quick_seconds": round(search.pool.quick_seconds, 3),
            "longest_quick_seconds": round(search.pool.longest_quick_seconds, 3),
            "restorations": len(search.ledger),
            "placements_priced": len(search.priced),
            "version": version("stochres"),
        },
        trace=tuple(search.ledger.trace),
        staged_case=placed(problem.case, space, search.best),
        **parts,
    )


def _why_none(search: StagingSearch, stop_reason: str) -> str:
    outcomes = search.outcomes(search.space.home)
    if stop_reason == stopping.TIME_LIMIT:
        return (
            f"no placement was found within the time limit of {search.clock.limit:g} s: only "
            f"{sum(outcome.cost < math.inf for outcome in outcomes):,} of the {len(outcomes):,} "
            "different storms had a checked plan with nothing moved. Give more time, with --resume"
        )
    pairs = zip(search.problem.storms.values(), outcomes, strict=True)
    storm, outcome = next(pair for pair in pairs if pair[1].cost == math.inf)
    return (
        f"no placement has a plan for every storm. With nothing moved, in {storm.name!r} "
        f"{outcome.obstacle}"
    )


def _storms(search: StagingSearch) -> list[dict[str, Any]]:
    rows = []
    for storm in (storm for storm in search.problem.damage.storms if storm.probability):
        staged, as_is = (
            search.ledger[key_of(placement, storm_key(storm))]
            for placement in (search.best, search.space.home)
        )
        rows.append(
            {
                "name": storm.name,
                "probability": storm.probability,
                "cost": _finite(staged.cost),
                "as_is": _finite(as_is.cost),
                "shed_kwh": staged.shed_kwh,
                "as_is_kwh": as_is.shed_kwh,
            }
        )
    return rows


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
