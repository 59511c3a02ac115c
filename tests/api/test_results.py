"""Results as DataFrames."""

from dataclasses import replace

import numpy as np
import pytest

import stochres
from tests.builders import random_case, solve
from tests.folders import ROOT

EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def village():
    case = stochres.load_case(EXAMPLES / "village")
    own = stochres.load_extensions([EXAMPLES / "interruptible_load.py"])
    return case, solve(case, stochres.load_scenarios(case), own), own


def test_the_tables_hold_the_values_worked_out_by_hand(village):
    case, plan, own = village
    results = stochres.Results(case, plan, components=own)
    assert results.states["served"].loc[0].tolist() == [True] * 5 + [False]
    assert results.states["closed", "4-5"].all() and not results.states["master"].any(axis=None)
    assert results.steps.loc[1, ["action", "branch"]].tolist() == ["close", "4-5"]
    assert "give_notice" in set(results.orders["action"])
    peak = results.dispatch.loc["cold", 3].groupby("kind")["kw"].sum().to_dict()
    expected = {"load": -600, "substation": 550, "interruptible_load": 50}
    assert peak == pytest.approx(expected, abs=1)
    left = results.stocks["interruptible_load", "allowance"]
    assert left["cold"].tolist() == pytest.approx([120, 120, 70, 20], abs=2)
    voltages = results.voltages.loc["cold", 3]
    # 550 kW through 0.1 ohm at 10 kV.
    assert voltages["5"] == pytest.approx(1 - 0.55 * 0.1 / 100, abs=1e-5)
    assert np.isnan(voltages["6"])
    flows = results.flows.loc["cold", 3]
    assert flows["1-5"] == pytest.approx(550 / 10 / 3**0.5, rel=0.003)
    assert np.isnan(flows[case.faults[0]])
    assert results.trace["objective"].iloc[-1] == pytest.approx(plan.objective)
    assert results.costs["total"].to_dict() == pytest.approx({"mild": 3060, "cold": 3480}, abs=2)


def test_a_scenario_that_fails_has_no_figures(village):
    case, plan, own = village
    days = stochres.load_scenarios(case)
    results = stochres.Results(
        case, plan, replace(days, factors=days.factors * 1.1), components=own
    )
    assert results.costs["total"].isna().to_dict() == {"mild": False, "cold": True}
    for table in (results.dispatch, results.voltages, results.stocks):
        assert table.loc["cold"].isna().all(axis=None)
        assert table.loc["mild"].notna().any(axis=None)


def test_a_plan_that_cannot_be_run_is_refused(village):
    case, plan, own = village
    with pytest.raises(stochres.InputError, match="interruptible_load"):
        stochres.Results(case, plan)
    periods = tuple(replace(period, masters=("6",)) for period in plan.periods)
    with pytest.raises(stochres.InputError, match="breaks a rule"):
        stochres.Results(case, replace(plan, masters=("6",), periods=periods), components=own)


@pytest.mark.parametrize("dr", [True, False])
def test_the_costs_by_scenario_add_up_to_the_plans(dr):
    case, days = random_case(14, priced=True)
    plan = solve(case, days, static=True, dr=dr)
    results = stochres.Results(case, plan, days)
    means = results.costs.mul(results.costs["probability"], axis=0).sum()
    assert means[list(plan.costs)].to_dict() == pytest.approx(plan.costs, rel=1e-3, abs=1e-3)
    assert means["total"] == pytest.approx(plan.objective, rel=1e-4)
    assert (results.stocks.shape[1] > 0) == dr
    losses = results.dispatch["kw"].groupby("scenario").sum() * results.costs["probability"]
    assert losses.sum() == pytest.approx(plan.energy_kwh["losses"], rel=0.05)
