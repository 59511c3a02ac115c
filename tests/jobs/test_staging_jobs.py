"""`prepare` as a job: its files, its ranks, its signals and its checkpoint."""

import os
import signal
from pathlib import Path

import pytest

from stochres.api.damage import save_damage
from tests.builders import write_case
from tests.jobs.test_staging import MOSTLY_2, star
from tests.processes import MPIEXEC, PATIENCE, family, read, run, start, wait_for
from tests.project.test_experiments import study
from tests.project.test_slurm import Cluster

needs_mpi = pytest.mark.skipif(not MPIEXEC, reason="needs mpiexec")
# While the file `hold` exists, the storm that breaks 1-3 never ends.
SLOW = """
import pathlib, time
from stochres import Component

class Slow(Component):
    def plan(self, first):
        while "1-3" in first.case.faults and pathlib.Path(__file__).with_name("hold").exists():
            time.sleep(0.05)
"""
FAILING = """
from stochres import Component
from stochres.base.ranks import launched_rank

class Failing(Component):
    def plan(self, first):
        if launched_rank():
            raise MemoryError("on purpose")
"""


@pytest.fixture
def arguments(tmp_path):
    save_damage(MOSTLY_2, tmp_path / "damage.csv")
    case = write_case(star(), tmp_path / "source")
    return "prepare", case, "--damage", tmp_path / "damage.csv", "--out", tmp_path / "out"


def test_the_files_and_a_resume_that_solves_nothing_again(cli, arguments, tmp_path):
    job = cli(*arguments, "--threads", 1, "--test-damage", tmp_path / "damage.csv")
    assert job.code == 0, job.err
    assert "1 unit of diesel at bus 2: move from depot yard" in job.out
    assert "staging saves 72.7%" in job.out and "made for 2 of these test storms" in job.out
    staging = read(tmp_path / "out" / "staging.json")
    assert staging["units"] == [{"fleet": "diesel", "at": "2", "units": 1}]
    assert (staging["format"], staging["method"], staging["status"]) == (1, "ph", "optimal")
    assert (staging["objective"], staging["as_is"]) == pytest.approx((600, 2200))
    details = read(tmp_path / "out" / "details.json")
    assert details["outage_risk"] == pytest.approx({"2": 0.8, "3": 0.1})
    assert [storm["shed_kwh"] for storm in details["storms"]] == [0, 600, 0]
    assert cli("report", tmp_path / "out").code == 0
    assert cli(*arguments, "--threads", 1, "--resume").code == 0
    again = read(tmp_path / "out" / "staging.json")
    assert (again["objective"], again["run"]["solving_seconds"]) == (staging["objective"], 0)
    refused = cli(*arguments, "--resume", "--static")
    assert refused.code == 2 and "different: static" in refused.err


def test_both_methods_side_by_side(cli, arguments, tmp_path):
    job = cli("compare", *arguments[1:], "--threads", 1)
    rows = [line.split()[:3] for line in job.out.splitlines()[1:3]]
    assert rows == [["ef", "optimal", "600"], ["ph", "optimal", "600"]]
    assert "diesel units 1 at bus 2 1 at bus 2 found by ef ph" in " ".join(job.out.split())
    assert (tmp_path / "out" / "report.html").exists()


def test_inputs_are_never_replaced(cli, arguments, tmp_path):
    case = write_case(star(), tmp_path / "out" / "case")
    job = cli("prepare", case, *arguments[2:])
    assert job.code == 2 and "would replace this input" in job.err


def test_with_no_time_there_is_no_placement(cli, arguments, tmp_path):
    job = cli(*arguments, "--time-limit", 1e-6)
    assert job.code == 3 and "only 0 of the 3 different storms had a checked plan" in job.err
    assert not (tmp_path / "out" / "staging.json").exists()
    job = cli("compare", *arguments[1:], "--time-limit", 1e-6)
    assert job.code == 3 and "No method found a placement." in job.out


@needs_mpi
def test_sigterm_ends_a_stuck_storm_and_loses_nothing(arguments, tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "hold").touch()
    arguments = (*arguments, "--extension", tmp_path / "slow.py")
    process = start(*arguments, ranks=2)
    try:
        wait_for(process, tmp_path / "out" / "staging-checkpoint.json")
        os.kill(family(process.pid)[-1], signal.SIGTERM)  # one rank is enough
        process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    stopped = read(tmp_path / "out" / "staging.json")
    assert (process.returncode, stopped["stop_reason"]) == (143, "signal")
    assert stopped["status"] == "no plan"
    assert read(tmp_path / "out" / "staging-checkpoint.json")["outcomes"]
    (tmp_path / "hold").unlink()
    job = run(*arguments, "--resume", ranks=2)
    assert job.returncode == 0, job.stderr
    staging = read(tmp_path / "out" / "staging.json")
    assert (staging["objective"], staging["status"]) == (pytest.approx(600), "optimal")


@needs_mpi
def test_a_failing_rank_ends_the_job_with_a_message(arguments, tmp_path):
    (tmp_path / "failing.py").write_text(FAILING)
    job = run(*arguments, "--extension", tmp_path / "failing.py", ranks=2)
    assert job.returncode in (2, 4)
    assert "on purpose" in job.stderr and "Traceback" not in job.stderr


@pytest.mark.skipif(not Path("/proc").exists(), reason="Slurm runs on Linux")
def test_the_slurm_job_requeues_and_resumes(tmp_path):
    cluster = Cluster(tmp_path)
    assert cluster.interrupt("prepare", "case", SLURM_NTASKS=2, SLURM_RESTART_COUNT=1) == 143
    assert cluster.calls("stochres") == [["prepare", "--threads", "1", "--resume", "case"]]
    assert cluster.lines("events") == ["plan", "requeue"]


def test_the_study_at_its_tiny_size(tmp_path):
    (row,) = study("hedging", tmp_path).itertuples()
    assert row.bound <= row.objective <= row.as_is
