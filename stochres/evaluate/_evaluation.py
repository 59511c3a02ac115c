"""How a plan fares on a scenario set."""

from dataclasses import asdict, dataclass, field

import numpy as np


@dataclass(frozen=True)
class Failure:
    scenario: int
    period: int  # the worst one
    severity: float
    coupled: bool = False  # each period can be operated alone, but DR cannot serve them all
    ac_limit: str | None = None  # set if the linear model passes and the AC power flow does not


@dataclass(frozen=True)
class AcSummary:
    """Extremes over the scenarios that were run in AC."""

    scenarios: int = 0
    v_min: float = np.inf
    v_max: float = -np.inf
    max_loading: float = 0.0

    def figures(self) -> dict[str, float | int | None]:
        """As in a plan's file: null where no power flow was solved."""
        return {key: value if np.isfinite(value) else None for key, value in asdict(self).items()}

    def __or__(self, other: "AcSummary") -> "AcSummary":
        return AcSummary(
            self.scenarios + other.scenarios,
            min(self.v_min, other.v_min),
            max(self.v_max, other.v_max),
            max(self.max_loading, other.max_loading),
        )


@dataclass
class Evaluation:
    """Arrays run over all scenarios, and are 0 for one that fails or was left out."""

    first_stage_cost: float
    probabilities: np.ndarray
    cost: np.ndarray  # recourse cost; for a failed scenario, its surplus floor
    emergency_kwh: np.ndarray
    mean: np.ndarray  # [quantity, period]: probability-weighted sum over the operable scenarios
    totals: np.ndarray | None = None  # [total, scenario, period], if detail was asked for
    failures: list[Failure] = field(default_factory=list)
    ac: AcSummary | None = None
    solved_by_lp: int = 0

    @property
    def objective(self) -> float:
        return self.first_stage_cost + float((self.probabilities * self.cost).sum())

    @property
    def failed(self) -> list[int]:
        return [failure.scenario for failure in self.failures]

    @property
    def failed_probability(self) -> float:
        return float(self.probabilities[self.failed].sum())
