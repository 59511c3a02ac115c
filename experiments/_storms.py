"""Random storms on given networks."""

import random
from dataclasses import replace
from pathlib import Path

import networkx as nx

import stochres
from stochres import Case
from stochres.case.types import Bus, Crew, RepairSettings, Travel
from stochres.case.write import case_files

_ACROSS_KM = 20.0
_SPEED_KMH = 25.0


def storm(case: Case, faults: int, crews: int, periods: int, seed: int, **fields: object) -> Case:
    """Faults on branches drawn at random, of 1 to 6 hours each, in periods of an hour.

    The crews start at the first substation. A network with no map is given one.
    """
    draws = random.Random(seed)
    stations = {unit.bus for unit in case.substations}
    exposed = [
        branch.name
        for branch in case.branches
        if branch.closed and (branch.switchable or stations.isdisjoint((branch.start, branch.end)))
    ]
    broken = draws.sample(exposed, faults)
    hours = {branch.name: draws.randint(2, 12) / 2 for branch in case.branches}
    team = tuple(Crew(f"crew{n + 1}", case.substations[0].bus) for n in range(crews))
    if case.coordinates is None:
        case = replace(case, buses=_mapped(case), coordinates="kilometres")
    return replace(
        case,
        faults=tuple(broken),
        periods=periods,
        period_h=1.0,
        repair=RepairSettings(hours, team),
        scenario_file=None,
        **{"travel": Travel(speed_kmh=_SPEED_KMH)} | fields,
    )


def bare_tree(case: Case) -> Case:
    """With no ties, units or limits, and a switch on each branch: service is connectivity alone."""
    branches = (replace(b, switchable=True, max_a=None) for b in case.branches if b.closed)
    return replace(case, branches=tuple(branches), v_min=0.5, generators=(), pv=(), fleet=None)


def save(case: Case, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    history = stochres.load_case("bw33").history
    for name, text in case_files(replace(case, history=history)).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def _mapped(case: Case) -> tuple[Bus, ...]:
    """Each feeder runs outwards from the first substation, in a sector of its own."""
    graph = nx.Graph((branch.start, branch.end) for branch in case.branches if branch.closed)
    root = case.substations[0].bus
    graph.add_edges_from((root, unit.bus) for unit in case.substations[1:])
    depth = nx.shortest_path_length(graph, root)
    order = {bus: number for number, bus in enumerate(nx.dfs_preorder_nodes(graph, root))}
    step = _ACROSS_KM / 2 / max(depth.values())
    places = {bus: step * depth[bus] * 1j ** (4 * order[bus] / len(order)) for bus in order}
    return tuple(
        replace(bus, x=round(places[bus.name].real, 3), y=round(places[bus.name].imag, 3))
        for bus in case.buses
    )
