"""The shape of `details.json`, and of the blocks that a plan keeps as plain tables."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

Number = Annotated[float, Field(ge=-1e100, le=1e100)]  # so that scaling cannot overflow


@dataclass(frozen=True)
class Bus:
    name: str
    p_kw: Number
    in_service: bool
    x: Number | None = None
    y: Number | None = None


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
    p5: tuple[Number, ...]
    mean: tuple[Number, ...]
    p95: tuple[Number, ...]
    max: tuple[Number, ...]


@dataclass(frozen=True)
class Progress:
    seconds: Number
    iteration: Number | None = None
    objective: Number | None = None
    bound: Number | None = None
    disagreement: Number | None = None


@dataclass(frozen=True)
class Details:
    period_h: Number
    times: Annotated[tuple[str, ...], Field(min_length=1)]
    v_min: Number
    v_max: Number
    buses: Annotated[tuple[Bus, ...], Field(min_length=1)]
    branches: tuple[Branch, ...]
    substations: tuple[Source, ...]
    generators: tuple[Source, ...]
    pv: tuple[Pv, ...]
    bands: dict[str, Band]
    trace: tuple[Progress, ...]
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
class Assessment:
    emergency: Emergency | None = None
    risk: Risk | None = None
    holdout: Holdout | None = None
    ac: Ac | None = None
