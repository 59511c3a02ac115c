"""What "optimal" means, why a search stops, and what becomes of a false bound."""

import json
from dataclasses import replace

import highspy
import numpy as np
import pytest

import stochres
from stochres.base.clock import Clock
from stochres.base.errors import NoPlanError, SolverError
from stochres.bounds.least_shedding import SheddingBound
from stochres.methods.ccg import solve_ccg
from stochres.resources.convert import restore_nothing
from stochres.solve import tuning
from stochres.solve.highs import HighsRun
from stochres.solve.milp import Milp, Outcome
from stochres.solve.proven import DROPPED
from stochres.solve.stopping import Headway
from tests.builders import bus, problem_of, random_case, search_of, served, small_case, solve, tie
from tests.folders import TESTS

FAULTS = TESTS / "faults"
METHODS = ["ccg", "ef", "ph"]


def solve_fault(name, **settings):
    case = stochres.load_case(FAULTS / name)
    return solve(case, stochres.load_scenarios(case), time_limit=None, **settings)


def one_tie(**changes):
    return small_case(
        [bus(1), bus(2, 100), bus(3, 100)], ["1-2", "1-3", tie("2-3")], faults=("1-3",), **changes
    )


@pytest.fixture
def no_small_cases(monkeypatch):
    for name in ("SMALL_BUSES", "SMALL_BUS_PERIODS", "FINE_TUNING"):
        monkeypatch.setattr(tuning, name, 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_dark_hospital_does_not_hide_the_other_loads(method):
    plan = solve_fault("dark-hospital", gap=0.01, method=method)
    assert [round(period.served_pct, 1) for period in plan.periods] == [70.6, 70.6]
    assert (plan.status, plan.stop_reason) == ("optimal", "gap")


@pytest.mark.parametrize("method", METHODS)
def test_a_dear_bus_that_is_served_does_not_hide_the_others(method):
    buses = [bus(1), bus(2, 100, shed_per_kwh=1e6), bus(3, 100), bus(4, 100)]
    lines = ["1-2", "1-3", "3-4", tie("1-4"), tie("2-3")]
    plan = solve(small_case(buses, lines, faults=("1-2", "1-3")), gap=0.01, method=method)
    assert served(plan, 0) == {"1", "2", "3", "4"}


@pytest.mark.usefixtures("any_break_will_do")
def test_a_small_case_gets_its_gap_closed_though_nothing_is_shed(monkeypatch):
    monkeypatch.setattr("stochres.solve.search.FEWEST_SWITCHES", 100)
    plan = solve_fault("false-optimal", gap=0.6)
    assert plan.bound <= 0.372 < plan.objective <= 0.93  # 0.372 is the least cost
    assert (plan.status, plan.stop_reason) == ("optimal", "gap") and plan.gap <= 0.6


def test_with_all_load_served_it_stops_and_claims_only_the_least_shedding():
    case = stochres.load_case("bw33")
    plan = solve(case, stochres.make_scenarios(case, 20), gap=0.01, time_limit=None)
    assert (plan.shed_kwh, plan.status, plan.stop_reason) == (0, "feasible", "least shedding")
    assert plan.gap > 0.01 and "Only losses and curtailment are open" in plan.notes[-1]


@pytest.mark.usefixtures("no_small_cases")
def test_a_gap_below_the_default_is_pursued_past_the_least_shedding():
    case = one_tie(curtail_per_kwh=1.0)
    assert solve(case, gap=0.009, time_limit=None).stop_reason == "gap"


@pytest.mark.usefixtures("no_small_cases")
def test_a_bound_on_the_whole_cost_does_not_prove_the_least_shedding():
    search = search_of(problem_of(one_tie(curtail_per_kwh=1e5)), gap=0.01)
    search.check(restore_nothing(search.problem))
    search.raise_bound(search.costs.shedding)
    assert search.objective > 1.02 * search.bound and not search.proven and not search.finished


@pytest.mark.parametrize("seed", [3, 33])
def test_the_bound_on_shedding_holds_for_the_plan_that_ignores_all_other_costs(seed):
    case, scenarios = random_case(seed)
    least = solve(replace(case, curtail_per_kwh=0.0), scenarios).costs["shedding"]
    search = search_of(problem_of(case, scenarios))
    solve_ccg(search)
    search.bounds._history[:] = [0.0]
    SheddingBound(search).run(
        replace(search.outline, points=frozenset(np.ndindex(*search.problem.net_load.shape)))
    )
    assert search.rule.unproven_shedding(search.costs) == pytest.approx(
        search.costs.shedding - least, abs=1e-4 * least + 1e-3
    )


def test_a_bound_that_a_later_plan_undercuts_gives_way_to_the_earlier_one(dropped_bounds):
    buses = [bus(1), bus(2, 100), bus(3, 100), bus(4, 100)]
    case = small_case(buses, ["1-2", "1-3", "1-4", tie("2-3")], faults=("1-3", "1-4"))
    best, search = solve(case), search_of(problem_of(case))
    search.check(restore_nothing(search.problem))
    search.raise_bound(best.objective / 2)
    search.raise_bound(best.objective * 1.5)
    search.bounds.raise_stage([0], best.objective * 1.5)
    assert not search.offer(best)
    assert (search.bound, search.bounds.stage([0])) == (best.objective / 2, 0)
    assert search.notes == [DROPPED] and not search.solved
    assert max(row["bound"] for row in search.trace) == best.objective / 2
    dropped_bounds.clear()


@pytest.mark.parametrize("method", METHODS)
def test_a_solver_whose_bounds_are_too_high_proves_nothing(method, monkeypatch, dropped_bounds):
    exact = Milp.solve

    def too_high(milp, request):
        outcome = exact(milp, replace(request, on_bound=lambda _: False))
        return replace(outcome, bound=outcome.bound + 1e7)

    monkeypatch.setattr(Milp, "solve", too_high)
    plan = solve(one_tie(curtail_per_kwh=1.0), method=method, ph_iterations=3)
    assert plan.status == "feasible" and plan.bound < plan.objective and DROPPED in plan.notes
    dropped_bounds.clear()


@pytest.mark.parametrize(
    ("version", "used"), [(None, False), ("0.1.0", False), ("99.0", False), ("0.4.0", True)]
)
def test_a_stored_bound_counts_only_from_a_version_that_proves_it(
    version, used, tmp_path, monkeypatch
):
    case, scenarios = random_case(10)
    options = stochres.Options(threads=1)
    first = stochres.solve_case(case, scenarios, options, out=tmp_path)
    path = tmp_path / "checkpoint.json"
    stored = json.loads(path.read_text())
    assert stored.pop("version") == first.versions["stochres"]
    path.write_text(json.dumps(stored | ({"version": version} if version else {})))
    monkeypatch.setattr("stochres.methods.run.solve_ccg", lambda search: None)
    plan = stochres.solve_case(case, scenarios, options, out=tmp_path, resume=True)
    assert plan.objective == pytest.approx(first.objective, rel=0.01)
    assert (plan.bound == first.bound) == used
    assert any("bound was not used" in note for note in plan.notes) != used


def test_the_time_limit_and_the_iteration_limit_are_named():
    case, scenarios = random_case(11, priced=True)
    assert solve(case, scenarios, gap=0.0, time_limit=0.05).stop_reason == "time limit"
    assert solve(case, scenarios, method="ph", ph_iterations=1).stop_reason == "iteration limit"


@pytest.mark.parametrize("error", [SolverError("HiGHS failed: Empty"), MemoryError()])
@pytest.mark.parametrize("method", METHODS)
def test_a_solver_that_fails_leaves_the_best_checked_plan(method, error, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr(Milp, "solve", fail)
    case, scenarios = random_case(10)
    plan = solve(case, scenarios, method=method)
    assert (plan.status, plan.stop_reason) == ("feasible", "solver failure")
    assert any((str(error) or "memory ran out") in note for note in plan.notes)
    assert stochres.check_plan(case, plan, scenarios).ok


def test_ccg_goes_on_without_a_step_that_fails(monkeypatch):
    def fail(*_):
        raise SolverError("HiGHS failed: Empty")

    monkeypatch.setattr("stochres.bounds.stages.StageBounds.due", True)
    monkeypatch.setattr("stochres.bounds.stages.StageBounds.run", fail)
    plan = solve(*random_case(10))
    assert plan.status == "optimal" and "The bound on each stage was given up" in plan.notes[0]


def test_a_run_of_highs_that_fails_is_made_again_without_presolve(monkeypatch):
    run = highspy.Highs.run

    def fragile(highs):
        if highs.getOptions().presolve != "off" and any(map(int, highs.getLp().integrality_)):
            raise RuntimeError("presolve")
        return run(highs)

    monkeypatch.setattr(highspy.Highs, "run", fragile)
    plan = solve(*random_case(10))
    assert plan.status == "optimal" and not any("given up" in note for note in plan.notes)


@pytest.mark.parametrize("method", METHODS)
def test_one_word_of_infeasibility_is_not_believed(method, monkeypatch):
    exact = HighsRun.solve

    def hasty(run, *, careful):
        return exact(run, careful=True) if careful else Outcome(None, np.inf, np.inf, finished=True)

    monkeypatch.setattr(HighsRun, "solve", hasty)
    # What is in service is overloaded, so the plan to start from fails, and a tie has to help.
    lines = [replace(tie("1-2"), closed=True, max_a=6), "2-3", tie("1-3")]
    case = small_case([bus(1), bus(2, 100), bus(3, 100)], lines)
    assert served(solve(case, method=method)) == {"1", "2", "3"}
    with pytest.raises(NoPlanError, match="no plan exists"):
        solve(replace(case, branches=case.branches[:2]), method=method)


def test_running_out_of_memory_gets_a_plain_message(cli, monkeypatch, tmp_path):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr("stochres.methods.run._prepare", fail)
    run = cli("solve", FAULTS / "dark-hospital", "--out", tmp_path)
    assert run.code == 4 and "the memory ran out; use fewer" in run.err


@pytest.mark.parametrize("method", METHODS)
def test_a_search_that_makes_no_headway_ends_by_itself(method, monkeypatch):
    def endless(milp, request):
        """A solver that works on, and finds nothing, until it is called off."""
        spent = 0
        while spent < min(request.work, request.nodes or np.inf) and not request.on_bound(-np.inf):
            milp._clock.work, spent = milp._clock.work + 1, spent + 1
        return Outcome(None, np.inf, -np.inf, finished=False)

    monkeypatch.setattr(Milp, "solve", endless)
    plan = solve(*random_case(11, priced=True), method=method, time_limit=None)
    assert (plan.status, plan.stop_reason) == ("feasible", "stalled")
    assert tuning.GIVE_UP < plan.run["work"] < 5 * tuning.GIVE_UP


@pytest.mark.parametrize(
    ("limit", "shrinks", "stalls"), [(None, 0.99, True), (None, 0.8, False), (1e6, 1.0, False)]
)
def test_only_a_slow_search_with_no_time_limit_counts_as_stalled(limit, shrinks, stalls):
    clock = Clock(limit)
    headway, verdicts = Headway(clock), []
    for step in range(8):
        clock.work = step * tuning.GIVE_UP / 2
        verdicts.append(headway.stalled(shrinks**step))
    assert any(verdicts) == stalls
