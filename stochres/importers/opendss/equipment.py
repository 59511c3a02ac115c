"""An OpenDSS circuit's lines, transformers, shunts and controls, conductor by conductor."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from stochres.case.phases.types import CONTROLS, Leg, Line, Regulator, Shunt, Transformer
from stochres.case.phases.wiring import Part, between_phases, triangle
from stochres.importers.grid import SourceNetwork, note
from stochres.importers.opendss.elements import (
    elements,
    is_set,
    leg_kv,
    legs_of,
    number,
    own_name,
    terminals,
    text,
)
from stochres.importers.opendss.engine import CONTROLS_OFF
from stochres.powerflow.spelling import delta_turn

_NO_SIEMENS = 1e-11
_SOLID_OHM = 1e-6 + 0j  # what OpenDSS takes for a neutral impedance of 0


@dataclass(frozen=True)
class Piece:
    """A part before it is known which branch it belongs to, and which way that one points."""

    element: str  # such as "line.a"
    start: str
    part: Part
    amperes: float | None  # its limit, at `start`


@dataclass
class Equipment:
    regulators: list[Regulator] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)  # a control's `branch` is still an element
    _controls: dict[str, dict[str, Any]] = field(default_factory=dict)  # by capacitor
    _moved_taps: set[str] = field(default_factory=set)
    fixed: list[str] = field(default_factory=list)  # controls of a kind that is not kept
    simplified: list[str] = field(default_factory=list)

    def read_controls(self, circuit: Any) -> None:
        """While the circuit is as its power flow left it."""
        readers = {"regcontrol": self._regulator, "capcontrol": self._capacitor_control}
        for kind, read in readers.items():
            for element in elements(circuit, kind):
                if element.Enabled and circuit.Solution.ControlMode != CONTROLS_OFF:
                    read(circuit, element)
                else:
                    self.fixed.append(element.Name)

    def _regulator(self, circuit: Any, element: Any) -> None:
        name, transformer = element.Name, text(element, "transformer")
        keys = ("winding", "tapwinding", "vreg", "revvreg", "band", "ptratio", "ctprim", "delay")
        value = {key: number(element, key) for key in (*keys, "r", "x", "ldc_z", "vlimit")}
        phase, remote = text(element, "ptphase"), text(element, "bus")
        reverses = is_set(element, "reversible") and not is_set(element, "revneutral")
        frozen = not number(element, "maxtapchange")
        unit = circuit.Transformers
        unit.Name = transformer
        taken = any(row.transformer == transformer for row in self.regulators)
        if unit.NumWindings != 2 or frozen or taken or not value["band"] > 0:
            self.fixed.append(name)
            return
        unit.Wdg = int(value["tapwinding"])
        low, high, steps = unit.MinTap, unit.MaxTap, unit.NumTaps
        if value["tapwinding"] != value["winding"]:
            low, high = 1 / high, 1 / low
            self._moved_taps.add(transformer)
        if remote or value["ldc_z"] or not phase.isdecimal() or transformer in self._moved_taps:
            self.simplified.append(name)
        unit.Wdg = int(value["winding"])
        phases = circuit.ActiveCktElement.NumPhases
        per_volt = value["ptratio"] / (1000 * leg_kv(unit.kV, phases, unit.IsDelta))
        ohms = value["ptratio"] / value["ctprim"] if value["ctprim"] else 0.0
        self.regulators.append(
            Regulator(
                transformer,
                round(value["vreg"] * per_volt, 9),
                round(value["band"] * per_volt, 9),
                int(value["winding"]),
                min(int(phase), phases) if phase.isdecimal() else 1,
                low,
                high,
                steps,
                round(value["r"] * ohms, 9),
                round(value["x"] * ohms, 9),
                value["delay"],
                round(value["revvreg"] * per_volt, 9) if reverses else None,
                v_limit=round(value["vlimit"] * per_volt, 9) or None,
            )
        )

    def _capacitor_control(self, circuit: Any, element: Any) -> None:
        name, kind, capacitor = element.Name, text(element, "type"), text(element, "capacitor")
        watched, side = text(element, "element"), int(number(element, "terminal"))
        phase = text(element, "ctphase" if kind == "current" else "ptphase")
        keys = ("ptratio", "ctratio", "onsetting", "offsetting", "vmin", "vmax", "delay")
        value, override = (
            {key: number(element, key) for key in keys},
            is_set(element, "voltoverride"),
        )
        if kind not in CONTROLS or circuit.SetActiveElement(watched) < 0:
            self.fixed.append(name)
            return
        bus, nodes = terminals(circuit.ActiveCktElement)[side - 1]
        bank = circuit.Capacitors
        bank.Name = capacitor
        on = bool(any(bank.States)) and not circuit.ActiveCktElement.IsOpen(1, 0)
        if bank.NumSteps > 1 or not phase.isdecimal():
            self.simplified.append(name)
        volts = value["ptratio"] / (math.sqrt(3) if bank.IsDelta else 1)
        scale = {"voltage": volts, "current": value["ctratio"], "kvar": 1.0}[kind]
        self._controls[capacitor] = {
            "on": on,
            "control": kind,
            "branch": watched,
            "at": bus,
            "node": nodes[min(int(phase), len(nodes)) - 1 if phase.isdecimal() else 0],
            "on_at": scale * value["onsetting"],
            "off_at": scale * value["offsetting"],
            "v_low": volts * value["vmin"] if override else None,
            "v_high": volts * value["vmax"] if override else None,
            "delay_s": value["delay"],
        }

    def controls(self, element: Any) -> bool:
        return element.Name.startswith("Capacitor.") and own_name(element) in self._controls

    def add_shunts(self, grid: SourceNetwork, circuit: Any, out_of_use: set[str]) -> None:
        """Last of all, as it switches on every capacitor that has a control."""
        for name in self._controls:
            circuit.Capacitors.Name = name
            circuit.Capacitors.States = [1] * circuit.Capacitors.NumSteps
        circuit.Solution.BuildYMatrix(2, True)
        for kind in ("line", "reactor", "capacitor"):
            for element in elements(circuit, kind):
                ends = terminals(element)
                control = self._controls[own_name(element)] if self.controls(element) else {}
                idle = element.Name.lower() in out_of_use and (not control or control["on"])
                if ends[0][0] == ends[-1][0] and not idle:
                    bus, nodes = ends[0][0], [node for _, own in ends for node in own]
                    self.shunts += _shunts(element, bus, nodes, grid.nodes[bus].kv, control)
        for bus, node, ohms in _neutral_impedances(circuit):
            if node and ohms.real >= 0 and bus in grid.nodes:  # a negative one stands for none
                kv = round(grid.nodes[bus].kv / math.sqrt(3), 6)
                kva = 1000 * kv**2 / (ohms or _SOLID_OHM)
                self.shunts.append(Shunt(bus, ((node, 0),), kv, kva.imag, kva.real))

    def report(self, grid: SourceNetwork) -> None:
        note(grid.assumed, "Controls that stay where OpenDSS's power flow left them", self.fixed)
        note(
            grid.assumed,
            "Controls that are simplified to measure one phase where they stand, with one step "
            "for a capacitor and the tap on the measured winding",
            self.simplified,
        )

    def transformer(self, circuit: Any, element: Any) -> Transformer:
        unit, phases, name = circuit.Transformers, element.NumPhases, own_name(element)
        ends, leads = terminals(element), text(element, "leadlag") in ("lead", "euro")
        unit.Name = name
        windings: list[Any] = []
        for winding in range(len(ends), 0, -1):
            unit.Wdg = winding
            windings.insert(0, (unit.IsDelta, unit.kV, unit.R, round(unit.Tap, 9)))
        deltas, kvs, r_pct, taps = zip(*windings, strict=True)
        if name in self._moved_taps:
            held = next(row.winding for row in self.regulators if row.transformer == name) - 1
            taps = tuple(taps[k] / taps[1 - k] if k == held else 1.0 for k in range(2))
        turn = delta_turn(deltas, kvs, leads)
        legs = [legs_of(n, phases, d, turn) for (_, n), d in zip(ends, deltas, strict=True)]
        return Transformer(
            name,
            "",
            legs[0],
            tuple(leg for winding in legs[1:] for leg in winding),
            tuple(leg_kv(kv, phases, delta) for kv, delta in zip(kvs, deltas, strict=True)),
            unit.kVA,
            tuple(round(r, 12) for r in r_pct),
            tuple(round(x, 12) for x in (unit.Xhl, unit.Xht, unit.Xlt)[: 2 * len(ends) - 3]),
            taps if set(taps) != {1} else (),
            number(element, "%noloadloss"),
            number(element, "%imag"),
        )


def rated_amperes(unit: Transformer, kva: float) -> float | None:
    """In each conductor at the first winding."""
    size = len(unit.from_legs)
    in_line = math.sqrt(3) if size > 1 and between_phases(unit.from_legs) else 1
    return in_line * kva / size / unit.kv[0] if kva > 0 else None


def star_arms(unit: Transformer) -> list[Transformer]:
    """Three windings as three transformers that meet in a bus at the first one's voltage."""
    first_second, first_third, second_third = unit.x_pct
    x_first = (first_second + first_third - second_third) / 2
    reactances = x_first, first_second - x_first, first_third - x_first
    size = len(unit.from_legs)
    delta = size > 1 and between_phases(unit.from_legs)
    star = tuple((leg[0], 0) for leg in unit.from_legs) if delta else unit.from_legs
    star_kv = unit.kv[0] / (math.sqrt(3) if delta else 1)
    arms = []
    for k, legs in enumerate(unit.windings):
        sides: Any = (
            (star, star_kv, 0.0, unit.tap(0)),
            (legs, unit.kv[k], unit.r_pct[k], unit.tap(k)),
        )
        (near, far), kv, r_pct, taps = zip(*(sides if k else sides[::-1]), strict=True)
        arm = Transformer(
            f"{unit.name}_{k + 1}", "", near, far, kv, unit.kva, r_pct, (reactances[k],), taps
        )
        idle: Any = {"iron_pct": unit.iron_pct, "magnetising_pct": unit.magnetising_pct}
        arms.append(replace(arm, **idle) if k == 1 else arm)
    return arms


