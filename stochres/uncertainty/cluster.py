"""Scenario sets by k-means, over whole horizons or period by period."""

import warnings

import numpy as np

from stochres.uncertainty.set import ScenarioSet


def cluster_horizons(horizons: ScenarioSet, kw: np.ndarray, count: int, seed: int) -> ScenarioSet:
    """The extreme horizons as they are, then the means of the clusters of all others.

    `kw` is the power behind each profile, negative for PV, so that distances are in kW.
    """
    extremes = _extremes(horizons.factors, kw, count)
    rest = np.delete(np.arange(len(horizons)), extremes)
    means, weights, labels = _clusters(
        horizons.factors[rest], horizons.probabilities[rest], kw, count - len(extremes), seed, 4
    )
    order = np.argsort(-(means @ kw).sum(axis=1), kind="stable")
    members = np.bincount(labels)
    cluster_names = [f"cluster-{number + 1}" for number in range(len(order))]
    names = [horizons.names[index] for index in extremes] + [
        horizons.names[rest[np.argmax(labels == cluster)]] if members[cluster] == 1 else name
        for cluster, name in zip(order, cluster_names, strict=True)
    ]
    return ScenarioSet(
        tuple(names),
        np.concatenate([horizons.probabilities[extremes], weights[order]]),
        horizons.profiles,
        np.concatenate([horizons.factors[extremes], means[order]]),
    )


def cluster_periods(horizons: ScenarioSet, kw: np.ndarray, count: int, seed: int) -> ScenarioSet:
    """K-means in each period; scenario k takes the cluster with the k-th highest net load."""
    factors, probabilities = [], []
    for points in horizons.factors.transpose(1, 0, 2):
        means, weights, _ = _clusters(points, horizons.probabilities, kw, count, seed, 1)
        order = np.argsort(-(means @ kw), kind="stable")
        factors.append(means[order])
        probabilities.append(weights[order])
    return ScenarioSet(
        tuple(f"rank-{number + 1}" for number in range(count)),
        np.mean(probabilities, axis=0),
        horizons.profiles,
        np.stack(factors, axis=1),
    )


def _extremes(factors: np.ndarray, kw: np.ndarray, count: int) -> list[int]:
    """The horizons most likely to break a plan, leaving most of `count` to the clusters."""
    load, net = factors @ np.maximum(kw, 0), factors @ kw
    overall = [load.max(axis=1), net.max(axis=1), net.sum(axis=1), -net.min(axis=1)]
    by_profile = list(factors[:, :, kw > 0].max(axis=1).T)
    by_period = [
        series[:, period]
        for series in (load, net)
        for period in np.argsort(-series.max(axis=0), kind="stable")
    ]
    leading = list(dict.fromkeys(int(score.argmax()) for score in overall))[: count // 2]
    further = [int(score.argmax()) for score in by_profile + by_period]
    return list(dict.fromkeys(leading + further))[: max(len(leading), count // 4)]


def _clusters(
    points: np.ndarray, weights: np.ndarray, kw: np.ndarray, count: int, seed: int, starts: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The means and weights of exactly `count` clusters, and each point's cluster."""
    features = (points * kw).reshape(len(points), -1)
    if count == len(points):
        return points, weights, np.arange(count)
    labels = kmeans_labels(features, weights, count, seed, starts)
    means = [
        np.average(points[labels == cluster], axis=0, weights=weights[labels == cluster])
        for cluster in range(count)
    ]
    return np.array(means), np.bincount(labels, weights), labels


def kmeans_labels(
    features: np.ndarray, weights: np.ndarray, count: int, seed: int, starts: int
) -> np.ndarray:
    """Each point's cluster. None of the `count` clusters is empty."""
    if count == 1 or not features.size:
        labels = np.zeros(len(features), int)
    else:
        labels = _kmeans(features, weights, count, seed, starts)
    # Equal points leave clusters empty; each takes a point from the largest.
    for empty in np.flatnonzero(np.bincount(labels, minlength=count) == 0):
        labels[np.argmax(labels == np.bincount(labels).argmax())] = empty
    return labels


def _kmeans(
    features: np.ndarray, weights: np.ndarray, count: int, seed: int, starts: int
) -> np.ndarray:
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning
    from threadpoolctl import threadpool_limits

    state = np.random.RandomState(np.random.MT19937(seed))
    # With several threads, sums come out in another order and so do the clusters.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = KMeans(count, n_init=starts, random_state=state)
        return model.fit(features, sample_weight=weights).labels_
