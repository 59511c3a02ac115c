"""The case as plain, immutable data, in the user's units and with defaults filled in."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from stochres.case.phases.types import Phases

IDLE_SHARE = 0.1  # of what a generator burns at full load
BUS = "bus "  # begins the name of a fault at a bus whose own name a branch has too
Rests = tuple[tuple[float, float], ...]  # spans of hours, in order and apart from each other


@dataclass(frozen=True)
class Bus:
    name: str
    p_kw: float  # nominal, with the network's load_scale applied
    q_kvar: float
    kv: float
    shed_per_kwh: float
    dr_share: float = 0.0
    profile: str = "load"
    capacitor_kvar: float = 0.0  # supplied at 1 p.u.; negative for a reactor
    shunt_kw: float = 0.0  # drawn at 1 p.u., such as a transformer's iron loss
    x: float | None = None
    y: float | None = None
    customers: int | None = None  # for reports only
    emergency_per_kwh: float | None = None  # None: the case's price


@dataclass(frozen=True)
class Branch:
    """A series impedance on the `start` side, then an ideal transformer."""

    name: str
    start: str
    end: str
    r_ohm: float
    x_ohm: float
    closed: bool = True  # in the normal state
    switchable: bool = True
    max_a: float | None = None  # None: no limit
    tap: float = 1.0  # with no load, p.u. voltage at `end` = p.u. voltage at `start` / tap
    switch_h: float = 0.0  # the switch cannot be operated before this hour
    length_km: float | None = None
    overhead: bool | None = None
    switch_at: str = "both"  # or "from" or "to": the one end that has a switch
    closed_transition: bool = False  # load may move over this switch with no break
    still_fails: float = 1.0  # the share of its breaks that hardening has not done away with
    investment: str | None = None  # it exists only once that is bought


@dataclass(frozen=True)
class Substation:
    bus: str
    kva: float
    v: float = 1.0
    export: bool = False
    available_from_h: float = 0.0  # when its supply returns


@dataclass(frozen=True)
class Generator:
    bus: str
    kva: float
    power_factor: float | None = None
    black_start: bool = False
    v: float = 1.0
    max_kw: float | None = None  # these two narrow what the rating and power factor allow
    max_kvar: float | None = None
    fuel_kwh: float | None = None  # None: no limit
    refuel_h: tuple[float, ...] = ()
    cost_per_kwh: float = 0.0
    name: str | None = None  # see `unit_names`
    idle_share: float = IDLE_SHARE
    min_load: float = 0.0
    closed_transition: bool = False  # it can take an island over, and hand it back, with no break
    investment: str | None = None  # it exists only once that is bought

    @property
    def burns_fuel(self) -> bool:
        """Then the plan decides in which periods it runs."""
        return self.fuel_kwh is not None or self.cost_per_kwh > 0


@dataclass(frozen=True)
class Battery:
    bus: str
    kva: float
    kwh: float
    charge: float = 1.0  # the share at the start
    efficiency: float = 0.95  # each way
    reserve: float = 0.0  # the share that must be left at the end
    black_start: bool = False
    v: float = 1.0
    max_kw: float | None = None  # each way; these two narrow what the rating allows
    max_kvar: float | None = None
    name: str | None = None  # see `unit_names`
    closed_transition: bool = False
    investment: str | None = None  # it exists only once that is bought

    @property
    def limits(self) -> tuple[float, float]:
        """The most kW and the most kvar, each way."""
        kw, kvar = (self.kva if cap is None else cap for cap in (self.max_kw, self.max_kvar))
        return min(kw, self.kva), min(kvar, self.kva)


_Unit = TypeVar("_Unit", Generator, Battery)


def by_name(units: Sequence[_Unit]) -> dict[str, _Unit]:
    return dict(zip(unit_names(units), units, strict=True))


def unit_names(units: Sequence[_Unit]) -> Iterator[str]:
    """A unit with no name goes by its bus: "7", or "7#1" and "7#2" if the bus has several."""
    there, seen = Counter(unit.bus for unit in units), Counter[str]()
    for unit in units:
        seen[unit.bus] += 1
        yield unit.name or (unit.bus if there[unit.bus] == 1 else f"{unit.bus}#{seen[unit.bus]}")


@dataclass(frozen=True)
class Pv:
    bus: str
    kw: float
    profile: str = "pv"
    investment: str | None = None  # it exists only once that is bought


@dataclass(frozen=True)
class Depot:
    name: str
    units: int
    # By site: congestion × travel time + connection time. A site not listed is out of reach.
    arrival_h: dict[str, float]
    at: str | None = None  # its bus; if that is a site, its units start there, connected
    connect_h: dict[str, float] = field(default_factory=dict)  # by site; 0 if not listed
    due_h: float | None = None  # its units are on the road, and ready at the site `at` by this hour
    trips: int | None = None  # those left to each unit; None: the fleet's
    left_kwh: float | None = None  # each unit's fuel or charge; None: by the state, or else full
    investment: str | None = None  # it exists only once that is bought


@dataclass(frozen=True)
class Fleet:
    """Like mobile units: emergency generators (MEGs), or batteries if `kwh` is given."""

    unit_kva: float
    power_factor: float
    sites: dict[str, int]  # bus -> room, in units
    depots: tuple[Depot, ...]
    name: str = "meg"
    black_start: bool = False
    trips: int = 1  # per unit
    fuel_kwh: float | None = None  # per unit
    refuel_h: tuple[float, ...] = ()
    cost_per_kwh: float = 0.0
    kwh: float | None = None  # per unit
    efficiency: float = 0.95
    v: float = 1.0  # as a master
    idle_share: float = IDLE_SHARE
    min_load: float = 0.0
    closed_transition: bool = False

    @property
    def burns_fuel(self) -> bool:
        return self.kwh is None and (self.fuel_kwh is not None or self.cost_per_kwh > 0)


@dataclass(frozen=True)
class Crew:
    name: str
    at: str  # a place
    from_h: float = 0.0
    working_on: str | None = None  # a job that it has begun, and so finishes first
    rest_h: Rests | None = None  # None: those of all crews
    skills: tuple[str, ...] = ()
    route: tuple[str, ...] = ()  # jobs that it does in this order, before any other
    on_duty_h: float = field(default=0.0, compare=False)  # with no rest, by hour 0; for reports
    investment: str | None = None  # it exists only once that is bought


@dataclass(frozen=True)
class Task:
    """Work that comes before a fault's repair, such as clearing trees."""

    name: str
    hours: dict[str, float]  # by fault
    skill: str | None = None


