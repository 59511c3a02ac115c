"""What a storm may cost under a choice that was never tried. It only says what to try next."""

import math
from collections.abc import Mapping

import numpy as np

from stochres.jobs.hedging.space import Choice, Cost

_HOPE = 0.98  # so that a choice is tried if nothing speaks against it
_NOISE = 0.05  # against 1 for a variable's effect


class Guess:
    """The space's rough cost, times a factor for each variable that is fitted to what is known."""

    def __init__(self, seen: frozenset[int], known: Mapping[Choice, float], prior: Cost) -> None:
        self._seen, self._prior, self._costs = seen, prior, dict(known)
        costs, rough = np.array(list(known.values())), np.array(list(map(prior, known)))
        largest = max(costs[costs < math.inf].max(initial=0.0), 1e-9)
        self._floor = 0.01 * largest
        ratios = np.log((np.minimum(costs, 3 * largest) + self._floor) / (rough + self._floor))
        variables = sorted(frozenset().union(*known))
        rows = np.array([[j in choice for j in variables] for choice in known], float)
        rows = rows.reshape(len(known), len(variables))
        # Centred, so that a variable that was always 1 is given no effect.
        centre = rows.mean(axis=0) if known else np.zeros(0)
        level, rows = ratios.mean() if known else 0.0, rows - centre
        kernel = rows @ rows.T + _NOISE * np.eye(len(known))
        effects = rows.T @ np.linalg.solve(kernel, ratios - level)
        self._effects = dict(zip(variables, effects.tolist(), strict=True))
        self._level = float(level - effects @ centre)

    def __call__(self, choice: Choice) -> float:
        if (cost := self._costs.get(own := choice & self._seen)) is None:
            factor = math.exp(self._level + sum(self._effects.get(j, 0.0) for j in own))
            cost = max((self._prior(own) + self._floor) * factor - self._floor, 0.0)
            cost = self._costs[own] = _HOPE * cost
        return cost
