"""A solver's presolve, at its own defaults, keeps the optimum of networks with short lines."""

from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import stochres
from stochres.model.build import build_model, full_outline
from stochres.model.matrix import Compiled
from tests.builders import problem_of, random_case, scenario_set
from tests.folders import TESTS

SHORT_LINES = TESTS / "faults" / "short-lines"
CASE = stochres.load_case(SHORT_LINES)
BUS_2_DARK = 3400


@pytest.mark.parametrize("method", ["ccg", "ef", "ph"])
def test_by_our_methods(method):
    options = stochres.Options(method=method, ef_start=False, gap=0, threads=1)
    plan = stochres.solve_case(CASE, options=options, mpi=False)
    assert (plan.objective, plan.bound) == pytest.approx((BUS_2_DARK, BUS_2_DARK))


def test_through_pyomo():
    model = stochres.build_model(CASE)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost) == pytest.approx(BUS_2_DARK)


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_through_a_file(suffix, cli, tmp_path):
    path = tmp_path / f"model.{suffix}"
    assert cli("export", SHORT_LINES, "--out", path)[0] == 0
    highs = highspy.Highs()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(BUS_2_DARK)


def awkward(seed):
    """Impedances from 10 µΩ up, alike or mixed, on a network that presolve can nearly solve."""
    rng = np.random.default_rng(seed)
    case = CASE if seed % 8 else replace(random_case(seed)[0], pv=())
    scale, spread, q = 10 ** rng.uniform(-5, -1), rng.choice([0, 1]), rng.choice([0, 0, 0.3])
    ohms = (scale * 10 ** (spread * rng.uniform(-2, 2, len(case.branches)))).tolist()
    case = replace(
        case,
        periods=1,
        branches=tuple(
            replace(branch, r_ohm=r, x_ohm=r * (seed % 3))
            for branch, r in zip(case.branches, ohms, strict=True)
        ),
        buses=tuple(
            replace(bus, p_kw=(p := round(bus.p_kw * rng.uniform(0.9, 1.1))), q_kvar=p * q)
            for bus in case.buses
        ),
        curtail_per_kwh=float(rng.choice([0, 0, 0.1])),
    )
    return problem_of(case, scenario_set(case, load=[[0.8], [1]]))


def optimum(matrix, presolve):
    highs = matrix.load()
    highs.setOptionValue("presolve", presolve)
    highs.setOptionValue("mip_rel_gap", 1e-6)
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() if solved else np.inf


def test_presolve_on_and_off_agree():
    for seed in range(64):
        problem = awkward(seed)
        matrix = Compiled(build_model(problem, full_outline(problem)).model).matrix
        expected = pytest.approx(optimum(matrix, "off"), rel=1e-4, abs=0.01)
        assert optimum(matrix, "on") == expected, f"seed {seed}"
