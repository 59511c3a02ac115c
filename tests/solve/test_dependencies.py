"""Quirks of the solvers, of numba and of the launchers."""

import logging
import os
import shutil
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from stochres.base import compiling, ranks
from stochres.base.clock import Clock
from stochres.solve import other_solvers
from stochres.solve.milp import Milp, Request

PROGRAMS = {"cbc": "cbc", "glpk": "glpsol", "scip": "scip"}


def needs(solver):
    missing = not shutil.which(PROGRAMS[solver])
    return pytest.param(solver, marks=pytest.mark.skipif(missing, reason=f"needs {solver}"))


def solve_cover(solver, **settings):
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()
    model.x = pyo.Var(range(40), within=pyo.Binary)
    model.cover = pyo.ConstraintList()
    for weights in rng.integers(10, 99, (8, 40)).tolist():
        model.cover.add(sum(w * model.x[i] for i, w in enumerate(weights)) >= 900)
    costs = rng.integers(100, 199, 40).tolist()
    model.cost = pyo.Objective(expr=500 + sum(cost * model.x[i] for i, cost in enumerate(costs)))
    request = replace(Request(gap=0, absolute_gap=0), **settings)
    return Milp(model, list(model.x.values()), solver, Clock()).solve(request)


@pytest.mark.parametrize("solver", [needs(solver) for solver in PROGRAMS])
def test_a_stop_at_the_gap_keeps_its_bound(solver):
    outcome, least = solve_cover(solver, gap=0.2), solve_cover("highs").objective
    assert outcome.finished and 0.79 * outcome.objective <= outcome.bound <= least


@pytest.mark.parametrize("solver", [needs("cbc")])
def test_the_incumbent_of_an_unlisted_solver_is_no_bound(solver, monkeypatch):
    monkeypatch.delitem(other_solvers._OPTION_NAMES, solver)
    outcome = solve_cover(solver)
    assert outcome.values is not None and outcome.bound < outcome.objective


@pytest.mark.parametrize("solver", [needs("scip")])
def test_scip_may_reach_its_limit_with_no_solution(solver, monkeypatch):
    configured = other_solvers._configured

    def with_no_time(*arguments):
        program = configured(*arguments)
        program.options["limits/time"] = 0
        return program

    monkeypatch.setattr(other_solvers, "_configured", with_no_time)
    outcome = solve_cover(solver)
    assert outcome.values is None and not outcome.finished and outcome.bound <= 500


def test_cbc_counts_wall_time():
    options = other_solvers._configured("cbc", "cbc", Request(gap=0, absolute_gap=0)).options
    assert options["timeMode"] == "elapsed"


def test_looking_for_a_solver_leaves_the_callers_logging_alone(capfd):
    logging.disable(logging.INFO)
    try:
        with pytest.raises(other_solvers.InputError, match="cannot find"):
            other_solvers.require_solver("nonesuch")
        assert logging.root.manager.disable == logging.INFO
    finally:
        logging.disable(logging.NOTSET)
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def compile_anew(tmp_path, monkeypatch):
    """Each call gives the same function as a new process would find it."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def make():
        def double(x):
            return 2 * x

        return compiling.entry()(double)

    return make


def test_code_that_was_compiled_for_another_cpu_is_a_cold_cache(compile_anew, monkeypatch):
    assert not compiling.is_compiled(compile_anew())
    compile_anew()(1)
    function = compile_anew()
    assert compiling.is_compiled(function)
    monkeypatch.setattr(type(function.targetctx.codegen()), "magic_tuple", lambda _: ("other",))
    assert not compiling.is_compiled(function)


def test_a_cache_that_cannot_be_written_or_read_is_not_fatal(compile_anew, monkeypatch, tmp_path):
    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
        assert compile_anew()(2) == 4
    compile_anew()(2)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"damaged")
    assert not compiling.is_compiled(compile_anew())
    assert compile_anew()(2) == 4 and compiling.is_compiled(compile_anew())


@pytest.mark.parametrize(
    ("terminal", "more", "expected"),
    [
        (True, {}, 1),
        (True, {"PMI_SIZE": "4"}, 1),
        (True, {"OMPI_COMM_WORLD_SIZE": "2"}, 2),
        (False, {}, 4),
    ],
)
def test_a_command_typed_into_the_shell_of_srun_runs_alone(terminal, more, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"} | more)
    monkeypatch.setattr(ranks, "_has_terminal", lambda: terminal)
    assert ranks.launched_ranks() == expected
