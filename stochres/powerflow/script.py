"""The served part of a network as OpenDSS commands, which hold no text of the user's."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from stochres.case.phases.live import Conductors, PhaseState, fed_backwards, references
from stochres.case.phases.types import (
    PHASES,
    Connection,
    Infeed,
    Leg,
    Line,
    Regulator,
    Shunt,
    Transformer,
)
from stochres.case.phases.wiring import Part, Wiring, between_phases, ends, square
from stochres.powerflow.spelling import Names, delta_turn, dotted, listed, matrix, terminal

_HERTZ = 60  # nothing depends on it, as reactances are given in ohms
_LEAST_PU = 1e-7  # on 1 MVA: OpenDSS inverts every impedance
_LINES_KEPT = 2**15  # a plan has dozens of states, and each needs its own circuit
_METER_VOLTS, _METER_AMPERES = 120.0, 100.0
_MODELS: dict[tuple[float, float], int] = {(0, 0): 1, (2, 2): 2, (1, 1): 5}  # by their exponents
_SETTINGS = "Set maxiterations=200 maxcontroliter=200 tolerance=0.00001"


@dataclass(frozen=True)
class Dispatch:
    """One operating point. A master's own output is left out, as the power flow finds it."""

    levels: Mapping[str, float]  # each load over its nominal one, by bus
    outputs: Mapping[tuple[str, str], complex] = field(default_factory=dict)  # kVA by outlet


def stated_outputs(wiring: Wiring) -> dict[tuple[str, str], complex]:
    """What generators and batteries give in the tables: at import, their output in the source."""
    outputs: dict[tuple[str, str], complex] = {}
    for row in wiring.phases.connections:
        if row.kind in ("generator", "storage"):
            outputs[row.outlet] = outputs.get(row.outlet, 0) + complex(row.kw, row.kvar)
    return outputs


