"""The report without a browser: what it reads, what it refuses, and its layout."""

import json
import os
import random
import time
from itertools import combinations
from pathlib import Path

import networkx as nx
import pytest

import stochres
from stochres.plan._file import read_plan
from stochres.report._details import decision_digests
from stochres.report.page._chart import value_axis
from stochres.report.page._map import map_data
from stochres.report.page._page import folder_page, solve_page
from stochres.report.page._result import read_result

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

    def band(level):
        spread = {"min": 0.97, "p5": 0.98, "mean": 1, "p95": 1.02, "max": 1.03}
        return {name: [level * factor] * periods for name, factor in spread.items()}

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
        "bands": {name: band(level) for name, level in BANDS.items()},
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


def drawn(folder, plan, details):
    return map_data([read_result(save(folder, plan, details))])


def refusal(folder) -> str:
    with pytest.raises(stochres.InputError) as caught:
        stochres.write_report(folder)
    assert not (folder / "report.html").exists()
    return str(caught.value).replace(f"{folder}{os.sep}", "")


def test_the_page_is_the_same_from_texts_and_from_the_folder(tmp_path):
    plan, details = invent()
    page = folder_page(save(tmp_path, plan, details))
    assert page == solve_page(json.dumps(plan), json.dumps(details))


def test_a_thousand_buses_are_quick():
    texts = [json.dumps(part) for part in invent(1000, 12, feeders=8, faults=12)]
    solve_page(*texts)
    started = time.process_time()
    page = solve_page(*texts)
    assert time.process_time() - started < 1
    assert len(page) < 1_000_000


@pytest.mark.parametrize("feeders", [1, 8, 400])
def test_no_bus_of_the_diagram_lies_on_another_or_on_a_branch(tmp_path, feeders):
    network = drawn(tmp_path, *invent(1000, feeders=feeders))
    points = [(bus["x"], bus["y"]) for bus in network["buses"]]
    occupied = set(points)
    assert len(occupied) == 1000
    for branch in network["branches"]:
        if not branch["tie"]:
            (x, y), (next_x, next_y) = (points[end] for end in branch["ends"])
            elbow = {(x, row) for row in range(int(min(y, next_y)), int(max(y, next_y)) + 1)}
            assert next_x == x + 1
            assert elbow & occupied == {(x, y)}


@pytest.mark.parametrize(("every", "to_scale"), [(1, True), (2, True), (5, False)])
def test_coordinates_are_used_if_half_the_buses_have_them(tmp_path, every, to_scale):
    plan, details = invent()
    for number, bus in enumerate(details["buses"][::every]):
        bus |= {"x": 500_000 + 100 * number, "y": 200 * number}
    details["buses"][-1] |= {"x": 509_000}  # half a coordinate
    details["buses"].append({"name": "alone", "p_kw": 0, "in_service": False})
    details["buses"].append({"name": "apart", "p_kw": 0, "in_service": False, "x": 5e5, "y": 50})
    network = drawn(tmp_path, plan, details)
    points = [(bus["x"], bus["y"]) for bus in network["buses"]]
    assert network["toScale"] is to_scale
    assert len(set(points)) == len(points)
    if to_scale:  # north is up, and both axes have one scale
        (x, y), (next_x, next_y) = points[0], points[every]
        assert y - next_y == pytest.approx(2 * (next_x - x), rel=1e-3)
        assert next_x > x


def test_islands_that_touch_differ_in_colour_when_colours_run_out(tmp_path):
    network = drawn(tmp_path, *invent(400, faults=20))
    colours, source = network["colours"], network["plans"][0]["states"][-1]["source"]
    assert len(colours) > len(set(colours.values())) == 6
    joined = {frozenset(source[end] for end in branch["ends"]) for branch in network["branches"]}
    touching = [pair for pair in combinations(colours, 2) if frozenset(pair) in joined]
    assert touching
    assert all(colours[one] != colours[other] for one, other in touching)


@pytest.mark.parametrize("values", [[0], [1], [0.9, 1.05], [-310, 160], [0, 1e-9], [0, 3e12]])
def test_an_axis_encloses_its_values_with_distinct_labels(values):
    axis = value_axis(values)
    labels = [label for _, label in axis.ticks]
    assert axis.low <= min(values) + 1e-9 and max(values) <= axis.high + 1e-9
    assert 2 <= len(set(labels)) == len(labels) <= 8


