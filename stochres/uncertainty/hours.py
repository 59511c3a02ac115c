"""A history whose dates and times of day are in two columns, or whose stamps end their steps."""

import re

import numpy as np

from stochres.case.header import Header
from stochres.case.spelling import canonical_name, column_key
from stochres.case.table import Table

DATE, HOURS = "date of time", "hours of time"  # the names of these columns in a `Table`
DATE_TITLES = (
    "date", "start_date", "delivery_date", "operating_date", "trade_date", "usage_date", "opr_dt",
    "oper_day", "datum", "day",
)  # fmt: skip
_STARTS = ("start", "start_time", "interval_start", "period_start", "hour_beginning", "begin")
_ENDS = ("end", "end_time", "interval_end", "interval_ending", "period_end", "hour_ending")
STAMP_TITLES = (*_STARTS, *_ENDS)
_HOUR_TITLES = (*_STARTS, "hour", "hr", "hour_of_day", "time_of_day", "opr_hr", *_ENDS, "he")
_ENDING = re.compile(r"(?:^|_|hour)(?:end|ending|ended|he)(?:$|_|time)")
# 7, HE07, 0700, and 2* or 2X for the hour that comes twice when daylight saving ends.
_NUMBER = re.compile(r"(?:he? ?)?(?P<hour>\d\d?)(?P<minute>[0-5]\d)?[x*]?")
_RANGE = re.compile(r"(\d\d?)(:\d\d)? ?- ?\d\d?(?::\d\d)?")
_MIDNIGHT_IN_A_WORKBOOK = ("1900-01-01", "1 day, 0:00:00")


def date_and_hours(header: Header) -> dict[str, int]:
    """Where the columns are that may complete `time`: by their titles, or else next to it."""
    free = {
        column_key(title): position
        for position, (title, column) in enumerate(zip(header.titles, header.columns, strict=True))
        if title and not column
    }
    after = [at for at in free.values() if at == header.columns.index("time") + 1]
    found = {
        DATE: [free[key] for key in DATE_TITLES if key in free],
        HOURS: [free[key] for key in _HOUR_TITLES if key in free] + after,
    }
    return {name: positions[0] for name, positions in found.items() if positions}


def clock_text(cell: str) -> str:
    """A cell of a column of hours, written as a time of day if it is one."""
    text = canonical_name(cell).lower()
    if found := _NUMBER.fullmatch(text):
        # The day on which daylight saving ends has a 25th hour.
        hour = "24" if found["hour"] == "25" else found["hour"]
        return f"{hour}:{found['minute'] or '00'}"
    if found := _RANGE.fullmatch(text):
        return found[1] + (found[2] or ":00")
    return "24:00" if text in _MIDNIGHT_IN_A_WORKBOOK else text


def marks_ends(table: Table, column: str, days: np.ndarray, hours: np.ndarray) -> bool:
    """Whether the stamps end their steps: by the column's title, or as they run up to 24."""
    key = column_key(table.titles[column])
    if _ENDING.search(key) or "start" in key or "begin" in key or hours.min() == 0:
        return bool(_ENDING.search(key))
    if not _NUMBER.fullmatch(canonical_name(table.cells[column].cell(0)).lower()):
        # A file that begins at 24:00 only spells midnight that way.
        return bool(hours.max() == 24 != hours[(24 * days + hours).argmin()])
    if hours.max() < 24:
        cause = "the hours are ambiguous, as none is 0 or 24; title the column 'start' or 'end'"
        raise table.error(0, table.titles[column], cause)
    return True


def midnight_ends_its_date(days: np.ndarray, hours: np.ndarray) -> bool:
    """Whether 00:00 stands for 24:00: it is next to an evening of the same date."""
    earlier, later = np.minimum(hours[:-1], hours[1:]), np.maximum(hours[:-1], hours[1:])
    pairs = (earlier == 0) & (later > 12) & (days[:-1] == days[1:])
    return bool(2 * pairs.sum() > (hours == 0).sum())
