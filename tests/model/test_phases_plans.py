"""Plans on an unbalanced feeder, each replayed in OpenDSS on the feeder's own script."""

import json
from dataclasses import replace

import numpy as np
import pytest

import stochres
from stochres import Options
from stochres.case.types import Battery, Depot, Fleet, Generator
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.phases.check import PhaseCheck
from stochres.plan.types import Period, Plan
from stochres.resources.convert import restore_nothing, to_schedule
from tests.builders import problem_of, scenario_set
from tests.unbalanced import FAULTS, FEEDER, imported, solved, voltages

QUICK = Options(threads=1)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return replace(imported(tmp_path_factory.mktemp("town")), periods=1)


def solve(case, *faults, options=QUICK, **changes):
    return stochres.solve_case(replace(case, faults=faults, **changes), None, options, mpi=False)


def limited(case, branch, max_a):
    own = (replace(b, max_a=max_a) if b.name == branch else b for b in case.branches)
    return replace(case, branches=tuple(own))


def dark(case, plan):
    return set(case.bus_by_name) - set(plan.periods[-1].served)


def in_the_script(case, plan, *commands):
    """The source's own circuit, switched as the plan says."""
    closed = plan.periods[-1].closed
    switches = (branch.name for branch in case.branches if branch.switchable)
    steps = [f"{'close' if name in closed else 'open'} line.{name} 1" for name in switches]
    return solved(case.path.parent.parent / "town.dss", "solve", *steps, *commands)


NEUTRAL = [
    f"{c}{n}{rest}"
    for n in "123"
    for c, rest in (("disable regcontrol.reg", ""), ("edit transformer.reg", " wdg=2 tap=1"))
]


def test_a_tie_with_one_phase_restores_no_bus_that_needs_three(tmp_path):
    stochres.import_network(FAULTS / "one-phase-tie.dss", tmp_path)
    case = stochres.load_case(tmp_path, faults=["head"])
    plan = stochres.solve_case(case, None, QUICK, mpi=False)
    assert (plan.status, dark(case, plan)) == ("optimal", {"b0", "b"})
    everything = Period(served=tuple(case.bus_by_name), closed=("la", "lb", "tie"))
    verdict = stochres.check_plan(case, Plan(periods=(everything,) * 6), phases=True, mpi=False)
    assert verdict.broken_rules == ("period 0: served buses need phases that are not live: b (bc)",)
    assert verdict.phases["failed"] == 1


THROUGH = """\
New Line.far s1 e0 switch=yes
New Line.e1 e0 e1 trunk 1 units=km
New Load.e1 phases=1 bus1=e1.1 kv=7.2 kw=50
New Line.on e1 e2 switch=yes
New Load.e2 phases=1 bus1=e2.1 kv=7.2 kw=40
New Line.last e2 e3 switch=yes
New Load.e3 phases=1 bus1=e3.3 kv=7.2 kw=30
New Line.thin phases=1 bus1=n1.1 bus2=e1.1 switch=yes
Open Line.thin 1
"""


@pytest.mark.parametrize("method", ["ccg", "ef", "ph"])
def test_a_phase_must_be_live_along_the_whole_path(method, tmp_path):
    case = replace(imported(tmp_path, THROUGH), periods=1)
    plan = solve(case, "far", options=replace(QUICK, method=method))
    assert dark(case, plan) == {"e3"}
    assert plan.bound == pytest.approx(30 * 2 * 10, rel=0.02)


def test_a_regulator_fed_from_its_other_end_sheds_nothing(town):
    plan = solve(town, "north")
    assert (plan.status, dark(town, plan)) == ("optimal", set())
    assert [each.action for each in plan.orders if each.branch == "reg1"] == ["hold_regulator"]
    theirs = voltages(in_the_script(town, plan, *NEUTRAL), town)
    assert plan.phases["v_min"] == pytest.approx(min(theirs.values()), abs=5e-4)
    at = plan.phases["v_min_at"]
    assert theirs[at["name"], "abc".index(at["phase"]) + 1] == min(theirs.values())


def test_a_regulator_follows_a_load_that_a_fixed_tap_would_not_carry(town):
    case = replace(town, v_min=0.94)
    plan = solve(case, "south", "fuse")
    assert dark(town, plan) == set()
    assert min(voltages(in_the_script(town, plan), town).values()) > 0.94
    neutral = tuple(replace(unit, taps=()) for unit in case.phases.transformers)
    frozen = replace(case, phases=replace(case.phases, transformers=neutral, regulators=()))
    assert dark(town, solve(frozen, "south", "fuse"))


