"""Odd and real feeders get a checked plan, or a message that says what to change."""

import re
from dataclasses import replace

import pytest

import stochres
from stochres import (
    InputError,
    NoPlanError,
    Options,
    check_plan,
    describe_case,
    load_case,
    load_scenarios,
    solve_case,
)
from stochres.case.event import aftermath, served_pct
from stochres.case.types import Depot, Fleet, Generator, Pv, Substation
from stochres.report.terminal import check_summary, plan_summary
from tests.builders import branch, bus, served, small_case, solve, tie, write_case
from tests.networks import NETWORKS
from tests.replay import assert_safe_sequence


def solid(name: str, *impedance: float, **fields):
    return branch(name, *impedance, switchable=False, **fields)


def feeder(*branches, faults=(), changed=(), **fields):
    """Buses 1 to 4, with a load at all but the first unless `changed` has the bus."""
    buses = {each.name: each for each in (bus(1), *(bus(n, 100, 30) for n in (2, 3, 4)), *changed)}
    return small_case(buses.values(), branches, faults=faults, periods=2, **fields)


RING = ("1-2", "2-3", "3-4", tie("1-4"))
MASTER = Generator("3", 250, black_start=True)
# Each with the buses that its best plan serves.
ODD = {
    "no switch at all": (feeder(solid("1-2"), solid("2-3"), solid("3-4")), "1234"),
    "few switches": (feeder("1-2", solid("2-3"), solid("3-4"), tie("1-4"), faults=["1-2"]), "1234"),
    "voltage levels": (
        feeder(
            solid("1-2", 1, 20, max_a=5),
            "2-3",
            tie("2-3/b"),
            solid("3-4", 2, 8, tap=0.975),
            faults=["2-3"],
            changed=[bus(1, kv=110), bus(4, 100, 30, kv=0.4)],
        ),
        "1234",
    ),
    "zero impedance": (
        feeder("1-2", solid("2-3", 0, 0), branch("3-4", 0, 0), tie("1-4", 0, 0), faults=["1-2"]),
        "1234",
    ),
    "no resistance": (feeder(branch("1-2", 0, 2), branch("2-3", 2, 0), "3-4"), "1234"),
    "a capacitor that an island cannot absorb": (
        feeder(
            *RING[:3], faults=["1-2"], generators=[MASTER], changed=[bus(4, 10, capacitor_kvar=900)]
        ),
        "123",
    ),
    "parallel branches share the current": (
        feeder(solid("1-2", max_a=10), solid("2-1/b", max_a=10), "2-3", "3-4"),
        "1234",
    ),
    "parallel switches": (feeder(*RING[:3], "1-2/b", "2-3/b", faults=["1-2"]), "1234"),
    "a switch beside a solid branch": (feeder("1-2", solid("2-3"), "2-3/b", "3-4"), "1234"),
    "a bus with no load on the way": (feeder(*RING, faults=["1-2"], changed=[bus(4)]), "1234"),
    "no load anywhere": (feeder(*RING, changed=[bus(2), bus(3), bus(4)]), "1234"),
    "reactive load only": (feeder(*RING, changed=[bus(n, 0, 50) for n in (2, 3, 4)]), "1234"),
    "dark before the event": (feeder("1-2", tie("2-3"), "3-4"), "1234"),
    "a bus with no branch": (feeder("1-2", "2-3"), "123"),
    "open with no switch": (feeder("1-2", solid("2-3", closed=False), "3-4"), "12"),
    "an island of one bus": (feeder(*RING, faults=["2-3", "3-4"], generators=[MASTER]), "1234"),
    "a fault with no switch": (
        feeder("1-2", solid("2-3"), "3-4", tie("1-4"), faults=["2-3"], generators=[MASTER]),
        "14",
    ),
    "every source lost": (feeder(solid("1-2"), "2-3", "3-4", faults=["1-2"]), ""),
    "every source lost, with PV and MEGs": (
        feeder(
            solid("1-2"),
            *RING[1:],
            faults=["1-2"],
            pv=[Pv("3", 500)],
            curtail_per_kwh=0.1,
            fleet=Fleet(500, 0.8, {"3": 1}, (Depot("d", 1, {"3": 0.0}),)),
        ),
        "",
    ),
    "only a master left": (
        feeder(solid("1-2"), *RING[1:], faults=["1-2"], generators=[MASTER]),
        "34",
    ),
    "only a master too small": (
        feeder(solid("1-2"), *RING[1:], faults=["1-2"], generators=[replace(MASTER, kva=10)]),
        "",
    ),
    "no substation": (
        feeder(
            *RING[:3], substations=[], generators=[replace(MASTER, kva=900)], changed=[bus(1, 5)]
        ),
        "1234",
    ),
    "a generator at the substation": (
        feeder(*RING, substations=[Substation("1", 200)], generators=[replace(MASTER, bus="1")]),
        "1234",
    ),
    "nothing to restore": (feeder(*RING, faults=["1-4"]), "1234"),
    "nothing can be restored": (feeder(*RING, faults=["1-2", "1-4"]), "1"),
    "meshed": (feeder(*RING[:3], "1-4", "2-4"), "1234"),
    "two substations joined": (
        feeder(*RING[:3], substations=[Substation("1", 250), Substation("4", 120, v=1.02)]),
        "1234",
    ),
    "outside its limits until it is switched": (
        feeder(branch("1-2", max_a=14), *RING[1:]),
        "1234",
    ),
    "outside its limits, priced": (
        feeder(branch("1-2", max_a=10), *RING[1:3], emergency_per_kwh=20.0),
        "1234",
    ),
}
NO_WAY_ROUND = ("cigre_mv", "case69", "case141")  # no tie leads past the fault
REFUSED = {
    "branches .*: they form a loop .* make one of them switchable": feeder(
        "1-2", solid("2-3"), solid("3-4"), solid("2-4")
    ),
    "they join two substations .* make one of them switchable": feeder(
        solid("1-2"), "2-3", "3-4", substations=[Substation("1", 900), Substation("2", 900)]
    ),
    "different taps; give them one tap": feeder(
        solid("1-2"), solid("1-2/b", tap=1.05), "2-3", "3-4"
    ),
    "period 0: current on branch 1-2 .* widen that limit": feeder(
        branch("1-2", max_a=10), *RING[1:3]
    ),
    "voltage at bus 4 falls .* below v_min .* widen": feeder(branch("1-2", 40, 40), *RING[1:3]),
    "voltage at bus . rises .* above v_max .* widen": feeder(branch("1-2", tap=0.9), *RING[1:3]),
}