class Script:
    def __init__(self, conductors: Conductors, state: PhaseState) -> None:
        self.wiring = wiring = conductors.wiring
        self.state, self.live = state, conductors.live(state)
        self.buses = Names(wiring.buses)
        self._branches, self._others = Names(wiring.branches), Names(())
        self._backwards = fed_backwards(wiring, state)
        # What was written, by the element's name:
        self.sources: dict[str, str] = {}  # the bus
        self.parts: dict[str, Part] = {}
        self.loads: dict[str, Connection] = {}
        self.taps: dict[str, tuple[int, float]] = {}  # the winding, and where its tap starts
        self.switched: dict[str, bool] = {}  # whether the capacitor starts on
        self.units: dict[tuple[str, str], dict[str, float]] = {}  # shares, by outlet first

    def commands(self, dispatch: Dispatch) -> list[str]:
        """Call this once. It defines the circuit and does not solve it."""
        wiring, served = self.wiring, self.state.served
        lines = ["Clear", f"Set DefaultBaseFrequency={_HERTZ}", "New Circuit.plan"]
        lines += [*self.buses.changed("Bus"), *self._branches.changed("Branch")]
        for bus, v in references(wiring.case, self.state).items():
            lines += self._source(bus, v)
        for branch in wiring.case.branches:
            if branch.name in self.state.closed and {branch.start, branch.end} <= served:
                for number, part in enumerate(wiring.parts[branch.name]):
                    name = self._branches[branch.name]
                    name = self._branches.fresh(name) if number else name
                    if isinstance(part, Line):
                        lines.append(self._line(name, part))
                    else:
                        lines += self._transformer(name, part)
        for shunt in (shunt for shunt in wiring.shunts if shunt.bus in served):
            lines += self._shunt(shunt)
        for bus in (bus for bus in wiring.loads if bus in served):
            for row in wiring.loads[bus]:
                lines += self._load(row, dispatch.levels.get(bus, 0.0))
        for (kind, bus), kva in dispatch.outputs.items():
            lines += self.unit(kind, bus, kva)
        lines += [_SETTINGS, "MakeBusList"]
        used = (bus for bus in wiring.buses if bus in served)
        return lines + [f"SetkVBase {self.buses[bus]} kVLL={wiring.buses[bus].kv}" for bus in used]

    def is_live(self, bus: str, legs: tuple[Leg, ...]) -> bool:
        return all((bus, node) in self.live for leg in legs for node in leg if node in PHASES)

    def _least_ohm(self, bus: str) -> float:
        return _LEAST_PU * self.wiring.buses[bus].kv ** 2

    def _source(self, bus: str, v: float) -> Iterator[str]:
        wiring, nodes = self.wiring, self.wiring.held_nodes(bus)
        infeed, least = wiring.infeeds.get(bus, Infeed(bus)), self._least_ohm(bus)
        for group in [nodes] if len(nodes) == 3 else [(node,) for node in nodes]:
            name = self._others.fresh(self.buses[bus] if self.sources else "source")
            verb = "New" if self.sources else "Edit"
            self.sources[name] = bus
            kv = wiring.kv(bus) * math.sqrt(len(group))
            angle = math.degrees(cmath.phase(wiring.phasor(bus, group[0])))
            yield (
                f"{verb} Vsource.{name} phases={len(group)} bus1={dotted(self.buses[bus], group)} "
                f"basekv={kv:.10g} pu={v} angle={angle:.6g} r1={infeed.r1_ohm} "
                f"x1={infeed.x1_ohm or least} r0={infeed.r0_ohm} x0={infeed.x0_ohm or least}"
            )
        if bus not in wiring.infeeds and (neutral := wiring.neutrals.get(bus)):
            name, at = self._others.fresh(f"{self.buses[bus]}_bond"), self.buses[bus]
            yield f"New Reactor.{name} phases=1 bus1={at}.{neutral} bus2={at}.0 r={least} x=0"

    def _line(self, name: str, part: Line) -> str:
        branch, size = self.wiring.branches[part.branch], len(part.from_nodes)
        self.parts[f"line.{name}"] = part
        return (
            f"New Line.{name} phases={size} "
            f"bus1={dotted(self.buses[branch.start], part.from_nodes)} "
            f"bus2={dotted(self.buses[branch.end], part.to_nodes)} length=1 "
            f"{_matrices(part, self._least_ohm(branch.start))} "
            f"normamps={(branch.max_a or 0) * part.rating:.8g}"
        )

    def _transformer(self, name: str, unit: Transformer) -> Iterator[str]:
        branch, size = self.wiring.branches[unit.branch], len(unit.from_legs)
        deltas = [size > 1 and between_phases(legs) for legs in unit.windings]
        kvs = [
            kv * (1 if d or size == 1 else 3**0.5) for kv, d in zip(unit.kv, deltas, strict=True)
        ]
        for leads in (False, True):
            found = [terminal(legs, delta_turn(deltas, kvs, leads)) for legs in unit.windings]
            if len(terminals := [each for each in found if each]) == len(found):
                break
        else:  # no one element is wired like this
            for k in range(size):
                legs = unit.from_legs[k : k + 1], unit.to_legs[k::size]
                single = replace(unit, from_legs=legs[0], to_legs=legs[1], kva=unit.kva / size)
                single = replace(single, rating=unit.rating / (3**0.5 if deltas[0] else 1))
                yield from self._transformer(self._branches.fresh(name), single)
            return
        self.parts[f"transformer.{name}"] = unit
        taps, control = [unit.tap(k) for k in range(len(kvs))], []
        regulator = self.wiring.regulators.get(unit.name)
        if regulator and self.is_live(branch.start, unit.from_legs):
            own = regulator.winding - 1
            backwards = self._backwards.get(unit.name, False)
            taps[own] = regulator.reverse_tap if backwards else taps[own]
            if not backwards or regulator.reverse_v:
                self.taps[name] = regulator.winding, taps[own]
                control = _regulator(name, unit, regulator, backwards)
        buses = [self.buses[branch.end if k else branch.start] for k in range(len(kvs))]
        least = 100 * _LEAST_PU * unit.kva / 1000
        reactances = zip(("xhl", "xht", "xlt"), unit.x_pct, strict=False)
        amperes = (branch.max_a or 0) * unit.rating
        yield (
            f"New Transformer.{name} phases={size} windings={len(kvs)} "
            f"buses={listed(dotted(b, t[0]) for b, t in zip(buses, terminals, strict=True))} "
            f"conns={listed(t[1] for t in terminals)} kvs={listed(kvs)} "
            f"kvas={listed([unit.kva] * len(kvs))} %rs={listed(unit.r_pct)} taps={listed(taps)} "
            f"{' '.join(f'{key}={value or least:.10g}' for key, value in reactances)} "
            f"%noloadloss={unit.iron_pct} %imag={unit.magnetising_pct} "
            f"normhkva={amperes * kvs[0] * math.sqrt(size):.8g}"
            + (" leadlag=lead" if leads else "")
            + ("" if unit.name else " ppm_antifloat=0")
        )
        yield from control

    def _shunt(self, shunt: Shunt) -> Iterator[str]:
        bus, size = self.buses[shunt.bus], len(shunt.legs)
        if not (shunt.kvar or shunt.kw) or not self.is_live(shunt.bus, shunt.legs):
            return
        name = self._others.fresh(f"{bus}_shunt")
        starts, returns = zip(*shunt.legs, strict=True)
        where = f"{name} phases={size} bus1={dotted(bus, starts)} bus2={dotted(bus, returns)}"
        if shunt.kvar <= 0 or (shunt.kw and not shunt.control):
            ohm = 1000 * size * shunt.kv**2 / complex(shunt.kw, shunt.kvar)
            if shunt.on:
                yield f"New Reactor.{where} r={ohm.real:.10g} x={ohm.imag:.10g}"
            return
        kv = shunt.kv * (math.sqrt(3) if size in (2, 3) else 1)
        yield f"New Capacitor.{where} kv={kv:.10g} kvar={shunt.kvar} states=[{shunt.on:d}]"
        for element, part in self.parts.items() if shunt.control else ():
            if part.branch != shunt.branch:
                continue
            side = int(shunt.at != self.wiring.branches[part.branch].start)
            if shunt.node in (nodes := ends(part)[side]):
                self.switched[name], phase = shunt.on, nodes.index(shunt.node) + 1
                override = f" voltoverride=yes vmin={shunt.v_low or 0} vmax={shunt.v_high or 1e9}"
                yield (
                    f"New CapControl.{name} capacitor={name} element={element} "
                    f"terminal={side + 1} type={shunt.control} ptratio=1 ctratio=1 "
                    f"ptphase={phase} ctphase={phase} onsetting={shunt.on_at} "
                    f"offsetting={shunt.off_at} delay={shunt.delay_s} delayoff={shunt.delay_s}"
                ) + (override if shunt.v_low or shunt.v_high else "")
                break

    def _attached(
        self, bus: str, legs: Sequence[Leg], kv: float | None
    ) -> Iterator[tuple[str, float]]:
        """The text that connects each element, and its share of the legs."""
        for group in [legs] if terminal(legs) else [[leg] for leg in legs]:
            nodes, connection, factor = terminal(group) or (PHASES, "wye", 1.0)
            rated = factor * (kv or self.wiring.leg_kv(bus, group[0]))
            where = f"phases={len(group)} bus1={dotted(self.buses[bus], nodes)} conn={connection}"
            yield f"{where} kv={rated:.10g}", len(group) / len(legs)

    def _load(self, row: Connection, level: float) -> Iterator[str]:
        model = _MODELS.get((row.p_exponent, row.q_exponent))
        law = model or f"4 cvrwatts={row.p_exponent} cvrvars={row.q_exponent}"
        for where, share in self._attached(row.bus, row.legs, row.kv):
            name = self._others.fresh(self.buses[row.bus])
            own = self.loads[name] = replace(row, kw=share * row.kw, kvar=share * row.kvar)
            yield (
                f"New Load.{name} {where} kw={level * own.kw:.10g} kvar={level * own.kvar:.10g} "
                f"model={law} vminpu={row.v_low} vmaxpu={row.v_high} "
                f"vlowpu={min(0.5, 0.9 * row.v_low):.4g}"
            )

    def unit(self, kind: str, bus: str, kva: complex) -> Iterator[str]:
        """Every kind is a generator with a fixed output. On a dead phase it gives nothing."""
        shares = self.units[kind, bus] = {}
        for legs, own in self.wiring.unit(kind, bus):
            for where, share in self._attached(bus, legs, None) if self.is_live(bus, legs) else ():
                name = self._others.fresh(f"{kind.partition(' ')[0]}_{self.buses[bus]}")
                shares[name] = own * share
                output = kva * shares[name]
                yield (
                    f"New Generator.{name} {where} kw={output.real:.10g} kvar={output.imag:.10g} "
                    "vminpu=0.5 vmaxpu=1.5"
                )


