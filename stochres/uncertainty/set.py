"""A scenario set: whole horizons with their probabilities."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """`factors[scenario, period, profile]` scales nominal load or PV rating."""

    names: tuple[str, ...]
    probabilities: np.ndarray
    profiles: tuple[str, ...]
    factors: np.ndarray
    # How the set was made, for a plan's record.
    origin: dict[str, object] = field(default_factory=dict, kw_only=True)
    path: Path | None = field(default=None, kw_only=True)  # the file it was read from

    def __len__(self) -> int:
        return len(self.names)
