"""A plan as plain data. `plan.json` holds the same fields."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import AliasChoices, Field

from stochres.case.types import job_name

FORMAT = 2  # it only adds keys to format 1, and each of them may be left out
TRACE = ("seconds", "objective", "bound")  # the columns of `run["trace"]`
CONTROL_ROOM = "control room"


@dataclass(frozen=True, kw_only=True)
class Period:
    served: tuple[str, ...]
    closed: tuple[str, ...]  # dark branches too
    served_pct: float | None = None
    masters: tuple[str, ...] | None = None  # None: the plan's own, as masters are fixed
    running: tuple[str, ...] | None = None  # the buses whose generators and mobile generators run
    stopped: tuple[str, ...] | None = None  # the units at those buses that do not


@dataclass(frozen=True, kw_only=True)
class MegTrip:
    depot: str
    bus: str
    units: int = 1
    arrival_h: float | None = None
    first_period: int | None = None
    fleet: str | None = None  # None: the case's `[meg]`
    # The site that a later trip leaves; `from` in the file.
    origin: Annotated[str | None, Field(validation_alias=AliasChoices("from", "origin"))] = None
    last_period: int | None = None  # None: the units stay


@dataclass(frozen=True, kw_only=True)
class Repair:
    crew: str
    branch: str  # the fault, which may also be at a bus
    start_h: float | None = None  # when work begins, after the drive
    end_h: float | None = None
    first_period: int | None = None
    task: str | None = None  # work that comes before the repair; None for the repair itself

    @property
    def job(self) -> str:
        return job_name(self.branch, self.task)


@dataclass(frozen=True, kw_only=True)
class Step:
    """`open` or `close` a branch; `start_master` or `connect_meg` at a bus.

    Format 2 adds `stop_master`, `disconnect_meg` and `energize` at a bus, and `release` of a fault.
    """

    period: int
    action: str
    branch: str | None = None
    bus: str | None = None
    units: int | None = None
    interrupts: tuple[str, ...] | None = None  # buses that lose supply until a later step
    drops: tuple[str, ...] | None = None  # buses that lose supply and stay dark in this period
    fleet: str | None = None  # None: the case's `[meg]`
    hour: float | None = None  # if it is due before its period starts
    closed_transition: bool | None = None  # it joins two supplies, which the next step parts
    held: tuple[str, ...] | None = None  # buses whose load stays off until their units are on line


@dataclass(frozen=True, kw_only=True)
class Order:
    """One thing that somebody must do. Give `hour` or `period`; the plan fills in the rest."""

    who: str = CONTROL_ROOM  # or "crew NAME": each has a sheet of its own
    period: int | None = None  # the one in which `hour` falls, perhaps past the horizon
    hour: float | None = None  # from the start of period 0
    time: str | None = None  # as on a clock, such as "04:30" or "04:30 +1d"
    action: str  # such as "close", "send_crew" or "start_generator"
    text: str  # the whole order as a sentence, without its time
    equipment: str | None = None  # as people name it, such as "generator at bus 39"
    branch: str | None = None
    bus: str | None = None
    buses: tuple[str, ...] | None = None  # those that demand response is called at
    fleet: str | None = None
    depot: str | None = None
    units: int | None = None
    kw: tuple[float, float] | None = None  # the least and the most output over the scenarios
    kvar: tuple[float, float] | None = None
    until_h: float | None = None  # when the drive, the work or the range of output ends
    step: int | None = None  # its number in `switching`, from 1
    crew: str | None = None  # whose permit it concerns
    task: str | None = None  # as in a `Repair`
    isolation: tuple[str, ...] | None = None  # the open switches around a job's work zone
    new: bool | None = None  # in a replan: whether the earlier plan lacked it

    @property
    def runs_a_unit(self) -> bool:
        return any(self.kw or ()) or any(self.kvar or ())


@dataclass(frozen=True, kw_only=True)
class Abnormal:
    """Something that is not in its normal state when the last period ends."""

    equipment: str
    reason: str
    branch: str | None = None
    bus: str | None = None
    until_h: float | None = None  # when an order of `afterwards` ends that


@dataclass(frozen=True, kw_only=True)
class Replaced:
    """The plan that a replan takes the place of, and the news that led to it."""

    id: str | None = None
    time: str | None = None  # from when, as on a clock
    cancelled: tuple[Order, ...] = ()
    faults: tuple[str, ...] = ()  # the new ones
    lost: tuple[str, ...] = ()  # the loads that were served until then, and lose supply


@dataclass(frozen=True, kw_only=True)
class EarlyDraw:
    """What steps that come before their period take from a stock, besides the dispatch."""

    period: int
    component: str
    stock: str
    kwh: float


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The decisions, and how they fare on the scenarios they were made for."""

    format: int = 1
    case: str | None = None
    method: str | None = None
    status: str | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    shed_kwh: float | None = None
    scenarios: int | None = None
    costs: dict[str, float] = field(default_factory=dict)
    energy_kwh: dict[str, float] = field(default_factory=dict)
    emergency: dict[str, float] | None = None
    risk: dict[str, Any] | None = None
    holdout: dict[str, Any] | None = None
    ac: dict[str, float | int | None] | None = None
    masters: tuple[str, ...] = ()
    meg: tuple[MegTrip, ...] = ()
    periods: tuple[Period, ...]
    switching: tuple[Step, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, Any] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    stop_reason: str | None = None  # why the search stopped
    notes: tuple[str, ...] = ()  # what the user should know about this run, in sentences
    repairs: tuple[Repair, ...] = ()  # each crew's in its order of work
    # By the name of each user's component: its decisions that are 1.
    components: dict[str, tuple[str, ...]] = field(default_factory=dict)
    orders: tuple[Order, ...] = ()  # everything that people must do, in order of time
    id: str | None = None  # a fingerprint of the decisions and orders, printed on every sheet
    phases: dict[str, Any] | None = None  # the result of a check per phase, if one was made
    found_by: str | None = None  # the step of the search
    afterwards: tuple[Order, ...] = ()  # what follows the repairs that are too late for a period
    abnormal: tuple[Abnormal, ...] = ()
    reliability: dict[str, float] | None = None  # None: the case counts no customers
    replaces: Replaced | None = None
    # In what `advance` leaves of a plan: its orders that are still to come, or still in force.
    pending: tuple[Order, ...] = ()
    early_draws: tuple[EarlyDraw, ...] = ()

    def masters_in(self, period: int) -> tuple[str, ...]:
        own = self.periods[period].masters
        return self.masters if own is None else own

    def size(self, component: str, key: object) -> float | None:
        """The value of a component's continuous decision."""
        return size_among(self.components.get(component, ()), key)


def size_among(decisions: Iterable[object], key: object) -> float | None:
    """A size stands among the yes-or-no decisions as the text "KEY=VALUE"."""
    for name, _, value in sorted(str(each).rpartition("=") for each in decisions):
        with suppress(ValueError):
            if name == str(key) and math.isfinite(float(value)):
                return float(value)
    return None


def spelt_out(plan: Plan) -> Plan:
    """In the newest format, with the keys that a plan may leave out."""
    periods = tuple(replace(p, masters=plan.masters_in(t)) for t, p in enumerate(plan.periods))
    trips = tuple(replace(trip, fleet=trip.fleet or "meg") for trip in plan.meg)
    return replace(plan, format=FORMAT, periods=periods, meg=trips)
