"""Result folders for the report's tests, made up so that they need no solve."""

import json
import random
from itertools import pairwise
from pathlib import Path

import networkx as nx

BANDS = {
    "load": 900.0, "substations": 600.0, "generators": 200.0, "meg": 100.0, "dr_shift": -20.0,
    "v_min": 0.95, "v_max": 1.01, "loading": 0.7,
}  # fmt: skip


def invent(buses=40, periods=4, feeders=2, faults=3, seed=1):
    """A plan and its details, with no solve. Behind the first fault all stays dark, behind the
    second a tie closes in period 1, and behind each other one a master starts."""
    rng, graph = random.Random(seed), nx.DiGraph()
    graph.add_node("0")
    for feeder in range(feeders):
        own = []
        for bus in map(str, range(1 + feeder, buses, feeders)):
            parent = "0" if not own else own[-1] if rng.random() < 0.8 else rng.choice(own)
            graph.add_edge(parent, bus)
            own.append(bus)
    cut = rng.sample([edge for edge in graph.edges if graph.out_degree(edge[1])], faults)
    whole = graph.to_undirected()
    whole.remove_edges_from(cut)
    fed, *behind = (nx.node_connected_component(whole, b) for b in ["0", *(e[1] for e in cut)])
    masters = [edge[1] for edge in cut[2:]]
    ties = [(max(fed), max(behind[1]))] if faults > 1 else []
    ties += [rng.sample(list(graph), 2) for _ in range(buses // 40)]

    def branch(name, ends, closed):
        return {"name": name, "from": ends[0], "to": ends[1], "normally_closed": closed,
                "switchable": True, "faulted": ends in cut}  # fmt: skip

    def period(t):
        served = fed.union(*behind[1 if t else 2 :])
        closed = ["-".join(edge) for edge in graph.edges if edge not in cut]
        return {"served": sorted(served), "closed": closed + ["tie0"] * bool(t and faults > 1)}

    steps = [{"period": 0, "action": "start_master", "bus": bus} for bus in masters]
    trips = [{"depot": "yard", "bus": b, "units": 2, "first_period": 2} for b in masters[:1]]
    if periods > 1 and faults > 1:
        steps.append({"period": 1, "action": "close", "branch": "tie0"})
    plan = {
        "case": "invented", "method": "ccg", "status": "optimal", "objective": 1234.0,
        "bound": 1230.0, "gap": 0.003, "shed_kwh": 120.0, "scenarios": 10, "masters": masters,
        "meg": trips, "periods": [period(t) for t in range(periods)], "switching": steps,
    }  # fmt: skip
    details = {
        "period_h": 0.25, "v_min": 0.9, "v_max": 1.05,
        "times": [f"{t // 4 % 24:02d}:{t % 4 * 15:02d}" for t in range(periods)],
        "buses": [{"name": bus, "p_kw": 10.0, "in_service": bus in fed} for bus in graph],
        "branches": [branch("-".join(edge), edge, True) for edge in graph.edges]
        + [branch(f"tie{n}", ends, False) for n, ends in enumerate(ties)],
        "substations": [{"bus": "0", "kva": 5000}],
        "generators": [{"bus": bus, "kva": 500} for bus in masters],
        "pv": [{"bus": bus, "kw": 50} for bus in list(graph)[5::20]],
        "bands": {name: band([level] * periods) for name, level in BANDS.items()},
        "trace": [{"seconds": 1, "bound": 0}, {"seconds": 2, "objective": 1234, "bound": 1230}],
    }  # fmt: skip
    return plan, details


def save(folder: Path, plan, details) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "plan.json").write_text(json.dumps(plan))
    (folder / "details.json").write_text(json.dumps(details))
    return folder


def save_comparison(folder: Path) -> Path:
    plan, details = invent()
    save(folder / "ccg", plan, details)
    save(folder / "ef", plan | {"objective": 987654.0}, details)  # left by an earlier run
    late = plan | {"objective": 2000.0, "periods": plan["periods"][:1] * 4, "switching": []}
    trace = [{"seconds": s, "objective": 2000, "disagreement": 1 / s} for s in (1, 2, 3)]
    save(folder / "ph", late, details | {"trace": trace})
    (folder / "compare.csv").write_text(
        "method,status,objective,bound,gap,seconds,peak_mb\n"
        "ef,no plan,,,,60.0,900.0\nph,feasible,2000,,,12.5,300.0\n"
        "ccg,optimal,1234,1230,0.003,2,200\n"
    )
    return folder


def band(levels):
    spread = {"min": 0.97, "p5": 0.98, "mean": 1, "p95": 1.02, "max": 1.03}
    return {name: [level * factor for level in levels] for name, factor in spread.items()}


def line_details(periods):
    """Buses 1 to 6 in a row, fed at 1. The periods last two hours from 20:00."""
    names = list("123456")
    hours = [20 + 2 * t for t in range(periods)]
    return {
        "period_h": 2, "v_min": 0.9, "v_max": 1.05, "currency": "EUR", "shed_per_kwh": [5, 50],
        "times": [f"{h % 24:02d}:00" + " +1d" * (h >= 24) for h in hours],
        "buses": [
            {"name": b, "p_kw": 100.0 * (b != "1"), "in_service": b in "12", "customers": int(b)}
            for b in names
        ],
        "branches": [
            {"name": f"{a}-{b}", "from": a, "to": b, "normally_closed": True, "switchable": True,
             "faulted": a in "25", "phases": "abc" if a < "4" else "b"}
            for a, b in pairwise(names)
        ],
        "substations": [{"bus": "1", "kva": 5000}], "generators": [], "pv": [],
        "storage": [{"bus": "3", "kva": 50}],
        "depots": [{"name": "yard", "at": "1", "fleet": "large", "units": 3}],
        "crews": [{"name": "north", "at": "yard"}, {"name": "south", "at": "6", "from_h": 20}],
    }  # fmt: skip


def invent_storm():
    """Mobile units carry 3 to 5 until 2-3 is repaired, and then move on to 6."""
    states = [
        ("12", ["1-2", "3-4", "4-5"], ""),
        ("12345", ["1-2", "3-4", "4-5"], "4"),
        ("12345", ["1-2", "2-3", "3-4", "4-5"], ""),
        ("123456", ["1-2", "2-3", "3-4", "4-5"], "6"),
    ]
    trip = {"fleet": "large", "depot": "yard", "units": 2}
    plan = {
        "format": 2, "case": "storm", "id": "0badcafe", "method": "ccg", "status": "feasible",
        "objective": 9000.0, "bound": 8100.0, "gap": 0.1, "stop_reason": "time limit",
        "notes": ["Bus 6 waits for fuel."], "masters": ["4", "6"],
        "costs": {"shedding": 8000, "fuel cell": 1000},
        "components": {"contract": ["block A"]},
        "periods": [{"served": list(s), "closed": c, "masters": list(m)} for s, c, m in states],
        "meg": [
            trip | {"bus": "4", "arrival_h": 1.0, "first_period": 1, "last_period": 1},
            trip | {"from": "4", "bus": "6", "arrival_h": 5.5, "first_period": 3},
        ],
        "repairs": [
            {"crew": "north", "branch": "2-3", "start_h": 0.5, "end_h": 3.5, "first_period": 2},
            {"crew": "north", "branch": "5-6", "start_h": 4.25, "end_h": 10, "first_period": 5},
        ],
        "switching": [
            {"period": 2, "action": "stop_master", "bus": "4", "interrupts": ["3", "4", "5"]},
            {"period": 2, "action": "close", "branch": "2-3"},
        ],
        "orders": [
            {"who": "crew north", "hour": 0.5, "action": "repair", "text": "Repair 2-3."},
            {"period": 2, "action": "stop_master", "text": "Stop the units.", "step": 1},
            {"period": 2, "action": "close", "text": "Close 2-3.", "branch": "2-3", "step": 2},
            {"who": "crew north", "hour": 4.25, "action": "repair", "text": "Repair 5-6."},
        ],
        "phases": {"v_min": 0.912, "v_min_at": {"name": "5", "phase": "b", "period": 2}},
    }  # fmt: skip
    details = line_details(4) | {
        "rest_h": [[6, 7]],
        "bands": {"load": band([100, 400, 400, 500]), "fuel cell": band([0, 30, 30, 0])},
        "stocks": {"charge of the battery at bus 3": band([90, 40, 60, 80])},
        "loadings": [
            {"kind": "branch", "name": "1-2", "period": 2, "share": 0.143},
            {"kind": "large", "name": "4", "period": 1, "share": 0.994},
        ],
        "voltages": [{"bus": "5", "period": 2, "v": 0.931}, {"bus": "1", "period": 0, "v": 1.0}],
    }
    return plan, details


def save_staging(folder: Path, **changes) -> Path:
    staging = {
        "case": "coast", "method": "ph", "status": "optimal", "objective": 7500.0, "bound": 7450.0,
        "gap": 0.007, "as_is": 10000.0,
        "units": [{"fleet": "large", "at": "yard", "units": 1},
                  {"fleet": "large", "at": "5", "units": 2}],
        "crews": [{"crew": "north", "at": "3"}, {"crew": "south", "at": "6"}],
    }  # fmt: skip
    storms = [(0.6, 0, 0), (0.35, 100, 400), (0.05, 900, 1000)]
    details = line_details(4) | {
        "outage_risk": {"3": 0.1, "4": 0.1, "5": 0.25, "6": 0.4},
        "break_risk": {"2-3": 0.1},
        "storms": [{"probability": p, "shed_kwh": a, "as_is_kwh": b} for p, a, b in storms],
        "worth": [{"kind": "unit", "name": "large", "at": "4", "saving": 310},
                  {"kind": "crew", "name": "north", "saving": 820}],
        "test": {"storms": 200, "placements": [
            {"name": "staged", "cost": 7700, "extra": 0},
            {"name": "at home", "cost": 9900, "extra": 2200, "extra_ci95": [1800, 2600]},
        ]},
    }  # fmt: skip
    (folder / "staging.json").write_text(json.dumps(staging))
    (folder / "details.json").write_text(json.dumps(details | changes))
    return folder
