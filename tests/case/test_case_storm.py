"""The keys of a storm: roads, repairs, storage, fuel and fleets."""

from dataclasses import replace

import pytest

from stochres.base.errors import InputError
from stochres.case.copy import copy_case
from stochres.case.read import read_case, with_faults
from stochres.case.travel import (
    clock_h,
    distance_km,
    finish_h,
    position,
    resume_h,
    travel_h,
    working_h,
)
from stochres.case.types import Battery, ColdLoad, Crew, Depot, PrepareSettings
from stochres.plan.digest import case_digest
from tests.builders import write_case

PLAIN = """\
name = "storm"
[network]
kv = 11
[event]
faults = ["2-3", "4-3"]
periods = 8
period_h = 1
[[substation]]
bus = 1
kva = 900
"""
TOML = (
    PLAIN.replace("kv = 11", 'kv = 11\ncoordinates = "km"').replace(
        "period_h = 1",
        'period_h = 1\nmasters = "fixed"\nkeep_restored = false\nmax_operations = 9\n'
        "move_healthy = false",
    )
    + """\
[costs]
per_operation = 2
currency = "EUR"
[travel]
table = "roads.csv"
speed_kmh = 10
[repair]
hours = { "3-2" = 4.0, "3-4" = 2.5 }
rest_h = [[16, 24], [2, 3], [20, 25]]
[[repair.crew]]
name = "north"
at = "yard"
from_h = 0.5
[[storage]]
bus = 3
kva = 50
kwh = 200
reserve = 0.1
[[generator]]
bus = 4
kva = 100
max_kw = 70
fuel_kwh = 600
refuel_h = [48, 24]
cost_per_kwh = 0.3
[[fleet]]
name = "large"
unit_kva = 500
power_factor = 0.8
black_start = true
fuel_kwh = 3000
trips = 2
connect_h = { "4" = 0.25 }
sites = { "2" = 2, "3" = 1, "4" = 1 }
[[fleet.depot]]
name = "yard"
units = 3
at = "1"
travel_h = { "3" = 7 }
[[fleet.depot]]
name = "school"
units = 1
at = "4"
[cold_load]
factor = 2
hours = 1
[prepare]
yards = ["yard", 2]
move_cost = 5
"""
)
FILES = {
    "case.toml": TOML,
    "buses.csv": "bus,p_kw,q_kvar,x,y,customers,emergency_per_kwh\n"
    "1,0,0,0,0,,\n2,100,20,3,4,40,\n3,50,10,6,8,1,90\n4,10,0,6,18,3,\n",
    "branches.csv": "from,to,r_ohm,x_ohm,switch_h,length_km,overhead\n"
    "1,2,0.1,0.2,,5,yes\n2,3,0.1,0.1,1.5,5,UG\n3,4,0.3,0.4,,,\n",
    "roads.csv": "from,to,hours\n2,3,2\nyard,2,0.1\n3,4,1.5\n4,3,1.75\n",
}


def storm(folder, *edits, **files):
    """The case above, after replacing each (old, new) pair in its files."""
    texts = FILES | {f"{name}.csv": text for name, text in files.items()}
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert any(old in text for text in texts.values())
        texts = {name: text.replace(old, new) for name, text in texts.items()}
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
    return read_case(folder)


def test_every_key_is_read(tmp_path):
    case = storm(tmp_path)
    assert case.repair.hours == {"2-3": 4.0, "3-4": 2.5}
    assert case.repair.rest_h == ((2, 3), (16, 25))
    assert case.repair.crews == (Crew("north", "yard", 0.5),)
    assert case.storage == (Battery("3", 50, 200, reserve=0.1),)
    assert (case.generators[0].fuel_kwh, case.generators[0].refuel_h) == (600, (24, 48))
    assert case.fleets[0].depots == (
        Depot("yard", 3, {"2": 0.1, "3": 7, "4": pytest.approx(2.1473666)}, "1", {"4": 0.25}),
        Depot("school", 1, {"2": pytest.approx(1.4317821), "3": 1.75, "4": 0}, "4", {"4": 0.25}),
    )
    assert (case.cold_load, case.prepare) == (ColdLoad(2, 1), PrepareSettings(("yard", "2"), 5))
    assert (case.free_masters, case.keep_restored, case.max_operations) == (False, False, 9)
    assert [bus.customers for bus in case.buses] == [None, 40, 1, 3]
    assert [(b.switch_h, b.length_km, b.overhead) for b in case.branches] == [
        (0, 5, True),
        (1.5, 5, False),
        (0, None, None),
    ]


@pytest.mark.parametrize(
    "hours", ['{ "3-2" = 4.0, "3-4" = 2.5 }', "3", "{ 2-3 = 4 }\ndefault_h = 3"]
)
def test_a_storm_survives_writing_and_copying(tmp_path, hours):
    case = storm(tmp_path, '{ "3-2" = 4.0, "3-4" = 2.5 }', hours)
    for folder in (write_case(case, tmp_path / "written"), copy_case(tmp_path, tmp_path / "copy")):
        assert replace(read_case(folder), path=case.path) == case


def test_drives_come_from_the_depot_then_the_table_then_the_map(tmp_path):
    case = storm(tmp_path)
    pairs = [("yard", "3"), ("3", "2"), ("3", "4"), ("4", "3"), ("1", "3"), ("yard", "1")]
    assert [travel_h(case, *pair) for pair in pairs] == [7, 2, 1.5, 1.75, 1, 0]
    assert travel_h(replace(case, travel=None), "1", "3") == 0


@pytest.mark.parametrize(
    ("unit", "hours"), [("m", 0.0005), ("feet", 0.0001524), ("degrees", 55.58)]
)
def test_coordinates_have_a_unit(tmp_path, unit, hours):
    case = storm(tmp_path, '"km"', f'"{unit}"')
    assert travel_h(case, "1", "2") == pytest.approx(hours, rel=1e-3)


