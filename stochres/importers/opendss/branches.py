"""The balanced equivalents of an OpenDSS circuit's lines, transformers and shunts."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np

from stochres.case.phases.types import PHASES, Line, Transformer
from stochres.case.phases.wiring import between_phases
from stochres.case.phases.wiring import ends as ends_of
from stochres.importers.grid import Link, Node, SourceError, SourceNetwork, clean, note
from stochres.importers.opendss.elements import (
    BRANCHES,
    Phasors,
    elements,
    number,
    own_name,
    terminals,
)
from stochres.importers.opendss.equipment import (
    Equipment,
    Piece,
    line,
    rated_amperes,
    star_arms,
)
from stochres.importers.opendss.lines import (
    charges_like_cable,
    has_default_ampacity,
    is_overhead,
    is_short,
    length_km,
)
from stochres.importers.opendss.script import Script
from stochres.importers.opendss.switches import Switches
from stochres.importers.radial import in_parallel, reverse

_SAME_LEVEL = 0.15  # how far a winding's rating may lie from its bus's base voltage
_LIVE_PU = 0.3  # above any neutral, even one that the script has put on node 1
_OPEN_SUFFIX = "_open"
_Ends = tuple[set[int], set[int]]  # an element's terminals at each end of a link


@dataclass(frozen=True)
class _Winding:
    bus: str
    kv: float  # line to line
    tap: float
    r_pu: float
    kva: float


def add_branches(
    grid: SourceNetwork,
    script: Script,
    phasors: Phasors,
    operable: Sequence[str],
    equipment: Equipment,
) -> None:
    """Also sets every bus's voltage level. Leaves the circuit closed up and unsolved."""
    _Branches(grid, script, phasors, operable, equipment).read()


