"""MATPOWER case files, version 2."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from stochres.importers.grid import (
    Link,
    Node,
    SourceError,
    SourceNetwork,
    limit_in_kilo,
    note,
    note_unread,
    unique_names,
)
from stochres.importers.matpower.matlab import COLUMNS, Value, read_struct
from stochres.importers.source import read_source

Row = dict[str, float]

_HOLDS_VOLTAGE, _REFERENCE, _ISOLATED = 2, 3, 4
_MAY_BE_INFINITE = {"PMAX", "QMAX", "QMIN", "RATE_A", "VMAX", "VMIN"}
_USED_FIELDS = {"version", "baseMVA", "bus", "branch", "gen"}
# Labels, the results of an earlier run, and shares of a distributed slack.
_NO_LIMIT = ("BUS_AREA", "ZONE", "VM", "VA", "MBASE", "PF", "QF", "PT", "QT", "APF")
_READ = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BASE_KV VMAX VMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS",
    "gen": "GEN_BUS PG QG QMAX QMIN VG GEN_STATUS PMAX",
}
# A generator's limits are taken out of its row when they are applied.
_GENERATOR_LIMITS = ("PMAX", "QMAX", "QMIN")
_KNOWN = {*_NO_LIMIT, *" ".join(_READ.values()).split()}.difference(_GENERATOR_LIMITS)


def read_matpower(path: Path) -> SourceNetwork:
    fields = read_struct(read_source(path))
    buses = _rows(fields, "bus", "idx_bus")
    branches = _rows(fields, "branch", "idx_brch")
    generators = _rows(fields, "gen", "idx_gen")
    base = fields.get("baseMVA")
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < math.inf):
        raise SourceError("mpc.baseMVA: must be one number above 0")
    grid = SourceNetwork()
    labels = fields.get("bus_name")
    if isinstance(labels, list) and len(labels) == len(buses):
        del fields["bus_name"]
    else:
        labels = [""] * len(buses)
    names = _add_buses(grid, buses, labels)
    _add_branches(grid, branches, names, base.item())
    references = {names[bus["BUS_I"]] for bus in buses if bus["BUS_TYPE"] == _REFERENCE}
    stopped = _add_generators(grid, generators, names, references)
    for table, rows in {"bus": buses, "branch": branches, "gen": generators}.items():
        note_unread(grid, f"mpc.{table}", (name for row in rows for name in _unread(row)))
    note(grid.left_out, "Generators out of service, by bus", stopped)
    held = {names[bus["BUS_I"]] for bus in buses if bus["BUS_TYPE"] == _HOLDS_VOLTAGE}
    grid.solves_alike = held.isdisjoint(unit.bus for unit in grid.generators)
    if not grid.solves_alike:
        grid.assumed.append(
            "Generators hold voltages, so MATPOWER's power flow is unknown and is not compared."
        )
    grid.switch_every_line()
    note(grid.left_out, "Fields not used", (f"mpc.{f}" for f in fields if f not in _USED_FIELDS))
    return grid


def _rows(fields: Mapping[str, Value], field: str, index: str) -> list[Row]:
    table = fields.get(field)
    if not isinstance(table, np.ndarray) or not table.size:
        raise SourceError(f"mpc.{field}: missing or empty: is this a MATPOWER case file?")
    columns = {name: COLUMNS[index][name] for name in _READ[field].split()}
    if table.shape[1] < max(columns.values()):
        raise SourceError(
            f"mpc.{field}: has {table.shape[1]} columns and needs {max(columns.values())}"
        )
    titles = {column: name for name, column in COLUMNS[index].items()}
    rows = [
        {titles.get(column, f"column {column}"): value for column, value in enumerate(row, 1)}
        for row in table.tolist()
    ]
    for number, row in enumerate(rows, 1):
        if field == "bus" and row["BASE_KV"] <= 0:
            raise SourceError(
                f"mpc.bus row {number}: the base voltage is {row['BASE_KV']:g}, so ohms and "
                "amperes are unknown. Fill in the baseKV column, or set it after the table "
                "with a line such as `mpc.bus(:, 10) = 12.66;`"
            )
        for name in columns:
            if math.isnan(row[name]) or (math.isinf(row[name]) and name not in _MAY_BE_INFINITE):
                raise SourceError(f"mpc.{field} row {number}: {name} is not a finite number")
    return rows


def _unread(row: Row) -> Iterator[str]:
    for name, value in row.items():
        if name in _KNOWN or name.startswith(("MU_", "LAM_")):
            continue
        bounds = value != 0 or name in _GENERATOR_LIMITS
        if bounds and abs(value) < (360 if name.startswith("ANG") else 9999):
            yield name


def _add_buses(grid: SourceNetwork, buses: list[Row], labels: list[str]) -> dict[float, str]:
    given: dict[float, str] = {}
    for number, (bus, label) in enumerate(zip(buses, labels, strict=True), 1):
        if bus["BUS_I"] in given:
            raise SourceError(f"mpc.bus row {number}: bus {bus['BUS_I']:.15g} is listed twice")
        given[bus["BUS_I"]] = label
    by_number = unique_names({f"{number:.17g}": label for number, label in given.items()})
    names = dict(zip(given, by_number.values(), strict=True))
    for bus in buses:
        if bus["BUS_TYPE"] != _ISOLATED:
            name = names[bus["BUS_I"]]
            grid.nodes[name] = Node(bus["BASE_KV"], shunt_kva=1000 * complex(bus["GS"], -bus["BS"]))
            grid.add_load(name, 1000 * complex(bus["PD"], bus["QD"]))
            grid.nodes[name].band = bus["VMIN"], bus["VMAX"]
    isolated = (name for name in names.values() if name not in grid.nodes)
    note(grid.left_out, "Isolated buses (type 4), with everything connected to them", isolated)
    return names


def _bus(names: Mapping[float, str], number: float, place: str) -> str:
    if number not in names:
        raise SourceError(f"{place}: bus {number:.15g} is not in mpc.bus")
    return names[number]


def _add_branches(
    grid: SourceNetwork, rows: list[Row], names: Mapping[float, str], base_mva: float
) -> None:
    shifted = []
    for number, row in enumerate(rows, 1):
        start, end = (_bus(names, row[c], f"mpc.branch row {number}") for c in ("F_BUS", "T_BUS"))
        if start not in grid.nodes or end not in grid.nodes:
            continue
        kv, tap = grid.nodes[start].kv, row["TAP"] or 1.0
        rated = 0 < row["RATE_A"] < math.inf
        link = Link(
            "",
            start,
            end,
            # MATPOWER's impedance lies behind the tap, and ours before it.
            complex(row["BR_R"], row["BR_X"]) * (tap * kv) ** 2 / base_mva,
            tap,
            closed=row["BR_STATUS"] != 0,
            max_a=1000 * row["RATE_A"] / (math.sqrt(3) * kv) if rated else None,
            transformer=tap != 1 or kv != grid.nodes[end].kv,
        )
        if link.transformer:
            link.overhead = False
        grid.links.append(link)
        if link.closed:
            half_charging = -500j * row["BR_B"] * base_mva
            grid.nodes[start].shunt_kva += half_charging / tap**2
            grid.nodes[end].shunt_kva += half_charging
        if row["SHIFT"]:
            shifted.append(f"{start}-{end}")
    note(grid.left_out, "Phase shifts, which move no power in a radial network", shifted)


def _add_generators(
    grid: SourceNetwork, rows: list[Row], names: Mapping[float, str], references: set[str]
) -> list[str]:
    """Returns the buses of those out of service."""
    stopped = []
    for number, row in enumerate(rows, 1):
        bus = _bus(names, row["GEN_BUS"], f"mpc.gen row {number}")
        output_kva = 1000 * complex(row["PG"], row["QG"])
        if row["GEN_STATUS"] <= 0 or bus not in grid.nodes:
            stopped.append(bus)
            row.clear()
        elif bus in references:
            kva = 1000 * row.pop("PMAX") if 0 < row["PMAX"] < math.inf else None
            grid.add_infeed(bus, row["VG"], kva, may_export=row.get("PMIN", -1) < 0)
        elif row["PG"] < 0:
            grid.add_load(bus, -output_kva)
        else:
            most, high, low = (row.pop(name) for name in _GENERATOR_LIMITS)
            kvar = grid.reactive_limit(bus, limit_in_kilo(low), limit_in_kilo(high))
            grid.add_generator(bus, 0.0, output_kva, limit_in_kilo(max(most, 0)), kvar)
    rated = (bus for bus, infeed in grid.infeeds.items() if infeed.kva)
    note(grid.assumed, "Pmax is taken as the kVA rating of each substation", rated)
    return stopped
