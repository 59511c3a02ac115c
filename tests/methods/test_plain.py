"""The methods with no help, on a case whose scenarios disagree."""

import pandas as pd
import pytest

import stochres
from stochres.case.types import Generator
from tests.builders import bus, scenario_set, small_case

# The generator carries both loads on the mild day. On the other, serving B takes a dear cut.
CASE = small_case(
    [bus("S"), bus("A", 100), bus("B", 100)],
    ["S-A", "A-B"],
    faults=["S-A"],
    generators=[Generator("A", 150, black_start=True)],
    emergency_per_kwh=100.0,
)
DAYS = scenario_set(CASE, load=[[0.5], [1.0]])


@pytest.mark.parametrize("method", ["ef", "ph", "ccg"])
def test_the_named_method_finds_the_plan_itself(method, tmp_path):
    options = stochres.Options(method=method, plain=True, threads=1)
    plan = stochres.solve_case(CASE, DAYS, options, out=tmp_path, mpi=False)
    assert (plan.objective, plan.found_by) == (pytest.approx(750), method)
    assert (tmp_path / "ph.csv").exists() == (method == "ph")
    if method == "ph":
        rows = pd.read_csv(tmp_path / "ph.csv")
        assert rows["iteration"].tolist() == list(range(len(rows))) and rows["disputed"][0] > 0
        bounds = rows["lagrangian_bound"]
        # Alone, the mild day pays nothing, and the other the plan's expected shedding of 750.
        assert bounds[0] == pytest.approx(375) and bounds[0] < bounds.max() <= 750.001
        assert rows["rho"].nunique() == 1 and rows["primal_residual"][0] > 0


def test_by_default_the_search_has_found_it():
    plan = stochres.solve_case(CASE, DAYS, stochres.Options(method="ph", threads=1), mpi=False)
    assert (plan.method, plan.found_by) == ("ph", "search")