@dataclass(frozen=True)
class Job:
    """One crew's work at one fault: a task, or else the repair."""

    fault: str
    task: str | None
    hours: float
    skill: str | None
    after: tuple[str, ...]  # the jobs that it waits for


def job_name(fault: str, task: str | None) -> str:
    return f"{task} on {fault}" if task else fault


@dataclass(frozen=True)
class RepairSettings:
    hours: dict[str, float]  # by fault; one that is not listed is not repaired
    crews: tuple[Crew, ...]
    rest_h: Rests = ()  # in which a crew neither drives nor works
    skill: str | None = None  # that a repair needs, unless `skills` has its fault
    skills: dict[str, str] | None = None
    after: dict[str, tuple[str, ...]] | None = None  # by fault: the repairs that it waits for
    tasks: tuple[Task, ...] = ()
    # For a fault at a bus. `hours` has it for every branch already.
    default_h: float | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Travel:
    """Driving times between places: buses and named depots."""

    table: dict[str, dict[str, float]] = field(default_factory=dict)  # hours, by from and to
    speed_kmh: float | None = None  # for pairs that are not in the table


@dataclass(frozen=True)
class ColdLoad:
    factor: float
    hours: float


@dataclass(frozen=True)
class PrepareSettings:
    yards: tuple[str, ...] = ()  # places at which a crew may wait for the storm
    move_cost: float = 0.0  # for each unit or crew placed away from home


@dataclass(frozen=True)
class Investment:
    """What can be bought as a whole. It holds its own equipment until then."""

    name: str
    cost: float
    harden: tuple[str, ...] = ()
    still_fails: float = 0.0
    add_switch: tuple[str, ...] = ()
    automate: tuple[str, ...] = ()
    branches: tuple[Branch, ...] = ()
    generators: tuple[Generator, ...] = ()
    storage: tuple[Battery, ...] = ()
    pv: tuple[Pv, ...] = ()
    depots: tuple[tuple[str, Depot], ...] = ()  # each with its fleet's name
    crews: tuple[Crew, ...] = ()

    @property
    def changes_the_case(self) -> bool:
        """Besides the damage."""
        equipment = self.branches, self.generators, self.storage, self.pv, self.depots, self.crews
        return any((self.add_switch, self.automate, *equipment))

    @property
    def is_of_use(self) -> bool:
        return bool(self.harden) or self.changes_the_case


Level = float | dict[str, float]  # kWh: one reading, or one for each scenario's name


@dataclass(frozen=True)
class State:
    """Where a restoration stands when the horizon starts."""

    opened: tuple[str, ...] = ()  # switches that depart from their normal state
    closed: tuple[str, ...] = ()
    not_isolated: tuple[str, ...] = ()  # faults that have not tripped the switches around them
    masters: tuple[str, ...] = ()  # the buses of those that run
    served: tuple[str, ...] = ()  # before the latest news; only to list the buses that are lost
    restored: tuple[str, ...] = ()  # served now, but cut off earlier
    cold_h: dict[str, float] = field(default_factory=dict)  # how long a served load stays cold
    levels: dict[str, dict[str, Level]] = field(default_factory=dict)  # by component and stock
    # Served buses that may go dark. Unless it is None, DR's debts and lost reserves are waived.
    may_drop: tuple[str, ...] | None = None
    cleared: tuple[str, ...] = ()  # faults that are repaired, and still to be released
    running: tuple[str, ...] = ()  # the buses whose units run
    off: tuple[str, ...] = ()  # the buses of the substations that are switched off


