"""What a component sees of one period of one scenario: the user's names, kW and cost units."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import pyomo.environ as pyo

from stochres.base.errors import InputError
from stochres.case.state import FLEETS, STORAGE
from stochres.case.types import Case
from stochres.model.component import Component
from stochres.model.guard import Terms, bus_index
from stochres.model.linear import POLYGON
from stochres.model.point import Injection, Point, Rating
from stochres.model.rows import Rows, Term
from stochres.model.stocks import ramp_sign

_KINDS = ("substation", "generator", "pv", "meg", STORAGE, FLEETS)


@dataclass(frozen=True)
class Unit:
    """What a unit gives to its bus, in kW and kvar."""

    p: Term
    q: Term


class Operation:
    def __init__(self, point: Point, component: Component) -> None:
        self._point, self._owner, self._grid = point, component.name, point.grid
        self._key, self._linear = component._key, Terms(component, point.block)
        self.case: Case = point.problem.case
        self.hours = self.case.period_h

    @property
    def period(self) -> int:
        """Reading this makes each period an LP of its own, which is slower."""
        return self._point.inputs.period

    def served(self, bus: str) -> Term:
        return self._point.served(self._bus(bus))

    def master(self, bus: str) -> Term:
        index = self._bus(bus)
        return self._point.inputs.master(index) if index in self._grid.masters else 0

    def signal(self, key: Hashable) -> Term:
        """One of this component's signals or decisions."""
        return self._point.inputs.signal(self._key(key))

    def factor(self, bus: str, profile: str) -> Term:
        """A profile's factor where the bus is served, and 0 where it is dark."""
        if profile not in self.case.profiles:
            raise InputError(f"component {self._owner}: the case has no profile {profile!r}")
        return self._point.level(self._bus(bus), self.case.profiles.index(profile))

    def demand(self, bus: str, signal: Hashable | None = None) -> tuple[Term, Term]:
        """A load's kW and kvar before DR: where it is served, or else times a signal."""
        point, index = self._point, self._bus(bus)
        profile, load = int(self._grid.profile[index]), self._grid.load[index] * self._grid.base_kva
        if signal is None:
            level = point.level(index, profile)
        else:
            level = point.inputs.signal(self._key(signal), profile)
        return float(load.real) * level, float(load.imag) * level

    def unit(
        self,
        bus: str,
        kw: tuple[float, float],
        kvar: tuple[float, float] = (0.0, 0.0),
        *,
        kva: float | None = None,
        black_start: bool = False,
        share: Term = 1.0,
        label: str | None = None,
        listed: bool = True,
    ) -> Unit:
        """An injection within these limits times `share`, and 0 at a dark bus."""
        index, grid, share = self._bus(bus), self._grid, self._linear(share)
        ranges = (kw, kvar, (0, kva or 0))
        if not all(-math.inf < low <= high < math.inf for low, high in ranges):
            raise InputError(f"component {self._owner}: bus {bus}: give finite limits, low first")
        if not grid.reachable[grid.zone[index]]:
            return Unit(0.0, 0.0)
        corner = math.hypot(max(map(abs, kw)), max(map(abs, kvar)))
        rating = Rating(*(limit / grid.base_kva for limit in (*kw, *kvar, kva or corner)))
        p, q = self._variables.add(), self._variables.add()
        scale = grid.derating if black_start else 1.0
        for variable, (low, high) in ((p, kw), (q, kvar)):
            low, high = low / grid.base_kva, high / grid.base_kva
            self._limit(
                variable, scale * min(low, 0), scale * max(high, 0), self.served(bus), share
            )
            if low > 0 or high < 0:  # a least output
                on = share + self.served(bus) - 1
                self._rows.add(variable >= low * on if low > 0 else variable <= high * on)
        if kva is not None and kva < corner:
            sides = [(a * cos, b * sin) for cos, sin in POLYGON for a in (1, -1) for b in (1, -1)]
            for cos, sin in sides:
                if cos * kw[cos > 0] > 0:
                    self._rows.add(cos * p + sin * q <= scale * rating.apparent * share)
        unit = Injection(self._owner, index, p, q, rating, black_start, share, label, listed)
        self._point.inject(unit)
        return Unit(grid.base_kva * p, grid.base_kva * q)

    def draw(self, bus: str, kw: Term, kvar: Term, *, kva: float) -> None:
        """A further load, which is not reported. `kva` is its largest size at nominal profiles."""
        index, base = self._bus(bus), self._grid.base_kva
        p, q = (-self._linear(power) / base for power in (kw, kvar))
        rating = Rating(-kva / base, 0.0, -kva / base, kva / base, kva / base)
        self._point.inject(Injection(self._owner, index, p, q, rating, listed=False))

    def shift(self, bus: str) -> Term:
        """The kW by which demand response raises a load; negative if it lowers it."""
        point, index = self._point, self._bus(bus)
        point.watched.add(("demand", index))
        return self.case.buses[index].p_kw * point.shift.get(index, 0.0)

    def output(self, kind: str, bus: str, label: str | None = None) -> Unit:
        """What the units of an earlier component give at a bus, such as a "generator".

        `label` picks one of them. That of a generator or a battery is its name.
        """
        index, base = self._bus(bus), self._grid.base_kva
        names = [component.name for component in self._point.problem.components]
        if kind not in (*_KINDS, *names[: names.index(self._owner) + 1]):
            kinds = ", ".join(_KINDS)
            raise InputError(f"`output` takes {kinds} or an earlier component, not {kind!r}")
        self._point.watched.add((kind, index))
        own = [unit for unit in self._point.units if (unit.kind, unit.bus) == (kind, index)]
        own = [unit for unit in own if label in (None, unit.label)]
        return Unit(base * sum(unit.p for unit in own), base * sum(unit.q for unit in own))

    def stop_unless(self, running: Term, kind: str, bus: str, label: str | None = None) -> None:
        """A unit of an earlier component gives nothing, not even kvar, unless `running` is 1."""
        units, index = self._point.units, self._bus(bus)
        for place, unit in enumerate(units):
            if (unit.kind, unit.bus) == (kind, index) and label in (None, unit.label):
                rating, units[place] = unit.rating, replace(unit, share=running)
                self._rows.between(rating.p_min * running, unit.p, rating.p_max * running)
                self._rows.between(rating.q_min * running, unit.q, rating.q_max * running)

    def variable(self, low: float = 0.0, high: float = math.inf, scale: float = 1.0) -> Term:
        """A continuous variable. `scale` is its usual size, which keeps the LP well scaled."""
        variable = self._variables.add()
        variable.bounds = low / scale, high / scale
        return scale * variable

    def require(self, relation: Term) -> None:
        self._rows.add(self._linear(relation))

    def pay(self, cost: Term, profile: str | None = None) -> None:
        """Add to this period's cost. The sum may never be negative.

        With the `profile` of a price, the cost is times its factor, and 0 if it is negative.
        """
        point, name, cost = self._point, self._owner, self._linear(cost)
        if profile is not None:
            if profile not in self.case.price_profiles:
                raise InputError(f"component {name}: costs.profiles does not list {profile!r}")
            name, index = f"{name} at {profile}", self.case.profiles.index(profile)
            self._rows.add((billed := self._variables.add()) >= cost)
            billed.setlb(0)
            cost, point.prices[name] = point.inputs.price(index) * billed, index
        point.costs[name] = point.costs.get(name, 0.0) + cost

    def lose(self, kw: Term) -> None:
        """Conversion losses, which are priced like line losses."""
        point, power = self._point, self._linear(kw) / self._grid.base_kva
        point.losses += power
        point.lost[self._owner] = point.lost.get(self._owner, 0.0) + power

    def store(self, stock: Hashable, kwh: Term) -> None:
        """Add to one of this component's stocks; a negative amount takes from it."""
        self._enter(stock, self._linear(kwh), is_ramp=False)

    def ramp(self, key: Hashable, kw: Term) -> None:
        """The power that one of this component's ramps limits."""
        self._enter(key, ramp_sign(self.period) * self._linear(kw), is_ramp=True)

    def _enter(self, own: Hashable, amount: Term, *, is_ramp: bool) -> None:
        key, stored, stocks = (self._owner, own), self._point.stored, self._point.problem.stocks
        if key not in stocks.index or bool(stocks.accounts[stocks.index[key]].ramp) != is_ramp:
            what = f"{own!r} as a {'Ramp' if is_ramp else 'Stock'}"
            raise InputError(f"component {self._owner}: `stocks` does not declare {what}")
        stored[key] = stored.get(key, 0.0) + amount / float(stocks.size[stocks.index[key]])

    def _limit(self, variable: Term, low: float, high: float, *shares: Term) -> None:
        variable.bounds = low, high
        for share in shares:
            if not (isinstance(share, int | float) and share == 1):
                self._rows.add(variable >= low * share if low else True)
                self._rows.add(variable <= high * share if high else True)

    def _bus(self, name: str) -> int:
        return bus_index(self._grid, self._owner, name)

    @cached_property
    def _variables(self) -> pyo.VarList:
        self._point.block.add_component(f"{self._owner} variable", variables := pyo.VarList())
        return variables

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self._point.block, f"{self._owner} rule")
