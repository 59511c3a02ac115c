"""The solver wrapper."""

import numpy as np
import pyomo.environ as pyo

from stochres.base.clock import Clock
from stochres.solve.milp import Milp, Request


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
