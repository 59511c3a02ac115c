"""The examples, against values worked out by hand in docs/extending.md."""

import ast
import json
from dataclasses import replace

import pytest

import stochres
from tests.builders import served, solve
from tests.folders import ROOT
from tests.processes import read, run

EXAMPLES = ROOT / "examples"
VILLAGE = EXAMPLES / "village"
CONTRACT = EXAMPLES / "interruptible_load.py"
PER_KW = 10 * 3.4  # the price of shedding, times the expected sum of the load's factors


def example(name, **changes):
    (component,) = stochres.load_extensions([EXAMPLES / f"{name}.py"])
    return replace(component, **changes)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_is_short_and_uses_public_names_only(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    names = [node.attr for node in nodes if isinstance(node, ast.Attribute)]
    assert len(path.read_text().splitlines()) < 60
    assert [name for name in names if name.startswith("_")] == []
    assert "stochres._" not in path.read_text()


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
@pytest.mark.parametrize(
    ("name", "changes", "cost", "buses"),
    [
        ("cap_on_operations", {"most": 2}, 180 * PER_KW, "1345"),
        ("cap_on_operations", {"most": 1}, 480 * PER_KW, "15"),
        ("fuel_cell", {}, 100 * PER_KW + 80 * 3.4 * 0.3, "13456"),
        ("interruptible_load", {}, 80 * PER_KW + 500 + 0.5 * 100, "12345"),
        ("interruptible_load", {"kwh": 80}, 180 * PER_KW - 900 + 500 + 0.5 * 50, "1345"),
    ],
    ids=["cap-2", "cap-1", "cell", "contract", "contract-too-small"],
)
def test_an_example_gives_the_value_worked_out_by_hand(name, changes, cost, buses, method):
    case = stochres.load_case(VILLAGE)
    plan = solve(case, stochres.load_scenarios(case), [example(name, **changes)], method=method)
    assert plan.objective == pytest.approx(cost, abs=1)  # the cuts also cover the lines' losses
    assert served(plan, 0) == set(buses)
    assert plan.bound <= plan.objective + 1e-6
    assert plan.status == "optimal"
    assert (plan.format, list(plan.components)) == (2, [name])


def test_an_extension_goes_through_solve_check_report_and_resume(cli, tmp_path):
    solving = ("solve", VILLAGE, "--out", tmp_path, "--threads", 1)
    assert cli(*solving, "--extension", CONTRACT).code == 0
    plan, notice = read(tmp_path / "plan.json"), "Tell the customer at bus 5"
    assert plan["components"] == {"interruptible_load": ["sign"]}
    assert plan["costs"]["interruptible_load"] == pytest.approx(550, abs=1)
    assert notice in (tmp_path / "orders.csv").read_text()
    assert "interruptible_load" in (tmp_path / "units.csv").read_text()

    checked = cli("check", VILLAGE, tmp_path, "--ac", "--json", "--extension", CONTRACT)
    verdict = json.loads(checked.out)
    assert (checked.code, verdict["ac"]["failed"]) == (0, 0)
    assert verdict["ac"]["max_loading"] == pytest.approx(1, abs=0.01)
    assert verdict["objective"] == pytest.approx(plan["objective"])
    refused = cli("check", VILLAGE, tmp_path)
    assert refused.code == 2
    assert "interruptible_load" in refused.err and "--extension" in refused.err

    (tmp_path / "report.html").unlink()
    assert cli("report", tmp_path).code == 0
    assert notice in (tmp_path / "report.html").read_text()

    assert "different: components" in cli(*solving, "--resume").err
    resumed = cli(*solving, "--resume", "--extension", CONTRACT)
    assert resumed.code == 0
    assert "plan 3,27" in next(line for line in resumed.err.splitlines() if " s  plan" in line)


def test_a_plan_without_its_decision_fails_the_check():
    case, own = stochres.load_case(VILLAGE), [example("interruptible_load")]
    plan = solve(case, stochres.load_scenarios(case), own)
    unsigned = replace(plan, components={"interruptible_load": ()}, orders=())
    assert stochres.check_plan(case, unsigned, components=own).failed_scenarios == ("cold",)
    forged = replace(plan, components={"interruptible_load": ("sing",)}, orders=())
    (rule,) = stochres.check_plan(case, forged, components=own).broken_rules
    assert "no decision 'sing'" in rule


def test_the_held_out_days_are_checked_with_the_components():
    case, own = stochres.load_case(VILLAGE), [example("interruptible_load")]
    days = stochres.load_scenarios(case)
    colder = days.factors.copy()
    colder[1, 1] = 1.0  # a third hour, for which the contracted energy does not last
    plan = stochres.solve_case(case, days, holdout=replace(days, factors=colder), components=own)
    assert (plan.holdout["scenarios"], plan.holdout["failed"]) == (2, 1)


def test_extensions_run_on_two_ranks(tmp_path):
    files = ("--extension", CONTRACT, "--extension", EXAMPLES / "fuel_cell.py")
    job = run("solve", VILLAGE, "--method", "ph", "--out", tmp_path, *files, ranks=2)
    assert job.returncode == 0, job.stderr
    assert read(tmp_path / "plan.json")["objective"] == pytest.approx(550 + 81.6, rel=0.01)
    assert "WARNING" not in job.stdout
