"""From a case to its `Grid`."""

import math
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from stochres._base.errors import InputError
from stochres.case._event import Aftermath, aftermath, circuits, fed_buses, first_period
from stochres.case._types import Branch, Case
from stochres.model._grid import Grid, Line, Megs, PvUnit, Source, Trip
from stochres.model._linear import secants
from stochres.model._reach import Reach, reaches

_SMALLEST_BLOCK = 1 / 16  # of the line's usual largest flow
# The blocks divide S/V², which losses, DR and a low voltage take above the nominal load.
_HEADROOM = 1.25


def build_grid(case: Case, *, dr: bool = True, meg_units: int | None = None) -> Grid:
    state = aftermath(case)
    index = {bus.name: position for position, bus in enumerate(case.buses)}
    zone_of = {bus: number for number, zone in enumerate(state.zones) for bus in zone}
    usable = [
        branch
        for branch in case.branches
        if branch.name not in state.locked_open
        and (zone_of[branch.start] != zone_of[branch.end] if branch.switchable else branch.closed)
    ]
    references = {unit.bus for unit in case.substations}
    references |= {unit.bus for unit in case.generators if unit.black_start}
    reachable = fed_buses(case, usable, references - state.faulted_buses)
    groups = circuits(branch for branch in usable if branch.start in reachable)
    _refuse_solid_loops(case, groups)

    base = base_kva(case)
    live_index = {name: index[name] for name in reachable}
    load = np.array([complex(bus.p_kw, bus.q_kvar) for bus in case.buses]) / base
    shunt = np.array([complex(bus.shunt_kw, -bus.capacitor_kvar) for bus in case.buses]) / base
    sources = _sources(case, live_index, base, state)
    pv = tuple(
        PvUnit(index[unit.bus], unit.kw / base, case.profiles.index(unit.profile))
        for unit in case.pv
    )
    line_reaches = reaches(
        [(index[group[0].start], index[group[0].end]) for group in groups],
        np.abs(load) + np.abs(shunt),
        _supply(case, index) / base,
        {source.bus for source in sources if source.is_substation},
        {source.bus for source in sources if source.can_be_master},
    )
    total_load = float(np.abs(load).sum())
    profiles = {name: position for position, name in enumerate(case.load_profiles)}
    return Grid(
        base_kva=base,
        v_min=case.v_min,
        v_max=case.v_max,
        names=tuple(index),
        load=load,
        shunt=shunt,
        profile=np.array([profiles.get(bus.profile, 0) for bus in case.buses]),
        dr_share=np.array([bus.dr_share if dr and bus.p_kw else 0.0 for bus in case.buses]),
        shed_price=np.array([bus.shed_per_kwh for bus in case.buses]),
        zone=np.array([zone_of[name] for name in index]),
        kept=np.array([zone[0] in state.in_service for zone in state.zones]),
        reachable=np.array([zone[0] in reachable for zone in state.zones]),
        lines=tuple(
            _line(case, group, reach, index, base, total_load)
            for group, reach in zip(groups, line_reaches, strict=True)
        ),
        sources=sources,
        pv=pv,
        megs=_megs(case, live_index, base, meg_units),
    )


def base_kva(case: Case) -> float:
    """A power of ten that puts the flows near 1, where the solver's tolerances are meant for."""
    total = sum(math.hypot(bus.p_kw, bus.q_kvar) for bus in case.buses)
    return 10.0 ** math.floor(math.log10(total / 2)) if total else 1000.0


def branch_per_unit(branch: Branch, kv: float, base: float) -> tuple[complex, float]:
    """Impedance and ampacity, given the voltage on the branch's start side."""
    impedance = complex(branch.r_ohm, branch.x_ohm) * base / (1000 * kv**2)
    return impedance, math.sqrt(3) * kv * branch.max_a / base if branch.max_a else math.inf


def _line(
    case: Case,
    group: Sequence[Branch],
    reach: Reach,
    index: Mapping[str, int],
    base: float,
    total_load: float,
) -> Line:
    first = group[0]
    parts = [branch_per_unit(branch, case.buses[index[branch.start]].kv, base) for branch in group]
    if shorts := [limit for part, limit in parts if not part]:
        impedance, ampacity = 0j, min(shorts) * len(shorts)
    else:
        impedance = 1 / sum(1 / part for part, _ in parts)
        ampacity = min(limit * abs(part / impedance) for part, limit in parts)
    blocks: tuple[tuple[float, float], ...] = ()
    if impedance and reach.most:
        # An oversized unit must not lift the blocks above the flows that the loads cause.
        supplied = min(reach.most / 8, total_load or math.inf)
        usual = min(ampacity, max(reach.load, supplied))
        largest = min(ampacity, reach.most)
        blocks = secants(_HEADROOM * usual * _SMALLEST_BLOCK, _HEADROOM * largest)
    return Line(
        name=first.name,
        start=index[first.start],
        end=index[first.end],
        r=impedance.real,
        x=impedance.imag,
        tap=first.tap,
        ampacity=ampacity,
        switchable=first.switchable,
        reach=reach,
        secants=blocks,
    )


