"""An OpenDSS circuit's loads, generators, PV and storage."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from stochres.case.phases.types import Connection, phase_nodes
from stochres.case.types import Battery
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
from stochres.importers.opendss.script import Script

# The exponents of P and Q in each of OpenDSS's load models that has fixed ones.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_EXPONENTIAL = 4


def add_units(grid: SourceNetwork, script: Script, scale: int) -> list[Connection]:
    """`scale` is 3 where one phase stands for all three. The circuit must be solved."""
    return _Units(grid, script, scale).read()


class _Units:
    def __init__(self, grid: SourceNetwork, script: Script, scale: int) -> None:
        self.grid, self.stated, self.scale = grid, script.stated, scale
        self.circuit = script.engine.circuit
        self.rows: list[Connection] = []
        self.solved_kw = 0.0
        self.customers = Counter[str]()
        self.counts_customers = False  # if so, a load that states no count has one customer
        self.assumed: dict[str, list[str]] = defaultdict(list)

    def read(self) -> list[Connection]:
        idle = []
        for kind in ("load", "generator", "pvsystem", "storage"):
            for element in elements(self.circuit, kind):
                bus, nodes = terminals(element)[0]
                phases, delta = element.NumPhases, text(element, "conn") == "delta"
                legs = legs_of([*nodes, 0], phases, delta)
                connected = bus in self.grid.nodes and all(phase_nodes((leg,)) for leg in legs)
                if not element.Enabled or element.IsOpen(1, 0) or not connected:
                    idle.append(element.Name)
                else:
                    node = self.grid.nodes[bus]
                    node.solved_kva = (node.solved_kva or 0) + self.drawn(element)
                    getattr(self, kind)(element, Connection("load", bus, legs))
        for bus, count in self.customers.items() if self.counts_customers else ():
            self.grid.nodes[bus].extra["customers"] = max(count, 0)
        self.grid.solved_load = "OpenDSS", self.solved_kw
        note(self.grid.left_out, "Disabled, open or connected to no branch", idle)
        for what, names in self.assumed.items():
            note(self.grid.assumed, what, names)
        return self.rows

    def drawn(self, element: Any) -> complex:
        return self.scale * complex(np.asarray(element.Powers).view(complex).sum())

    def max_kvar(self, element: Any, *sides: str) -> float | None:
        """The case has one limit for both directions, so only the narrower is read."""
        limits = {side: self.stated.limit(element, side) for side in sides}
        kvar = {side: abs(limit) for side, limit in limits.items() if limit is not None}
        if not kvar:
            return None
        least = min(kvar.values())
        self.stated.mark_read(element, *(side for side in kvar if kvar[side] == least))
        return self.scale * least

    def share(self, element: Any, name: str) -> float:
        """Of a rating, where the script caps it in percent."""
        self.stated.mark_read(element, name)
        percent = self.stated.limit(element, name)
        return 1.0 if percent is None else percent / 100

    def keep(self, row: Connection, kind: str, kva: complex) -> None:
        kw, kvar = (float(f"{part:.10g}") + 0.0 for part in (kva.real, kva.imag))
        self.rows.append(replace(row, kind=kind, kw=kw, kvar=kvar))

    def static(self, row: Connection, output: complex, installed_kw: float) -> None:
        self.grid.add_static_unit(row.bus, output, installed_kw)
        self.keep(row, "pv", max(installed_kw, output.real))
        if output.imag:
            self.keep(row, "load", -1j * output.imag)

    def load(self, element: Any, row: Connection) -> None:
        load = self.circuit.Loads
        load.Name = own_name(element)
        # Fixed and exempt loads ignore the load multiplier.
        factor = self.circuit.Solution.LoadMult if load.Status == 0 else 1
        kva = self.scale * factor * complex(load.kW, load.kvar)
        if kva.real < 0:
            self.static(row, -kva, -kva.real)
            return
        self.grid.add_load(row.bus, kva)
        self.customers[row.bus] += self.scale * load.NumCust
        self.counts_customers |= "numcust" in self.stated.of(element)
        self.solved_kw += self.drawn(element).real
        if load.Model in _EXPONENTS:
            p, q = map(float, _EXPONENTS[load.Model])
        elif load.Model == _EXPONENTIAL:
            p, q = load.CVRwatts, load.CVRvars
        else:  # shares of impedance, current and power: the exponent with the same slope
            shares = [*load.ZIPV, *[0.0] * 6]
            p, q = (float(2 * shares[k] + shares[k + 1]) for k in (0, 3))
        if p or q:
            self.assumed["Voltage-dependent loads are planned at their nominal power"].append(
                load.Name
            )
        kv = leg_kv(load.kV, element.NumPhases, load.IsDelta)
        low, high = sorted((max(load.Vminpu, 0.0), max(load.Vmaxpu, 0.0)))
        row = replace(row, kv=kv, p_exponent=p, q_exponent=q, v_low=low, v_high=high)
        self.keep(row, "load", kva)

    def generator(self, element: Any, row: Connection) -> None:
        unit, name = self.circuit.Generators, own_name(element)
        unit.Name = name
        kw, kva = round(self.scale * unit.kW, 6), round(self.scale * unit.kVArated, 6)
        output = complex(kw, self.scale * unit.kvar)
        if kw < 0:
            self.grid.add_load(row.bus, -output)
            self.keep(row, "load", -output)
            self.solved_kw += self.drawn(element).real
            return
        max_kvar, fuel_kwh = self.max_kvar(element, "maxkvar", "minkvar"), None
        if is_set(element, "usefuel"):  # it stops when only the reserve is left
            self.stated.mark_read(element, "fuelkwh", "%fuel", "%reserve")
            usable = max(number(element, "%fuel") - number(element, "%reserve"), 0) / 100
            fuel_kwh = round(usable * number(element, "fuelkwh"), 6)
        if self.stated.of(element).get("model") == "1":  # constant power
            self.stated.mark_read(element, "model")
        if self.stated.of(element).keys() & {"kva", "mva"}:
            what = "Generators give at most their kW, though their kVA is higher: see max_kw"
            if not kw:
                what = "Generators that are set to 0 kW may give up to their kVA"
            if kw < kva:
                self.assumed[what].append(name)
        elif kw:
            kva = max(kva, abs(output))
        else:
            kva = abs(output)  # its kVA is only OpenDSS's default
        self.grid.add_generator(
            row.bus, kva, output, kw or None, max_kvar, name=name, fuel_kwh=fuel_kwh
        )
        self.keep(replace(row, unit=name), "generator", output)

    def pvsystem(self, element: Any, row: Connection) -> None:
        panel = self.circuit.PVSystems
        panel.Name = own_name(element)
        kw = min(panel.Pmpp * min(self.share(element, "%pmpp"), 1.0), panel.kVArated)
        self.static(row, self.scale * complex(min(panel.kW, kw), panel.kvar), self.scale * kw)

    def storage(self, element: Any, row: Connection) -> None:
        name = own_name(element)
        kva = self.scale * number(element, "kva")
        kw = self.scale * number(element, "kwrated") * self.share(element, "%kwrated")
        kvar = self.max_kvar(element, "kvarmax", "kvarmaxabs")
        max_kw, max_kvar = (x if x is not None and x < kva else None for x in (kw, kvar))
        self.stated.confirm(element, "%stored", "kwhstored")
        if "kwrated" not in self.stated.of(element):
            self.assumed["Storage with no kWRated has OpenDSS's default of 25 kW"].append(name)
        charge, reserve, into, out_of = (
            min(max(number(element, key) / 100, 0.0), 1.0)
            for key in ("%stored", "%reserve", "%effcharge", "%effdischarge")
        )
        # OpenDSS never draws on the reserve, so only what lies above it counts.
        kwh = number(element, "kwhrated") * (1 - reserve)
        charge = max(charge - reserve, 0.0) / (1 - reserve) if reserve < 1 else 0.0
        if reserve:
            self.assumed["The capacity of storage leaves out its %Reserve"].append(name)
        efficiency = round(math.sqrt(into * out_of), 6) or 1.0
        unit = Battery(row.bus, kva, kwh, round(charge, 6), efficiency)
        self.grid.add_battery(replace(unit, name=name, max_kw=max_kw, max_kvar=max_kvar))
        self.keep(replace(row, unit=name), "storage", -self.drawn(element))
