"""Scenario files, the four samplings, and the hold-out split."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from stochres.base.errors import InputError
from stochres.case.read import read_case
from stochres.case.spelling import canonical_name
from stochres.uncertainty.draw import SAMPLINGS, default_scenarios, draw_scenarios, sample
from stochres.uncertainty.file import read_scenarios, scenarios_csv
from stochres.uncertainty.holdout import split_weeks
from stochres.uncertainty.horizons import history_horizons
from stochres.uncertainty.set import ScenarioSet

CASE = read_case("bw33")
SHORT = replace(CASE, periods=2)
KW = np.array([3715, -5000])
FILE = "scenario,probability,period,load,pv\na,0.5,0,1,0\na,0.5,1,1,0\nb,0.5,0,1,0\nb,0.5,1,1,0\n"


@pytest.fixture(scope="module")
def year():
    return history_horizons(CASE)


def read(folder, text, case=SHORT):
    (folder / "set.csv").write_text(text, encoding="utf-8")
    return read_scenarios(folder / "set.csv", case)


def with_probabilities(*probabilities):
    rows = (f"s{at},{p},{period},1,0" for at, p in enumerate(probabilities) for period in (0, 1))
    return "\n".join([FILE.split()[0], *rows])


def mean(scenarios):
    return np.average(scenarios.factors, axis=0, weights=scenarios.probabilities)


def assert_identical(found, expected):
    assert (found.names, found.profiles) == (expected.names, expected.profiles)
    assert np.array_equal(found.probabilities, expected.probabilities)
    assert np.array_equal(found.factors, expected.factors)


def test_default_scenarios():
    own = default_scenarios(CASE)
    assert (own.names, own.factors[1, 5].tolist()) == (("dull", "bright"), [0.738, 0.72])
    nominal = default_scenarios(replace(SHORT, scenario_file=None))
    assert (nominal.probabilities.tolist(), nominal.factors.tolist()) == ([1], [[[1, 0], [1, 0]]])


def test_profiles_follow_the_case_and_other_columns_are_ignored(tmp_path):
    text = "pv,wind,period,load,probability,scenario\n20%,x,2,0.9,100%,a\n0,x,1,0.8,100%,a"
    assert read(tmp_path, text).factors.tolist() == [[[0.8, 0], [0.9, 0.2]]]


@pytest.mark.parametrize(
    "probabilities", [[0.333] * 3, [0.33] * 3, [0.1667] * 6, [0.0027] * 366, [0, 1]]
)
def test_rounded_probabilities_are_normalised(tmp_path, probabilities):
    found = read(tmp_path, with_probabilities(*probabilities)).probabilities
    assert found == pytest.approx(np.array(probabilities) / sum(probabilities), abs=1e-15)


BAD_FILES = {
    "sum to 0.99, not 1": with_probabilities(0.5, 0.49),
    "sum to 0.9, not 1": with_probabilities(0.3, 0.3, 0.3),
    "sum to 1.002, not 1": with_probabilities(0.501, 0.501),
    "sum to 0, not 1": with_probabilities(*[0] * 300),
    "line 2, column probability: '-0.5' is negative": with_probabilities(-0.5, 0.75, 0.75),
    "line 2, column probability: '50' is above 1": with_probabilities(50, 50),
    "line 3, column probability: '0.4' differs": FILE.replace("a,0.5,1", "a,0.4,1"),
    "line 4: scenario 'b' is missing period 1": FILE.replace("b,0.5,1,1,0\n", ""),
    "line 6, column period: duplicate period 0 of scenario 'a'": FILE + "a,0.5,0,1,0",
    "line 6, column period: '2' is outside": FILE + "a,0.5,2,1,0",
    "line 6, column period: '0.5' is not a whole number": FILE + "a,0.5,0.5,1,0",
    "line 6, column scenario: the cell is empty": FILE + ",0.5,0,1,0",
    "line 1: no column 'pv'": FILE.replace("pv", "sun"),
    "line 2, column load: 'nan' is not a number": FILE.replace("1,0\n", "nan,0\n"),
    "line 2, column load: the factor '-1' is negative": FILE.replace("1,0\n", "-1,0\n"),
    "line 2, column load: '3715' looks like kW": FILE.replace("1,0\n", "3715,0\n"),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_bad_scenario_file(tmp_path, message):
    with pytest.raises(InputError, match=rf"set\.csv: .*{message}"):
        read(tmp_path, BAD_FILES[message])


NAMES = st.text("ab =+-@'\",;#{}é0", min_size=1, max_size=6) | st.just("scenario")


@settings(
    max_examples=40,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.dictionaries(
        NAMES.filter(lambda name: name == canonical_name(name)),
        st.tuples(st.floats(1e-9, 1), st.lists(st.floats(0, 3), min_size=4, max_size=4)),
        min_size=1,
        max_size=5,
    )
)
def test_any_set_reads_back_bit_for_bit(tmp_path, entries):
    weights, factors = map(np.array, zip(*entries.values(), strict=True))
    written = ScenarioSet(
        tuple(entries), weights / weights.sum(), CASE.profiles, factors.reshape(-1, 2, 2)
    )
    text = scenarios_csv(written)
    assert not any(line.lstrip('"')[0] in "=+-@" for line in text.splitlines())
    assert_identical(read(tmp_path, text), written)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("count", [1, 2, 25, 366])
def test_every_sampling_gives_exactly_the_count(tmp_path, year, sampling, count):
    drawn = sample(CASE, year, count, sampling)
    assert len(set(drawn.names)) == count
    assert drawn.probabilities.min() > 0
    assert drawn.probabilities.sum() == pytest.approx(1, abs=1e-12)
    assert (drawn.factors >= year.factors.min(axis=0)).all()
    assert (drawn.factors <= year.factors.max(axis=0)).all()
    assert_identical(read(tmp_path, scenarios_csv(drawn), CASE), drawn)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_the_seed_alone_decides(year, sampling):
    first = sample(CASE, year, 20, sampling, seed=2**40)
    with threadpool_limits(1):
        assert_identical(sample(CASE, year, 20, sampling, seed=2**40), first)
    assert not np.array_equal(sample(CASE, year, 20, sampling, seed=1).factors, first.factors)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(("days", "count"), [(1, 1), (6, 4)])
def test_identical_days_still_give_the_count(year, sampling, days, count):
    same = ScenarioSet(year.names[:days], np.ones(days), year.profiles, year.factors[[0] * days])
    drawn = sample(CASE, same, count, sampling)
    assert np.array_equal(drawn.factors, year.factors[[0] * count])


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_a_case_with_no_profile_at_all(tmp_path, sampling):
    idle = replace(CASE, buses=CASE.buses[:1], pv=())
    drawn = draw_scenarios(idle, 3, sampling)
    assert read(tmp_path, scenarios_csv(drawn), idle).factors.shape == (3, 12, 0)


@pytest.mark.parametrize("count", [1, 2, 30])
def test_kmeans_keeps_the_mean_day(year, count):
    assert mean(sample(CASE, year, count, "kmeans")) == pytest.approx(mean(year), abs=1e-6)


def test_kmeans_keeps_the_extreme_days_as_they_are(year):
    load, net = year.factors[:, :, 0], year.factors @ KW
    assert sample(CASE, year, 2, "kmeans").factors[:, :, 0].max() == load.max()
    drawn = sample(CASE, year, 8, "kmeans")
    for score in (load.max(axis=1), net.max(axis=1), net.sum(axis=1), -net.min(axis=1)):
        kept = drawn.names.index(year.names[score.argmax()])
        assert np.array_equal(drawn.factors[kept], year.factors[score.argmax()])
        assert drawn.probabilities[kept] == pytest.approx(1 / 366)
    many = sample(CASE, year, 100, "kmeans")
    assert np.array_equal((many.factors @ KW).max(axis=0), net.max(axis=0))


def test_per_period_chains_by_net_load_and_averages_the_weights():
    load = np.array([[0.9, 0.2], [0.1, 0.2], [0.1, 0.8], [0.1, 0.8]])
    days = ScenarioSet(tuple("abcd"), np.full(4, 0.25), CASE.profiles, np.dstack([load, 0 * load]))
    drawn = sample(SHORT, days, 2, "per-period")
    assert drawn.factors[:, :, 0].tolist() == [[0.9, 0.8], [0.1, 0.2]]
    assert drawn.probabilities.tolist() == [0.375, 0.625]


def test_days_are_real_horizons(year):
    drawn = sample(CASE, year, 30, "days")
    assert np.array_equal(drawn.factors, year.factors[[*map(year.names.index, drawn.names)]])


def test_synthetic_keeps_correlation_across_hours_and_between_profiles(year):
    drawn = sample(CASE, year, 20_000, "synthetic")
    real, made = year.factors.reshape(366, -1), drawn.factors.reshape(20_000, -1)
    varies = real.std(axis=0) > 0
    expected, found = (np.corrcoef(factors[:, varies].T) for factors in (real, made))
    is_pv = (np.arange(24) % 2 == 1)[varies]
    # The history is correlated enough that independent draws would fail.
    assert np.abs(expected[is_pv][:, ~is_pv]).max() > 0.4
    assert np.abs(found - expected).max() < 0.08
    assert np.abs(found - expected).mean() < 0.02
    assert made.mean(axis=0) == pytest.approx(real.mean(axis=0), abs=0.005)
    assert made.std(axis=0) == pytest.approx(real.std(axis=0), rel=0.05)
    assert not drawn.factors[:, [0, 11], 1].any()
    assert len(np.unique(made, axis=0)) == 20_000


def test_the_default_sampling_can_give_the_count(year):
    assert_identical(draw_scenarios(CASE, 5), sample(CASE, year, 5, "kmeans"))
    assert_identical(sample(CASE, year, 367), sample(CASE, year, 367, "synthetic"))


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ((0,), "at least 1"),
        ((10**9,), "the limit is 1,000,000"),
        ((367, "days"), "at most 366 .* use synthetic"),
        ((5, "medoids"), "unknown sampling"),
        ((5, None, -1), "seed must be 0 or more"),
    ],
)
def test_bad_request(request_, message):
    with pytest.raises(InputError, match=message):
        draw_scenarios(CASE, *request_)


@pytest.mark.parametrize(("start_h", "days_touched"), [(0.0, 1), (18.0, 2)])
def test_no_week_is_on_both_sides_of_a_split(start_h, days_touched):
    horizons = history_horizons(replace(CASE, start_h=start_h))
    train, held_out = split_weeks(horizons, 0.25, seed=3)

    def weeks(part):
        days = (date.fromisoformat(name) for name in part.names)
        return {(d + timedelta(at)).isocalendar()[:2] for d in days for at in range(days_touched)}

    assert not weeks(train) & weeks(held_out)
    assert len(weeks(held_out)) == 13
    assert (len(train) + len(held_out) == len(horizons)) == (days_touched == 1)
    assert [train.probabilities.sum(), held_out.probabilities.sum()] == pytest.approx([1, 1])
    assert split_weeks(horizons, 0.25, seed=3)[1].names == held_out.names
    assert split_weeks(horizons, 0.25, seed=4)[1].names != held_out.names


def test_a_split_needs_two_weeks_and_a_proper_share(year):
    with pytest.raises(InputError, match="between 0 and 1"):
        split_weeks(year, 1, 0)
    with pytest.raises(InputError, match="longer history"):
        split_weeks(replace(year, names=year.names[:3]), 0.5, 0)
