"""The solver wrapper."""

import numpy as np
import pyomo.environ as pyo
import pytest
from builders import branch, bus, scenario_set, small_case, solve, tie

from stochres._base.clock import Clock
from stochres.case._types import Generator, Substation
from stochres.solve._milp import Milp, Request


def test_bounds_seen_during_a_solve_hold_although_the_start_covers_only_some_binaries():
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.decision = pyo.Var(within=pyo.Binary)
    model.other = pyo.Var(range(30), within=pyo.Binary)
    model.cover = pyo.ConstraintList()
    for weights in rng.integers(10, 99, (5, 30)).tolist():
        model.cover.add(sum(w * model.other[i] for i, w in enumerate(weights)) >= 700)
    costs = rng.integers(10, 99, 30).tolist()
    others = sum(cost * model.other[i] for i, cost in enumerate(costs))
    model.cost = pyo.Objective(expr=10_000 * model.decision + others)
    seen = []
    request = Request(gap=0, absolute_gap=0, start=np.ones(1), on_bound=seen.append)
    outcome = Milp(model, [model.decision], "highs", Clock()).solve(request)
    assert outcome.values.tolist() == [0]
    assert 0 < max(seen) <= outcome.objective + 1e-6


@pytest.mark.parametrize("method", ["ccg", "ef"])
def test_presolve_keeps_the_optimum_of_a_network_with_short_lines(method):
    buses = [bus(name, kw) for name, kw in enumerate([0, 100, 200, 100, 200, 80], start=1)]
    lines = [branch(name, 0.01, 0.01) for name in ("1-2", "2-3", "3-4", "1-5", "2-6")]
    case = small_case(
        buses,
        [*lines, tie("4-5", 0.01, 0.01)],
        substations=[Substation("1", 550)],
        generators=[Generator("6", 120, 0.9, black_start=True)],
        faults=["1-2", "2-6"],
        periods=4,
        v_min=0.9,
        curtail_per_kwh=0.0,
    )
    days = scenario_set(case, load=[[0.8] * 4, [0.8, 0.8, 1, 1]])
    plan = solve(case, days, method=method, ef_start=False)
    assert (plan.objective, plan.bound) == pytest.approx((3400, 3400))  # bus 2 stays dark
