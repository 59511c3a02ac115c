"""What can lie behind each line, in any radial state. It sizes the line's equations."""

from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

_GRID = -1  # all substations as one node


@dataclass(frozen=True)
class Reach:
    load: float  # apparent power of the loads behind the line, seen from the substations
    supply: float  # and of whatever can send power the other way
    most: float  # both together, for the worse direction of feeding
    direction: int  # 1: only start can feed end; -1: only end can feed start; 0: either


def reaches(
    ends: Sequence[tuple[int, int]],
    load: np.ndarray,
    supply: np.ndarray,
    substations: set[int],
    black_starts: set[int],
) -> list[Reach]:
    """One `Reach` per line. Every line must be connected to a possible reference."""
    own = np.column_stack([load, supply, [bus in black_starts for bus in range(len(load))]])
    nodes = [tuple(_GRID if bus in substations else bus for bus in pair) for pair in ends]
    graph = nx.MultiGraph(nodes)
    bridges = {frozenset(pair) for pair in nx.bridges(graph)}

    area = {_GRID: np.zeros(3)}
    for buses in nx.connected_components(graph.subgraph(set(graph) - {_GRID})):
        area.update(dict.fromkeys(buses, own[list(buses)].sum(axis=0)))

    parent: dict[int, int] = {}
    below = {node: own[node].copy() for node in graph}
    for component in nx.connected_components(graph):
        root = _GRID if _GRID in component else min(component & black_starts)
        tree = list(nx.bfs_edges(graph, root))
        for upper, lower in reversed(tree):
            parent[lower] = upper
            below[upper] += below[lower]

    def reach(start: int, end: int) -> Reach:
        outward = 1 if start == _GRID or parent.get(end) == start else -1
        upper, lower = (start, end)[::outward]
        if frozenset((start, end)) in bridges:
            behind, reversible = below[lower], below[lower][2] > 0
        else:
            behind, reversible = area[lower], True
        reversible = reversible and upper != _GRID
        most = (area[lower] if reversible else behind)[:2].sum()
        return Reach(float(behind[0]), float(behind[1]), float(most), 0 if reversible else outward)

    return [reach(*pair) for pair in nodes]
