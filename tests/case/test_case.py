"""The case file: every field, its defaults, and each way in which it can be wrong."""

import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stochres.base.errors import InputError
from stochres.case import bundled
from stochres.case.copy import copy_case
from stochres.case.limits import MAX_BUSES, MAX_CASE_FILE_BYTES
from stochres.case.names import find_branch
from stochres.case.read import read_case, with_faults
from stochres.case.types import Branch, Bus, Depot, Generator, Pv, Substation

TOML = """\
format = 1
name = "Zürich"
[network]
buses = "buses.csv"
branches = "branches.csv"
kv = 11
[event]
faults = ["2-1"]
periods = 2
period_h = 1.5
[[substation]]
bus = 1
kva = 900
"""
BUSES = "bus,p_kw,q_kvar\n1,0,0\n2,100,-20\n3,50.5,10\n"
BRANCHES = "from,to,r_ohm,x_ohm,state\n1,2,0.1,0.2,closed\n2,3,0,0,closed\n1,3,0.3,0.4,open\n"
MEG = """\
[meg]
unit_kva = 250
power_factor = 0.8
sites = { "2" = 1, "3" = 2 }
[[meg.depot]]
name = "north"
units = 2
travel_h = { "2" = 1.0 }
"""


def write(folder, toml=TOML, buses=BUSES, branches=BRANCHES):
    for name, text in {"case.toml": toml, "buses.csv": buses, "branches.csv": branches}.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def refusal(folder, **files):
    with pytest.raises(InputError) as caught:
        read_case(write(folder, **files))
    return str(caught.value)


def with_network(line):
    return TOML.replace("kv = 11", f"kv = 11\n{line}")


@pytest.mark.parametrize(
    ("name", "p_kw", "q_kvar", "faults"),
    [("bw33", 3715, 2300, 4), ("tpc83", 28350 * 1.3, 20700 * 1.3, 8)],
)
def test_bundled_cases_have_their_published_load(name, p_kw, q_kvar, faults):
    case = read_case(name)
    assert sum(bus.p_kw for bus in case.buses) == pytest.approx(p_kw)
    assert sum(bus.q_kvar for bus in case.buses) == pytest.approx(q_kvar)
    assert len(case.faults) == faults
    assert case.history.is_file()


def test_defaults(tmp_path):
    case = read_case(write(tmp_path))
    assert case == read_case(tmp_path / "case.toml")
    assert case.buses[1] == Bus("2", 100, -20, kv=11, shed_per_kwh=1)
    assert case.branches[2] == Branch("1-3", "1", "3", 0.3, 0.4, closed=False)
    assert case.substations == (Substation("1", 900),)
    assert (case.faults, case.start_h, case.curtail_per_kwh) == (("1-2",), 0, 0)
    assert (case.fleet, case.history, case.emergency_per_kwh) == (None, None, None)


def test_optional_columns_override_the_case_file(tmp_path):
    toml = with_network("load_scale = 2\nmax_a = 300")
    toml += "[costs]\nshed_per_kwh = 4\n[demand_response]\nshare = 0.2\n"
    buses = (
        "bus,p_kw,q_kvar,kv,shed_per_kwh,dr_share,profile,capacitor_kvar,shunt_kw,x,y\n"
        "1,1,2,,,,,,,,\n2,5,6,0.4,9,5%,shop,-30,1.5,-3,4\n3,0,0\n"
    )
    branches = (
        "from,to,r_ohm,x_ohm,state,name,max_a,switchable,tap\n"
        "1,2,1,2,TRUE,T1,50,no,1.025\n2,3,1,2,0,,0,,\n1,3,1,2,Open,,,1,\n"
    )
    case = read_case(write(tmp_path, toml, buses, branches))
    assert case.buses[0] == Bus("1", 2, 4, 11, 4, 0.2)
    assert case.buses[1] == Bus("2", 10, 12, 0.4, 9, 0.05, "shop", -30, 1.5, -3, 4)
    assert case.branches[0] == Branch("T1", "1", "2", 1, 2, True, False, 50, 1.025)
    assert [(branch.max_a, branch.closed) for branch in case.branches[1:]] == [
        (None, False),
        (300, False),
    ]
    assert case.faults == ("T1",)


def test_resources(tmp_path):
    toml = TOML + "v = 1.02\nexport = true\n"
    toml += "[[generator]]\nbus = 1.0\nkva = 5\npower_factor = 0.9\nblack_start = true\n"
    toml += "[[pv]]\nbus = 2\nkw = 7\n[[pv]]\nbus = 2\nkw = 8\nprofile = 'west'\n"
    case = read_case(write(tmp_path, toml))
    assert case.substations == (Substation("1", 900, 1.02, True),)
    assert case.generators == (Generator("1", 5, 0.9, True),)
    assert case.pv == (Pv("2", 7), Pv("2", 8, "west"))
    assert case.profiles == ("load", "pv", "west")


