"""The keys of a case file, with their types, ranges and defaults."""

import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from stochres.case._limits import MAX_MAGNITUDE, MAX_PERIODS, MAX_TRIPS
from stochres.case._spelling import canonical_name, has_control_character, plain

FORMAT = 1
MIN_KV, MAX_KV = 0.01, 1200  # catches a voltage given in volts
_UNITS = {
    "metres": ("m", "metre", "meter", "meters"),
    "feet": ("ft", "foot"),
    "kilometres": ("km", "kilometre", "kilometer", "kilometers"),
    "degrees": ("deg", "degree"),
}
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


def _by_name(value: object, kind: str = "bus") -> object:
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, entry in value.items():
        if isinstance(entry, dict):
            raise ValueError(
                f"needs one number for each {kind}, and quotes around a name with a dot"
            )
        if (name := canonical_name(key)) in table:
            raise ValueError(f"has a duplicate of {kind} {name!r}")
        table[name] = entry
    return table


def _listed(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _span(value: object) -> object:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("must be a pair of hours, as in [[16, 24], [40, 48]]")
    return value


def _spans(value: object) -> object:
    is_one_span = isinstance(value, list) and value and not isinstance(value[0], list)
    return [value] if is_one_span else _listed(value)


def _length_unit(value: object) -> str:
    for unit, spellings in _UNITS.items():
        if plain(str(value)).casefold() in (unit, *spellings):
            return unit
    raise ValueError(f"must be one of {', '.join(_UNITS)}")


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
Share = Annotated[NonNegative, Field(le=1)]
Names = Annotated[list[Name], BeforeValidator(_listed)]
Hours = Annotated[list[NonNegative], BeforeValidator(_listed)]
Span = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_span)]
ByBranch = Annotated[dict[str, Positive], BeforeValidator(lambda value: _by_name(value, "branch"))]
OneOrByBranch = Annotated[
    Annotated[Positive, Tag(ONE)] | Annotated[ByBranch, Tag(BY_SITE)],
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
    coordinates: Annotated[str, BeforeValidator(_length_unit)] | None = None
    phases: bool = False


class EventSection(Section):
    faults: Names = []
    start: Annotated[float, BeforeValidator(_hours_after_midnight)] = 0.0
    periods: Annotated[int, Field(ge=1, le=MAX_PERIODS), BeforeValidator(_number)]
    period_h: Annotated[Number, Field(ge=0.01, le=168)]
    masters: Literal["fixed", "free"] | None = None
    keep_restored: bool = True
    max_operations: Count | None = None
    move_healthy: bool = True


class CostsSection(Section):
    shed_per_kwh: NonNegative = 1.0
    curtail_per_kwh: NonNegative = 0.0
    emergency_per_kwh: Positive | None = None
    per_operation: NonNegative = 0.0
    currency: Name | None = None


class DemandResponseSection(Section):
    share: Share = 0.0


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
    fuel_kwh: NonNegative | None = None
    refuel_h: Hours = []
    cost_per_kwh: NonNegative = 0.0


class StorageSection(Section):
    bus: Name
    kva: Positive
    kwh: Positive
    charge: Share = 1.0
    efficiency: PowerFactor = 0.95
    reserve: Share = 0.0
    black_start: bool = False
    v: PerUnit = 1.0


class PvSection(Section):
    bus: Name
    kw: NonNegative
    profile: Name = "pv"


class DepotSection(Section):
    name: Name
    units: Count
    at: Name | None = None
    due_h: NonNegative | None = None
    trips: Annotated[Count, Field(le=MAX_TRIPS)] | None = None
    left_kwh: NonNegative | None = None
    travel_h: BySite = {}
    congestion: OneOrBySite = 1.0
    connect_h: OneOrBySite | None = None


class MegSection(Section):
    unit_kva: Positive
    power_factor: PowerFactor
    sites: Annotated[dict[str, Count], BeforeValidator(_by_name)]
    connect_h: OneOrBySite = 0.0
    congestion: OneOrBySite = 1.0
    depot: Annotated[list[DepotSection], BeforeValidator(_listed)] = []
    black_start: bool = False
    v: PerUnit = 1.0
    trips: Annotated[int, Field(ge=1, le=MAX_TRIPS), BeforeValidator(_number)] = 1
    fuel_kwh: NonNegative | None = None
    refuel_h: Hours = []
    cost_per_kwh: NonNegative = 0.0
    kwh: Positive | None = None
    efficiency: PowerFactor = 0.95


class FleetSection(MegSection):
    name: Name


class TravelSection(Section):
    table: str | None = None
    speed_kmh: Positive | None = None


class CrewSection(Section):
    name: Name
    at: Name
    from_h: NonNegative = 0.0
    working_on: Name | None = None


class RepairSection(Section):
    hours: OneOrByBranch = {}
    default_h: Positive | None = None
    rest_h: Annotated[list[Span], BeforeValidator(_spans)] = []
    crew: Annotated[list[CrewSection], BeforeValidator(_listed)] = []


class ColdLoadSection(Section):
    factor: Annotated[Number, Field(ge=1, le=20)]
    hours: NonNegative


class PrepareSection(Section):
    yards: Names = []
    move_cost: NonNegative = 0.0


class StateSection(Section):
    opened: Names = []
    closed: Names = []
    not_isolated: Names = []
    masters: Names = []
    served: Names = []
    restored: Names = []
    may_drop: Names | None = None
    cold_h: BySite = {}
    fuel_kwh: BySite = {}
    charge_kwh: BySite = {}
    dr_debt_kwh: Annotated[dict[str, Number], BeforeValidator(_by_name)] = {}
    levels: str | None = None
    plan: str | None = None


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
    storage: Annotated[list[StorageSection], BeforeValidator(_listed)] = []
    meg: MegSection | None = None
    fleet: Annotated[list[FleetSection], BeforeValidator(_listed)] = []
    travel: TravelSection | None = None
    repair: RepairSection | None = None
    state: StateSection | None = None
    cold_load: ColdLoadSection | None = None
    prepare: PrepareSection = Field(default_factory=PrepareSection)
