"""The keys of a case file, with their types, ranges and defaults."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from stochres.case.limits import MAX_KW, MAX_PERIODS, MAX_TRIPS
from stochres.case.types import IDLE_SHARE
from stochres.case.values import (
    NUMERIC,
    ONE_OR_MANY,
    ByBranch,
    BySite,
    Count,
    CountByBus,
    Hours,
    LengthUnit,
    Name,
    NameByFault,
    Names,
    NamesByFault,
    NonNegative,
    Number,
    NumberByBus,
    OneOrByBranch,
    OneOrBySite,
    PerUnit,
    Positive,
    PowerFactor,
    Rating,
    Share,
    Spans,
    TimeOfDay,
)

FORMAT = 1
MIN_KV, MAX_KV = 0.01, 1200  # catches a voltage given in volts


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
    coordinates: LengthUnit | None = None
    phases: bool = False


class EventSection(Section):
    faults: Names = []
    start: TimeOfDay = 0.0
    periods: Annotated[int, Field(ge=1, le=MAX_PERIODS), NUMERIC]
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
    per_break_kw: NonNegative = 0.0
    currency: Name | None = None
    profiles: Names = []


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
    available_from_h: NonNegative = 0.0


class GeneratorSection(Section):
    bus: Name
    kva: Rating
    power_factor: PowerFactor | None = None
    black_start: bool = False
    v: PerUnit = 1.0
    max_kw: NonNegative | None = None
    max_kvar: NonNegative | None = None
    fuel_kwh: NonNegative | None = None
    refuel_h: Hours = []
    cost_per_kwh: NonNegative = 0.0
    name: Name | None = None
    idle_share: Share = IDLE_SHARE
    min_load: Share = 0.0
    closed_transition: bool = False
    investment: Name | None = None


class StorageSection(Section):
    bus: Name
    kva: Rating
    kwh: Positive
    charge: Share = 1.0
    efficiency: PowerFactor = 0.95
    reserve: Share = 0.0
    black_start: bool = False
    v: PerUnit = 1.0
    max_kw: NonNegative | None = None
    max_kvar: NonNegative | None = None
    name: Name | None = None
    closed_transition: bool = False
    investment: Name | None = None


class PvSection(Section):
    bus: Name
    kw: Annotated[NonNegative, Field(le=MAX_KW)]
    profile: Name = "pv"
    investment: Name | None = None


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
    investment: Name | None = None


class MegSection(Section):
    unit_kva: Rating
    power_factor: PowerFactor
    sites: CountByBus
    connect_h: OneOrBySite = 0.0
    congestion: OneOrBySite = 1.0
    depot: Annotated[list[DepotSection], ONE_OR_MANY] = []
    black_start: bool = False
    v: PerUnit = 1.0
    trips: Annotated[int, Field(ge=1, le=MAX_TRIPS), NUMERIC] = 1
    fuel_kwh: NonNegative | None = None
    refuel_h: Hours = []
    cost_per_kwh: NonNegative = 0.0
    kwh: Positive | None = None
    efficiency: PowerFactor = 0.95
    idle_share: Share = IDLE_SHARE
    min_load: Share = 0.0
    closed_transition: bool = False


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
    rest_h: Spans | None = None
    skills: Names = []
    route: Names = []
    on_duty_h: NonNegative = 0.0
    investment: Name | None = None


class TaskSection(Section):
    name: Name
    hours: ByBranch
    skill: Name | None = None


class RepairSection(Section):
    hours: OneOrByBranch = {}
    default_h: Positive | None = None
    rest_h: Spans = []
    skill: Name | None = None
    skills: NameByFault = {}
    after: NamesByFault = {}
    task: Annotated[list[TaskSection], ONE_OR_MANY] = []
    crew: Annotated[list[CrewSection], ONE_OR_MANY] = []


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
    cleared: Names = []
    masters: Names = []
    running: Names = []
    off: Names = []
    served: Names = []
    restored: Names = []
    may_drop: Names | None = None
    cold_h: BySite = {}
    fuel_kwh: BySite = {}
    charge_kwh: BySite = {}
    dr_debt_kwh: NumberByBus = {}
    levels: str | None = None
    plan: str | None = None


class InvestmentSection(Section):
    name: Name
    cost: NonNegative
    harden: Names = []
    still_fails: Share = 0.0
    add_switch: Names = []
    automate: Names = []


class CaseFile(Section):
    format: int = FORMAT
    name: Name | None = None
    network: NetworkSection
    event: EventSection
    costs: CostsSection = Field(default_factory=CostsSection)
    demand_response: DemandResponseSection = Field(default_factory=DemandResponseSection)
    uncertainty: UncertaintySection = Field(default_factory=UncertaintySection)
    substation: Annotated[list[SubstationSection], ONE_OR_MANY] = []
    generator: Annotated[list[GeneratorSection], ONE_OR_MANY] = []
    pv: Annotated[list[PvSection], ONE_OR_MANY] = []
    storage: Annotated[list[StorageSection], ONE_OR_MANY] = []
    meg: MegSection | None = None
    fleet: Annotated[list[FleetSection], ONE_OR_MANY] = []
    travel: TravelSection | None = None
    repair: RepairSection | None = None
    state: StateSection | None = None
    cold_load: ColdLoadSection | None = None
    prepare: PrepareSection = Field(default_factory=PrepareSection)
    investment: Annotated[list[InvestmentSection], ONE_OR_MANY] = []
    component: dict[str, dict[str, JsonValue]] | None = None
