"""Programs and scripts written against the last release keep working."""

import json

import pytest

import stochres
from tests import surface
from tests.folders import TESTS

RELEASED = json.loads((TESTS / "released.json").read_text())


def assert_extends(now, before, is_named):
    """What was there is unchanged, in the same places, and whatever is new is optional."""
    assert [each for each in before if each not in now] == []
    by_place = [each for each in before if not is_named(each)]
    assert [each for each in now if not is_named(each)][: len(by_place)] == by_place
    assert [each for each in now if each not in before and "=" not in each] == []


@pytest.mark.parametrize("name", RELEASED["callables"])
def test_a_released_function_or_type_takes_the_same_arguments(name):
    now, before = surface.callables()[name], RELEASED["callables"][name]
    assert_extends(now, before, lambda each: each.startswith("*"))


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_released_command_takes_the_same_arguments(name):
    now, before = surface.commands()[name], RELEASED["commands"][name]
    # A default of None leaves the choice to the command, whose own tests cover it.
    now += [each for each in before if f"{each.partition('=')[0]}=None" in now and each not in now]
    assert_extends(now, before, lambda each: each.startswith("-"))


def test_the_errors_keep_their_bases_and_exit_codes():
    errors = (stochres.InputError, stochres.NoPlanError, stochres.StochresError)
    assert [error.exit_code for error in errors] == [2, 3, 4]
    assert all(issubclass(error, stochres.StochresError) for error in errors)
    stop = stochres.Stopped(15, None)
    assert (isinstance(stop, KeyboardInterrupt), stop.exit_code, stop.plan) == (True, 143, None)