def test_one_full_phase_limits_a_tie_whose_mean_current_would_fit(town):
    circuit = in_the_script(town, solve(town, "north", "fuse"), *NEUTRAL)
    circuit.SetActiveElement("line.tie")
    amperes = np.abs(circuit.ActiveCktElement.Currents.view(complex)[:3])
    assert amperes.mean() < 0.85 * amperes.max()
    assert not dark(town, solve(limited(town, "tie", 1.04 * amperes.max()), "north", "fuse"))
    plan = solve(limited(town, "tie", 0.9 * amperes.max()), "north", "fuse")
    assert dark(town, plan) == {"n0", "n1"}


def test_an_island_needs_room_on_its_fullest_phase(town):
    def restored(kva):
        unit = Generator("n3", kva, black_start=True)
        return "n3" not in dark(town, solve(town, "cut", "tie", generators=(unit,)))

    # The zone draws 1,260 kVA in all, but 670 of them on one phase.
    assert [restored(1600), restored(2200)] == [False, True]


def test_a_mobile_unit_on_a_lateral_feeds_only_that_phase(town):
    depot = Depot("yard", 1, {"f1": 0.0})
    fleet = Fleet(5000, 0.9, {"f1": 1}, (depot,), name="large", black_start=True)
    plan = solve(town, "north", "tie", "spur", fleets=(fleet,))
    assert dark(town, plan) == {"n0", "n1", "n1s", "n2", "n2r", "n3"}


def test_a_battery_behind_a_delta_winding_leads_an_unbalanced_island(town):
    battery = Battery("m", 2000, 4000, black_start=True)
    plan = solve(limited(town, "mill", 120), "south", "tie", "fuse", storage=(battery,))
    assert (dark(town, plan), plan.periods[0].masters) == (set(), ("m",))


def test_pv_is_curtailed_for_the_voltage_of_its_own_phase(tmp_path):
    case = imported(tmp_path, "New PVSystem.p phases=1 bus1=f1.2 kv=7.2 pmpp=2200 kva=2200\n")
    case = replace(case, periods=1, start_h=11.0, v_max=1.035, curtail_per_kwh=0.1)
    plan = solve(case, "spur")
    assert 1000 < plan.energy_kwh["curtailed"] < 3500
    assert 1.03 < plan.phases["v_max"] <= 1.0355


def test_check_by_phase_shows_how_far_a_plan_is_beyond_a_limit(town, tmp_path, cli):
    folder = town.path.parent
    _, summary, _ = cli(
        "solve", folder, "--fault", "north", "--threads", 1, "--out", tmp_path / "o"
    )
    assert "lowest voltage on phase" in summary
    held = json.loads(cli("check", folder, tmp_path / "o", "--phases", "--json")[1])["phases"]
    assert held == stochres.load_plan(tmp_path / "o").phases

    case = limited(stochres.load_case(folder), "tie", 50)
    verdict = stochres.check_plan(case, tmp_path / "o", phases=True, mpi=False)
    assert (verdict.ok, verdict.phases["failed"]) == (False, 1)
    assert verdict.phases["max_loading"] > 2
    assert "current on phase a of branch tie" in verdict.failures[0]


@pytest.mark.parametrize("faults", [("north",), ("south",), ("cut", "tie")])
def test_the_screen_passes_only_what_the_lp_does_and_most_of_that(town, faults):
    unit = Generator("n3", 2200, black_start=True)
    case = replace(town, faults=faults, generators=(unit,) * (len(faults) > 1), v_min=0.94)
    plan = solve(case, *faults)
    problem = problem_of(case, scenario_set(case, load=np.linspace(0.3, 1.8, 31)[:, None]))
    trial = Evaluator(problem).trial(to_schedule(problem, plan))
    passed = trial.screen.run(problem.factors)[1][:, 0] == 0
    cost = trial.point_costs()
    operable = np.array([cost(0, factors[0]) is not None for factors in problem.factors])
    assert (passed <= operable).all()
    assert 0.75 * operable.sum() < passed.sum() <= operable.sum() < len(operable)


