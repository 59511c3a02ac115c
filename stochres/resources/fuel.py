"""Generators that burn fuel: when they run, and what that takes from a tank and costs."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Set

from stochres.case.event import first_period
from stochres.case.state import FUEL, opening_level
from stochres.case.types import Case, Fleet, Generator, by_name
from stochres.model.component import BuiltIn, Component, Stock
from stochres.model.operation import Operation
from stochres.model.planning import Planning
from stochres.model.rows import Term
from stochres.model.tables import Tables
from stochres.plan.running import generator_label, runs, with_units
from stochres.plan.types import Order, Plan
from stochres.plan.words import unit_at


def components(case: Case, options: object) -> list[Component]:
    return [Fuel(case)] if any(unit.burns_fuel for unit in case.generators) else []


class Fuel(BuiltIn):
    """Its decisions are (generator, period): that it runs then."""

    name = FUEL
    may_idle = True  # the screen runs no generator whose output a component reads

    def __init__(self, case: Case) -> None:
        self._units = {name: u for name, u in by_name(case.generators).items() if u.burns_fuel}

    def black_starts(self, case: Case) -> Mapping[str, float]:
        return {unit.bus: unit.v for unit in reversed(self._units.values()) if unit.black_start}

    def plan(self, first: Planning) -> None:
        leaders = defaultdict[str, list[list[Term]]](list)
        for name, unit in self._units.items():
            running = [run_decision(first, (name, t), unit.bus, t) for t in first.periods]
            first.signal(name, running)
            if unit.black_start:
                leaders[unit.bus].append(running)
        for bus, own in leaders.items():
            first.can_lead(bus, list(map(sum, zip(*own, strict=True))))

    def stocks(self, case: Case) -> Iterator[Stock]:
        for name, unit in by_name(case.generators).items():
            if (tank := unit.fuel_kwh) is not None:
                level = opening_level(case, FUEL, name)
                initial = tank if level is None else level
                title = f"Fuel of the {unit_at('generator', name, unit.bus)}"
                periods = refills(case, unit.refuel_h)
                yield Stock(name, initial, high=tank, refills=periods, title=title)

    def operate(self, point: Operation) -> None:
        for name, unit in self._units.items():
            running, output = point.signal(name), point.output("generator", unit.bus, name)
            point.stop_unless(running, "generator", unit.bus, name)
            kw = min(
                unit.kva * (unit.power_factor or 1),
                math.inf if unit.max_kw is None else unit.max_kw,
            )
            kwh = point.hours * burnt(point, unit, kw * running, output.p)
            if unit.fuel_kwh is not None:
                point.store(name, -kwh)
            point.pay(unit.cost_per_kwh * kwh)

    def tabulate(self, tables: Tables) -> None:
        tanks = {stock.key: stock for stock in self.stocks(tables.case)}
        for name, unit in self._units.items():
            tables.draws_on(
                label := generator_label(name), tanks.get(name), price=unit.cost_per_kwh
            )
            tables.runs_or_stops(label, unit.idle_share, unit.min_load)

    def record(self, case: Case, plan: Plan, chosen: Set[Hashable]) -> Plan:
        units = self._units.items()
        by_period = [
            [(unit.bus, generator_label(name), (name, t) in chosen) for name, unit in units]
            for t in range(case.periods)
        ]
        return with_units(plan, by_period)

    def decisions_in(self, case: Case, plan: Plan) -> Set[Hashable]:
        return {
            (name, t)
            for name, unit in self._units.items()
            for t, period in enumerate(plan.periods)
            if runs(period, unit.bus, generator_label(name))
        }

    def steps(self, case: Case, plan: Plan) -> Iterator[Order]:
        for name, unit in by_name(case.generators).items():
            equipment = unit_at("generator", name, unit.bus)
            for hour in refuel_hours(case, unit.refuel_h):
                text = f"Refuel the {equipment}."
                yield Order(
                    hour=hour, action="refuel", text=text, equipment=equipment, bus=unit.bus
                )


def run_decision(first: Planning, key: Hashable, bus: str, period: int) -> Term:
    if first.only is not None and key not in first.only:
        return 0
    running = first.decision(key)
    first.require(running <= first.served(bus, period), "a unit runs only at a served bus")
    return running


def burnt(point: Operation, unit: Generator | Fleet, running_kw: Term, output: Term) -> Term:
    """In kW of output at full load. `running_kw` is the rating of the units that run."""
    if unit.min_load:
        point.require(output >= unit.min_load * running_kw)
    return unit.idle_share * running_kw + (1 - unit.idle_share) * output


def refuel_hours(case: Case, hours: Iterable[float]) -> list[float]:
    """Those in time for some period of the horizon."""
    return [hour for hour in hours if first_period(case, hour) < case.periods]


def refills(case: Case, hours: Iterable[float]) -> tuple[int, ...]:
    return tuple(sorted({first_period(case, hour) for hour in refuel_hours(case, hours)}))