def test_risk_holdout_emergency_ac_and_interruptions_are_shown(tmp_path):
    plan, details = invent()
    cuts = {"expected_kwh": 12.3, "probability": 0.04, "cost_p95": 5555, "cost_cvar95": 6666}
    plan |= {
        "emergency": cuts,
        "risk": {"failed_probability": 0.1, "failed_scenarios": ["2016-12-24"]},
        "holdout": {"scenarios": 70, "failed": 7, "failure_rate": 0.1, "objective": None,
                    "failure_rate_ci95": [0.049, 0.192], "emergency": cuts | {"expected_kwh": 45}},
        "ac": {"scenarios": 9, "v_min": 0.931, "v_max": 1.02, "max_loading": 0.875},
    }  # fmt: skip
    plan["switching"][0]["interrupts"] = ["3", "5"]
    page = folder_page(save(tmp_path, plan, details))
    for text in (
        "holds on 9 of 10 scenarios", "2016-12-24", "12.3 kWh expected", "45.0 kWh expected",
        "Fails on 7 of 70: 10.0%, 95% interval 4.9% to 19.2%", "0.931 to 1.020", "87.5%",
        "later step: 3, 5",
    ):  # fmt: skip
        assert text in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p, d: p.pop("periods"), "plan.json: periods: field required"),
        (lambda p, d: p["periods"].pop(), "plan.json: periods: the plan has 3, details.json 4"),
        (lambda p, d: p["masters"].append("x"), "plan.json: masters: unknown bus 'x'"),
        (lambda p, d: p["periods"][1]["closed"].append("x"), "plan.json: periods[1].closed: unk"),
        (lambda p, d: p["switching"][0].update(period=4), "plan.json: switching[0].period: exp"),
        (lambda p, d: p["switching"][0].update(action="x"), "plan.json: switching[0].action: "),
        (lambda p, d: p["switching"][0].pop("bus"), "plan.json: switching[0]: start_master needs"),
        (lambda p, d: p.update(risk={}), "plan.json: risk.failed_probability: field required"),
        (lambda p, d: p.update(objective=float("nan")), "plan.json: objective: "),
        (lambda p, d: d.update(format=9), "details.json: format: "),
        (lambda p, d: d.update(buses=[]), "details.json: buses: "),
        (lambda p, d: d["buses"].append(d["buses"][0]), "details.json: buses: '0' is listed twice"),
        (lambda p, d: d["branches"][0].update(to="x"), "details.json: branches: unknown bus 'x'"),
        (lambda p, d: d["bands"]["load"]["p5"].pop(), "details.json: bands.load.p5: 3 values"),
        (lambda p, d: d["trace"][0].update(seconds="x"), "details.json: trace[0].seconds: "),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(tmp_path, change, message):
    plan, details = invent()
    change(plan, details)
    assert refusal(save(tmp_path, plan, details)).startswith(message)


def test_an_edited_plan_does_not_get_the_old_plans_figures(tmp_path):
    plan, details = invent()
    details["decisions"] = decision_digests(read_plan(save(tmp_path, plan, details)))
    plan["periods"][0]["served"].reverse()
    assert "It holds on all 10" in folder_page(save(tmp_path, plan, details))
    plan["periods"][0]["served"].pop()
    assert refusal(save(tmp_path, plan, details)).startswith("plan.json: periods: changed since")


def test_missing_and_damaged_files(tmp_path):
    assert "no results: it holds no plan.json" in refusal(tmp_path)
    assert "no results: not a folder" in refusal(tmp_path / "absent")
    details = save(tmp_path, *invent()) / "details.json"
    details.write_text(details.read_text()[:100])
    assert refusal(tmp_path).startswith("details.json: line 1, column ")
    details.unlink()
    assert refusal(tmp_path).startswith("details.json: ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "compare.csv: line 2: expected a row"),
        ("method\nccg\n", "compare.csv: line 2: status: field required"),
        ("method,status,seconds\nccg,optimal,long\n", "compare.csv: line 2: seconds: "),
        ("method,status\n../ccg,optimal\n", "compare.csv: line 2: method: "),
        ("method,status\nother,optimal\n", f"other{os.sep}plan.json: "),
    ],
)
def test_a_damaged_comparison(tmp_path, text, message):
    (save_comparison(tmp_path) / "compare.csv").write_text(text)
    assert refusal(tmp_path).startswith(message)


def test_a_comparison_of_two_networks_is_refused(tmp_path):
    save(save_comparison(tmp_path) / "ccg", *invent(seed=2))
    assert "another network or event than that of ph" in refusal(tmp_path)


def test_a_folder_with_a_solve_and_a_comparison_shows_the_later(tmp_path):
    save(save_comparison(tmp_path), *invent())
    os.utime(tmp_path / "compare.csv", (200, 200))
    for written, title in ((100, "methods compared"), (300, "restoration plan")):
        os.utime(tmp_path / "plan.json", (written, written))
        assert f"<h1>invented: {title}</h1>" in folder_page(tmp_path)
