"""Any number of new horizons with the history's distributions and correlations."""

import numpy as np

from stochres.uncertainty.set import ScenarioSet

# The share of a new horizon's spread that is noise. At 1 this is a plain Gaussian copula,
# which blurs the seasons and weakens the correlation of skewed profiles such as PV.
_NOISE = 0.4


def synthesise(horizons: ScenarioSet, count: int, seed: int) -> ScenarioSet:
    """A smoothed bootstrap in normal scores.

    Each new horizon is a real one, shrunk and blurred with Gaussian noise of the history's own
    covariance, then mapped back through the history's quantiles for each period and profile.
    """
    from scipy.special import ndtri
    from threadpoolctl import threadpool_limits

    weights = horizons.probabilities
    history = horizons.factors.reshape(len(horizons), -1)
    # Hours of no sun are ranked by the day's total, so that they still tell of the season.
    totals = np.tile(horizons.factors.sum(axis=1), horizons.factors.shape[1])
    varying = np.flatnonzero(np.ptp(history, axis=0) > 0)
    scores = np.empty((len(horizons), len(varying)))
    for position, column in enumerate(varying):
        order = np.lexsort((totals[:, column], history[:, column]))
        scores[order, position] = ndtri(np.cumsum(weights[order]) - weights[order] / 2)

    random = np.random.default_rng(seed)
    bases = random.choice(len(horizons), count, p=weights)
    with threadpool_limits(1):
        root = np.linalg.qr(np.sqrt(weights)[:, None] * scores, mode="r")
        noise = random.standard_normal((count, len(root))) @ root
    factors = np.tile(history[0], (count, 1))
    for position, column in enumerate(varying):
        score = scores[:, position]
        drawn = np.sqrt(1 - _NOISE**2) * score[bases] + _NOISE * noise[:, position]
        factors[:, column] = np.interp(drawn, np.sort(score), np.sort(history[:, column]))
    return ScenarioSet(
        tuple(f"synthetic-{number + 1}" for number in range(count)),
        np.full(count, 1 / count),
        horizons.profiles,
        factors.reshape(count, *horizons.factors.shape[1:]),
    )
