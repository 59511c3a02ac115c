"""Awkward numbers neither crash a method nor make it claim what is false."""

from dataclasses import replace

import numpy as np
import pytest

import stochres
from stochres.methods.start import begin
from stochres.search.plans import FEWEST_SWITCHES
from stochres.solve import tuning
from tests.builders import (
    KV,
    branch,
    bus,
    problem_of,
    random_network,
    random_scenarios,
    search_of,
    served,
    solve,
    tie,
)
from tests.folders import TESTS

FAULTS = TESTS / "faults"
METHODS = ["ccg", "ef", "ph"]


def awkward_case(seed, size):
    """A random network with tiny shunts and loads, extreme impedances, and prices of any size."""
    rng = np.random.default_rng(seed)
    case = random_network(rng, size, ties=2 if size < 10 else 6)

    def between(low, high):
        return float(10 ** rng.uniform(np.log10(low), np.log10(high)))

    def now_and_then(value, usual, share=0.2):
        return value if rng.random() < share else usual

    level = between(1e-3, 1e3)
    buses = [
        replace(
            each,
            kv=now_and_then(float(rng.choice([0.4, 0.69, 110.0])), KV, 0.3),
            p_kw=now_and_then(between(1e-4, 1), each.p_kw, 0.1),
            capacitor_kvar=now_and_then(between(1e-7, 1e-2), each.capacitor_kvar),
            shunt_kw=now_and_then(between(1e-7, 1e-2), 0.0),
            shed_per_kwh=now_and_then(between(1e-3, 1e6), level * each.shed_per_kwh / 10, 0.3),
        )
        for each in case.buses
    ]
    kv, branches = {each.name: each.kv for each in buses}, []
    for each in case.branches:
        # Ohms and amperes count on the start side, so this keeps the per-unit values.
        ratio = kv[each.start] / KV
        scale = ratio**2 * now_and_then(between(1e-9, 1e-3), 1.0)
        scale *= 1.0 if each.closed else now_and_then(between(1e2, 1e12), 1.0)
        branches.append(
            replace(
                each,
                r_ohm=each.r_ohm * scale * now_and_then(0.0, 1.0, 0.05),
                x_ohm=each.x_ohm * scale,
                max_a=each.max_a and each.max_a / ratio,
                switchable=each.switchable or size > 10,
            )
        )
    if size > 10:  # else the fault often cuts off most of the switches for good
        branches.append(tie(f"1-{size}", 1.0, 1.0, max_a=90.0))
    # Spurs with next to nothing on them.
    for name, ohms in (("short", between(1e-9, 1e-3)), ("long", between(1, 1e6))):
        shunt = between(1e-7, 1e-3) / max(ohms / 100, 1)
        buses.append(bus(name, capacitor_kvar=shunt))
        start = str(rng.integers(2, size + 1))
        ohms *= (kv[start] / KV) ** 2
        branches.append(branch(f"{start}-{name}", ohms, ohms, switchable=bool(rng.random() < 0.5)))
    case = replace(
        case,
        buses=tuple(buses),
        branches=tuple(branches),
        faults=case.faults if size < 10 else case.faults[:1],
        periods=2 if size < 10 else 1,
        v_min=0.9,
        curtail_per_kwh=now_and_then(between(1e-3, 1e3), case.curtail_per_kwh * level / 10),
        emergency_per_kwh=now_and_then(max(each.shed_per_kwh for each in buses) * 2, None, 0.25),
    )
    return case, random_scenarios(rng, case, 2)


def assert_sound(case, scenarios):
    first = search_of(problem_of(case, scenarios), gap=0.01)
    begin(first, None)
    plans = [solve(case, scenarios, method=m, gap=0.01, time_limit=None) for m in METHODS]
    least = min(first.objective, *(plan.objective for plan in plans))
    for plan in plans:
        assert plan.stop_reason != "solver failure", plan.notes
        assert plan.bound <= least * (1 + 1e-5) + 1e-5, plan.method
        assert plan.objective <= first.objective * (1 + 0.01 * tuning.TIDY_SHARE) + 1e-5
        assert stochres.check_plan(case, plan, scenarios).ok
    return plans


@pytest.mark.usefixtures("any_break_will_do")
@pytest.mark.parametrize("seed", [0, 5, 6, 25])
def test_small_awkward_networks_are_solved_by_every_method(seed):
    plans = assert_sound(*awkward_case(seed, 6))
    assert {plan.status for plan in plans} == {"optimal"}


@pytest.mark.parametrize("seed", [100])
def test_awkward_networks_with_enough_switches_for_the_fast_paths(seed, monkeypatch):
    monkeypatch.setattr(tuning, "GIVE_UP", 2.0)
    case, scenarios = awkward_case(seed, 14)
    assert len(problem_of(case, scenarios).grid.switches) >= FEWEST_SWITCHES
    assert_sound(case, scenarios)


def solve_fault(name, **settings):
    case = stochres.load_case(FAULTS / name)
    scenarios = stochres.load_scenarios(case)
    return case, scenarios, solve(case, scenarios, gap=0.01, time_limit=None, **settings)


@pytest.mark.parametrize("method", METHODS)
def test_a_tiny_shunt_on_a_spur_keeps_no_load_dark(method):
    *_, plan = solve_fault("tiny-shunt", method=method)
    assert (plan.shed_kwh, plan.status) == (0, "optimal")


@pytest.mark.parametrize("method", METHODS)
def test_a_huge_impedance_carries_nothing(method):
    case, scenarios, plan = solve_fault("huge-impedance", method=method)
    assert plan.status == "optimal" and stochres.check_plan(case, plan, scenarios, ac=True).ok
    assert served(plan) == {"sub", "mill"}


def test_where_overvoltage_binds_the_plan_is_as_good_as_one_made_by_hand(monkeypatch):
    monkeypatch.setattr(tuning, "GIVE_UP", 2.0)
    case, scenarios, plan = solve_fault("overvoltage")
    assert plan.objective <= 41_384 and stochres.check_plan(case, plan, scenarios, ac=True).ok
