"""pandapower networks. Impedances, taps and shunts come from pandapower's own per-unit model."""

import json
import logging
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stochres.case.types import Battery
from stochres.importers.grid import (
    Link,
    Node,
    SourceError,
    SourceNetwork,
    clean,
    limit_in_kilo,
    note,
    note_unread,
    require_finite,
    set_switches,
    unique_names,
)
from stochres.importers.pandapower.columns import Row, number, take, unread
from stochres.importers.pandapower.file import load_net
from stochres.importers.pandapower.flow import BRANCH_SIDES, Solution

_BRANCH_ENDS = {table: tuple(f"{s}_bus" for s in sides) for table, sides in BRANCH_SIDES.items()}
_SWITCHED_TABLE = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_LOADS = ("load", "asymmetric_load", "motor", "storage", "ward", "xward")
_STATIC_GENERATORS = ("sgen", "asymmetric_sgen")
_BUS_ELEMENTS = (*_LOADS, *_STATIC_GENERATORS, "shunt", "gen", "ext_grid")
_ELEMENTS = ("bus", "switch", *_BRANCH_ENDS, *_BUS_ELEMENTS)
_USED_TABLES = {*_ELEMENTS, "trafo_characteristic_table", "shunt_characteristic_table"}
# Devices that steer their own power, with the ends at which their results give it.
_STEERED = {"svc": ("",), "ssc": ("",), "vsc": ("",), "dcline": ("from", "to")}
# By a static generator's type, or else its name. Any other is PV, and so is dark at night.
_PROFILES = {
    "pv": r"pv|solar|photovolt",
    "wind": r"wind|wp\b|wt\b|wka|wea\b",
    "generation": r"chp|bhkw|bio|hydro|diesel|gas\b|fuel|geotherm|waste",
}
_OVERHEAD = {"ol": True, "cs": False}  # by a line's type
_CABLE_NF_PER_KM = 100  # an overhead line has about 10
_NO_LIMIT_KA = 99  # converted cases carry 99999 and the like
_SWITCH_R_OVER_X = 2  # pandapower's default for a bus-bus switch with an impedance


def read_pandapower(path: Path) -> SourceNetwork:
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


def _name(link: Link) -> str:
    return link.name or f"{link.start}-{link.end}"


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
    discharge = -number(row, "min_p_mw", -math.inf)
    limits = [mva for mva in (number(row, "sn_mva"), discharge) if 0 < mva < math.inf]
    mva = min(limits, default=abs(number(row, "p_mw")))
    if not mva or number(row, "max_e_mwh") <= number(row, "min_e_mwh"):
        return None
    full, empty = take(row, "max_e_mwh"), take(row, "min_e_mwh")
    charge = (full * take(row, "soc_percent", 100) / 100 - empty) / (full - empty)
    for column in ("sn_mva", "min_p_mw", *["max_p_mw"] * (number(row, "max_p_mw") >= mva)):
        take(row, column)
    return Battery(
        bus,
        1000 * mva,
        1000 * (full - empty),
        charge=min(max(charge, 0.0), 1.0),
        max_kw=0.0 if discharge <= 0 else None,
        name=clean(row.get("name")),
    )


def _is_overhead(line: Row) -> bool | None:
    unmarked = False if number(line, "c_nf_per_km") >= _CABLE_NF_PER_KM else None
    return _OVERHEAD.get(line.get("type", ""), unmarked)


def _profile(row: Row) -> str:
    for text in (clean(row.get(column)).lower() for column in ("type", "name")):
        for profile, words in _PROFILES.items():
            if re.search(rf"\b({words})", re.sub(r"[_\d]", " ", text)):
                return profile
    return "pv"


