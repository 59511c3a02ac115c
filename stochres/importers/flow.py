"""The imported network in the AC power flow that checks plans, against the source tool's own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from stochres.case.types import Case
from stochres.importers.grid import Link, SourceError, SourceNetwork

SAME_PU = 0.002


@dataclass(frozen=True)
class Flow:
    voltage: dict[str, float]  # p.u., where a substation reaches
    amperes: dict[str, float]  # by branch
    infeed_kva: dict[str, float]


def balanced_flow(
    grid: SourceNetwork, links: Sequence[Link], drawn: Mapping[str, complex]
) -> Flow | None:
    """With these links closed, loops included, and `drawn` kVA by bus. None if it diverges."""
    from stochres.powerflow.balanced import AcNetwork

    index = {bus: position for position, bus in enumerate(fed(grid, links))}
    live = [replace(link.branch(), max_a=1.0) for link in links if link.start in index]
    case = Case("", tuple(grid.nodes[bus].bus(bus) for bus in index), (), (), (), 1, 1.0)
    kva = np.array([[drawn[bus] for bus in index]], complex)
    base = float(np.abs(kva).sum()) or 1000.0
    references = [(index[bus], infeed.v) for bus, infeed in grid.infeeds.items()]
    flows = AcNetwork(case, range(len(index)), live, references, base).solve(kva / base)
    if np.isnan(flows.voltage).any():
        return None
    return Flow(
        dict(zip(index, flows.voltage[0].tolist(), strict=True)),
        dict(zip((branch.name for branch in live), flows.loading[0].tolist(), strict=True)),
        dict(zip(grid.infeeds, (base * np.abs(flows.slack[0])).tolist(), strict=True)),
    )


def fed(grid: SourceNetwork, links: Sequence[Link]) -> list[str]:
    """The buses that these links join to a substation, nearest first."""
    graph = nx.Graph((link.start, link.end) for link in links)
    graph.add_nodes_from(grid.infeeds)
    return [bus for layer in nx.bfs_layers(graph, list(grid.infeeds)) for bus in layer]


def net_load(grid: SourceNetwork, *, sun: bool = True) -> dict[str, complex]:
    """By bus, with every unit as the source runs it and loads at their nominal power."""
    drawn = {bus: node.load_kva - node.dispatch_kva for bus, node in grid.nodes.items()}
    for unit in grid.static_units:
        if sun or unit.profile != "pv":
            drawn[unit.bus] -= unit.output_kw
    return drawn


def solve_as_stated(grid: SourceNetwork) -> None:
    """Stand in for a source tool that solves the same equations. Nothing may be reduced yet."""
    drawn = net_load(grid)
    if flow := balanced_flow(grid, grid.closed_links, drawn):
        for bus, v in flow.voltage.items():
            grid.nodes[bus].solved_v, grid.nodes[bus].solved_kva = (v,), drawn[bus]
        for link in grid.links:
            link.solved_loading = flow.amperes.get(link.name, 0.0) / (link.max_a or math.inf)
        for bus, kva in flow.infeed_kva.items():
            grid.infeeds[bus].solved_kva = kva


def compared_flow(grid: SourceNetwork) -> Flow | None:
    """The flow at the source's operating point. A network that disagrees with it is refused."""
    drawn, solved = net_load(grid), {}
    for bus, node in grid.nodes.items():
        if node.solved_v and node.solved_kva is not None:
            drawn[bus], solved[bus] = node.solved_kva, float(np.mean(node.solved_v))
    flow = balanced_flow(grid, grid.closed_links, drawn)
    if not solved:
        return flow
    if flow is None:
        found = "it has no solution"
    elif dark := [bus for bus in solved if bus not in flow.voltage]:
        found = f"bus {dark[0]} has no supply"
    else:
        errors = {bus: v - solved[bus] for bus, v in flow.voltage.items() if bus in solved}
        worst = max(errors, key=lambda bus: abs(errors[bus]))
        if abs(errors[worst]) <= SAME_PU:
            return flow
        first = next(bus for bus, error in errors.items() if abs(error) > abs(errors[worst]) / 2)
        found = (
            f"bus {worst} is at {flow.voltage[worst]:.4f} p.u., not {solved[worst]:.4f}, and the "
            f"difference begins at bus {first}"
        )
    raise SourceError(
        f"the case's power flow would differ from the source's own: {found}. "
        + (" ".join(grid.inexact) or "Look there for a device that the case cannot hold.")
    )
