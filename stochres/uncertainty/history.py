"""Reading a history onto a regular grid of time, and saying what that took."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stochres.base.errors import InputError
from stochres.case.limits import MAX_FACTORS, MAX_HISTORY_STEPS
from stochres.case.numbers import read_numbers
from stochres.case.spelling import plain
from stochres.case.table import CELL_BREAK, Column, Table, read_table
from stochres.uncertainty.hours import DATE_TITLES, STAMP_TITLES, date_and_hours
from stochres.uncertainty.stamps import HOUR, ZONE_HOURS, read_stamps, stamp_text

_TIME_TITLES = ("timestamp", "time_stamp", "datetime", "date_time", "mtu", "interval", "date")
_ZONE_TITLES = (
    *ZONE_HOURS,
    *("local", "local_time", "cst", "cdt", "ist", "aest", "jst"),
    *("cet_cest", "mez_mesz", "wet_west", "eet_eest", "gmt_bst"),
    *("est_edt", "cst_cdt", "mst_mdt", "pst_pdt", "aest_aedt"),
    *(
        f"{name}_{hours}{minutes}"
        for name in ("utc", "gmt")
        for hours in dict.fromkeys(f"{hour:0{width}}" for hour in range(15) for width in (1, 2))
        for minutes in ("", "_00", "00", "_30", "30")
    ),
)
# A zone in the title, as in `Time (CET/CEST)`, only names the clock on which the stamps are.
_TIME_ALIASES = dict.fromkeys(
    (
        *_TIME_TITLES[:-1],
        *(f"{title}_{zone}" for title in ("time", *_TIME_TITLES) for zone in _ZONE_TITLES),
        *(f"{zone}_{title}" for title in ("time", "timestamp") for zone in ("utc", "local")),
        *DATE_TITLES[:-1],
        *(
            title + zone
            for title in STAMP_TITLES
            for zone in ("", *(f"_{z}" for z in _ZONE_TITLES))
        ),
        "day",
    ),
    "time",
)
_NOT_MEASURED = {"n/e", "n.e.", "n.a.", "n/d"}
_LEAST_RUN = 4  # equal steps in a row that show a new step, and not a few missing rows
_LONGEST_STEP = 6 * HOUR
_LONGEST_FILLED_GAP = 2 * HOUR
_MOST_CONFLICTS = 0.05  # as a share of the stamps
_METER_NOISE = -0.02  # an idle inverter draws a little
_MAX_PV_FACTOR = 1.5
_MAX_LOAD_FACTOR, _MAX_MEDIAN_LOAD_FACTOR, _HIGH_LOAD_FACTOR = 10, 2, 1.5


@dataclass(frozen=True, eq=False)
class History:
    """`values[i, profile]` is the mean over the step from `start + i × step`; NaN in a gap."""

    start: int  # the day's ordinal × DAY + seconds after midnight
    step: int  # seconds
    values: np.ndarray

    @property
    def end(self) -> int:
        return self.start + self.step * len(self.values)


def read_history(path: Path, profiles: Sequence[str], load_profiles: Sequence[str]) -> History:
    table = read_table(
        path,
        ("time", *profiles),
        aliases=_TIME_ALIASES,
        report_unknown=False,
        further=date_and_hours,
        max_rows=MAX_HISTORY_STEPS,
    )
    times, are_ends = read_stamps(table)
    if are_ends:
        times = _starts(table, times)
    for profile in profiles:
        _blank_unmeasured(table.cells[profile])
    numbers = read_numbers(
        table, profiles, may_be_empty=profiles, shares=profiles, nan_is_empty=True
    )
    values = np.empty((len(table), len(profiles)))
    for index, profile in enumerate(profiles):
        values[:, index] = _factors(table, profile, numbers[profile], profile in load_profiles)
    start, step, slots = _grid(table, times)
    if slots.max() >= min(MAX_HISTORY_STEPS, MAX_FACTORS // max(len(profiles), 1)):
        raise InputError(
            f"{path}: {table.where(slots.argmin())} and {table.where(slots.argmax())}: "
            f"{slots.max():,} steps from {stamp_text(start)} to {stamp_text(times.max())} "
            "are over the limit; is one of these dates mistyped?"
        )
    history = History(start, step, _merge_repeats(table, times, slots, values))
    history = _hold_longer_steps(table, history, np.unique(slots))
    _fill_gaps(table, history)
    return history


def _blank_unmeasured(column: Column) -> None:
    for index, block in enumerate(column.blocks):
        if "n" in block or "N" in block:
            cells = block.split(CELL_BREAK)
            column.blocks[index] = CELL_BREAK.join(
                "" if plain(cell).casefold() in _NOT_MEASURED else cell for cell in cells
            )


def _factors(table: Table, profile: str, values: np.ndarray, is_load: bool) -> np.ndarray:
    if np.isnan(values).all():
        raise InputError(f"{table.path}: column {profile}: it holds no values")
    table.refuse(values < (0 if is_load else _METER_NOISE), profile, "the factor {} is negative")
    if not is_load:
        largest, nominal = _MAX_PV_FACTOR, "the installed PV power"
    elif np.nanmedian(values) > _MAX_MEDIAN_LOAD_FACTOR:
        largest, nominal = _MAX_MEDIAN_LOAD_FACTOR, "the nominal load"
    else:
        largest, nominal = _MAX_LOAD_FACTOR, "the nominal load"
    table.refuse(
        values > largest,
        profile,
        f"{{}} looks like kW, MW or percent, not a factor; divide the column by {nominal}",
    )
    if np.nanmax(values) > _HIGH_LOAD_FACTOR:
        table.notice(
            f"{table.where(np.nanargmax(values))}, column {profile}: read as "
            f"{np.nanmax(values):g} times the nominal load; check that it is not in MW",
        )
    if (values < 0).any():
        table.notice(f"column {profile}: slightly negative values set to 0: {(values < 0).sum()}")
    return np.maximum(values, 0.0)


def _starts(table: Table, ends: np.ndarray) -> np.ndarray:
    """Each stamp moved back by its own step."""
    if len(np.unique(ends)) < 2:
        return ends
    if np.median(np.diff(np.unique(ends))) >= 290:  # a quarter of an hour may end at 00:14
        ends = np.where((ends + 60) % 300 < 90, (ends + 60) // 300 * 300, (ends + 30) // 60 * 60)
    distinct, position = np.unique(ends, return_inverse=True)
    gaps = np.diff(distinct)
    steps = np.where(_in_runs(gaps) & (gaps <= _LONGEST_STEP), gaps, _commonest(gaps))
    table.notice("each stamp is read as the end of its step")
    return ends - np.append(steps[0], steps)[position]


def _grid(table: Table, times: np.ndarray) -> tuple[int, int, np.ndarray]:
    """The first stamp, the step, and each row's count of steps from the first."""
    distinct = np.unique(times)
    if len(distinct) < 2:
        raise table.error(0, "time", "a history needs at least two different stamps")
    if np.median(np.diff(distinct)) >= 290:  # loggers and spreadsheets drift by seconds
        times = (times + 30) // 60 * 60
    gaps = np.diff(np.unique(times))
    step = int(np.gcd.reduce([_commonest(gaps), *gaps[_in_runs(gaps)]]))
    phase = _commonest(times % step)
    table.refuse(
        times % step != phase,
        "time",
        f"{{}} is off the step of {step / 60:g} minutes that the other rows keep",
    )
    start = int(times.min())
    return start, step, (times - start) // step


