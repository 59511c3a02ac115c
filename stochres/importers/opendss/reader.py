"""OpenDSS feeders: phase by phase if they are unbalanced."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stochres.case.phases.types import PHASES, Infeed
from stochres.importers.grid import Node, SourceError, SourceNetwork, note, unique_names
from stochres.importers.opendss.agreement import Volts
from stochres.importers.opendss.branches import add_branches
from stochres.importers.opendss.crossings import split_crossings
from stochres.importers.opendss.elements import BRANCHES, Phasors, elements, number, terminals
from stochres.importers.opendss.engine import cause
from stochres.importers.opendss.equipment import Equipment
from stochres.importers.opendss.phases import Unbalanced, is_unbalanced, solved_volts
from stochres.importers.opendss.script import Script
from stochres.importers.opendss.switches import DEVICES
from stochres.importers.opendss.units import add_units
from stochres.importers.source import require_library

_BALANCED_SHARE = 0.01
_BALANCED_PU = 0.001
_NO_OHM = 1e-9
_NO_CURRENT_A = 0.01
_MAIN_SHARE = 0.5  # of the power on the busiest line


def read_opendss(
    path: Path, operable: Sequence[str] = DEVICES, balanced: bool = False
) -> SourceNetwork:
    dss = require_library("dss", "dss-python", "opendss")
    dss.DSS.AllowChangeDir = dss.DSS.AllowForms = False
    try:
        script = Script(dss)
        script.load(path)
        own, solved = script.engine.frequencies()
        if own != solved and script.sets_base_frequency:
            # It came after `New Circuit`. OpenDSS remembers it, so there the second run works.
            script = Script(dss, solved)
            script.load(path)
        crossings = split_crossings(script)
        grid = SourceNetwork(warnings=script.engine.solve())
        note(grid.assumed, "Buses added where circuits on different phases only cross", crossings)
        return _read(grid, script, operable, balanced)
    except dss.DSSException as error:
        raise SourceError(f"OpenDSS cannot model the circuit: {cause(error)}") from error
    except (np.linalg.LinAlgError, UnicodeError) as error:
        raise SourceError(f"OpenDSS cannot model the circuit: {error}") from error


def _read(
    grid: SourceNetwork, script: Script, operable: Sequence[str], balanced: bool
) -> SourceNetwork:
    circuit = script.engine.circuit
    volts = solved_volts(circuit)
    phasors = _phasors(volts)
    for kind in ("vsource", *BRANCHES):
        for element in elements(circuit, kind):
            for bus, _ in terminals(element):
                grid.nodes.setdefault(bus, Node(0.0, xy=script.coordinates.get(bus)))
    one_for_all = _is_positive_sequence(grid, script)
    connections = add_units(grid, script, len(PHASES) if one_for_all else 1)
    currents, equipment = _current_unbalance(circuit), Equipment()
    equipment.read_controls(circuit)
    add_branches(grid, script, phasors, operable, equipment)  # discards the solution
    findings = [] if one_for_all else _unbalance(grid, currents, phasors)
    if one_for_all:
        _triple(grid)
    elif not findings and is_unbalanced(grid.links, connections):
        findings = ["some branches, loads or units do not use all three phases alike"]
    # Only the phase tables can hold a series capacitor, or a star's arm with a negative reactance.
    negative = [link.name for link in grid.links if link.z_ohm.imag < -_NO_OHM and not one_for_all]
    grid.by_phase = bool(findings or negative) and not balanced
    for bus, node in grid.nodes.items():
        node.solved_v = tuple(_per_unit(grid, phasors, bus).tolist())
        node.solved_kva = None if findings or negative else node.solved_kva or 0j
    infeeds = _add_sources(grid, circuit, phasors)
    script.report(grid)
    names = unique_names({bus: bus for bus in grid.nodes})
    grid.rename_buses(names)
    if grid.by_phase:
        why = (
            f"The feeder is unbalanced: {'; '.join(findings)}"
            if findings
            else f"Branch {negative[0]} has a negative reactance, which a balanced case cannot hold"
        )
        grid.assumed.insert(
            0,
            f"{why}. So the files phase-*.csv describe "
            "it phase by phase, and max_a is the limit of each conductor.",
        )
        equipment.report(grid)
        grid.finish = Unbalanced(equipment, connections, infeeds, volts, names)
    else:
        _note_balanced(grid, circuit, findings)
    return grid


def _is_positive_sequence(grid: SourceNetwork, script: Script) -> bool:
    """Whether one phase stands for all three, as after `MakePosSeq`."""
    if any(source.NumPhases > 1 for source in elements(script.engine.circuit, "vsource")):
        return False
    if script.positive_sequence:
        grid.assumed.append(
            "The circuit is a positive sequence model, so each power counts three times."
        )
    else:
        grid.warnings.append(
            "The source has one phase. If the circuit stands for three, as after MakePosSeq, "
            "add `Set CktModel=Positive` to the script, or the case has a third of the load."
        )
    return script.positive_sequence


def _triple(grid: SourceNetwork) -> None:
    for node in grid.nodes.values():
        node.shunt_kva *= len(PHASES)
    for link in grid.links:
        link.z_ohm /= len(PHASES)
        link.max_a = link.max_a and link.max_a * len(PHASES)


def _note_balanced(grid: SourceNetwork, circuit: Any, findings: list[str]) -> None:
    if findings:
        grid.warnings.insert(
            0,
            f"The feeder is unbalanced: {'; '.join(findings)}. The case is its balanced "
            "equivalent, so a plan can take one phase beyond its limits, or feed three phases "
            "through a tie that has fewer: check it in OpenDSS.",
        )
        grid.assumed.append(
            "Each bus's load is spread evenly over three phases, a branch with fewer phases has "
            "the impedance that gives it the same losses, and a bank has its mean tap."
        )
    note(
        grid.assumed,
        "Taps and capacitor steps stay where OpenDSS's power flow left them. Their controls",
        [each.Name for kind in ("regcontrol", "capcontrol") for each in elements(circuit, kind)],
    )


def _phasors(volts: Volts) -> Phasors:
    phasors: Phasors = defaultdict(dict)
    for bus, own in volts.items():
        phasors[bus] = {node: v for node, v in own.items() if node in PHASES and abs(v) > 1}
    return phasors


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


def _add_sources(grid: SourceNetwork, circuit: Any, phasors: Phasors) -> list[Infeed]:
    infeeds: dict[str, Infeed] = {}
    for element in elements(circuit, "vsource"):
        bus, nodes = terminals(element)[0]
        if not element.Enabled or not phasors[bus]:
            grid.left_out.append(f"{element.Name}, which is not in service.")
            continue
        if grid.by_phase:
            kv = number(element, "basekv") * (np.sqrt(3) if element.NumPhases == 1 else 1)
            grid.add_infeed(bus, round(float(number(element, "pu") * kv / grid.nodes[bus].kv), 6))
            r1, x1, r0, x0 = (float(f"{number(element, z):.8g}") for z in ("r1", "x1", "r0", "x0"))
            own = {*nodes, *(infeeds[bus].nodes if bus in infeeds else ())}.intersection(PHASES)
            infeeds[bus] = Infeed(bus, r1, x1, r0, x0, tuple(sorted(own)))
            continue
        v = round(float(np.mean(_per_unit(grid, phasors, bus))), 6)
        grid.add_infeed(bus, v)
        grid.assumed.append(
            f"The substation holds bus {bus} at {v:.4f} p.u., its voltage in OpenDSS, in place "
            "of the source's own impedance."
        )
    return list(infeeds.values())


def _per_unit(grid: SourceNetwork, phasors: Phasors, bus: str) -> np.ndarray:
    volts = np.array(list(phasors.get(bus, {}).values()))
    if len(volts) == len(PHASES):
        volts -= volts.mean()  # the neutral of a delta system floats
    return np.abs(volts) * np.sqrt(3) / (1000 * grid.nodes[bus].kv)


def _unbalance(grid: SourceNetwork, currents: tuple[float, str], phasors: Phasors) -> list[str]:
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
    return findings
