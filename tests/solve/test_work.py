"""The search is steered by the work that it has done, so the machine's speed changes nothing."""

import itertools
import time

import pytest

import stochres
from stochres.solve import tuning
from tests.builders import random_case, solve


def steps_of(plan):
    return plan.periods, plan.meg, plan.objective, plan.bound, plan.stop_reason, plan.run["work"]


def assert_the_clock_changes_nothing(monkeypatch, *problem, **settings):
    steady = solve(*problem, time_limit=None, **settings)
    real, jumps = time.monotonic, itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: real() + 100 * next(jumps))
        jumping = solve(*problem, time_limit=None, **settings)
    assert jumping.run["seconds"] > 100
    assert steps_of(jumping) == steps_of(steady)


@pytest.mark.parametrize("priced", [False, True])
@pytest.mark.parametrize("method", ["ccg", "ef", "ph"])
def test_a_jumping_clock_changes_no_method(method, priced, monkeypatch):
    problem = random_case(11, priced)
    assert_the_clock_changes_nothing(
        monkeypatch, *problem, method=method, gap=0.01, ph_iterations=3
    )


def test_a_jumping_clock_changes_none_of_the_steps_that_take_turns(monkeypatch):
    for name, work in {"TURN": 0.02, "STALL": 0.05, "PATIENCE": 0.2, "SLICE": 0.005}.items():
        monkeypatch.setattr(tuning, name, work)
    case = stochres.load_case("bw33")
    scenarios = stochres.make_scenarios(case, 3)
    assert_the_clock_changes_nothing(monkeypatch, case, scenarios, meg_units=2, gap=0.01)
