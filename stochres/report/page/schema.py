"""The shape of `details.json`, and of the blocks that a plan keeps as plain tables."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

Number = Annotated[float, Field(ge=-1e100, le=1e100)]  # so that scaling cannot overflow
Clock = Annotated[str, Field(pattern=r"^\d\d:\d\d( \+\d+d)?$")]


@dataclass(frozen=True)
class Bus:
    name: str
    p_kw: Number
    in_service: bool
    x: Number | None = None
    y: Number | None = None
    customers: int | None = None
    fault: str | None = None  # the name of one at this bus


@dataclass(frozen=True)
class Branch:
    name: str
    start: Annotated[str, Field(alias="from")]
    end: Annotated[str, Field(alias="to")]
    normally_closed: bool
    switchable: bool
    faulted: bool
    starts_closed: bool | None = None
    isolates_fault: bool = False  # what the first release wrote in its place
    phases: str | None = None  # such as "abc" or "b"; None in a balanced case

    @property
    def is_closed_at_start(self) -> bool:
        if self.starts_closed is None:
            return self.normally_closed and not (self.faulted or self.isolates_fault)
        return self.starts_closed


@dataclass(frozen=True)
class Source:
    bus: str
    kva: Number


@dataclass(frozen=True)
class Pv:
    bus: str
    kw: Number


@dataclass(frozen=True)
class Band:
    min: tuple[Number, ...]
    mean: tuple[Number, ...]
    max: tuple[Number, ...]
    p5: tuple[Number, ...] = ()  # stocks have no percentiles
    p95: tuple[Number, ...] = ()


@dataclass(frozen=True)
class Progress:
    seconds: Number
    iteration: Number | None = None
    objective: Number | None = None
    bound: Number | None = None
    disagreement: Number | None = None


@dataclass(frozen=True)
class Iteration:
    iteration: Number
    objective: Number | None = None
    lagrangian_bound: Number | None = None
    primal_residual: Number | None = None
    dual_residual: Number | None = None


@dataclass(frozen=True)
class Depot:
    name: str
    fleet: str
    units: int
    at: str | None = None


@dataclass(frozen=True)
class Crew:
    name: str
    at: str  # a bus or a depot
    from_h: Number = 0.0
    rest_h: tuple[tuple[Number, Number], ...] | None = None  # None: those of all crews
    is_driving: bool = False  # to where it is `at`, after an earlier plan's order


@dataclass(frozen=True, kw_only=True)
class NetworkDetails:
    period_h: Annotated[Number, Field(gt=0)]
    times: Annotated[tuple[Clock, ...], Field(min_length=1)]
    v_min: Number
    v_max: Number
    buses: Annotated[tuple[Bus, ...], Field(min_length=1)]
    branches: tuple[Branch, ...]
    substations: tuple[Source, ...]
    generators: tuple[Source, ...]
    pv: tuple[Pv, ...]
    storage: tuple[Source, ...] = ()
    running_masters: tuple[str, ...] = ()
    depots: tuple[Depot, ...] = ()
    crews: tuple[Crew, ...] = ()
    rest_h: tuple[tuple[Number, Number], ...] = ()
    currency: str | None = None
    coordinates: str | None = None  # the unit of x and y
    shed_per_kwh: tuple[Number, Number] | None = None  # the lowest and the highest
    trace: tuple[Progress, ...] = ()
    iterations: tuple[Iteration, ...] = ()

    @property
    def horizon_h(self) -> float:
        return self.period_h * len(self.times)

    @property
    def cost_unit(self) -> str:
        return self.currency or "cost units"


@dataclass(frozen=True)
class Loading:
    kind: str  # "branch", or a unit's kind
    name: str  # the branch, or the unit's bus
    period: int
    share: Number


@dataclass(frozen=True)
class Voltage:
    bus: str
    period: int
    v: Number


@dataclass(frozen=True, kw_only=True)
class Details(NetworkDetails):
    bands: dict[str, Band]
    stocks: dict[str, Band] = field(default_factory=dict)  # kWh at the end of each period
    opening: dict[str, tuple[Number, Number, Number]] = field(default_factory=dict)  # at the start
    # By bus: the hours from and to which it has no supply. None: this result has no such record.
    outages: dict[str, tuple[tuple[Number, Number | None], ...]] | None = None
    loadings: tuple[Loading, ...] = ()
    voltages: tuple[Voltage, ...] = ()
    decisions: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Emergency:
    expected_kwh: float
    probability: float
    cost_p95: float
    cost_cvar95: float


@dataclass(frozen=True)
class Risk:
    failed_probability: float
    failed_scenarios: tuple[str, ...]


@dataclass(frozen=True)
class Holdout:
    scenarios: int
    failed: int
    failure_rate: float
    unchecked: int = 0
    failure_rate_ci95: tuple[float, float] | None = None
    objective: float | None = None
    emergency: Emergency | None = None


@dataclass(frozen=True)
class Ac:
    scenarios: int | None = None
    v_min: float | None = None
    v_max: float | None = None
    max_loading: float | None = None


@dataclass(frozen=True)
class Conductor:
    name: str  # a bus or a branch
    phase: str | None = None
    period: int | None = None


@dataclass(frozen=True)
class Phases:
    v_min: float | None = None
    v_max: float | None = None
    max_loading: float | None = None
    v_min_at: Conductor | None = None
    v_max_at: Conductor | None = None
    max_loading_at: Conductor | None = None


@dataclass(frozen=True)
class Assessment:
    emergency: Emergency | None = None
    risk: Risk | None = None
    holdout: Holdout | None = None
    ac: Ac | None = None
    phases: Phases | None = None
