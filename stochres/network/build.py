"""From a problem to the tables of its network."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochres.base.kernels import table, table_of
from stochres.model.grid import Grid
from stochres.model.linear import voltage_chord
from stochres.model.problem import Problem
from stochres.model.three_phase.steps import phase_zones
from stochres.network.blocks import Blocks
from stochres.network.tables import BLOCK, FEED, FOUND, LINK, NODE, NONE, STEP, TAP, Flow, Network

_NO_LIMIT = 1e9


@dataclass(frozen=True)
class Nodes:
    """Those of one zone are next to each other."""

    zone: np.ndarray
    bus: np.ndarray  # whose profile, demand response and prices it has
    load: np.ndarray
    sun: np.ndarray  # [node, profile]
    outlet: np.ndarray  # the most that units there can send
    of_bus: dict[int, int]  # for each bus that can take a unit


class Feeders:
    """A network's tables, and what it takes to read them."""

    def __init__(self, problem: Problem) -> None:
        self._problem, grid = problem, problem.grid
        self.nodes = _phase_nodes(problem) if problem.case.phases else _bus_nodes(problem)
        self._bounds = np.searchsorted(self.nodes.zone, np.arange(len(grid.kept) + 1)).tolist()
        self._blocks = Blocks(phase_zones(problem)) if problem.case.phases else None
        self._solid = defaultdict(list)
        for index, line in enumerate(grid.lines):
            if not line.switchable:
                self._solid[line.start].append(index)
                self._solid[line.end].append(index)
        self._steps: list[tuple[Any, ...]] = []
        # Each feed's line and the bus at which it enters. The line is None at a reference.
        self.ways = [way for way in _ways(grid) if not self._blocks or self._blocks.add(*way)]
        feeds = table_of(FEED, [self._feed(*way) for way in self.ways])
        feeds["key"] = np.random.default_rng(0).integers(2**62, size=len(feeds))
        empty = table(BLOCK, 0), np.zeros(0), table(TAP, 0), table(LINK, 0)
        blocks, slopes, taps, links = self._blocks.tables() if self._blocks else empty
        steps = np.array(self._steps, STEP)
        band = grid.v_min**2, grid.v_max**2, *voltage_chord(grid.v_min, grid.v_max)
        self.network = Network(feeds, steps, blocks, slopes, taps, links, *band)

    def joined_at(self, substations: Collection[int]) -> Network:
        """With one tree for all the feeders of each of these zones, as they share its rating."""
        feeds = self.network.feeds.copy()
        feeds["begins_tree"] &= ~np.isin(feeds["parent"], list(substations))
        return self.network._replace(feeds=feeds)

    def flow(self) -> Flow:
        """Room for one thread's sweeps."""
        zones, blocks = len(self._problem.grid.kept), self._blocks
        return Flow(
            tree=np.zeros(zones, np.int64),
            nodes=table(NODE, len(self.nodes.zone) + 1),
            readings=np.zeros(blocks.readings if blocks else 0),
            live=np.zeros(len(blocks.conductors) if blocks else 0, bool),
            feed_of=np.zeros(zones, np.int64),
            found=table(FOUND, 1),
        )

    def _feed(self, line: int | None, bus: int) -> dict[str, Any]:
        grid, first_step = self._problem.grid, len(self._steps)
        zone, own = int(grid.zone[bus]), None if line is None else grid.lines[line]
        above = bus if own is None else own.start + own.end - bus
        if not self._blocks:
            self._add_steps(line, bus)
        return {
            "zone": zone,
            "parent": NONE if own is None else grid.zone[above],
            "switch": NONE if own is None else grid.positions.index[own.name],
            "node": self.nodes.of_bus.get(bus, NONE) if own is None else NONE,
            "first_node": self._bounds[zone],
            "stop_node": self._bounds[zone + 1],
            "first_step": first_step,
            "stop_step": len(self._steps),
            "v": grid.set_points.get(above, 1.0) ** 2,
            "begins_tree": own is None or (above in grid.substations and not self._blocks),
            "is_master": own is None and bus in grid.masters,
        }

    def _add_steps(self, entry: int | None, start: int) -> None:
        grid, node = self._problem.grid, self.nodes.of_bus
        waiting = [(entry, start)]
        for index, bus in waiting:
            shunt = grid.shunt[bus].real, grid.shunt[bus].imag
            if index is None:
                self._steps.append((node[bus], len(node), 0, 0, 1, 1, _NO_LIMIT, *shunt))
            else:
                line = grid.lines[index]
                ratios = (1, line.tap**-2) if bus == line.end else (line.tap**2, 1)
                ends, most = (node[bus], node[line.start + line.end - bus]), line.ampacity
                self._steps.append((*ends, line.r, line.x, *ratios, min(most, _NO_LIMIT), *shunt))
            for other in self._solid[bus]:
                if other != index:
                    waiting.append((other, grid.lines[other].start + grid.lines[other].end - bus))


def _ways(grid: Grid) -> Iterator[tuple[int | None, int]]:
    yield from ((None, bus) for bus in sorted(grid.set_points, key=grid.zone.__getitem__))
    for index in sorted(grid.switches.keys() - grid.open_circuits):
        line = grid.lines[index]
        for bus, direction in ((line.end, 1), (line.start, -1)):
            if grid.zone[bus] not in grid.substation_zones and line.reach.direction != -direction:
                yield index, bus


def _bus_nodes(problem: Problem) -> Nodes:
    case, grid = problem.case, problem.grid
    buses = np.array(grid.buses, dtype=int)
    buses = buses[np.argsort(grid.zone[buses], kind="stable")]
    of_bus = {bus: node for node, bus in enumerate(buses.tolist())}
    sun = np.zeros((len(grid.names), problem.factors.shape[2]))
    for unit in case.pv:
        sun[grid.index[unit.bus], case.profiles.index(unit.profile)] += unit.kw / grid.base_kva
    outlets = np.full(len(buses), _NO_LIMIT)
    return Nodes(grid.zone[buses], buses, grid.load[buses], sun[buses], outlets, of_bus)


def _phase_nodes(problem: Problem) -> Nodes:
    """Each zone begins with an empty node, which stands for the zone."""
    grid, profiles = problem.grid, problem.factors.shape[2]
    parts, of_bus = list[tuple[Any, ...]](), dict[int, int]()
    for zone, rows in sorted(phase_zones(problem).rows.items()):
        parts.append((zone, grid.index[rows.zone.buses[0]], 0j, np.zeros(profiles), _NO_LIMIT))
        of_bus |= {bus: len(parts) + row for bus, row in rows.unit_rows.items()}
        outlets = np.minimum(rows.outlets, _NO_LIMIT)
        parts += [
            (zone, *row) for row in zip(rows.buses, rows.load, rows.sun, outlets, strict=True)
        ]
    if not parts:  # no source is left
        return _bus_nodes(problem)
    zone_of, buses, load, sun, outlets = map(np.array, zip(*parts, strict=True))
    return Nodes(zone_of, buses, load, sun, outlets, of_bus)
