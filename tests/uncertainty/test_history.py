"""From a history to horizons: dates, steps, gaps, clock changes and units."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stochres.base.errors import InputError
from stochres.case.read import read_case
from stochres.uncertainty.horizons import history_horizons
from tests.folders import TESTS

CASE = read_case("bw33")
HOUR = timedelta(hours=1)
FIRST = datetime(2016, 1, 30)


def series(first=FIRST, hours=96, step=HOUR):
    """Rows whose load is a thousandth of the hours gone by, so that means are easy to tell."""
    steps = range(hours * HOUR // step)
    return [[first + at * step, (at * step // HOUR) / 1000, 0.25] for at in steps]


def horizons(folder, rows, spell=str, header="time;load;pv", **event):
    path = folder / "history.csv"
    path.write_text("\n".join([header, *(f"{spell(t)};{load};{pv}" for t, load, pv in rows)]))
    return history_horizons(replace(CASE, history=path, **event))


def assert_same(found, expected):
    assert found.names == expected.names
    assert np.array_equal(found.factors, expected.factors)


def test_bundled_year(caplog):
    year = history_horizons(CASE)
    assert (year.names[0], year.names[-1], len(year)) == ("2016-01-01", "2016-12-31", 366)
    assert year.factors[0, 0, 0] == (0.436 + 0.464) / 2
    assert year.factors[:, :, 0].max() == pytest.approx(1, abs=0.002)
    assert not caplog.text


def test_a_horizon_starts_with_the_event_and_runs_past_midnight(tmp_path):
    found = horizons(tmp_path, series(), start_h=22.5, periods=3, period_h=1.5)
    assert found.names == ("2016-01-30", "2016-01-31", "2016-02-01")
    means = np.array([22 + 2 * 23, 2 * 24 + 25, 25 + 2 * 26]) / 3000
    assert found.factors[0, :, 0] == pytest.approx(means, abs=1e-6)


def test_horizons_of_several_days_overlap(tmp_path):
    found = horizons(tmp_path, series(), periods=2, period_h=24.0)
    assert len(found) == 3
    assert found.factors[0, 1, 0] == found.factors[1, 0, 0] == 0.0355


@pytest.mark.parametrize("minutes", [1, 10, 15, 30])
def test_a_finer_step_gives_the_same_means(tmp_path, minutes):
    fine = series(hours=48, step=timedelta(minutes=minutes))
    assert_same(horizons(tmp_path, fine), horizons(tmp_path, series(hours=48)))


def test_a_coarse_step_is_held_and_reported(tmp_path, caplog):
    found = horizons(tmp_path, series(step=6 * HOUR))
    assert found.factors[0, :4, 0].tolist() == [0, 0, 0, 0.006]
    assert "longer than a period" in caplog.text


FORMATS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y-%m-%d %H:%M:%S+05:30",
    "%Y-%m-%d %H:%M:%S -0800",
    "%Y-%m-%d %H:%M CET",
    "%Y/%m/%d %H:%M",
    "%Y%m%d%H%M",
    "%Y%m%dT%H%M%SZ",
    "%d.%m.%Y %H:%M",
    "%d.%m.%y, %H:%M",
    "%d/%m/%Y %H:%M",
    "%d-%m-%Y %H:%M:%S",
    "%m/%d/%Y %I:%M %p",
    "%m/%d/%y %I %p",
    "%d-%b-%y %H:%M",
    "%d %B %Y %H:%M",
    "%b %d, %Y %I:%M:%S %p",
    "%a, %d %b %Y %H:%M:%S GMT",
]
SPELLINGS = {form: lambda time, form=form: time.strftime(form) for form in FORMATS} | {
    "no leading zeros": lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:00",
    "midnight left out": lambda t: str(t).removesuffix(" 00:00:00"),
    "24:00": lambda t: str(t) if t.hour else f"{(t - HOUR).date()} 24:00",
    "drifting seconds": lambda t: str(t + timedelta(seconds=t.hour % 5 - 2)),
    "spreadsheet days": lambda t: f"{(t - datetime(1899, 12, 30)) / (24 * HOUR):.5f}",
    "Unix seconds": lambda t: int(t.replace(tzinfo=UTC).timestamp()),
    "Unix milliseconds": lambda t: int(t.replace(tzinfo=UTC).timestamp() * 1000),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_date_spellings(tmp_path, spelling):
    assert_same(horizons(tmp_path, series(), SPELLINGS[spelling]), horizons(tmp_path, series()))


@pytest.mark.parametrize(
    ("header", "form"),
    [("Date;Time", "%d.%m.%Y;%H:%M"), ("Timestamp", "%Y-%m-%d %H:%M"), ("Date", "%Y-%m-%d %H:%M")],
)
def test_other_time_columns(tmp_path, header, form):
    found = horizons(tmp_path, series(), lambda time: time.strftime(form), f"{header};load;pv")
    assert_same(found, horizons(tmp_path, series()))


@settings(
    max_examples=40,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.dates(datetime(1990, 1, 1).date(), datetime(2040, 1, 1).date()),
    st.integers(1, 3),
    st.sampled_from(sorted(SPELLINGS)),
)
def test_dates_are_read_right_or_called_ambiguous(tmp_path, day, days, spelling):
    rows = series(datetime(day.year, day.month, day.day), 24 * days, 2 * HOUR)
    try:
        found = horizons(tmp_path, rows[::-1], SPELLINGS[spelling])
    except InputError as error:
        assert "is ambiguous" in str(error)
    else:
        assert_same(found, horizons(tmp_path, rows))


def test_day_and_month_order_is_never_a_silent_guess(tmp_path, caplog):
    spell = SPELLINGS["%d/%m/%Y %H:%M"]
    with pytest.raises(InputError, match=r"line 2, .* ambiguous: 2016-01-02 or 2016-02-01"):
        horizons(tmp_path, series(datetime(2016, 2, 1), 24), spell)
    assert horizons(tmp_path, series(datetime(2016, 2, 1)), spell).names[1] == "2016-02-02"
    assert "dates read as day/month/year" in caplog.text


@pytest.mark.parametrize("hole", [None, "", "NaN", "#N/A"])
def test_a_short_gap_is_interpolated(tmp_path, caplog, hole):
    rows = series()
    rows[30:32] = [] if hole is None else [[time, hole, 0.25] for time, *_ in rows[30:32]]
    assert_same(horizons(tmp_path, rows), horizons(tmp_path, series()))
    assert "interpolated" in caplog.text
    assert "2 steps, first 2016-01-31 06:00" in caplog.text


def test_a_long_gap_costs_only_its_horizon(tmp_path, caplog):
    rows = series()
    del rows[24:27]
    found = horizons(tmp_path, rows)
    assert found.names == ("2016-01-30", "2016-02-01", "2016-02-02")
    assert np.array_equal(found.factors, horizons(tmp_path, series()).factors[[0, 2, 3]])
    assert "left out because of gaps: 1 of 4" in caplog.text


def test_repeated_rows_are_dropped(tmp_path, caplog):
    assert_same(horizons(tmp_path, series() + series()[:50]), horizons(tmp_path, series()))
    assert "same values dropped: 50" in caplog.text


def test_the_hour_that_daylight_saving_repeats_is_averaged(tmp_path, caplog):
    found = horizons(tmp_path, [*series(), [FIRST + 2 * HOUR, 0.402, 0.25]], period_h=1.0)
    assert found.factors[0, 2, 0] == 0.202
    assert "averaged" in caplog.text
    assert "line 4 and line 98" in caplog.text


@pytest.mark.parametrize("summer_first", [False, True])
def test_offsets_are_converted_to_standard_time(tmp_path, caplog, summer_first):
    def local(time):
        is_summer = (time < FIRST + 26 * HOUR) == summer_first
        return time.replace(tzinfo=timezone(HOUR)).astimezone(timezone((1 + is_summer) * HOUR))

    assert_same(horizons(tmp_path, series(), local), horizons(tmp_path, series()))
    assert "converted to UTC+01:00" in caplog.text


def test_an_idle_inverter_is_no_negative_sun(tmp_path, caplog):
    found = horizons(tmp_path, [[time, load, -0.001] for time, load, _ in series()])
    assert not found.factors[:, :, 1].any()
    assert "set to 0" in caplog.text


BAD_HISTORIES = {
    "line 2, column load: '2400' looks like kW": [[t, 2400, 0] for t, *_ in series()],
    "line 2, column load: '3.1' looks like kW, MW": [[t, 3.1, 0] for t, *_ in series()],
    "line 98, column pv: '80' looks like kW": [*series(), [FIRST - HOUR, 0.5, 80]],
    "line 98, column load: the factor '-0.5' is negative": [*series(), [FIRST - HOUR, -0.5, 0]],
    "column pv: it holds no values": [[t, 0.5, ""] for t, *_ in series()],
    "line 98, column time: '2016-02-30 00:00' is not a": [*series(), ["2016-02-30 00:00", 1, 0]],
    "line 98, column time: .* off the step of 60": [*series(), [FIRST + HOUR / 3, 1, 0]],
    "line 98, column time: some stamps have a time zone": [*series(), ["2016-02-03 0:00Z", 1, 0]],
    "96 stamps are repeated with other values": series() + [[t, 1, 0] for t, *_ in series()],
    "orders day and month unlike": [["13/01/2016", 1, 0], ["01/14/2016", 1, 0]],
    "no whole horizon of 24 h that starts at 00:00": series(FIRST + HOUR, 30),
    "at least two different stamps": series(hours=1),
    "mistyped": [*series(hours=1, step=HOUR / 60), ["2106-01-30 00:00", 1, 0]],
}


@pytest.mark.parametrize("message", BAD_HISTORIES)
def test_bad_history(tmp_path, message):
    with pytest.raises(InputError, match=rf"history\.csv: .*{message}"):
        horizons(tmp_path, BAD_HISTORIES[message])


def test_missing_profile_or_history(tmp_path):
    with pytest.raises(InputError, match="line 1: no column 'pv'"):
        horizons(tmp_path, series(), header="time;load;sun")
    with pytest.raises(InputError, match=r"case\.toml: uncertainty\.history: "):
        history_horizons(replace(CASE, history=None))


@pytest.mark.parametrize("name", ["history-intervals", "history-zone"])
def test_a_transparency_platform_export(name):
    found = history_horizons(read_case(TESTS / "faults" / name))
    assert found.factors.tolist() == [[[0.5], [0.6]]]


@pytest.mark.parametrize(
    ("title", "spell"),
    [
        ("MTU (CET/CEST)", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (CET)"),
        ("Time (UTC+01:00)", lambda t: f"{t:%Y-%m-%d %H:%M} – {t + HOUR:%H:%M}"),
        ("utc_timestamp", lambda t: f"{t:%Y-%m-%dT%H:%MZ}/{t + HOUR:%Y-%m-%dT%H:%MZ}"),
        ("time(UTC)", lambda t: f"{t:%Y%m%d:%H%M}"),
    ],
)
def test_intervals_and_zones_in_the_title(tmp_path, title, spell):
    expected = horizons(tmp_path, series())
    assert_same(horizons(tmp_path, series(), spell, f"{title};load;pv"), expected)


def test_pvgis_stamps_at_ten_past(tmp_path):
    rows = series(FIRST + HOUR / 6)
    found = horizons(tmp_path, rows, lambda t: f"{t:%Y%m%d:%H%M}", periods=1, period_h=1.0)
    assert found.factors[0, 0, 0] == pytest.approx((0.023 + 5 * 0.024) / 6, abs=1e-6)


@pytest.mark.parametrize("hours", [(24, 72), (92, 4)])
@pytest.mark.parametrize("minutes", [(60, 15), (15, 60), (60, 20)])
def test_a_step_that_changes(tmp_path, hours, minutes, caplog):
    early, late = (series(step=timedelta(minutes=step)) for step in minutes)
    change = FIRST + (hours[0] - 1) * HOUR
    rows = [row for row in early if row[0] < change] + [row for row in late if row[0] >= change]
    assert_same(horizons(tmp_path, rows), horizons(tmp_path, series()))
    assert "the step changes" in caplog.text


def test_cells_not_measured_are_gaps(tmp_path):
    rows = series()
    rows[5][1], rows[7][2] = "n/e", "N/E"
    assert_same(horizons(tmp_path, rows), horizons(tmp_path, series()))


def ending(time, step=HOUR):
    """The end of the step, as 00:15 to 24:00 of its own date."""
    hour, minute = divmod(60 * time.hour + time.minute + step.seconds // 60, 60)
    return f"{hour:02}:{minute:02}"


TWO_COLUMNS = {
    "TYPE;DATE;START TIME;END TIME": lambda t: f"Electric usage;{t:%F;%R;%H}:59",
    "End Time;Start Time;Date": lambda t: f"{t:%H:59;%R;%F}",
    "Start Date;Start Time;End Date;End Time": lambda t: f"{t:%F;%R};{t + HOUR:%F;%R}",
    "Date;Time": lambda t: f"{t:%m/%d/%Y;%I:%M %p}",
    "date;time": lambda t: f"{t:%F};{ending(t)}",
    "DATE;TIME": lambda t: f"{t:%F};{t.hour + 1}",
    "date;hour": lambda t: f"{t:%F};{t.hour}",
    "Hour;Date": lambda t: f"{t.hour + 1}.0;{t:%F} 00:00:00",
    "Delivery Date;Hour Ending": lambda t: f"{t:%m/%d/%Y};{ending(t)}",
    "Date;Hr_End": lambda t: f"{t:%F};HE{t.hour + 1:02}",
    "OPR_DT;OPR_HR": lambda t: f"{t:%F};{t.hour + 1}",
    "Datum;Uhrzeit": lambda t: f"{t:%d.%m.%Y;%R}-{ending(t)}",
    "timestamp;heure": lambda t: f"{t:%F;%H%M}",
    "Date;End Time": lambda t: f"{t:%F;%H}:59",
    "date;end time": lambda t: f"{t:%F};{t + HOUR:%R}",
    "DATE;END TIME": lambda t: f"{t + HOUR:%F;%R}",
    "Interval End;Interval Start": lambda t: f"{t + HOUR};{t}",
    "Hour Ending (EST)": lambda t: t + HOUR,
    "time": lambda t: f"{t:%F} {ending(t)}",
    "date;hour;day": lambda t: f"{t};{t.hour + 1};{t:%a}",
}


@pytest.mark.parametrize("titles", TWO_COLUMNS)
@pytest.mark.parametrize("order", [1, -1])
def test_a_date_with_its_hour_in_another_column_and_hours_that_end(tmp_path, titles, order):
    found = horizons(tmp_path, series()[::order], TWO_COLUMNS[titles], f"{titles};load;pv")
    assert_same(found, horizons(tmp_path, series()))


def test_each_end_moves_back_by_its_own_step(tmp_path):
    quarter = HOUR / 4
    rows = series(hours=48) + series(FIRST + 48 * HOUR, 48, quarter)
    spell = lambda t: f"{t:%F};{ending(t, HOUR if t < FIRST + 48 * HOUR else quarter)}"  # noqa: E731
    assert_same(horizons(tmp_path, rows, spell, "date;end;load;pv"), horizons(tmp_path, rows))


@pytest.mark.parametrize(
    ("hour", "message"),
    [
        (lambda t: t.hour % 12 + 6, "line 2, column Hour: the hours are ambiguous"),
        (lambda t: 2 * t.hour, "line 15, column Hour: '26' is not a time of day"),
    ],
)
def test_hours_that_cannot_be_placed_are_refused(tmp_path, hour, message):
    with pytest.raises(InputError, match=message):
        horizons(tmp_path, series(), lambda t: f"{t:%F};{hour(t)}", "Date;Hour;load;pv")


def test_a_green_button_file():
    case = read_case(TESTS / "faults" / "hour-column")
    assert history_horizons(case).factors[:, :, 0].tolist() == [[0.5, 1, 0.5, 0.5]] * 3