@dataclass(frozen=True)
class Case:
    """A network, its resources and one event."""

    name: str
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    substations: tuple[Substation, ...]
    faults: tuple[str, ...]  # see `damaged`
    periods: int
    period_h: float
    start_h: float = 0.0  # hours after midnight
    v_min: float = 0.9
    v_max: float = 1.05
    generators: tuple[Generator, ...] = ()
    pv: tuple[Pv, ...] = ()
    fleet: Fleet | None = None
    curtail_per_kwh: float = 0.0
    emergency_per_kwh: float | None = None
    history: Path | None = None
    scenario_file: Path | None = None
    path: Path | None = None  # the case file, for messages
    overrides: tuple[str, ...] = ()  # the fields that were replaced after reading
    storage: tuple[Battery, ...] = ()
    fleets: tuple[Fleet, ...] = ()  # besides `fleet`
    repair: RepairSettings | None = None
    travel: Travel | None = None
    cold_load: ColdLoad | None = None
    masters: str | None = None  # "fixed" or "free"; see `free_masters` for the default
    keep_restored: bool = True
    max_operations: int | None = None
    per_operation: float = 0.0
    coordinates: str | None = None  # of x and y: "metres", "feet", "kilometres" or "degrees"
    prepare: PrepareSettings = PrepareSettings()
    state: State | None = None
    earlier_plan: Path | None = None  # what is left of it; the search starts there
    phases: Phases | None = None  # None: the network is balanced
    currency: str | None = None  # for reports only
    move_healthy: bool = True  # whether customers that the faults spared may have a short break
    price_profiles: tuple[str, ...] = ()  # factors on the costs of components
    # By a component's name: its table of the case file, which only that component reads.
    component_keys: dict[str, dict[str, Any]] | None = None
    per_break_kw: float = 0.0
    investments: tuple[Investment, ...] = ()  # on offer

    @cached_property
    def bus_by_name(self) -> dict[str, Bus]:
        return {bus.name: bus for bus in self.buses}

    @cached_property
    def branch_by_name(self) -> dict[str, Branch]:
        return {branch.name: branch for branch in self.branches}

    def damaged(self, fault: str) -> Branch:
        """A fault at a bus acts as one on a branch with no switch from that bus to itself."""
        if branch := self.branch_by_name.get(fault):
            return branch
        bus = fault if fault in self.bus_by_name else fault.removeprefix(BUS)
        return Branch(fault, bus, bus, 0.0, 0.0, switchable=False)

    @property
    def source(self) -> str:
        """What a message calls it."""
        return str(self.path or self.name)

    @property
    def may_drop(self) -> tuple[str, ...] | None:
        return self.state.may_drop if self.state else None

    @property
    def all_fleets(self) -> tuple[Fleet, ...]:
        return (self.fleet, *self.fleets) if self.fleet else self.fleets

    @property
    def free_masters(self) -> bool:
        """Whether a master may start late and hand its island over."""
        if self.masters is None:
            tanks = any(unit.fuel_kwh is not None for unit in self.generators)
            tanks = tanks or bool(self.fleet and self.fleet.fuel_kwh is not None)
            late = any(unit.available_from_h for unit in self.substations)
            return bool(self.repair or self.storage or self.fleets or tanks or late)
        return self.masters == "free"

    @property
    def repairable(self) -> tuple[str, ...]:
        """The faults that a crew will mend, though perhaps after the horizon."""
        hours = self.repair.hours if self.repair and self.repair.crews else ()
        return tuple(fault for fault in self.faults if fault in hours)

    @cached_property
    def jobs(self) -> dict[str, Job]:
        """By name: the repairs, and then the tasks before them."""
        if not (repair := self.repair):
            return {}
        faults = dict.fromkeys(self.repairable)
        tasks = {
            job_name(fault, task.name): Job(fault, task.name, task.hours[fault], task.skill, ())
            for task in repair.tasks
            for fault in faults
            if fault in task.hours
        }

        def repair_of(fault: str) -> Job:
            own = (job_name(fault, task.name) for task in repair.tasks)
            others = (repair.after or {}).get(fault, ())
            after = (name for name in (*own, *others) if name in tasks or name in faults)
            skill = (repair.skills or {}).get(fault, repair.skill)
            return Job(fault, None, repair.hours[fault], skill, tuple(after))

        return {fault: repair_of(fault) for fault in faults} | tasks

    @cached_property
    def load_profiles(self) -> tuple[str, ...]:
        """The profiles that some load follows."""
        return tuple(dict.fromkeys(bus.profile for bus in self.buses if bus.p_kw or bus.q_kvar))

    @cached_property
    def profiles(self) -> tuple[str, ...]:
        """Every profile that a scenario must give, loads first and prices last."""
        offered = (unit for each in self.investments for unit in each.pv)
        sun = (unit.profile for unit in (*self.pv, *offered))
        return tuple(dict.fromkeys([*self.load_profiles, *sun, *self.price_profiles]))


def named_units(case: Case) -> dict[tuple[str, str], Generator | Battery]:
    """By kind, "generator" or "storage", and name."""
    generators = {("generator", name): unit for name, unit in by_name(case.generators).items()}
    return {**generators, **{("storage", n): unit for n, unit in by_name(case.storage).items()}}
