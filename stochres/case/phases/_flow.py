"""The full unbalanced power flow of one state, by OpenDSS."""

import math
from dataclasses import dataclass

import numpy as np

from stochres.case.phases._engine import Settings
from stochres.case.phases._live import Conductors, Node, State
from stochres.case.phases._process import RemoteCircuit
from stochres.case.phases._script import Dispatch, Script
from stochres.case.phases._types import PHASES, Line
from stochres.case.phases._wiring import between_phases, ends


@dataclass(frozen=True)
class Flow:
    voltage: np.ndarray  # p.u., for each of `PhaseFlow.nodes`
    amperes: np.ndarray  # for each of `PhaseFlow.conductors`, on the scale of its branch's max_a
    supplied: dict[str, np.ndarray]  # kVA on each phase of each substation and master, by bus
    losses_kw: float


class PhaseFlow:
    """Every solution starts from the case's taps and capacitors. Not for sharing among threads."""

    def __init__(self, conductors: Conductors, state: State) -> None:
        case = conductors.wiring.case
        self._circuit = RemoteCircuit(str(case.path or case.name))
        self._script = script = Script(conductors, state)
        self._levels = dict.fromkeys(script.wiring.loads, 1.0)
        self._outputs: dict[tuple[str, str], complex] = {}
        nodes, elements = self._circuit.call("build", script.commands(Dispatch(self._levels)))
        self._loads: dict[str, list[tuple[int, float, float]]] = {}
        for number, row in enumerate(script.loads.values(), 1):
            self._loads.setdefault(row.bus, []).append((number, row.kw, row.kvar))
        self._find_nodes(nodes)
        self._find_conductors(elements)
        self.limits = np.array(
            [script.wiring.branches[name].max_a or math.inf for name, _ in self.conductors]
        )

    def _find_nodes(self, names: list[str]) -> None:
        script, wiring = self._script, self._script.wiring
        place = {name: index for index, name in enumerate(names)}
        self.nodes: list[Node] = []
        pairs, bases = [], []
        for bus in wiring.buses:
            for leg in wiring.even_legs(bus):
                at = [place.get(f"{script.buses[bus]}.{node}", -1) for node in leg]
                if script.is_live(bus, (leg,)) and at[0] >= 0:
                    self.nodes.append((bus, leg[0]))
                    pairs.append(at)
                    bases.append(1000 * wiring.leg_kv(bus, leg))
        self._pairs, self._bases = np.array(pairs, dtype=int).reshape(-1, 2).T, np.array(bases)

    def _find_conductors(self, elements: list[tuple[str, int, int]]) -> None:
        """Where each rated conductor stands in OpenDSS's list of all currents."""
        self.conductors: list[tuple[str, int]] = []  # a branch and a phase
        places, scales, start = [], [], 0
        for name, width, terminals in elements:
            part = self._script.parts.get(name.lower())
            if isinstance(part, Line):
                found = [(k, n, 1.0) for k, n in enumerate(part.from_nodes) if n in PHASES]
            elif part:
                size, phases = len(part.from_legs), ends(part)[0] or [1]
                # Rated line currents follow from the voltage between lines, or across a lone leg.
                kv = [
                    rated / (math.sqrt(3) if size > 1 and between_phases(legs) else 1)
                    for rated, legs in zip(part.kv, part.windings, strict=True)
                ]
                found = [
                    (winding * width + k, phases[k % len(phases)], kv[winding] / kv[0])
                    for winding in range(terminals if part.name else 1)
                    for k in range(size)
                ]
            if part and part.rating:
                self.conductors += [(part.branch, node) for _, node, _ in found]
                places += [start + offset for offset, _, _ in found]
                scales += [scale / part.rating for _, _, scale in found]
            start += width * terminals
        self._places, self._scales = np.array(places, dtype=int), np.array(scales)

    def solve(self, dispatch: Dispatch) -> Flow | None:
        """None if there is no solution."""
        sources = self._script.sources
        if (found := self._circuit.call("solve", self._settings(dispatch), list(sources))) is None:
            return None
        volts, currents, by_source, losses_kw = found
        supplied: dict[str, list[complex]] = {}
        for bus, kva in zip(sources.values(), by_source, strict=True):
            supplied.setdefault(bus, []).extend(kva)
        volts = np.append(volts, 0)  # the ground
        return Flow(
            np.abs(volts[self._pairs[0]] - volts[self._pairs[1]]) / self._bases,
            np.abs(currents[self._places]) * self._scales,
            {bus: np.array(kva) for bus, kva in supplied.items()},
            losses_kw,
        )

    def _settings(self, dispatch: Dispatch) -> Settings:
        """What differs from the last dispatch. A unit is made when it first appears."""
        script = self._script
        settings = Settings([], [], [], script.taps, script.switched)
        for bus, rows in self._loads.items():
            if (level := dispatch.levels.get(bus, 0.0)) != self._levels[bus]:
                self._levels[bus] = level
                settings.loads.extend((at, level * kw, level * kvar) for at, kw, kvar in rows)
        for key, kva in (dict.fromkeys(self._outputs, 0j) | dict(dispatch.outputs)).items():
            if key not in script.units:
                settings.commands.extend(script.unit(*key, kva))
            elif kva != self._outputs[key]:
                for name, share in script.units[key].items():
                    settings.generators.append((name, share * kva.real, share * kva.imag))
            self._outputs[key] = kva
        return settings
