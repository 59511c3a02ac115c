"""A unit in a column's title is obeyed, or else refused."""

from dataclasses import replace

import openpyxl
import pytest

from stochres import InputError, load_case, load_damage, load_scenarios
from stochres.case.network import read_branches, read_buses
from stochres.case.schema import CaseFile
from stochres.uncertainty.damage_file import read_break_probabilities, read_winds
from stochres.uncertainty.history import read_history

CASE = replace(load_case("bw33"), periods=1)
SETTINGS = CaseFile.model_validate({"network": {"kv": 11}, "event": {"periods": 1, "period_h": 1}})


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (path := tmp_path / "table.csv").write_text("\n".join(lines))
        return path

    return write


@pytest.mark.parametrize(
    "title", ["probability (%)", "Prob [％]", "% probability", "probability_pct", "Prob in percent"]
)
def test_percent_in_a_title_counts_once(table, title):
    path = table(f"branch,{title}", "1-2,0.5", "2-3,1", "3-4,2%")
    assert read_break_probabilities(path, CASE) == {"1-2": 0.005, "2-3": 0.01, "3-4": 0.02}


def test_a_workbook_cell_that_shows_percent_is_not_divided_again(tmp_path):
    book = openpyxl.Workbook()
    for row in (("branch", "probability (%)"), ("1-2", 0.05), ("2-3", 5), ("3-4", 5)):
        book.active.append(row)
    book.active["B2"].number_format, book.active["B4"].number_format = "0%", '0"%"'
    book.save(path := tmp_path / "table.xlsx")
    assert set(read_break_probabilities(path, CASE).values()) == {0.05}


def test_percent_in_each_kind_of_table(table):
    path = table("scenario,probability (%),load (%),pv (%)", "a,33.3,80,0.5", "b,66.7,120,2")
    scenarios = load_scenarios(CASE, path)
    assert scenarios.probabilities == pytest.approx([0.333, 0.667])
    assert scenarios.factors[:, 0].tolist() == [[0.8, 0.005], [1.2, 0.02]]
    path = table("time,load %", "2016-01-01 00:00,1", "2016-01-01 01:00,50")
    assert read_history(path, ["load"], ["load"]).values.tolist() == [[0.01], [0.5]]
    path = table("bus,p_kw,q_kvar,DR share (%)", "1,1,1,0.5", "2,1,1,")
    assert [bus.dr_share for bus in read_buses(path, SETTINGS)] == [0.005, 0]
    path = table("storm,weight (%),branch", "a,99.5,1-2", "b,0.5,2-3")
    assert load_damage(CASE, path).probabilities.tolist() == [0.995, 0.005]


def test_a_percent_sign_in_a_profiles_own_name_is_no_unit(table):
    path = table("time,50% ev", "2016-01-01 00:00,1", "2016-01-01 01:00,0.5")
    assert read_history(path, ["50% ev"], ["50% ev"]).values.tolist() == [[1], [0.5]]


@pytest.mark.parametrize("title", ["tap (%)", "max_a (%)"])
def test_percent_of_what_is_no_share_is_refused(table, title):
    path = table(f"from,to,r_ohm,x_ohm,{title}", "1,2,1,1,1.25")
    with pytest.raises(InputError, match="cannot be given in this unit"):
        read_branches(path, SETTINGS, {"1", "2"})


@pytest.mark.parametrize(
    ("title", "m_per_s"),
    [("wind (m/s)", 36), ("Wind (km/h)", 10), ("wind speed, mph", 16.09344), ("wind_kt", 18.52)],
)
def test_winds_are_converted(table, title, m_per_s):
    assert read_winds(table(f"bus;{title}", "2;36"), CASE) == {"2": pytest.approx(m_per_s)}


def test_lengths_and_times_are_converted(table):
    path = table("from,to,r_ohm,x_ohm,Length (ft),switch (min)", "1,2,1,1,1000,45")
    (branch,) = read_branches(path, SETTINGS, {"1", "2"})
    assert (branch.length_km, branch.switch_h) == (0.3048, 0.75)
    path = table("from,to,r_ohm,x_ohm,length_mi,length_km", "1,2,1,1,1,1.6")
    assert read_branches(path, SETTINGS, {"1", "2"})[0].length_km == 1.6
    path = table("scenario,branch,Repair time (min)", "a,1-2,90")
    assert load_damage(CASE, path).storms[0].repair_h == {"1-2": 1.5}
