"""A staging says what it knows, and no more."""

import html
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import stochres
from stochres import InputError, NoPlanError, Options, prepare_case
from stochres.case.types import Depot, PrepareSettings
from stochres.jobs.hedging import ph
from stochres.jobs.hedging.desk import OutOfTime
from stochres.jobs.hedging.run import Job
from stochres.jobs.hedging.subproblem import Outcome, Restorer
from stochres.jobs.prepare.space import Placements
from stochres.report.staging import staging_summary
from stochres.uncertainty.damage import DamageSet, Storm
from tests.folders import TESTS
from tests.jobs.test_staging import MOSTLY_2, prepare, star, storms

AT_2 = ({"fleet": "diesel", "at": "2", "units": 1},)


@pytest.fixture
def solves(monkeypatch):
    """Stands in for the restorations of `star`, whose plans improve with effort; lists them."""
    done = []

    def solve(restorer, request, supervisor):
        case, effort = request.case, max(request.effort, 0)
        depot = next(d for d in case.fleets[0].depots if d.units)
        prices = {"2": 1000, "3": 3000}
        least = sum(depot.arrival_h[f[-1]] * prices[f[-1]] for f in case.faults)
        cost = least + 300 / 2**effort * bool(case.faults)
        done.append((depot.name, case.faults, effort))
        final = effort == 3 or not case.faults
        return Outcome(cost, cost if final else least / 2, 0.0, cost, effort, final, cost), None

    monkeypatch.setattr(Restorer, "solve", solve)
    return done


def words(folder):
    page = re.sub(
        r"<(script|style).*?</\1>|<[^>]+>", " ", (folder / "report.html").read_text(), flags=re.S
    )
    return " ".join(html.unescape(page).split())


def resume(folder, case=None, damage=MOSTLY_2, components=(), **options):
    options = Options(**{"threads": 1, "time_limit": 1e-6} | options)
    how = {"out": folder, "resume": True, "mpi": False, "components": components}
    return prepare_case(case or star(), damage, None, options, **how)


def test_home_gets_each_effort_before_any_other_placement(solves):
    staging = prepare(star(), MOSTLY_2)
    staged = [each for each in solves if each[0].startswith("site") and each[2]]
    assert len(staged) >= 6
    assert all(solves.index(("yard", *each[1:])) < solves.index(each) for each in staged)
    assert staging.as_is == staging.as_is_bound == pytest.approx(2200 + 0.9 * 37.5)


def test_a_resume_with_no_time_is_no_worse(solves, tmp_path):
    before = prepare(star(), MOSTLY_2, out=tmp_path, test_damage=MOSTLY_2)
    after = resume(tmp_path)
    for key in ("units", "objective", "bound", "as_is", "status", "found_by", "worth"):
        assert getattr(after, key) == getattr(before, key)


def test_with_more_storms_the_earlier_placement_is_priced_first(solves, tmp_path):
    prepare(star(), MOSTLY_2, out=tmp_path)
    earlier = (tmp_path / "staging.json").read_text()
    both = Storm("both", 0.01, {"1-2": None, "1-3": None})
    more = DamageSet((*MOSTLY_2.storms[:2], replace(MOSTLY_2.storms[2], probability=0.09), both))
    with pytest.raises(NoPlanError):
        resume(tmp_path, damage=more)
    assert (tmp_path / "staging.json").read_text() == earlier
    solves.clear()
    assert resume(tmp_path, damage=more, time_limit=None).units == AT_2
    assert solves[0] == ("site 2", ("1-2", "1-3"), 0)


def test_a_resume_with_other_inputs_is_refused(solves, tmp_path):
    rule, out = tmp_path / "rule.py", tmp_path / "out"
    text = "import stochres\nclass Rule(stochres.Component):\n def plan(self, first): self.n = 1\n"
    rule.write_text(text)
    same = {"components": stochres.load_extensions([rule])}
    prepare(star(), MOSTLY_2, out=out, **same)
    assert resume(out, components=stochres.load_extensions([rule])).units == AT_2
    swapped = storms((0.1, {"1-2": None}), (0.8, {"1-3": None}), (0.1, {}))
    for name, change in (
        ("cvar", {"cvar": 0.9}),
        ("move_cost", {"case": star(prepare=PrepareSettings(move_cost=5))}),
        ("damage", {"damage": storms((1.0, {"1-2": None}))}),
        ("damage", {"damage": swapped}),
    ):
        with pytest.raises(InputError, match=f"different: {name}\\)"):
            resume(out, **same | change)
    rule.write_text(text.replace("1", "2"))
    with pytest.raises(InputError, match="different: extensions"):
        resume(out, components=stochres.load_extensions([rule]))


