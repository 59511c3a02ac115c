"""Real jobs: mpiexec, signals, a rank that fails, and resuming."""

import json
import os
import signal
import sys

import numpy as np
import pytest

import stochres
from stochres.base.files import RESULTS, write_files
from tests.builders import random_case, random_scenarios, solve, write_case
from tests.processes import PATIENCE, family, read, run, start, wait_for

# bw33's extensive form runs for many minutes, so it is still at work whenever it is stopped.
ENDLESS = ("solve", "bw33", "--method", "ef", "--scenarios", 4, "--sampling", "days")
FAILING_RANK = """
from stochres.base.ranks import launched_rank
from stochres.cli.main import main
from stochres.solve.milp import Milp

if launched_rank() == 1:
    Milp.solve = lambda *_: 1 / 0
main()
"""
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="finds the ranks through /proc")


def small(folder, priced=False):
    case, scenarios = random_case(11, priced)
    write_case(case, folder / "case", scenarios)
    return folder / "case", case, scenarios


@pytest.mark.parametrize(("ranks", "priced"), [(2, False), (3, True), (6, True)])
def test_ph_on_ranks_brackets_the_optimum(ranks, priced, tmp_path):
    folder, case, scenarios = small(tmp_path, priced)
    assert len(scenarios) < 6
    job = run(
        "solve",
        folder,
        "--method",
        "ph",
        "--gap",
        0.001,
        "--out",
        tmp_path,
        ranks=ranks,
        cwd=folder,
    )
    assert not list(folder.glob("*.log"))
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("Load served") == 1
    assert ("0 on the bound spoke" in job.stderr) == (ranks == 2)
    plan, optimum = read(tmp_path / "plan.json"), solve(case, scenarios, method="ef").objective
    assert plan["bound"] <= optimum * 1.00001
    assert optimum * 0.99999 <= plan["objective"] <= optimum * 1.05


def test_ph_takes_the_same_steps_on_one_rank_and_on_two(tmp_path):
    case, _ = random_case(11, priced=True)
    write_case(case, tmp_path, random_scenarios(np.random.default_rng(0), case, 4))
    options = ("--method", "ph", "--ph-bundles", 4, "--ph-iterations", 3, "--gap", 0)
    steps = []
    for ranks in (1, 2):
        out = tmp_path / str(ranks)
        job = run("solve", tmp_path, *options, "--threads", 1, "--out", out, ranks=ranks)
        assert job.returncode == 0, job.stderr
        steps.append(np.array(read(out / "checkpoint.json")["ph"]["multipliers"]))
    assert steps[0].any()
    assert steps[1] == pytest.approx(steps[0])


def test_compare_on_ranks(tmp_path):
    folder, case, scenarios = small(tmp_path)
    job = run("compare", folder, "--out", tmp_path, ranks=2)
    assert job.returncode == 0, job.stderr
    assert job.stderr.count("runs on one rank") == 1
    optimum = solve(case, scenarios).objective
    for method in ("ef", "ph", "ccg"):
        assert read(tmp_path / method / "plan.json")["objective"] == pytest.approx(
            optimum, rel=0.02
        )


def test_check_does_not_depend_on_the_rank_count(tmp_path):
    case = stochres.load_case("bw33")
    options = stochres.Options(static=True, meg_units=0, gap=0.05)
    stochres.solve_case(
        case, stochres.make_scenarios(case, 3, sampling="days"), options, out=tmp_path
    )
    jobs = [
        run("check", "bw33", tmp_path, "--scenarios", 500, "--ac", "--json", ranks=k)
        for k in (1, 3)
    ]
    assert 0 < json.loads(jobs[0].stdout)["failed"] < 500
    assert jobs[0].stdout == jobs[1].stdout
    assert [job.returncode for job in jobs] == [1, 1]


def test_a_failing_rank_ends_the_job_with_one_message(tmp_path):
    folder, *_ = small(tmp_path)
    write_files({tmp_path / "plan.json": "an earlier result"}, RESULTS)
    job = run(
        "solve", folder, "--method", "ph", "--out", tmp_path, ranks=2, program=("-c", FAILING_RANK)
    )
    assert job.returncode == 4
    assert job.stderr.count("stochres: ") == 1
    assert "rank 1 failed: ZeroDivisionError" in job.stderr
    assert "Traceback" not in job.stderr
    assert (tmp_path / "plan.json").read_text() == "an earlier result"


