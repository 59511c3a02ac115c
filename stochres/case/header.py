"""Finding a table's header, and matching its titles to the columns that we know."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from stochres.base.errors import InputError
from stochres.base.files import unguard
from stochres.base.units import Unit, in_other_units, unit_by_sign
from stochres.case.limits import MAX_COLUMNS
from stochres.case.rows import Row, Sheet
from stochres.case.spelling import column_key, nearest, plain, quoted

_HEADER_SEARCH_ROWS = 50


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    line: int
    titles: list[str]  # as written
    columns: list[str | None]  # the known column under each title
    units: dict[str, Unit]  # of the columns whose titles give another

    @property
    def width(self) -> int:
        return max(position for position, title in enumerate(self.titles) if title) + 1

    def unknown(self) -> list[str]:
        pairs = zip(self.titles, self.columns, strict=True)
        return [title for title, column in pairs if title and not column]


def find_header(
    path: Path,
    sheets: list[Sheet],
    required: Sequence[str],
    known: dict[str, str],
    aliases: Mapping[str, str],
) -> Header:
    """The first row with every required column, or else the row that comes closest."""
    complete: list[Header] = []
    partial: list[Header] = []
    failure = None
    spellings = {key.replace("_", ""): name for key, name in known.items()} | dict(aliases)
    converted = in_other_units(known | spellings)
    for sheet in sheets:
        try:
            for line, cells in islice(_filled(sheet.rows), _HEADER_SEARCH_ROWS):
                titles = [unguard(plain(cell)) for cell in cells]
                columns = _match_columns(titles[: MAX_COLUMNS + 1], required, known, spellings)
                header = Header(sheet, line, titles, columns, _units(titles, columns, converted))
                if set(required) <= set(columns):
                    complete.append(header)
                    break
                partial.append(header)
        except InputError as error:  # perhaps only under the wrong delimiter
            failure = failure or error
        if complete and sheet.delimiter:
            break
    if len(complete) > 1:
        first, second = (header.sheet.place.removesuffix(", row") for header in complete[:2])
        raise InputError(f"{path}: both {first} and {second} hold such a table; keep one")
    if complete:
        return complete[0]
    if any(set(header.columns) & set(required) for header in partial):
        return max(partial, key=lambda header: len(set(header.columns) - {None}))
    if failure:
        raise failure
    cause = "found no header row" if partial else "the file is empty"
    raise InputError(f"{path}: {cause}; it needs the columns {', '.join(required)}")


def _match_columns(
    titles: list[str],
    required: Sequence[str],
    known: Mapping[str, str],
    spellings: Mapping[str, str],
) -> list[str | None]:
    """The known column under each title. Another spelling counts if the proper one is absent."""
    keys = [column_key(title) for title in titles]
    columns = [known.get(key) for key in keys]
    for spelling, name in spellings.items():
        if spelling in keys and name not in columns:
            position = keys.index(spelling)
            if columns[position] not in required:
                columns[position] = name
    return columns


def _units(
    titles: list[str], columns: list[str | None], converted: Mapping[str, tuple[str, Unit]]
) -> dict[str, Unit]:
    """Also fills in `columns` where a title is that of an absent column in another unit."""
    units = {}
    for position, (title, column) in enumerate(zip(titles, columns, strict=False)):
        name, unit = converted.get(column_key(title), (None, None))
        if not column and name and unit and name not in columns:
            columns[position], units[name] = name, unit
        elif column and (unit := unit_by_sign(title, column)):
            units[column] = unit
    return units


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if plain("".join(row[1])))


def check_columns(place: str, header: Header, required: Sequence[str]) -> None:
    for name in required:
        if name not in header.columns:
            near = nearest(name, header.unknown())
            hint = f"; is {quoted(near)} meant to be it?" if near else ""
            found = ", ".join(quoted(title) for title in header.titles[:12] if title)
            raise InputError(f"{place}: no column {name!r} among {found}{hint}")
    for column in header.columns:
        if column and header.columns.count(column) > 1:
            raise InputError(f"{place}: duplicate column {column!r}")


def report_unknown_columns(
    place: str, header: Header, optional: Collection[str], lenient: Collection[str]
) -> None:
    """A title that resembles an optional column is an error, and a warning if that is `lenient`."""
    absent = [name for name in optional if name not in header.columns]
    for title in header.unknown():
        if near := nearest(column_key(title), absent, cutoff=0.75):
            raise InputError(
                f"{place}: unknown column {quoted(title)}; did you mean {near!r}? "
                "If not, remove it or give it a name less alike"
            )
    absent = [name for name in lenient if name not in header.columns]
    hints = (quoted(title) + _likeness(title, absent) for title in header.unknown())
    if titles := ", ".join(hints):
        logging.getLogger("stochres").warning("%s: ignored unknown columns: %s", place, titles)


def _likeness(title: str, known: Collection[str]) -> str:
    near = nearest(column_key(title), known, cutoff=0.75)
    return f" (name it {near!r} to use it)" if near else ""