def _sources(
    case: Case, index: Mapping[str, int], base: float, state: Aftermath
) -> tuple[Source, ...]:
    stations = {unit.bus for unit in case.substations}
    tied = {bus for zone in state.zones if stations.intersection(zone) for bus in zone}
    substations = [
        Source(
            label=f"substation {unit.bus}",
            bus=index[unit.bus],
            rating=unit.kva / base,
            p_min=-unit.kva / base if unit.export else 0.0,
            p_max=unit.kva / base,
            q_max=unit.kva / base,
            boxed=False,
            v_set=unit.v,
            is_substation=True,
            can_be_master=False,
        )
        for unit in case.substations
        if unit.bus in index
    ]
    generators = [
        Source(
            label=f"generator {unit.bus}",
            bus=index[unit.bus],
            rating=unit.kva / base,
            p_min=0.0,
            p_max=_within(unit.kva * (unit.power_factor or 1), unit.max_kw) / base,
            q_max=_within(unit.kva * math.sqrt(1 - (unit.power_factor or 0) ** 2), unit.max_kvar)
            / base,
            boxed=unit.power_factor is not None,
            v_set=unit.v,
            is_substation=False,
            can_be_master=unit.black_start and unit.bus not in tied,
        )
        for unit in case.generators
        if unit.bus in index
    ]
    return (*substations, *generators)


def _within(rating: float, limit: float | None) -> float:
    return rating if limit is None else min(rating, limit)


def _supply(case: Case, index: Mapping[str, int]) -> np.ndarray:
    """The kVA at each bus that can flow back towards the reference."""
    supply = np.array([max(-bus.q_kvar, 0.0) + max(bus.capacitor_kvar, 0.0) for bus in case.buses])
    for generator in case.generators:
        supply[index[generator.bus]] += generator.kva
    for unit in case.pv:
        supply[index[unit.bus]] += unit.kw
    if case.fleet:
        stock = sum(depot.units for depot in case.fleet.depots)
        for site, room in case.fleet.sites.items():
            supply[index[site]] += min(room, stock) * case.fleet.unit_kva
    return supply


def _megs(case: Case, index: Mapping[str, int], base: float, limit: int | None) -> Megs:
    fleet = case.fleet
    if fleet is None:
        return Megs(0.0, 0.0, {}, {}, ())
    stock = {d.name: d.units if limit is None else min(d.units, limit) for d in fleet.depots}
    trips = (
        Trip(name, index[site], min(stock[name], fleet.sites[site]), first_period(case, arrival))
        for name, arrivals in ((depot.name, depot.arrival_h) for depot in fleet.depots)
        for site, arrival in arrivals.items()
        if site in index
    )
    useful = tuple(trip for trip in trips if trip.most and trip.first_period < case.periods)
    return Megs(
        unit_p=fleet.power_factor * fleet.unit_kva / base,
        q_per_p=math.tan(math.acos(fleet.power_factor)),
        stock=stock,
        room={trip.bus: fleet.sites[case.buses[trip.bus].name] for trip in useful},
        trips=useful,
    )


def _refuse_solid_loops(case: Case, groups: Sequence[Sequence[Branch]]) -> None:
    """No plan can open a loop that has no switch on it."""
    place = f"{case.path or case.name}: branches"
    solid = [group for group in groups if not group[0].switchable]
    for first, *others in solid:
        for other in others:
            tap = other.tap if other.start == first.start else 1 / other.tap
            if not math.isclose(tap, first.tap):
                raise InputError(
                    f"{place} {first.name}, {other.name}: they run in parallel with different "
                    "taps; give them one tap, or make one of them switchable"
                )
    graph = nx.Graph((group[0].start, group[0].end, {"name": group[0].name}) for group in solid)
    graph.add_edges_from((("substations",), unit.bus) for unit in case.substations)
    for cycle in nx.cycle_basis(graph)[:1]:
        edges = (graph.edges[pair] for pair in nx.utils.pairwise(cycle, cyclic=True))
        names = [edge["name"] for edge in edges if edge]
        what = "form a loop" if len(names) == len(cycle) else "join two substations"
        raise InputError(
            f"{place} {', '.join(names)}: they {what} and none has a switch; the network must "
            "run radially, so make one of them switchable or open"
        )