def _kilo(row: Row, column: str) -> float | None:
    return limit_in_kilo(take(row, column, math.inf))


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
        self.grid = SourceNetwork()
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
        # (table, element, bus) -> the least rating of the switches there, in kA
        self.switch_ka: dict[tuple[str, int, int], float] = defaultdict(lambda: math.inf)
        self.rated_ka: dict[tuple[str, int], dict[str, float]] = {}  # of each branch, by side
        self.check_references()
        self.solution = Solution(net)
        self.solved_kw = 0.0  # what the elements that become loads draw in it

    def read(self, skipped: list[str]) -> SourceNetwork:
        unused_tables = [
            key
            for key, table in self.net.items()
            if hasattr(table, "columns") and len(table) and key not in _USED_TABLES
        ]
        self.add_buses()
        self.add_sources()
        self.add_loads()
        self.add_steered_devices()
        self.add_switches()
        self.add_branches_and_shunts()
        grid = self.grid
        if not self.rows["switch"]:
            grid.switch_every_line()
        else:
            note(
                grid.assumed,
                "A fault on a branch with one switch keeps the zone at its other end dark: see "
                "switch_at in branches.csv. Such branches",
                (_name(link) for link in grid.links if link.switch_at != "both"),
            )
            idle = (_name(link) for link in grid.links if not link.closed and not link.switchable)
            note(grid.assumed, "Branches out of service stay open and are not switchable", idle)
        note(grid.left_out, "Out of service, or at a bus that is", self.out_of_service)
        grid.left_out.extend(f"The file's {key} data." for key in sorted(unused_tables + skipped))
        note(grid.inexact, "A case cannot hold these tables", sorted(unused_tables))
        for table in _ELEMENTS:
            note_unread(grid, f"table {table}", unread(table, self.rows[table]))
        self.note_transformers()
        if self.solution.converged:
            grid.solved_load = "pandapower", self.solved_kw
        else:
            grid.warnings.append("pandapower's own power flow fails, so the case is not compared.")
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
            if number(row, "vn_kv") <= 0:
                raise SourceError(f"bus {index}: vn_kv must be above 0")
            if not row["in_service"]:
                self.out_of_service.append(f"bus {name}")
                continue
            node = self.grid.nodes[name] = Node(row["vn_kv"], xy=_coordinates(row.get("geo")))
            node.band = take(row, "min_vm_pu"), take(row, "max_vm_pu", math.inf)
            if v := self.solution.value("bus", index, "vm_pu"):
                node.solved_v = (v,)
            if name != clean(row.get("name")):
                renamed.append(name)
        note(self.grid.assumed, "Buses with no name of their own carry their index", renamed)

    def live(self, table: str) -> Iterator[tuple[int, str, Row]]:
        """The index, bus and row of each element in service."""
        for index, row in self.rows[table].items():
            bus = self.names[row["bus"]]
            if row["in_service"] and bus in self.grid.nodes:
                yield index, bus, row
            else:
                self.out_of_service.append(_label(table, index, row))

    def add_sources(self) -> None:
        grid = self.grid
        for table in ("ext_grid", "gen"):
            for index, bus, row in self.live(table):
                rating = max(1000 * take(row, "sn_mva"), 0)
                solved = self.solution.kva(table, index)
                if table == "ext_grid" or row.get("slack"):
                    most = 1000 * take(row, "max_p_mw") if number(row, "max_p_mw") > 0 else 0
                    least = number(row, "min_p_mw", -1) or take(row, "min_p_mw")
                    kva = min(filter(None, (rating, most)), default=None)
                    grid.add_infeed(bus, number(row, "vm_pu"), kva, may_export=least < 0)
                    grid.infeeds[bus].solved_kva += abs(solved)
                    continue
                output = complex(
                    1000 * number(row, "p_mw") * number(row, "scaling", 1), solved.imag
                )
                if output.real < 0:
                    self.add_load(bus, -output, -solved)
                else:
                    kw, name = _kilo(row, "max_p_mw"), clean(row.get("name"))
                    kvar = self.reactive_limit(bus, row)
                    grid.add_generator(bus, rating, output, kw and max(kw, 0), kvar, name=name)
        if not self.grid.infeeds:
            raise SourceError("no external grid or slack generator is in service")

    def reactive_limit(self, bus: str, row: Row) -> float | None:
        return self.grid.reactive_limit(bus, _kilo(row, "min_q_mvar"), _kilo(row, "max_q_mvar"))

    def add_load(self, bus: str, kva: complex, solved: complex, profile: str = "pv") -> None:
        self.grid.add_load(bus, kva, profile)
        self.solved_kw += max(solved.real, 0.0)

    def add_static_unit(self, label: str, bus: str, row: Row, rated: float, kva: complex) -> None:
        """Its power before scaling is its size, within its limits."""
        limits = (_kilo(row, "max_p_mw"), _kilo(row, "sn_mva") or None)
        most = min((max(kw, 0.0) for kw in limits if kw is not None), default=math.inf)
        if kva.real > most * (1 + 1e-6):
            self.grid.warnings.append(
                f"{label} is set to {kva.real:,.1f} kW, above its limit of {most:,.1f} kW. "
                "The limit is kept."
            )
        size = min(rated or math.inf, most)
        output = complex(min(kva.real, most), kva.imag)
        self.grid.add_static_unit(bus, output, size if size < math.inf else 0.0, _profile(row))

    def add_loads(self) -> None:
        grid = self.grid
        seen: dict[str, list[str]] = defaultdict(list)
        for table in (*_LOADS, *_STATIC_GENERATORS):
            for index, bus, row in self.live(table):
                label, rated = _label(table, index, row), _kva(table, row)
                scaled, solved = rated * row.get("scaling", 1), self.solution.kva(table, index)
                require_finite(label, power=scaled)
                no_charge = number(row, "soc_percent", -1) < 0
                if table == "storage" and (battery := _battery(bus, row)):
                    grid.add_battery(replace(battery, max_kvar=self.reactive_limit(bus, row)))
                    seen["no charge"] += [label] * no_charge
                    continue
                if table.endswith("ward"):  # its result includes a shunt
                    if solved and table == "xward":
                        shunt = 1000 * complex(row["pz_mw"], row["qz_mvar"])
                        scaled = solved - shunt * grid.nodes[bus].solved_v[0] ** 2
                    self.add_load(bus, scaled, solved and scaled)
                elif table in _LOADS:
                    self.add_load(bus, scaled, solved)
                elif scaled.real < 0:
                    self.add_load(bus, -scaled, -solved)
                else:
                    self.add_static_unit(label, bus, row, rated.real, scaled)
                seen[table].append(label)
                if any(number(row, key) for key in row if str(key).startswith("const_")):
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
        note(grid.assumed, "Extended wards keep their power in pandapower's flow", seen["xward"])

    def add_steered_devices(self) -> None:
        held = []
        for table, ends in _STEERED.items():
            for index, row in self.net[table].to_dict("index").items():
                for end in (end for end in ends if self.solution.kva(table, index, end)):
                    kva = self.solution.kva(table, index, end)
                    self.add_load(self.names[row[f"{end}_bus".lstrip("_")]], kva, kva, "generation")
                    held.append(_label(table, index, row))
        what = "Converters and compensators keep their power in pandapower's flow, as fixed loads"
        note(self.grid.assumed, what, dict.fromkeys(held))

    def add_switches(self) -> None:
        for index, row in self.rows["switch"].items():
            if row["et"] != "b":
                ends = self.switches[_SWITCHED_TABLE[row["et"]], row["element"]]
                ends[row["bus"]] = ends.get(row["bus"], True) and row["closed"]
                at = _SWITCHED_TABLE[row["et"]], row["element"], row["bus"]
                self.switch_ka[at] = min(self.switch_ka[at], _limit_ka(take(row, "in_ka")))
                continue
            start, end = self.names[row["bus"]], self.names[row["element"]]
            if start not in self.grid.nodes or end not in self.grid.nodes:
                self.out_of_service.append(_label("switch", index, row))
                continue
            ka = _limit_ka(take(row, "in_ka"))
            direction = complex(_SWITCH_R_OVER_X, 1)
            self.grid.links.append(
                Link(
                    clean(row.get("name")),
                    start,
                    end,
                    number(row, "z_ohm") * direction / abs(direction),
                    closed=bool(row["closed"]),
                    switchable=True,
                    max_a=1000 * ka if ka < math.inf else None,
                    solved_loading=self.solution.value("switch", index, "i_ka") / ka,
                    overhead=False,
                )
            )

    def add_branches_and_shunts(self) -> None:
        from pandapower.pypower.idx_bus import BS, GS

        list(self.live("shunt"))  # only to report those out of service
        model, lookups = self.per_unit_model()
        drawn = self.solution.drawn()
        for index, name in self.names.items():
            if node := self.grid.nodes.get(name):
                bus = model["bus"][lookups["bus"][index]]
                node.shunt_kva = 1000 * complex(bus[GS], -bus[BS])
                if node.solved_v:
                    node.solved_kva = drawn[index] - node.shunt_kva * node.solved_v[0] ** 2
        for table in _BRANCH_ENDS:
            first, last = lookups["branch"].get(table, (0, 0))
            pis = [_pi(row, model["baseMVA"]) for row in model["branch"][first:last]]
            for position, (index, row) in enumerate(self.rows[table].items()):
                self.rated_ka[table, index] = _ratings_ka(table, row)
                if table == "trafo3w":
                    self.add_three_windings(index, row, pis[position :: len(self.rows[table])])
                else:
                    start, end = (self.names[row[column]] for column in _BRANCH_ENDS[table])
                    link = Link(clean(row.get("name")), start, end, 0j)
                    link.transformer = table != "line"
                    link.overhead = table == "line" and _is_overhead(row)
                    link.length_km = number(row, "length_km") or None
                    self.add_link(link, pis[position], table, index, BRANCH_SIDES[table])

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
        for side, pi in zip(("hv", "mv", "lv"), _without_negative_arm(pis), strict=True):
            bus = self.names[row[f"{side}_bus"]]
            start, end, sides = (bus, star, (side, "")) if side == "hv" else (star, bus, ("", side))
            link = Link(f"{label} {side}", start, end, 0j, transformer=True, overhead=False)
            self.add_link(link, pi, "trafo3w", index, sides)
        self.grid.assumed.append(f"{label} is three branches that meet at the new bus {star}.")

    def add_link(self, link: Link, pi: _Pi, table: str, index: int, sides: tuple[str, ...]) -> None:
        """`sides` names its ends as the table does. A star point has no name."""
        nodes, row = self.grid.nodes, self.rows[table][index]
        require_finite(f"{table} {index}", impedance=pi.z_pu + pi.start_kva, ratio=pi.tap)
        ends: list[Any] = [row.get(f"{side}_bus") for side in sides]
        switches = self.switches[table, index]
        at_start, at_end = (
            bool(row["in_service"]) and name in nodes and switches.get(bus, True)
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
        if row["in_service"]:
            set_switches(link, *(bus in switches for bus in ends))
        limits = []  # in amperes at its start
        shares = 1.0, nodes[link.end].kv / nodes[link.start].kv / pi.tap
        for side, bus, share in zip(sides, ends, shares, strict=True):
            ka = min(
                self.rated_ka[table, index].get(side, math.inf), self.switch_ka[table, index, bus]
            )
            if ka < math.inf:
                limits.append(1000 * ka * share)
                loading = self.solution.value(table, index, f"i_{side}_ka") / ka
                link.solved_loading = max(link.solved_loading, loading)
        link.max_a = min(limits, default=None)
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
            and not number(row, "tap_dependency_table")
            and number(row, "tap_pos", number(row, "tap_neutral")) != number(row, "tap_neutral")
        )
        note(
            self.grid.warnings,
            "tap_pos is ignored, as in pandapower, where there is no tap_changer_type",
            ignored,
        )
        splined = (label for label, row in rows.items() if number(row, "tap_dependent_impedance"))
        note(self.grid.warnings, "Rated impedance is used in place of a spline by tap", splined)
        uneven = [
            _label("impedance", index, row)
            for index, row in self.rows["impedance"].items()
            if (row["rft_pu"], row["xft_pu"]) != (row["rtf_pu"], row["xtf_pu"])
        ]
        note(self.grid.assumed, "Impedances have their from-to value in both directions", uneven)
        note(self.grid.inexact, "A case cannot hold an impedance that differs by direction", uneven)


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


