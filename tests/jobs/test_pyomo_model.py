"""The model in a user's hands: by name in Pyomo, as a file, and the way back to a plan."""

import re
import shutil
import subprocess
from dataclasses import replace

import highspy
import pyomo.environ as pyo
import pytest

import stochres
from stochres import InputError, NoPlanError, Options
from tests.builders import bus, random_case, served, small_case, solve, tie, write_case
from tests.folders import ROOT

EXAMPLES = ROOT / "examples"
VILLAGE, CONTRACT = EXAMPLES / "village", EXAMPLES / "interruptible_load.py"


@pytest.fixture
def model():
    return stochres.build_model(stochres.load_case(VILLAGE))


def solved(model):
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    return model


def test_the_views_go_by_the_users_names_and_units(model):
    value = pyo.value
    assert value(solved(model).cost) == pytest.approx(6120)
    assert [name for name in "123456" if value(model.served[name, 3]) > 0.5] == list("1345")
    assert [round(value(view["4-5", 0])) for view in (model.closed, model.live)] == [1, 1]
    assert [round(value(model.operated["4-5", t])) for t in (0, 1)] == [1, 0]
    assert value(model.scenario_cost["mild"]) == pytest.approx(180 * 10 * 3.2)
    assert value(model.voltage_squared["cold", 3, "1"]) == pytest.approx(1)
    assert value(model.voltage_squared["cold", 3, "6"]) == 0
    # Losses are free in this case, so the solver may overstate them.
    assert value(model.flow_kw["cold", 3, "4-5"]) == pytest.approx(-300, rel=0.02)
    assert value(model.unit_kw["mild", 0, "substation", "1"]) == pytest.approx(400, rel=0.02)


def test_the_way_back_gives_a_checked_plan_and_a_result_folder(model, tmp_path):
    plan = stochres.plan_from_model(solved(model.clone()), out=tmp_path)
    assert (plan.objective, plan.status) == (pytest.approx(6120), "feasible")
    assert [(step.action, step.branch) for step in plan.switching if step.period == 0][-1] == (
        "close",
        "4-5",
    )
    assert stochres.check_plan(stochres.load_case(VILLAGE), tmp_path, ac=True).ok
    assert "solved outside" in (tmp_path / "report.html").read_text()


def test_a_users_row_and_a_fixed_variable_shape_the_plan(model):
    model.served["3", 3].fix(0)
    model.cap = pyo.Constraint(expr=sum(model.operated.values()) <= 2)
    plan = stochres.plan_from_model(solved(model))
    assert (served(plan), len(plan.switching)) == ({"1", "4", "5"}, 2)
    assert plan.objective == pytest.approx(pyo.value(model.cost))
    assert plan.bound <= 6120


def test_switches_in_the_dark_move_only_if_the_user_asks(model):
    model.served["4", 3].fix(0)
    assert stochres.plan_from_model(solved(model)).switching == ()
    model.apart = pyo.Constraint(expr=model.closed["2-3", 3] == 0)
    assert "2-3" not in stochres.plan_from_model(solved(model)).periods[3].closed


def test_a_row_on_the_dispatch_is_not_passed_over_in_silence(model):
    model.limit = pyo.Constraint(expr=model.flow_kw["cold", 3, "1-5"] <= 350)
    plan = stochres.plan_from_model(solved(model))
    assert served(plan) == {"1", "4", "5"}
    assert any("limit the dispatch" in note for note in plan.notes)


def test_what_is_no_plan_is_refused(model):
    with pytest.raises(InputError, match="no solution"):
        stochres.plan_from_model(model)
    with pytest.raises(InputError, match="build_model"):
        stochres.plan_from_model(pyo.ConcreteModel())
    model.core.horizon[1].deactivate()  # the cold day
    with pytest.raises(NoPlanError, match="cold"):
        stochres.plan_from_model(solved(model))
    model.served["2", 0].set_value(0.5, skip_validation=True)
    with pytest.raises(InputError, match="fractions"):
        stochres.plan_from_model(model)


@pytest.mark.parametrize("settings", [{}, {"risk": 0.3}], ids=str)
def test_the_model_has_the_optimum_that_solve_finds(settings):
    case, days = random_case(11)
    model = solved(stochres.build_model(case, days, Options(static=True, gap=0, **settings)))
    best = solve(case, days, static=True, **settings).objective
    assert stochres.plan_from_model(model).objective == pytest.approx(best, rel=1e-3)
    if not settings:
        costs = [pyo.value(model.scenario_cost[name]) for name in days.names]
        assert days.probabilities @ costs == pytest.approx(pyo.value(model.cost))


def optimum_by(solver, path):
    if solver == "highs":
        highs = highspy.Highs()
        highs.silent()
        assert highs.readModel(str(path)) != highspy.HighsStatus.kError
        highs.run()
        return highs.getInfo().objective_function_value
    if not shutil.which(solver):
        pytest.skip(f"{solver} is not installed")
    kind = "--lp" if path.suffix == ".lp" else "--freemps"
    arguments = [path, "solve"] if solver == "cbc" else [kind, path, "-o", "/dev/stdout"]
    text = subprocess.run([solver, *arguments], capture_output=True, text=True, check=True).stdout
    return float(re.search(r"Objective(?: value:|: +\w+ =) +(\S+)", text)[1])


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpsol"])
@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_an_exported_file_has_the_cost_in_the_cases_units(suffix, solver, cli, tmp_path):
    path = tmp_path / f"model{suffix}"
    flags = ("--extension", CONTRACT, "--static", "--cvar", 0.5, "--cvar-weight", 1)
    assert cli("export", VILLAGE, "--out", path, *flags).code == 0
    assert "decision_interruptible_load_sign" in path.read_text()
    assert optimum_by(solver, path) == pytest.approx(80 * 36 + 500 + 100, abs=2)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
def test_any_names_give_a_file_that_solvers_read(suffix, tmp_path):
    names = ["é\nEnd", "è End", "x" * 300]
    lines = [replace(tie("a-b"), name=f"+{name}", start="1", end=name) for name in names[:2]]
    case = small_case([bus(1), *(bus(name, 10) for name in names)], lines, curtail_per_kwh=0.0)
    stochres.export_model(replace(case, name="two\nlines *\\"), path := tmp_path / f"m{suffix}")
    assert path.read_text().isascii()
    assert optimum_by("highs", path) == pytest.approx(100)


def test_export_replaces_only_its_own_files(cli, tmp_path):
    folder = write_case(random_case(11)[0], tmp_path / "case")
    (mine := tmp_path / "mine.lp").write_text("min x")
    assert "already exists" in cli("export", folder, "--out", mine).err
    assert mine.read_text() == "min x"
    assert [cli("export", folder, "--out", tmp_path / "m.lp").code for _ in "12"] == [0, 0]
    assert ".mps or .lp" in cli("export", folder, "--out", tmp_path / "m.txt").err
    refused = cli("export", folder, "--out", "p.dss", "--plan", folder, "--period", 0, "--static")
    assert "own options" in refused.err
