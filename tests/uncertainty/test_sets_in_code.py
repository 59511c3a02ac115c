"""Scenarios, storms and options that are made in code keep the rules of a file."""

from dataclasses import replace

import numpy as np
import pytest

import stochres
from stochres import DamageSet, InputError, Options, ScenarioSet
from stochres.uncertainty.damage import Storm
from tests.builders import bus, scenario_set, small_case, solve

CASE = small_case([bus(1), bus(2, 100), bus(3, 200)], ["1-2", "2-3"], faults=["2-3"], periods=2)
DAYS = scenario_set(CASE, load=[[1, 1], [0.5, 0.5]])


def with_factor(value):
    factors = DAYS.factors.astype(type(value))
    factors[1, 0, 0] = value
    return {"factors": factors}


WRONG = {
    "scenario 's1', probability: -0.5 is negative": {"probabilities": np.array([1.5, -0.5])},
    "scenario 's0', probability: nan": {"probabilities": np.array([np.nan, 1])},
    "sum to 0.9, not 1": {"probabilities": [0.5, 0.4]},
    "one for each of the 2 scenarios": {"probabilities": np.ones(1)},
    "two scenarios have the name 'a'": {"names": ("a", "a")},
    "'' cannot be the name": {"names": ("a", "")},
    "the set is empty": {"names": ()},
    "needs the profile 'load'": {"profiles": ("lode",)},
    "two profiles": {"profiles": ("load", "load"), "factors": np.ones((2, 2, 2))},
    r"shape \(2, periods, 1\)": {"factors": np.ones((2, 2))},
    r"not \(3, 2, 1\)": {"factors": np.ones((3, 2, 1))},
    "3 periods, the case 2": {"factors": np.ones((2, 3, 1))},
    "scenario 's1', period 0, load: the factor -1.0 is negative": with_factor(-1.0),
    "scenario 's1', period 0, load: nan": with_factor(np.nan),
    "inf is too large": with_factor(np.inf),
    "350.0 looks like kW": with_factor(350.0),
    "real numbers": with_factor(1j),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_set_is_refused(message):
    with pytest.raises(InputError, match=f"^scenarios: .*{message}"):
        solve(CASE, replace(DAYS, **WRONG[message]))


def test_every_way_in_refuses_arrays_that_were_changed_later(tmp_path):
    days = scenario_set(CASE, load=[[1, 1], [0.5, 0.5]])
    plan = solve(CASE, days)
    days.probabilities[:] = 1.5, -0.5
    for use in (
        lambda: stochres.check_plan(CASE, plan, days, mpi=False),
        lambda: stochres.solve_case(CASE, holdout=days, out=tmp_path / "out", mpi=False),
        lambda: stochres.assess_plan(CASE, plan, days, mpi=False),
        lambda: stochres.build_model(CASE, days),
        lambda: stochres.make_scenarios(CASE, 1, history=days),
        lambda: stochres.save_scenarios(days, tmp_path / "days.csv"),
    ):
        with pytest.raises(InputError, match=r"-0\.5 is negative"):
            use()
    assert not any(tmp_path.iterdir())


def test_lists_rounded_probabilities_and_an_unused_profile_are_taken_as_from_a_file():
    factors = [[[np.nan, load]] * 2 for load in (1, 2, 3)]
    days = ScenarioSet([1, 2, 3], [0.333] * 3, ["wind", "load"], factors)
    assert solve(CASE, days).costs["shedding"] == pytest.approx(10 * 200 * 2 * 2)


@pytest.mark.parametrize(
    ("storms", "message"),
    [
        ([("a", 1.5, {}), ("b", -0.5, {})], "scenario 'b', probability: -0.5 is negative"),
        ([("a", np.nan, {})], "nan"),
        ([("a", 0.5, {}), ("a", 0.5, {})], "two scenarios have the name 'a'"),
        ([("a", 1, {"1-2": -2})], "scenario 'a', branch '1-2', repair_h: -2.0 must be above 0"),
        ([("a", 1, {"1-2": np.nan})], "nan"),
        ([], "empty"),
    ],
)
def test_wrong_storms_are_refused(storms, message, tmp_path):
    damage = DamageSet(tuple(Storm(*storm) for storm in storms))
    with pytest.raises(InputError, match=message):
        stochres.prepare_case(CASE, damage, mpi=False)
    with pytest.raises(InputError, match=message):
        stochres.save_damage(damage, tmp_path / "damage.csv")


@pytest.mark.parametrize(
    "given", [{"static": "no"}, {"gap": "1%"}, {"threads": 1.5}, {"seed": None}, {"risk": np.nan}]
)
def test_a_wrong_option_is_named(given):
    with pytest.raises(InputError, match=f"^{next(iter(given))}: expected"):
        Options(**given)


def test_options_may_be_numpys_numbers(tmp_path):
    options = Options(seed=np.int64(3), static=np.True_, time_limit=60, threads=1)
    stochres.solve_case(CASE, DAYS, options, out=tmp_path, mpi=False)
    assert stochres.load_plan(tmp_path).options["seed"] == 3
