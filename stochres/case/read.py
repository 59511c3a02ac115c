"""Reading and validating a case."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from stochres.base.errors import InputError
from stochres.case.bundled import CASE_FILE, locate_case
from stochres.case.fleets import with_fleets
from stochres.case.investments import set_aside, with_investments
from stochres.case.names import fault_names
from stochres.case.network import read_branches, read_buses
from stochres.case.phases.files import read_phases
from stochres.case.read_state import check_radial, with_state
from stochres.case.repairs import (
    check_repairs,
    warn_of_lasting_faults,
    with_default_hours,
    with_repairs,
)
from stochres.case.resources import KeyProblem, check_units
from stochres.case.roads import check_travel, read_travel
from stochres.case.row_rules import unknown_bus
from stochres.case.schema import CaseFile
from stochres.case.spelling import column_key, quoted
from stochres.case.toml import beside, parse_case_file, read_case_text
from stochres.case.types import Battery, Bus, Case, ColdLoad, Generator, Pv, Substation

_RESERVED_COLUMNS = ("time", "scenario", "probability", "period")


def read_case(source: str | Path) -> Case:
    """Read a bundled case by name, a case file, or a folder that holds `case.toml`."""
    path = locate_case(source)
    settings = parse_case_file(path, read_case_text(path))
    case = _build(path, settings)
    if settings.network.phases:
        case = replace(case, phases=read_phases(path.parent, case))
    case = completed(replace(case, travel=read_travel(path, case, settings)), settings)
    warn_of_lasting_faults(case, case.faults)
    return case


def completed(case: Case, settings: CaseFile) -> Case:
    """The case with its fleets, crews, state and faults, once all its keys fit its tables."""
    file = case.source
    try:
        if case.v_min >= case.v_max:
            raise KeyProblem("network.v_min", f"{case.v_min:g} must be below v_max, {case.v_max:g}")
        check_units(case, settings)
        if settings.travel:
            check_travel(case, settings.travel)
        case = with_state(with_repairs(with_fleets(case, settings), settings), settings)
        case = set_aside(with_investments(case, settings))
        _check_emergency_price(case)
        _check_profiles(case)
    except KeyProblem as problem:
        raise InputError(f"{file}: {problem}") from None
    return _set_faults(case, settings.event.faults, f"{file}: event.faults")


def with_faults(case: Case, names: Sequence[str]) -> Case:
    """The case with these faults in place of its own."""
    changed = _set_faults(case, names, f"{case.source}: --fault")
    warn_of_lasting_faults(changed, [name for name in changed.faults if name not in case.faults])
    return changed


def with_emergency_price(case: Case, price: float, place: str) -> Case:
    dearest = max((bus.shed_per_kwh for bus in _without_own_price(case)), default=0.0)
    if not dearest < price < float("inf"):
        raise InputError(f"{place}: {price:g} must exceed the highest shedding price, {dearest:g}")
    return replace(case, emergency_per_kwh=price, overrides=(*case.overrides, "emergency_per_kwh"))


def with_may_drop(case: Case, buses: Sequence[str], place: str) -> Case:
    """The case in which these buses may go dark, though its state has them served."""
    if not case.state:
        raise InputError(f"{place}: only a case with a [state] may drop buses that are in service")
    for bus in buses:
        if bus not in case.bus_by_name:
            raise InputError(f"{place}: {unknown_bus(bus, case.bus_by_name)}")
    state = replace(case.state, may_drop=tuple(buses))
    return replace(case, state=state, overrides=(*case.overrides, "may_drop"))


def _set_faults(case: Case, names: Sequence[str], place: str) -> Case:
    case = with_default_hours(replace(case, faults=fault_names(case, names, place, "fault on")))
    check_repairs(case, place)
    check_radial(case)
    return case


def _build(path: Path, settings: CaseFile) -> Case:
    network, event, uncertainty = settings.network, settings.event, settings.uncertainty
    buses = read_buses(beside(path, network.buses), settings)
    bus_names = dict.fromkeys(bus.name for bus in buses)
    branches = read_branches(beside(path, network.branches), settings, bus_names)
    return Case(
        name=settings.name or (path.resolve().parent.name if path.name == CASE_FILE else path.stem),
        buses=buses,
        branches=branches,
        substations=tuple(Substation(**dict(unit)) for unit in settings.substation),
        faults=(),
        periods=event.periods,
        period_h=event.period_h,
        start_h=event.start,
        v_min=network.v_min,
        v_max=network.v_max,
        generators=tuple(
            replace(Generator(**dict(unit)), refuel_h=tuple(sorted(set(unit.refuel_h))))
            for unit in settings.generator
        ),
        pv=tuple(Pv(**dict(unit)) for unit in settings.pv),
        curtail_per_kwh=settings.costs.curtail_per_kwh,
        emergency_per_kwh=settings.costs.emergency_per_kwh,
        history=beside(path, uncertainty.history) if uncertainty.history else None,
        scenario_file=beside(path, uncertainty.scenarios) if uncertainty.scenarios else None,
        path=path,
        storage=tuple(Battery(**dict(unit)) for unit in settings.storage),
        cold_load=ColdLoad(**dict(settings.cold_load)) if settings.cold_load else None,
        masters=event.masters,
        keep_restored=event.keep_restored,
        max_operations=event.max_operations,
        per_operation=settings.costs.per_operation,
        per_break_kw=settings.costs.per_break_kw,
        coordinates=network.coordinates,
        currency=settings.costs.currency,
        move_healthy=event.move_healthy,
        price_profiles=tuple(dict.fromkeys(settings.costs.profiles)),
        component_keys=settings.model_dump(mode="json", include={"component"})["component"] or None,
    )


def _without_own_price(case: Case) -> list[Bus]:
    return [bus for bus in case.buses if bus.emergency_per_kwh is None]


def _check_emergency_price(case: Case) -> None:
    dearest = max(_without_own_price(case), key=lambda bus: bus.shed_per_kwh, default=None)
    if dearest and case.emergency_per_kwh and case.emergency_per_kwh <= dearest.shed_per_kwh:
        raise KeyProblem(
            "costs.emergency_per_kwh",
            f"{case.emergency_per_kwh:g} must exceed every bus's shedding price, "
            f"and bus {quoted(dearest.name)} has {dearest.shed_per_kwh:g}",
        )


def _check_profiles(case: Case) -> None:
    for number, unit in enumerate(case.pv, start=1):
        if unit.profile in case.load_profiles:
            cause = f"{quoted(unit.profile)} is a load's profile; PV needs one of its own"
            raise KeyProblem(f"pv[{number}].profile", cause)
    of_power = {*case.load_profiles, *(unit.profile for unit in case.pv)}
    for profile in of_power.intersection(case.price_profiles):
        raise KeyProblem("costs.profiles", f"{quoted(profile)} is a profile of load or PV already")
    by_column = {name: name for name in _RESERVED_COLUMNS}
    for profile in case.profiles:
        if (key := column_key(profile)) in by_column:
            raise KeyProblem(
                f"profile {quoted(profile)}",
                f"its column could not be told from {quoted(by_column[key])}; "
                "spell both alike if they are one profile, or rename it",
            )
        by_column[key] = profile
