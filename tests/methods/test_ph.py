"""Progressive hedging in one process, other solvers, `compare`, and mpi-sppy's own driver."""

import csv
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import stochres
from stochres.base.clock import Clock
from stochres.base.ranks import Ranks
from stochres.methods.ph.bundles import deal
from stochres.methods.ph.driver import layout
from stochres.methods.ph.merging import Merging
from stochres.methods.ph.round_hooks import RoundHooks
from stochres.solve import milp
from stochres.solve.search import Search
from tests import processes
from tests.builders import (
    branch,
    bus,
    problem_of,
    random_case,
    scenario_set,
    search_of,
    small_case,
    solve,
    tie,
    write_case,
)
from tests.folders import TESTS

SLACK = 1e-5


@pytest.mark.parametrize("priced", [False, True], ids=["firm", "priced"])
@pytest.mark.parametrize("seed", [0, 2, 10, 11])
def test_ph_brackets_the_optimum(seed, priced):
    case, scenarios = random_case(seed, priced)
    optimum = solve(case, scenarios, method="ef").objective
    plan = solve(case, scenarios, method="ph", gap=0.001, ph_iterations=25)
    assert 0 < plan.bound <= optimum * (1 + SLACK)
    assert optimum * (1 - SLACK) <= plan.objective <= optimum * 1.05
    assert stochres.check_plan(case, plan, scenarios).objective == pytest.approx(plan.objective)


def test_a_subproblem_stopped_at_a_gap_adds_its_bound_and_not_its_incumbent(monkeypatch):
    case, scenarios = random_case(11, priced=True)
    optimum = solve(case, scenarios, method="ef").objective
    exact = milp.Milp.solve

    def sloppy(self, request):
        outcome = exact(self, request)
        return replace(outcome, objective=outcome.objective + optimum, bound=outcome.bound - 50)

    monkeypatch.setattr(milp.Milp, "solve", sloppy)
    plan = solve(case, scenarios, method="ph", ph_bundles=2, ph_iterations=8)
    assert 0 < plan.bound <= optimum - 49


@pytest.fixture
def disputed():
    """Two days that want different plans: the mild one would serve a load, the hard one not."""
    buses = [bus(1), bus(2, 100), bus(3, 100)]
    branches = [branch("1-2", max_a=8), "1-3", tie("2-3")]
    case = small_case(buses, branches, faults=("1-3",), emergency_per_kwh=200.0)
    return case, scenario_set(case, load=[[0.4], [1.2]])


def test_ph_reaches_agreement_and_its_multipliers_raise_the_bound(disputed, tmp_path):
    case, scenarios = disputed
    options = stochres.Options(method="ph", gap=1e-4, ph_rho=0.5, ph_fix_after=2)
    plan = stochres.solve_case(case, scenarios, options, out=tmp_path)
    with (tmp_path / "trace.csv").open() as stream:
        steps = [row for row in csv.DictReader(stream) if row["iteration"]]
    first_dispute = next(row for row in steps if int(row["disagreement"]))
    assert plan.objective == pytest.approx(solve(case, scenarios, method="ef").objective)
    assert float(first_dispute["bound"]) < plan.bound <= plan.objective


def test_a_stall_is_broken_even_with_a_tiny_rho(disputed, monkeypatch):
    case, scenarios = disputed
    settle, fixed = RoundHooks._settle, []

    def spy(self, *arguments):
        settle(self, *arguments)
        fixed.append(sum(variable.fixed for variable in self._first.decisions()))

    monkeypatch.setattr(RoundHooks, "_settle", spy)
    plan = solve(case, scenarios, method="ph", ph_rho=1e-9, ph_fix_after=0, ph_iterations=12)
    assert fixed[0] == 0 < max(fixed)
    assert plan.bound <= solve(case, scenarios, method="ef").objective * (1 + SLACK)


def test_bundles_merge_where_no_multipliers_close_the_gap():
    case = stochres.load_case(TESTS / "faults" / "slow-proof")
    case = replace(case, history=stochres.load_case("bw33").history)
    plan = solve(case, stochres.make_scenarios(case, 10), method="ph", gap=0.02, time_limit=None)
    # The model's optimum is 29,981, with the generator at 101%. In AC that takes more cuts.
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(30_468, rel=0.001))
    assert "merged into one model" in plan.notes[0]


@pytest.mark.parametrize("settings", [{"cvar": 0.7}, {"fast_paths": False}], ids=str)
@pytest.mark.parametrize("seed", [2, 11])
def test_ph_closes_the_gap_on_the_general_path(seed, settings):
    problem, settings = (
        random_case(seed, priced=True),
        settings | {"gap": 0.001, "time_limit": None},
    )
    plan = solve(*problem, method="ph", **settings)
    optimum = solve(*problem, method="ef", **settings).objective
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(optimum, rel=0.002))


