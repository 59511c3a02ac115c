"""Batteries that stay where they are."""

from collections.abc import Iterator, Mapping

from stochres.case._state import STORAGE, lowest, opening_level
from stochres.case._types import Battery, Case, Level
from stochres.model._component import Component, Stock
from stochres.model._operation import Operation
from stochres.model._rows import Term


def components(case: Case, options: object) -> list[Component]:
    return [Storage(case)] if case.storage else []


class Storage(Component):
    name = STORAGE

    def __init__(self, case: Case) -> None:
        self.may_idle = all(
            _reserve(case, unit) <= lowest(_charge(case, unit)) for unit in case.storage
        )

    def black_starts(self, case: Case) -> Mapping[str, float]:
        return {unit.bus: unit.v for unit in case.storage if unit.black_start}

    def stocks(self, case: Case) -> Iterator[Stock]:
        for unit in case.storage:
            yield Stock(unit.bus, _charge(case, unit), high=unit.kwh, final=_reserve(case, unit))

    def operate(self, point: Operation) -> None:
        for unit in point.case.storage:
            limits, most = (-unit.kva, unit.kva), unit.kva * point.served(unit.bus)
            output = point.unit(
                unit.bus, limits, limits, kva=unit.kva, black_start=unit.black_start
            )
            charge, discharge = convert(point, unit.bus, unit.efficiency, most, scale=unit.kva)
            point.require(output.p == discharge - charge)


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


def _charge(case: Case, unit: Battery) -> Level:
    level = opening_level(case, STORAGE, unit.bus)
    return unit.charge * unit.kwh if level is None else level


def _reserve(case: Case, unit: Battery) -> float:
    reserve = unit.reserve * unit.kwh
    # After bad news, a reserve that has been drawn on may be impossible to put back.
    return reserve if case.may_drop is None else min(reserve, lowest(_charge(case, unit)))
