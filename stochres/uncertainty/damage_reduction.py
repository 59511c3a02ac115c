"""A few weighted storms in place of many, by k-means on the load that they cut off."""

import logging
from dataclasses import replace

import numpy as np

from stochres.base.errors import InputError
from stochres.case.types import Case
from stochres.uncertainty.cluster import kmeans_labels
from stochres.uncertainty.damage import DamageSet, Storm, after, cut_off
from stochres.uncertainty.damage_risk import fingerprint, risk_of

_WORST_SHARE = 0.1  # of the storms kept
_NEAR_ONE_IN = 5


def reduce_damage(case: Case, damage: DamageSet, count: int, seed: int) -> DamageSet:
    """The worst storms as they are, then a typical member of each cluster of the others.

    Their weights keep the mean load cut off.
    """
    if count < 1:
        raise InputError(f"reduce: expected at least 1 scenario, not {count}")
    if seed < 0:
        raise InputError(f"seed: expected 0 or more, not {seed}")
    damage = replace(damage, storms=tuple(s for s in damage.storms if s.probability))
    if count >= len(damage):
        return damage
    dark, weights = cut_off(case, damage), damage.probabilities
    kw, losses = dark @ np.array([bus.p_kw for bus in case.buses]), _losses(case, damage, dark)
    order = np.argsort(-losses.sum(axis=1), kind="stable")
    worst = min(count - 1, max(1, int(_WORST_SHARE * count)))
    rest = order[worst:]
    # A storm's total counts beside where it falls, so that a cluster's members cost alike.
    features = np.column_stack([losses, losses.sum(axis=1) / np.sqrt(losses.shape[1])])
    labels = kmeans_labels(features[rest], weights[rest], count - worst, seed, 4)
    groups = [*order[:worst, None], *(rest[labels == label] for label in range(count - worst))]
    shares = np.array([weights[members].sum() for members in groups])
    means = np.array([np.average(kw[members], weights=weights[members]) for members in groups])
    # Weights can restore the mean load only if the storms lie on both sides of it.
    free = np.arange(worst if count > 2 else 0, count)
    lowest, highest = free[np.argsort(means[free])[[0, -1]]]
    kept = np.zeros(count, int)
    for group, members in enumerate(groups):
        above = (kw[members] - means[group]).round(6)
        if count == 1:
            allowed = np.abs(above) == np.abs(above).min()
        else:
            allowed = above * (int(group == highest) - int(group == lowest)) >= 0
        kept[group] = members[_typical(features[members], kw[members], weights[members], allowed)]
    shares[free] = _tilted(
        shares[free], kw[kept[free]] - np.average(means[free], weights=shares[free])
    )
    if not np.isclose(shares @ kw[kept], weights @ kw, rtol=0.01):
        logging.getLogger("stochres").warning(
            "reduce: no single storm cuts off the mean load; keep two or more to match it"
        )
    share_of = dict(zip(kept.tolist(), shares.tolist(), strict=True))
    storms = (replace(damage.storms[i], probability=share_of[i]) for i in order if i in share_of)
    reduced, risk = DamageSet(tuple(storms), damage.assumed), risk_of(case, damage, dark)
    return replace(reduced, source=replace(risk, kept=fingerprint(case, reduced, risk)))


def _losses(case: Case, damage: DamageSet, dark: np.ndarray) -> np.ndarray:
    """By storm and area: roughly what the outage costs there if only repairs end it."""
    # Buses that always go dark together are one area.
    dark, area_of = np.unique(dark, axis=1, return_inverse=True)
    per_hour = np.bincount(area_of.ravel(), [bus.p_kw * bus.shed_per_kwh for bus in case.buses])
    hours = np.array([_outage_h(case, storm) for storm in damage.storms])
    return dark * per_hour * hours[:, None]


def _outage_h(case: Case, storm: Storm) -> float:
    horizon, broken = case.periods * case.period_h, after(case, storm)
    if not broken.repair or len(broken.repairable) < max(len(broken.faults), 1):
        return horizon
    hours = broken.repair.hours.values()
    return min(horizon, max(*hours, sum(hours) / len(broken.repair.crews)))


def _typical(points: np.ndarray, kw: np.ndarray, weights: np.ndarray, allowed: np.ndarray) -> int:
    """The allowed member nearest the centre, among those whose cost and load are near the mean.

    The nearest of all would be a mild storm, as rare breaks pull the centre only a little.
    """
    offsets = points - np.average(points, axis=0, weights=weights)
    totals = np.column_stack([offsets[:, -1], kw - np.average(kw, weights=weights)])
    apart = np.linalg.norm(totals / (np.ptp(totals, axis=0) + 1e-9), axis=1)
    ranked = np.argsort(apart, kind="stable")
    near = ranked[allowed[ranked]][: max(1, allowed.sum() // _NEAR_ONE_IN)]
    return int(near[np.linalg.norm(offsets[near], axis=1).argmin()])


def _tilted(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The nearest weights, by relative entropy, under which the values have a mean of 0."""
    from scipy.optimize import minimize_scalar
    from scipy.special import logsumexp, softmax

    scaled, logs = values / (np.abs(values).max() + 1e-3), np.log(weights)
    tilt = minimize_scalar(
        lambda tilt: logsumexp(logs + tilt * scaled), bounds=(-50, 50), options={"xatol": 1e-10}
    )
    return weights.sum() * softmax(logs + tilt.x * scaled)
