"""Random problems for the searches that bound stages, and the MILP that they must not pass."""

from dataclasses import replace

import numpy as np

from stochres.base.clock import Clock
from stochres.case.types import Substation
from stochres.model.build import Outline, build_model
from stochres.solve.milp import Milp, Request
from tests.builders import bus, problem_of, random_network, random_scenarios, tie


def mixed_problem(seed: int):
    """8 to 13 buses. Some have empty buses, a solid feeder head, or a second substation."""
    rng = np.random.default_rng(seed)
    case = random_network(rng, int(rng.integers(8, 14)), ties=int(rng.integers(2, 5)))
    buses = [replace(b, p_kw=0.0, q_kvar=0.0) if rng.random() < 0.15 else b for b in case.buses]
    branches, stations = list(case.branches), list(case.substations)
    if rng.random() < 0.3 and branches[1].name not in case.faults:
        branches[1] = replace(branches[1], switchable=False)
    if rng.random() < 0.3:
        buses.append(bus("S"))
        branches.append(tie(f"S-{buses[-2].name}", 1.0, 1.0, max_a=30.0))
        stations.append(Substation("S", 600))
    case = replace(case, buses=tuple(buses), branches=tuple(branches), substations=tuple(stations))
    scenarios = random_scenarios(rng, case, 4)
    # Falling load makes the stages differ.
    scenarios.factors[:] *= np.linspace(1.1, 0.75, case.periods)[:, None]
    problem = problem_of(case, scenarios, static=seed % 5 == 0)
    points = {(period, period) for period in range(case.periods)} | {(3, 0)}
    return problem, points


def milp_optimum(problem, points) -> float:
    first = build_model(problem, Outline((), frozenset(points)))
    milp = Milp(first.model, first.decisions(), "highs", Clock())
    return milp.solve(Request(gap=0.0, absolute_gap=1e-6)).objective
