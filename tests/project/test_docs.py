"""The docs' examples run, their links lead somewhere, and they name the whole public surface."""

import inspect
import re
from dataclasses import fields

import pytest

import stochres
from stochres.cli.parser import build_parser
from tests.folders import ROOT
from tests.processes import read, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(manual, page, language):
    return re.findall(rf"```{language}\n(.*?)```", (manual / "docs" / page).read_text(), re.DOTALL)


def test_the_api_example_runs(manual, tmp_path):
    job = run(program=("-c", "".join(blocks(manual, "api.md", "python"))), cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    assert read(tmp_path / "result" / "plan.json")["options"]["faults"] == ["2-3", "7-8"]


def test_the_guide_to_components_runs(manual, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(manual / "examples")
    (tmp_path / "no_islands.py").write_text(blocks(manual, "extending.md", "python")[0])
    for line in blocks(manual, "extending.md", "sh")[0].splitlines():
        assert cli(*line.split()[1:]).code == 0
    assert read(tmp_path / "result" / "plan.json")["components"] == {"no_islands": []}


def test_the_guide_to_the_pyomo_model_runs(manual, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(manual / "examples")
    exec(blocks(manual, "pyomo.md", "python")[0], {})
    assert read(tmp_path / "result" / "plan.json")["objective"] == pytest.approx(380 * 8 + 180 * 26)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", stochres.__all__)
def test_the_api_reference_has_every_public_name(name):
    text, member = (ROOT / "docs" / "api.md").read_text(), getattr(stochres, name)
    parameters = inspect.signature(member).parameters if inspect.isfunction(member) else ()
    (line,) = re.findall(rf"^\| `{name}\(.*", text, re.MULTILINE) or [f"`{name}`"]
    assert line in text
    assert [parameter for parameter in parameters if parameter not in line] == []


def test_every_option_is_a_flag_of_solve():
    arguments = build_parser().parse_args(["solve", "bw33", "--out", "out"])
    assert (
        stochres.Options(**{f.name: getattr(arguments, f.name) for f in fields(stochres.Options)})
        == stochres.Options()
    )


def test_help_loads_no_numerical_library():
    job = run("--help", program=("-X", "importtime", "-m", "stochres"))
    assert "solve" in job.stdout
    assert not re.search(r"\| +(numpy|pyomo|pandas|pydantic)$", job.stderr, re.MULTILINE)
