"""pandapower networks. Impedances, taps and shunts come from pandapower's own per-unit model."""

import copy
import json
import logging
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochres.case._types import Battery
from stochres.case.importers._grid import (
    Grid,
    Link,
    Node,
    SourceError,
    clean,
    limit_in_kilo,
    note,
    require_finite,
    unique_names,
)
from stochres.case.importers._pandapower_file import load_net

Row = dict[str, Any]

_BRANCH_ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
_SWITCHED_TABLE = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_LOADS = ("load", "asymmetric_load", "motor", "storage", "ward", "xward")
_STATIC_GENERATORS = ("sgen", "asymmetric_sgen")
_BUS_ELEMENTS = (*_LOADS, *_STATIC_GENERATORS, "shunt", "gen", "ext_grid")
_USED_TABLES = {"bus", "switch", *_BRANCH_ENDS, *_BUS_ELEMENTS}
_USED_TABLES |= {"trafo_characteristic_table", "shunt_characteristic_table"}
_OVERHEAD = {"ol": True, "cs": False}  # by a line's type
_NO_LIMIT_KA = 99  # converted cases carry 99999 and the like
_SWITCH_R_OVER_X = 2  # pandapower's default for a bus-bus switch with an impedance


def read_pandapower(path: Path) -> Grid:
    try:
        with _quiet():
            net, skipped = load_net(path)
            return _Reader(net).read(skipped)
    except SourceError:
        raise
    except Exception as error:  # pandapower answers a damaged table with any kind of error
        raise SourceError(
            f"not a network that pandapower can model: {type(error).__name__}: {error}"
        ) from error


@contextmanager
def _quiet() -> Iterator[None]:
    """pandapower's advice on numba and old formats does not apply to an import."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _number(row: Row, column: str, default: float = 0.0) -> float:
    value = row.get(column)
    return value if isinstance(value, int | float) and math.isfinite(value) else default


def _label(table: str, index: int, row: Row) -> str:
    return clean(row.get("name")) or f"{table} {index}"


def _kva(table: str, row: Row) -> complex:
    """Before scaling, in the element's own sign convention."""
    if table.startswith("asymmetric"):
        return 1000 * sum(complex(row[f"p_{p}_mw"], row[f"q_{p}_mvar"]) for p in "abc")
    if table.endswith("ward"):
        return 1000 * complex(row["ps_mw"], row["qs_mvar"])
    if table == "motor":
        kw = 1000 * row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        return complex(kw, kw * math.tan(math.acos(row["cos_phi"])))
    return 1000 * complex(row["p_mw"], row["q_mvar"])


def _battery(bus: str, row: Row) -> Battery | None:
    """Storage counts power as a load does, so its least power is its fastest discharge."""
    limits = [mva for mva in (_number(row, "sn_mva"), -_number(row, "min_p_mw")) if mva > 0]
    mva = min(limits, default=abs(_number(row, "p_mw")))
    full, empty = _number(row, "max_e_mwh"), _number(row, "min_e_mwh")
    if not mva or full <= empty:
        return None
    charge = (full * _number(row, "soc_percent", 100) / 100 - empty) / (full - empty)
    return Battery(bus, 1000 * mva, 1000 * (full - empty), charge=min(max(charge, 0.0), 1.0))


def _coordinates(geo: object) -> tuple[float, float] | None:
    try:
        point: Any = json.loads(geo) if isinstance(geo, str) else geo
        x, y = map(float, point["coordinates"][:2])
    except (KeyError, TypeError, ValueError):
        return None
    return (x, y) if math.isfinite(x + y) else None


@dataclass(frozen=True)
class _Pi:
    z_pu: complex  # on 1 MVA, before the tap
    tap: float
    start_kva: complex
    end_kva: complex


