"""Substations, generators, PV and the MEG fleet, checked against the network."""

from collections.abc import Collection, Iterable, Mapping

from stochres.case._network import unknown_bus
from stochres.case._schema import CaseFile, DepotSection, MegSection
from stochres.case._spelling import quoted
from stochres.case._types import Depot, Fleet


class KeyProblem(Exception):
    """A key of the case file and what is wrong with it; the reader adds the file's name."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")


def check_units(settings: CaseFile, buses: Collection[str]) -> None:
    if not settings.substation and not settings.generator:
        raise KeyProblem(
            "substation", "the case needs at least one [[substation]] or [[generator]]"
        )
    for kind in ("substation", "generator", "pv"):
        units = getattr(settings, kind)
        for number, unit in enumerate(units, start=1):
            if unit.bus not in buses:
                raise KeyProblem(f"{kind}[{number}].bus", unknown_bus(unit.bus, buses))
            if kind == "substation" or (kind == "generator" and unit.black_start):
                _check_set_voltage(f"{kind}[{number}].v", unit.v, settings)
        if kind != "pv":
            _refuse_repeats(kind, "bus", (unit.bus for unit in units))


def build_fleet(meg: MegSection, buses: Collection[str]) -> Fleet:
    for site in meg.sites:
        if site not in buses:
            raise KeyProblem("meg.sites", unknown_bus(site, buses))
    _check_sites("meg", meg, ("connect_h", "congestion"), meg.sites)
    _refuse_repeats("meg.depot", "name", (depot.name for depot in meg.depot))
    for number, depot in enumerate(meg.depot, start=1):
        keys = ("travel_h", "connect_h", "congestion")
        _check_sites(f"meg.depot[{number}]", depot, keys, meg.sites)
    depots = tuple(Depot(depot.name, depot.units, _arrivals(meg, depot)) for depot in meg.depot)
    return Fleet(meg.unit_kva, meg.power_factor, dict(meg.sites), depots)


def _check_set_voltage(key: str, v: float, settings: CaseFile) -> None:
    low, high = settings.network.v_min, settings.network.v_max
    if not low <= v <= high:
        change = "lower network.v_min" if v < low else "raise network.v_max"
        raise KeyProblem(
            key,
            f"the set voltage {v:g} is outside the band {low:g} to {high:g}; change v, or {change}",
        )


def _refuse_repeats(kind: str, key: str, values: Iterable[str]) -> None:
    first_numbers: dict[str, int] = {}
    for number, value in enumerate(values, start=1):
        if (first := first_numbers.setdefault(value, number)) != number:
            cause = f"duplicate: {kind}[{first}] also has {key} {quoted(value)}"
            raise KeyProblem(f"{kind}[{number}].{key}", cause)


def _check_sites(place: str, section: object, keys: Iterable[str], sites: Collection[str]) -> None:
    for key in keys:
        value = getattr(section, key)
        for site in value if isinstance(value, dict) else ():
            if site not in sites:
                raise KeyProblem(f"{place}.{key}", f"bus {quoted(site)} is not among meg.sites")


def _arrivals(meg: MegSection, depot: DepotSection) -> dict[str, float]:
    def setting(key: str, site: str, default: float) -> float:
        for section in (depot, meg):
            value = getattr(section, key)
            if isinstance(value, Mapping):
                if site in value:
                    return value[site]
            elif key in section.model_fields_set:
                return value
        return default

    # Rounded, so that float error cannot push an arrival into the next period.
    return {
        site: round(setting("congestion", site, 1) * hours + setting("connect_h", site, 0), 9)
        for site, hours in depot.travel_h.items()
    }
