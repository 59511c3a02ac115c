"""The network as the feeder search sees it: parts, the arcs between them, and roots."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass

import networkx as nx
import numpy as np

from stochres.bounds.feeders.data import SIDES, FeederTables, along_sides
from stochres.model.linear import voltage_chord
from stochres.resources.paper import PaperGrid

_FADE, _HORIZON = 0.8, 6  # of a load's pull, with each arc that lies before it; and the most arcs
_MOST_PATHS = 2000
_MOST_VERDICTS = 1 << 21


@dataclass(frozen=True)
class Arc:
    tail: int  # bus
    head: int  # bus
    line: int  # -1 from a master to its own bus
    source: int = -1  # of a root


class FeederGraph:
    def __init__(self, grid: PaperGrid, usual_draw: np.ndarray) -> None:
        """`usual_draw`, complex and by bus, only guides the order of the search."""
        self.grid, self._random = grid, np.random.default_rng(0)
        self.spend: Callable[[float], None] = lambda work: None  # searches report their work here
        self.swept = np.zeros((_MOST_VERDICTS, 2), np.int64)
        stations = {source.bus: i for i, source in enumerate(grid.sources) if source.is_substation}
        self._solid = nx.Graph()
        self._solid.add_nodes_from(grid.buses)
        for index, line in enumerate(grid.lines):
            if not (line.switchable or {line.start, line.end} & stations.keys()):
                self._solid.add_edge(line.start, line.end, line=index)
        self.part_of, self.zone_of = self._parts(stations)
        self.offered = grid.reachable[self.zone_of]
        self.offered[self.part_of[list(stations)]] = False
        self.side = int(along_sides(grid.load.sum()).argmax())
        self._load = np.bincount(self.part_of, along_sides(usual_draw)[:, self.side]).clip(0)

        arcs = [
            Arc(tail, head, index, stations.get(tail, -1))
            for index, line in enumerate(grid.lines)
            for tail, head in ((line.start, line.end), (line.end, line.start))
            if head not in stations and (line.switchable or tail in stations)
        ]
        inner = sorted((a for a in arcs if a.source < 0), key=lambda a: self.part_of[a.tail])
        roots = [arc for arc in arcs if arc.source >= 0]
        roots += [Arc(grid.sources[i].bus, grid.sources[i].bus, -1, i) for i in grid.black_starts]
        self._graph = nx.MultiGraph()
        self._graph.add_nodes_from(range(len(self.zone_of)))
        for arc in inner:
            self._graph.add_edge(*self._ends(arc), key=arc.line)
        self._cut_off = self._dead_ends(roots)
        self.roots = self._in_order(roots)
        self.arcs = inner + self.roots
        # By arc: no other leads to its part.
        self.sole = np.array(
            [self._cut_off.get(head) == tail for tail, head in map(self._ends, inner)]
            + [root.line >= 0 and not grid.lines[root.line].switchable for root in self.roots],
            bool,
        )
        # By arc: it would close a loop, as its part has no switch towards its own substation.
        self.useless = np.array(
            [
                arc.line in grid.switches and grid.zone[arc.head] in grid.substation_zones
                for arc in self.arcs
            ],
            bool,
        )
        self.ampacities = np.array([self._most_entering(root) for root in self.roots])
        self.network = self._network(inner)

    def codes(self, shape: int | tuple[int, int]) -> np.ndarray:
        """Random numbers that tell trees apart in `swept`."""
        return self._random.integers(-(2**63), 2**63, shape)

    def master_arcs(self, sources: Container[int]) -> np.ndarray:
        return np.array([arc.line < 0 and arc.source in sources for arc in self.arcs], bool)

    def _most_entering(self, root: Arc) -> float:
        """The ampacity of a root's line, as apparent power."""
        if root.line < 0:
            return math.inf
        grid, line = self.grid, self.grid.lines[root.line]
        v = grid.sources[root.source].v_set if line.start == root.tail else grid.v_max
        return line.ampacity * v

    def _parts(self, stations: dict[int, int]) -> tuple[np.ndarray, np.ndarray]:
        grid = self.grid
        part_of, zone_of = grid.zone.astype(np.int64), list(range(len(grid.kept)))
        for buses in nx.connected_components(self._solid):
            zone = int(grid.zone[min(buses)])
            if zone in grid.substation_zones and buses.isdisjoint(stations):
                part_of[list(buses)] = len(zone_of)
                zone_of.append(zone)
        return part_of, np.array(zone_of)

    def _ends(self, arc: Arc) -> tuple[int, int]:
        return int(self.part_of[arc.tail]), int(self.part_of[arc.head])

    def _dead_ends(self, roots: list[Arc]) -> dict[int, int]:
        """The parts that only one neighbour can feed, and that neighbour; tips first."""
        core, entries, feeder = self._graph.copy(), {self._ends(r)[1] for r in roots}, {}
        tips = list(core)
        while tips:
            if (part := tips.pop()) in core and core.degree(part) == 1 and part not in entries:
                (feeder[part],) = core[part]
                core.remove_node(part)
                tips.append(feeder[part])
        return feeder

    def _in_order(self, roots: list[Arc]) -> list[Arc]:
        """Area by area, those with the fewest trees first: they narrow the choice of the rest."""
        load = self._load.copy()
        for part, feeder in self._cut_off.items():
            load[feeder] += load[part] * self.grid.kept[self.zone_of[part]]

        def rank(root: Arc) -> tuple[int, int, bool, int]:
            part = self._ends(root)[1]
            area = nx.node_connected_component(self._graph, part)
            room = min(self._most_entering(root), self.grid.sources[root.source].rating)
            paths, count = [([part], room - load[part])], 0
            while paths and count < _MOST_PATHS:
                (path, room), count = paths.pop(), count + 1
                onward = (p for p in self._graph[path[-1]] if p not in path and load[p] <= room)
                paths += [([*path, p], room - load[p]) for p in onward]
            return len(area), min(area), root.line < 0, count

        return sorted(roots, key=rank)

    def _pull(self, inner: list[Arc]) -> np.ndarray:
        pull = {self._ends(arc): 0.0 for arc in inner}
        for _ in range(_HORIZON):
            for tail, head in pull:
                onward = (pull.get((head, p), 0.0) for p in self._graph[head] if p != tail)
                pull[tail, head] = max(self._load[head], _FADE * max(onward, default=0.0))
        return np.array([pull.get(self._ends(arc), 0.0) for arc in self.arcs])

    def _steps(self, arc: Arc) -> list[tuple[int, int, int, bool]]:
        edges = [(arc.tail, arc.head, arc.line)] * (arc.line >= 0)
        edges += [(*e, self._solid.edges[e]["line"]) for e in nx.bfs_edges(self._solid, arc.head)]
        return [(bus, up, line, self.grid.lines[line].start == up) for up, bus, line in edges]

    def _network(self, inner: list[Arc]) -> FeederTables:
        grid, megs = self.grid, self.grid.megs
        steps = [self._steps(arc) for arc in self.arcs]
        step_first = np.cumsum([0, *map(len, steps)])
        columns = np.array([step for own in steps for step in own], np.int64).reshape(-1, 4).T
        impedance = np.array([complex(line.r, line.x) for line in grid.lines])
        root_arc = np.arange(len(inner), len(self.arcs))
        tails = [self.part_of[arc.tail] for arc in inner]
        return FeederTables(
            arc_first=np.searchsorted(tails, range(len(self.zone_of) + 1)),
            step_first=step_first,
            part=self.part_of[[arc.head for arc in self.arcs]],
            tail=np.array([arc.tail for arc in self.arcs], np.int64),
            pull=self._pull(inner),
            arc_code=self.codes((len(self.arcs), 2)),
            step_bus=columns[0].copy(),
            step_parent=columns[1].copy(),
            step_line=columns[2].copy(),
            step_outward=columns[3] > 0,
            impedance=along_sides(impedance),
            fall=np.array([_as_sides(each) for each in impedance]),
            ratio=np.array([line.tap**2 for line in grid.lines], float),
            ampacity=np.array([line.ampacity for line in grid.lines], float),
            secants=grid.by_line.secants[:-1],
            root_arc=root_arc,
            root_step=np.where([root.line >= 0 for root in self.roots], step_first[root_arc], -1),
            root_v=np.array([grid.sources[root.source].v_set ** 2 for root in self.roots], float),
            site_bus=np.array(list(megs.room), np.int64),
            site_code=self.codes(len(megs.room)),
            unit=along_sides(megs.unit_p * complex(1, megs.q_per_p)),
            v_min2=float(grid.v_min**2),
            v_max2=float(grid.v_max**2),
            chord=voltage_chord(float(grid.v_min), float(grid.v_max)),
            side=self.side,
        )


def _as_sides(impedance: complex) -> np.ndarray:
    """The weights of the two neighbouring sides that add up to it."""
    angles = np.arctan2(SIDES[:, 1], SIDES[:, 0])
    first = min(int(np.searchsorted(angles, np.angle(impedance), "right")), len(SIDES) - 1) - 1
    weights, pair = np.zeros(len(SIDES)), slice(first, first + 2)
    weights[pair] = np.linalg.solve(SIDES[pair].T, [impedance.real, impedance.imag])
    return weights