def test_bad_input_on_ranks_is_reported_once(tmp_path):
    job = run("solve", "bw33", "--fault", "1-99", "--out", tmp_path, ranks=2)
    assert job.returncode == 2
    assert job.stderr.count("1-99") == 1


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 1), (signal.SIGTERM, 2)]
)
def test_a_signal_writes_the_best_plan(number, ranks, tmp_path):
    write_files({tmp_path / "plan.json": "an earlier result"}, RESULTS)
    job = start(*ENDLESS, "--out", tmp_path, ranks=ranks)
    stored = wait_for(job, tmp_path / "checkpoint.json", lambda data: data["plan"])
    assert (tmp_path / "plan.json").read_text() == "an earlier result"
    job.send_signal(number)
    job.send_signal(number)
    _, errors = job.communicate(timeout=PATIENCE)
    assert job.returncode == 128 + number, errors
    assert "Traceback" not in errors
    plan = stochres.load_plan(tmp_path)
    assert plan.objective <= stored["objective"]
    case = stochres.load_case("bw33")
    assert stochres.check_plan(
        case, plan, stochres.load_scenarios(case, tmp_path / "scenarios.csv")
    ).ok


@linux_only
def test_ph_resumes_after_a_kill_on_another_rank_count(tmp_path):
    arguments = ("solve", "bw33", "--static", "--no-dr", "--meg-units", 0, "--method", "ph")
    arguments += ("--emergency-price", 15, "--ph-no-anneal", "--out", tmp_path)
    job = start(*arguments, "--gap", 0, ranks=2)
    wait_for(job, tmp_path / "checkpoint.json", lambda data: data["ph"] and data["plan"])
    for pid in family(job.pid):
        os.kill(pid, signal.SIGKILL)
    job.communicate()
    stored = read(tmp_path / "checkpoint.json")
    assert not (tmp_path / "plan.json").exists()

    resumed = run(*arguments, "--resume", "--ph-iterations", 1, ranks=3)
    assert resumed.returncode == 0, resumed.stderr
    plan, trace = read(tmp_path / "plan.json"), read(tmp_path / "details.json")["trace"]
    assert plan["objective"] <= stored["objective"] * 1.003
    assert plan["bound"] >= stored["bound"]
    assert trace[: len(stored["trace"])] == stored["trace"]


@pytest.mark.parametrize("change", [["--static"], ["--no-dr"], ["--emergency-price", "99"]])
def test_resume_refuses_a_checkpoint_of_other_inputs(change, cli, tmp_path):
    folder, *_ = small(tmp_path)
    assert cli("solve", folder, "--out", tmp_path).code == 0
    before = [(tmp_path / name).read_text() for name in ("plan.json", "checkpoint.json")]
    refusal = cli("solve", folder, "--out", tmp_path, "--resume", *change)
    assert refusal.code == 2
    assert "checkpoint.json" in refusal.err
    assert "other inputs" in refusal.err
    assert [(tmp_path / name).read_text() for name in ("plan.json", "checkpoint.json")] == before
    assert cli("solve", folder, "--out", tmp_path, "--resume").code == 0


def test_a_damaged_checkpoint_is_bad_input(cli, tmp_path):
    folder, *_ = small(tmp_path)
    (tmp_path / "checkpoint.json").write_text('{"format": 1, "inputs": {}, "bound": "high"}')
    refusal = cli("solve", folder, "--out", tmp_path, "--resume")
    assert refusal.code == 2
    assert "checkpoint.json: bound" in refusal.err


def test_the_time_limit_gives_the_best_checked_plan(tmp_path):
    job = run(*ENDLESS, "--out", tmp_path, "--time-limit", 8)
    assert job.returncode == 0, job.stderr
    assert read(tmp_path / "plan.json")["status"] == "feasible"


@pytest.mark.parametrize("method", ["ef", "ph"])
def test_one_process_needs_no_mpi4py(method, tmp_path):
    folder, *_ = small(tmp_path, priced=True)
    without = "import sys; sys.modules['mpi4py'] = None; import stochres.__main__"
    job = run("solve", folder, "--method", method, "--out", tmp_path, program=("-c", without))
    assert job.returncode == 0, job.stderr
    assert read(tmp_path / "plan.json")["status"] == "optimal"
