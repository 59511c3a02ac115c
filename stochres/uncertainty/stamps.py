"""The time stamps of a history, in the usual spellings, brought onto one clock."""

import contextlib
import re
from collections import Counter
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochres.case.spelling import plain, quoted
from stochres.case.table import Table
from stochres.case.values import clock_seconds
from stochres.uncertainty import hours as _hours

DAY = 86_400
HOUR = 3_600
_UNIX_EPOCH = date(1970, 1, 1).toordinal() * DAY
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal() * DAY
_ADVICE = "write it like 2016-01-31 18:00"

# Only abbreviations with one meaning among grid operators; CST and IST have several.
ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "west", "bst"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
} | {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_CLOCK_START = re.compile(r"(?:,?\s+(?:at\s+)?|(?<=\d)[t_])(?=\d{1,2}(?::\d\d|\s*[ap]\.?m))")
_CLOCK = re.compile(
    r"(?P<clock>\d{1,2}(?::\d\d){0,2})(?P<fraction>(?<=:\d\d:\d\d)[.,]\d+)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>[a-z]+)?\s*(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t _:]?(\d\d)(\d\d)(\d\d)?(z|[+-]\d{4})?")
_COUNT = re.compile(r"\d{5}(?:[.,]\d+)?|\d{9,10}(?:\.\d+)?|\d{12,13}")
# A dash between spaces, "to" or ISO's slash, after a time of day and before a second stamp.
_INTERVAL = re.compile(
    r"(?P<start>.*\d:\d\d.*?)(?:\s+(?:-|to|bis)\s+|/(?=\d{4}-))(?P<end>.*\d:\d\d.*)"
)
_BRACKETED_ZONE = re.compile(r"\s*\(([a-z]+(?:[+-][\d:]+)?|[a-z]+/[a-z]+)\)")
_ORDERS = {"day/month/year": (2, 1, 0), "month/day/year": (2, 0, 1), "year/month/day": (0, 1, 2)}


class _Clock(NamedTuple):
    seconds: int
    offset: int | None  # from UTC, in seconds


def read_stamps(table: Table) -> tuple[np.ndarray, bool]:
    """For each row, its day's ordinal × `DAY` + its seconds; and whether these end their steps."""
    dates = _hours.DATE if _hours.DATE in table.cells and _is_hours(table, "time") else "time"
    parts = [_split(_start_of(plain(cell).lower())) for cell in table.cells[dates]]
    day_texts, clocks = [day for day, _ in parts], _all_read(table, dates, [c for _, c in parts])
    ordinals = _read_days(table, dates, day_texts)
    days = np.array([ordinals[text] for text in day_texts])
    column = "time"
    dates_alone = not any(clock.seconds for clock in clocks) and len(ordinals) < len(table)
    if dates == "time" and dates_alone and _is_hours(table, _hours.HOURS):
        column = _hours.HOURS
    if column != dates:
        clocks = _all_read(table, column, list(map(_hour, table.cells[column])))
    seconds = np.array([clock.seconds for clock in clocks])
    are_ends = _hours.marks_ends(table, column, days, seconds / HOUR)
    if are_ends and _hours.midnight_ends_its_date(days, seconds / HOUR):
        seconds[seconds == 0] = DAY
    return days * DAY + seconds + _zone_shifts(table, [clock.offset for clock in clocks]), are_ends


def _is_hours(table: Table, column: str) -> bool:
    return column in table.cells and _hour(table.cells[column].cell(0)) is not None


@lru_cache(maxsize=4096)
def _hour(cell: str) -> _Clock | None:
    return _clock(_start_of(_hours.clock_text(cell)))


def _all_read(table: Table, column: str, clocks: list[_Clock | None]) -> list[_Clock]:
    if None in clocks:
        raise _unreadable(table, column, clocks.index(None))
    return list(filter(None, clocks))


def stamp_text(time: int) -> str:
    day, seconds = divmod(int(time), DAY)
    return f"{date.fromordinal(day)} {seconds // HOUR:02}:{seconds % HOUR // 60:02}"


def _start_of(text: str) -> str:
    """An interval counts from its start. Some files name a zone only where the clock changes."""
    if "(" in text:
        text = _BRACKETED_ZONE.sub("", text)
    interval = _INTERVAL.fullmatch(text) if text.count(":") > 1 else None
    return interval["start"] if interval else text


def _unreadable(table: Table, column: str, row: int) -> Exception:
    cell = table.cells[column].cell(row)
    kind, advice = "a date and time", _ADVICE
    if _is_hours(table, column):
        kind, advice = "a time of day", "write it like 18 or 18:00"
    cause = f"{quoted(cell)} is not {kind}" if cell else "the cell is empty"
    return table.error(row, table.titles[column], f"{cause}; {advice}")


def _split(text: str) -> tuple[str, _Clock | None]:
    """The date as written, and the time of day: midnight when a spreadsheet has left it out."""
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00")) + (compact[7] or "")
    elif _COUNT.fullmatch(text):
        return _split_count(float(text.replace(",", ".")))
    if found := _CLOCK_START.search(text):
        return text[: found.start()], _clock(text[found.end() :])
    return text, _Clock(0, None)


def _split_count(count: float) -> tuple[str, _Clock | None]:
    """A spreadsheet's count of days, or Unix time in seconds or milliseconds."""
    if count < 100_000:
        time, offset = _SPREADSHEET_EPOCH + round(count * DAY), None
    else:
        time, offset = _UNIX_EPOCH + round(count / 1000 if count > 1e11 else count), 0
    return date.fromordinal(time // DAY).isoformat(), _Clock(time % DAY, offset)


@lru_cache(maxsize=4096)
def _clock(text: str) -> _Clock | None:
    match = _CLOCK.fullmatch(text)
    if not match or match["zone"] not in (None, *ZONE_HOURS):
        return None
    seconds = clock_seconds(match["clock"] + (match["half"] or ""))
    if seconds is None:
        return None
    seconds += round(float(f"0.{match['fraction'][1:]}")) if match["fraction"] else 0
    if match["sign"]:
        size = int(match["hours"]) * HOUR + int(match["minutes"] or 0) * 60
        return _Clock(seconds, size if match["sign"] == "+" else -size)
    return _Clock(seconds, ZONE_HOURS[match["zone"]] * HOUR if match["zone"] else None)


def _read_days(table: Table, column: str, texts: list[str]) -> dict[str, int]:
    """The ordinal of each date, under the one order of day and month that fits the file."""
    readings = {text: _day_readings(text) for text in dict.fromkeys(texts)}
    orders = list(_ORDERS)
    for text, by_order in readings.items():
        if not by_order:
            raise _unreadable(table, column, texts.index(text))
        if not (orders := [order for order in orders if order in by_order]):
            cause = f"{quoted(text)} orders day and month unlike the rows above; {_ADVICE}"
            raise table.error(texts.index(text), table.titles[column], cause)
    calendars = {order: {text: readings[text][order] for text in readings} for order in orders}
    if all(days == calendars[orders[0]] for days in calendars.values()):
        return calendars[orders[0]]
    dense = [order for order in orders if _is_dense(set(calendars[order].values()))]
    if dense and all(calendars[order] == calendars[dense[0]] for order in dense):
        table.notice(f"dates read as {dense[0]}, the only order in which the days run on")
        return calendars[dense[0]]
    for text in readings:
        if len(days := sorted({calendars[order][text] for order in orders})) > 1:
            break
    choices = " or ".join(date.fromordinal(day).isoformat() for day in days)
    raise table.error(
        texts.index(text),
        table.titles[column],
        f"{quoted(text)} is ambiguous: {choices}? Put the year first",
    )


def _is_dense(days: set[int]) -> bool:
    return 2 * len(days) > max(days) - min(days)


def _day_readings(text: str) -> dict[str, int]:
    """The ordinal of a date under each order in which it exists."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text.lstrip("'")))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[0-9]+|[^\s\d,./-]+", text)
    if len(parts) != 3 or any(len(part) > 9 for part in parts):
        return {}
    readings = {}
    for order, positions in _ORDERS.items():
        year, month, day = (parts[position] for position in positions)
        if len(year) in (2, 4) and len(day) <= 2:
            with contextlib.suppress(ValueError):
                number = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
                if 1900 <= number <= 2200:
                    readings[order] = date(
                        number, _MONTHS.get(month) or int(month), int(day)
                    ).toordinal()
    if re.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?", text):  # no country puts the month first with dots
        readings.pop("month/day/year", None)
    evident = any(part in _MONTHS for part in parts) or len(parts[0]) == 4
    if evident and len(set(readings.values())) == 1:
        return dict.fromkeys(_ORDERS, next(iter(readings.values())))
    return readings


def _zone_shifts(table: Table, offsets: list[int | None]) -> np.ndarray | int:
    """What brings each stamp onto the file's standard time."""
    counts = Counter(offset for offset in offsets if offset is not None)
    if not counts:
        return 0
    if None in offsets:
        odd = next(row for row, at in enumerate(offsets) if (at is None) != (offsets[0] is None))
        raise table.error(odd, "time", "some stamps have a time zone and others have none")
    usual = counts.most_common(1)[0][0]
    standard = usual - HOUR if usual - HOUR in counts else usual
    hours, minutes = divmod(abs(standard) // 60, 60)
    zone = f"UTC{'-' if standard < 0 else '+'}{hours:02}:{minutes:02}" if standard else "UTC"
    done = "stamps of several time zones converted to" if len(counts) > 1 else "the time zone is"
    table.notice(f"{done} {zone}; the event's start is read on that clock")
    return standard - np.array(offsets)