class _Branches:
    def __init__(
        self,
        grid: SourceNetwork,
        script: Script,
        phasors: Phasors,
        operable: Sequence[str],
        equipment: Equipment,
    ) -> None:
        self.grid, self.stated, self.phasors = grid, script.stated, phasors
        self.circuit, self.equipment = script.engine.circuit, equipment
        self.amperes = {  # in OpenDSS's power flow: at each terminal, in its fullest conductor
            each.Name.lower(): np.abs(np.asarray(each.Currents).view(complex))
            .reshape(each.NumTerminals, -1)[:, : each.NumPhases]
            .max(axis=1)
            for kind in BRANCHES
            for each in elements(self.circuit, kind)
            if each.Enabled
        }
        self.set_voltage_levels()
        self.switches = Switches(grid, self.circuit, self.stated, operable)
        self.open = set(self.switches.opened)
        script.engine.build_admittances()
        self.neutrals: list[tuple[Link, str]] = []  # with no phase, and their elements' names
        self.cables: list[str] = []
        self.stars: dict[tuple[str, str, str], str] = {}
        self.unrated: list[str] = []
        self.few_phases: dict[tuple[frozenset[str], int], list[Link]] = defaultdict(list)
        self.on_phases: Counter[object] = Counter()

    def read(self) -> None:
        for kind in ("line", "reactor", "capacitor"):
            for element in elements(self.circuit, kind):
                self.add_impedance(element)
        for element in elements(self.circuit, "transformer"):
            self.add_transformer(element)
        self.join_banks()
        self.join_neutrals()
        self.join_open_points()
        self.equipment.add_shunts(self.grid, self.circuit, self.open)
        note(
            self.grid.assumed,
            "Lines whose ampacity is only OpenDSS's default of 400 A, as the script gives none",
            self.unrated,
        )
        what = "Lines of no stated type are cables, as their capacitance shows: see overhead"
        note(self.grid.assumed, what, self.cables)
        self.switches.report()

    def windings(self, element: Any) -> list[_Winding]:
        unit = self.circuit.Transformers
        ends, phases = terminals(element), element.NumPhases
        unit.Name = element.Name.partition(".")[2]
        windings = []
        for winding, (bus, nodes) in enumerate(ends, 1):
            unit.Wdg = winding
            to_neutral = phases == 1 and len(set(nodes) & set(PHASES)) < 2
            kv = unit.kV * (math.sqrt(3) if to_neutral else 1)
            windings.append(_Winding(bus, kv, unit.Tap, unit.R / 100, unit.kVA))
        return windings

    def set_voltage_levels(self) -> None:
        """From the ratings, as OpenDSS's own bases may be missing, and are wrong at dark buses."""
        levels = nx.Graph()
        levels.add_nodes_from(self.grid.nodes)
        for kind in ("line", "reactor", "capacitor"):
            for element in elements(self.circuit, kind):
                nx.add_path(levels, [bus for bus, on in terminals(element) if set(on) & {*PHASES}])
        rated: dict[str, float] = {}
        for element in elements(self.circuit, "vsource"):
            kv = float(element.Properties("basekv").Val)
            rated[terminals(element)[0][0]] = kv * (math.sqrt(3) if element.NumPhases == 1 else 1)
        based = {bus.Name: bus.kVBase * math.sqrt(3) for bus in self.circuit.Buses}
        for element in elements(self.circuit, "transformer"):
            for winding in self.windings(element):
                low, high = sorted((rated.setdefault(winding.bus, winding.kv), winding.kv))
                # A four-wire delta has the voltage of its whole windings, not of their halves.
                three = len(self.phasors.get(winding.bus, ())) == len(PHASES)
                if three and math.isclose(math.sqrt(3) * high, 2 * low):
                    rated[winding.bus] = based[winding.bus] = high
        order = {bus: position for position, bus in enumerate(rated)}
        for buses in nx.connected_components(levels):
            anchor = min(buses & rated.keys(), key=order.__getitem__, default=next(iter(rated)))
            kv, base = rated[anchor], based.get(anchor, 0.0)
            if not kv > 0:
                raise SourceError(f"bus {anchor}: its rated voltage must be above 0")
            for bus in buses:
                self.grid.nodes[bus].kv = round(base if abs(base / kv - 1) < _SAME_LEVEL else kv, 6)

    def pattern(self, bus: str, nodes: list[int]) -> np.ndarray:
        """Each conductor's voltage in balanced operation, in p.u.; 0 for a neutral."""
        solved = self.phasors.get(bus, {})
        split = len(solved) == 2 and abs(sum(solved.values())) < 0.3 * abs(
            max(solved.values(), key=abs)
        )
        step = np.pi if split else 2 * np.pi / 3  # the halves of a centre-tapped winding oppose
        return np.array([np.exp(-1j * step * node) if node in PHASES else 0 for node in nodes])

    def add_impedance(self, element: Any) -> None:
        ends = terminals(element)
        (start, nodes), end = ends[0], ends[-1][0]
        size, name = len(nodes), element.Name.lower()
        matrix = np.asarray(element.Yprim).view(complex).reshape(size * len(ends), -1)
        volts = self.pattern(start, nodes)
        kv = self.grid.nodes[start].kv

        def drawn_kva(admittance: np.ndarray, volts: np.ndarray) -> complex:
            return complex(volts @ (admittance @ volts).conj()) * 1000 * kv**2 / 3

        if start == end:
            if name not in self.open:
                everywhere = np.concatenate([self.pattern(*terminal) for terminal in ends])
                self.grid.nodes[start].shunt_kva += drawn_kva(matrix, everywhere)
            elif not self.equipment.controls(element):
                self.grid.left_out.append(f"{element.Name}, which is disabled or open.")
            return
        if is_line := name.startswith("line."):
            self.stated.confirm(element, "length")
        phases, part = int(np.count_nonzero(volts)), line(ends, matrix)
        self.require_usual_nodes(element, ends)
        link = Link(clean(own_name(element)), start, end, 0j, overhead=False)
        if not phases or not set(ends[-1][1]) & {*PHASES}:
            link.closed, link.pieces = name not in self.open, (Piece(name, start, part, None),)
            self.neutrals.append((link, element.Name))
            return
        series = -matrix[:size, size:]
        z_ohm = complex(volts.conj() @ np.linalg.solve(series, volts)) * 3 / phases**2
        link.z_ohm = complex(round(z_ohm.real, 12), round(z_ohm.imag, 12))
        if name not in self.open:
            for bus in (start, end):
                self.grid.nodes[bus].shunt_kva += drawn_kva(matrix[:size, :size] - series, volts)
        self.stated.confirm(element, "normamps")
        # A series reactor's or capacitor's default rating comes from a kvar that it does not use.
        amperes = element.NormalAmps if is_line or "normamps" in self.stated.of(element) else 0
        link.max_a = amperes * phases / 3 if amperes > 0 else None
        link.pieces = (Piece(name, start, part, link.max_a and amperes),)
        link.solved_loading = self.loading(name, 0, amperes)
        bare = is_line and self.describe_line(element, link, part)
        self.switches.set_on(link, name, ({1}, {2}), bare)
        self.keep(link, phases)

    def require_usual_nodes(self, element: Any, ends: list[tuple[str, list[int]]]) -> None:
        for (bus, nodes), (_, others) in (ends, ends[::-1]):
            phase_volts = 1000 * self.grid.nodes[bus].kv / math.sqrt(3)
            for node, other in zip(nodes, others, strict=True):
                volts = abs(self.phasors.get(bus, {}).get(node, 0)) if node in PHASES else 0
                if other > max(PHASES) and volts > _LIVE_PU * phase_volts:
                    raise SourceError(
                        f"{element.Name} carries a phase of bus {bus} on node {other}, but any "
                        "node above 3 is a neutral here: give each circuit a bus of its own, "
                        "with its phases on the nodes 1, 2 and 3"
                    )

    def describe_line(self, element: Any, link: Link, part: Line) -> bool:
        """Returns whether it is a switch and nothing more."""
        stated, km = self.stated, length_km(self.stated, element)
        if has_default_ampacity(stated, element):
            self.unrated.append(link.name)
        if element.Name.lower() in self.switches.drawn and is_short(km, part):
            return True
        link.length_km, link.overhead = km, is_overhead(stated, element)
        if link.overhead is None and charges_like_cable(stated, element, part):
            link.overhead = False
            self.cables.append(link.name)
        return False

    def loading(self, element: str, terminal: int, limit: float | None) -> float:
        if element not in self.amperes or not limit or limit < 0:
            return 0.0
        return float(self.amperes[element][terminal] / limit)

    def keep(self, link: Link, phases: int) -> None:
        if phases < len(PHASES) and link.z_ohm:
            # A second element on the same phases runs beside the bank, and is no part of it.
            nodes = map(frozenset, ends_of(link.pieces[0].part))
            place = frozenset(zip((link.start, link.end), nodes, strict=True)), link.closed
            self.on_phases[place] += 1
            self.few_phases[frozenset((link.start, link.end)), self.on_phases[place]].append(link)
        else:
            self.grid.links.append(link)

    def add_transformer(self, element: Any) -> None:
        grid, unit = self.grid, self.circuit.Transformers
        first, *others = self.windings(element)
        whole = self.equipment.transformer(self.circuit, element)
        if len(others) > 2:
            raise SourceError(f"{element.Name}: more than three windings are not supported")
        unit.Wdg = 1
        kva, start_kv = unit.kVA, grid.nodes[first.bus].kv
        base_ohm = 1000 * (first.kv * first.tap) ** 2 / kva
        name, normal_kva = element.Name.lower(), number(element, "normhkva")
        self.stated.confirm(element, "normhkva")

        def ratio(winding: _Winding) -> float:
            return winding.kv * winding.tap / grid.nodes[winding.bus].kv

        def add(
            start: str, end: str, z_pu: complex, tap: float, part: Transformer, at: _Ends
        ) -> None:
            # `normhkva` is that of the first winding, and smaller ones carry less in proportion.
            own_kva = sum(others[k - 2].kva for k in at[1]) or kva
            limit = normal_kva * min(own_kva / kva, 1.0)
            link = Link(clean(part.name), start, end, z_pu * base_ohm, tap, overhead=False)
            link.pieces = (Piece(name, start, part, rated_amperes(part, limit)),)
            link.max_a = limit / (math.sqrt(3) * first.kv) if limit > 0 else None
            link.solved_loading = max(
                self.loading(name, k - 1, rated_amperes(_from_winding(whole, k - 1), limit))
                for k in (at[0] | at[1] if len(at[1]) < 2 else at[0])
            )
            link.transformer = True
            self.switches.set_on(link, name, at, bare=False)
            self.keep(link, element.NumPhases)

        if name not in self.open:
            iron, magnetising = (float(element.Properties(p).Val) for p in ("%noloadloss", "%imag"))
            idle_kva = complex(iron, magnetising) / 100 * kva
            grid.nodes[others[0].bus].shunt_kva += idle_kva / ratio(others[0]) ** 2
        high_low, high_third, low_third = unit.Xhl / 100, unit.Xht / 100, unit.Xlt / 100
        second, third = others[0], others[-1]
        if len(others) == 1:
            z_pu = complex(first.r_pu + second.r_pu, high_low)
            add(first.bus, second.bus, z_pu, ratio(first) / ratio(second), whole, ({1}, {2}))
            return
        x_first = (high_low + high_third - low_third) / 2
        legs = complex(second.r_pu, high_low - x_first), complex(third.r_pu, high_third - x_first)
        if second.bus == third.bus:  # centre-tapped: each half carries half the load
            z_pu = complex(first.r_pu, x_first) + sum(legs) / 4
            add(first.bus, second.bus, z_pu, ratio(first) / ratio(second), whole, ({1}, {2, 3}))
            return
        buses = first.bus, second.bus, third.bus
        if element.NumPhases > 1 or buses not in self.stars:  # a bank's units share theirs
            self.stars[buses] = grid.add_node(f"{whole.name}_star", Node(start_kv))
        star = self.stars[buses]
        grid.assumed.append(f"{element.Name} is three branches that meet at the new bus {star}.")
        arms = star_arms(whole)
        add(first.bus, star, complex(first.r_pu, x_first), 1.0, arms[0], ({1}, set()))
        for k, winding, z_pu, arm in zip((2, 3), others, legs, arms[1:], strict=True):
            add(star, winding.bus, z_pu, ratio(first) / ratio(winding), arm, (set(), {k}))

    def join_banks(self) -> None:
        """Single-phase units between the same two buses are the phases of one branch."""
        banks = []
        for links in self.few_phases.values():
            for closed in (True, False):
                members = [
                    link if link.start == links[0].start else reverse(self.grid, link)
                    for link in links
                    if link.closed == closed
                ]
                if len(members) > 1:
                    banks.append(" + ".join(link.name for link in members))
                    tap = _mean_tap(members)
                    members = [in_parallel(members)]
                    members[0].tap = tap
                self.grid.links.extend(members)
        note(
            self.grid.assumed,
            "Each bank of single-phase units is one branch, with the first one's name",
            banks,
        )

    def join_neutrals(self) -> None:
        """A conductor with no phase, such as a bond across a transformer, joins its branch."""
        hosts = {(frozenset((x.start, x.end)), x.closed): x for x in self.grid.links}
        alone = []
        for neutral, element in self.neutrals:
            if host := hosts.get((frozenset((neutral.start, neutral.end)), neutral.closed)):
                host.pieces += neutral.pieces
            else:
                alone.append(element)
        note(self.grid.left_out, "Conductors that carry no phase and run beside no branch", alone)

    def join_open_points(self) -> None:
        """The IEEE feeders draw an open switch to bus 300 as a closed one to a bus 300_open."""
        grid, joined = self.grid, []
        for stub in [bus for bus in grid.nodes if bus.endswith(_OPEN_SUFFIX)]:
            bus = stub.removesuffix(_OPEN_SUFFIX)
            links = [link for link in grid.links if stub in (link.start, link.end)]
            units: list[Any] = [*grid.generators, *grid.batteries, *grid.static_units]
            generating = {unit.bus for unit in units}
            empty = not grid.nodes[stub].load_kva and stub not in generating
            if (
                bus in grid.nodes
                and empty
                and len(links) == 1
                and links[0].pieces[0].element in self.switches.devices
            ):
                link = links[0]
                if link.end != stub:
                    continue
                grid.nodes[link.start].shunt_kva += grid.nodes.pop(stub).shunt_kva
                link.end, link.closed, link.switch_at = bus, False, "both"
                joined.append(f"{link.name} to bus {bus}")
        note(
            grid.assumed, f"Switches that end at a bus named *{_OPEN_SUFFIX} are open ties", joined
        )


def _from_winding(unit: Transformer, k: int) -> Transformer:
    return replace(unit, from_legs=unit.windings[k], kv=unit.kv[k:])


def _mean_tap(bank: list[Link]) -> float:
    """A jumper passes its phase on as it is, but beside an open delta all voltages move."""
    units = [link for link in bank if link.transformer]
    if any(between_phases(link.pieces[0].part.from_legs) for link in units):
        bank = units
    return 1 / fmean(1 / link.tap for link in bank)
