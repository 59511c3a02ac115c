"""The command line: exit codes, messages and result folders."""

import csv
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stochres import load_case, load_scenarios, split_history
from stochres.case.types import Depot, Fleet, Generator, Pv
from stochres.methods import ef as _ef
from stochres.solve import milp
from tests.builders import branch, bus, scenario_set, small_case, tie, write_case

QUICK = ("--threads", 1, "--time-limit", 60)
# The tie carries 260 kVA: bus 3 alone at any of the case's loads, or bus 2 as well on a light day.
CASE = small_case(
    [bus(1), bus(2, 100), bus(3, 150), bus(4, 100)],
    ["1-2", "2-3", tie("1-3", max_a=15), branch("1-4", max_a=9)],
    faults=["1-2"],
    periods=2,
)


@pytest.fixture
def case(tmp_path) -> Path:
    days = scenario_set(CASE, [0.9, 0.1], load=[[0.8, 0.9], [1.0, 1.2]])
    return write_case(CASE, tmp_path / "case", days)


@pytest.fixture
def out(tmp_path) -> Path:
    return tmp_path / "out"


def heavy_day(folder: Path, factor: float) -> Path:
    file = folder / "heavy.csv"
    file.write_text(f"scenario,probability,period,load\nstorm,1,0,1\nstorm,1,1,{factor}\n")
    return file


def plan_in(folder: Path) -> dict:
    return json.loads((folder / "plan.json").read_text())


def contents(folder: Path) -> dict[str, bytes]:
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_the_module_runs_and_keeps_results_and_progress_apart(case, out):
    command = [sys.executable, "-m", "stochres", "solve", case, "--out", out, *map(str, QUICK)]
    run = subprocess.run([*command, "--method", "ef"], capture_output=True, text=True, timeout=180)
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith("small: optimal plan by ef") and "close 1-3" in run.stdout
    assert " s  plan " in run.stderr and " s  plan " not in run.stdout
    plan = plan_in(out)
    assert plan["shed_kwh"] == pytest.approx(0.9 * 170 + 0.1 * 220)
    assert plan["periods"][0]["served"] == ["1", "3", "4"]


def test_check_exits_0_or_1(cli, case, out):
    assert cli("solve", case, "--out", out, *QUICK).code == 0
    run = cli("check", case, out, "--scenario-file", out / "scenarios.csv", "--json", "--ac")
    verdict = json.loads(run.out)
    assert (run.code, verdict["ok"], verdict["scenarios"], verdict["failed"]) == (0, True, 2, 0)
    assert verdict["in_sample"] and verdict["objective"] == pytest.approx(plan_in(out)["objective"])
    assert verdict["ac"]["failed"] == 0 and verdict["ac"]["max_loading"] == pytest.approx(
        0.77, 0.01
    )
    assert "the scenarios that the plan was made on" in cli("check", case, out).out

    run = cli("check", case, out, "--scenario-file", heavy_day(case, 1.6))
    assert run.code == 1 and "scenario storm, period 1: current on branch 1-4" in run.out
    assert "made on" not in run.out

    plan = plan_in(out)
    plan["periods"][1]["closed"].append("1-2")
    (out / "plan.json").write_text(json.dumps(plan))
    run = cli("check", case, out)
    assert run.code == 1 and "period 1: branch 1-2 is faulted" in run.out
    verdict = json.loads(cli("check", case, out, "--json", "--ac").out)
    assert (verdict["ok"], verdict["failed"], verdict["objective"]) == (False, 2, None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--fault", "1-9"], "unknown branch"),
        (["--gap", "-1"], "gap: "),
        (["--risk", "1"], "risk: "),
        (["--meg-units", "-1"], "meg-units: "),
        (["--scenarios", "5"], "history"),
        (["--scenario-file", "missing.csv"], "missing.csv"),
        (["--emergency-price", "5"], "must exceed"),
        (["--method", "guess"], "invalid choice"),
    ],
)
def test_bad_usage_exits_2(cli, case, out, arguments, message):
    run = cli("solve", case, "--out", out, *QUICK, *arguments)
    assert (run.code, run.out) == (2, "") and message in run.err
    assert not (out / "plan.json").exists()


def test_a_plan_that_is_not_json_exits_2_with_its_line(cli, case):
    (case / "plan.json").write_text('{\n"periods": [,]}')
    run = cli("check", case, case / "plan.json")
    assert run.code == 2 and "plan.json: line 2" in run.err


@pytest.mark.parametrize("method", ["ccg", "ef"])
def test_no_plan_exits_3_and_leaves_the_earlier_result(cli, case, out, method):
    cli("solve", case, "--out", out, *QUICK)
    before, heavy = contents(out), heavy_day(case, 1.6)
    run = cli("solve", case, "--out", out, *QUICK, "--scenario-file", heavy, "--method", method)
    assert (run.code, run.out) == (3, "")
    assert "no plan exists: scenario storm, period 1: current on branch 1-4" in run.err
    after = contents(out)
    assert "plan.json" in before and all(
        after[n] == before[n] for n in before if "checkpoint" not in n
    )


def test_a_solver_failure_exits_4_and_leaves_the_earlier_result(cli, case, out, monkeypatch):
    cli("solve", case, "--out", out, *QUICK)
    before = contents(out)
    monkeypatch.setattr(milp.Milp, "solve", lambda *_: 1 / 0)
    run = cli("solve", case, "--out", out, *QUICK, "--static")
    assert run.code == 4 and "ZeroDivisionError" in run.err
    after = contents(out)
    assert "plan.json" in before and all(
        after[n] == before[n] for n in before if "checkpoint" not in n
    )


