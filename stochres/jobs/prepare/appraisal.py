"""What a placement is worth: on storms that it never saw, and with one more unit or crew."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stochres.case.types import Case
from stochres.jobs.prepare.cases import with_resources
from stochres.jobs.prepare.ledger import key_of
from stochres.jobs.prepare.placements import Group, Placements, free_name
from stochres.jobs.prepare.problem import storm_key
from stochres.jobs.prepare.rule_of_thumb import rule_of_thumb
from stochres.jobs.prepare.search import StagingSearch
from stochres.jobs.prepare.subproblem import Task
from stochres.plan.words import counted
from stochres.solve.stopping import rounding
from stochres.uncertainty.damage import DamageSet

_ENOUGH_STORMS = 30


def try_on_unseen(search: StagingSearch, damage: DamageSet, share: float) -> dict[str, Any] | None:
    """Three placements on the same storms, with the same effort, for as long as time allows."""
    space, ledger = search.space, search.ledger
    rivals = {
        "staged": search.best,
        "at home": space.home,
        "rule of thumb": rule_of_thumb(space, search.problem.damage),
    }
    # In random order, so that those solved in time are a fair sample.
    order = np.random.default_rng(search.options.seed).permutation(len(damage))
    storms = [damage.storms[index] for index in order if damage.storms[index].probability]
    with search.for_share(share):
        search.run(
            search.task(placement, key, 0, storm)
            for storm in storms
            for key in [storm_key(storm)]
            for placement in dict.fromkeys(rivals.values())
            if ledger[key_of(placement, key)].effort < 0
        )
    rows = []
    for storm in storms:
        outcomes = [ledger[key_of(placement, storm_key(storm))] for placement in rivals.values()]
        if any(outcome.effort < 0 for outcome in outcomes):
            break
        rows.append([storm.probability, *(outcome.first_cost for outcome in outcomes)])
    table = np.array(rows).reshape(-1, 1 + len(rivals))
    planned = table[np.isfinite(table).all(axis=1)]
    if len(rows) < len(storms):
        search.notes.append(f"Time allowed {len(rows):,} of the {len(storms):,} test storms.")
    warnings = [
        f"The placement “{name}” found no plan in {counted(lost, 'test storm')}, left out here."
        for name, lost in zip(rivals, np.isinf(table[:, 1:]).sum(axis=0).tolist(), strict=True)
        if lost
    ]
    if not len(planned):
        search.notes += warnings
        return None
    weights = planned[:, 0] / planned[:, 0].sum()
    known = [s for s in storms[: len(rows)] if storm_key(s) in search.problem.storms]
    seen = len(known) if any(s.repair_h for s in known) else 0  # any two sets share a calm storm
    if seen:
        warnings.append(
            f"The placement was chosen for {seen:,} of these test storms, which flatters it. "
            "Draw them with another --seed."
        )
    if not damage.is_equally_likely:
        warnings.append("The test storms are not equally likely draws, so there is no interval.")
    if len(planned) < _ENOUGH_STORMS:
        warnings.append(
            f"A test on {counted(len(planned), 'storm')} proves little: too few to show the rare, "
            f"costly ones. Use at least {_ENOUGH_STORMS}."
        )

    def ends(extra: np.ndarray) -> list[float] | None:
        """Two storms, or storms that all agree, say nothing of the spread."""
        is_sample = (
            damage.is_equally_likely and len(extra) > 2 and np.ptp(extra) > rounding(costs.max())
        )
        return interval(extra, weights) if is_sample else None

    costs = planned[:, 1:] + [space.move_cost(placement) for placement in rivals.values()]
    return {
        "storms": len(planned),
        "seen": seen,
        "warnings": warnings,
        "placements": [
            {
                "name": name,
                "cost": float(weights @ own),
                "extra": float(weights @ (own - costs[:, 0])),
                "extra_ci95": ends(own - costs[:, 0]),
            }
            for name, own in zip(rivals, costs.T, strict=True)
        ],
    }


def interval(values: np.ndarray, weights: np.ndarray, level: float = 0.95) -> list[float] | None:
    """Student's interval on the weighted mean of independent draws."""
    from scipy.stats import t

    effective = 1 / float(weights @ weights)
    if effective < 1.5:
        return None
    mean = float(weights @ values)
    variance = float(weights**2 @ (values - mean) ** 2) * effective / (effective - 1)
    half = float(t.ppf((1 + level) / 2, effective - 1)) * math.sqrt(variance)
    return [mean - half, mean + half]


def extra_members(space: Placements) -> list[Group]:
    """Each fleet, and the first crew for all crews."""
    return [g for g in space.groups if g.fleet] + [g for g in space.groups if g.crew][:1]


def worth_of_one_more(search: StagingSearch, share: float) -> list[dict[str, Any]]:
    """The saving from one more unit of each fleet, and one more crew, each waiting at home."""
    problem, best = search.problem, search.best
    groups = extra_members(search.space)
    labels = [f"{best} and one more of {search.space.groups.index(group)}" for group in groups]

    def tasks() -> Iterator[Task]:
        for group, label in zip(groups, labels, strict=True):
            for key, storm in problem.storms.items():
                if search.ledger[key_of(label, key)].effort < 0:
                    task = search.task(best, key, 0, storm)
                    yield replace(task, key=key_of(label, key), case=_one_more(task.case, group))

    with search.for_share(share):
        search.run(tasks())
    before, worth = np.array([outcome.cost for outcome in search.outcomes(best)]), []
    for group, label in zip(groups, labels, strict=True):
        outcomes = [search.ledger[key_of(label, key)] for key in problem.storms]
        if any(outcome.effort < 0 for outcome in outcomes):
            search.notes.append("The run ended before one more of everything had been priced.")
            break
        costs = np.minimum(before, [outcome.first_cost for outcome in outcomes])  # it may idle
        worth.append(
            {
                "kind": "unit" if group.fleet else "crew",
                "name": group.name,
                "at": group.places[group.home[0]],
                "saving": problem.objective(best, before) - problem.objective(best, costs),
            }
        )
    return worth


def _one_more(case: Case, group: Group) -> Case:
    crews = case.repair.crews if case.repair else ()
    if group.crew:
        return with_resources(
            case, (), (*crews, replace(group.crew, name=free_name(case, "extra")))
        )
    (fleet,) = (fleet for fleet in case.all_fleets if fleet.name == group.name)
    home = group.depots[group.home[0]].name
    depots = tuple(replace(d, units=d.units + (d.name == home)) for d in fleet.depots)
    return with_resources(case, [replace(fleet, depots=depots)], crews)
