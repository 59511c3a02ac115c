"""The fuel and the running cost of generators."""

from collections.abc import Iterable, Iterator

from stochres.case.event import first_period
from stochres.case.state import FUEL, opening_level
from stochres.case.types import Case, by_name
from stochres.model.component import BuiltIn, Component, Stock
from stochres.model.operation import Operation
from stochres.model.tables import Tables
from stochres.plan.types import Order, Plan
from stochres.plan.words import unit_at


def components(case: Case, options: object) -> list[Component]:
    used = any(unit.fuel_kwh is not None or unit.cost_per_kwh for unit in case.generators)
    return [Fuel()] if used else []


class Fuel(BuiltIn):
    name = FUEL
    may_idle = True  # the screen runs no generator whose output a component reads

    def stocks(self, case: Case) -> Iterator[Stock]:
        for name, unit in by_name(case.generators).items():
            if (tank := unit.fuel_kwh) is not None:
                level = opening_level(case, FUEL, name)
                initial = tank if level is None else level
                title = f"Fuel of the {unit_at('generator', name, unit.bus)}"
                periods = refills(case, unit.refuel_h)
                yield Stock(name, initial, high=tank, refills=periods, title=title)

    def operate(self, point: Operation) -> None:
        for name, unit in by_name(point.case.generators).items():
            if unit.fuel_kwh is not None or unit.cost_per_kwh:
                kwh = point.hours * point.output("generator", unit.bus, name).p
                if unit.fuel_kwh is not None:
                    point.store(name, -kwh)
                point.pay(unit.cost_per_kwh * kwh)

    def tabulate(self, tables: Tables) -> None:
        tanks = {stock.key: stock for stock in self.stocks(tables.case)}
        for name, unit in by_name(tables.case.generators).items():
            tables.draws_on(f"generator {name}", tanks.get(name), price=unit.cost_per_kwh)

    def steps(self, case: Case, plan: Plan) -> Iterator[Order]:
        for name, unit in by_name(case.generators).items():
            equipment = unit_at("generator", name, unit.bus)
            for hour in refuel_hours(case, unit.refuel_h):
                text = f"Refuel the {equipment}."
                yield Order(
                    hour=hour, action="refuel", text=text, equipment=equipment, bus=unit.bus
                )


def refuel_hours(case: Case, hours: Iterable[float]) -> list[float]:
    """Those in time for some period of the horizon."""
    return [hour for hour in hours if first_period(case, hour) < case.periods]


def refills(case: Case, hours: Iterable[float]) -> tuple[int, ...]:
    return tuple(sorted({first_period(case, hour) for hour in refuel_hours(case, hours)}))
