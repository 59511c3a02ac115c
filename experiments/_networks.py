"""Cases for the benchmark beyond the bundled two."""

import csv
import re
import shutil
from collections.abc import Container
from functools import partial
from importlib.metadata import distribution
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import stochres

_PROFILES = ("load", "load_rural", "load_commercial")
CHAINS = (2_500, 20_000)
IMPORTED = ("mv_oberrhein", "lv_schutterwald")
_CHAIN_CASE = """\
[network]
kv = 20

[event]
faults = ["{fault}"]
periods = 2
period_h = 2.0

[[substation]]
bus = "0"
kva = 10000
"""
_LARGE_CASE = """\
format = 1
name = "feeder{buses}"

[network]
buses = "buses.csv"
branches = "branches.csv"
kv = 20
v_min = 0.92
v_max = 1.06
max_a = 320

[event]
faults = {faults}
periods = 12
period_h = 2.0

[costs]
shed_per_kwh = 10.0
curtail_per_kwh = 0.1

[demand_response]
share = 0.1

[uncertainty]
history = "history-2016.csv"

[[substation]]
bus = "S"
kva = 80000
v = 1.02
export = true
"""


def write_all(folder: Path, wanted: Container[Path]) -> None:
    """The `wanted` cases. Those that are there already stay."""
    writers = {
        "large": large_feeder,
        "current": partial(meshed_network, limits="v_min = 0.90\nmax_a = 200"),
        "voltage": partial(meshed_network, limits="v_min = 0.95"),
        "voltage-2": partial(meshed_network, limits="v_min = 0.95", lost=slice(1, None, 2)),
        "both": partial(meshed_network, limits="v_min = 0.94\nmax_a = 250", lost=slice(4, None)),
        "small": small_feeder,
        "profiles": several_profiles,
        "huge": partial(large_feeder, size=1250),
        **{f"chain-{buses}": partial(chain, buses=buses) for buses in CHAINS},
        **{name: partial(pandapower_network, name=name) for name in IMPORTED},
    }
    for name, write in writers.items():
        if folder / name in wanted and not (folder / name / "case.toml").exists():
            write(folder / name)


