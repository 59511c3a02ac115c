"""A choice beside its rivals, on storms that it never saw."""

import math
from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import Any

import numpy as np

from stochres.jobs.hedging.search import Search
from stochres.jobs.hedging.space import Choice
from stochres.jobs.hedging.subproblem import CHECK, ESTIMATE, Outcome
from stochres.jobs.hedging.tasks import Task
from stochres.plan.words import counted
from stochres.solve.stopping import rounding
from stochres.uncertainty.damage import DamageSet, Storm

_ENOUGH_STORMS = 30
_BY_CHANCE = 0.1  # of the storms: any two sets share some that have a single fault
_ESTIMATING_SHARE = 0.95


def try_on_unseen(
    search: Search, damage: DamageSet, rivals: Mapping[str, Choice]
) -> dict[str, Any] | None:
    """All on the same storms, with the same effort, for as long as time allows.

    The first rival is the one that the others are compared with.
    """
    space, desk, noun = search.space, search.desk, search.space.noun
    # In random order, so that those solved in time are a fair sample.
    order = np.random.default_rng(search.options.seed).permutation(len(damage))
    storms = [damage.storms[index] for index in order if damage.storms[index].probability]

    def tasks(some: list[Storm], effort: int) -> Iterator[Task]:
        for storm in some:
            for region in dict.fromkeys(space.whole(each, storm) for each in rivals.values()):
                if desk.lacks(key := space.key(region, storm), effort):
                    yield Task(key, desk.spaces.index(space), storm, region, effort, is_test=True)

    def done(effort: int) -> list[list[Outcome]]:
        keys = ([space.key(space.whole(c, s), s) for c in rivals.values()] for s in storms)
        whole = takewhile(lambda own: not any(desk.lacks(key, effort) for key in own), keys)
        return [[desk.ledger[key] for key in own] for own in whole]

    with desk.for_share(1.0):
        desk.run(tasks(storms[:_ENOUGH_STORMS], CHECK))
        if desk.seconds_for(sum(1 for _ in tasks(storms, CHECK)), CHECK) > desk.seconds_left:
            with desk.for_share(_ESTIMATING_SHARE):
                desk.run(tasks(storms, ESTIMATE))
        desk.run(tasks(storms, CHECK))
    checked = len(done(CHECK))
    rows = done(ESTIMATE if checked >= _ENOUGH_STORMS else CHECK)
    probabilities = [storm.probability for storm in storms[: len(rows)]]
    table = np.column_stack([probabilities, corrected_costs(rows, checked, len(rivals))])
    if checked < len(rows):
        search.notes.append(
            f"Time allowed checked plans for {checked:,} test storms. The other "
            f"{len(rows) - checked:,} count with the search's estimates, corrected by those checks."
        )
    planned = table[np.isfinite(table).all(axis=1)]
    if len(rows) < len(storms):
        search.notes.append(f"Time allowed {len(rows):,} of the {len(storms):,} test storms.")
    warnings = [
        f"The {noun} “{name}” found no plan in {counted(lost, 'test storm')}, left out here."
        for name, lost in zip(rivals, np.isinf(table[:, 1:]).sum(axis=0).tolist(), strict=True)
        if lost
    ]
    if not len(planned):
        search.notes += warnings
        return None
    weights = planned[:, 0] / planned[:, 0].sum()
    damaged = [storm for storm in storms[: len(rows)] if storm.repair_h]
    seen = sum(space.storm_key(storm) in search.problem.shares for storm in damaged)
    if seen > _BY_CHANCE * len(damaged):
        warnings.append(
            f"The {noun} was made for {seen:,} of these test storms, which flatters it. "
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

    costs = planned[:, 1:] + list(map(space.price, rivals.values()))
    return {
        "storms": len(planned),
        "checked": int(np.isfinite(table[:checked]).all(axis=1).sum()),
        "seen": seen,
        "warnings": warnings,
        f"{noun}s": [
            {
                "name": name,
                "cost": float(weights @ own),
                "extra": float(weights @ (own - costs[:, 0])),
                "extra_ci95": ends(own - costs[:, 0]),
            }
            for name, own in zip(rivals, costs.T, strict=True)
        ],
    }


def corrected_costs(rows: list[list[Outcome]], checked: int, rivals: int) -> np.ndarray:
    """By storm and rival. The first storms are a random sample, and only they were checked.

    Their errors are scaled up to stand for all, which leaves the mean with no bias.
    """
    costs = np.reshape([[each.first_cost for each in row] for row in rows], (-1, rivals))
    if checked == len(rows):
        return costs
    estimates = np.array([[each.estimate for each in row] for row in rows], float)
    with np.errstate(invalid="ignore"):
        estimates[:checked] += (costs - estimates)[:checked] * len(rows) / checked
    return np.where(np.isfinite(estimates), estimates, np.inf)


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