def _in_runs(gaps: np.ndarray) -> np.ndarray:
    """Which gaps between stamps belong to a run of equal ones."""
    run = np.append(0, np.cumsum(gaps[1:] != gaps[:-1]))
    return np.bincount(run)[run] >= _LEAST_RUN


def _hold_longer_steps(table: Table, history: History, slots: np.ndarray) -> History:
    """Where the file's step is longer than its finest, each value holds for the whole step."""
    gaps = np.diff(slots)
    # A run of gaps beyond a few hours is more likely a file of daytime or weekday rows.
    held = _in_runs(gaps) & (gaps > 1) & (gaps * history.step <= _LONGEST_STEP)
    if not held.any():
        return history
    for slot, gap in zip(slots[:-1][held].tolist(), gaps[held].tolist(), strict=True):
        history.values[slot + 1 : slot + gap] = history.values[slot]
    minutes = sorted({history.step / 60, *(gaps[held] * history.step / 60).tolist()})
    table.notice(
        f"the step changes between {' and '.join(f'{m:g}' for m in minutes)} minutes; "
        "each value is held for its own step"
    )
    last = np.repeat(history.values[-1:], gaps[-1] - 1 if held[-1] else 0, axis=0)
    return History(history.start, history.step, np.vstack([history.values, last]))


