"""The model's rules, each on a network small enough to work out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from stochres import NoPlanError, check_plan, load_case
from stochres.case.event import first_period
from stochres.case.types import Depot, Fleet, Generator, Pv, Substation
from stochres.evaluate import ac_check
from stochres.evaluate.ac import base_power_flow
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.statistics import failure_interval
from stochres.model import topology
from stochres.model.linear import apparent, secants, voltage_chord
from stochres.resources.convert import restore_nothing
from tests.builders import (
    SHED_PRICE,
    branch,
    bus,
    problem_of,
    scenario_set,
    served,
    small_case,
    solve,
    tie,
    write_case,
)

both_methods = pytest.mark.parametrize("method", ["ccg", "ef"])


def island(load_kw: float, master_kw: float = 100.0, dr_share: float = 0.0, **fields):
    """Bus 3 has the load, and the fault leaves it only the master at bus 2, with no losses."""
    return small_case(
        [bus(1), bus(2), bus(3, load_kw, dr_share=dr_share)],
        ["1-2", branch("2-3", 0, 0)],
        faults=["1-2"],
        generators=[Generator("2", master_kw / 0.8, power_factor=0.8, black_start=True)],
        **fields,
    )


def fleet(sites: dict[str, int], *depots: Depot) -> Fleet:
    return Fleet(unit_kva=125, power_factor=0.8, sites=sites, depots=depots)  # 100 kW each


def checked(case, plan, scenarios=None, **options):
    return check_plan(case, plan, scenarios, threads=1, mpi=False, **options)


@both_methods
@pytest.mark.parametrize("most_cuts", [60, -1], ids=["loop cuts", "commodity flow"])
@pytest.mark.parametrize(
    "ring",
    [["2-3", "2-3/b"], ["2-3", "3-4", "4-2"], ["2-3", "3-4", "4-5", "5-2", "2-4"]],
    ids=["parallel", "triangle", "square with a chord"],
)
def test_correction_1_no_loop_feeds_itself(ring, most_cuts, method, monkeypatch):
    monkeypatch.setattr(topology, "_MOST_LOOP_CUTS", most_cuts)
    # The grid could reach the ring, but only through a tap that no plan can close.
    case = small_case(
        [bus(1), *(bus(n, 100) for n in range(2, 6))],
        ["1-2", tie("1-3", tap=1.5), *map(tie, ring)],
        faults=["1-2"],
        generators=[Generator("2", 1000)],
    )
    plan = solve(case, method=method)
    assert served(plan) == {"1"}
    assert plan.bound == pytest.approx(400 * SHED_PRICE)


@both_methods
@pytest.mark.parametrize("price", [0.0, 0.5])
def test_correction_2_spare_pv_is_curtailed_and_not_burnt(price, method):
    case = small_case(
        [bus(1), bus(2, 300), bus(3)],
        [branch("1-2", 2, 2), branch("2-3", 2, 2)],
        pv=[Pv("3", 1000)],
        curtail_per_kwh=price,
    )
    plan = solve(case, method=method)
    losses = 2 * 300**2 / 10**2 / 1000
    assert plan.energy_kwh["losses"] == pytest.approx(losses, rel=0.1)
    assert plan.energy_kwh["curtailed"] == pytest.approx(700 - losses, abs=0.2)
    assert plan.costs["losses"] == pytest.approx(1.01 * price * plan.energy_kwh["losses"])
    assert plan.objective == pytest.approx(sum(plan.costs.values()))
    assert plan.bound == pytest.approx(plan.objective, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("price", [0.0, 0.5])
def test_correction_2_an_overvoltage_is_met_by_curtailing(price):
    case = small_case(
        [bus(1), bus(2)],
        [branch("1-2", 2, 6)],
        substations=[Substation("1", 10_000, export=True)],
        pv=[Pv("2", 5000)],
        v_max=1.03,
        curtail_per_kwh=price,
    )
    plan = solve(case, gap=0.01)
    output = 5000 - plan.energy_kwh["curtailed"]
    assert 1500 < output < 2100
    assert plan.energy_kwh["losses"] == pytest.approx(2 * (output / 10.3) ** 2 / 1000, rel=0.12)
    assert plan.ac["v_max"] == pytest.approx(1.03, abs=0.002)


@both_methods
def test_correction_3_pv_in_the_dark_counts_as_curtailed(method):
    # Were the dark free, shedding 100 would beat curtailing 990.
    case = small_case(
        [bus(1), bus(2, 10)],
        ["1-2", tie("1-2/b", 0, 0)],
        faults=["1-2"],
        pv=[Pv("2", 1000)],
        curtail_per_kwh=1.0,
    )
    assert solve(case, method=method).objective == pytest.approx(990)
    dark = solve(replace(case, faults=("1-2", "1-2/b")), method=method)
    assert dark.costs["curtailment"] == pytest.approx(1000)
    assert dark.energy_kwh["curtailed"] == pytest.approx(1000)
    assert dark.objective == pytest.approx(1100)


@pytest.mark.parametrize(("arrival", "first"), [(0, 0), (0.4, 1), (2, 1), (2.13, 2), (6.01, None)])
def test_correction_4_a_meg_works_from_the_next_whole_period(arrival, first):
    case = island(
        180, periods=4, period_h=2.0, fleet=fleet({"3": 1}, Depot("d", 1, {"3": arrival}))
    )
    plan = solve(case)
    dark_periods = 4 if first is None else first
    assert [period.served_pct for period in plan.periods] == [
        0 if t < dark_periods else 100 for t in range(4)
    ]
    assert [trip.first_period for trip in plan.meg] == ([] if first is None else [first])
    assert plan.shed_kwh == pytest.approx(dark_periods * 2 * 180)


def test_correction_4_float_error_does_not_delay_an_arrival():
    assert first_period(island(1, period_h=0.1), 0.1 + 0.2) == 3


@both_methods
def test_correction_5_nothing_idle_is_switched_sent_or_started(method):
    case = small_case(
        [bus(1), *(bus(n, 50) for n in range(2, 9))],
        ["1-2", "2-3", "3-4", "1-5", "5-6", "4-7", "7-8", tie("4-6"), tie("2-5"), tie("3-5")],
        faults=["1-2", "4-7"],
        periods=3,
        generators=[Generator("6", 500, black_start=True)],
        fleet=fleet({"3": 2}, Depot("d", 2, {"3": 0.5})),
    )
    plan = solve(case, method=method)
    assert [(step.period, step.action) for step in plan.switching] == [(0, "close")]
    assert not plan.meg and not plan.masters
    assert all("7-8" in period.closed for period in plan.periods)
    assert served(plan) == set("123456")


@both_methods
def test_correction_5_buses_with_no_load_cause_no_switching(method):
    case = small_case(
        [bus(1), bus(2, 100), bus(3), bus(4), bus(5), bus(6, 50), bus(7), bus(8)],
        ["1-2", "2-3", "3-4", "2-5", "2-6", tie("1-6"), tie("6-7"), "6-8"],
        faults=["1-2", "6-8"],
        periods=3,
        generators=[Generator("8", 100, black_start=True)],
    )
    steps = solve(case, method=method).switching
    assert [(step.action, step.branch) for step in steps] == [("close", "1-6")]


@pytest.mark.parametrize(
    "oversized",
    [
        {},
        {"fleet": fleet({"3": 999}, Depot("late", 2, {"3": 5.0}))},
        {"pv": (Pv("3", 100_000),)},
    ],
    ids=["nothing", "room at a site", "pv"],
)
def test_losses_are_physical_beside_an_oversized_resource(oversized):
    case = small_case(
        [bus(1), bus(2, 300), bus(3, 300)], [branch("1-2", 3, 3), branch("2-3", 3, 3)], **oversized
    )
    night = scenario_set(case, **({"pv": [0]} if case.pv else {}))
    losses = solve(case, night).energy_kwh["losses"]
    assert losses == pytest.approx(base_power_flow(case).losses_kw, rel=0.06)


@pytest.mark.parametrize(("max_a", "restored"), [(60, False), (66, True)])
def test_correction_6_current_is_taken_at_the_real_voltage(max_a, restored):
    # 1,000 kVA is 57.7 A at 1 p.u., and 63.4 A at the 0.91 p.u. that bus 2 has.
    case = small_case(
        [bus(1), bus(2), bus(3, 1000)],
        [branch("1-2", 8.2, 0), "1-3", tie("2-3", 0, 0, max_a=max_a)],
        faults=["1-3"],
    )
    plan = solve(case)
    assert ("3" in served(plan)) == restored
    assert plan.bound == pytest.approx(plan.objective)
    assert plan.energy_kwh["losses"] == pytest.approx(99 * restored, rel=0.07)


def test_correction_6_the_linear_forms_are_close_to_the_true_ones():
    circle = apparent(np.exp(1j * np.linspace(0, 2 * np.pi, 721)))
    assert np.abs(circle - 1).max() < 0.01
    ratio, v = np.meshgrid(np.geomspace(0.1, 1.6, 50), np.linspace(0.9, 1.05, 7) ** 2)
    size = ratio * v
    piecewise = np.max([m * size - c * v for m, c in secants(0.1, 1.6)], axis=0)
    assert np.abs(piecewise / (size**2 / v) - 1).max() < 0.06
    offset, slope = voltage_chord(0.9, 1.05)
    below = np.sqrt(v) - (offset + slope * v)
    assert below.min() > -1e-12 and below.max() < 0.003


@both_methods
def test_correction_6_a_plan_that_fails_in_ac_is_repaired(method, monkeypatch):
    case = small_case(
        [bus(1), bus(2, 500), bus(3, 480), bus(4, 400)],
        ["1-2", tie("1-2/b", 0, 0, max_a=57.8), "2-3", "2-4"],
        faults=["1-2"],
    )
    first = solve(case, method=method)
    assert served(first) == set("123")
    monkeypatch.setattr(ac_check, "RATING_TOLERANCE", -0.05)
    verdict = checked(case, first, ac=True)
    assert (verdict.ok, verdict.failed, verdict.ac["failed"]) == (False, 1, 1)
    assert "period 0: AC current on branch 1-2/b is 97.9%" in verdict.failures[0]
    repaired = solve(case, method=method)
    assert served(repaired) == set("124")
    assert checked(case, repaired, ac=True).ok
    assert repaired.bound <= first.objective + 1e-6 and repaired.status == "feasible"


@both_methods
@pytest.mark.parametrize(
    ("load", "restored_from"),
    [
        ([108, 90, 100], 0),  # period 1 returns what period 0 borrows
        ([108, 108, 90], 1),  # each period passes alone, but 9 cannot return 16
        ([90, 112, 50], 2),  # beyond the share
        ([10, 50, 108], 3),  # too little load to return it; a dark period returns nothing
    ],
)
def test_demand_response_returns_its_energy(load, restored_from, method):
    case = island(100, dr_share=0.1, periods=3)
    plan = solve(case, scenario_set(case, load=np.array(load) / 100), method=method)
    assert plan.shed_kwh == pytest.approx(sum(load[:restored_from]))
    assert plan.bound == pytest.approx(plan.objective)


def test_check_says_when_periods_pass_alone_but_not_together():
    case = island(100, dr_share=0.1, periods=3)
    plan = solve(case, scenario_set(case, load=[1.08, 0.9, 1.0]))
    verdict = checked(case, plan, scenario_set(case, load=[[1.08, 1.08, 0.9], [1.08, 0.9, 0.9]]))
    assert verdict.failed_scenarios == ("s0",)
    assert "generator 2" in verdict.failures[0] and "cannot return" in verdict.failures[0]


def test_no_dr_holds_in_the_solve_and_in_its_check():
    case = island(100, dr_share=0.1, periods=2)
    peak = scenario_set(case, load=[0.9, 1.05])
    assert solve(case, peak, dr=False).shed_kwh == pytest.approx(195)
    assert checked(case, solve(case), peak).ok
    assert not checked(case, solve(case, dr=False), peak).ok


@both_methods
@pytest.mark.parametrize(
    ("room", "stocks", "limit", "dark_periods", "sent"),
    [
        (3, (3, 3), None, 0, {"near": 3}),
        (3, (2, 3), None, 1, None),
        (3, (2, 1), None, 1, {"near": 2, "far": 1}),
        (2, (3, 3), None, 2, {}),
        (3, (1, 1), None, 2, {}),
        (3, (3, 3), 1, 2, {}),
        (3, (3, 1), 2, 1, {"near": 2, "far": 1}),
    ],
)
def test_megs_keep_to_stock_and_room(room, stocks, limit, dark_periods, sent, method):
    depots = Depot("near", stocks[0], {"3": 0.0}), Depot("far", stocks[1], {"3": 1.0})
    case = island(350, periods=2, fleet=fleet({"3": room}, *depots))
    plan = solve(case, meg_units=limit, method=method)
    assert plan.shed_kwh == pytest.approx(350 * dark_periods)
    assert sum(trip.units for trip in plan.meg) == (3 if dark_periods < 2 else 0)
    assert sent is None or {trip.depot: trip.units for trip in plan.meg} == sent


def test_one_depots_stock_is_shared_between_sites():
    case = island(350, fleet=fleet({"2": 2, "3": 2}, Depot("d", 2, {"2": 0.0, "3": 0.0})))
    assert "3" not in served(solve(case))


def test_a_meg_cannot_be_a_reference():
    case = replace(island(50, fleet=fleet({"3": 1}, Depot("d", 1, {"3": 0.0}))), generators=())
    assert served(solve(case)) == {"1"}


def test_congestion_and_connection_time_delay_a_meg(tmp_path):
    case = island(180, periods=5, fleet=fleet({"3": 1}, Depot("d", 1, {"3": 1.0})))
    file = write_case(case, tmp_path) / "case.toml"
    file.write_text(file.read_text() + "congestion = 2.5\nconnect_h = 0.75\n")
    (trip,) = solve(load_case(file)).meg
    assert (trip.arrival_h, trip.first_period) == (3.25, 4)


@pytest.mark.parametrize(
    ("p_kw", "q_kvar", "power_factor", "restored"),
    [(79, 59, 0.8, True), (82, 0, 0.8, False), (10, 62, 0.8, False), (98, 0, None, True),
     (10, 95, None, True), (73, 73, None, False)],
)  # fmt: skip
def test_a_power_factor_caps_both_p_and_q(p_kw, q_kvar, power_factor, restored):
    case = small_case(
        [bus(1), bus(2, p_kw, q_kvar)],
        ["1-2"],
        faults=["1-2"],
        generators=[Generator("2", 100, power_factor, black_start=True)],
    )
    assert ("2" in served(solve(case))) == restored


@both_methods
def test_a_restored_bus_stays_restored_and_static_waits_for_nothing(method):
    case = island(100, periods=3)
    scenarios = scenario_set(case, load=[0.5, 1.5, 0.7])
    assert solve(case, scenarios, method=method).shed_kwh == pytest.approx(200)
    assert solve(case, scenarios, method=method, static=True).shed_kwh == pytest.approx(270)


@both_methods
def test_priced_recourse_gives_the_figures_worked_out_by_hand(method):
    case = island(100, emergency_per_kwh=50.0, period_h=2.0)
    scenarios = scenario_set(case, [0.9, 0.08, 0.02], load=[[0.8], [1.1], [1.5]])
    plan = solve(case, scenarios, method=method)
    # The cuts are 0, 20 and 100 kWh.
    assert plan.objective == pytest.approx(180) and plan.bound == pytest.approx(180)
    assert plan.costs["emergency"] == pytest.approx(180)
    figures = {
        "expected_kwh": 3.6,
        "probability": 0.1,
        "cost_p95": 1000,
        "cost_cvar95": (0.02 * 5000 + 0.03 * 1000) / 0.05,
        "cost_max": 5000,
    }
    assert plan.emergency == pytest.approx(figures)
    assert checked(case, plan, scenarios).emergency == pytest.approx(figures)
    dear = solve(replace(case, emergency_per_kwh=500.0), scenarios, method=method)
    assert dear.shed_kwh == pytest.approx(2 * (72 + 8.8 + 3))


def test_an_emergency_cut_comes_after_demand_response():
    case = island(100, dr_share=0.1, periods=2, emergency_per_kwh=11.0)
    plan = solve(case, scenario_set(case, load=[1.3, 0.5]))
    assert plan.energy_kwh["emergency"] == pytest.approx(25)


@both_methods
@pytest.mark.parametrize(
    ("risk", "failed"), [(0.0, None), (0.09, None), (0.1, ["s1", "s2"]), (0.5, ["s1", "s2"])]
)
def test_a_risk_lets_that_much_probability_fail(risk, failed, method):
    case = island(100)
    scenarios = scenario_set(case, [0.9, 0.08, 0.02], load=[[0.8], [1.1], [1.5]])
    plan = solve(case, scenarios, method=method, risk=risk)
    assert plan.objective == pytest.approx(0 if failed else 838)
    if risk:
        assert plan.risk["failed_scenarios"] == (failed or [])
        assert checked(case, plan, scenarios).within_risk


@both_methods
def test_a_failed_scenarios_shedding_still_counts(method):
    case = island(100)
    case = replace(case, buses=(*case.buses, bus(4, 10)))
    scenarios = scenario_set(case, [0.9, 0.1], load=[[1.0], [2.0]])
    assert solve(case, scenarios, method=method, risk=0.1).objective == pytest.approx(110)


@both_methods
def test_no_plan_exists_if_the_load_in_service_is_too_much(method):
    case = small_case([bus(1), bus(2, 100)], [branch("1-2", max_a=6)], periods=2)
    scenarios = scenario_set(case, load=[[1, 1], [1, 1.2]])
    with pytest.raises(NoPlanError, match="scenario s1, period 1: current on branch 1-2"):
        solve(case, scenarios, method=method)
    assert solve(case, scenarios, method=method, risk=0.5).risk["failed_scenarios"] == ["s1"]


def test_a_substation_exports_only_if_it_may():
    case = small_case([bus(1), bus(2, 100)], [branch("1-2", 0, 0)], pv=[Pv("2", 300)])
    exporting = replace(case, substations=(Substation("1", 1000, export=True),))
    assert solve(case).energy_kwh["curtailed"] == pytest.approx(200)
    assert solve(exporting).energy_kwh["curtailed"] == pytest.approx(0)


def test_the_models_voltage_follows_taps_and_capacitors():
    case = small_case(
        [bus(1), bus(2, 800, 400), bus(3, 500, 100, capacitor_kvar=600), bus(4, 200, 50)],
        [branch("1-2", 1, 3, tap=0.97), branch("2-3", 2, 2), branch("4-3", 1, 4, tap=0.95)],
    )
    problem = problem_of(case)
    evaluator = Evaluator(problem)
    result = evaluator.evaluate(restore_nothing(problem))
    for name in ("v_min", "v_max"):
        linear = result.mean[evaluator.layout.total[name], 0]
        assert linear == pytest.approx(getattr(result.ac, name), abs=2e-4)


@pytest.mark.parametrize(
    ("rate", "probabilities", "interval"),
    [
        (0.1, [0.01] * 100, (0.0552, 0.1744)),
        (0.0, [0.1] * 10, (0.0, 0.2775)),
        (1.0, [0.1] * 10, (0.7225, 1.0)),
        (0.5, [0.5, 0.5, 0.0, 0.0], (0.0945, 0.9055)),
    ],
)
def test_the_failure_interval_is_wilsons(rate, probabilities, interval):
    assert failure_interval(rate, np.array(probabilities)) == pytest.approx(interval, abs=1e-4)