def test_a_travel_table_as_a_spreadsheet_saves_it(tmp_path):
    saved = "\ufeffRoads\r\nFrom;To;Hours\r\n2,0;3;2\r\nyard ;2;0,1\r\n\r\n3;4;1,5\r\n4;3;1,75\r\n"
    assert storm(tmp_path, roads=saved).travel == storm(tmp_path).travel


def test_work_pauses_for_rests(tmp_path):
    rests = storm(tmp_path).repair.rest_h  # rests from 2 to 3, and from 16 to 25
    assert [working_h(rests, hour) for hour in (1, 2.5, 4, 30)] == [1, 2, 3, 20]
    assert [clock_h(rests, worked) for worked in (1, 2, 3, 15, 20)] == [1, 2, 4, 16, 30]
    assert [finish_h(rests, *job) for job in ((1, 1), (1, 1.5), (2.5, 1), (2.5, 0))] == [
        2,
        3.5,
        4,
        2.5,
    ]
    assert [resume_h(rests, hour) for hour in (1, 2, 3, 17)] == [1, 3, 3, 25]


def test_a_bus_with_no_coordinates_takes_its_neighbours(tmp_path):
    case = storm(tmp_path, "6,18", ",")
    assert position(case, "4") == position(case, "3") and distance_km(case, "3", "4") is None


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (('"3-2" = 4.0', '"1-4" = 4.0'), "repair.hours: unknown branch '1-4'"),
        (('"3-4" = 2.5', '"2-3" = 2.5'), "repair.hours: duplicate time for branch '2-3'"),
        (("[2, 3]", "[22, 6]"), "repair.rest_h[2]: the end, 6, must come after"),
        (("[2, 3]", "[2]"), "repair.rest_h[2]: must be a pair of hours"),
        (('at = "yard"', 'at = "yrad"'), "crew[1].at: unknown place 'yrad'"),
        (
            ("from_h = 0.5", 'working_on = "2-3"'),
            "crew[1].at: a crew that works on '2-3' is at '2'",
        ),
        (('at = "yard"', 'at = "1"\nworking_on = "1-2"'), "must be a fault"),
        (('coordinates = "km"', ""), "travel.speed_kmh: needs the unit"),
        (('"km"', '"miles"'), "network.coordinates: must be one of metres"),
        (('"km"', '"degrees"', "6,18", "6,1800"), "bus '4' is at x = 6.0, y = 1800.0"),
        (("speed_kmh = 10", ""), "no travel time from '2' to '4'"),
        (("yard,2,0.1", "yadr,2,0.1"), "roads.csv: line 3, column from: unknown place 'yadr'"),
        (("4,3,1.75", "3,4,1.75"), "line 5, column hours: duplicate"),
        (("2,3,2\n", "2,3,-2\n"), "line 2, column hours: '-2' is negative"),
        (('[travel]\ntable = "roads.csv"\nspeed_kmh = 10', ""), "fleet[1].trips: units move"),
        (("trips = 2", "kwh = 5"), "fleet[1].kwh: give kwh for batteries or fuel_kwh"),
        (("fuel_kwh = 600\n", ""), "generator[1].refuel_h: needs fuel_kwh"),
        (("reserve = 0.1", "reserve = 10"), "storage[1].reserve: must be less than or equal to 1"),
        (("trips = 2", "trip = 2"), "fleet[1].trip: unknown key; did you mean 'trips'?"),
        (("1,90", "1,0.5"), "line 4, column emergency_per_kwh: '0.5' must exceed"),
        (('"fixed"', '"both"'), "event.masters: must be 'fixed' or 'free'"),
    ],
)
def test_bad_input_is_named(tmp_path, edits, message):
    with pytest.raises(InputError) as caught:
        storm(tmp_path, *edits)
    assert message in str(caught.value)
    assert str(tmp_path) in str(caught.value)


def test_other_faults_are_checked_like_the_case_s_own(tmp_path, caplog):
    case = storm(tmp_path)
    assert not caplog.text
    assert with_faults(case, ["1-2", "2-3"]).repairable == ("2-3",)
    assert "not repaired: '1-2'" in caplog.text
    case = storm(tmp_path, '{ "3-2" = 4.0, "3-4" = 2.5 }', "3")
    assert with_faults(case, ["2-1"]).repairable == ("1-2",)
    with pytest.raises(InputError, match="no travel time from '1' to '2'"):
        with_faults(replace(case, travel=replace(case.travel, speed_kmh=None)), ["1-2", "2-3"])


@pytest.mark.parametrize(
    "edits",
    [("customers", "n_customers"), (",40,", ",many,"), ("UG", "mixed"), (",5,yes", ",?,yes")],
)
def test_a_column_that_only_describes_is_never_an_error(tmp_path, caplog, edits):
    assert case_digest(storm(tmp_path, *edits)) == case_digest(storm(tmp_path))
    assert "ignored" in caplog.text


def test_the_time_to_connect_counts_only_through_the_arrival_of_a_single_trip(tmp_path):
    meg = (
        PLAIN + '[meg]\nunit_kva = 5\npower_factor = 1\nsites = { "2" = 1 }\nconnect_h = CONNECT\n'
    )
    meg += '[[meg.depot]]\nname = "yard"\nunits = 1\ntravel_h = { "2" = DRIVE }\n'
    first = storm(tmp_path, TOML, meg, "CONNECT", "1", "DRIVE", "2")
    second = storm(tmp_path, TOML, meg, "CONNECT", "0", "DRIVE", "3")
    assert case_digest(first) == case_digest(second)