def test_arrival_is_congestion_times_travel_plus_connection(tmp_path):
    meg = MEG.replace("sites =", "connect_h = { 2 = 0.5 }\nsites =") + "congestion = 1.5\n"
    meg += "[[meg.depot]]\nname = 2\nunits = 1\ntravel_h = { 2 = 2, 3 = 0.1 }\n"
    meg += "congestion = { 3 = 3 }\nconnect_h = { 3 = 0.7 }\n"
    assert read_case(write(tmp_path, TOML + meg)).fleet.depots == (
        Depot("north", 2, {"2": 2.0}, connect_h={"2": 0.5}),
        Depot("2", 1, {"2": 2.5, "3": 1.0}, connect_h={"2": 0.5, "3": 0.7}),
    )


@pytest.mark.parametrize("start", ['"18:30"', '"6:30 PM"', "18:30:00"])
def test_start_time(tmp_path, start):
    toml = TOML.replace("periods =", f"start = {start}\nperiods =")
    assert read_case(write(tmp_path, toml)).start_h == 18.5


def test_faults_and_network_voltage_may_be_left_out(tmp_path):
    toml = TOML.replace("kv = 11\n", "").replace('faults = ["2-1"]\n', "")
    buses = "bus,p_kw,q_kvar,kv\n1,0,0,20\n2,1,0,20\n3,1,0,0.4\n"
    case = read_case(write(tmp_path, toml, buses))
    assert (case.faults, case.buses[2].kv) == ((), 0.4)
    assert "line 4, column kv: no voltage" in refusal(tmp_path, toml=toml, buses=buses[:-4])


def test_a_bare_number_keeps_its_spelling_as_a_bus_name(tmp_path):
    toml = TOML.replace("bus = 1", "bus = 7.10")
    case = read_case(write(tmp_path, toml, BUSES + "7.1,0,0\n7.10,0,0\n"))
    assert case.substations[0].bus == "7.10"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_case_file_as_windows_saves_it(tmp_path, encoding):
    clean = read_case(write(tmp_path))
    text = TOML.replace("\n", "\r\n").replace('"buses.csv"', r"'.\buses.csv'")
    assert read_case(write(tmp_path, text.replace("kv =", "kv\xa0=").encode(encoding))) == clean


GENERATOR = "[[generator]]\nbus = 2\nkva = 5\n"
BAD_CASE_FILES = {
    "format: unknown format '2'": TOML.replace("format = 1", "format = 2\nnew = 1"),
    "event.period_hr: unknown key; did you mean 'period_h'?": TOML.replace("_h =", "_hr ="),
    "cost: unknown key; did you mean 'costs'?": TOML + "[cost]\n",
    "substation[1].v_min: unknown key here; it belongs in [network]": TOML + "v_min = 0.9",
    "meg.depot[1].travel: unknown key; did you mean 'travel_h'?": TOML + MEG + "travel = 1",
    "event.periods: required": TOML.replace("periods = 2", ""),
    "event.periods: must be a whole number, not 2.5": TOML.replace("s = 2", "s = 2.5"),
    "event.periods: must be less than or equal to 1000": TOML.replace("s = 2", "s = 9999"),
    "event.period_h: must be greater": TOML.replace("1.5", "0"),
    "event.start: must be a time of day": TOML.replace("periods", 'start = "25:00"\nperiods'),
    "substation[1].kva: must be a finite number": TOML.replace("900", "nan"),
    "substation[1].kva: must be a number, not true": TOML.replace("900", "true"),
    "substation[1].kva: must be greater than 0": TOML.replace("900", "-1"),
    "network.kv: must be less than or equal to 1200": TOML.replace("kv = 11", "kv = 11000"),
    "line 10, column 13: not valid TOML": TOML.replace("1.5", "1,5"),
    "event.faults: unknown branch '2-9'": TOML.replace("2-1", "2-9"),
    "event.faults: duplicate fault on branch '1-2'": TOML.replace('"2-1"', '"2-1", "1-2"'),
    "substation[1].bus: unknown bus '9'": TOML.replace("bus = 1", "bus = 9"),
    "pv[1].bus: unknown bus '9'": TOML + "[[pv]]\nbus = 9\nkw = 1",
    "substation[2].bus: duplicate": TOML + "[[substation]]\nbus = '1'\nkva = 1",
    "generator[1].power_factor: must be less": TOML + GENERATOR + "power_factor = 80",
    "change v, or raise network.v_max": TOML + "v = 1.06",
    "change v, or lower network.v_min": TOML + GENERATOR + "black_start = true\nv = 0.8",
    "network.v_min: 1.1 must be below v_max": with_network("v_min = 1.1"),
    "at least one [[substation]] or [[generator]]": TOML.split("[[")[0],
    "costs.emergency_per_kwh: 1 must exceed": TOML + "[costs]\nemergency_per_kwh = 1",
    "demand_response.share: must be less": TOML + "[demand_response]\nshare = 10",
    "meg.sites: unknown bus '9'": TOML + MEG.replace('"3"', '"9"'),
    "meg.sites: has a duplicate of bus '2'": TOML + MEG.replace('"3"', '"2.0"'),
    "travel_h: bus '1' is not among meg.sites": TOML + MEG.replace('"2" = 1.0', '"1" = 1.0'),
    "meg.depot[1].congestion.2: must be greater": TOML + MEG + "congestion = { 2 = -1 }",
    "meg.depot[2].name: duplicate": TOML + MEG + MEG[MEG.index("[[") :],
    "pv[1].profile: 'load' is a load's": TOML + "[[pv]]\nbus = 2\nkw = 1\nprofile = 'load'",
    "could not be told from 'period'": TOML + "[[pv]]\nbus = 2\nkw = 1\nprofile = 'Period'",
}


