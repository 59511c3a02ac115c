"""The choices, the storms, and how their costs add up."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochres.jobs.hedging.space import Choice, Space
from stochres.uncertainty.damage import DamageSet, Storm


@dataclass(frozen=True)
class StormProblem:
    space: Space
    damage: DamageSet
    cvar: float | None = None
    cvar_weight: float = 0.0

    @cached_property
    def shares(self) -> dict[str, float]:
        """The probability of each storm that differs and can happen, by its key."""
        totals: dict[str, float] = {}
        for key, storm in self._keyed:
            totals[key] = totals.get(key, 0.0) + storm.probability
        return {key: share / math.fsum(totals.values()) for key, share in totals.items()}

    @cached_property
    def storms(self) -> list[Storm]:
        return list(dict(self._keyed).values())

    @cached_property
    def probabilities(self) -> np.ndarray:
        return np.array(list(self.shares.values()))

    def weights(self, costs: np.ndarray) -> np.ndarray:
        """Those that give the objective for these costs, and a bound on it for any others."""
        if self.cvar is None:
            return self.probabilities
        order, tail = np.argsort(-costs), 1 - self.cvar
        weights = (1 - self.cvar_weight) * self.probabilities
        shares = np.diff(np.minimum(np.cumsum(self.probabilities[order]), tail), prepend=0)
        weights[order] += self.cvar_weight * shares / tail
        return weights

    def objective(self, choice: Choice, costs: np.ndarray) -> float:
        """It never falls when a storm's cost rises, so bounds on the storms give a bound on it."""
        if not np.isfinite(costs).all():
            return math.inf
        return float(self.weights(costs) @ costs) + self.space.price(choice)

    @cached_property
    def _keyed(self) -> list[tuple[str, Storm]]:
        return [(self.space.storm_key(s), s) for s in self.damage.storms if s.probability]
