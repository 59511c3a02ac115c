"""A case that starts from where a restoration stands."""

from dataclasses import replace
from pathlib import Path

import pytest

from stochres.base.errors import InputError
from stochres.case.copy import copy_case
from stochres.case.event import aftermath
from stochres.case.read import read_case, with_faults
from stochres.case.state import opening_level
from stochres.case.types import Battery, ColdLoad, Depot, Fleet, Generator, State
from tests.builders import branch, bus, small_case, tie, write_case

# Bus 3 is served again through the tie, and the generator leads an island of buses 4 and 5.
STATE = State(
    opened=("3-4",),
    closed=("1-3",),
    masters=("5",),
    served=("1", "2", "3", "4", "5"),
    restored=("3", "4", "5"),
    cold_h={"3": 0.5},
    levels={"fuel": {"5": {"a": 10.0, "b": 20.0}}, "storage": {"2": 7.0}},
)
DEPOT = Depot("on the way", 1, {"4": 1.5}, "4", due_h=1.5, trips=0, left_kwh=30)
CASE = small_case(
    [bus(number, 10) for number in range(1, 6)],
    ["1-2", "2-3", "3-4", branch("4-5", switchable=False), tie("1-3"), tie("1-4")],
    faults=["2-3"],
    generators=[Generator("5", 100, black_start=True, fuel_kwh=50)],
    storage=[Battery("2", 10, 20)],
    fleets=[Fleet(10, 0.8, {"4": 1}, (DEPOT,), "small", fuel_kwh=40)],
    cold_load=ColdLoad(2, 1),
    state=STATE,
)


def edited(folder, old, new):
    path = write_case(CASE, folder) / "case.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return read_case(folder)


def test_a_state_survives_writing_and_copying(tmp_path):
    write_case(replace(CASE, earlier_plan=Path("rest.json")), tmp_path)
    (tmp_path / "rest.json").write_text("{}")
    for case in map(read_case, (tmp_path, copy_case(tmp_path, tmp_path / "copy"))):
        assert case.earlier_plan.is_file()
        assert replace(case, path=None, earlier_plan=None) == CASE


def test_what_is_served_must_stay_served():
    start = aftermath(CASE)
    assert start.closed == {"1-2", "4-5", "1-3"}
    assert (start.in_service, start.spared, start.masters) == (set("12345"), set("12"), {"5"})
    start = aftermath(replace(CASE, keep_restored=False))
    assert (start.fed, start.in_service, start.droppable) == (set("12345"), set("12"), set("345"))
    assert aftermath(replace(CASE, state=replace(STATE, may_drop=("4",)))).droppable == set("45")


def test_a_new_fault_trips_what_is_closed_now():
    start = aftermath(with_faults(CASE, ["2-3", "1-3", "4-5"]))
    assert (start.fed, start.masters, start.was_served) == (set("12"), set(), set("12345"))


def test_a_reading_replaces_the_levels_by_scenario(tmp_path):
    case = edited(tmp_path, "fuel_kwh = {}", 'fuel_kwh = { "5" = 3 }')
    assert opening_level(case, "fuel", "5") == 3
    assert opening_level(CASE, "fuel", "5") == {"a": 10, "b": 20}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('faults = ["2-3"]', "faults = []", "state: it is not radial: the closed branches"),
        (
            'closed = ["1-3"]',
            'closed = ["1-4"]',
            "join the substations or masters at buses '1', '5'",
        ),
        ('closed = ["1-3"]', 'closed = ["4-3"]', "state.closed: '3-4' is in state.opened too"),
        ('opened = ["3-4"]', 'opened = ["4-5"]', "state.opened: branch '4-5' has no switch"),
        ('opened = ["3-4"]', 'opened = ["2-5"]', "state.opened: unknown branch '2-5'"),
        ('masters = ["5"]', 'masters = ["2"]', "no black-start unit stands at bus '2'"),
        ("fuel_kwh = {}", "fuel_kwh = { 5 = 51 }", "bus '5' holds at most 50 kWh"),
        ("fuel_kwh = {}", "fuel_kwh = { 2 = 1 }", "bus '2' has no generator with fuel_kwh"),
        ("left_kwh = 30", "left_kwh = 41", "fleet[1].depot[1].left_kwh: one unit holds at most 40"),
        ('at = "4"', 'at = "3"', "due_h: needs `at`, the site"),
    ],
)
def test_a_wrong_state_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        edited(tmp_path, old, new)
    assert message in str(caught.value)
