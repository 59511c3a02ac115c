"""The job scripts, with stand-ins for Slurm and stochres. slurm/try-loopback.sh runs real ones."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.folders import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")

SLURM = ROOT / "slurm"
AWKWARD = """it's a "$HOME" `true` $(true) * ; \\"""
SOLVE = ("bw33", "--out", "out")

RECORD = r"""#!/bin/bash
printf '%s\0' "$@" $'\n' >>"$RECORDS/${0##*/}"
"""
PLANNER = """
env >"$RECORDS/environment"
[[ $BEHAVIOUR == exit* ]] && exit "${BEHAVIOUR#exit }"
stop() { sleep 0.3; echo plan >>"$RECORDS/events"; exit "${STOPPED_CODE:-143}"; }
if [[ $BEHAVIOUR == hang ]]; then trap '' TERM; else trap stop TERM; fi
echo $$ >"$RECORDS/pid"
while ((SECONDS < 10)); do sleep 0.05; done
"""
STAND_INS = {
    "stochres": PLANNER,
    "python": PLANNER,
    # Like the real one, it lets no task finish once it gets SIGTERM itself.
    "srun": """
while [[ $1 == --* ]]; do shift; done
"$@" &
trap 'kill -KILL $!' TERM
wait $!
""",
    "mpiexec": 'exec "${@:3}"',
    "scancel": 'kill -TERM "$(<"$RECORDS/pid")"',
    "scontrol": 'echo requeue >>"$RECORDS/events"; exit "${SCONTROL_CODE:-0}"',
}


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.folder, self.records = folder, folder / "records"
        self.records.mkdir()
        (folder / "bin").mkdir()
        for name, body in STAND_INS.items():
            (folder / "bin" / name).write_text(RECORD + body)
            (folder / "bin" / name).chmod(0o755)
        shutil.copytree(SLURM, folder / AWKWARD / "slurm")

    def start(self, script, *arguments, **variables):
        """As sbatch does, it runs a copy that lies apart from the other scripts."""
        copy = shutil.copy(SLURM / f"{script}.sbatch", self.folder / "slurm_script")
        environment = {
            "PATH": f"{self.folder / 'bin'}:{os.defpath}",
            "RECORDS": self.records,
            "BEHAVIOUR": "exit 0",
            "SLURM_JOB_ID": 7,
            "SLURM_SUBMIT_DIR": self.folder / AWKWARD,
            **variables,
        }
        return subprocess.Popen(
            ["bash", copy, *arguments],
            env={name: str(value) for name, value in environment.items()},
            cwd=self.folder,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, script, *arguments, **variables):
        return self._finish(self.start(script, *arguments, **variables))

    def interrupt(self, script, *arguments, cancel=False, **variables):
        job = self.start(script, *arguments, **{"BEHAVIOUR": "wait", **variables})
        deadline = time.monotonic() + 10
        while not self.lines("pid") and time.monotonic() < deadline:
            time.sleep(0.01)
        job.send_signal(signal.SIGTERM if cancel else signal.SIGUSR1)
        if cancel:
            os.kill(int(self.lines("pid")[0]), signal.SIGTERM)
        return self._finish(job)

    def calls(self, program):
        path = self.records / program
        calls = path.read_text().split("\0\n\0")[:-1] if path.exists() else []
        return [call.split("\0") for call in calls]

    def lines(self, record):
        path = self.records / record
        return path.read_text().splitlines() if path.exists() else []

    def _finish(self, job):
        self.log = job.communicate(timeout=15)[1]
        return job.returncode


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path)


