"""Reading and validating a case."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from stochres._base.errors import InputError
from stochres.case._bundled import CASE_FILE, locate_case
from stochres.case._network import read_branches, read_buses
from stochres.case._resources import KeyProblem, build_fleet, check_units
from stochres.case._schema import CaseFile
from stochres.case._spelling import canonical_name, column_key, plain, quoted, suggestion
from stochres.case._toml import beside, parse_case_file, read_case_text
from stochres.case._types import Branch, Case, Generator, Pv, Substation

_RESERVED_COLUMNS = ("time", "scenario", "probability", "period")


def read_case(source: str | Path) -> Case:
    """Read a bundled case by name, a case file, or a folder that holds `case.toml`."""
    path = locate_case(source)
    settings = parse_case_file(path, read_case_text(path))
    try:
        case = _build(path, settings)
        _check_emergency_price(case)
        _check_profiles(case)
    except KeyProblem as problem:
        raise InputError(f"{path}: {problem}") from None
    return _set_faults(case, settings.event.faults, f"{path}: event.faults")


def with_faults(case: Case, names: Sequence[str]) -> Case:
    """The case with these faults in place of its own."""
    return _set_faults(case, names, f"{case.path or case.name}: --fault")


def with_emergency_price(case: Case, price: float, place: str) -> Case:
    dearest = max(bus.shed_per_kwh for bus in case.buses)
    if not dearest < price < float("inf"):
        raise InputError(f"{place}: {price:g} must exceed the highest shedding price, {dearest:g}")
    return replace(case, emergency_per_kwh=price, overrides=(*case.overrides, "emergency_per_kwh"))


def find_branch(case: Case, text: str) -> Branch:
    """The branch of that name, or else the one between the buses `a-b`, from either end.

    The error gives the cause alone; the caller knows the file and the place.
    """
    name = canonical_name(text)
    for branch in case.branches:
        if branch.name in (text, name):
            return branch
    written = plain(text)
    ends = [
        {canonical_name(written[:position]), canonical_name(written[position + 1 :])}
        for position, character in enumerate(written[:1000])
        if character == "-"
    ]
    matches = [branch for branch in case.branches if {branch.start, branch.end} in ends]
    if len(matches) == 1:
        return matches[0]
    if matches:
        names = ", ".join(quoted(branch.name) for branch in matches)
        raise InputError(f"branch {quoted(text)} is ambiguous; name one of {names}")
    raise InputError(f"unknown branch {quoted(text)}{_branch_hint(case, name, ends)}")


def _branch_hint(case: Case, name: str, ends: list[set[str]]) -> str:
    buses = {bus.name for bus in case.buses}
    if any(pair <= buses for pair in ends):
        return ": no branch joins these buses"
    return suggestion(name, (branch.name for branch in case.branches))


def _set_faults(case: Case, names: Sequence[str], place: str) -> Case:
    faults: list[str] = []
    for text in names:
        try:
            name = find_branch(case, text).name
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if name in faults:
            raise InputError(f"{place}: duplicate fault on branch {quoted(name)}")
        faults.append(name)
    return replace(case, faults=tuple(faults))


def _build(path: Path, settings: CaseFile) -> Case:
    network, event, uncertainty = settings.network, settings.event, settings.uncertainty
    if network.v_min >= network.v_max:
        raise KeyProblem(
            "network.v_min", f"{network.v_min:g} must be below v_max, {network.v_max:g}"
        )
    buses = read_buses(beside(path, network.buses), settings)
    bus_names = dict.fromkeys(bus.name for bus in buses)
    branches = read_branches(beside(path, network.branches), settings, bus_names)
    check_units(settings, bus_names)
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
        generators=tuple(Generator(**dict(unit)) for unit in settings.generator),
        pv=tuple(Pv(**dict(unit)) for unit in settings.pv),
        fleet=build_fleet(settings.meg, bus_names) if settings.meg else None,
        curtail_per_kwh=settings.costs.curtail_per_kwh,
        emergency_per_kwh=settings.costs.emergency_per_kwh,
        history=beside(path, uncertainty.history) if uncertainty.history else None,
        scenario_file=beside(path, uncertainty.scenarios) if uncertainty.scenarios else None,
        path=path,
    )


def _check_emergency_price(case: Case) -> None:
    dearest = max(case.buses, key=lambda bus: bus.shed_per_kwh)
    if case.emergency_per_kwh is not None and case.emergency_per_kwh <= dearest.shed_per_kwh:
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
    by_column = {name: name for name in _RESERVED_COLUMNS}
    for profile in case.profiles:
        if (key := column_key(profile)) in by_column:
            raise KeyProblem(
                f"profile {quoted(profile)}",
                f"its column could not be told from {quoted(by_column[key])}; "
                "spell both alike if they are one profile, or rename it",
            )
        by_column[key] = profile