@pytest.mark.parametrize("method", ["ccg", "ef"])
@pytest.mark.parametrize("name", ODD)
def test_an_odd_feeder_gets_a_checked_plan(name, method, tmp_path):
    case, expected = load_case(write_case(ODD[name][0], tmp_path)), ODD[name][1]
    options = Options(method=method, threads=1, time_limit=60)
    plan = solve_case(case, options=options, out=tmp_path / "out", mpi=False)
    assert served(plan) == set(expected) and plan.status == "optimal"
    assert_safe_sequence(case, plan)
    verdict = check_plan(case, tmp_path / "out", ac=True, threads=1, mpi=False)
    assert verdict.ok and verdict.objective == pytest.approx(plan.objective)
    assert (verdict.ac["v_min"] is None) == (not expected)
    text = "\n".join([describe_case(case), plan_summary(case, plan), check_summary(verdict)])
    assert not re.search(r"\b(nan|inf|None)\b", text)


@pytest.mark.parametrize("method", ["ccg", "ef"])
@pytest.mark.parametrize("message", REFUSED)
def test_a_hopeless_feeder_gets_advice(message, method):
    with pytest.raises((InputError, NoPlanError), match=message):
        solve(REFUSED[message], method=method)


@pytest.mark.parametrize("name", NETWORKS)
def test_an_imported_network_with_a_fault_gets_a_checked_plan(name, imported_case):
    case = load_case(imported_case(name), faults=[NETWORKS[name].main_line])
    plan = solve(case, load_scenarios(case), gap=0.01)
    assert check_plan(case, plan, ac=True, threads=1, mpi=False).ok
    assert_safe_sequence(case, plan)
    kept = aftermath(case).in_service
    assert served_pct(case, kept) < 85
    if name in NO_WAY_ROUND:
        assert served(plan) == kept
    else:
        assert plan.periods[0].served_pct > 99


def test_the_summary_names_the_switches_around_a_fault_that_has_none():
    buses = [bus(1), bus(2, 10), bus(3, 10), bus(4, 10)]
    branches = ["1-2", branch("2-3", switchable=False), "3-4"]
    case = small_case(buses, branches, faults=("2-3",))
    assert "to isolate a fault: 1-2, 3-4" in plan_summary(case, solve(case))


def test_fine_tuning_of_losses_ends_without_a_time_limit(monkeypatch):
    monkeypatch.setattr("stochres.solve.tuning.FINE_TUNING", 0.0)
    case = stochres.load_case("bw33", faults=["17-18"])
    plan = stochres.solve_case(case, options=stochres.Options(static=True, meg_units=0))
    assert (plan.shed_kwh, plan.status) == (0, "feasible")
    assert plan.bound < plan.objective