@pytest.mark.parametrize("message", BAD_CASE_FILES)
def test_bad_case_file(tmp_path, message):
    found = refusal(tmp_path, toml=BAD_CASE_FILES[message])
    assert found.startswith(f"{tmp_path / 'case.toml'}: ")
    assert message in found


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("buses", "2.0,1,1", "column bus: duplicate bus '2', first on line 3"),
        ("buses", "4,-1,1", "column p_kw: the load '-1' is negative"),
        ("buses", "4,NaN,1", "column p_kw: 'NaN' is not a number"),
        ("buses", "4,1,inf", "column q_kvar: 'inf' is not a number"),
        ("buses", "4,1_0,1", "column p_kw: '1_0' is not a number"),
        ("buses", "4,1e999,1", "column p_kw: '1e999' is too large"),
        ("buses", "4,1", "column q_kvar: the cell is empty"),
        ("buses", ",1,1", "column bus: the cell is empty"),
        ("buses", "Total,150.5,-10", "looks like a row of totals"),
        ("buses", "a\x1b[0m,1,1", "control code"),
        ("buses", "4,1,5,2,5", "5 cells under 3 column names"),
        ("buses", '"4,1,1\n5,1,1\n6,1,1', "a quotation mark is not closed"),
        ("branches", "3,9,1,1,open", "column to: unknown bus '9'"),
        ("branches", "3,3,1,1,open", "joins bus '3' to itself"),
        ("branches", "2,1,1,1,open", "duplicate branch '2-1', first on line 2"),
        ("branches", "3,4,-1,1,open", "column r_ohm: the resistance '-1' is negative"),
        ("branches", "3,4,1,-1,open", "column x_ohm: the reactance '-1' is negative"),
        ("branches", "3,4,1,1,ajar", "column state: must be closed or open, not 'ajar'"),
        ("branches", "3,4,1,1,", "column state: must be closed or open, not an empty cell"),
    ],
)
def test_bad_row(tmp_path, table, row, message):
    files = {"buses": BUSES + row}
    if table == "branches":
        files = {"buses": BUSES + "4,0,0", "branches": BRANCHES + row}
    found = refusal(tmp_path, **files)
    assert found.startswith(f"{tmp_path / table}.csv: line 5")
    assert message in found


def test_unknown_columns(tmp_path, caplog):
    near_miss = BRANCHES.replace("state", "state,switchible")
    assert "'switchible'; did you mean 'switchable'?" in refusal(tmp_path, branches=near_miss)
    assert "no column 'p_kw'" in refusal(tmp_path, buses=BUSES.replace("p_kw", "p_mw"))
    assert "duplicate column 'p_kw'" in refusal(tmp_path, buses=BUSES.replace("ar", "ar,P_kW"))
    assert len(read_case(write(tmp_path, buses=BUSES.replace("ar", "ar,owner"))).buses) == 3
    assert "ignored unknown columns: 'owner'" in caplog.text


def test_missing_files(tmp_path):
    with pytest.raises(InputError, match=r"holds no case\.toml"):
        read_case(tmp_path)
    with pytest.raises(InputError, match="did you mean 'bw33'"):
        read_case("bw34")
    with pytest.raises(InputError, match="no such case file"):
        read_case("x" * 5000)
    assert "gone.csv: cannot read" in refusal(tmp_path, toml=TOML.replace("buses.csv", "gone.csv"))
    assert "it is a folder" in refusal(tmp_path, toml=TOML.replace("buses.csv", "."))


