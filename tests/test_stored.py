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
    assert (verdict.in_sample, verdict.broken_rules) == (True, ())
    assert list(verdict.failed_scenarios) == (plan.risk["failed_scenarios"] if plan.risk else [])
    assert verdict.objective == (None if plan.risk else pytest.approx(plan.objective, rel=0.01))
    assert plan.case in stochres.write_report(folder).read_text()


def test_a_stored_checkpoint_resumes(folder):
    stored = json.loads((folder / "checkpoint.json").read_text())
    before = stochres.load_plan(folder).options
    case = stochres.load_case(folder, emergency_per_kwh=before.get("emergency_per_kwh"))
    same = {name: before[name] for name in ("method", "static", "dr", "meg_units", "risk")}
    options = stochres.Options(**same, gap=0.001, ph_iterations=2, threads=1)
    plan = stochres.solve_case(case, options=options, out=folder, resume=True)
    assert 0 < plan.bound <= plan.objective
    assert any("bound was not used" in note for note in plan.notes) == ("version" not in stored)
    assert plan.objective <= stored["objective"] * 1.01
