"""From a case to its `Grid`."""

import math
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from stochres.base.errors import InputError
from stochres.case.event import Aftermath, aftermath, circuits, fed_buses
from stochres.case.phases.wiring import reactive_supply
from stochres.case.types import Branch, Case
from stochres.model.grid import Grid, Line, Positions
from stochres.model.linear import secants
from stochres.model.reach import Reach, reaches

_SMALLEST_BLOCK = 1 / 16  # of the line's usual largest flow
# The blocks divide S/V², which losses, DR and a low voltage take above the nominal load.
_HEADROOM = 1.25
# In p.u.: no line needs a larger impedance to carry nothing, and solvers cannot take one.
_OPEN_CIRCUIT = 1e5
# A line is lossless if its impedance is above the first, or its largest flow below the second.
_LOSSLESS_ABOVE, _LOSSLESS_BELOW = 1e3, 2e-4


def build_grid(
    case: Case,
    black_starts: Mapping[str, float],
    supply: Mapping[str, float],
    demand: Mapping[str, float],
) -> Grid:
    """By bus: set voltages of possible masters, and the most kVA that components give and draw."""
    state = aftermath(case)
    index = {bus.name: position for position, bus in enumerate(case.buses)}
    zone_of = {bus: number for number, zone in enumerate(state.zones) for bus in zone}
    usable = [
        branch
        for branch in case.branches
        if branch.name not in state.locked_open
        and state.faulted_buses.isdisjoint((branch.start, branch.end))
        and (zone_of[branch.start] != zone_of[branch.end] if branch.switchable else branch.closed)
    ]
    stations = {unit.bus: unit.v for unit in case.substations}
    reachable = fed_buses(case, usable, {*stations, *black_starts} - state.faulted_buses)
    groups = circuits(branch for branch in usable if branch.start in reachable)
    _refuse_solid_loops(case, groups)
    tied = {zone_of[bus] for bus in stations}
    substations = {index[bus]: v for bus, v in stations.items() if bus in reachable}
    masters = {
        index[bus]: v
        for bus, v in black_starts.items()
        if bus in reachable and zone_of[bus] not in tied
    }

    base = base_kva(case)
    load = np.array([complex(bus.p_kw, bus.q_kvar) for bus in case.buses]) / base
    shunt = np.array([complex(bus.shunt_kw, -bus.capacitor_kvar) for bus in case.buses]) / base
    for bus, kvar in reactive_supply(case):
        shunt[index[bus]] -= 1j * kvar / base
    gives, draws = (np.array([kva.get(bus, 0) for bus in index]) / base for kva in (supply, demand))
    line_reaches = reaches(
        [(index[group[0].start], index[group[0].end]) for group in groups],
        np.abs(load) + np.abs(shunt) + draws,
        np.maximum(-load.imag, 0) + np.maximum(-shunt.imag, 0) + gives,
        set(substations),
        set(masters),
    )
    total_load = float(np.abs(load).sum())
    profiles = {name: position for position, name in enumerate(case.load_profiles)}
    lines = tuple(
        _line(case, group, reach, index, base, total_load)
        for group, reach in zip(groups, line_reaches, strict=True)
    )
    return Grid(
        base_kva=base,
        v_min=case.v_min,
        v_max=case.v_max,
        names=tuple(index),
        load=load,
        shunt=shunt,
        profile=np.array([profiles.get(bus.profile, 0) for bus in case.buses]),
        shed_price=np.array([bus.shed_per_kwh for bus in case.buses]),
        zone=np.array([zone_of[name] for name in index]),
        kept=np.array([zone[0] in state.in_service for zone in state.zones]),
        reachable=np.array([zone[0] in reachable for zone in state.zones]),
        droppable=np.array([zone[0] in state.droppable for zone in state.zones]),
        lines=lines,
        positions=_positions(case, state, zone_of, lines),
        substations=substations,
        masters=masters,
    )


def _positions(
    case: Case, state: Aftermath, zone_of: Mapping[str, int], lines: Sequence[Line]
) -> Positions:
    switches = [b for b in case.branches if b.switchable and b.name not in state.locked_open]
    line_of = {line.name: position for position, line in enumerate(lines)}
    ends = [(zone_of[branch.start], zone_of[branch.end]) for branch in switches]
    return Positions(
        names=tuple(branch.name for branch in switches),
        zones=np.array(ends, dtype=int).reshape(-1, 2),
        line=np.array([line_of.get(branch.name, -1) for branch in switches], dtype=int),
        closed=np.array([branch.name in state.closed for branch in switches], dtype=bool),
    )


def base_kva(case: Case) -> float:
    """A power of ten that puts the flows near 1, where the solver's tolerances are meant for."""
    total = sum(math.hypot(bus.p_kw, bus.q_kvar) for bus in case.buses)
    return 10.0 ** math.floor(math.log10(total / 2)) if total else 1000.0


def branch_per_unit(branch: Branch, kv: float, base: float) -> tuple[complex, float]:
    """Impedance and ampacity, given the voltage on the branch's start side."""
    impedance = complex(branch.r_ohm, branch.x_ohm) * base / (1000 * kv**2)
    impedance /= max(abs(impedance) / _OPEN_CIRCUIT, 1)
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
    # Losses too small for the solver's tolerances would only make it reject sound plans.
    if 0 < abs(impedance) < _LOSSLESS_ABOVE and min(ampacity, reach.most) > _LOSSLESS_BELOW:
        # An oversized unit must not lift the blocks above the flows that the loads cause.
        supplied = min(reach.most / 8, total_load or math.inf)
        usual = min(ampacity, max(reach.load, supplied))
        largest = min(ampacity, reach.most)
        low = max(usual * _SMALLEST_BLOCK, _LOSSLESS_BELOW / 2)
        blocks = secants(_HEADROOM * low, _HEADROOM * largest)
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
