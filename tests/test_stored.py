"""Files as released versions wrote them. Never regenerate these: add a folder per new format."""

import json
import shutil
from pathlib import Path

import pytest

import stochres

FOLDERS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "stored"))


def test_a_stored_plan_checks_against_its_stored_case_and_scenarios(folder):
    plan = stochres.load_plan(folder)
    verdict = stochres.check_plan(stochres.load_case(folder), plan)
    assert (verdict.ok, verdict.in_sample) == (True, True)
    assert verdict.objective == pytest.approx(plan.objective, rel=0.01)
    assert plan.case in stochres.write_report(folder).read_text()


def test_a_stored_checkpoint_resumes(folder):
    stored = json.loads((folder / "checkpoint.json").read_text())
    options = stochres.Options(method="ph", gap=0.001, ph_iterations=2)
    plan = stochres.solve_case(stochres.load_case(folder), options=options, out=folder, resume=True)
    assert 0 < plan.bound <= plan.objective
    assert any("bound was not used" in note for note in plan.notes) == ("version" not in stored)
    assert plan.objective <= stored["objective"] * 1.01
