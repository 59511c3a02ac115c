"""A plan holds only where the full power flow has run, and its dispatch keeps the stated limits."""

import json
from dataclasses import replace

import numpy as np
import pytest

import stochres
from stochres import Options
from stochres.case.types import Generator
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.phases.check import PhaseCheck
from stochres.plan.types import Period, Plan
from stochres.resources.convert import restore_nothing
from stochres.solve import tuning
from stochres.solve.search import Search
from tests.builders import branch, bus, problem_of, random_case, scenario_set, small_case, solve
from tests.folders import TESTS

FAULTS = TESTS / "faults"


def beyond_limits(case, closed, drawn):
    """By iterating on the admittance matrix: the most p.u. outside the band, and the most
    overload. `drawn` is each served bus's net load in kVA."""
    place = {name: k for k, name in enumerate(drawn)}
    lines = [b for b in case.branches if b.name in closed and b.start in place]
    y = np.diag([1j * case.bus_by_name[name].capacitor_kvar for name in drawn])
    series = {
        b: 1000 * case.bus_by_name[b.start].kv ** 2 / complex(b.r_ohm, b.x_ohm) for b in lines
    }
    for line, own in series.items():
        ends = [place[line.start], place[line.end]]
        y[np.ix_(ends, ends)] += own * np.outer([1, -line.tap], [1, -line.tap])
    v, load = np.ones(len(drawn), complex), np.array(list(drawn.values()))
    for _ in range(60 if lines else 0):
        v[1:] = np.linalg.solve(y[1:, 1:], -np.conj(load / v)[1:] - y[1:, 0])
    loadings = [
        abs(own * (v[place[b.start]] - b.tap * v[place[b.end]])) / 3**0.5 / 10 / b.max_a
        for b, own in series.items()
        if b.max_a
    ]
    (station,), supplied = case.substations, np.conj(y[0] @ v) + load[0]
    loadings += [
        abs(supplied) / station.kva,
        1 - (not station.export) * supplied.real / station.kva,
    ]
    return max(case.v_min - abs(v).min(), abs(v).max() - case.v_max), max(loadings) - 1


def worst_breach(evaluator, schedule, evaluation):
    """In multiples of the tolerance."""
    problem, layout = evaluator.problem, evaluator.layout
    case, grid = problem.case, problem.grid
    served = np.flatnonzero(schedule.served[0][grid.zone])
    closed = {b.name for b in case.branches if b.closed and b.name not in case.faults}
    closed = {n for n in closed if grid.index[case.branch_by_name[n].end] in served}
    points = evaluation.values.reshape(layout.size, -1)
    drawn = grid.base_kva * layout.drawn(points, layout.kinds["substation"])
    found = [beyond_limits(case, closed, {grid.names[b]: p[b] for b in served}) for p in drawn.T]
    return (np.array(found) / [0.0005, 0.001]).max()


def test_a_dispatch_on_its_limits_is_mended_at_little_cost():
    mended = 0
    for seed in range(20):
        case, scenarios = random_case(seed, priced=True)
        # Heavy days need cuts and sunny ones curtailment, so the limits bind.
        scale = [4.0 if name == "pv" else 2.0 for name in case.profiles]
        case = replace(case, faults=(), curtail_per_kwh=1.0)
        scenarios = replace(scenarios, factors=scenarios.factors * scale)
        evaluator = Evaluator(problem_of(case, scenarios))
        schedule = restore_nothing(evaluator.problem)
        linear = evaluator.evaluate(schedule, keep=True, ac_seconds=0)
        if linear.failures:
            continue
        checked = evaluator.evaluate(schedule, keep=True)
        assert not checked.failures and not checked.unchecked, seed
        assert worst_breach(evaluator, schedule, checked) <= 1.001, seed
        assert (
            checked.emergency_kwh.sum() - linear.emergency_kwh.sum()
            < 0.015
            * (checked.probabilities.size * checked.mean[evaluator.layout.total["load"]].sum())
            * evaluator.problem.kwh
        ), seed
        mended += worst_breach(evaluator, schedule, linear) > 1
    assert mended >= 7


def island(kva, *units):
    """The load points at a corner of the model's polygon, which is 1% outside the rating."""
    load = bus(3, kva * np.cos(np.pi / 8), kva * np.sin(np.pi / 8))
    generators = [Generator("2", 1000, black_start=True), *units]
    lines = ["1-2", branch("2-3", 0.001, 0.001)]
    return small_case([bus(1), bus(2), load], lines, faults=["1-2"], generators=generators)


