"""A radial power flow of the normal state, from which the importer sets limits."""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass

from stochres.case.importers._grid import Grid, Link

_MAX_SWEEPS = 200
_TOLERANCE = 1e-8
_COLLAPSE = 0.3  # p.u.


@dataclass(frozen=True)
class Flow:
    voltage: dict[str, float]  # of the buses that a substation reaches
    amperes: dict[str, float]
    infeed_kva: dict[str, float]


def sweep(grid: Grid, *, sun: bool) -> Flow | None:
    """The flow, or None if it has no solution. Powers are in MVA."""
    tree = _tree(grid)
    demand = {bus: (node.load_kva - node.dispatch_kva) / 1000 for bus, node in grid.nodes.items()}
    for unit in grid.static_units if sun else ():
        demand[unit.bus] -= unit.output_kw / 1000
    voltage = {bus: complex(infeed.v) for bus, infeed in grid.infeeds.items()}
    voltage |= {child: 1 + 0j for _, child, _ in tree}
    for _ in range(_MAX_SWEEPS):
        drawn = {
            bus: (demand[bus] / v).conjugate() + v * grid.nodes[bus].shunt_kva.conjugate() / 1000
            for bus, v in voltage.items()
        }
        series = {}  # on each branch's `start` side, away from the substation
        for parent, child, link in reversed(tree):
            forward = link.start == parent
            series[link.name] = drawn[child] / link.tap if forward else drawn[child]
            drawn[parent] += series[link.name] * (1 if forward else link.tap)
        change = 0.0
        for parent, child, link in tree:
            drop = series[link.name] * _per_unit(grid, link)
            forward = link.start == parent
            v = (
                (voltage[parent] - drop) / link.tap
                if forward
                else voltage[parent] * link.tap - drop
            )
            if not _COLLAPSE < abs(v) < 1 / _COLLAPSE:
                return None
            change = max(change, abs(v - voltage[child]))
            voltage[child] = v
        if change < _TOLERANCE:
            return Flow(
                {bus: abs(v) for bus, v in voltage.items()},
                {
                    link.name: 1000
                    * abs(series[link.name])
                    / grid.nodes[link.start].kv
                    / math.sqrt(3)
                    for _, _, link in tree
                },
                {bus: 1000 * abs(drawn[bus] * voltage[bus]) for bus in grid.infeeds},
            )
    return None


def _per_unit(grid: Grid, link: Link) -> complex:
    return link.z_ohm / grid.nodes[link.start].kv ** 2


def _tree(grid: Grid) -> list[tuple[str, str, Link]]:
    """(parent, child, branch), parents first. Loops open at switches, far from the sources."""
    touching = defaultdict(list)
    for index, link in enumerate(grid.links):
        if link.closed:
            touching[link.start].append((index, link.end))
            touching[link.end].append((index, link.start))
    tree = []
    reached = set()
    queue = [(False, 0.0, -1, bus, bus) for bus in sorted(grid.infeeds)]
    while queue:
        _, distance, index, parent, bus = heapq.heappop(queue)
        if bus in reached:
            continue
        reached.add(bus)
        if index >= 0:
            tree.append((parent, bus, grid.links[index]))
        for index, neighbour in touching[bus]:
            link = grid.links[index]
            further = distance + abs(_per_unit(grid, link))
            heapq.heappush(queue, (link.switchable, further, index, bus, neighbour))
    return tree
