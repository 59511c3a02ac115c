"""One zone reduced to a small dense matrix: its readings, as linear in its causes.

A cause is a load, a unit, the flow through a switch and so on. A reading is a voltage or a flow
that some equation needs. Service drops and laterals leave no variable of their own.
"""

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochres.case.phases.types import Shunt, phase_nodes
from stochres.case.phases.wiring import Wiring
from stochres.case.types import Branch
from stochres.model.grid import Grid
from stochres.model.point import Injection
from stochres.model.three_phase.losses import idle_kva, zone_losses
from stochres.model.three_phase.regulators import taps_of
from stochres.model.three_phase.supply import Supply
from stochres.model.three_phase.tree import SOURCE, Pattern, Place, Tree, columns_of
from stochres.model.three_phase.watch import Port, watch

Key = tuple[Hashable, ...]
TAP_READINGS = ("near", "far", "unboosted", "compensation")
_HEADROOM = 1.25  # for losses, DR and a low voltage
_ANY_ALLOWANCE = 2.0


@dataclass(frozen=True)
class Surroundings:
    """What all zones share."""

    wiring: Wiring
    grid: Grid
    supply: Supply
    units: Sequence[Injection]
    peak: float  # the highest load factor to allow for
    flexible: bool  # single loads can be shifted or cut


def outlet_of(wiring: Wiring, unit: Injection, bus: str) -> tuple[str, str]:
    return wiring.outlet("load" if is_load(unit) else unit.kind, bus, unit.label)


def is_load(unit: Injection) -> bool:
    """A further demand, such as a cold load's, which is wired as the bus's own is."""
    return not unit.listed and unit.rating.p_max <= 0


