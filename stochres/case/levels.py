"""Reading the levels of a state, and refusing any that names what the case does not have."""

import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from stochres.base.errors import InputError
from stochres.case.limits import MAX_LEVEL_ROWS
from stochres.case.numbers import read_numbers
from stochres.case.resources import KeyProblem
from stochres.case.schema import StateSection
from stochres.case.spelling import quoted, suggestion
from stochres.case.state import DEMAND_RESPONSE, FLEETS, FUEL, STORAGE, depot_stock
from stochres.case.table import read_table
from stochres.case.types import Case, Level, by_name

Levels = dict[str, dict[str, Level]]
_OWNERS = {
    FUEL: "generator with fuel_kwh",
    STORAGE: "battery",
    FLEETS: "fleet/depot with fuel_kwh or kwh",
    DEMAND_RESPONSE: "bus",
}


class BuiltInStocks:
    """The stocks whose names follow from the case alone."""

    def __init__(self, case: Case) -> None:
        generators = by_name(case.generators).items()
        self.sizes: dict[str, dict[str, float]] = {
            FUEL: {name: unit.fuel_kwh for name, unit in generators if unit.fuel_kwh is not None},
            STORAGE: {name: unit.kwh for name, unit in by_name(case.storage).items()},
            FLEETS: {
                depot_stock(fleet, depot): size
                for fleet in case.all_fleets
                for depot in fleet.depots
                if (size := fleet.kwh or fleet.fuel_kwh) is not None
            },
            DEMAND_RESPONSE: dict.fromkeys(case.bus_by_name, math.inf),
        }

    def problems(self, component: str, stock: str, kwh: float) -> Iterator[tuple[str, str]]:
        """A column of the table of levels, and what is wrong in it."""
        if (sizes := self.sizes.get(component)) is None:
            return
        if (size := sizes.get(stock)) is None:
            hint = suggestion(stock, sizes) or "; if it has left the case, remove its levels too"
            yield "stock", f"the case has no {_OWNERS[component]} named {quoted(stock)}{hint}"
        elif component != DEMAND_RESPONSE and not (0 <= kwh <= size or math.isclose(kwh, size)):
            yield "kwh", f"{kwh:g} is not between 0 and {size:g}"


def read_levels(path: Path, case: Case) -> Levels:
    table = read_table(path, ("component", "stock", "scenario", "kwh"), max_rows=MAX_LEVEL_ROWS)
    values, stocks = read_numbers(table, ("kwh",))["kwh"].tolist(), BuiltInStocks(case)
    levels: dict[str, dict[str, dict[str, float]]] = {}
    names = (table.names(column) for column in ("component", "stock", "scenario"))
    for row, (component, stock, scenario, kwh) in enumerate(zip(*names, values, strict=True)):
        for column, cause in stocks.problems(component, stock, kwh):
            raise table.error(row, column, cause)
        if levels.setdefault(component, {}).setdefault(stock, {}).setdefault(scenario, kwh) != kwh:
            raise table.error(row, "kwh", "duplicate: an earlier row gives another level")
    return {component: dict(stocks) for component, stocks in levels.items()}


def with_readings(levels: Levels, case: Case, section: StateSection) -> Levels:
    """A reading gives a unit's name, or its bus if no other such unit is there."""
    stocks = BuiltInStocks(case)
    for component, key, units in (
        (FUEL, "fuel_kwh", by_name(case.generators)),
        (STORAGE, "charge_kwh", by_name(case.storage)),
    ):
        sizes = stocks.sizes[component]
        for given, kwh in getattr(section, key).items():
            names = [given] if given in sizes else [n for n in sizes if units[n].bus == given]
            what = f"bus {quoted(given)}" if given in case.bus_by_name else quoted(given)
            if not names:
                cause = f"{what} has no {_OWNERS[component]}{suggestion(given, sizes)}"
                raise KeyProblem(f"state.{key}", cause)
            if len(names) > 1:
                cause = f"{what} has several; name one of {', '.join(map(quoted, names))}"
                raise KeyProblem(f"state.{key}", cause)
            if kwh > (size := sizes[names[0]]):
                raise KeyProblem(f"state.{key}", f"{what} holds at most {size:g} kWh")
            levels.setdefault(component, {})[names[0]] = kwh
    for bus, kwh in section.dr_debt_kwh.items():
        levels.setdefault(DEMAND_RESPONSE, {})[bus] = 0.0 - kwh
    return levels


def check_own_levels(case: Case, declared: Collection[tuple[str, object]]) -> None:
    """The levels of a user's components, against the stocks that all components declare."""
    known: dict[str, set[str]] = {name: set() for name in _OWNERS}
    for component, key in declared:
        known.setdefault(component, set()).add(str(key))
    for component, stocks in _levels(case).items():
        if component not in known:
            hint = suggestion(component, known) or "; give your own with --extension"
            raise _error(case, f"no component named {quoted(component)} has a stock{hint}")
        for stock in sorted(stocks.keys() - known[component]) if component not in _OWNERS else ():
            hint = suggestion(stock, known[component])
            raise _error(case, f"component {quoted(component)} has no stock {quoted(stock)}{hint}")


def scenarios_in_levels(case: Case) -> set[str]:
    levels = (level for stocks in _levels(case).values() for level in stocks.values())
    return {name for level in levels if isinstance(level, dict) for name in level}


def check_level_scenarios(case: Case, known: Collection[str]) -> None:
    for name in sorted(scenarios_in_levels(case).difference(known)):
        hint = suggestion(name, known) or f"; the first is {quoted(next(iter(known)))}"
        raise _error(case, f"unknown scenario {quoted(name)}{hint}")


def _levels(case: Case) -> Mapping[str, Mapping[str, Level]]:
    return case.state.levels if case.state else {}


def _error(case: Case, cause: str) -> InputError:
    return InputError(f"{case.source}: state.levels: {cause}")