def test_the_files_of_release_0_4_open_and_resume(tmp_path):
    folder = Path(shutil.copytree(TESTS / "staged-0.4.0", tmp_path / "old"))
    case, damage = stochres.load_case(folder / "source"), folder / "damage.csv"
    stochres.write_report(folder / "plain")
    assert "1 diesel unit Bus 2 Move there" in words(folder / "plain")
    staging = resume(folder / "plain", case, damage)
    assert (staging.units, staging.objective, staging.found_by) == (
        AT_2,
        pytest.approx(600),
        "checkpoint",
    )
    assert "release 0.4.0" in staging.notes[-1]
    rule = folder / "rule.py"
    rule.write_text(
        rule.read_text().replace(
            "pass", "first.require(sum(first.master('2', t) for t in first.periods) <= 0)"
        )
    )
    edited = stochres.load_extensions([rule])
    staging = resume(folder / "extended", case, damage, edited, time_limit=None)
    assert (staging.units[0]["at"], staging.objective) == ("3", pytest.approx(3200))


def test_time_that_ends_in_the_first_iteration_of_ph_keeps_the_best(solves, monkeypatch):
    solve_loop, ended = ph._StormPH.solve_loop, []

    def until_the_first(run, **_):
        if run._PHIter:
            ended.append(run._PHIter)
            raise OutOfTime
        solve_loop(run)

    monkeypatch.setattr(ph._StormPH, "solve_loop", until_the_first)
    monkeypatch.setattr(ph._StormPH, "convergence_diff", lambda _: 1.0)
    assert (prepare(star(), MOSTLY_2).units, ended) == (AT_2, [1])


def test_no_time_is_kept_for_the_test_storms_before_there_is_a_result(solves, monkeypatch):
    monkeypatch.setattr(Job, "_seconds_to_test", lambda *_: 1000.0)
    how = {"test_damage": MOSTLY_2, "mpi": False}
    staging = prepare_case(star(), MOSTLY_2, None, Options(time_limit=600), **how)
    assert (staging.objective, staging.found_by) == (pytest.approx(2200 + 0.9 * 300), "home")


def test_a_result_names_the_step_that_found_it_and_no_method_that_never_ran(solves):
    staging = prepare(star(prepare=PrepareSettings(move_cost=9000)), MOSTLY_2)
    assert (staging.method, staging.found_by) == ("ph", "home")
    assert prepare(star(), storms((1.0, {"1-3": None}))).found_by == "ph"


def test_a_loss_on_the_test_storms_is_the_headline(solves, tmp_path):
    unseen = storms((0.5, {"1-3": 5.0}), (0.5, {"1-3": 6.0}))
    case = star(prepare=PrepareSettings(move_cost=630))
    staging = prepare(case, MOSTLY_2, test_damage=unseen, out=tmp_path)
    loss = "On 2 test storms, staging loses: its mean cost is 630 (10.0%) more than with nothing"
    assert staging_summary(staging).startswith(loss)
    page = words(tmp_path)
    assert f"before the storm {loss}" in page and "Lost by staging 10.0%" in page
    assert "Saved by staging" not in page and "A test on 2 storms proves little" in page
    assert [each["extra_ci95"] for each in staging.test["placements"]] == [None] * 3


def test_enough_new_and_equally_likely_storms_need_no_warning(solves):
    def warnings(*rows):
        return " ".join(prepare(star(), MOSTLY_2, test_damage=storms(*rows)).test["warnings"])

    new = [{"1-2": 1.0}, {"1-3": 1.0}, {}] * 10
    assert not warnings(*((1 / 30, broken) for broken in new))
    assert "not equally likely" in warnings(*((1 / 60, broken) for broken in new), (0.5, {}))


def test_a_cvar_is_not_called_the_expected_cost(solves, tmp_path):
    staging = prepare(star(), MOSTLY_2, cvar=0.9, out=tmp_path)
    for text in (words(tmp_path), staging_summary(staging)):
        assert "Cost with CVaR" in text and "worst 10% of the storms" in text
        assert "Expected cost" not in text


def test_the_map_has_the_risk_from_before_the_reduction(solves, tmp_path):
    many = stochres.draw_damage(star(), 200, probability_by_branch={"1-2": 0.3, "1-3": 0.6})
    few = stochres.reduce_damage(star(), many, 2)
    prepare(star(), few, out=tmp_path)
    risk = [sum(line in storm.repair_h for storm in many.storms) / 200 for line in ("1-2", "1-3")]
    shown = re.search(r'"outage":\[0,(.*?)]', (tmp_path / "report.html").read_text())[1]
    assert list(map(float, shown.split(","))) == pytest.approx(risk)
    assert "Risk of outage in 200 storms" in words(tmp_path)


def test_each_unit_comes_from_the_depot_that_makes_the_drives_shortest():
    depots = (Depot("west", 1, {"2": 3.0, "3": 1.0}), Depot("east", 2, {"2": 1.0, "3": 2.0}))
    (group,) = Placements(
        replace(star(), fleets=(replace(star().fleets[0], depots=depots),))
    ).groups
    assert group.transfers((0, 1, 3)) == {("east", "2"): 1, ("west", "3"): 1}