def test_limits(tmp_path):
    def buses(count):
        return BUSES + "".join(f"b{number},1,0\n" for number in range(count - 3))

    assert len(read_case(write(tmp_path, buses=buses(MAX_BUSES))).buses) == MAX_BUSES
    assert "limit of 20,000 rows" in refusal(tmp_path, buses=buses(MAX_BUSES + 1))
    assert "limit of 5 MB" in refusal(tmp_path, toml=b"#" * (MAX_CASE_FILE_BYTES + 1))


def test_finding_branches(tmp_path):
    branches = (
        "from,to,r_ohm,x_ohm,name\n1,2,1,1,feeder\n2,3,1,1,east\n3,2,1,1,west\nN-1,S-2,1,1,\n"
    )
    case = read_case(write(tmp_path, buses=BUSES + "N-1,0,0\nS-2,0,0\n", branches=branches))
    for text in ("feeder", "1-2", "2-1", " 2 – 1.0 "):
        assert find_branch(case, text).name == "feeder"
    assert with_faults(case, ["S-2-N-1", "west"]).faults == ("N-1-S-2", "west")
    assert with_faults(case, []).faults == ()
    with pytest.raises(InputError, match="ambiguous; name one of 'east', 'west'"):
        find_branch(case, "2-3")
    with pytest.raises(InputError, match="--fault: unknown branch 'feedr'; did you mean 'feeder'"):
        with_faults(case, ["feedr"])


def test_copy_is_self_contained_and_keeps_comments_and_credit(tmp_path):
    original = read_case("bw33")
    copy_case("bw33", tmp_path / "first")
    path = copy_case(tmp_path / "first", tmp_path / "second")
    shutil.rmtree(tmp_path / "first")
    copy = read_case(path)
    assert copy.history.parent == copy.scenario_file.parent == path.parent
    assert copy.history.read_bytes() == original.history.read_bytes()
    paths = {"path": None, "history": None, "scenario_file": None}
    assert replace(copy, **paths) == replace(original, **paths)
    assert path.read_text() == original.path.read_text().replace('"../', '"')
    assert "Open Database License" in (path.parent / "CREDITS.md").read_text()


def test_copy_never_overwrites_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "case.toml").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        copy_case("bw33", tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("case.toml", "mine")]


def test_copy_keeps_files_of_one_name_apart(tmp_path):
    (tmp_path / "lines").mkdir()
    (tmp_path / "lines" / "buses.csv").write_text(BRANCHES)
    original = read_case(write(tmp_path, TOML.replace("branches.csv", "lines/buses.csv")))
    copy = read_case(copy_case(tmp_path, tmp_path / "copy"))
    assert (copy.buses, copy.branches) == (original.buses, original.branches)


def test_an_installed_package_uses_its_own_data(tmp_path, monkeypatch):
    (tmp_path / "scenarios").mkdir()
    monkeypatch.setattr(bundled, "__file__", str(tmp_path / "stochres" / "case" / "bundled.py"))
    assert bundled.bundled_folder() == tmp_path.resolve() / "stochres" / "_bundled"


def test_reading_imports_no_heavy_library():
    script = (
        "import sys\n"
        "from stochres.case.read import read_case\n"
        "from stochres.uncertainty.draw import default_scenarios, history_horizons\n"
        "case = read_case('bw33'); default_scenarios(case); history_horizons(case)\n"
        "print({'pandas', 'sklearn', 'openpyxl', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


FULL_LINES = (TOML + GENERATOR + MEG).splitlines()
VALUES = ["0", "-1", "1e400", "nan", "true", '""', '"\\u0000/.."', "[]", "[[1]]", "{}", "9" * 400]
VALUES += ["{ 2 = {} }", "{ x = 1 }", "[{ a = 1 }]", "2016-01-01", "07:00:00", '"2"', "0.5"]


@settings(
    max_examples=50,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.integers(0, len(FULL_LINES) - 1),
    st.sampled_from(VALUES) | st.text("\"'[]{},.-01aé", max_size=6),
)
def test_any_value_gives_a_case_or_a_message(tmp_path: Path, line, value):
    lines = FULL_LINES.copy()
    lines[line] = f"{lines[line].split('=')[0].strip('[]')} = {value}"
    try:
        case = read_case(write(tmp_path, "\n".join(lines)))
    except InputError as error:
        assert str(tmp_path.parent) in str(error)
    else:
        assert case.periods > 0 and case.period_h > 0 and len(case.buses) == 3
