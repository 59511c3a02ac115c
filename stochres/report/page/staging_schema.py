"""The shape of `staging.json`, and of the `details.json` beside it."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field

from stochres.report.page.movements import units_text
from stochres.report.page.schema import NetworkDetails, Number
from stochres.report.page.words import shown, titled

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


@dataclass(frozen=True)
class Transfer:
    kind: str
    name: str
    origin: str
    to: str
    count: int


@dataclass(frozen=True, kw_only=True)
class Decided:
    case: str | None = None
    method: str | None = None
    found_by: str | None = None
    status: str | None = None
    objective: Number | None = None
    bound: Number | None = None
    gap: Number | None = None
    as_is: Number | None = None
    as_is_bound: Number | None = None
    stop_reason: str | None = None
    notes: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def cvar(self) -> float | None:
        return level if isinstance(level := self.options.get("cvar"), int | float) else None


@dataclass(frozen=True, kw_only=True)
class Placement(Decided):
    units: tuple[PlacedUnits, ...]
    crews: tuple[PlacedCrew, ...] = ()
    transfers: tuple[Transfer, ...] | None = None  # release 0.4.0 did not record them


@dataclass(frozen=True)
class Storm:
    probability: Probability
    name: str = ""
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

    @property
    def saving(self) -> float:
        """By the staged placement, against this one. Less than can be shown is none."""
        return self.extra if self.extra and round(self.extra) else 0.0

    @property
    def share(self) -> str:
        return f"{abs(self.saving) / self.cost:.1%}" if self.cost else "–"


@dataclass(frozen=True)
class Trial:
    storms: int
    placements: tuple[Tested, ...] = ()
    choices: tuple[Tested, ...] = ()  # of investments
    warnings: tuple[str, ...] = ()

    @property
    def rivals(self) -> tuple[Tested, ...]:
        return self.placements or self.choices

    def rows(self) -> list[list[str]]:
        return [
            [
                titled(each.name),
                shown(each.cost),
                shown(each.extra),
                " to ".join(map(shown, each.extra_ci95 or [None])),
            ]
            for each in self.rivals
        ]

    def of(self, name: str) -> Tested | None:
        return next((each for each in self.rivals if each.name == name), None)

    @property
    def is_lost(self) -> bool:
        return bool((home := self.of("at home")) and home.saving < 0)


@dataclass(frozen=True, kw_only=True)
class StagingDetails(NetworkDetails):
    outage_risk: dict[str, Probability]
    storms: tuple[Storm, ...]
    break_risk: dict[str, Probability] = field(default_factory=dict)
    reduced_from: int | None = None  # the risks are those in so many storms
    worth: tuple[Worth, ...] = ()
    test: Trial | None = None

    @property
    def knows_risk(self) -> bool:
        """Not if the storms are only a part of those drawn, which are numbered from 1."""
        drawn = [re.fullmatch(r"storm-(\d{1,9})", storm.name) for storm in self.storms]
        numbers = [int(match[1]) if match else 0 for match in drawn]
        return bool(self.reduced_from) or 0 in numbers or max(numbers, default=0) <= len(numbers)
