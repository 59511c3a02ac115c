"""The keys of a case file, with their types, ranges and defaults."""

import datetime
import re
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from stochres.case._limits import MAX_MAGNITUDE, MAX_PERIODS
from stochres.case._spelling import canonical_name, has_control_character, plain

FORMAT = 1
MIN_KV, MAX_KV = 0.01, 1200  # catches a voltage given in volts
_CLOCK = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d))?)?\s*(?:([ap])\.?m\.?)?", re.I)


class WrittenFloat(float):
    """A TOML float that remembers its spelling: as a bus name, 7.10 is not 7.1."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __str__(self) -> str:
        return self.text


def clock_seconds(text: str) -> int | None:
    """Seconds after midnight for `18:30` or `6:30 pm`; `24:00` is a whole day."""
    match = _CLOCK.fullmatch(text)
    if not match or not (match[2] or match[4]):
        return None
    hour = int(match[1])
    if match[4]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    seconds = 3600 * hour + 60 * int(match[2] or 0) + int(match[3] or 0)
    return seconds if seconds <= 86_400 else None


def _hours_after_midnight(value: object) -> float:
    if isinstance(value, datetime.time):
        value = value.isoformat("seconds")
    seconds = clock_seconds(plain(value)) if isinstance(value, str) else None
    if seconds is None:
        raise ValueError('must be a time of day such as "18:30"')
    return seconds % 86_400 / 3600


def _name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a name in quotes")
    if not (name := canonical_name(str(value))) or has_control_character(name):
        raise ValueError("must be a name of one line")
    return name


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if isinstance(value, int | float) and not abs(value) <= MAX_MAGNITUDE:
        raise ValueError(f"must be a finite number within ±{MAX_MAGNITUDE:g}")
    return float(value) if isinstance(value, float) else value


def _by_name(value: object) -> object:
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, entry in value.items():
        if isinstance(entry, dict):
            raise ValueError("needs one number for each bus, and quotes around a name with a dot")
        if (name := canonical_name(key)) in table:
            raise ValueError(f"has a duplicate of bus {name!r}")
        table[name] = entry
    return table


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


Name = Annotated[str, BeforeValidator(_name)]
Number = Annotated[float, Field(le=MAX_MAGNITUDE), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Field(ge=0, le=1_000_000), BeforeValidator(_number)]
PowerFactor = Annotated[Positive, Field(le=1)]
PerUnit = Annotated[Positive, Field(le=2)]
BySite = Annotated[dict[str, NonNegative], BeforeValidator(_by_name)]
ONE, BY_SITE = "<one>", "<by site>"
OneOrBySite = Annotated[
    Annotated[NonNegative, Tag(ONE)] | Annotated[BySite, Tag(BY_SITE)],
    Discriminator(lambda value: BY_SITE if isinstance(value, dict) else ONE),
]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class NetworkSection(Section):
    buses: str = "buses.csv"
    branches: str = "branches.csv"
    kv: Annotated[Number, Field(ge=MIN_KV, le=MAX_KV)] | None = None
    load_scale: NonNegative = 1.0
    v_min: PerUnit = 0.9
    v_max: PerUnit = 1.05
    max_a: NonNegative | None = None


class EventSection(Section):
    faults: Annotated[list[Name], BeforeValidator(_listed)] = []
    start: Annotated[float, BeforeValidator(_hours_after_midnight)] = 0.0
    periods: Annotated[int, Field(ge=1, le=MAX_PERIODS), BeforeValidator(_number)]
    period_h: Annotated[Number, Field(ge=0.01, le=168)]


class CostsSection(Section):
    shed_per_kwh: NonNegative = 1.0
    curtail_per_kwh: NonNegative = 0.0
    emergency_per_kwh: Positive | None = None


class DemandResponseSection(Section):
    share: Annotated[NonNegative, Field(le=1)] = 0.0


class UncertaintySection(Section):
    history: str | None = None
    scenarios: str | None = None


class SubstationSection(Section):
    bus: Name
    kva: Positive
    v: PerUnit = 1.0
    export: bool = False


class GeneratorSection(Section):
    bus: Name
    kva: Positive
    power_factor: PowerFactor | None = None
    black_start: bool = False
    v: PerUnit = 1.0
    max_kw: NonNegative | None = None
    max_kvar: NonNegative | None = None


class PvSection(Section):
    bus: Name
    kw: NonNegative
    profile: Name = "pv"


class DepotSection(Section):
    name: Name
    units: Count
    travel_h: BySite
    congestion: OneOrBySite = 1.0
    connect_h: OneOrBySite | None = None


class MegSection(Section):
    unit_kva: Positive
    power_factor: PowerFactor
    sites: Annotated[dict[str, Count], BeforeValidator(_by_name)]
    connect_h: OneOrBySite = 0.0
    congestion: OneOrBySite = 1.0
    depot: Annotated[list[DepotSection], BeforeValidator(_listed)] = []


class CaseFile(Section):
    format: int = FORMAT
    name: Name | None = None
    network: NetworkSection
    event: EventSection
    costs: CostsSection = Field(default_factory=CostsSection)
    demand_response: DemandResponseSection = Field(default_factory=DemandResponseSection)
    uncertainty: UncertaintySection = Field(default_factory=UncertaintySection)
    substation: Annotated[list[SubstationSection], BeforeValidator(_listed)] = []
    generator: Annotated[list[GeneratorSection], BeforeValidator(_listed)] = []
    pv: Annotated[list[PvSection], BeforeValidator(_listed)] = []
    meg: MegSection | None = None