def line(ends: list[tuple[str, list[int]]], admittance: np.ndarray) -> Line:
    size = len(ends[0][1])
    series = -admittance[:size, size:]
    z = np.linalg.inv(series)
    charging = 2e6 * (admittance[:size, :size] - series).imag
    b_us = triangle(charging.round(6)) if np.abs(charging).max() > 1e-4 else ()
    r, x = (triangle(part.round(12)) for part in (z.real, z.imag))
    return Line("", tuple(ends[0][1]), tuple(ends[1][1]), r, x, b_us)


def _neutral_impedances(circuit: Any) -> Iterator[tuple[str, int, complex]]:
    """The bus, the node and the ohms to ground of each wye winding's and load's star point."""
    unit = circuit.Transformers
    for element in elements(circuit, "transformer"):
        ends, enabled = terminals(element), element.Enabled
        unit.Name = own_name(element)
        for unit.Wdg, (bus, nodes) in enumerate(ends if enabled else (), 1):
            if not unit.IsDelta:
                yield bus, nodes[-1], complex(unit.Rneut, unit.Xneut)
    for element in elements(circuit, "load"):
        if element.Enabled and text(element, "conn") == "wye":
            ((bus, nodes),) = terminals(element)
            yield bus, nodes[-1], complex(number(element, "rneut"), number(element, "xneut"))


