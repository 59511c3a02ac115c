"""A few weighted storms in place of many, by k-means on the load that they cut off."""

from dataclasses import replace

import numpy as np

from stochres._base.errors import InputError
from stochres.case._types import Case
from stochres.uncertainty._cluster import kmeans_labels
from stochres.uncertainty._damage import DamageSet, Storm, after, cut_off

_WORST_SHARE = 0.1  # of the storms kept


def reduce_damage(case: Case, damage: DamageSet, count: int, seed: int) -> DamageSet:
    """The worst storms as they are, then a typical member of each cluster of the others."""
    if count < 1:
        raise InputError(f"reduce: expected at least 1 scenario, not {count}")
    if seed < 0:
        raise InputError(f"seed: expected 0 or more, not {seed}")
    damage = replace(damage, storms=tuple(s for s in damage.storms if s.probability))
    if count >= len(damage):
        return damage
    losses, weights = _losses(case, damage), damage.probabilities
    order = np.argsort(-losses.sum(axis=1), kind="stable")
    worst = min(count - 1, max(1, int(_WORST_SHARE * count)))
    kept = {int(index): weights[index] for index in order[:worst]}
    rest = order[worst:]
    # A storm's total counts beside where it falls, so that a cluster's members cost alike.
    features = np.column_stack([losses, losses.sum(axis=1) / np.sqrt(losses.shape[1])])
    labels = kmeans_labels(features[rest], weights[rest], count - worst, seed, 4)
    for cluster in range(count - worst):
        members = rest[labels == cluster]
        kept[int(members[_typical(features[members], weights[members])])] = weights[members].sum()
    storms = (replace(damage.storms[i], probability=float(kept[i])) for i in order if i in kept)
    return DamageSet(tuple(storms), damage.assumed)


def _losses(case: Case, damage: DamageSet) -> np.ndarray:
    """By storm and area: roughly what the outage costs there if only repairs end it."""
    # Buses that always go dark together are one area.
    dark, area_of = np.unique(cut_off(case, damage), axis=1, return_inverse=True)
    per_hour = np.bincount(area_of.ravel(), [bus.p_kw * bus.shed_per_kwh for bus in case.buses])
    hours = np.array([_outage_h(case, storm) for storm in damage.storms])
    return dark * per_hour * hours[:, None]


def _outage_h(case: Case, storm: Storm) -> float:
    horizon, broken = case.periods * case.period_h, after(case, storm)
    if not broken.repair or len(broken.repairable) < max(len(broken.faults), 1):
        return horizon
    hours = broken.repair.hours.values()
    return min(horizon, max(*hours, sum(hours) / len(broken.repair.crews)))


def _typical(points: np.ndarray, weights: np.ndarray) -> int:
    """The member nearest the centre, among those whose total is near the cluster's mean.

    The nearest of all would be a mild storm, as rare breaks pull the centre only a little.
    """
    offsets = points - np.average(points, axis=0, weights=weights)
    near = np.argsort(np.abs(offsets[:, -1]), kind="stable")[: max(1, len(points) // 5)]
    return int(near[np.linalg.norm(offsets[near], axis=1).argmin()])