def array_task(task, count, last=None):
    return {
        "SLURM_ARRAY_JOB_ID": 7,
        "SLURM_ARRAY_TASK_ID": task,
        "SLURM_ARRAY_TASK_COUNT": count,
        "SLURM_ARRAY_TASK_MAX": count - 1 if last is None else last,
    }


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="needs shellcheck")
def test_scripts_pass_shellcheck():
    scripts = [*SLURM.glob("*.sh"), *SLURM.glob("*.sbatch")]
    result = subprocess.run(["shellcheck", "-x", *scripts], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("script", ["ph", "ef", "array"])
def test_scripts_ask_for_the_warning_and_keep_the_log_over_a_requeue(script):
    header = (SLURM / f"{script}.sbatch").read_text().partition("\nset ")[0].splitlines()
    for option in ("--signal=B:USR1@120", "--requeue", "--open-mode=append"):
        assert f"#SBATCH {option}" in header


def test_ef_gets_its_arguments_as_text_and_its_threads_pinned(cluster):
    inherited = {"OMP_NUM_THREADS": 64, "SLURM_STEP_NUM_TASKS": 4}
    assert cluster.run("ef", AWKWARD, "--out", AWKWARD, SLURM_CPUS_PER_TASK=6, **inherited) == 0
    assert cluster.calls("stochres") == [
        ["solve", "--threads", "6", "--method", "ef", AWKWARD, "--out", AWKWARD]
    ]
    assert cluster.calls("srun") == []
    environment = dict(line.partition("=")[::2] for line in cluster.lines("environment"))
    assert environment["OMP_NUM_THREADS"] == environment["OPENBLAS_NUM_THREADS"] == "1"
    assert "SLURM_STEP_NUM_TASKS" not in environment


@pytest.mark.parametrize(
    ("launcher", "other", "size"), [("srun", "mpiexec", "--ntasks=6"), ("mpiexec", "srun", "6")]
)
def test_ph_starts_its_ranks_with_one_launcher(cluster, launcher, other, size):
    layout = {"SLURM_JOB_NUM_NODES": 2, "SLURM_NTASKS_PER_NODE": 3}
    assert cluster.run("ph", AWKWARD, STOCHRES_LAUNCHER=launcher, **layout) == 0
    assert size in cluster.calls(launcher)[0]
    assert cluster.calls(other) == []
    assert cluster.calls("stochres") == [["solve", "--threads", "1", "--method", "ph", AWKWARD]]


@pytest.mark.parametrize("code", [2, 3, 4])
def test_a_failure_is_the_jobs_exit_code_and_is_not_requeued(cluster, code):
    assert cluster.run("ph", *SOLVE, SLURM_NTASKS=2, BEHAVIOUR=f"exit {code}") == code
    assert cluster.calls("scontrol") == []


@pytest.mark.parametrize(("tasks", "launcher"), [(1, "srun"), (2, "srun"), (2, "mpiexec")])
def test_the_warning_requeues_after_the_plan_is_written(cluster, tasks, launcher):
    assert cluster.interrupt("ph", *SOLVE, SLURM_NTASKS=tasks, STOCHRES_LAUNCHER=launcher) == 143
    assert cluster.lines("events") == ["plan", "requeue"]
    assert cluster.calls("scontrol") == [["requeue", "7"]]


def test_a_requeued_job_resumes_in_a_step_number_not_used_before(cluster):
    assert cluster.run("ph", *SOLVE, SLURM_NTASKS=2, SLURM_RESTART_COUNT=2) == 0
    assert "--resume" in cluster.calls("stochres")[0]
    assert ["stochres" in step for step in cluster.calls("srun")] == [False, False, True]


def test_a_run_that_finishes_at_the_warning_is_done(cluster):
    assert cluster.interrupt("ef", *SOLVE, STOPPED_CODE=0) == 0
    assert cluster.lines("events") == ["plan"]


def test_a_cancel_waits_for_the_plan_and_does_not_requeue(cluster):
    assert cluster.interrupt("ef", *SOLVE, cancel=True) == 143
    assert cluster.lines("events") == ["plan"]


def test_requeues_are_limited(cluster):
    assert cluster.interrupt("ef", *SOLVE, SLURM_RESTART_COUNT=3) == 143
    assert cluster.lines("events") == ["plan"]
    assert "STOCHRES_MAX_REQUEUES is 3" in cluster.log


def test_a_refused_requeue_says_how_to_go_on(cluster):
    assert cluster.interrupt("ef", *SOLVE, SCONTROL_CODE=1) == 143
    assert "--resume" in cluster.log


def test_a_run_that_ignores_sigterm_is_killed_and_requeued(cluster):
    assert cluster.interrupt("ef", *SOLVE, BEHAVIOUR="hang", STOCHRES_STOP_SECONDS=0) == 143
    assert cluster.lines("events") == ["requeue"]
    assert "giving up" in cluster.log


def test_shared_code_is_found_away_from_the_checkout(cluster):
    assert cluster.run("ef", *SOLVE, SLURM_SUBMIT_DIR=cluster.folder) == 2
    assert "STOCHRES_SLURM_DIR" in cluster.log
    assert cluster.run("ef", *SOLVE, SLURM_SUBMIT_DIR=cluster.folder, STOCHRES_SLURM_DIR=SLURM) == 0


@pytest.mark.parametrize(
    "name", ["STOCHRES_LAUNCHER", "STOCHRES_MAX_REQUEUES", "STOCHRES_STOP_SECONDS"]
)
def test_a_bad_setting_is_named(cluster, name):
    assert cluster.run("ph", *SOLVE, **{name: "plenty"}) == 2
    assert name in cluster.log
    assert cluster.calls("stochres") == []


def test_the_array_runs_each_pair_once_in_a_folder_of_its_own(cluster):
    case = f"{AWKWARD}/case.toml"
    (cluster.folder / case).touch()
    arguments = ("--out", AWKWARD, "--case=bw33", "--case", case, "--scenarios", "10,200")
    for task in range(4):
        assert cluster.run("array", *arguments, "--", "--static", **array_task(task, 4)) == 0
    assert [call[3:] for call in cluster.calls("stochres")] == [
        [source, "--out", f"{AWKWARD}/{name}-{count}", "--scenarios", count, "--static"]
        for source, name in (("bw33", "bw33"), (case, AWKWARD))
        for count in ("10", "200")
    ]


def test_an_array_task_stops_and_requeues_itself_alone(cluster):
    arguments = ("--out", "out", "--case", "bw33", "--scenarios", "1,2")
    assert cluster.interrupt("array", *arguments, SLURM_NTASKS=2, **array_task(1, 2)) == 143
    assert cluster.calls("scancel") == [["--signal=TERM", "7_1"]]
    assert cluster.calls("scontrol") == [["requeue", "7_1"]]


@pytest.mark.parametrize(
    ("options", "variables"), [((), array_task(2, 5)), (("--shards", "5"), array_task(2, 1, 2))]
)
def test_the_array_gives_a_study_its_shard(cluster, options, variables):
    study = f"{AWKWARD}/study.py"
    (cluster.folder / study).touch()
    arguments = ("--out", AWKWARD, "--study", study, *options, "--", "--tiny")
    assert cluster.run("array", *arguments, SLURM_RESTART_COUNT=1, **variables) == 0
    assert cluster.calls("python") == [[study, "--out", AWKWARD, "--shard", "2/5", "--tiny"]]


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        ("--out o --case a --scenarios 1", {}, "--array=0-LAST"),
        ("--out o --case a --scenarios 1,2", array_task(2, 3), "--array=0-1"),
        ("--case a --scenarios 1", array_task(0, 1), "--out DIR is missing"),
        ("--out --case a", array_task(0, 1), "--out needs a value"),
        ("--out o --case a", array_task(0, 1), "either"),
        ("--out o --case a --scenarios 1 --study s.py", array_task(0, 1), "either"),
        ("--out o --case a --scenarios 1,many", array_task(0, 2), "not 'many'"),
        ("--out o --case a --scenarios 1 --static", array_task(0, 1), "go after --"),
        ("--out o --case x/a.toml --case y/a --scenarios 1", array_task(0, 2), "write to o/a-1"),
        ("--out o --study missing.py", array_task(0, 1), "no file missing.py"),
        ("--out o --study s.py", array_task(1, 4, last=4), "give --shards"),
        ("--out o --study s.py --shards 2", array_task(2, 3), "no shard 2 of 2"),
    ],
)
def test_the_array_refuses_bad_arguments(cluster, arguments, variables, message):
    (cluster.folder / "s.py").touch()
    assert cluster.run("array", *arguments.split(), **variables) == 2
    assert message in cluster.log
    assert cluster.calls("stochres") == cluster.calls("python") == []


def test_one_script_runs_any_job_and_resumes_those_that_can(cluster):
    for command in ("invest", "contingencies"):
        assert cluster.run("job", command, AWKWARD, SLURM_NTASKS=2, SLURM_RESTART_COUNT=1) == 0
    assert cluster.calls("stochres") == [
        ["invest", "--threads", "1", "--resume", AWKWARD],
        ["contingencies", "--threads", "1", AWKWARD],
    ]


def test_it_sweeps_any_options_each_setting_into_a_folder_of_its_own(cluster):
    sweep = "--sweep", "ph-rho=0.1,1", "--sweep", "--damage=a/b.csv,c.csv"
    codes = [
        cluster.run("job", *sweep, "prepare", "x", "--out", "o", **array_task(task, 5))
        for task in range(5)
    ]
    calls = [call[-3:] for call in cluster.calls("stochres")]
    assert codes == [0, 0, 0, 0, 2] and len({call[0] for call in calls}) == 4
    assert calls[1] == ["o/ph-rho-1_damage-a_b.csv", "--ph-rho=1", "--damage=a/b.csv"]
