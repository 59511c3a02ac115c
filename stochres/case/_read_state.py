"""Reading `[state]`: where a restoration stands."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import networkx as nx

from stochres._base.errors import InputError
from stochres.case._event import aftermath, circuits, components
from stochres.case._limits import MAX_LEVEL_ROWS
from stochres.case._names import branch_names
from stochres.case._network import unknown_bus
from stochres.case._numbers import read_numbers
from stochres.case._resources import KeyProblem
from stochres.case._schema import CaseFile, StateSection
from stochres.case._spelling import quoted
from stochres.case._state import DEMAND_RESPONSE, FLEETS, FUEL, STORAGE, depot_stock
from stochres.case._table import read_table
from stochres.case._toml import beside
from stochres.case._types import Case, Level, State

_Levels = dict[str, dict[str, Level]]


def with_state(path: Path, case: Case, settings: CaseFile) -> Case:
    if (section := settings.state) is None:
        return case
    for key in ("masters", "served", "restored", "may_drop", "cold_h", "dr_debt_kwh"):
        for bus in getattr(section, key) or ():
            if bus not in case.bus_by_name:
                raise KeyProblem(f"state.{key}", unknown_bus(bus, case.bus_by_name))
    opened, closed = (_switches(case, section, key) for key in ("opened", "closed"))
    if both := [name for name in opened if name in closed]:
        raise KeyProblem("state.closed", f"{quoted(both[0])} is in state.opened too")
    _check_masters(case, section.masters)
    if section.cold_h and not case.cold_load:
        raise KeyProblem("state.cold_h", "needs [cold_load]")
    levels = _read_levels(beside(path, section.levels), case) if section.levels else {}
    state = State(
        opened=opened,
        closed=closed,
        not_isolated=branch_names(
            case, section.not_isolated, f"{path}: state.not_isolated", "fault on"
        ),
        masters=tuple(dict.fromkeys(section.masters)),
        served=tuple(section.served),
        restored=tuple(section.restored),
        cold_h=dict(section.cold_h),
        levels=_with_readings(levels, case, section),
        may_drop=None if section.may_drop is None else tuple(section.may_drop),
    )
    plan = beside(path, section.plan) if section.plan else None
    return replace(case, state=state, earlier_plan=plan)


def check_radial(case: Case) -> None:
    """A meshed normal state is allowed, but the switching of a restoration never is."""
    if not case.state or not (case.state.opened or case.state.closed or case.state.masters):
        return
    start, place = aftermath(case), f"{case.path or case.name}: state: it is not radial"
    live = [b for b in case.branches if b.name in start.closed and {b.start, b.end} <= start.fed]
    graph = nx.MultiGraph((b.start, b.end, b.name, {}) for b, *_ in circuits(live))
    if graph.number_of_edges() and not nx.is_forest(graph):
        loop = _names(edge[2] for edge in nx.find_cycle(graph))
        raise InputError(f"{place}: the closed branches {loop} form a loop; open one of them")
    references = start.masters.union(unit.bus for unit in case.substations)
    for island in components(case, live):
        if len(own := [bus for bus in island if bus in references]) > 1:
            raise InputError(
                f"{place}: closed branches join the substations or masters at buses "
                f"{_names(own)}; open a switch between them, or list one master less"
            )


def _switches(case: Case, section: StateSection, key: str) -> tuple[str, ...]:
    names = branch_names(case, getattr(section, key), f"{case.path}: state.{key}", "switch on")
    for name in names:
        if not case.branch_by_name[name].switchable:
            raise KeyProblem(f"state.{key}", f"branch {quoted(name)} has no switch")
    return names


def _check_masters(case: Case, masters: Iterable[str]) -> None:
    able = {unit.bus for unit in case.generators if unit.black_start}
    able.update(unit.bus for unit in case.storage if unit.black_start)
    for fleet in (fleet for fleet in case.all_fleets if fleet.black_start):
        there = (depot.at for depot in fleet.depots if depot.units and depot.due_h is None)
        able.update(site for site in there if site and site in fleet.sites)
    for bus in masters:
        if bus not in able:
            raise KeyProblem("state.masters", f"no black-start unit stands at bus {quoted(bus)}")


def _sizes(case: Case) -> dict[str, dict[str, float]]:
    """What each tank and battery holds, by component and stock."""
    return {
        FUEL: {unit.bus: unit.fuel_kwh for unit in case.generators if unit.fuel_kwh is not None},
        STORAGE: {unit.bus: unit.kwh for unit in case.storage},
        FLEETS: {
            depot_stock(fleet, depot): size
            for fleet in case.all_fleets
            for depot in fleet.depots
            if (size := fleet.kwh or fleet.fuel_kwh) is not None
        },
    }


def _with_readings(levels: _Levels, case: Case, section: StateSection) -> _Levels:
    sizes = _sizes(case)
    for component, key, owner in (
        (FUEL, "fuel_kwh", "generator with fuel_kwh"),
        (STORAGE, "charge_kwh", "battery"),
    ):
        for bus, kwh in getattr(section, key).items():
            if (size := sizes[component].get(bus)) is None:
                raise KeyProblem(f"state.{key}", f"bus {quoted(bus)} has no {owner}")
            if kwh > size:
                raise KeyProblem(f"state.{key}", f"bus {quoted(bus)} holds at most {size:g} kWh")
            levels.setdefault(component, {})[bus] = kwh
    for bus, kwh in section.dr_debt_kwh.items():
        levels.setdefault(DEMAND_RESPONSE, {})[bus] = 0.0 - kwh
    return levels


def _read_levels(path: Path, case: Case) -> _Levels:
    table = read_table(path, ("component", "stock", "scenario", "kwh"), max_rows=MAX_LEVEL_ROWS)
    values, sizes = read_numbers(table, ("kwh",))["kwh"].tolist(), _sizes(case)
    levels: dict[str, dict[str, dict[str, float]]] = {}
    names = (table.names(column) for column in ("component", "stock", "scenario"))
    for row, (component, stock, scenario, kwh) in enumerate(zip(*names, values, strict=True)):
        if component in sizes:
            if stock not in sizes[component]:
                continue  # the unit has been taken out of the case
            if not 0 <= kwh <= (size := sizes[component][stock]) and not math.isclose(kwh, size):
                raise table.error(row, "kwh", f"{kwh:g} is not between 0 and {size:g}")
        if levels.setdefault(component, {}).setdefault(stock, {}).setdefault(scenario, kwh) != kwh:
            raise table.error(row, "kwh", "duplicate: an earlier row gives another level")
    return {component: dict(stocks) for component, stocks in levels.items()}


def _names(names: Iterable[str]) -> str:
    return ", ".join(map(quoted, names))