def test_ef_refuses_what_cannot_fit_in_memory(cli, case, out, monkeypatch):
    monkeypatch.setattr(_ef, "available_mb", lambda: 0.01)
    run = cli("solve", case, "--out", out, *QUICK, "--method", "ef")
    assert run.code == 2 and "4 power flows" in run.err and "--method ccg" in run.err


def test_fault_replaces_the_cases_faults_and_check_remembers_it(cli, case, out):
    assert cli("solve", case, "--out", out, *QUICK, "--fault", "4-1", "--fault", "2-3").code == 0
    assert plan_in(out)["periods"][0]["served"] == ["1", "2", "3"]
    assert cli("check", case, out).code == 0
    run = cli("check", case, out, "--fault", "1-2")
    assert run.code == 1 and "branch 1-2 is faulted" in run.out


def test_risk_lists_the_scenarios_that_fail(cli, case, out):
    run = cli("solve", case, "--out", out, *QUICK, "--risk", 0.1)
    assert "holds on 1 of 2 scenarios" in run.out and "probability 10.00%: s1" in run.out
    assert plan_in(out)["shed_kwh"] == 0
    run = cli("check", case, out)
    assert run.code == 1 and "within the risk" in run.out


def test_holdout_plans_on_some_weeks_and_reports_on_the_others(cli, tmp_path, out):
    folder = write_case(
        replace(CASE, history=Path("history.csv"), period_h=12.0), tmp_path / "case"
    )
    times = pd.date_range("2021-01-04", periods=8 * 14, freq="12h")

    def write_history(load: np.ndarray) -> None:
        pd.DataFrame({"time": times, "load": load}).to_csv(folder / "history.csv", index=False)

    load = np.linspace(0.5, 0.9, len(times))
    write_history(load)
    training, held_out = split_history(load_case(folder), 0.25)
    assert (len(training), len(held_out)) == (42, 14)
    # Three of the held-out days get a peak that the plan has never seen.
    for day in held_out.factors[:3]:
        load[np.abs(load - day[1, 0]).argmin()] = 1.2
    write_history(load)
    run = cli("solve", folder, "--out", out, *QUICK, "--holdout", 0.25)
    plan = plan_in(out)
    assert (plan["scenarios"], plan["shed_kwh"]) == (42, 0)
    assert (plan["holdout"]["scenarios"], plan["holdout"]["failed"]) == (14, 3)
    assert "held-out days: fails on 3 of 14 (21.4%, 95% interval 7.6% to 47.6%)" in run.out
    assert load_scenarios(load_case(folder), out / "scenarios.csv").factors.max() < 1


def test_the_tables_balance_and_match_the_plan(cli, tmp_path, out):
    case = small_case(
        [bus(1), bus(2, 20), bus(3, 200, 50, dr_share=0.1), bus(4)],
        ["1-2", branch("2-3", 5, 5)],
        faults=["1-2"],
        periods=2,
        generators=[Generator("2", 150, black_start=True)],
        pv=[Pv("3", 400), Pv("4", 70)],
        fleet=Fleet(125, 0.8, {"3": 1}, (Depot("yard", 1, {"3": 0.5}),)),
    )
    folder = write_case(case, tmp_path / "case", scenario_set(case, pv=[1, 0]))
    assert cli("solve", folder, "--out", out, *QUICK).code == 0
    dispatch, units = pd.read_csv(out / "dispatch.csv"), pd.read_csv(out / "units.csv")
    supply = dispatch[["substations_kw", "generators_kw", "meg_kw", "pv_kw"]].sum(axis=1).tolist()
    assert supply == pytest.approx((dispatch.load_kw + dispatch.losses_kw).tolist(), abs=0.01)
    assert supply == pytest.approx(units.groupby("period").p_kw.sum().tolist(), abs=0.01)
    assert (dispatch.pv_kw + dispatch.curtailed_kw).tolist() == pytest.approx([400, 0], abs=0.01)
    assert dispatch.dark_pv_kw.tolist() == [70, 0] and dispatch.meg_kw[1] > 50
    assert (out / "meg.csv").read_text().splitlines()[1:] == ["yard,3,1,0.5,1,,meg,"]
    steps = csv.DictReader((out / "switching.csv").read_text().splitlines())
    assert [(step["time"], step["action"], step["bus"]) for step in steps if step["bus"]] == [
        ("00:00", "start_master", "2"),
        ("01:00", "connect_meg", "3"),
    ]


def test_init_gives_a_copy_that_validate_sums_up(cli, tmp_path):
    assert cli("init", tmp_path / "mine", "--from", "bw33").code == 0
    run = cli("validate", tmp_path / "mine")
    assert run.code == 0
    for fact in ("3,715 kW and 2,300 kvar", "12.38% stays in service", "losses 202.68 kW"):
        assert fact in run.out
    assert cli("init", tmp_path / "mine").code == 0
    (tmp_path / "mine" / "buses.csv").write_text("edited")
    assert cli("init", tmp_path / "mine").code == 2


def test_validate_takes_other_faults_and_warns(cli, tmp_path):
    case = replace(CASE, branches=(*CASE.branches[:3], branch("1-4", max_a=2), branch("1-2/b")))
    run = cli("validate", write_case(case, tmp_path), "--fault", "1-4")
    assert run.code == 0
    for fact in ("100 kW (28.57%) at 1 bus;", "No plan can reach: 4", "meshed", "outside the case"):
        assert fact in run.out