def _commonest(values: np.ndarray) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def _merge_repeats(
    table: Table, times: np.ndarray, slots: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """One row per step: the mean of the rows that share its stamp, or NaN if it has none."""
    shape = (slots.max() + 1, values.shape[1])
    rows_per_slot = np.bincount(slots)
    if rows_per_slot.max() == 1:
        grid = np.full(shape, np.nan)
        grid[slots] = values
        return grid
    low, high, total, count = np.full(shape, np.nan), np.full(shape, np.nan), *np.zeros((2, *shape))
    np.fmin.at(low, slots, values)
    np.fmax.at(high, slots, values)
    np.add.at(total, slots, np.nan_to_num(values))
    np.add.at(count, slots, ~np.isnan(values))
    conflicts = np.count_nonzero(low < high, axis=1) > 0
    if conflicts.any():
        first, second = np.flatnonzero(slots == conflicts.argmax())[:2]
        example = f"{stamp_text(times[first])}, on {table.where(first)} and {table.where(second)}"
        span = np.ptp(times[conflicts[slots]])
        if span >= HOUR and conflicts.sum() > _MOST_CONFLICTS * np.count_nonzero(rows_per_slot):
            raise InputError(
                f"{table.path}: column time: {conflicts.sum():,} stamps are repeated with other "
                f"values, first {example}; give each meter its own column, and each stamp its hour"
            )
        table.notice(
            f"repeated stamps with differing values averaged, as when daylight saving ends: "
            f"{conflicts.sum():,}, first {example}",
        )
    if copies := (rows_per_slot[(rows_per_slot > 1) & ~conflicts] - 1).sum():
        table.notice(f"repeated rows with the same values dropped: {copies:,}")
    return np.where(low < high, total / np.maximum(count, 1), low)


def _fill_gaps(table: Table, history: History) -> None:
    """Interpolate over short gaps, in place. Longer ones stay NaN."""
    filled = np.zeros(len(history.values), bool)
    for column in history.values.T:
        known, gaps = np.flatnonzero(~np.isnan(column)), np.flatnonzero(np.isnan(column))
        gaps = gaps[(known[0] < gaps) & (gaps < known[-1])]
        lengths = np.diff(known)[np.searchsorted(known, gaps) - 1] - 1
        short = gaps[lengths * history.step <= _LONGEST_FILLED_GAP]
        column[short] = np.interp(short, known, column[known])
        filled[short] = True
    for steps, done in (
        (filled, "interpolated in gaps of up to 2 hours, as when daylight saving starts"),
        (np.isnan(history.values).any(axis=1), "left as gaps, too long to fill or at an end"),
    ):
        if steps.any():
            first = stamp_text(history.start + history.step * int(steps.argmax()))
            table.notice(f"missing or NaN values {done}: {steps.sum():,} steps, first {first}")