class Zone:
    def __init__(
        self, network: Surroundings, buses: list[str], branches: list[Branch], switches: list[int]
    ) -> None:
        """`switches` are the grid's lines that start or end here."""
        self._network, grid = network, network.grid
        self._base, self.buses = grid.base_kva, buses
        self.number = int(grid.zone[grid.index[buses[0]]])
        self.tree = tree = Tree(network.wiring, buses, branches, self._base)
        self.sure = np.ones(tree.size, bool)  # live whenever the zone is served
        self.sure[: len(tree.nodes)] = [
            network.supply.conductor(node) not in network.supply.unsure for node in tree.nodes
        ]
        for edge in tree.edges:
            if not isinstance(edge.lower, str):
                self.sure[edge.far] = self.sure[edge.near].all()
        self._drawn: dict[Key, Pattern] = {}
        # The readings that may get an allowance, each with its bus or branch.
        self.limits: dict[Key, str] = {}
        self.largest_allowance = 0.0
        self._raised: dict[Key, Pattern] = {("root", n): {n: 1} for n in tree.roots}
        self._readings: dict[Key, tuple[Pattern, Pattern]] = {}
        self._ports: list[tuple[Place, Port]] = []
        self._erratic: list[Pattern] = []
        self.switch_nodes: dict[int, dict[int, int]] = {}  # by line, and by the phase at its end
        self.switch_places: dict[int, Place] = {}
        self.references: dict[int, dict[int, int]] = {}  # by bus and phase
        self.reference_places: dict[int, Place] = {}
        self.shunts: list[Shunt] = []
        self._loaded = [bus for bus in buses if bus in network.wiring.loads]
        for bus in self._loaded:
            self._drawn["load", grid.index[bus]] = self._load(bus, 1)
        self._drawn["served",] = {}
        self._add_switches(switches)
        self._add_units()
        self._add_shunts()
        self.taps = list(taps_of(tree, self._base))
        self._reduce()

    def allowing(self, sizes: Mapping[Key, float]) -> "Zone":
        """A copy with these allowances."""
        zone = copy.copy(self)
        zone.matrix, zone.largest_allowance = self.matrix.copy(), max(sizes.values(), default=0.0)
        for limit, size in sizes.items():
            zone.matrix[self.readings[limit], self.causes.index(("served",))] += _side(limit) * size
        return zone

    def elastic(self) -> "Zone":
        """A copy with one more cause for each limit, which is its allowance."""
        zone, beyond = copy.copy(self), np.zeros((len(self.matrix), len(self.limits)))
        for column, limit in enumerate(self.limits):
            beyond[self.readings[limit], column] = _side(limit)
        zone.matrix, zone.largest_allowance = np.hstack([self.matrix, beyond]), _ANY_ALLOWANCE
        zone.causes = [*self.causes, *(("beyond", *limit) for limit in self.limits)]
        return zone

    def _read_limit(self, key: Key, name: str, by_voltage: Pattern) -> None:
        self._readings[key], self.limits[key] = (by_voltage, {}), name

    def _load(self, bus: str, factor: complex) -> Pattern:
        pattern: Pattern = {}
        for row in self._network.wiring.loads[bus]:
            self.tree.across(
                bus, row.legs, factor * complex(row.kw, row.kvar) / self._base, pattern
            )
        return pattern

    def _add_power(self, key: Key, pattern: Pattern) -> None:
        self._drawn[(*key, "p")] = pattern
        self._drawn[(*key, "q")] = {node: 1j * share for node, share in pattern.items()}

    def _read_power(self, key: Key, pattern: Pattern) -> None:
        self._readings[(*key, "p")] = {}, pattern
        self._readings[(*key, "q")] = {}, {node: -1j * share for node, share in pattern.items()}

    def _read_voltages(self, nodes: Sequence[int]) -> None:
        self._readings |= {("v", node): ({node: 1}, {}) for node in nodes}

    def _add_switches(self, switches: list[int]) -> None:
        grid, tree, supply = self._network.grid, self.tree, self._network.supply
        feeding = {feed.line for feed in supply.feeds if feed.zone == self.number}
        for index in switches:
            line = grid.lines[index]
            starts = grid.zone[line.start] == self.number
            place = (line.name,) if starts else grid.names[line.end]
            nodes = {n: tree.index[place, n] for n in (1, 2, 3) if (place, n) in tree.index}
            if not starts:
                nodes = {n: nodes[n] for n in self._network.wiring.far_nodes(line.name)}
            self.switch_nodes[index], self.switch_places[index] = nodes, place
            for phase, node in nodes.items():
                self._add_power(("switch", index, phase), {node: 1 if starts else -1})
            self._read_voltages(list(nodes.values()))
            outward = line.reach.direction != (-1 if starts else 1)
            limit = _HEADROOM * line.ampacity
            takes = min(line.reach.most, limit) if outward else 0.0
            gives = min(line.reach.supply if line.reach.direction else line.reach.most, limit)
            if nodes:
                port = Port([*nodes.values()], takes, gives * outward, index in feeding)
                self._ports.append((place, port))

    def _add_units(self) -> None:
        wiring, grid, tree = self._network.wiring, self._network.grid, self.tree
        for number, unit in enumerate(self._network.units):
            bus = grid.names[unit.bus]
            if grid.zone[unit.bus] != self.number:
                continue
            pattern: Pattern = {}
            if unit.leads and bus == tree.station:
                pattern = dict.fromkeys(tree.edges[0].near, -1 / len(tree.edges[0].near))
            else:
                for legs, share in wiring.unit(*outlet_of(wiring, unit, bus)):
                    tree.across(bus, legs, -share, pattern)
            self._add_power(("unit", number), pattern)
            rating = unit.rating
            if is_load(unit) or unit.kind == "pv":
                most = rating.p_max or rating.p_min
                self._erratic.append({node: most * share for node, share in pattern.items()})
            elif bus != tree.station:
                takes = math.hypot(rating.p_min, rating.q_min)
                self._ports.append((bus, Port(list(pattern), takes, rating.apparent, False)))
        for bus in (bus for bus in self.buses if grid.index[bus] in grid.set_points):
            place = SOURCE if bus == tree.station else bus
            nodes = {
                n: tree.index[place, n] for n in wiring.held_nodes(bus) if (bus, n) in tree.index
            }
            self.references[grid.index[bus]], self.reference_places[grid.index[bus]] = nodes, place
            for phase, node in nodes.items():
                self._add_power(("uneven", grid.index[bus], phase), {node: -1})
            self._read_voltages(list(nodes.values()))
            self._ports.append((place, Port(list(nodes.values()), 0.0, 0.0, True)))
        if tree.station:  # by how much one phase may exceed its share of the rating
            self._read_limit(("share",), tree.station, {})

    def _add_shunts(self) -> None:
        """Capacitors follow their voltage; charging and magnetising are taken at 1 p.u."""
        wiring, tree, own = self._network.wiring, self.tree, set(self.buses)
        for shunt in (s for s in wiring.shunts if s.bus in own and (s.on or s.control)):
            legs = tuple(leg for leg in shunt.legs if phase_nodes((leg,)))
            nodes = [tree.index.get((shunt.bus, node), -1) for node in phase_nodes(legs)]
            if nodes and min(nodes) >= 0 and self.sure[nodes].all():
                scale = (wiring.leg_kv(shunt.bus, legs[0]) / shunt.kv) ** 2 / self._base
                pattern = tree.across(shunt.bus, legs, scale * complex(shunt.kw, -shunt.kvar), {})
                key = "shunt", len(self.shunts)
                self._drawn[key] = pattern
                self._readings[key] = dict.fromkeys(nodes, 1 / len(nodes)), {}
                self._erratic.append(pattern)
                self.shunts.append(shunt)
        lines = {self._network.grid.lines[index].name: index for index in self.switch_nodes}
        for edge in tree.edges:
            if edge.branch and edge.far and (kva := idle_kva(wiring, edge.branch)):
                key_idle = (
                    ("live", lines[edge.branch.name]) if edge.branch.switchable else ("served",)
                )
                pattern = self._drawn.setdefault(key_idle, {})
                for nodes in (edge.near, edge.far):
                    for node in (node for node in nodes if self.sure[node]):
                        pattern[node] = pattern.get(node, 0) + kva / self._base / 2 / len(nodes)

    def _reduce(self) -> None:
        network, tree = self._network, self.tree
        loads = columns_of([*self._drawn.values()][: len(self._loaded)], tree.size)
        sizes: dict[Place, float] = {}
        for place, port in self._ports:
            sizes[place] = sizes.get(place, 0) + max(port.takes, port.gives)
        total = float(np.abs(loads).sum()) + sum(abs(sum(each.values())) for each in self._erratic)
        for place, port in self._ports:
            sizes[place] += port.feeds * (
                total + sum(max(p.takes, p.gives) for _, p in self._ports)
            )
        largest = _HEADROOM * (total + sum(max(p.takes, p.gives) for _, p in self._ports))
        self.stretches, local = zone_losses(tree, sizes, loads.sum(axis=1), largest)
        for number, stretch in enumerate(self.stretches):
            self._drawn["loss", number] = _pattern(stretch.drawn * self.sure)
            self._read_power(("stretch", number), _pattern(stretch.mean))
            weights = stretch.mean * (self.sure if self.sure[stretch.mean > 0].any() else 1)
            self._readings["stretch", number, "v"] = _pattern(weights / weights.sum()), {}
        for number, tap in enumerate(self.taps):
            self._raised["boost", number] = dict.fromkeys(tap.boosted, 1)
            self._read_limit(("slip", number), "", {})  # by how much it may miss its set voltage
            for name in TAP_READINGS:
                own, by_flow = getattr(tap, name), name == "compensation"
                self._readings["tap", number, name] = ({}, own) if by_flow else (own, {})
        ports, boosted = [port for _, port in self._ports], [tap.boosted for tap in self.taps]
        profiles = network.grid.profile[[network.grid.index[bus] for bus in self._loaded]]
        self.watched = watch(
            tree, ports, loads, profiles, self._erratic, boosted, network.peak, network.flexible
        )
        for side, nodes in (("low", self.watched.low), ("high", self.watched.high)):
            for node in nodes:
                self._read_limit((side, node), tree.nodes[node][0], {node: 1})
        for number, meter in enumerate(self.watched.meters):
            self._read_power(("meter", number), meter.flow)
            self._read_limit(("meter", number, "v"), meter.branch, meter.voltage)
        for root in tree.roots:
            self._read_power(("lacking", root), {root: 1})
        self._build_matrix(local * self.sure, np.abs(loads.sum(axis=0)))

    def _build_matrix(self, local_losses: np.ndarray, load_sizes: np.ndarray) -> None:
        tree = self.tree
        by_voltage, by_flow = (
            columns_of(side, tree.size).toarray()
            for side in zip(*self._readings.values(), strict=True)
        )
        by_raised, by_drawn = tree.slopes(np.ascontiguousarray(by_voltage.real), by_flow)
        drawn = columns_of([*self._drawn.values()], tree.size)
        # Two more readings: the active and the reactive losses.
        lossy = np.array([key[0] in ("loss", "served", "live") for key in self._drawn], bool)
        shunt = np.array([key[0] == "shunt" for key in self._drawn], bool)
        total = drawn.sum(axis=0)
        stretch = np.array([key[0] == "loss" for key in self._drawn], bool)
        slopes = np.vstack(
            [(drawn.T @ by_drawn).real.T, total.real * (lossy | shunt), total.imag * stretch]
        )
        local = np.append((local_losses @ by_drawn).real, [local_losses.sum().real, 0])
        if load_sizes.any():  # the laterals' losses follow the zone's mean load factor
            slopes[:, : len(load_sizes)] += np.outer(local, load_sizes / load_sizes.sum())
        raised = (columns_of([*self._raised.values()], tree.size).T @ by_raised).real.T
        self.matrix = np.hstack([slopes, np.vstack([raised, np.zeros((2, len(self._raised)))])])
        self.causes = [*self._drawn, *self._raised]
        keys = [*self._readings, ("losses", "p"), ("losses", "q")]
        self.readings = {key: row for row, key in enumerate(keys)}


def _side(limit: Key) -> int:
    return -1 if limit[0] == "high" else 1


def _pattern(values: np.ndarray) -> Pattern:
    nodes = np.flatnonzero(values)
    return dict(zip(nodes.tolist(), values[nodes].tolist(), strict=True))