def test_one_phase_behind_a_delta_winding_fits_the_substation_that_the_import_rates(tmp_path):
    head = FEEDER[: FEEDER.index("New LineCode")]
    lateral = "New Line.l phases=1 bus1=mv.1 bus2=b.1\nNew Load.b phases=1 bus1=b.1 kv=7.2 kw=900\n"
    case = imported(tmp_path, lateral, script=head)
    assert dark(case, solve(case, periods=1)) == set()


def test_idle_units_get_a_try_where_the_cheapest_dispatch_fails_by_phase(town, monkeypatch):
    case = replace(town, generators=(Generator("n1", 500),), curtail_per_kwh=0.1)
    evaluator = Evaluator(problem_of(case))
    schedule, output = restore_nothing(evaluator.problem), evaluator.layout.total["generators"]
    assert evaluator.evaluate(schedule, keep=True).values[output].max() > 0
    limits = PhaseCheck._limits

    def raised_by_any_output(check, network, flow, values):
        for limit in limits(check, network, flow, values):
            raised = limit.kind == "v_max" and values[output] > 1e-9
            yield replace(limit, value=limit.value + raised)

    monkeypatch.setattr(PhaseCheck, "_limits", raised_by_any_output)
    evaluator = Evaluator(evaluator.problem)
    evaluation = evaluator.evaluate(schedule, keep=True)
    assert not evaluation.failures and not evaluation.values[output].any()


@pytest.mark.parametrize("generator", [False, True])
def test_where_lps_are_slow_the_power_flow_steers_the_dispatch(generator, tmp_path, monkeypatch):
    for name in ("_HUGE", "_MANY_BUSES"):
        monkeypatch.setattr(f"stochres.evaluate.fixed_plan.{name}", 0)
    monkeypatch.setattr("stochres.evaluate.evaluator._ALL_BY_LP", 0)
    monkeypatch.setattr("stochres.evaluate.evaluator.shortcut_is_close", lambda trial: True)
    addition = "New PVSystem.p phases=1 bus1=f1.2 kv=7.2 pmpp=2200 kva=2200\n"
    addition += "New Generator.g bus1=n1 kv=12.47 kw=0 kva=1500\n" * generator
    case = replace(imported(tmp_path, addition), periods=1, start_h=11.0, v_max=1.035)
    problem = problem_of(case, stochres.load_scenarios(case))
    evaluator = Evaluator(problem)
    result = evaluator.evaluate(restore_nothing(problem), keep=True)
    layout, values = evaluator.layout, result.values[:, 0, 0]
    assert not (result.failures or result.solved_by_lp) and result.ac.v_max <= 1.0355
    curtailed = values[layout.total["curtailed"]] * problem.grid.base_kva
    given = values[layout.total["pv"]] * problem.grid.base_kva
    assert given + curtailed == pytest.approx(case.pv[0].kw * problem.factors[0, 0, 1])
    if generator:
        assert values[layout.q][layout.kinds["generator"]] < 0
    else:
        assert curtailed > 100


@pytest.mark.parametrize(("kwh", "lasts"), [(900, True), (100, False)])
def test_steering_books_what_an_island_takes_from_its_battery(kwh, lasts, town, monkeypatch):
    battery, generator = Battery("n1", 900, kwh, black_start=True), Generator("n1", 300)
    case = replace(
        town, faults=("north",), period_h=1.0, storage=(battery,), generators=(generator,)
    )
    problem = problem_of(case, stochres.load_scenarios(case))
    start = restore_nothing(problem)
    served, master, bus = start.served.copy(), start.master.copy(), problem.grid.index["n1"]
    served[:, problem.grid.zone[bus]] = master[:, bus] = True
    island = replace(start, served=served, master=master)
    for name in ("_HUGE", "_MANY_BUSES"):
        monkeypatch.setattr(f"stochres.evaluate.fixed_plan.{name}", 0)
    monkeypatch.setattr("stochres.evaluate.evaluator._ALL_BY_LP", 0)
    evaluator = Evaluator(problem)
    result = evaluator.evaluate(island, keep=True, thorough=False)
    layout, kw = evaluator.layout, result.values[:, 0, 0] * problem.grid.base_kva
    assert not result.solved_by_lp and not result.unchecked
    assert [failure.coupled for failure in result.failures] == [True] * (not lasts)
    if lasts:
        assert kw[layout.total["storage"]] + kw[layout.total["generators"]] == pytest.approx(
            450, 0.02
        )
        assert result.levels[0, 0, 0] == pytest.approx(kwh - kw[layout.total["storage"]] / 0.95)
