"""Each study at its tiny size."""

import importlib

import pandas as pd
import pytest

from tests.folders import ROOT
from tests.processes import run

EXPERIMENTS = ROOT / "experiments"


def study(name, folder, *arguments, ranks=1):
    job = run(
        "--tiny", "--out", folder, *arguments, ranks=ranks, program=[EXPERIMENTS / f"{name}.py"]
    )
    assert job.returncode == 0, job.stderr
    table = folder / f"{name}.csv"
    if table.exists() and name != "benchmark":
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return pd.read_csv(table) if table.exists() else None


def test_paper(tmp_path):
    (row,) = study("paper", tmp_path).itertuples()
    assert round(row.last_pct, 2) == row.paper_last_pct == 62.31
    assert row.paper_holds
    assert row.shed_mwh == pytest.approx(row.paper_shed_mwh)


def test_value_of_scenarios_under_mpiexec(tmp_path):
    (row,) = study("value_of_scenarios", tmp_path, ranks=2).itertuples()
    assert row.failed_pct > 10  # a plan for the mean day
    values = pd.read_csv(tmp_path / "value_of_scenarios-information.csv", index_col=0)
    assert values.loc["VSS", "high"] >= 0
    assert values.loc["EVPI", "high"] >= 0


def test_risk_in_shards_skips_what_is_done(tmp_path):
    assert study("risk", tmp_path, "--shard", "0/2") is None
    (first,) = (tmp_path / "tiny-tasks").iterdir()
    written = first.stat().st_mtime_ns
    table = study("risk", tmp_path)
    assert first.stat().st_mtime_ns == written
    assert table["failed_days"].tolist() == [0, 1]
    assert table["served_mwh"].is_monotonic_increasing


SQUARES = """
import argparse, functools, pathlib, sys
from _study import Study

OFFSET = 0

def task(number, data):
    print("computed", file=sys.stderr)
    return {"value": number**2 + OFFSET + int(data.read_text())}

def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--number", type=int, default=2)
    study = Study("squares", None, parser)
    data = pathlib.Path(__file__).with_name("data.txt")
    study.table(study.run({"one": functools.partial(task, study.args.number, data)}))
"""


def test_a_result_is_reused_only_with_the_same_settings(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXPERIMENTS)

    def value(*arguments, script=SQUARES, data="0"):
        (tmp_path / "data.txt").write_text(data)
        monkeypatch.setattr("sys.argv", ["squares", "--out", str(tmp_path), *arguments])
        exec(f"{script}\nmain()", {"__name__": "__main__", "__file__": str(tmp_path / "s.py")})
        computed = "computed" in capsys.readouterr().err
        return pd.read_csv(tmp_path / "squares.csv")["value"].item(), computed

    assert [value(), value()] == [(4, True), (4, False)]
    assert value("--number", "3") == (9, True)
    assert value(data="10") == (14, True)
    assert value(script=SQUARES.replace("OFFSET = 0", "OFFSET = 1")) == (5, True)
    assert value(script=SQUARES.replace("None, parser", "'Squares.', parser")) == (4, False)
    (tmp_path / "squares.csv").write_text("my notes")
    with pytest.raises(SystemExit, match="2"):
        value()
    assert (tmp_path / "squares.csv").read_text() == "my notes"


def test_resources(tmp_path):
    (row,) = study("resources", tmp_path).itertuples()
    none, islanding = pd.read_csv(tmp_path / "resources-subsets.csv")["shed_kwh"]
    assert row.shapley_kwh == pytest.approx(none - islanding)
    assert row.shapley_kwh > 0


def test_shapley_values_split_what_two_resources_only_achieve_together(monkeypatch):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    shed = {frozenset(key): value for key, value in {"": 100, "a": 90, "b": 100, "ab": 50}.items()}
    values = importlib.import_module("resources").shapley(shed, ("a", "b"))
    assert values.to_numpy().tolist() == [["a", 30, 10, 50], ["b", 20, 0, 40]]


def test_ac_safety(tmp_path):
    stated, loose = study("ac_safety", tmp_path).itertuples()
    assert stated.served_pct < loose.served_pct
    assert (stated.holds_at_stated_limits, loose.holds_at_stated_limits) == (True, False)


def test_methods(tmp_path):
    table = study("methods", tmp_path).dropna(subset="objective")
    assert len(table) >= 2
    assert table["bound"].max() <= table["objective"].min() * (1 + 1e-6)


def test_benchmark(tmp_path):
    table = study("benchmark", tmp_path).set_index("job")
    assert table.loc["tiny", "status"] == "optimal"
    assert table.loc["tiny", "against_ef"].endswith("x")
