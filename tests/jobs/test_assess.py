"""`assess`, on a case whose true costs are known."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest

import stochres
from stochres import Options
from stochres.case.types import Substation
from stochres.jobs.assess import solves
from tests.builders import bus, scenario_set, served, small_case, solve, tie, write_case
from tests.jobs.test_staging import MOSTLY_2, star, storms
from tests.processes import run

# Bus 3 can be restored, but the substation carries both loads only up to a factor of 1.5.
CASE = small_case(
    [bus(1), bus(2, 100), bus(3, 100)],
    ["1-2", "1-3", tie("2-3")],
    faults=["1-3"],
    substations=[Substation("1", 300)],
    emergency_per_kwh=50.0,
    curtail_per_kwh=0.0,
)
FACTORS, CHANCES = np.array([1.0, 2.0]), np.array([0.6, 0.4])
DAYS = scenario_set(CASE, CHANCES, load=FACTORS[:, None])
RESTORED, DARK = np.array([0.0, 5000.0]), 1000 * FACTORS  # the two plans' costs by day
SMALL = {"draws": 200, "replications": 5, "sample_size": 10, "mpi": False}


@pytest.fixture(scope="module")
def plans():
    bold, careful = solve(CASE, scenario_set(CASE)), solve(CASE, DAYS)
    assert ("3" in served(bold), "3" in served(careful)) == (True, False)
    return bold, careful


def assess(plan, case=CASE, days=DAYS, seed=0, **sizes):
    options = Options(gap=0.0, threads=1, seed=seed)
    return stochres.assess_plan(case, plan, days, options, **SMALL | sizes)


def covers(interval, value):
    return interval[0] - 10 <= value <= interval[1] + 10  # the hand values leave the losses out


def test_the_intervals_cover_the_true_values(plans, monkeypatch):
    """With two days there are few different samples, so each is solved only once."""
    known, solve_one = {}, solves.solve_one

    def remembering(case, components, job, seconds):
        key = job.key[:2]
        known[key] = known.get(key) or solve_one(case, components, job, seconds)
        return known[key]

    monkeypatch.setattr(solves, "solve_one", remembering)
    results = [assess(plans[0], seed=seed, sample_size=20) for seed in range(40)]
    truth = {
        "cost": CHANCES @ RESTORED,
        "gap": CHANCES @ (RESTORED - DARK),
        "evpi": CHANCES @ (RESTORED - np.minimum(RESTORED, DARK)),
    }
    for name, value in truth.items():
        intervals = [getattr(result, f"{name}_ci95") for result in results]
        assert sum(covers(interval, value) for interval in intervals) >= 35, name
        estimates = [getattr(result, name) for result in results]
        assert np.mean(estimates) == pytest.approx(value, rel=0.15), name
    # They are no wider than they need to be.
    widths = [np.ptp(result.cost_ci95) for result in results]
    assert np.mean(widths) == pytest.approx(2 * 1.97 * 5000 * (0.24 / 200) ** 0.5, rel=0.05)
    assert np.mean([result.gap_ci95[1] for result in results]) < 2 * truth["gap"]


def test_the_best_plan_beats_the_one_for_the_mean(plans):
    result = assess(plans[1], draws=4000, sample_size=30)
    assert covers(result.vss_ci95, CHANCES @ (RESTORED - DARK)) and result.vss_ci95[0] > 400
    assert covers(result.cost_ci95, CHANCES @ DARK)
    assert result.gap_ci95[1] < 100
    assert (result.conditional, result.failure_rate, result.notes) == (False, 0, ())


def test_the_gap_of_a_cvar_plan_is_that_of_its_objective(plans):
    plan = replace(plans[0], options=plans[0].options | {"cvar": 0.9, "cvar_weight": 1.0})
    result = assess(plan, sample_size=20)
    assert result.gap == pytest.approx(5000 - 2000, rel=0.01)


def test_with_no_price_the_costs_are_conditional_and_no_gap_is_claimed(plans):
    firm = replace(CASE, emergency_per_kwh=None)
    result = assess(plans[0], firm)
    assert result.failure_rate_ci95[0] < 0.4 < result.failure_rate_ci95[1]
    assert (result.conditional, result.cost, result.gap, result.gap_ci95) == (True, 0, None, None)
    safe = assess(plans[1], firm)
    assert (safe.failure_rate, safe.conditional, safe.gap_ci95) == (0, True, None)
    assert safe.mean_plan_failure_rate == result.failure_rate


def test_a_plan_that_always_fails_has_no_cost(plans):
    days = replace(DAYS, factors=DAYS.factors + 1)
    result = assess(plans[0], replace(CASE, emergency_per_kwh=None), days)
    assert (result.failure_rate, result.cost, result.evpi, result.vss) == (1, None, None, None)


def test_synthetic_draws_lie_between_the_days(plans):
    result = assess(plans[1], sampling="synthetic", replications=2, sample_size=2)
    assert "new horizons" in result.distribution
    assert 1200 < result.cost < 1600


def test_the_command_gives_the_same_on_two_ranks(cli, tmp_path):
    folder = write_case(replace(CASE, emergency_per_kwh=None), tmp_path / "case", DAYS)
    assert cli("solve", folder, "--out", tmp_path).code == 0
    assert "no interval on the gap" in cli("assess", folder, tmp_path).out
    command = ("assess", folder, tmp_path, "--emergency-price", 50, "--replications", 3)
    command += ("--sample-size", 4)
    assert "optimality gap: at most" in cli(*command).out
    job = run(*command, "--json", ranks=2)
    assert job.returncode == 0, job.stderr
    case = stochres.load_case(folder, emergency_per_kwh=50)
    alone = stochres.assess_plan(case, tmp_path, replications=3, sample_size=4)
    assert json.loads(job.stdout) == json.loads(json.dumps(asdict(alone)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"replications": 1}, "at least 2"),
        ({"draws": 0}, "at least 2"),
        ({"sample_size": 0}, "1 or more"),
        ({"sampling": "kmeans"}, "days and synthetic"),
        ({"days": scenario_set(CASE)}, "nothing to draw"),
    ],
)
def test_bad_requests_are_refused(plans, changes, cause):
    with pytest.raises(stochres.InputError, match=cause):
        assess(plans[0], **changes)


def test_a_staging_is_assessed_on_storms_that_it_never_saw(cli, tmp_path):
    folder, out = write_case(star(), tmp_path / "star"), tmp_path / "staged"
    stochres.prepare_case(stochres.load_case(folder), MOSTLY_2, out=out, mpi=False)
    stochres.save_damage(storms(*[(0.25, {"1-3": None})] * 4), unseen := tmp_path / "unseen.csv")
    assert "--damage" in cli("assess", folder, out).err
    result = cli("assess", folder, out, "--damage", unseen, "--replications", 2, "--gap", 0)
    assert "optimality gap: at most 6,000" in result.out
    assert "is for a plan" in cli("assess", folder, out, "--damage", unseen, "--draws", 9).err
