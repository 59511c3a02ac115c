"""One fault in each section, with the figures worked out by hand."""

from dataclasses import replace

import pandas as pd
import pytest

import stochres
from stochres.case.types import Generator
from stochres.jobs.hedging.subproblem import CHECK, Request, Restorer
from stochres.solve.supervisor import Supervisor
from tests.builders import branch, bus, small_case, tie, write_case
from tests.jobs.test_staging_claims import words
from tests.project.test_stored import STORED

LOADS = {"A": 100, "B": 50, "C": 200, "D": 300, "E": 80, "F": 40}
CASE = small_case(
    [bus("S"), *(bus(name, kw, customers=kw // 10) for name, kw in LOADS.items())],
    [
        *("S-A", branch("A-B", switchable=False), "B-C", "S-D", "S-E", "S-F"),
        tie("C-D", max_a=13),
    ],
    generators=[Generator("E", 100, black_start=True)],
)


def test_each_section_has_its_loss_its_steps_and_its_limit(cli, tmp_path):
    job = cli("contingencies", write_case(CASE, tmp_path / "case"), "--out", tmp_path / "out")
    assert job.code == 0, job.err
    table = pd.read_csv(tmp_path / "out" / "contingencies.csv", index_col="fault").fillna("")
    figures = table[["lost_kw", "restored_kw", "customers_lost", "operations"]]
    assert figures.T.to_dict("list") == {
        "S-D": [300, 0, 30, 0],
        "S-A": [350, 200, 35, 2],
        "A-B": [350, 200, 35, 1],
        "S-F": [40, 0, 4, 0],
        "B-C": [200, 200, 20, 1],
        "S-E": [80, 80, 8, 0],
    }
    assert set(table["status"]) == {"optimal"} and table.index[0] == "S-D"
    limits = table["limit"]
    assert (limits["A-B"], limits["S-F"], limits["B-C"]) == ("faulted section", "no tie", "")
    assert "current on branch C-D" in limits["S-A"]
    assert cli("report", tmp_path / "out").code == 0
    assert "Close C-D to restore bus C" in words(tmp_path / "out")


def test_with_no_time_every_section_is_still_listed():
    rows = stochres.find_contingencies(CASE, options=stochres.Options(time_limit=1e-6), mpi=False)
    assert {(row.status, row.restored_kw) for row in rows} == {("not solved", None)}
    assert sum(row.lost_kw for row in rows) == 1320


@pytest.mark.parametrize(
    "source", ["bw33", STORED / "release-0.4" / "town"], ids=["bw33", "phases"]
)
def test_with_no_source_left_all_load_is_shed(source):
    case = stochres.load_case(source)
    none = {"generators": (), "storage": (), "fleet": None, "fleets": (), "repair": None}
    case = replace(case, faults=(case.substations[0].bus,), **none)
    restorer = Restorer(stochres.load_scenarios(case), stochres.Options(threads=1), ())
    with Supervisor(last=False) as supervisor:
        search = restorer.searched(restorer.problem_of(case), Request(case, CHECK), supervisor)
    assert search.solved and not search.best.schedule.served.any()
    assert not search.plans.overloads_a_substation(compiled=False)