def test_the_orders_give_the_dispatch_that_holds():
    case = island(1006, Generator("3", 500, max_kvar=0.0, cost_per_kwh=1.0, idle_share=0))
    plan = solve(case, gap=0.01)
    (order,) = (order for order in plan.orders if order.action == "start_generator")
    assert plan.ac["max_loading"] == pytest.approx(1, abs=0.001)
    assert (order.bus, order.kw, plan.objective) == ("3", (6, 7), pytest.approx(6.5, abs=0.1))


def test_a_plain_check_fails_a_master_that_is_just_over_its_rating():
    plan = Plan(masters=("2",), periods=(Period(served=tuple("123"), closed=("2-3",)),))
    for kw, failed in ((1002, 1), (999, 0)):
        verdict = stochres.check_plan(case := island(kw), plan, scenario_set(case), mpi=False)
        assert (verdict.ok, verdict.failed) == (not failed, failed)


def test_a_line_that_one_mix_of_profiles_overloads_is_kept_within_its_limit(cli, tmp_path):
    case = FAULTS / "two-profiles"
    run = cli("solve", case, "--threads", 1, "--out", tmp_path)
    plan = stochres.load_plan(tmp_path)
    assert "holds on all 100" in run.out and plan.ac["scenarios"] == 100
    assert plan.phases["max_loading"] <= 1.001
    assert cli("check", case, tmp_path, "--phases").code == 0


@pytest.fixture(scope="module")
def capacitor():
    """Its lowest voltage comes at a medium load, just before the capacitor closes."""
    case = replace(stochres.load_case(FAULTS / "capacitor"), periods=2)
    scenarios = stochres.load_scenarios(case)
    own = slice(None, None, 10)
    names, factors = scenarios.names[own], scenarios.factors[own]
    return case, replace(scenarios, names=names, factors=factors, probabilities=np.full(100, 0.01))


@pytest.fixture
def slow_phases(monkeypatch):
    """As on a large feeder, the search runs only a few scenarios by phase."""
    monkeypatch.setattr(tuning, "SLOW_PHASES", 0.0)


def test_a_failure_between_the_extremes_is_found(capacitor, slow_phases):
    case, scenarios = capacitor
    with pytest.raises(stochres.NoPlanError, match=r"of bus c is 0\.95"):
        stochres.solve_case(case, scenarios, Options(threads=1), mpi=False)
    plan = stochres.solve_case(replace(case, v_min=0.9), scenarios, Options(threads=2), mpi=False)
    assert (plan.status, plan.ac["scenarios"]) == ("optimal", 100)
    verdict = stochres.check_plan(case, plan, scenarios, mpi=False)
    assert not verdict.ok and 30 < verdict.failed < 60


def test_held_out_days_are_run_by_phase(capacitor):
    case, scenarios = capacitor
    light = scenario_set(case, load=scenarios.factors[:1, :, 0])
    plan = stochres.solve_case(case, light, Options(threads=1), holdout=scenarios, mpi=False)
    assert 30 < plan.holdout["failed"] < 60 and not plan.holdout["unchecked"]


def test_a_check_that_is_cut_short_says_how_far_it_got(
    capacitor, slow_phases, cli, tmp_path, monkeypatch
):
    evaluate = Search._evaluate
    monkeypatch.setattr(Search, "_evaluate", lambda search, plan, _: evaluate(search, plan, 0.0))
    run = cli("solve", FAULTS / "capacitor", "--threads", 1, "--out", tmp_path)
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert (plan["status"], plan["ac"]["scenarios"]) == ("unconfirmed", 2)
    page = (tmp_path / "report.html").read_text()
    for text in (run.out, page):
        assert "the power flow ran on 2 of 1,000 scenarios" in text
    assert "holds" not in run.out and "It holds" not in page and "is checked," not in page


def test_like_points_are_run_once(capacitor, monkeypatch):
    case, runs, limits = capacitor[0], [], PhaseCheck._limits
    monkeypatch.setattr(PhaseCheck, "_limits", lambda *each: runs.append(1) or limits(*each))
    scenarios = scenario_set(case, load=[[0.1, 0.2], [0.2, 0.1], [0.1, 0.1]])
    evaluator = Evaluator(problem_of(replace(case, v_min=0.9), scenarios))
    assert evaluator.evaluate(restore_nothing(evaluator.problem)).ac.scenarios == 3
    assert len(runs) == 2
