"""The storm studies' tasks, at a tiny size."""

import importlib
from pathlib import Path

import pytest

import stochres
from tests.folders import ROOT

EXPERIMENTS = ROOT / "experiments"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    return importlib.import_module


def test_routes_chosen_with_the_switching_lose_no_more_than_the_rules(script):
    row = script("storms").one_storm(0, 0.1, True)
    assert row["together"] <= row["most load per repair hour first"] + 1e-6
    assert row["together"] < row["most load first"]


def test_one_crew_reaches_the_known_optimum(script):
    row = script("storm_benchmark").one_crew(stochres.load_case("bw33"), 4)
    assert row["kwh"] == pytest.approx(row["least_kwh"])


def test_the_library_ranks_a_plan_against_the_best_known(script, tmp_path):
    library, name = script("library"), "bw33-crews-1"
    row = library.run(name, "ccg", 0, 3.0, tmp_path)
    (tmp_path / f"{name}.json").write_text(Path(row["plan"]).read_text())
    (own,) = library.rank([name, "bw33"], tmp_path, tmp_path).itertuples()
    assert own.checked == pytest.approx(row["cost"], rel=0.005)
    assert own.checked >= own.bound


def test_the_library_has_a_checked_plan_and_a_bound_for_each_instance(script, tmp_path):
    library = script("library")
    best = library.best_known()
    assert set(best.index) == set(library.INSTANCES) and (best["bound"] <= best["cost"]).all()
    some = library.rank(["bw33-replan", "bw33-trips", "phases-storm"], None, tmp_path)
    assert some["excess_pct"].tolist() == pytest.approx([0] * 3, abs=0.5)