class _Reader:
    def __init__(self, net: Any) -> None:
        self.net = net
        self.grid = Grid()
        for table in _USED_TABLES:
            if table in net and not net[table].index.is_unique:
                raise SourceError(f"table {table}: an index appears twice")
        self.rows: dict[str, dict[int, Row]] = {
            table: net[table].to_dict("index") for table in _USED_TABLES if table in net
        }
        self.names = unique_names({i: row.get("name") for i, row in self.rows["bus"].items()})
        # (table, element) -> bus -> whether every switch at that end is closed
        self.switches: dict[tuple[str, int], dict[int, bool]] = defaultdict(dict)
        self.out_of_service: list[str] = []

    def read(self, skipped: list[str]) -> Grid:
        unused_tables = [
            key
            for key, table in self.net.items()
            if hasattr(table, "columns") and len(table) and key not in _USED_TABLES
        ]
        self.check_references()
        self.add_buses()
        self.add_sources()
        self.add_loads()
        self.add_switches()
        self.solve_load()
        self.add_branches_and_shunts()
        grid = self.grid
        if not self.rows["switch"]:
            grid.switch_every_line()
        else:
            grid.assumed.append(
                "A branch with a switch at either end is switchable, and a fault on it is "
                "isolated at both ends."
            )
            idle = (
                link.name or f"{link.start}-{link.end}"
                for link in grid.links
                if not link.closed and not link.switchable
            )
            note(grid.assumed, "Branches out of service stay open and are not switchable", idle)
        note(grid.left_out, "Out of service, or at a bus that is", self.out_of_service)
        grid.left_out.extend(f"The file's {key} data." for key in sorted(unused_tables + skipped))
        self.note_transformers()
        return grid

    def check_references(self) -> None:
        ends = {**dict.fromkeys((*_BUS_ELEMENTS, "switch"), ("bus",)), **_BRANCH_ENDS}
        for table, columns in ends.items():
            for index, row in self.rows[table].items():
                for column in columns:
                    if row[column] not in self.names:
                        raise SourceError(f"{table} {index}: there is no bus {row[column]}")
        for index, row in self.rows["switch"].items():
            table = _SWITCHED_TABLE.get(row["et"], "")
            element = self.rows.get(table, {}).get(row["element"])
            if element is None:
                raise SourceError(f"switch {index}: there is no {table} {row['element']}")
            if table != "bus" and row["bus"] not in [element[end] for end in ends[table]]:
                raise SourceError(f"switch {index}: its bus is not an end of its {table}")

    def add_buses(self) -> None:
        renamed = []
        for index, row in self.rows["bus"].items():
            name = self.names[index]
            if _number(row, "vn_kv") <= 0:
                raise SourceError(f"bus {index}: vn_kv must be above 0")
            if not row["in_service"]:
                self.out_of_service.append(f"bus {name}")
                continue
            self.grid.nodes[name] = Node(row["vn_kv"], xy=_coordinates(row.get("geo")))
            self.grid.voltage_bands.append((_number(row, "min_vm_pu"), _number(row, "max_vm_pu")))
            if name != clean(row.get("name")):
                renamed.append(name)
        note(self.grid.assumed, "Buses with no name of their own carry their index", renamed)

    def live(self, table: str) -> Iterator[tuple[str, str, Row]]:
        """The label, bus and row of each element in service."""
        for index, row in self.rows[table].items():
            bus = self.names[row["bus"]]
            if row["in_service"] and bus in self.grid.nodes:
                yield _label(table, index, row), bus, row
            else:
                self.out_of_service.append(_label(table, index, row))

    def add_sources(self) -> None:
        for table in ("ext_grid", "gen"):
            for _, bus, row in self.live(table):
                rating = max(1000 * _number(row, "sn_mva"), 0)
                if table == "ext_grid" or row.get("slack"):
                    limits = [kva for kva in (rating, 1000 * _number(row, "max_p_mw")) if kva > 0]
                    self.grid.add_infeed(
                        bus,
                        _number(row, "vm_pu"),
                        min(limits, default=None),
                        may_export=_number(row, "min_p_mw", -1) < 0,
                    )
                elif (kw := 1000 * _number(row, "p_mw") * _number(row, "scaling", 1)) < 0:
                    self.grid.add_load(bus, complex(-kw))
                else:
                    most, low, high = (
                        limit_in_kilo(row.get(key))
                        for key in ("max_p_mw", "min_q_mvar", "max_q_mvar")
                    )
                    kvar = self.grid.reactive_limit(bus, low, high)
                    self.grid.add_generator(bus, rating, complex(kw), most and max(most, 0), kvar)
        if not self.grid.infeeds:
            raise SourceError("no external grid or slack generator is in service")

    def add_loads(self) -> None:
        grid = self.grid
        seen: dict[str, list[str]] = defaultdict(list)
        for table in (*_LOADS, *_STATIC_GENERATORS):
            for label, bus, row in self.live(table):
                rated = _kva(table, row)
                scaled = rated * row.get("scaling", 1)
                require_finite(label, power=scaled)
                if table == "storage" and (battery := _battery(bus, row)):
                    grid.add_battery(battery)
                    if _number(row, "soc_percent", -1) < 0:
                        seen["no charge"].append(label)
                    continue
                if table in _LOADS:
                    grid.add_load(bus, scaled)
                else:
                    rating = limit_in_kilo(row.get("max_p_mw")) or 1000 * _number(row, "sn_mva")
                    grid.add_static_unit(bus, scaled, rated.real or rating)
                seen[table].append(label)
                if any(_number(row, key) for key in row if str(key).startswith("const_")):
                    seen["voltage-dependent"].append(label)
        note(grid.assumed, "Voltage-dependent loads draw constant power", seen["voltage-dependent"])
        note(
            grid.assumed,
            "Storage with no capacity or no rating is a fixed load or PV at its present power",
            seen["storage"],
        )
        note(grid.assumed, "Storage with no soc_percent starts full", seen["no charge"])
        unbalanced = seen["asymmetric_load"] + seen["asymmetric_sgen"]
        note(grid.assumed, "Asymmetric elements are spread evenly over the phases", unbalanced)
        note(grid.left_out, "The voltage source inside each extended ward", seen["xward"])

    def solve_load(self) -> None:
        """What pandapower's own power flow draws, for the elements that become loads."""
        from pandapower import runpp

        net = copy.deepcopy(self.net)
        try:
            runpp(net, numba=False)
        except Exception:  # a damaged table is named later, and more clearly
            self.grid.assumed.append(
                "The total load is not compared with pandapower's, whose own power flow fails."
            )
            return
        drawn = [net[f"res_{table}"].p_mw for table in ("load", "asymmetric_load", "motor")]
        drawn += [-net[f"res_{table}"].p_mw for table in _STATIC_GENERATORS]
        drawn.append(-net.res_gen.p_mw[~net.gen.slack.astype(bool)])
        fixed = [index for index, row in self.rows["storage"].items() if not _battery("", row)]
        drawn.append(net.res_storage.p_mw[fixed])
        for table in ("ward", "xward"):  # their results include a shunt
            drawn.append(net[table].ps_mw[net[f"res_{table}"].p_mw.fillna(0) != 0])
        self.grid.solved_load = "pandapower", 1000 * sum(mw[mw > 0].sum() for mw in drawn)

    def add_switches(self) -> None:
        for index, row in self.rows["switch"].items():
            if row["et"] != "b":
                ends = self.switches[_SWITCHED_TABLE[row["et"]], row["element"]]
                ends[row["bus"]] = ends.get(row["bus"], True) and row["closed"]
                continue
            start, end = self.names[row["bus"]], self.names[row["element"]]
            if start not in self.grid.nodes or end not in self.grid.nodes:
                self.out_of_service.append(_label("switch", index, row))
                continue
            direction = complex(_SWITCH_R_OVER_X, 1)
            self.grid.links.append(
                Link(
                    clean(row.get("name")),
                    start,
                    end,
                    _number(row, "z_ohm") * direction / abs(direction),
                    closed=bool(row["closed"]),
                    switchable=True,
                    max_a=_amperes(_number(row, "in_ka")),
                    overhead=False,
                )
            )

    def add_branches_and_shunts(self) -> None:
        from pandapower.pypower.idx_bus import BS, GS

        list(self.live("shunt"))  # only to report those out of service
        model, lookups = self.per_unit_model()
        for index, name in self.names.items():
            if name in self.grid.nodes:
                bus = model["bus"][lookups["bus"][index]]
                self.grid.nodes[name].shunt_kva += 1000 * complex(bus[GS], -bus[BS])
        for table in _BRANCH_ENDS:
            first, last = lookups["branch"].get(table, (0, 0))
            pis = [_pi(row, model["baseMVA"]) for row in model["branch"][first:last]]
            for position, (index, row) in enumerate(self.rows[table].items()):
                if table == "trafo3w":
                    self.add_three_windings(index, row, pis[position :: len(self.rows[table])])
                else:
                    start, end = (row[column] for column in _BRANCH_ENDS[table])
                    link = Link(clean(row.get("name")), self.names[start], self.names[end], 0j)
                    link.transformer = table != "line"
                    link.max_a = _amperes(_rating_ka(table, row))
                    link.overhead = _OVERHEAD.get(row.get("type", "")) if table == "line" else False
                    link.length_km = _number(row, "length_km") or None
                    self.add_link(link, pis[position], table, index, (start, end))

    def per_unit_model(self) -> tuple[Any, Any]:
        """With every branch connected, so that the open ones get their parameters too."""
        from pandapower import create_ext_grid
        from pandapower.converter.pypower import to_ppc
        from pandapower.pd2ppc import _pd2ppc

        net = self.net
        net["switch"] = net["switch"].iloc[:0]
        for table in ("bus", *_BRANCH_ENDS):
            net[table]["in_service"] = True
        for table in ("ext_grid", "gen", "dcline"):  # any one reference will do
            net[table] = net[table].iloc[:0]
        create_ext_grid(net, net["bus"].index[0])
        for table in ("trafo", "trafo3w"):  # the splines of version 2 are objects, so not loaded
            net[table]["tap_dependent_impedance"] = False
        to_ppc(net, init="flat", check_connectivity=False, mode="pf")
        # That sets the options, but cuts the conductance columns from its own result.
        return _pd2ppc(net)[0], net["_pd2ppc_lookups"]

    def add_three_windings(self, index: int, row: Row, pis: list[_Pi]) -> None:
        label = _label("trafo3w", index, row)
        kv = self.rows["bus"][row["hv_bus"]]["vn_kv"]
        star = self.grid.add_node(f"{label} star", Node(kv))
        for side, pi in zip(("hv", "mv", "lv"), pis, strict=True):
            bus = row[f"{side}_bus"]
            ka = row[f"sn_{side}_mva"] / (math.sqrt(3) * row["vn_hv_kv"])
            link = Link(
                f"{label} {side}", star, self.names[bus], 0j, transformer=True, overhead=False
            )
            link.max_a = _amperes(ka)
            if side == "hv":
                link.start, link.end = link.end, link.start
            self.add_link(link, pi, "trafo3w", index, (bus, None) if side == "hv" else (None, bus))
        self.grid.assumed.append(f"{label} is three branches that meet at the new bus {star}.")

    def add_link(
        self, link: Link, pi: _Pi, table: str, index: int, ends: tuple[int | None, int | None]
    ) -> None:
        nodes, row = self.grid.nodes, self.rows[table][index]
        require_finite(f"{table} {index}", impedance=pi.z_pu + pi.start_kva, ratio=pi.tap)
        switches = {
            bus: closed for bus, closed in self.switches[table, index].items() if bus in ends
        }
        at_start, at_end = (
            bool(row["in_service"]) and name in nodes and switches.get(bus, True)  # type: ignore[arg-type]
            for bus, name in zip(ends, (link.start, link.end), strict=True)
        )
        # A branch that is open at one end is still charged from the other.
        if at_start:
            nodes[link.start].shunt_kva += pi.start_kva + (0 if at_end else pi.end_kva / pi.tap**2)
        if at_end:
            nodes[link.end].shunt_kva += pi.end_kva + (0 if at_start else pi.start_kva * pi.tap**2)
        if link.start not in nodes or link.end not in nodes:
            self.out_of_service.append(link.name or f"{table} {index}")
            return
        link.z_ohm = pi.z_pu * nodes[link.start].kv ** 2
        link.tap = pi.tap
        link.closed = at_start and at_end
        link.switchable = bool(switches and row["in_service"])
        self.grid.links.append(link)

    def note_transformers(self) -> None:
        rows = {
            _label(table, index, row): row
            for table in ("trafo", "trafo3w")
            for index, row in self.rows[table].items()
        }
        if rows:
            self.grid.assumed.append(
                "Transformer taps stay where they are. Phase shifts are left out: they move no "
                "power in a radial network."
            )
        ignored = (
            label
            for label, row in rows.items()
            if not clean(row.get("tap_changer_type"))
            and not _number(row, "tap_dependency_table")
            and _number(row, "tap_pos", _number(row, "tap_neutral")) != _number(row, "tap_neutral")
        )
        note(
            self.grid.warnings,
            "tap_pos is ignored, as in pandapower, where there is no tap_changer_type",
            ignored,
        )
        splined = (label for label, row in rows.items() if _number(row, "tap_dependent_impedance"))
        note(self.grid.warnings, "Rated impedance is used in place of a spline by tap", splined)
        uneven = (
            _label("impedance", index, row)
            for index, row in self.rows["impedance"].items()
            if (row["rft_pu"], row["xft_pu"]) != (row["rtf_pu"], row["xtf_pu"])
        )
        note(self.grid.assumed, "Impedances have their from-to value in both directions", uneven)


def _pi(row: Any, base_mva: float) -> _Pi:
    from pandapower.pypower import idx_brch as column

    tap = float(row[column.TAP].real) or 1.0
    start = complex(row[column.BR_G], row[column.BR_B])
    end = start + complex(row[column.BR_G_ASYM], row[column.BR_B_ASYM])
    return _Pi(
        complex(row[column.BR_R], row[column.BR_X]) * tap**2 / float(base_mva),
        tap,
        500 * float(base_mva) * start.conjugate() / tap**2,
        500 * float(base_mva) * end.conjugate(),
    )


def _rating_ka(table: str, row: Row) -> float:
    if table == "impedance":
        return 0.0
    ka = _number(row, "max_i_ka") if table == "line" else row["sn_mva"] / row["vn_hv_kv"] / 3**0.5
    derating = _number(row, "df", 1) * _number(row, "max_loading_percent", 100) / 100
    return ka * _number(row, "parallel", 1) * derating


def _amperes(ka: float) -> float | None:
    return 1000 * ka if 0 < ka < _NO_LIMIT_KA else None
