"""How a plan fares on a scenario set."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stochres.model.cvar import tail_weights

CLOSEST = 5


@dataclass(frozen=True)
class Failure:
    scenario: int
    period: int  # the worst one
    severity: float
    coupled: bool = False  # each period can be operated alone, but the stocks cannot serve all
    ac_limit: str | None = None  # set if the linear model passes and the AC power flow does not
    overvoltage: bool = False  # that limit is v_max
    rule: str | None = None  # set if the plan breaks a rule of the first stage, in every scenario
    by_steps: bool = False  # that rule is to reach this period's state within the limits


@dataclass(frozen=True)
class Limit:
    """The nearest that one piece of equipment came to its limit in AC."""

    kind: str  # "v_min" or "v_max" of a bus, "branch", or the kind of a unit
    name: str
    value: float  # p.u. of voltage, or the share of a rating
    scenario: int
    period: int
    phase: str = ""  # in an unbalanced power flow: "a", "b" or "c"
    slope: complex = 0  # of a reference: how fast `value` grows with its output

    @property
    def is_voltage(self) -> bool:
        return self.kind in ("v_min", "v_max")


def closest(limits: Iterable[Limit]) -> tuple[Limit, ...]:
    """The few nearest of each kind, with each piece of equipment once."""
    kept: dict[str, dict[str, Limit]] = {}
    for limit in sorted(limits, key=lambda x: x.value if x.kind == "v_min" else -x.value):
        if len(own := kept.setdefault(limit.kind, {})) < CLOSEST:
            own.setdefault(limit.name, limit)
    return tuple(limit for own in kept.values() for limit in own.values())


def worst_of(limits: tuple[Limit, ...]) -> tuple[Limit, Limit, Limit]:
    """The lowest voltage, the highest, and the highest loading."""
    return (
        min((x for x in limits if x.kind == "v_min"), key=lambda x: x.value),
        max((x for x in limits if x.kind == "v_max"), key=lambda x: x.value),
        max((x for x in limits if not x.is_voltage), key=lambda x: x.value),
    )


@dataclass(frozen=True)
class AcSummary:
    """Extremes over the scenarios that were run in AC."""

    scenarios: int = 0  # those that failed too
    v_min: float = np.inf
    v_max: float = -np.inf
    max_loading: float = 0.0
    limits: tuple[Limit, ...] = ()

    def figures(self) -> dict[str, float | int | None]:
        """As in a plan's file: null where no power flow was solved."""
        own = {key: value for key, value in vars(self).items() if key != "limits"}
        return {key: value if np.isfinite(value) else None for key, value in own.items()}

    def __or__(self, other: "AcSummary") -> "AcSummary":
        return AcSummary(
            self.scenarios + other.scenarios,
            min(self.v_min, other.v_min),
            max(self.v_max, other.v_max),
            max(self.max_loading, other.max_loading),
            closest(self.limits + other.limits),
        )


@dataclass
class Evaluation:
    """Arrays run over all scenarios, and are 0 for one that fails or was left out."""

    dark_cost: np.ndarray  # of the dark zones, at each scenario's own profiles
    decision_costs: dict[str, float]  # by component
    probabilities: np.ndarray
    cost: np.ndarray  # recourse cost; for a failed scenario, the problem's floor
    emergency_kwh: np.ndarray
    mean: np.ndarray  # [quantity, period]: probability-weighted sum over the operable scenarios
    low: np.ndarray  # likewise, the extremes
    high: np.ndarray
    levels: np.ndarray  # [(mean, low, high), stock, period]: kWh at each period's end; not for DR
    totals: np.ndarray | None = None  # [total, scenario, period], if detail was asked for
    values: np.ndarray | None = None  # [quantity, scenario, period], if they were to be kept
    failures: list[Failure] = field(default_factory=list)
    ac: AcSummary = AcSummary()
    solved_by_lp: int = 0
    cvar: tuple[float, float] | None = None  # its level and its weight
    holds_load: bool = False  # some step keeps a zone's load off until its units are on line
    between_steps: dict[object, str | None] = field(default_factory=dict)  # see `Interim.beyond`

    @property
    def first_stage_cost(self) -> float:
        return float(self.probabilities @ self.dark_cost) + sum(self.decision_costs.values())

    @property
    def scenario_costs(self) -> np.ndarray:
        return self.dark_cost + self.cost + sum(self.decision_costs.values())

    @property
    def expected_cost(self) -> float:
        return self.first_stage_cost + float((self.probabilities * self.cost).sum())

    @cached_property
    def objective(self) -> float:
        if self.cvar is None:
            return self.expected_cost
        (alpha, weight), costs = self.cvar, self.scenario_costs
        tail = float(tail_weights(costs, self.probabilities, alpha) @ costs)
        return (1 - weight) * self.expected_cost + weight * tail

    @property
    def broken(self) -> list[str]:
        """Rules of the first stage."""
        return [failure.rule for failure in self.failures if failure.rule]

    @property
    def failed(self) -> list[int]:
        return [failure.scenario for failure in self.failures]

    @property
    def unchecked(self) -> int:
        """The scenarios that have not failed the LP, and were not run in the full power flow."""
        by_lp = sum(failure.ac_limit is None for failure in self.failures)
        return 0 if self.broken else len(self.probabilities) - by_lp - self.ac.scenarios

    @property
    def failed_probability(self) -> float:
        return 1.0 if self.broken else float(self.probabilities[self.failed].sum())
