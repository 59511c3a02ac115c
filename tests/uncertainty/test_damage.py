"""Drawing, reading and reducing damage scenarios."""

from dataclasses import replace

import numpy as np
import pytest

from stochres import InputError, load_case
from stochres.api.damage import draw_damage, load_damage, reduce_damage, save_damage
from stochres.case.types import Crew, RepairSettings
from stochres.uncertainty.damage import Storm, after, break_risk, cut_off
from tests.builders import branch, bus, small_case, write_case

CASE = small_case(
    [bus(1), bus(2, 100), bus(3, 200), bus(4, 50), bus(5, 10, kv=0.4)],
    [
        branch("1-2", length_km=2.0, overhead=True),
        branch("2-3", length_km=0.5),
        branch("1-4", length_km=9.0, overhead=False),
        branch("4-5"),
    ],
    repair=RepairSettings({"1-2": 6.0}, (Crew("a", "1"),)),
)
FILE = "scenario,probability,branch,repair_h\nbad,0.25,1-2,4.5\nbad,0.25,2-3,\ncalm,0.75,,\n"
STORMS = (Storm("bad", 0.25, {"1-2": 4.5, "2-3": None}), Storm("calm", 0.75, {}))


def read(folder, text):
    (folder / "damage.csv").write_text(text, encoding="utf-8")
    return load_damage(CASE, folder / "damage.csv")


def test_only_overhead_lines_break_and_by_their_length():
    risk = break_risk(draw_damage(CASE, 4000, wind=25, wind_spread=0))
    span = 0.99017  # of holding at 55.9 mph: (1 - 0.00105) × (1 - 0.00878)
    assert risk == pytest.approx({"1-2": 1 - span**40, "2-3": 1 - span**10}, abs=0.025)


@pytest.mark.parametrize("how", [{"wind": 25}, {"probability_by_branch": {"2-1": 0.3, "2-3": 0.2}}])
def test_an_uncertain_strength_makes_breaks_come_together(how):
    def correlation(spread):
        storms = draw_damage(CASE, 3000, wind_spread=spread, **how).storms
        return np.corrcoef([[name in s.repair_h for s in storms] for name in ("1-2", "2-3")])[0, 1]

    assert abs(correlation(0)) < 0.05 < correlation(0.15)


def test_given_probabilities_and_repair_times_are_the_means():
    damage = draw_damage(CASE, 3000, probability_by_branch={"1-2": 1, "1-4": 0.3, "2-3": 0})
    assert break_risk(damage) == pytest.approx({"1-2": 1, "1-4": 0.3}, abs=0.025)
    for name, usual in (("1-2", 6), ("1-4", 3)):
        hours = [storm.repair_h[name] for storm in damage.storms if name in storm.repair_h]
        assert np.mean(hours) == pytest.approx(usual, rel=0.05)
        assert np.std(hours) > 0.3 * usual


def test_a_wind_by_bus(tmp_path):
    (tmp_path / "wind.csv").write_text("Bus;Wind (m/s)\n2;0,5\n1;0,5\n")
    risk = break_risk(draw_damage(CASE, 300, wind=90, wind_by_bus=tmp_path / "wind.csv"))
    assert risk.get("1-2", 0) < 0.03 and risk["2-3"] > 0.6
    with pytest.raises(InputError, match="bus '3' has no wind"):
        draw_damage(CASE, 1, wind_by_bus=tmp_path / "wind.csv")


def test_a_saved_set_reads_back_and_a_seed_repeats(tmp_path):
    damage = draw_damage(CASE, 30, wind=28, seed=3)
    save_damage(damage, tmp_path / "damage.csv")
    assert load_damage(CASE, tmp_path / "damage.csv") == damage
    longer = draw_damage(CASE, 40, wind=28, seed=3)
    assert [s.repair_h for s in longer.storms[:30]] == [s.repair_h for s in damage.storms]
    assert draw_damage(CASE, 30, wind=28, seed=4) != damage