@lru_cache(maxsize=_LINES_KEPT)
def _matrices(line: Line, least_ohm: float) -> str:
    size = len(line.from_nodes)
    r, x = square(line.r_ohm, size), square(line.x_ohm, size)
    x = x + least_ohm * np.diag(np.hypot(r.diagonal(), x.diagonal()) < least_ohm)
    nanofarads = square(line.b_us, size) * (1000 / (2 * math.pi * _HERTZ))
    return f"rmatrix={matrix(r)} xmatrix={matrix(x)} cmatrix={matrix(nanofarads)}"


def _regulator(name: str, unit: Transformer, row: Regulator, backwards: bool) -> list[str]:
    held = 3 - row.winding if backwards else row.winding
    ratio = 1000 * unit.kv[held - 1] / _METER_VOLTS
    v = row.reverse_v if backwards and row.reverse_v else row.v
    drop = 0j if backwards else complex(row.r_ohm, row.x_ohm) * _METER_AMPERES / ratio
    return [
        f"~ wdg={row.winding} mintap={row.min_tap} maxtap={row.max_tap} numtaps={row.steps}",
        f"New RegControl.{name} transformer={name} winding={held} tapwinding={row.winding} "
        f"vreg={v * _METER_VOLTS:.8g} band={row.band * _METER_VOLTS:.8g} ptratio={ratio:.10g} "
        f"ctprim={_METER_AMPERES} r={drop.real:.8g} x={drop.imag:.8g} "
        f"ptphase={min(row.leg, len(unit.from_legs))} delay={row.delay_s} "
        f"vlimit={(row.v_limit or 0) * _METER_VOLTS:.8g}",
    ]
