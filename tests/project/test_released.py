"""What programs for the last release count on. Its manual's examples run with this one's."""

import pytest

import stochres
from tests.folders import MANUALS

EXAMPLES = MANUALS["released"] / "examples"


@pytest.mark.parametrize(
    ("name", "cost"),
    [("cap_on_operations", 6120), ("fuel_cell", 3481.6), ("interruptible_load", 3270)],
)
def test_its_components_give_the_costs_that_it_stated(name, cost):
    own = stochres.load_extensions([EXAMPLES / f"{name}.py"])
    case, options = stochres.load_case(EXAMPLES / "village"), stochres.Options(gap=1e-4, threads=1)
    plan = stochres.solve_case(case, None, options, components=own, mpi=False)
    assert plan.objective == pytest.approx(cost, rel=1e-3)


def test_the_errors_keep_their_bases_and_exit_codes():
    errors = (stochres.InputError, stochres.NoPlanError, stochres.StochresError)
    assert [error.exit_code for error in errors] == [2, 3, 4]
    assert all(issubclass(error, stochres.StochresError) for error in errors)
    stop = stochres.Stopped(15, None)
    assert (isinstance(stop, KeyboardInterrupt), stop.exit_code, stop.plan) == (True, 143, None)
