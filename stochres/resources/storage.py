"""Batteries that stay where they are."""

from collections.abc import Iterator, Mapping

from stochres.case.state import STORAGE, lowest, opening_level
from stochres.case.types import Battery, Case, Level, by_name
from stochres.model.component import BuiltIn, Component, Stock
from stochres.model.operation import Operation
from stochres.model.rows import Term
from stochres.model.tables import Tables
from stochres.plan.words import unit_at


def components(case: Case, options: object) -> list[Component]:
    return [Storage(case)] if case.storage else []


class Storage(BuiltIn):
    name = STORAGE

    def __init__(self, case: Case) -> None:
        levels = (_charge_and_reserve(case, *each) for each in by_name(case.storage).items())
        self.may_idle = all(reserve <= lowest(charge) for charge, reserve in levels)

    def black_starts(self, case: Case) -> Mapping[str, float]:
        return {unit.bus: unit.v for unit in reversed(case.storage) if unit.black_start}

    def stocks(self, case: Case) -> Iterator[Stock]:
        for name, unit in by_name(case.storage).items():
            charge, reserve = _charge_and_reserve(case, name, unit)
            title = f"Charge of the {unit_at('battery', name, unit.bus)}"
            yield Stock(name, charge, high=unit.kwh, final=reserve, title=title)

    def operate(self, point: Operation) -> None:
        for name, unit in by_name(point.case.storage).items():
            kw, kvar = unit.limits
            output = point.unit(
                unit.bus,
                (-kw, kw),
                (-kvar, kvar),
                kva=unit.kva,
                black_start=unit.black_start,
                label=name,
            )
            most = kw * point.served(unit.bus)
            charge, discharge = convert(point, name, unit.efficiency, most, scale=unit.kva)
            point.require(output.p == discharge - charge)

    def tabulate(self, tables: Tables) -> None:
        units = by_name(tables.case.storage).values()
        for unit, charge in zip(units, self.stocks(tables.case), strict=True):
            label = f"battery {charge.key}"
            tables.unit(
                unit.bus, *unit.limits, kva=unit.kva, black_start=unit.black_start, label=label
            )
            tables.draws_on(label, charge, efficiency=unit.efficiency)


def convert(
    point: Operation, stock: str, efficiency: float, most: Term, scale: float
) -> tuple[Term, Term]:
    """A battery's charge and discharge in kW, which together are at most `most`.

    Its stock gains efficiency × charge, and loses discharge / efficiency.
    """
    charge, discharge = point.variable(scale=scale), point.variable(scale=scale)
    point.require(charge + discharge <= most)
    stored = efficiency * charge - discharge / efficiency
    point.store(stock, point.hours * stored)
    point.lose(charge - discharge - stored)
    return charge, discharge


def _charge_and_reserve(case: Case, name: str, unit: Battery) -> tuple[Level, float]:
    level, reserve = opening_level(case, STORAGE, name), unit.reserve * unit.kwh
    charge = unit.charge * unit.kwh if level is None else level
    # After bad news, a reserve that has been drawn on may be impossible to put back.
    return charge, reserve if case.may_drop is None else min(reserve, lowest(charge))
