"""The report without a browser: what it reads, what it refuses, and its layout."""

import html
import json
import os
import re
import shutil

import pytest

import stochres
from stochres.plan.file import read_plan
from stochres.plan.types import Plan
from stochres.report.comparison import MethodResult, verdict
from stochres.report.details import decision_digests
from stochres.report.page.chart import value_axis
from stochres.report.page.map import map_data
from stochres.report.page.page import folder_page, solve_page
from stochres.report.page.result import read_result
from stochres.report.page.words import duration
from tests.folders import TESTS
from tests.report_results import invent, invent_storm, save, save_comparison, save_staging


def drawn(folder, plan, details):
    return map_data([read_result(save(folder, plan, details))])


def words(folder) -> str:
    """The page's text, without its scripts."""
    body = folder_page(folder).split("<main>")[1].split("</main>")[0]
    body = re.sub(r"<style>.*?</style>|</?span.*?>", "", body)
    return " ".join(html.unescape(re.sub(r"<.*?>", " ", body)).split())


def refusal(folder) -> str:
    with pytest.raises(stochres.InputError) as caught:
        stochres.write_report(folder)
    assert not (folder / "report.html").exists()
    return str(caught.value).replace(f"{folder}{os.sep}", "")


def test_the_page_is_the_same_from_texts_and_from_the_folder(tmp_path):
    plan, details = invent()
    page = folder_page(save(tmp_path, plan, details))
    assert page == solve_page(json.dumps(plan), json.dumps(details))


def test_periods_that_change_nothing_add_little_to_the_map(tmp_path):
    short, long = (drawn(tmp_path, *invent(1000, periods, faults=12)) for periods in (4, 48))
    assert len(json.dumps(long)) < 1.05 * len(json.dumps(short))


