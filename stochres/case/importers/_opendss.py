"""OpenDSS feeders, as their balanced equivalent."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from stochres.case.importers._grid import Grid, Node, SourceError, note, unique_names
from stochres.case.importers._opendss_branches import (
    PHASES,
    Phasors,
    add_branches,
    elements,
    terminals,
)
from stochres.case.importers._opendss_script import Script
from stochres.case.importers._source import require_library

_BALANCED_SHARE = 0.01
_BALANCED_PU = 0.001
_NO_CURRENT_A = 0.01
_MAIN_SHARE = 0.5  # of the power on the busiest line


def read_opendss(path: Path) -> Grid:
    dss = require_library("dss", "dss-python", "opendss")
    dss.DSS.AllowChangeDir = dss.DSS.AllowForms = False
    try:
        script = Script(dss)
        script.load(path)
        return _equivalent(script, dss.DSSException)
    except (dss.DSSException, np.linalg.LinAlgError, UnicodeError) as error:
        raise SourceError(f"OpenDSS cannot model the circuit: {error}") from error


def _equivalent(script: Script, engine_error: type[Exception]) -> Grid:
    engine = script.engine
    if not engine.NumCircuits:
        raise SourceError("no circuit is defined: import the master file, with `New Circuit`")
    circuit = engine.ActiveCircuit
    grid = Grid()
    grid.assumed.append(
        "The model is balanced: each bus's load is spread evenly over three phases, and a "
        "branch with fewer phases has the impedance that gives it the same losses."
    )
    engine.Text.Command = "reprocessbuses"  # an element given no bus has no nodes until then
    try:
        circuit.Solution.Solve()
    except engine_error as error:  # such as regulators that do not settle
        grid.warnings.append(f"OpenDSS stopped its power flow early: {error}")
    if not circuit.Solution.Converged:
        raise SourceError(
            "OpenDSS's own power flow does not converge: check for impedances and ratings "
            "of 0, or try `Set MaxIterations=100`"
        )
    phasors = _phasors(circuit)
    for kind in ("vsource", "line", "reactor", "capacitor", "transformer"):
        for element in elements(circuit, kind):
            for bus, _ in terminals(element):
                grid.nodes.setdefault(bus, Node(0.0, xy=script.coordinates.get(bus)))
    _add_injections(grid, circuit)
    currents = _current_unbalance(circuit)
    add_branches(grid, engine, phasors)  # discards the solution
    _add_sources(grid, circuit, phasors)
    _warn_of_unbalance(grid, currents, phasors)
    script.report(grid)
    _clean_names(grid)
    return grid


def _phasors(circuit: Any) -> Phasors:
    phasors: Phasors = defaultdict(dict)
    volts = np.asarray(circuit.AllBusVolts).view(complex)
    for name, phasor in zip(circuit.AllNodeNames, volts.tolist(), strict=True):
        bus, _, node = name.rpartition(".")
        if int(node) in PHASES and abs(phasor) > 1:
            phasors[bus][int(node)] = phasor
    return phasors


def _add_injections(grid: Grid, circuit: Any) -> None:
    idle, varying = [], []
    for kind in ("load", "generator", "pvsystem"):
        for element in elements(circuit, kind):
            bus = terminals(element)[0][0]
            if not element.Enabled or element.IsOpen(1, 0) or bus not in grid.nodes:
                idle.append(element.Name)
                continue
            name = element.Name.partition(".")[2]
            if kind == "load":
                load = circuit.Loads
                load.Name = name
                # Fixed and exempt loads ignore the load multiplier.
                factor = circuit.Solution.LoadMult if load.Status == 0 else 1
                grid.add_load(bus, factor * complex(load.kW, load.kvar))
                if load.Model != 1:
                    varying.append(name)
            elif kind == "generator":
                unit = circuit.Generators
                unit.Name = name
                grid.add_generator(bus, unit.kVArated, complex(unit.kW, unit.kvar))
            else:
                panel = circuit.PVSystems
                panel.Name = name
                installed = min(panel.Pmpp, panel.kVArated)
                grid.add_static_unit(bus, complex(panel.kW, panel.kvar), installed)
    note(grid.left_out, "Disabled, open or connected to no branch", idle)
    note(grid.assumed, "Voltage-dependent loads draw their nominal power", varying)


def _current_unbalance(circuit: Any) -> tuple[float, str]:
    """The worst excess of one phase's current over the mean on a main line, and that line."""
    lines = []
    for element in elements(circuit, "line"):
        if element.Enabled and element.NumPhases >= len(PHASES):
            kva, amperes = (
                np.abs(np.asarray(values).view(complex)[: len(PHASES)])
                for values in (element.Powers, element.Currents)
            )
            if amperes.mean() > _NO_CURRENT_A:
                lines.append((kva.sum(), amperes.max() / amperes.mean() - 1, element.Name))
    main_kva = _MAIN_SHARE * max((kva for kva, _, _ in lines), default=0.0)
    return max(((excess, name) for kva, excess, name in lines if kva >= main_kva), default=(0, ""))


def _add_sources(grid: Grid, circuit: Any, phasors: Phasors) -> None:
    for element in elements(circuit, "vsource"):
        bus = terminals(element)[0][0]
        if not element.Enabled or not phasors[bus]:
            grid.left_out.append(f"{element.Name}, which is not in service.")
            continue
        v = round(float(np.mean(_per_unit(grid, phasors, bus))), 6)
        grid.add_infeed(bus, v)
        grid.assumed.append(
            f"The substation holds bus {bus} at {v:.4f} p.u., its voltage in OpenDSS, in place "
            "of the source's own impedance."
        )


def _per_unit(grid: Grid, phasors: Phasors, bus: str) -> np.ndarray:
    volts = np.array(list(phasors[bus].values()))
    if len(volts) == len(PHASES):
        volts -= volts.mean()  # the neutral of a delta system floats
    return np.abs(volts) * np.sqrt(3) / (1000 * grid.nodes[bus].kv)


def _warn_of_unbalance(grid: Grid, currents: tuple[float, str], phasors: Phasors) -> None:
    excess, line = currents
    spread, worst = max(
        (
            (float(np.ptp(_per_unit(grid, phasors, bus))), bus)
            for bus in grid.nodes
            if phasors.get(bus)
        ),
        default=(0.0, ""),
    )
    findings = []
    if excess > _BALANCED_SHARE:
        findings.append(f"one phase of {line} carries {excess:.0%} more than the mean current")
    if spread > _BALANCED_PU:
        findings.append(f"phase voltages differ by {spread:.3f} p.u. at bus {worst}")
    if few := [bus for bus in grid.nodes if 0 < len(phasors.get(bus, ())) < len(PHASES)]:
        findings.append(f"{len(few)} of {len(grid.nodes)} buses have fewer than three phases")
    if findings:
        grid.warnings.append(
            f"The feeder is unbalanced: {'; '.join(findings)}. A plan can take one phase beyond "
            "its limits, or feed three phases through a tie that has fewer: check it in OpenDSS."
        )


def _clean_names(grid: Grid) -> None:
    grid.rename_buses(unique_names({bus: bus for bus in grid.nodes}))
