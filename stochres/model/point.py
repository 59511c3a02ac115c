"""One operating point (a scenario in a period) while its equations are being written."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Protocol

import pyomo.environ as pyo

from stochres.model.grid import Grid
from stochres.model.problem import Problem
from stochres.model.rows import Term

Key = tuple[str, Hashable]  # a component's name, and its own key for a decision, signal or stock


class Inputs(Protocol):
    """What a point takes from the first stage and from its scenario."""

    @property
    def period(self) -> int: ...

    def served(self, zone: int) -> Term: ...

    def live(self, line: int) -> Term: ...

    def master(self, bus: int) -> Term: ...

    def level(self, zone: int, profile: int) -> Term:
        """A profile's factor where the zone is served, and 0 where it is dark."""

    def price(self, profile: int) -> float:
        """A price's factor. An LP for all scenarios has 1 here, and sets it with its inputs."""

    def signal(self, key: Key, profile: int | None = None) -> Term:
        """A component's own term from the first stage, times a profile's factor if one is given."""


@dataclass(frozen=True)
class Rating:
    """What a unit can give, in p.u."""

    p_min: float
    p_max: float
    q_min: float
    q_max: float
    apparent: float


@dataclass(frozen=True)
class Injection:
    """A unit at a bus."""

    kind: str
    bus: int
    p: Term
    q: Term
    rating: Rating
    leads: bool = False  # it takes what the power flow leaves over, where its bus is a reference
    share: Term = 1.0  # of the rating that is there
    label: str | None = None
    listed: bool = True  # in the results


@dataclass
class Point:
    problem: Problem
    block: pyo.Block
    inputs: Inputs
    # Net injections by bus, which the power flow balances.
    p: dict[int, list[Term]] = field(default_factory=lambda: defaultdict(list))
    q: dict[int, list[Term]] = field(default_factory=lambda: defaultdict(list))
    # What they consist of: by bus, the multiple of its nominal load that it draws; and the units.
    demand: dict[int, Term] = field(default_factory=dict)
    shift: dict[int, Term] = field(default_factory=dict)  # the part of it that is only moved
    units: list[Injection] = field(default_factory=list)
    # Power at the case's curtailment price, or just above it; and load that is cut.
    curtailed: Term = 0.0
    losses: Term = 0.0
    reactive_losses: Term = 0.0
    emergency: Term = 0.0
    costs: dict[str, Term] = field(default_factory=dict)  # all others, by name
    prices: dict[str, int] = field(default_factory=dict)  # by a cost's name: its price's profile
    lost: dict[str, Term] = field(default_factory=dict)  # the components' part of `losses`
    stored: dict[Key, Term] = field(default_factory=dict)  # in each stock's own unit
    watched: set[tuple[str, int]] = field(default_factory=set)  # units that other components read

    @property
    def grid(self) -> Grid:
        return self.problem.grid

    def served(self, bus: int) -> Term:
        return self.inputs.served(int(self.grid.zone[bus]))

    def level(self, bus: int, profile: int) -> Term:
        return self.inputs.level(int(self.grid.zone[bus]), int(profile))

    def is_reference(self, bus: int) -> Term:
        if bus in self.grid.substations:
            return self.served(bus)
        return self.inputs.master(bus) if bus in self.grid.masters else 0

    def draw(self, bus: int, level: Term) -> None:
        nominal = complex(self.grid.load[bus])
        self.demand[bus] = level
        self.p[bus].append(-nominal.real * level)
        self.q[bus].append(-nominal.imag * level)

    def inject(self, unit: Injection) -> None:
        self.units.append(unit)
        self.p[unit.bus].append(unit.p)
        self.q[unit.bus].append(unit.q)
