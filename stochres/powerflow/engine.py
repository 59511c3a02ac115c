"""The OpenDSS engine, in a process of its own that solves circuits on request.

Inside a larger program it can crash on the first call from a new thread, as it then reads the
environment through a pointer that has gone stale. Some circuits crash it too.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

_NO_CONTROL_SETTLES = 485  # OpenDSS's number for the error
_REUSE_SYMBOLIC_FACTORS = 2


class Settings(NamedTuple):
    """What to change before a solution."""

    commands: list[str]
    loads: list[tuple[int, float, float]]  # by number: kW and kvar
    generators: list[tuple[str, float, float]]
    taps: dict[str, tuple[int, float]]  # the winding, and its tap
    capacitors: dict[str, bool]


class Circuit:
    def __init__(self) -> None:
        import dss

        dss.DSS.AllowChangeDir = dss.DSS.AllowForms = False
        self._error, self._engine = dss.DSSException, dss.DSS.NewContext()

    def build(self, commands: list[str]) -> tuple[list[str], list[tuple[str, int, int]]]:
        """The nodes' names; and each element that carries power, its conductors and terminals."""
        self._engine.Text.Commands("\n".join(commands))
        # A move of a tap or a capacitor then changes only its own entries of the matrix.
        self._engine.YMatrix.SolverOptions = _REUSE_SYMBOLIC_FACTORS
        circuit = self._engine.ActiveCircuit
        found = circuit.PDElements
        listing = found.AllNames, found.AllNumConductors.tolist(), found.AllNumTerminals.tolist()
        return circuit.AllNodeNames, list(zip(*listing, strict=True)) if found.Count else []

    def solve(
        self, settings: Settings, sources: list[str]
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], float] | None:
        """Volts by node, all amperes, each source's kVA by phase, and the kW lost."""
        circuit = self._engine.ActiveCircuit
        self._set(settings)
        if not self._converges():
            return None
        volts = np.asarray(circuit.AllBusVolts).view(complex)
        currents = np.asarray(circuit.PDElements.AllCurrents if circuit.PDElements.Count else [])
        supplied = []
        for name in sources:
            circuit.SetActiveElement(f"vsource.{name}")
            element = circuit.ActiveCktElement
            supplied.append(-np.asarray(element.Powers).view(complex)[: element.NumPhases])
        result = volts, currents.view(complex), supplied, float(circuit.Losses[0]) / 1000
        return result if np.isfinite(volts).all() else None

    def _converges(self) -> bool:
        circuit = self._engine.ActiveCircuit
        try:
            circuit.Solution.SolveDirect()  # forgets the last solution, which may have diverged
            circuit.Solution.Solve()
        except self._error as error:
            if error.args[0] != _NO_CONTROL_SETTLES:
                return False
            # Controls that hunt do so in the field too: judge the position that they are in.
            circuit.CtrlQueue.ClearQueue()
            self._engine.Text.Command = "Set controlmode=off"
            circuit.Solution.Solve()
            self._engine.Text.Command = "Set controlmode=static"
        return bool(circuit.Solution.Converged)

    def _set(self, settings: Settings) -> None:
        circuit = self._engine.ActiveCircuit
        loads, units, transformers = circuit.Loads, circuit.Generators, circuit.Transformers
        for command in settings.commands:
            self._engine.Text.Command = command
        for number, kw, kvar in settings.loads:
            loads.idx = number
            loads.kW, loads.kvar = kw, kvar
        for name, kw, kvar in settings.generators:
            units.Name = name
            units.kW, units.kvar = kw, kvar
        for name, (winding, tap) in settings.taps.items():
            transformers.Name, transformers.Wdg = name, winding
            transformers.Tap = tap
        for name, on in settings.capacitors.items():
            circuit.Capacitors.Name = name
            circuit.Capacitors.States = [int(on)]
            element = circuit.ActiveCktElement
            (element.Close if on else element.Open)(1, 0)


_CIRCUITS: dict[int, Circuit] = defaultdict(Circuit)


def on_circuit(slot: int, method: str, *arguments: object) -> tuple[str | None, Any]:
    """The engine's refusal, if any, and the result."""
    try:
        return None, getattr(_CIRCUITS[slot], method)(*arguments)
    except Exception as error:
        return str(error), None
