"""Getting OpenDSS through a circuit's power flow, and saying why when it fails."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from stochres.case.phases.types import PHASES
from stochres.importers.grid import SourceError, note
from stochres.importers.opendss.elements import elements, number, own_name, text

CONTROLS_OFF, _STATIC = -1, 0  # OpenDSS's control modes
_SINGULAR_LINE, _NO_CONTROL_SETTLES = 183, 485  # its numbers for two errors
_LEAST_OHM = 1e-6
_ITERATIONS = 1000


def cause(error: Exception) -> str:
    """An error's own words, without the engine's number for it and the routine that raised it."""
    words = " ".join(str(error.args[-1]).split())
    words = re.sub(r"^.*Intrinsic Function: (ProcessCommand: .*Error Description: )?", "", words)
    words = re.sub(r"^T\w+\.\w+ Error Description: | Probable Cause:( Error in.*)?", "", words)
    words = words.replace(" Error Description:", ":")
    return words.replace("Invalid inline math entry", "not a number")


class Engine:
    """One circuit in OpenDSS."""

    def __init__(self, dss: Any) -> None:
        self.context, self.error = dss.DSS.NewContext(), dss.DSSException
        self.circuit = self.context.ActiveCircuit
        self.ideal: list[str] = []  # given an impedance, as the engine inverts each one

    def send(self, *words: str) -> None:
        self._run(setattr, self.context.Text, "Command", " ".join(words))

    def build_admittances(self) -> None:
        self._run(self.circuit.Solution.BuildYMatrix, 2, True)  # 2: the whole matrix

    def _run(self, action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
        except self.error as error:
            if error.args[0] != _SINGULAR_LINE or not self._mend_lines():
                raise
            action(*arguments)

    def _mend_lines(self) -> bool:
        before, line = len(self.ideal), self.circuit.Lines
        for element in elements(self.circuit, "line"):
            line.Name, size = own_name(element), element.NumPhases
            z = (np.asarray(line.Rmatrix) + 1j * np.asarray(line.Xmatrix)).reshape(size, size)
            rank = np.linalg.matrix_rank(np.nan_to_num(z * line.Length))
            if rank == 0 or (rank < size and line.R1 == line.X1 == 0):
                length = line.Length or _LEAST_OHM
                line.Length, ohm = length, _LEAST_OHM / length
                self.ideal.append(element.Name)
                self.send(f'edit "{element.Name}" r1={ohm} r0={ohm} x1=0 x0=0 c1=0 c0=0')
        return len(self.ideal) > before

    def mend_reactor(self) -> None:
        """The active one. With no impedance it raises no error, but spoils every solution."""
        element = self.circuit.ActiveCktElement
        if not number(element, "r") and not number(element, "x"):
            self.ideal.append(element.Name)
            self.send(f'edit "{element.Name}" x={_LEAST_OHM}')

    def frequencies(self) -> tuple[float, float]:
        """That of the source and that of the solution. Where they differ, every bus is dark."""
        if not self.context.NumCircuits:
            raise SourceError("no circuit is defined: import the master file, with `New Circuit`")
        self.circuit.SetActiveElement("vsource.source")
        return number(self.circuit.ActiveCktElement, "frequency"), self.circuit.Solution.Frequency

    def solve(self) -> list[str]:
        """Returns warnings. OpenDSS's own 15 iterations are too few for a heavily loaded feeder."""
        own, solved = self.frequencies()
        if not math.isclose(own, solved):
            raise SourceError(
                f"the source's frequency is {own:g} Hz, but the circuit is solved at {solved:g} "
                "Hz: give one frequency, with `Set DefaultBaseFrequency` before `New Circuit`"
            )
        solution = self.circuit.Solution
        self.send("reprocessbuses")  # an element given no bus has no nodes until then
        solution.MaxIterations = max(solution.MaxIterations, _ITERATIONS)
        solution.MaxControlIterations = max(solution.MaxControlIterations, _ITERATIONS // 10)
        if solution.ControlMode != CONTROLS_OFF:  # timed controls never act in a single solution
            solution.ControlMode = _STATIC
        warnings = self._try_solving()
        if not solution.Converged:
            warnings = self._try_afresh()
        if not solution.Converged and (units := self._wye_units()):
            # Behind a delta winding their neutral floats, which can make the iterations diverge.
            for unit in units:
                self.send(f'edit "{unit}" conn=delta')
            warnings = self._try_afresh()
            note(warnings, "OpenDSS converges only with these units connected in delta", units)
        if not solution.Converged:
            advice = "check for impedances and ratings of 0, and the units of the loads"
            if any(text(unit, "model") == "3" for unit in elements(self.circuit, "generator")):
                advice = (
                    "its generators hold their voltage (model=3), and dss-python lacks the NCIM "
                    "algorithm for that. Give them a fixed kvar, with model=1"
                )
            raise SourceError(
                f"OpenDSS's own power flow does not converge in {solution.MaxIterations:,} "
                f"iterations: {advice}"
            )
        return warnings

    def _try_solving(self) -> list[str]:
        try:
            self.send("solve")
        except self.error as error:
            if error.args[0] != _NO_CONTROL_SETTLES:
                raise
            self.circuit.CtrlQueue.ClearQueue()
            self.send("makebuslist")  # any command lifts the engine's order to abort
            return ["The regulators or capacitors do not settle in OpenDSS's own power flow."]
        return []

    def _try_afresh(self) -> list[str]:
        """The engine keeps the last error of a bus that has gone dark, until it is rebuilt."""
        self.build_admittances()
        self.circuit.Solution.SolveDirect()
        return self._try_solving()

    def _wye_units(self) -> list[str]:
        return [
            unit.Name
            for kind in ("storage", "generator", "pvsystem")
            for unit in elements(self.circuit, kind)
            if unit.NumPhases == len(PHASES) and text(unit, "conn") == "wye"
        ]
