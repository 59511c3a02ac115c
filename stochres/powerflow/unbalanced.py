"""The full unbalanced power flow of one state, by OpenDSS."""

from dataclasses import dataclass

import numpy as np

from stochres.case.phases.live import Conductors, PhaseState
from stochres.powerflow.engine import Settings
from stochres.powerflow.meters import Meters
from stochres.powerflow.process import RemoteCircuit
from stochres.powerflow.script import Dispatch, Script


@dataclass(frozen=True)
class Flow:
    voltage: np.ndarray  # p.u., for each of `PhaseFlow.nodes`
    amperes: np.ndarray  # for each of `PhaseFlow.conductors`, on the scale of its branch's max_a
    supplied: dict[str, np.ndarray]  # kVA on each phase of each substation and master, by bus
    losses_kw: float


class PhaseFlow:
    """Every solution starts from the case's taps and capacitors. Not for sharing among threads."""

    def __init__(self, conductors: Conductors, state: PhaseState, engine: int = 0) -> None:
        case = conductors.wiring.case
        self._circuit = RemoteCircuit(str(case.path or case.name), engine)
        self._script = script = Script(conductors, state)
        self._levels = dict.fromkeys(script.wiring.loads, 1.0)
        self._outputs: dict[tuple[str, str], complex] = {}
        nodes, elements = self._circuit.call("build", script.commands(Dispatch(self._levels)))
        self._loads: dict[str, list[tuple[int, float, float]]] = {}
        for number, row in enumerate(script.loads.values(), 1):
            self._loads.setdefault(row.bus, []).append((number, row.kw, row.kvar))
        self._meters = meters = Meters(script, nodes, elements)
        self.nodes, self.conductors, self.limits = meters.nodes, meters.conductors, meters.limits

    def solve(self, dispatch: Dispatch) -> Flow | None:
        """None if there is no solution."""
        sources = self._script.sources
        if (found := self._circuit.call("solve", self._settings(dispatch), list(sources))) is None:
            return None
        volts, currents, by_source, losses_kw = found
        supplied: dict[str, list[complex]] = {}
        for bus, kva in zip(sources.values(), by_source, strict=True):
            supplied.setdefault(bus, []).extend(kva)
        return Flow(
            self._meters.voltage(volts),
            self._meters.amperes(currents),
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
