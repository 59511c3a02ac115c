"""Substations, generators, batteries and PV, checked against the network."""

import math
from collections.abc import Iterable

from stochres.case.limits import MAX_TIMES_LOAD, MIN_TOTAL_KW
from stochres.case.row_rules import unknown_bus
from stochres.case.schema import CaseFile, Section
from stochres.case.spelling import quoted
from stochres.case.types import Case, unit_names


class KeyProblem(Exception):
    """A key of the case file and what is wrong with it; the reader adds the file's name."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")


def check_units(case: Case, settings: CaseFile) -> None:
    buses = case.bus_by_name
    others = (*settings.storage, *settings.fleet, settings.meg)
    if not (settings.substation or settings.generator or any(u and u.black_start for u in others)):
        raise KeyProblem(
            "substation", "the case needs at least one [[substation]] or [[generator]]"
        )
    for kind in ("substation", "generator", "storage", "pv"):
        units = getattr(settings, kind)
        for number, unit in enumerate(units, start=1):
            if unit.bus not in buses:
                raise KeyProblem(f"{kind}[{number}].bus", unknown_bus(unit.bus, buses))
            if kind == "substation" or (kind != "pv" and unit.black_start):
                check_set_voltage(f"{kind}[{number}].v", unit.v, settings)
            if kind == "generator" and unit.refuel_h and unit.fuel_kwh is None:
                raise KeyProblem(f"{kind}[{number}].refuel_h", "needs fuel_kwh, the tank's size")
    for number, (unit, section) in enumerate(zip(case.generators, settings.generator, strict=True)):
        check_running_keys(f"generator[{number + 1}]", section, burns_fuel=unit.burns_fuel)
    refuse_repeats("substation", "bus", (unit.bus for unit in settings.substation))
    refuse_repeats("generator", "name", unit_names(case.generators))
    refuse_repeats("storage", "name", unit_names(case.storage))
    _check_sizes(case, settings)


def check_running_keys(place: str, section: Section, *, burns_fuel: bool) -> None:
    for key in ("idle_share", "min_load"):
        if getattr(section, key) and key in section.model_fields_set and not burns_fuel:
            cause = (
                "is for a generator that runs or is stopped, so it needs fuel_kwh or cost_per_kwh"
            )
            raise KeyProblem(f"{place}.{key}", cause)


def _check_sizes(case: Case, settings: CaseFile) -> None:
    """The model counts power in multiples of the load, and a solver has only so many digits."""
    if not (load := sum(math.hypot(bus.p_kw, bus.q_kvar) for bus in case.buses)):
        return
    if load < MIN_TOTAL_KW:
        cause = f"all loads together are only {load:.3g} kVA; check their unit, and load_scale"
        raise KeyProblem("network.buses", cause)
    sizes = {"meg.unit_kva": settings.meg.unit_kva} if settings.meg else {}
    for kind, key in ("generator", "kva"), ("storage", "kva"), ("pv", "kw"), ("fleet", "unit_kva"):
        units = enumerate(getattr(settings, kind), start=1)
        sizes |= {f"{kind}[{number}].{key}": getattr(unit, key) for number, unit in units}
    for key, size in sizes.items():
        if size > MAX_TIMES_LOAD * load:
            times = f"{MAX_TIMES_LOAD:,.0f} times all loads together, which are {load:,.6g} kVA"
            raise KeyProblem(key, f"{size:g} is more than {times}; check its unit")


def check_set_voltage(key: str, v: float, settings: CaseFile) -> None:
    low, high = settings.network.v_min, settings.network.v_max
    if not low <= v <= high:
        change = "lower network.v_min" if v < low else "raise network.v_max"
        raise KeyProblem(
            key,
            f"the set voltage {v:g} is outside the band {low:g} to {high:g}; change v, or {change}",
        )


def refuse_repeats(kind: str, key: str, values: Iterable[str]) -> None:
    first_numbers: dict[str, int] = {}
    for number, value in enumerate(values, start=1):
        if (first := first_numbers.setdefault(value, number)) != number:
            cause = f"duplicate: {kind}[{first}] also has {key} {quoted(value)}"
            raise KeyProblem(f"{kind}[{number}].{key}", cause)