def test_bundles_merge_in_pairs_unless_their_number_is_given():
    case = stochres.load_case("bw33")
    problem = problem_of(case, stochres.make_scenarios(case, 11, sampling="days"))
    assert not Merging(search_of(problem, ph_bundles=5), 5).merge()
    merging = Merging(search_of(problem), 5)
    assert merging.merge() and len(merging.groups) == 3
    assert sorted(np.concatenate(merging.groups)) == list(range(11))
    assert merging.merge() and not merging.merge() and merging.whole


def test_bundles_share_out_every_scenario():
    case = stochres.load_case("bw33")
    groups = deal(problem_of(case, stochres.make_scenarios(case, 11, sampling="days")), 3)
    assert sorted(np.concatenate(groups)) == list(range(11))
    assert sorted(map(len, groups)) == [3, 4, 4]


@pytest.mark.parametrize(
    ("size", "count", "expected"),
    [
        (1, 50, (2, 1, 0)),
        (2, 50, (2, 2, 0)),
        (3, 50, (2, 2, 1)),
        (64, 50, (43, 43, 21)),
        (7, 1, (1, 1, 1)),
    ],
)
def test_any_rank_count_gets_a_layout(size, count, expected):
    case, ranks = stochres.load_case("bw33"), Ranks()
    ranks.size = size
    problem = problem_of(case, stochres.make_scenarios(case, count, sampling="days"))
    assert layout(Search(problem, stochres.Options(), Clock(), ranks)) == expected


@pytest.mark.skipif(not shutil.which("cbc"), reason="CBC is not installed")
@pytest.mark.parametrize("method", ["ccg", "ef", "ph"])
def test_cbc_agrees_with_highs(method):
    case, scenarios = random_case(11)
    optimum = solve(case, scenarios).objective
    plan = solve(case, scenarios, method=method, solver="cbc", gap=0.01)
    assert 0.9 * optimum <= plan.bound <= optimum * (1 + SLACK)
    assert plan.objective == pytest.approx(optimum, rel=0.011)


def test_an_unknown_solver_is_bad_input(cli, tmp_path):
    run = cli("solve", "bw33", "--out", tmp_path, "--solver", "nonesuch")
    assert (run.code, run.out) == (2, "")
    assert "nonesuch" in run.err


def test_compare_writes_a_row_and_a_plan_for_each_method(cli, tmp_path):
    case, scenarios = random_case(11)
    write_case(case, tmp_path / "case", scenarios)
    run = cli("compare", tmp_path / "case", "--out", tmp_path / "out", "--time-limit", 60)
    lines = (tmp_path / "out" / "compare.csv").read_text().splitlines()
    assert run.code == 0
    assert lines[0] == "method,status,objective,bound,gap,seconds,peak_mb"
    rows = list(csv.DictReader(lines))
    assert [row["method"] for row in rows] == ["ef", "ph", "ccg"]
    for row in rows:
        plan = stochres.load_plan(tmp_path / "out" / row["method"])
        assert (plan.method, plan.objective) == (row["method"], float(row["objective"]))
        assert float(row["peak_mb"]) > 20
    assert run.out.count(" against ") == 2
    assert (tmp_path / "out" / "report.html").exists()


def test_compare_gives_a_row_to_a_method_with_no_plan(tmp_path, monkeypatch):
    case, scenarios = random_case(11)
    monkeypatch.setattr("stochres.methods.ef.available_mb", lambda: 0.001)
    ef, ccg = stochres.compare_methods(case, scenarios, methods=["ef", "ccg"], out=tmp_path)
    assert (ef.plan, ccg.status) == (None, "optimal")
    assert "memory" in ef.reason
    assert "\nef,no plan,,,," in (tmp_path / "compare.csv").read_text()


@pytest.mark.parametrize(
    ("ranks", "flags"),
    [
        (1, "--EF --EF-solver-name highs"),
        (3, "--solver-name highs --default-rho 100 --max-iterations 4 --lagrangian --xhatshuffle "
            "--linearize-binary-proximal-terms"),
    ],
    ids=["ef", "cylinders"],
)  # fmt: skip
def test_generic_cylinders_runs_our_model(ranks, flags, tmp_path):
    case, scenarios = random_case(11, priced=True)
    folder = tmp_path / "case"
    write_case(case, folder, scenarios)
    run = processes.run(
        *("--module-name", "stochres.sppy_model", "--case", folder, "--num-scens", len(scenarios)),
        *("--scenario-file", folder / "days.csv", *flags.split()),
        ranks=ranks,
        program=("-m", "mpi4py", "-m", "mpisppy.generic_cylinders"),
        cwd=tmp_path,
    )
    assert run.returncode == 0, run.stderr
    optimum = solve(case, scenarios, method="ef").objective
    if ranks == 1:
        value = float(re.search(r"EF objective: ([\d.]+)", run.stdout)[1])
        assert value == pytest.approx(optimum, rel=1e-3)
    else:
        bound, best = re.findall(r"(-?[\d.]+) +([\d.]+) +[\d.]+%", run.stdout)[-1]
        assert float(bound) <= optimum * 1.001
        assert float(best) >= optimum * 0.999