def _shunts(
    element: Any, bus: str, nodes: list[int], kv: float, control: dict[str, Any]
) -> list[Shunt]:
    """From the admittances between its nodes, whichever way it was described."""
    matrix = np.asarray(element.Yprim).view(complex).reshape(len(nodes), -1)
    own = sorted(set(nodes) - {0})
    gather = np.array([[node == each for node in nodes] for each in own], dtype=float)
    nodal = gather @ matrix @ gather.T if own else np.zeros((0, 0))
    found = {(own[i], own[k]): -nodal[i, k] for i, k in combinations(range(len(own)), 2)}
    found |= {(node, 0): total for node, total in zip(own, nodal.sum(axis=1), strict=True)}
    least = max(_NO_SIEMENS, 1e-4 * max(map(abs, found.values()), default=0.0))
    alike: dict[complex, list[Leg]] = defaultdict(list)
    for leg, siemens in found.items():
        if abs(siemens) > least:
            key = complex(*(float(f"{part:.8g}") for part in (siemens.real, siemens.imag)))
            alike[key].append((3, 1) if leg == (1, 3) else leg)
    shunts = []
    for siemens, legs in alike.items():
        across = round(kv / (1 if between_phases(legs) else math.sqrt(3)), 6)
        kva = 1000 * len(legs) * across**2 * siemens
        kvar, kw = round(kva.imag, 6), round(kva.real, 6)
        shunts.append(Shunt(bus, tuple(sorted(legs)), across, kvar, kw, **control))
    return shunts