@pytest.mark.parametrize("feeders", [1, 8, 400])
def test_no_bus_of_the_diagram_lies_on_another_or_on_a_branch(tmp_path, feeders):
    network = drawn(tmp_path, *invent(1000, feeders=feeders))
    points = [(bus["x"], bus["y"]) for bus in network["buses"]]
    occupied = set(points)
    assert len(occupied) == 1000
    for branch in network["branches"]:
        if not branch.get("tie"):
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
    page = words(save(tmp_path, plan, details))
    for text in (
        "holds on 9 of 10 scenarios", "2016-12-24", "12.3 kWh expected", "45.0 kWh expected",
        "Fails on 7 of 70 (10.0%, 95% interval 4.9% to 19.2%)", "0.931 to 1.020", "87.5%",
        "With a break: 3, 5", "Risk on unseen days 10.0% fails on 7 of 70",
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
        (lambda p, d: p.update(repairs=[{"crew": "a", "branch": "x"}]), "plan.json: repairs: unk"),
        (lambda p, d: p.update(orders=[{"action": "a", "text": "b", "step": 9}]), "plan.json: ord"),
        (lambda p, d: d.update(voltages=[{"bus": "0", "period": 4, "v": 1}]), "details.json: volt"),
        (lambda p, d: d["times"].__setitem__(0, "noon"), "details.json: times[0]: "),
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


def test_a_folder_of_the_first_release_still_gives_a_report(tmp_path):
    folder = shutil.copytree(TESTS / "stored" / "format-1", tmp_path / "old")
    page = words(folder)
    assert "These must be open, and stay so unless an order closes them: 2-1" in page
    assert "Send 1 MEG from" in page and "Close 2-5" in page
    assert "Rating A branch 00:00 100.0%" in page


def test_the_headline_says_first_that_time_ran_out(tmp_path):
    plan, details = invent_storm()
    page = words(save(tmp_path, plan, details))
    assert page.startswith("storm: restoration plan Time ran out before the search finished.")
    assert "Bus 6 waits for fuel." in page
    assert "Costs are in EUR: one kWh not served costs 5 to 50." in page
    assert "All load back at 02:00 +1d after 6 h" in page
    assert "Time ran out" not in words(save(tmp_path, plan | {"stop_reason": "gap"}, details))


@pytest.mark.parametrize(("gap", "kind"), [(0.003, "Optimal plan"), (0.54, "Feasible plan")])
def test_a_plan_with_an_open_gap_is_not_called_optimal(tmp_path, gap, kind):
    plan, details = invent()
    assert kind in words(save(tmp_path, plan | {"gap": gap, "options": {"gap": 0.01}}, details))


@pytest.mark.parametrize(
    "text",
    [
        "Margin Rating Large at bus 4 22:00 99.4% 0.6% Lowest voltage, worst phase",
        "Rating Branch 1-2 00:00 +1d 14.3% 85.7%",
        "Lowest voltage Bus 5 00:00 +1d 0.931 p.u. 0.031 p.u.",
        "Lowest voltage, worst phase Bus 5, phase b 00:00 +1d 0.912 p.u. 0.012 p.u.",
        "60 customer-hours out",  # (18 + 6 + 6 + 0) × 2 h
        "Charge of the battery at bus 3, kWh",
        "Fuel cell, kW",
        "fuel cell 1,000",
        "Decisions of contract block A",
    ],
)
def test_a_storm_shows_its_limits_stocks_and_components_by_name(tmp_path, text):
    assert text in words(save(tmp_path, *invent_storm()))


def test_units_that_part_ways_each_leave_when_their_stay_ends(tmp_path):
    plan, details = invent_storm()
    plan["meg"][1]["units"] = 1
    plan["meg"].append(plan["meg"][1] | {"bus": "5"})
    spans = drawn(tmp_path, plan, details)["plans"][0]["spans"]
    drives = [
        (s["units"], s["hours"]) for s in spans if (s["kind"], s["state"]) == ("unit", "driving")
    ]
    assert drives == [(2, [0, 1]), (1, [4, 5.5]), (1, [4, 5.5])]


def test_a_replans_sheet_lists_the_switches_that_are_out_of_their_normal_state(tmp_path):
    plan, details = invent_storm()
    plan["orders"].append({"period": 0, "action": "confirm_open", "text": "Confirm 2-3 and 5-6."})
    details["branches"][2]["starts_closed"] = False
    details["branches"][3] |= {"normally_closed": False, "starts_closed": True}
    page = words(save(tmp_path, plan, details))
    assert "must be open already: 3-4 . These ties must be closed already: 4-5" in page


def test_hours_are_never_written_as_decimals():
    assert [duration(h) for h in (3.59, 2, 0.25, 0)] == ["3 h 35 min", "2 h", "15 min", "0 min"]


@pytest.mark.parametrize(
    ("ph", "start"),
    [
        ((90, 0, 9), "ph wins: its plan is the cheapest, at 90. The plan by ccg costs 10 more"),
        ((100, 95, 9), "ph wins: ph and ccg reach the same cost, 100, and ph has the best bound"),
        ((100, 80, 5.1), "A tie: ph and ccg reach the same cost, 100, and neither proof nor time"),
        ((100, 80, 1, "time limit"), "ccg wins: ph and ccg reach the same cost, 100, and ccg took"),
        ((None, None, 1), "ccg wins: its plan is the only one, at 100. ph found no plan."),
        ((90, 80, 1, None, "unconfirmed"), "ccg wins: its plan is the only one, at 100. The plan"),
        ((100, 80, 9), "ccg wins: ph and ccg reach the same cost, 100, and ccg took the least"),
    ],
)
def test_the_verdict_goes_by_cost_then_bound_then_time(ph, start):
    def row(method, objective, bound, seconds, stop=None, status="feasible"):
        plan = Plan(periods=(), objective=objective, bound=bound, stop_reason=stop)
        return MethodResult(method=method, status=status, seconds=seconds, peak_mb=1, plan=plan)

    assert verdict([row("ph", *ph), row("ccg", 100, 80, 5)]).startswith(start)


@pytest.mark.parametrize(
    "text",
    [
        "Saved by staging 25.0% 2,500 EUR",
        "2 large units Bus 5 Move there Crew north Bus 3 Move there 1 large unit Depot yard Stay",
        "On 200 test storms, staging saves 2,200 (22.2%) of the mean cost.",
        "Staged 80 0 100 900 Nothing moved 190 0 400 1,000",
        "A crew like north – 820 One large unit Bus 4 310",
        "At home 9,900 2,200 1,800 to 2,600",
    ],
)
def test_a_staging_says_where_to_put_what_and_what_it_gains(tmp_path, text):
    assert text in words(save_staging(tmp_path))


def test_a_comparison_of_stagings_names_the_winner_and_shows_its_placement(tmp_path):
    for method in ("ef", "ph"):
        (tmp_path / method).mkdir()
        save_staging(tmp_path / method)
    dearer = tmp_path / "ef" / "staging.json"
    dearer.write_text(json.dumps({"method": "ef", "objective": 9000, "units": []}))
    (tmp_path / "compare.csv").write_text("method,status\nef,feasible\nph,optimal\n")
    page = words(tmp_path)
    assert "ph wins: its placement is the cheapest, at 7,500. The placement by ef costs" in page
    assert "2 large units Bus 5 Move there" in page
    dearer.write_text(json.dumps({"method": "ef", "status": "feasible", "units": []}))
    page = words(tmp_path)  # as release 0.4.0 wrote a run that ended with no placement
    assert "ph wins: its placement is the only one, at 7,500. ef found no placement." in page
    assert "What ef ph large units – 1 at depot yard, 2 at bus 5 crew north – at bus 3" in page
    assert "This placement is checked" not in words(tmp_path / "ef")


def test_a_damaged_staging(tmp_path):
    save_staging(tmp_path, outage_risk={"x": 0.5})
    assert refusal(tmp_path) == "details.json: outage_risk: unknown bus 'x'"
    save_staging(tmp_path, storms=[{"probability": 2}])
    assert refusal(tmp_path).startswith("details.json: storms[0].probability: ")
