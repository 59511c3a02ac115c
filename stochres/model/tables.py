"""What the components tell the search for plans, in the case's own names and units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from stochres.base.errors import InputError
from stochres.case.types import Case, Fleet
from stochres.model.component import Stock
from stochres.model.grid import Grid
from stochres.plan.jobs import Jobs


@dataclass(frozen=True, eq=False)
class Itinerary:
    """Where a mobile unit may go."""

    depot: str
    trips: int
    first_h: Mapping[str, float]  # by site: the hours that its first trip takes
    home: tuple[str, float] | None = None  # the site at which it starts, and from which hour
    leaves: range = range(1)  # the periods at whose start the first trip may begin
    drive_h: Callable[[str, str], float] | None = None  # of a later trip, between two sites


@dataclass
class Supplier:
    """A unit that stays at its `bus`, or one of a `fleet`."""

    kw: float
    kvar: float
    kva: float
    black_start: bool
    bus: str | None = None
    fleet: Fleet | None = None
    itinerary: Itinerary | None = None
    kvar_per_kw: float = math.inf
    stock: Stock | None = None
    efficiency: float = 1.0
    price: float = 0.0
    label: str | None = None
    idle_share: float | None = None  # None: it is never stopped
    min_load: float = 0.0


class ColdLoads(NamedTuple):
    extra: float  # the share of its demand that a cold load adds
    periods: int  # for which it has to be served to be warm
    warm_from: Mapping[str, int]  # by each bus that can be cold: the first period it can be warm


class Tables:
    def __init__(self, case: Case, grid: Grid) -> None:
        self.case, self.grid = case, grid
        self.suppliers: list[Supplier] = []
        self.held: dict[str, int] = {}
        self.keep_closed: set[str] = set()  # switches that stay closed if they carry power now
        self.per_operation = self.per_break_kw = 0.0
        self.max_operations: int | None = None
        self.cold_load: ColdLoads | None = None
        self.jobs: Jobs | None = None
        self._labelled: dict[str | None, Supplier] = {}

    def unit(
        self,
        bus: str,
        kw: float,
        kvar: float = 0.0,
        *,
        kva: float | None = None,
        black_start: bool = False,
        label: str | None = None,
    ) -> None:
        """A unit that can give up to this much wherever its bus is served."""
        if bus not in self.case.bus_by_name:
            raise InputError(f"the case has no bus {bus!r}")
        self._add(Supplier(kw, kvar, kva or math.inf, black_start, bus), label)

    def mobile_unit(self, fleet: Fleet, itinerary: Itinerary, label: str | None = None) -> None:
        kw = fleet.power_factor * fleet.unit_kva
        kvar = math.sqrt(1 - fleet.power_factor**2) * fleet.unit_kva
        follows = fleet.kwh is None and not fleet.black_start
        ratio = kvar / kw if follows else math.inf
        self._add(
            Supplier(kw, kvar, math.inf, fleet.black_start, None, fleet, itinerary, ratio), label
        )

    def draws_on(
        self, label: str, stock: Stock | None, *, efficiency: float = 1.0, price: float = 0.0
    ) -> None:
        """Each kWh of the unit with this label costs `price`, and takes 1 / `efficiency` kWh."""
        if label not in self._labelled:
            raise InputError(f"no unit has the label {label!r}")
        unit = self._labelled[label]
        unit.stock, unit.efficiency, unit.price = stock, efficiency, price

    def runs_or_stops(self, label: str, idle_share: float, min_load: float) -> None:
        self._labelled[label].idle_share, self._labelled[label].min_load = idle_share, min_load

    def hold(self, switch: str, until: int) -> None:
        """The switch stays as it stands before this period."""
        if switch not in self.case.branch_by_name:
            raise InputError(f"the case has no branch {switch!r}")
        self.held[switch] = max(until, self.held.get(switch, 0))

    def _add(self, unit: Supplier, label: str | None) -> None:
        self.suppliers.append(unit)
        self._labelled[label], unit.label = unit, label