def _without_negative_arm(arms: list[_Pi]) -> list[_Pi]:
    """A star with the same impedance from its first winding to each of the others."""
    high, *others = arms
    first = high.z_pu / high.tap**2  # as seen from the star point
    totals = [first + arm.z_pu for arm in others]
    first = complex(
        max(min(first.real, *(z.real for z in totals)), 0.0),
        max(min(first.imag, *(z.imag for z in totals)), 0.0),
    )
    rest = (replace(arm, z_pu=z - first) for arm, z in zip(others, totals, strict=True))
    return [replace(high, z_pu=first * high.tap**2), *rest]


def _ratings_ka(table: str, row: Row) -> dict[str, float]:
    """By side."""
    if table == "impedance":
        return {}
    # A share of 0 is how converted cases write "no limit".
    share = take(row, "df", 1) * take(row, "max_loading_percent", 100) / 100
    share *= number(row, "parallel", 1)
    if table == "line":
        return dict.fromkeys(BRANCH_SIDES[table], _limit_ka(share * take(row, "max_i_ka")))
    mva = {
        side: number(row, f"sn_{side}_mva", number(row, "sn_mva")) for side in BRANCH_SIDES[table]
    }
    return {side: share * s / row[f"vn_{side}_kv"] / 3**0.5 or math.inf for side, s in mva.items()}


def _limit_ka(ka: float) -> float:
    return ka if 0 < ka < _NO_LIMIT_KA else math.inf
