"""Which format a plan gets, and what its file holds in each."""

import json
from dataclasses import replace

import pytest

from stochres import load_case, load_plan
from stochres.case.types import Battery, Generator
from stochres.plan.file import plan_json
from stochres.plan.format import plan_format, with_format
from stochres.plan.types import MegTrip, Order, Period, Plan, Repair
from tests.builders import bus, small_case

CASE = small_case([bus(1), bus(2, 100)], ["1-2"])
PLAN = Plan(
    masters=("2",),
    meg=(MegTrip(depot="yard", bus="2", arrival_h=0.0, first_period=0),),
    periods=(Period(served=("1", "2"), closed=(), masters=("2",)),),
    orders=(Order(hour=0, action="start_generator", text="Start it.", bus="2", kw=(1, 2)),),
)


@pytest.mark.parametrize("name", ["bw33", "tpc83"])
def test_the_papers_cases_keep_format_1(name):
    assert plan_format(load_case(name), PLAN) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"storage": (Battery("2", 100, 100),)},
        {"generators": (Generator("2", 100, fuel_kwh=5),)},
        {"branches": (replace(CASE.branches[0], switch_h=1),)},
        {"per_operation": 1.0},
        {"keep_restored": False},
    ],
)
def test_a_new_key_makes_format_2(change):
    assert plan_format(replace(CASE, **change), PLAN) == 2


def test_a_new_option_makes_format_2():
    assert plan_format(CASE, replace(PLAN, options={"cvar": None, "static": True})) == 1
    assert plan_format(CASE, replace(PLAN, options={"cvar": 0.0})) == 2
    assert plan_format(CASE, replace(PLAN, components={"mine": ()})) == 2


def test_format_1_has_only_the_released_keys_in_its_entries():
    data = json.loads(plan_json(with_format(CASE, PLAN)))
    assert data["format"] == 1 and data["orders"][0]["kw"] == [1, 2]
    assert list(data["periods"][0]) == ["served", "closed", "served_pct"]
    assert list(data["meg"][0]) == ["depot", "bus", "units", "arrival_h", "first_period"]


def test_format_2_survives_its_file(tmp_path):
    plan = replace(
        PLAN,
        meg=(*PLAN.meg, MegTrip(fleet="large", depot="yard", origin="2", bus="1")),
        repairs=(Repair(crew="north", branch="1-2", start_h=0.5, end_h=4.5, first_period=5),),
    )
    plan = with_format(replace(CASE, masters="free"), plan)
    (tmp_path / "plan.json").write_text(text := plan_json(plan))
    first, later = json.loads(text)["meg"]
    assert (first["fleet"], first["last_period"], "from" in first) == ("meg", None, False)
    assert later["from"] == "2" and "origin" not in later
    assert load_plan(tmp_path) == plan and plan.format == 2
