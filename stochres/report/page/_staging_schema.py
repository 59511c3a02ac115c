"""The shape of `staging.json`, and of the `details.json` beside it."""

from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from stochres.report.page._movements import units_text
from stochres.report.page._schema import Network, Number

Probability = Annotated[float, Field(ge=0, le=1 + 1e-6)]


@dataclass(frozen=True)
class PlacedUnits:
    fleet: str
    at: str
    units: int


@dataclass(frozen=True)
class PlacedCrew:
    crew: str
    at: str


@dataclass(frozen=True, kw_only=True)
class Placement:
    units: tuple[PlacedUnits, ...]
    crews: tuple[PlacedCrew, ...] = ()
    case: str | None = None
    method: str | None = None
    status: str | None = None
    objective: Number | None = None
    bound: Number | None = None
    gap: Number | None = None
    as_is: Number | None = None
    stop_reason: str | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Storm:
    probability: Probability
    shed_kwh: Number | None = None
    as_is_kwh: Number | None = None


@dataclass(frozen=True)
class Worth:
    kind: str
    name: str
    saving: Number
    at: str | None = None

    @property
    def addition(self) -> str:
        if self.kind == "crew":
            return f"A crew like {self.name}"
        return units_text(self.name, 1).replace("1", "One", 1)


@dataclass(frozen=True)
class Tested:
    name: str
    cost: Number | None = None
    extra: Number | None = None
    extra_ci95: tuple[Number, Number] | None = None


@dataclass(frozen=True)
class Trial:
    storms: int
    placements: tuple[Tested, ...]


@dataclass(frozen=True, kw_only=True)
class StagingDetails(Network):
    outage_risk: dict[str, Probability]
    storms: tuple[Storm, ...]
    break_risk: dict[str, Probability] = field(default_factory=dict)
    worth: tuple[Worth, ...] = ()
    test: Trial | None = None
