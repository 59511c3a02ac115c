"""The notes that say why a bus stays dark."""

from dataclasses import replace

import pytest

from stochres.case.types import Battery, Generator
from stochres.report.terminal import plan_summary
from tests.builders import bus, scenario_set, served, small_case, solve, tie

# The tie carries 260 kVA, and the hospital at bus 3 needs 300 kW on one day in twenty.
TIE = small_case(
    [bus(1), bus(2, 100), bus(3, 200, shed_per_kwh=1000), bus(4, 10)],
    ["1-2", "2-3", tie("1-3", max_a=15), "1-4"],
    faults=["1-2"],
    periods=2,
)
ISLAND = replace(
    TIE, branches=TIE.branches[:2] + TIE.branches[3:], generators=(Generator("3", 260, None, True),)
)


def days(rare):
    return scenario_set(TIE, [1 - rare, rare], load=[[1, 1], [1.5, 1.5]])


@pytest.mark.parametrize("case", [TIE, ISLAND], ids=["tie", "master"])
def test_a_rare_scenario_that_keeps_a_dear_bus_dark_is_named_with_the_remedy(case):
    plan = solve(case, days(0.05))
    text = plan_summary(case, plan)
    assert "bus 3 (200 kW at 1,000 per kWh): dark all through the plan" in text
    assert "fails on 1 scenario (s1; probability 5.00%)" in text
    assert "--risk 0.05" in text and "--emergency-price" in text
    assert "3" in served(solve(case, days(0.05), risk=0.05), 0)
    assert "3" in served(solve(replace(case, emergency_per_kwh=2000.0), days(0.05)), 0)


def test_a_common_scenario_is_not_called_rare():
    assert not [note for note in solve(TIE, days(0.5)).notes if "Bus 3" in note]


def test_risk_is_not_offered_where_it_would_be_refused():
    case = replace(TIE, storage=(Battery("4", 10, 10),))
    (note,) = (note for note in solve(case, days(0.05)).notes if "Bus 3" in note)
    assert "--emergency-price" in note and "--risk" not in note


def fuelled(kwh, kva=500):
    generator = Generator("2", kva, black_start=True, fuel_kwh=kwh, idle_share=0)
    case = small_case([bus(1), bus(2, 100)], ["1-2"], faults=["1-2"], periods=4, masters="free")
    return solve(replace(case, generators=(generator,)))


def test_a_bus_that_waits_for_fuel_is_named():
    plan = fuelled(250)
    assert [len(period.served) for period in plan.periods] == [1, 1, 2, 2]
    assert (
        "Bus 2 waits for lack of fuel or charge: with more, it could be served at 01:00 too."
        in (plan.notes)
    )
    assert any("lack of fuel" in note for note in fuelled(50).notes)


def test_fuel_is_not_blamed_for_a_generator_that_is_too_small():
    assert not any("fuel" in note for note in fuelled(50, kva=80).notes)
