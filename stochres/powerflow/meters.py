"""Where the voltages and currents that have limits stand in a solution of OpenDSS."""

import math

import numpy as np

from stochres.case.phases.live import Node
from stochres.case.phases.types import PHASES, Line
from stochres.case.phases.wiring import between_phases, ends
from stochres.powerflow.script import Script


class Meters:
    def __init__(
        self, script: Script, nodes: list[str], elements: list[tuple[str, int, int]]
    ) -> None:
        self._script = script
        self._find_nodes(nodes)
        self._find_conductors(elements)
        self.limits = np.array(
            [script.wiring.branches[name].max_a or math.inf for name, _ in self.conductors]
        )

    def voltage(self, volts: np.ndarray) -> np.ndarray:
        """In p.u., for each of `nodes`."""
        volts = np.append(volts, 0)  # the ground
        return np.abs(volts[self._pairs[0]] - volts[self._pairs[1]]) / self._bases

    def amperes(self, currents: np.ndarray) -> np.ndarray:
        """For each of `conductors`, on the scale of its branch's max_a."""
        return np.abs(currents[self._places]) * self._scales

    def _find_nodes(self, names: list[str]) -> None:
        script, wiring = self._script, self._script.wiring
        place = {name: index for index, name in enumerate(names)}
        self.nodes: list[Node] = []
        pairs, bases = [], []
        for bus, leg, kv in wiring.meters:
            if bus in script.state.served and script.is_live(bus, (leg,)):
                at = [place.get(f"{script.buses[bus]}.{node}", -1) for node in leg]
                if at[0] >= 0:
                    self.nodes.append((bus, leg[0]))
                    pairs.append(at)
                    bases.append(1000 * kv)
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
