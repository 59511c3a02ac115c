"""A scenario set: whole horizons with their probabilities."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """`factors[scenario, period, profile]` scales nominal load or PV rating."""

    names: tuple[str, ...]
    probabilities: np.ndarray
    profiles: tuple[str, ...]
    factors: np.ndarray

    def __len__(self) -> int:
        return len(self.names)
