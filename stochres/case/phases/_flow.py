"""The full unbalanced power flow of one state, by OpenDSS."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochres._base.errors import InputError
from stochres.case.phases._live import Conductors, Node, State
from stochres.case.phases._script import Dispatch, Script
from stochres.case.phases._types import PHASES, Line
from stochres.case.phases._wiring import between_phases, ends

_NO_CONTROL_SETTLES = 485  # OpenDSS's number for the error


@dataclass(frozen=True)
class Flow:
    voltage: np.ndarray  # p.u., for each of `PhaseFlow.nodes`
    amperes: np.ndarray  # for each of `PhaseFlow.conductors`, on the scale of its branch's max_a
    supplied: dict[str, np.ndarray]  # kVA on each phase of each substation and master, by bus
    losses_kw: float


def opendss() -> Any:
    try:
        import dss
    except ImportError as error:
        raise InputError(
            'a power flow by phase needs dss-python: run `pip install ".[opendss]"` in the '
            "stochres checkout, or `pip install dss-python`"
        ) from error
    dss.DSS.AllowChangeDir = dss.DSS.AllowForms = False
    return dss


class PhaseFlow:
    """Every solution starts from the case's taps and capacitors. Not for sharing among threads."""

    def __init__(self, conductors: Conductors, state: State, engine: Any = None) -> None:
        """Give it the `engine` of one that is no longer used: an engine's memory is never freed."""
        dss = opendss()
        self._error, self.engine = dss.DSSException, engine or dss.DSS.NewContext()
        self._script = script = Script(conductors, state)
        self._levels = dict.fromkeys(script.wiring.loads, 1.0)
        self._outputs: dict[tuple[str, str], complex] = {}
        self._send(script.commands(Dispatch(self._levels)))
        self._circuit = self.engine.ActiveCircuit
        self._loads: dict[str, list[tuple[int, float, float]]] = {}
        for number, row in enumerate(script.loads.values(), 1):
            self._loads.setdefault(row.bus, []).append((number, row.kw, row.kvar))
        self._find_nodes()
        self._find_conductors()
        self.limits = np.array(
            [script.wiring.branches[name].max_a or math.inf for name, _ in self.conductors]
        )

    def _send(self, commands: list[str]) -> None:
        try:
            self.engine.Text.Commands("\n".join(commands))
        except self._error as error:
            case = self._script.wiring.case
            raise InputError(f"{case.path or case.name}: OpenDSS refuses it: {error}") from error

    def _find_nodes(self) -> None:
        script, wiring = self._script, self._script.wiring
        self._names = self._circuit.AllNodeNames
        place = {name: index for index, name in enumerate(self._names)}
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

    def _find_conductors(self) -> None:
        """Where each rated conductor stands in OpenDSS's list of all currents."""
        self.conductors: list[tuple[str, int]] = []  # a branch and a phase
        elements, places, scales, start = self._circuit.PDElements, [], [], 0
        listing = elements.AllNames, elements.AllNumConductors, elements.AllNumTerminals
        for name, width, terminals in zip(*listing, strict=True) if elements.Count else ():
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
        circuit = self._circuit
        self._set(dispatch)
        self._reset_controls()
        try:
            circuit.Solution.SolveDirect()  # forgets the last solution, which may have diverged
            circuit.Solution.Solve()
        except self._error as error:
            if error.args[0] != _NO_CONTROL_SETTLES:
                return None
            # Controls that hunt do so in the field too: judge the position that they are in.
            circuit.CtrlQueue.ClearQueue()
            self.engine.Text.Command = "Set controlmode=off"
            circuit.Solution.Solve()
            self.engine.Text.Command = "Set controlmode=static"
        if circuit.NumNodes != len(self._names):
            self._find_nodes()
        volts = np.append(np.asarray(circuit.AllBusVolts).view(complex), 0)
        if not circuit.Solution.Converged or not np.isfinite(volts).all():
            return None
        currents = np.asarray(circuit.PDElements.AllCurrents if self.conductors else [0.0, 0.0])
        supplied: dict[str, list[complex]] = {}
        for name, bus in self._script.sources.items():
            circuit.SetActiveElement(f"vsource.{name}")
            element = circuit.ActiveCktElement
            drawn = np.asarray(element.Powers).view(complex)[: element.NumPhases]
            supplied.setdefault(bus, []).extend(-drawn)
        return Flow(
            np.abs(volts[self._pairs[0]] - volts[self._pairs[1]]) / self._bases,
            np.abs(currents.view(complex)[self._places]) * self._scales,
            {bus: np.array(kva) for bus, kva in supplied.items()},
            circuit.Losses[0] / 1000,
        )

    def _set(self, dispatch: Dispatch) -> None:
        script, loads, units = self._script, self._circuit.Loads, self._circuit.Generators
        for bus, rows in self._loads.items():
            if (level := dispatch.levels.get(bus, 0.0)) != self._levels[bus]:
                self._levels[bus] = level
                for number, kw, kvar in rows:
                    loads.idx = number
                    loads.kW, loads.kvar = level * kw, level * kvar
        for key, kva in (dict.fromkeys(self._outputs, 0j) | dict(dispatch.outputs)).items():
            if key not in script.units:
                self._send([*script.unit(*key, kva), "!"])
            elif kva != self._outputs[key]:
                for name, share in script.units[key].items():
                    units.Name = name
                    units.kW, units.kvar = share * kva.real, share * kva.imag
            self._outputs[key] = kva

    def _reset_controls(self) -> None:
        circuit = self._circuit
        for name, (winding, tap) in self._script.taps.items():
            circuit.Transformers.Name, circuit.Transformers.Wdg = name, winding
            circuit.Transformers.Tap = tap
        for name, on in self._script.switched.items():
            circuit.Capacitors.Name = name
            circuit.Capacitors.States = [int(on)]
            element = circuit.ActiveCktElement
            (element.Close if on else element.Open)(1, 0)