@pytest.mark.parametrize(
    "text",
    [
        FILE,
        "\ufeffStorm Ada\n\nScenario;Probability;Branch;Repair (h)\r\nbad;25%;2–1;4,5\r\n;;2-3;\r\n"
        "calm;75%;none;\r\n",
        "line,hours,storm,weight\n1-2,4.5,bad,0.25\n-,,calm,0.75\n3-2,n/a,bad,\n1-2,4.5,bad,\n",
    ],
)
def test_a_file_as_people_save_it(text, tmp_path):
    assert read(tmp_path, text).storms == STORMS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2-3", "2-9", "line 3, column branch: unknown branch '2-9'"),
        ("2-3", "03-Feb", "made a date of it"),
        ("2-3,", "2-1,3", "line 3, column branch: duplicate"),
        ("4.5", "-1", "line 2, column repair_h: '-1' must be above 0"),
        ("0.75,,", "0.75,,2", "line 4, column branch: the cell is empty"),
        ("0.75", "0.5", "sum to 0.75"),
        ("0.75", "", "line 4, column probability: the scenario has none"),
        ("0.25,2-3", "0.3,2-3", "line 3, column probability: '0.3' differs"),
        ("repair_h", "repiar_h", "did you mean 'repair_h'"),
    ],
)
def test_a_bad_file_is_refused_by_place(old, new, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, FILE.replace(old, new))


def test_an_empty_repair_time_is_the_cases_or_no_repair():
    broken = after(CASE, Storm("s", 1, {"1-2": None, "2-3": None, "1-4": 2.0}))
    assert broken.repair.hours == {"1-2": 6, "1-4": 2}
    assert broken.repairable == ("1-2", "1-4")


def test_a_reduction_keeps_the_worst_and_the_risk_at_each_bus():
    case = load_case("bw33")
    many = draw_damage(case, 1000, wind=18)
    few = reduce_damage(case, many, 25)
    kw = np.array([each.p_kw for each in case.buses])
    dark, kept = cut_off(case, many), cut_off(case, few)
    assert len(few) == 25 and few.probabilities.sum() == pytest.approx(1)
    assert (kept @ kw).max() == (dark @ kw).max()
    assert few.probabilities @ kept @ kw == pytest.approx((dark @ kw).mean(), rel=0.03)
    assert few.probabilities @ kept == pytest.approx(dark.mean(axis=0), abs=0.1)
    assert {s.name: s.repair_h for s in few.storms}.items() <= {
        s.name: s.repair_h for s in many.storms
    }.items()


def test_the_command(cli, tmp_path):
    case, out = write_case(CASE, tmp_path / "case"), tmp_path / "damage.csv"
    run = cli("damage", case, "--wind", 30, "--count", 40, "--out", out)
    assert run.code == 0 and "overhead lines (2 of 4 branches)" in run.out
    assert (
        cli("damage", case, "--from", out, "--reduce", 3, "--out", tmp_path / "few.csv").code == 0
    )
    assert len(load_damage(CASE, tmp_path / "few.csv")) == 3
    for arguments, cause in (
        (("--wind", 140, "--count", 5, "--out", out), "divide km/h"),
        (("--count", 5, "--out", out), "give a wind speed"),
        (("--wind", 30, "--count", 5, "--out", case / "buses.csv"), "is an input"),
    ):
        run = cli("damage", case, *arguments)
        assert run.code == 2 and cause in run.err


def test_the_wind_is_sustained_unless_it_is_said_to_be_a_gust(cli, tmp_path):
    case = write_case(CASE, tmp_path / "case")

    def drawn(name, *options):
        run = cli("damage", case, "--count", 30, "--out", tmp_path / name, *options)
        return run.out, (tmp_path / name).read_text()

    said, sustained = drawn("a.csv", "--wind", 25)
    assert "sustained speed, not a gust" in said
    said, gusts = drawn("b.csv", "--wind", 35, "--gusts")
    assert "is a gust" in said
    assert gusts == sustained != drawn("c.csv", "--wind", 35)[1]


def test_a_transformer_does_not_break_though_it_is_on_a_pole():
    poles = replace(CASE, branches=tuple(replace(b, overhead=True) for b in CASE.branches))
    assert break_risk(draw_damage(poles, 20, wind=60)).keys() == {"1-2", "2-3", "1-4"}


def test_nothing_breaks_in_a_network_of_cables():
    cables = replace(CASE, branches=tuple(replace(b, overhead=False) for b in CASE.branches))
    damage = draw_damage(cables, 5, wind=30)
    assert [storm.repair_h for storm in damage.storms] == [{}] * 5
    assert "The wind breaks nothing" in " ".join(damage.assumed)
