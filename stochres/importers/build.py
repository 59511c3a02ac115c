"""From a reader's network to a case that solves as it stands."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TypeVar

from stochres.case.travel import distance_km
from stochres.case.types import Battery, Case, Generator, Substation
from stochres.importers.bus_data import with_bus_data
from stochres.importers.flow import (
    Flow,
    balanced_flow,
    compared_flow,
    fed,
    net_load,
    solve_as_stated,
)
from stochres.importers.grid import (
    SHED_PER_KWH,
    SourceError,
    SourceNetwork,
    note,
    require_finite,
    unused,
)
from stochres.importers.limits import allow_cuts, at_a_limit, fit_limits
from stochres.importers.radial import merge_parallels, put_switches_on_loops, radial_tree
from stochres.importers.static_units import with_static_units

_Unit = TypeVar("_Unit", Generator, Battery)

_PERIODS = 6
_PERIOD_H = 2.0
_LEAST_LINES = 10
_SAME_LOAD = 0.005
_NOISE = 1e-9  # what is left of zero after a matrix inversion or a change of base


def build_case(grid: SourceNetwork, name: str, bus_data: Path | None = None) -> Case:
    _name_links(grid)
    _check(grid)
    if grid.solves_alike:
        solve_as_stated(grid)
    _compare_supply(grid)
    _clip_impedances(grid)
    merge_parallels(grid)
    _clip_shunts(grid)
    meshed = compared_flow(grid)
    v_min, v_max = (0.0, math.inf) if grid.by_phase else fit_limits(grid)
    case = Case(
        name=name,
        buses=tuple(node.bus(bus) for bus, node in grid.nodes.items()),
        branches=tuple(link.branch() for link in grid.links),
        substations=tuple(Substation(bus, s.kva or 0.0, s.v) for bus, s in grid.infeeds.items()),
        faults=(),
        periods=_PERIODS,
        period_h=_PERIOD_H,
        v_min=v_min,
        v_max=v_max,
        generators=_named(grid.generators),
        storage=_named(grid.batteries),
    )
    case = _run_radially(grid, with_static_units(grid, case), meshed)
    _note_assumptions(grid)
    case = _with_coordinates(grid, with_bus_data(case, bus_data) if bus_data else case)
    return grid.finish(grid, case) if grid.finish else case


def _run_radially(grid: SourceNetwork, case: Case, meshed: Flow | None) -> Case:
    """Leave a plan a way to open every loop, and to keep the limits."""
    if grid.by_phase:
        tree = radial_tree(grid, meshed)
    else:
        night = net_load(grid, sun=False)  # by day a plan can curtail PV to the same flow
        for tree in (radial_tree(grid), radial_tree(grid, meshed)):
            flow = balanced_flow(grid, tree, night)
            if not any(at_a_limit(case, flow)):
                break
        case = allow_cuts(grid, case, flow)
    put_switches_on_loops(grid, tree)
    return replace(case, branches=tuple(link.branch() for link in grid.links))


def _name_links(grid: SourceNetwork) -> None:
    taken: set[str] = set()
    renamed = []
    for link in sorted(grid.links, key=lambda link: not link.name):
        name = unused(link.name or f"{link.start}-{link.end}", taken)
        if link.name and name != link.name:
            renamed.append(name)
        link.name = name
        taken.add(name)
    note(grid.assumed, "Branches renamed, as they share a name with another", renamed)


def _check(grid: SourceNetwork) -> None:
    if not grid.infeeds:
        raise SourceError("no external grid, reference bus or voltage source is in service")
    for link in grid.links:
        require_finite(f"branch {link.name}", impedance=link.z_ohm, ratio=link.tap)
        if link.tap <= 0:
            raise SourceError(f"branch {link.name}: its ratio must be above 0")
    for bus, node in grid.nodes.items():
        require_finite(f"bus {bus}", load=node.load_kva, shunt=node.shunt_kva)
    circular = (link.name for link in grid.links if link.start == link.end)
    note(grid.left_out, "Branches from a bus to itself", circular)
    grid.links = [link for link in grid.links if link.start != link.end]
    if not grid.links:
        raise SourceError("the network has no branches")


def _compare_supply(grid: SourceNetwork) -> None:
    buses = set(fed(grid, grid.closed_links))
    dark = (bus for bus in grid.nodes if bus not in buses)
    note(grid.warnings, "Buses that no substation feeds in the normal state", dark)
    if grid.solved_load is None:
        return
    tool, solved_kw = grid.solved_load
    kw = sum(grid.nodes[bus].load_kva.real for bus in buses)
    if not math.isclose(kw, solved_kw, rel_tol=_SAME_LOAD, abs_tol=0.01):
        grid.warnings.append(
            f"The imported load is {kw:,.1f} kW, but the loads draw {solved_kw:,.1f} kW in "
            f"{tool}'s own power flow. Loads that depend on voltage differ by a few percent; "
            "beyond that, check buses.csv against the source."
        )


def _clip_impedances(grid: SourceNetwork) -> None:
    clipped = []
    for link in grid.links:
        z = link.z_ohm
        if min(z.real, z.imag) < -_NOISE:
            clipped.append(f"{link.name} at {z:.3g} ohm")
        link.z_ohm = complex(max(z.real, 0.0), max(z.imag, 0.0))
    note(grid.warnings, "Negative resistance or reactance is set to 0, which moves flows", clipped)
    note(grid.inexact, "A case cannot hold negative resistance or reactance", clipped)


def _clip_shunts(grid: SourceNetwork) -> None:
    clipped = []
    for bus, node in grid.nodes.items():
        if node.shunt_kva.real < -1e-3:
            clipped.append(f"{node.shunt_kva.real:.3g} kW at bus {bus}")
        node.shunt_kva = complex(max(node.shunt_kva.real, 0.0), node.shunt_kva.imag)
    note(grid.left_out, "Negative shunt conductance", clipped)


def _named(units: list[_Unit]) -> tuple[_Unit, ...]:
    """A unit that is alone at its bus goes by that bus. Others keep their names, made unique."""
    at_bus = Counter(unit.bus for unit in units)
    taken = set(at_bus)
    named = []
    for unit in units:
        name = unused(unit.name, taken) if unit.name and at_bus[unit.bus] > 1 else None
        taken.add(name or unit.bus)
        named.append(replace(unit, name=name))
    return tuple(named)


def _with_coordinates(grid: SourceNetwork, case: Case) -> Case:
    """Sources do not say what their coordinates count, but the lengths of the lines show it."""
    placed = {bus.name: (bus.x, bus.y) for bus in case.buses if bus.x is not None}
    lines = [
        (line.start, line.end, line.length_km)
        for line in case.branches
        if line.length_km and len({placed.get(line.start), placed.get(line.end), None}) == 3
    ]
    on_earth = all(abs(x) <= 180 and abs(y or 0) <= 90 for x, y in placed.values())
    for unit in ("metres", "feet", "kilometres", "degrees")[: 4 if on_earth else 3]:
        mapped = replace(case, coordinates=unit)
        shares = [(distance_km(mapped, start, end) or 0) / km for start, end, km in lines]
        if len(shares) >= _LEAST_LINES and 0.6 < median(shares) < 1.1:
            grid.assumed.append(f"Coordinates are in {unit}, which fits the lengths of the lines.")
            return mapped
    return case


def _note_assumptions(grid: SourceNetwork) -> None:
    note(
        grid.assumed,
        "The plan dispatches generators, so their set points are not kept. None can start an "
        "island until you set black_start. Their buses",
        dict.fromkeys(unit.bus for unit in grid.generators),
    )
    note(
        grid.assumed,
        "The plan charges and discharges storage, so its present power is not kept. Its buses",
        dict.fromkeys(unit.bus for unit in grid.batteries),
    )
    if not grid.by_phase and any(abs(node.shunt_kva) > 1e-6 for node in grid.nodes.values()):
        grid.assumed.append(
            "Capacitors, line charging and transformer magnetising are fixed bus shunts "
            "(capacitor_kvar, shunt_kw), as in the normal state."
        )
    switchable = sum(link.switchable for link in grid.links)
    if 2 * switchable < len(grid.links):
        grid.warnings.append(
            f"Only {switchable} of {len(grid.links)} branches are switchable. A fault on any "
            "other keeps everything up to the nearest switches dark."
        )
    grid.assumed.append(
        f"The event has no faults yet and lasts {_PERIODS} periods of {_PERIOD_H:g} h. Energy "
        f"not served costs {SHED_PER_KWH:g} per kWh at every bus."
    )
