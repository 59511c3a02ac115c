"""Reading `[state]`: where a restoration stands."""

from collections.abc import Iterable
from dataclasses import replace

import networkx as nx

from stochres.base.errors import InputError
from stochres.case.event import aftermath, circuits, components
from stochres.case.levels import read_levels, with_readings
from stochres.case.names import branch_names, fault_names
from stochres.case.resources import KeyProblem
from stochres.case.row_rules import unknown_bus
from stochres.case.schema import CaseFile, StateSection
from stochres.case.spelling import quoted
from stochres.case.toml import beside
from stochres.case.types import Case, State


def with_state(case: Case, settings: CaseFile) -> Case:
    if (section := settings.state) is None:
        return case
    for key in ("masters", "running", "served", "restored", "may_drop", "cold_h", "dr_debt_kwh"):
        for bus in getattr(section, key) or ():
            if bus not in case.bus_by_name:
                raise KeyProblem(f"state.{key}", unknown_bus(bus, case.bus_by_name))
    opened, closed = (_switches(case, section, key) for key in ("opened", "closed"))
    if both := [name for name in opened if name in closed]:
        raise KeyProblem("state.closed", f"{quoted(both[0])} is in state.opened too")
    _check_masters(case, section.masters)
    for bus in set(section.off).difference(unit.bus for unit in case.substations):
        raise KeyProblem("state.off", f"there is no substation at bus {quoted(bus)}")
    if section.cold_h and not case.cold_load:
        raise KeyProblem("state.cold_h", "needs [cold_load]")
    levels = (
        read_levels(beside(case.path, section.levels), case) if case.path and section.levels else {}
    )
    state = State(
        opened=opened,
        closed=closed,
        cleared=fault_names(case, section.cleared, f"{case.source}: state.cleared", "fault on"),
        running=tuple(dict.fromkeys(section.running)),
        off=tuple(dict.fromkeys(section.off)),
        not_isolated=fault_names(
            case, section.not_isolated, f"{case.source}: state.not_isolated", "fault on"
        ),
        masters=tuple(dict.fromkeys(section.masters)),
        served=tuple(section.served),
        restored=tuple(section.restored),
        cold_h=dict(section.cold_h),
        levels=with_readings(levels, case, section),
        may_drop=None if section.may_drop is None else tuple(section.may_drop),
    )
    plan = beside(case.path, section.plan) if case.path and section.plan else None
    return replace(case, state=state, earlier_plan=plan)


def check_radial(case: Case) -> None:
    """A meshed normal state is allowed, but the switching of a restoration never is."""
    if not case.state or not (case.state.opened or case.state.closed or case.state.masters):
        return
    start, place = aftermath(case), f"{case.source}: state: it is not radial"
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
    names = branch_names(case, getattr(section, key), f"{case.source}: state.{key}", "switch on")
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


def _names(names: Iterable[str]) -> str:
    return ", ".join(map(quoted, names))