def large_feeder(folder: Path, feeders: int = 8, size: int = 125, seed: int = 1) -> Path:
    """Radial feeders with 10 switches each, 2.5 ties per feeder, and half of the heads faulted."""
    rng = np.random.default_rng(seed)
    _bundled_history(folder)
    buses: list[list[object]] = [["S", 0, 0, "load"]]
    branches: list[list[object]] = []
    for feeder in range(feeders):
        switched = {0, *rng.choice(np.arange(1, size), min(9, size - 1), replace=False).tolist()}
        for number in range(size):
            # Mostly the line runs on; now and then a lateral starts further up.
            parent = number - 1 if rng.random() < 0.8 else rng.integers(max(number, 1))
            kw, km = rng.lognormal(3.8, 0.7) * 125 / size, rng.uniform(0.1, 0.5) * 125 / size
            name, upper = f"F{feeder}.{number}", f"F{feeder}.{parent}" if number else "S"
            buses.append(
                [name, round(kw, 1), round(kw * rng.uniform(0.3, 0.5), 1), rng.choice(_PROFILES)]
            )
            branches.append(
                [upper, name, round(0.25 * km, 4), round(0.2 * km, 4), "closed", number in switched]
            )
    for tie in range(feeders * 5 // 2):
        first = tie % feeders
        second = (first + 1 + tie // feeders) % feeders
        ends = [f"F{feeder}.{rng.integers(size // 4, size)}" for feeder in (first, second)]
        if first != second:
            branches.append([*ends, 0.15, 0.12, "open", True])
    _write(folder / "buses.csv", ["bus", "p_kw", "q_kvar", "profile"], buses)
    _write(
        folder / "branches.csv", ["from", "to", "r_ohm", "x_ohm", "state", "switchable"], branches
    )
    faults = [f"S-F{feeder}.0" for feeder in range(0, feeders, 2)]
    text = _LARGE_CASE.format(buses=len(buses), faults=faults)
    for feeder in range(feeders):
        if feeder % 4 == 0:
            text += (
                f'\n[[generator]]\nbus = "F{feeder}.{size // 2}"\nkva = 2000\nblack_start = true\n'
            )
        text += f'\n[[pv]]\nbus = "F{feeder}.{rng.integers(size)}"\nkw = 1000\n'
    (folder / "case.toml").write_text(text)
    return folder


def small_feeder(folder: Path) -> Path:
    """11 buses, 3 periods and priced recourse: PH's bundles disagree, and iterations are quick."""
    path = large_feeder(folder, feeders=2, size=5) / "case.toml"
    text = path.read_text().replace("max_a = 320", "max_a = 160")
    text = text.replace("periods = 12\nperiod_h = 2.0", "periods = 3\nperiod_h = 8.0")
    path.write_text(text.replace("[costs]", "[costs]\nemergency_per_kwh = 30.0"))
    return folder


def meshed_network(folder: Path, limits: str, lost: slice = slice(0, None, 2)) -> Path:
    """MATPOWER's case136ma, a switch on each of its 156 branches, and 4 of its 8 feeders lost."""
    shutil.rmtree(folder, ignore_errors=True)
    source = distribution("matpower").locate_file("matpower/data/case136ma.m")
    path = stochres.import_network(str(source), folder).path
    case = stochres.load_case(path)
    heads = [
        b.name for b in case.branches if b.closed and case.substations[0].bus in (b.start, b.end)
    ]
    text = re.sub(r"(?m)^faults = \[\]", f"faults = {heads[lost]}", path.read_text())
    path.write_text(re.sub(r"(?m)^v_min = .*", limits, text))
    # The file's ratings of 100 MVA are placeholders.
    table = pd.read_csv(folder / "branches.csv", dtype=str)
    table.drop(columns="max_a").to_csv(folder / "branches.csv", index=False)
    return folder


def chain(folder: Path, buses: int) -> Path:
    """One line with ten switches, a fault halfway, and a tie from the substation to its far end."""
    folder.mkdir(parents=True, exist_ok=True)
    kw, ohms = 3000 / buses, 5 / buses
    loads = [[number, kw, kw / 3] for number in range(1, buses)]
    _write(folder / "buses.csv", ["bus", "p_kw", "q_kvar"], [[0, 0, 0], *loads])
    lines = [[n - 1, n, ohms, ohms, "closed", n % (buses // 10) == 0] for n in range(1, buses)]
    header = ["from", "to", "r_ohm", "x_ohm", "state", "switchable"]
    _write(folder / "branches.csv", header, [*lines, [0, buses - 1, 0.1, 0.1, "open", True]])
    (folder / "case.toml").write_text(_CHAIN_CASE.format(fault=f"{buses // 2 - 1}-{buses // 2}"))
    return folder


def pandapower_network(folder: Path, name: str) -> Path:
    """With three faults, and two of the buses that go dark at 100 times the price."""
    import pandapower
    import pandapower.networks

    shutil.rmtree(folder, ignore_errors=True)
    folder.parent.mkdir(parents=True, exist_ok=True)
    pandapower.to_json(getattr(pandapower.networks, name)(), str(folder.with_suffix(".json")))
    path = stochres.import_network(folder.with_suffix(".json"), folder).path
    case = stochres.load_case(path)
    graph = nx.Graph((b.start, b.end, {"branch": b}) for b in case.branches if b.closed)
    graph.add_edges_from(("", unit.bus) for unit in case.substations)
    tree, kv = nx.bfs_tree(graph, ""), {bus.name: bus.kv for bus in case.buses}
    loaded = {bus.name for bus in case.buses if bus.p_kw > 0}
    behind = {
        graph.edges[upper, lower]["branch"].name: nx.descendants(tree, lower) & loaded
        for upper, lower in tree.edges
        if kv.get(upper) == kv[lower] and 3 < nx.shortest_path_length(tree, "", lower) < 8
    }
    faults, dark = [], set[str]()
    for line in sorted(behind, key=lambda line: -len(behind[line])):
        if len(faults) < 3 and dark.isdisjoint(behind[line]):
            faults.append(line)
            dark |= behind[line]
    path.write_text(re.sub(r"(?m)^faults = \[\]", f"faults = {faults}", path.read_text()))
    table = pd.read_csv(folder / "buses.csv", dtype=str)
    table["shed_per_kwh"] = np.where(table["bus"].isin([min(dark), max(dark)]), 1000, 10)
    table.to_csv(folder / "buses.csv", index=False)
    return folder


def several_profiles(folder: Path) -> Path:
    """bw33 with its loads spread over three profiles."""
    shutil.rmtree(folder, ignore_errors=True)
    stochres.copy_case("bw33", folder)
    with (folder / "buses.csv").open() as stream:
        header, *rows = csv.reader(stream)
    rows = [[*row, _PROFILES[number % 3]] for number, row in enumerate(rows)]
    _write(folder / "buses.csv", [*header, "profile"], rows)
    return folder


def _bundled_history(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    shutil.copy(str(stochres.load_case("bw33").history), folder)


def _write(path: Path, header: list[str], rows: list) -> None:
    with path.open("w", newline="") as stream:
        csv.writer(stream).writerows([header, *rows])
