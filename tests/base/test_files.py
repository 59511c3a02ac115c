"""Every command replaces only what it wrote there, and nobody has edited since."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

import stochres
from stochres.base.errors import InputError
from stochres.base.files import Output, write_files
from stochres.case.copy import case_folder
from tests.folders import TESTS

VILLAGE = TESTS.parent / "examples" / "village"
# Each command, and one of the files that it writes. Those in release-0.4 are its inputs.
COMMANDS = {
    "init out --from storm": "out/buses.csv",
    "import grid.m --out out": "out/branches.csv",
    "scenarios history --count 2 --out out.csv": "out.csv",
    "damage storm --wind 20 --count 3 --out out.csv": "out.csv",
    "advance storm morning --hours 2 --out out": "out/days.csv",
    "export village --out out.lp": "out.lp",
    "export storm --plan morning --period 0 --out out.dss": "out.dss",
    "solve village --out out": "out/units.csv",
    "compare village --methods ccg,ef --out out": "out/ef/trace.csv",
    "prepare storm --damage calm.csv --threads 1 --out out": "out/case/case.toml",
    "report morning": "morning/report.html",
}


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    shutil.copytree(TESTS / "stored" / "release-0.4", tmp_path, dirs_exist_ok=True)
    shutil.copytree(TESTS / "faults" / "hour-column", tmp_path / "history")
    shutil.copytree(VILLAGE, tmp_path / "village")
    shutil.copy(TESTS / "faults" / "imports" / "condenser.m", tmp_path / "grid.m")
    (tmp_path / "calm.csv").write_text("scenario,probability,branch\ncalm,1,\n")
    monkeypatch.chdir(tmp_path)


def snapshot(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def assert_refused(cli, command, name):
    before, run = snapshot(), cli(*command.split())
    assert run.code == 2 and name in run.err and run.err.count("\n") == 1, run.err
    assert snapshot() == before


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_replaces_its_own_file_but_no_other_and_none_edited(cli, inputs, command):
    path = Path(COMMANDS[command])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    assert_refused(cli, command, str(path))
    path.unlink()
    assert [cli(*command.split()).code for _ in "12"] == [0, 0]
    path.write_text(path.read_text() + "\n")
    assert_refused(cli, command, str(path))


def test_no_command_replaces_what_another_wrote_or_its_own_input(cli, inputs):
    for command in (
        "init c --from history",
        "damage storm --wind 20 --count 3 --out d.csv",
        "advance storm morning --hours 2 --out later",
        "solve later --time-limit 60 --threads 1 --out result",
    ):
        assert cli(*command.split()).code == 0
    for command, name in {
        "scenarios c --count 1 --out c/buses.csv": "c/buses.csv",
        "scenarios c --count 1 --out result/scenarios.csv": "result/scenarios.csv",
        "import grid.m --out c": "c/case.toml",
        "damage storm --from d.csv --reduce 2 --out d.csv": "d.csv",
        "advance later result --hours 1 --out later": "later/case.toml",
    }.items():
        assert_refused(cli, command, name)
    case = Path("later/case.toml")
    case.write_text(case.read_text().replace("earlier-plan.json", "../result/plan.json"))
    assert_refused(cli, "solve later --out result", "result/plan.json")


def test_a_solve_writes_no_file_that_it_did_not_reserve(cli, inputs, monkeypatch):
    reserved, begin = [], Output.__init__

    def recording(self, writer, paths=(), **more):
        reserved.extend(paths)
        begin(self, writer, paths, **more)

    monkeypatch.setattr(Output, "__init__", recording)
    assert cli("solve", "village", "--method", "ph", "--out", "out").code == 0
    assert set(Path("out").glob("[!.]*")) == set(reserved)


def test_files_that_appear_during_a_solve_cost_neither_them_nor_the_result(tmp_path):
    mine = [tmp_path / "units.csv", tmp_path / "checkpoint.json"]

    class Meddler(stochres.Component):
        def plan(self, first):
            for path in mine:
                path.write_text("mine")

    case = stochres.load_case(VILLAGE)
    with pytest.raises(InputError, match=r"units\.csv: .* the results are in .*new"):
        stochres.solve_case(case, out=tmp_path, components=[Meddler()])
    assert [path.read_text() for path in mine] == ["mine", "mine"]
    assert stochres.load_plan(tmp_path / "new").status == "optimal"
    assert not (tmp_path / "plan.json").exists()


def test_resume_refuses_an_edited_extension_and_a_file_of_the_users(cli, inputs):
    extension = Path(shutil.copy(TESTS.parent / "examples" / "cap_on_operations.py", "cap.py"))
    solve = "solve village --extension cap.py --out out --resume"
    assert [cli(*solve.split()).code for _ in "12"] == [0, 0]
    assert not Path("out/earlier").exists()
    Path("out/.stochres/units.csv.sha256").unlink()
    assert_refused(cli, solve, "out/units.csv")
    Path("out/units.csv").unlink()
    extension.write_text(extension.read_text() + "\nLIMIT = 1\n")
    run = cli(*solve.split())
    assert run.code == 2 and "different: extensions" in run.err


def test_a_page_with_no_record_is_kept_and_only_resume_takes_over_the_rest(cli, inputs):
    page = stochres.write_report("noon")
    shutil.rmtree("noon/.stochres")
    page.write_text(edited := page.read_text() + "<!-- my note -->")
    assert [cli("report", "noon").code for _ in "12"] == [0, 0]
    assert snapshot("noon/earlier") == {Path("noon/earlier/report.html"): edited.encode()}
    assert_refused(cli, "solve now --out noon", "noon/checkpoint.json")
    before = snapshot()
    assert "other inputs" in cli("solve", "now", "--static", "--out", "noon", "--resume").err
    assert snapshot() == before


def test_records_follow_a_copied_or_linked_folder_but_not_a_linked_file(tmp_path):
    write_files({tmp_path / "a" / "x": "1"})
    shutil.copytree(tmp_path / "a", tmp_path / "copy")
    (tmp_path / "link").symlink_to(tmp_path / "a")
    write_files({tmp_path / "copy" / "x": "2"})
    write_files({tmp_path / "link" / "x": "3"})
    assert [(tmp_path / name / "x").read_text() for name in ("a", "copy")] == ["3", "2"]
    (tmp_path / "a" / "y").symlink_to("x")
    (tmp_path / "a" / "dangling").symlink_to("nowhere")
    os.mkfifo(tmp_path / "a" / "pipe")
    for name in ("y", "dangling", "pipe", "."):
        with pytest.raises(InputError, match="cannot write: it is a"):
            write_files({tmp_path / "a" / name: "4"})


@pytest.mark.parametrize("renames", range(6))
def test_a_kill_at_any_point_leaves_files_that_may_be_replaced(tmp_path, monkeypatch, renames):
    def write(text):
        write_files({tmp_path / "x": text, tmp_path / "y": text})

    def dying(path, target):
        if not next(left, None):
            raise KeyboardInterrupt
        os.rename(path, target)  # noqa: PTH104

    write("1")
    left = iter([True] * renames)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", dying)
        write("2")
    write("3")
    assert (tmp_path / "x").read_text() == (tmp_path / "y").read_text() == "3"


def test_many_writers_share_a_folder(tmp_path):
    def write(number):
        names = (f"own-{number % 8}", "x", "y")
        write_files({tmp_path / "out" / name: str(number) for name in names})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(40)))
    assert (tmp_path / "out" / "x").read_text() == (tmp_path / "out" / "y").read_text()


@pytest.mark.parametrize("edited", [False, True])
def test_a_stale_phase_table_goes_unless_it_was_edited(tmp_path, edited):
    write_files(case_folder(tmp_path, {"phase-lines.csv": "1", "phase-shunts.csv": "1"}))
    if edited:
        (tmp_path / "phase-shunts.csv").write_text("mine")
    with suppress(InputError):
        write_files(case_folder(tmp_path, {"phase-lines.csv": "2"}))
    found = {path.name: path.read_text() for path in tmp_path.glob("*.csv")}
    kept = {"phase-lines.csv": "1", "phase-shunts.csv": "mine"}
    assert found == (kept if edited else {"phase-lines.csv": "2"})
