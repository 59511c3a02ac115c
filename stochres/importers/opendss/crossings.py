"""Buses at which circuits on different phases only cross. They would make a loop that is none."""

from collections import defaultdict
from typing import NamedTuple

import networkx as nx
from networkx.utils import UnionFind

from stochres.importers.grid import unused
from stochres.importers.opendss.elements import BRANCHES, elements, terminals
from stochres.importers.opendss.script import Script

_OTHERS = ("load", "generator", "pvsystem", "storage", "vsource")


class _Terminal(NamedTuple):
    element: str
    number: int
    nodes: frozenset[int]


def split_crossings(script: Script) -> list[str]:
    """Give one of the circuits a bus of its own, which changes no flow. Returns the new buses."""
    circuit, added = script.engine.circuit, []
    while crossing := _crossing(script):
        bus, moved = crossing
        added.append(new := unused(f"{bus}_2", set(circuit.AllBusNames)))
        for terminal in moved:
            circuit.SetActiveElement(terminal.element)
            element = circuit.ActiveCktElement
            names, nodes = list(element.BusNames), terminals(element)[terminal.number][1]
            names[terminal.number] = ".".join([new, *map(str, nodes)])
            element.BusNames = names
        if bus in script.coordinates:
            script.coordinates[new] = script.coordinates[bus]
        script.engine.send("makebuslist")
    return added


def _crossing(script: Script) -> tuple[str, list[_Terminal]] | None:
    """A bus on a loop that passes from one of its circuits to another, and that other circuit."""
    at, graph = defaultdict[str, list[_Terminal]](list), nx.Graph()
    for kind in (*BRANCHES, *_OTHERS):
        for element in (each for each in elements(script.engine.circuit, kind) if each.Enabled):
            ends = terminals(element)
            for number, (bus, nodes) in enumerate(ends):
                at[bus].append(_Terminal(element.Name, number, frozenset(nodes) - {0}))
            if ends[0][0] != ends[-1][0] and not (element.IsOpen(1, 0) or element.IsOpen(2, 0)):
                graph.add_edge(ends[0][0], ends[-1][0], element=element.Name)
    for cycle in nx.cycle_basis(graph):
        for place, bus in enumerate(cycle):
            circuits, touching = UnionFind(), [each for each in at[bus] if each.nodes]
            for terminal in touching:
                circuits.union(terminal.element, *terminal.nodes)
            beside = cycle[place - 1], cycle[(place + 1) % len(cycle)]
            one, other = (circuits[graph.edges[bus, far]["element"]] for far in beside)
            if one != other:
                return bus, [each for each in touching if circuits[each.element] == other]
    return None
