"""Files as released versions wrote them. Never regenerate these: add a folder per new format."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import stochres
from stochres.plan.digest import case_digest
from stochres.plan.file import plan_json
from tests.folders import TESTS

STORED = TESTS / "stored"
FOLDERS = sorted(STORED.glob("format-1*"))
# In release-0.4: each result folder, with its case and faults. Their pages are too large to keep.
PLANS = {
    "morning": ("storm", ["a-b", "d-e"]),
    "noon": ("now", None),
    "by-phase": ("town", ["north"]),
}
# These steps pick up load before the units that it needs are on line.
HASTY = {
    "random11": ["after closing 2-5"],
    **{name: ["after starting master 4"] for name in ("random36", "random112")},
}
QUICK = stochres.Options(threads=1, time_limit=120)


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request, tmp_path):
    return Path(shutil.copytree(request.param, tmp_path / "stored"))


def test_a_stored_plan_checks_against_its_stored_case_and_scenarios(folder):
    plan = stochres.load_plan(folder)
    verdict = stochres.check_plan(stochres.load_case(folder), plan)
    assert verdict.in_sample
    assert [rule.split(": ")[1].split(",")[0] for rule in verdict.broken_rules] == HASTY.get(
        plan.case, []
    )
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


@pytest.fixture
def release(tmp_path):
    return Path(shutil.copytree(STORED / "release-0.4", tmp_path / "release"))


def case_of(release, name):
    source, faults = PLANS[name]
    return stochres.load_case(release / source, faults=faults)


def holds_all_of(new, old):
    """A later release may add keys."""
    if isinstance(old, dict):
        return all(holds_all_of(new.get(key), value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds_all_of, new, old))
    return new == old


def contents(folder):
    return {path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def without_idling(case):
    """As release 0.4 costed it."""
    generators, fleets = (
        tuple(replace(each, idle_share=0) if each.burns_fuel else each for each in own)
        for own in (case.generators, case.fleets)
    )
    return replace(case, generators=generators, fleets=fleets)


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_of_release_0_4_opens_whole_checks_and_reports(release, name):
    case, plan = case_of(release, name), stochres.load_plan(release / name)
    stored = json.loads((release / name / "plan.json").read_text())
    assert holds_all_of(json.loads(plan_json(plan)), stored)
    assert case_digest(case) == stored["inputs"]["case"]
    verdict = stochres.check_plan(case, release / name, ac=True, phases=bool(case.phases))
    assert (verdict.failed, verdict.in_sample, verdict.ok) == (0, True, not plan.repairs)
    assert all("permit" in rule for rule in verdict.broken_rules)
    verdict = stochres.check_plan(without_idling(case), plan)
    assert verdict.objective == pytest.approx(plan.objective, rel=0.01)
    assert plan.id in stochres.write_report(release / name).read_text()


@pytest.mark.parametrize("name", PLANS)
def test_a_run_of_release_0_4_resumes_and_keeps_what_was_edited(release, name):
    folder, before = release / name, stochres.load_plan(release / name)
    (folder / "units.csv").write_text("my notes")
    earlier = contents(folder)
    plan = stochres.solve_case(case_of(release, name), options=QUICK, out=folder, resume=True)
    cost = stochres.check_plan(case_of(release, name), before).objective
    assert plan.status == "optimal" and plan.objective <= cost * 1.001
    assert stochres.load_plan(folder).run == plan.run
    assert earlier <= contents(folder / "earlier")


def test_a_plan_of_release_0_4_advances_to_the_state_that_it_stored(release):
    case = stochres.load_case(release / "storm")
    path = stochres.advance_case(case, release / "morning", 2, release / "again", faults=["s-a"])
    new, old = (stochres.load_case(source) for source in (path, release / "now"))
    assert old.state.levels["storage"]["b"] == {"dull": 148.317808, "bright": 141.526159}
    assert (new.faults, new.state.masters) == (old.faults, old.state.masters)
    assert new.state.levels.keys() == old.state.levels.keys()


def test_damage_files_of_release_0_4_open_whole(release):
    case = stochres.load_case(release / "storm")
    drawn, few = (stochres.load_damage(case, release / n) for n in ("damage.csv", "reduced.csv"))
    assert drawn.probabilities == pytest.approx([1 / 12] * 12)
    assert few.probabilities == pytest.approx([1 / 12, 11 / 12])
    worst = {"s-a": 1.4, "a-b": 1.9, "a-d": 1.5, "d-e": 2.0}
    assert drawn.storms[3].repair_h == few.storms[0].repair_h == worst
    assert len(stochres.reduce_damage(case, drawn, 3)) == 3


def test_a_staging_of_release_0_4_reports_and_resumes(release):
    folder, case = release / "staged", stochres.load_case(release / "storm")
    stored, earlier = json.loads((folder / "staging.json").read_text()), contents(folder)
    assert "diesel" in stochres.write_report(folder).read_text()
    (fleet,) = stochres.load_case(folder / "case").all_fleets
    assert [depot.at for depot in fleet.depots if depot.units] == ["e"]
    damage = release / "reduced.csv"
    staging = stochres.prepare_case(case, damage, options=QUICK, out=folder, resume=True)
    assert staging.objective <= stored["objective"] * 1.001
    assert holds_all_of(staging.units, stored["units"])
    assert earlier <= contents(folder)
