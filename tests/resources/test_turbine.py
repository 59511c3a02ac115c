"""A component's own keys, sizes, ramps and prices, on values that are worked out by hand.

The substation has 100 kVA, and the load is 100, 160 and 100 kW. So the turbine gives 60 kW in the
second hour. With a ramp of 40 kW it must give 20 in the other two: 100 kWh in all.
"""

from dataclasses import replace

import numpy as np
import pytest

import stochres
from stochres import InputError, Options, ScenarioSet, resources
from stochres.case.types import Substation
from tests.builders import branch, bus, small_case, tie
from tests.folders import ROOT

(TURBINE,) = stochres.load_extensions([ROOT / "examples" / "turbine.py"])
KEYS = {"bus": 2, "most_kw": 500, "hire_per_kw": 3, "ramp_kw": 40, "gas_per_kwh": 0.5}


def town(**keys):
    short = {"r_ohm": 1e-3, "x_ohm": 1e-3}
    lines = [branch("1-2", **short), replace(tie("1-3"), **short), branch("2-3", **short)]
    return small_case(
        [bus(1), bus(2, 0), replace(bus(3, 100), q_kvar=0.0)],
        lines,
        faults=("2-3",),
        periods=3,
        substations=(Substation("1", 100.0),),
        curtail_per_kwh=0.0,
        price_profiles=("gas",),
        component_keys={"turbine": KEYS | keys},
    )


def days(*gas):
    factors = np.array([[[load, price] for load in (1, 1.6, 1)] for price in gas])
    names = tuple(f"day{number}" for number in range(len(gas)))
    return ScenarioSet(names, np.full(len(gas), 1 / len(gas)), ("load", "gas"), factors)


def solve(case, scenarios, **options):
    options = Options(gap=1e-4, threads=1, **options)
    return stochres.solve_case(case, scenarios, options, components=[TURBINE], mpi=False)


@pytest.mark.parametrize("method", ["ccg", "ef"])
@pytest.mark.parametrize(("ramp", "kwh"), [(40, 100), (500, 60)])
def test_the_size_the_ramp_and_each_days_price_count(method, ramp, kwh):
    case, scenarios = town(ramp_kw=ramp), days(1, 2, 6)
    plan = solve(case, scenarios, method=method)
    assert plan.status == "optimal"
    assert plan.size("turbine", "kw") == pytest.approx(60, abs=1)
    assert plan.costs["turbine at gas"] == pytest.approx(0.5 * 3 * kwh, rel=0.03)
    assert plan.objective == pytest.approx(3 * 60 + 0.5 * 3 * kwh, rel=0.02)
    verdict = stochres.check_plan(case, plan, scenarios, components=[TURBINE], mpi=False)
    assert verdict.ok and verdict.objective == pytest.approx(plan.objective)


def test_each_day_buys_gas_only_while_that_beats_an_emergency_cut():
    """At the mean price, both days would cut."""
    case = replace(town(ramp_kw=500, hire_per_kw=0, gas_per_kwh=5), emergency_per_kwh=20.0)
    buses = tuple(replace(each, shed_per_kwh=19.0) for each in case.buses)
    plan = solve(replace(case, buses=buses), days(0.2, 10))
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx((60 * 1 + 60 * 20) / 2, rel=0.03)


@pytest.mark.parametrize(
    ("size", "cause"), [("kw=50", None), ("kw=501", "between 0 and 500"), ("kw=nan", "no decision")]
)
def test_a_size_that_is_edited_by_hand_is_checked(size, cause):
    case, scenarios = town(), days(1)
    plan = replace(solve(case, scenarios), components={"turbine": (size,)})
    verdict = stochres.check_plan(case, plan, scenarios, components=[TURBINE], mpi=False)
    assert not verdict.ok and (cause is None or cause in str(verdict))


def test_a_replan_ramps_from_the_last_output(tmp_path):
    stochres.save_scenarios(days(1), tmp_path / "days.csv")
    stochres.save_case(replace(town(), scenario_file=tmp_path / "days.csv"), tmp_path / "case")
    case = stochres.load_case(tmp_path / "case")
    assert (case.component_keys, case.price_profiles) == ({"turbine": KEYS}, ("gas",))
    later = stochres.advance_case(
        case, solve(case, None), 2, tmp_path / "now", components=[TURBINE]
    )
    plan = solve(stochres.load_case(later), None)
    assert plan.costs["turbine at gas"] == pytest.approx(0.5 * 20, rel=0.05)


def test_ph_refuses_a_size():
    with pytest.raises(InputError, match="turbine: ph can hedge only yes-or-no decisions"):
        solve(town(), days(1, 2), method="ph")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"turbine": KEYS | {"most_kw": "a lot"}}, "component.turbine.most_kw: must be a number"),
        ({"turbine": KEYS | {"ramp": 1}}, "component.turbine.ramp: unknown key; known: bus, "),
        ({"turbine": {"bus": "2"}}, "component.turbine.most_kw: required, but missing"),
        ({"turbin": KEYS}, "component.turbin: no component has that name; did you mean"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        solve(replace(town(), component_keys=keys), days(1))


def test_one_module_builds_a_resource_in(tmp_path, monkeypatch):
    found = """
def components(case, settings):
    return [Turbine()] if "turbine" in (case.component_keys or ()) else []
"""
    (tmp_path / "turbine.py").write_text((ROOT / "examples" / "turbine.py").read_text() + found)
    monkeypatch.setattr(resources, "__path__", [*resources.__path__, str(tmp_path)])
    stochres.save_scenarios(days(1), tmp_path / "days.csv")
    stochres.save_case(replace(town(), scenario_file=tmp_path / "days.csv"), tmp_path / "case")
    case = stochres.load_case(tmp_path / "case")
    plan = stochres.solve_case(case, None, Options(threads=1), out=tmp_path / "out", mpi=False)
    assert plan.size("turbine", "kw") == pytest.approx(60, abs=1)
    assert any("turbine" in order.text for order in plan.orders)
    assert stochres.check_plan(case, tmp_path / "out", mpi=False).ok
    later = stochres.load_case(stochres.advance_case(case, plan, 2, tmp_path / "now"))
    assert stochres.solve_case(later, None, Options(threads=1), mpi=False).status == "optimal"
