"""MATPOWER case files, version 2."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from stochres.case.importers._grid import (
    Grid,
    Link,
    Node,
    SourceError,
    limit_in_kilo,
    note,
    unique_names,
)
from stochres.case.importers._matlab import COLUMNS, Value, read_struct
from stochres.case.importers._source import read_source

Row = dict[str, float]

_REFERENCE, _ISOLATED = 3, 4
_MAY_BE_INFINITE = {"PMAX", "PMIN", "QMAX", "QMIN", "RATE_A", "VMAX", "VMIN"}
_USED_FIELDS = {"version", "baseMVA", "bus", "branch", "gen"}


def read_matpower(path: Path) -> Grid:
    fields = read_struct(read_source(path))
    buses = _rows(fields, "bus", "idx_bus", "BUS_I BUS_TYPE PD QD GS BS BASE_KV VMAX VMIN")
    branches = _rows(
        fields, "branch", "idx_brch", "F_BUS T_BUS BR_R BR_X BR_B RATE_A TAP SHIFT BR_STATUS"
    )
    generators = _rows(fields, "gen", "idx_gen", "GEN_BUS PG QG QMAX QMIN VG GEN_STATUS PMAX")
    base = fields.get("baseMVA")
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < math.inf):
        raise SourceError("mpc.baseMVA: must be one number above 0")
    grid = Grid()
    labels = fields.get("bus_name")
    if isinstance(labels, list) and len(labels) == len(buses):
        del fields["bus_name"]
    else:
        labels = [""] * len(buses)
    names = _add_buses(grid, buses, labels)
    _add_branches(grid, branches, names, base.item())
    references = {names[bus["BUS_I"]] for bus in buses if bus["BUS_TYPE"] == _REFERENCE}
    _add_generators(grid, generators, names, references)
    grid.switch_every_line()
    note(grid.left_out, "Fields not used", (f"mpc.{f}" for f in fields if f not in _USED_FIELDS))
    return grid


def _rows(fields: Mapping[str, Value], field: str, index: str, wanted: str) -> list[Row]:
    table = fields.get(field)
    if not isinstance(table, np.ndarray) or not table.size:
        raise SourceError(f"mpc.{field}: missing or empty: is this a MATPOWER case file?")
    columns = {name: COLUMNS[index][name] for name in wanted.split()}
    if table.shape[1] < max(columns.values()):
        raise SourceError(
            f"mpc.{field}: has {table.shape[1]} columns and needs {max(columns.values())}"
        )
    if field == "gen" and table.shape[1] >= COLUMNS[index]["PMIN"]:
        columns["PMIN"] = COLUMNS[index]["PMIN"]
    rows = [{name: row[column - 1] for name, column in columns.items()} for row in table.tolist()]
    for number, row in enumerate(rows, 1):
        if field == "bus" and row["BASE_KV"] <= 0:
            raise SourceError(
                f"mpc.bus row {number}: the base voltage is {row['BASE_KV']:g}, so ohms and "
                "amperes are unknown. Fill in the baseKV column, or set it after the table "
                "with a line such as `mpc.bus(:, 10) = 12.66;`"
            )
        for name, value in row.items():
            if math.isnan(value) or (math.isinf(value) and name not in _MAY_BE_INFINITE):
                raise SourceError(f"mpc.{field} row {number}: {name} is not a finite number")
    return rows


def _add_buses(grid: Grid, buses: list[Row], labels: list[str]) -> dict[float, str]:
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
            grid.voltage_bands.append((bus["VMIN"], bus["VMAX"]))
    isolated = (name for name in names.values() if name not in grid.nodes)
    note(grid.left_out, "Isolated buses (type 4), with everything connected to them", isolated)
    return names


def _bus(names: Mapping[float, str], number: float, place: str) -> str:
    if number not in names:
        raise SourceError(f"{place}: bus {number:.15g} is not in mpc.bus")
    return names[number]


def _add_branches(grid: Grid, rows: list[Row], names: Mapping[float, str], base_mva: float) -> None:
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
    grid: Grid, rows: list[Row], names: Mapping[float, str], references: set[str]
) -> None:
    stopped = []
    for number, row in enumerate(rows, 1):
        bus = _bus(names, row["GEN_BUS"], f"mpc.gen row {number}")
        limit_kva = 1000 * row["PMAX"] if 0 < row["PMAX"] < math.inf else None
        output_kva = 1000 * complex(row["PG"], row["QG"])
        if row["GEN_STATUS"] <= 0 or bus not in grid.nodes:
            stopped.append(bus)
        elif bus in references:
            grid.add_infeed(bus, row["VG"], limit_kva, may_export=row.get("PMIN", -1) < 0)
        elif row["PG"] < 0:
            grid.add_load(bus, -output_kva)
        else:
            kvar = grid.reactive_limit(bus, limit_in_kilo(row["QMIN"]), limit_in_kilo(row["QMAX"]))
            grid.add_generator(bus, 0.0, output_kva, limit_in_kilo(max(row["PMAX"], 0)), kvar)
    note(grid.left_out, "Generators out of service, by bus", stopped)
    rated = (bus for bus, infeed in grid.infeeds.items() if infeed.kva)
    note(grid.assumed, "Pmax is taken as the kVA rating of each substation", rated)
