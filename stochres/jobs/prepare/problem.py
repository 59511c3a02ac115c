"""The staging problem: the places, the storms, and how their costs add up."""

import hashlib
import json
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochres.case.types import Case
from stochres.jobs.prepare.placements import Placement, Placements
from stochres.uncertainty.damage import DamageSet, Storm


def storm_key(storm: Storm) -> str:
    """Storms with the same damage share their results, whatever their names."""
    return hashlib.sha256(json.dumps(sorted(storm.repair_h.items())).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class StagingProblem:
    space: Placements
    damage: DamageSet
    cvar: float | None = None
    cvar_weight: float = 0.0

    @property
    def case(self) -> Case:
        return self.space.case

    @cached_property
    def storms(self) -> dict[str, Storm]:
        """By key: those that differ, and can happen."""
        return {storm_key(storm): storm for storm in self.damage.storms if storm.probability}

    @cached_property
    def probabilities(self) -> np.ndarray:
        totals = dict.fromkeys(self.storms, 0.0)
        for storm in (storm for storm in self.damage.storms if storm.probability):
            totals[storm_key(storm)] += storm.probability
        return np.array(list(totals.values())) / math.fsum(totals.values())

    def objective(self, placement: Placement, costs: np.ndarray) -> float:
        """It never falls when a storm's cost rises, so bounds on the storms give a bound on it."""
        total = float(self.probabilities @ costs)
        if self.cvar is not None and math.isfinite(total):
            order, tail = np.argsort(-costs), 1 - self.cvar
            shares = np.diff(np.minimum(np.cumsum(self.probabilities[order]), tail), prepend=0)
            total += self.cvar_weight * (float(shares @ costs[order]) / tail - total)
        return total + self.space.move_cost(placement)
