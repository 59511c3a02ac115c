"""The case as plain, immutable data, in the user's units and with defaults filled in."""

from dataclasses import dataclass
from pathlib import Path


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


@dataclass(frozen=True)
class Substation:
    bus: str
    kva: float
    v: float = 1.0
    export: bool = False


@dataclass(frozen=True)
class Generator:
    bus: str
    kva: float
    power_factor: float | None = None
    black_start: bool = False
    v: float = 1.0


@dataclass(frozen=True)
class Pv:
    bus: str
    kw: float
    profile: str = "pv"


@dataclass(frozen=True)
class Depot:
    name: str
    units: int
    # By site: congestion × travel time + connection time. A site not listed is out of reach.
    arrival_h: dict[str, float]


@dataclass(frozen=True)
class Fleet:
    """The mobile emergency generators (MEGs)."""

    unit_kva: float
    power_factor: float
    sites: dict[str, int]  # bus -> room, in units
    depots: tuple[Depot, ...]


@dataclass(frozen=True)
class Case:
    """A network, its resources and one event."""

    name: str
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    substations: tuple[Substation, ...]
    faults: tuple[str, ...]  # branch names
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

    @property
    def load_profiles(self) -> tuple[str, ...]:
        """The profiles that some load follows."""
        return tuple(dict.fromkeys(bus.profile for bus in self.buses if bus.p_kw or bus.q_kvar))

    @property
    def profiles(self) -> tuple[str, ...]:
        """Every profile that a scenario must give, loads first."""
        return tuple(dict.fromkeys([*self.load_profiles, *(unit.profile for unit in self.pv)]))
