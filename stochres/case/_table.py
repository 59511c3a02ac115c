"""A table as people save it: finding its header, and reading its cells."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from stochres._base.errors import InputError
from stochres._base.files import unguard
from stochres.case._limits import MAX_COLUMNS, MAX_TABLE_BYTES
from stochres.case._rows import Row, Sheet, read_sheets
from stochres.case._spelling import canonical_name, column_key, nearest, plain, quoted

TEXT = np.dtypes.StringDType()  # 16 bytes for a short cell, a quarter of a Python string
_HEADER_SEARCH_ROWS = 50
_ROWS_AT_ONCE = 250  # few enough that the garbage collector stays idle


@dataclass(frozen=True)
class Table:
    path: Path
    place: str
    delimiter: str | None  # None in a workbook
    lines: np.ndarray
    cells: dict[str, np.ndarray]  # the columns asked for that the file has

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int | np.integer) -> str:
        return f"{self.place} {self.lines[row]}"

    def error(self, row: int | np.integer, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.where(row)}, column {column}: {cause}")

    def refuse(self, wrong: np.ndarray, column: str, cause: str) -> None:
        """Raise for the first wrong row, with its cell in place of `{}`."""
        if wrong.any():
            row = wrong.argmax()
            cell = quoted(plain(self.cells[column][row]))
            raise self.error(row, column, cause.replace("{}", cell))

    def names(self, column: str) -> list[str]:
        """The column as names; empty ones if the file lacks it."""
        if column not in self.cells:
            return [""] * len(self)
        return [cell_name(cell) for cell in self.cells[column].tolist()]


def cell_name(cell: str) -> str:
    return canonical_name(unguard(plain(cell)))


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    aliases: Mapping[str, str] | None = None,
    report_unknown: bool = True,
    max_rows: int,
    max_bytes: int = MAX_TABLE_BYTES,
) -> Table:
    """Read the named columns. `aliases` maps other spellings of a header to those names."""
    known = {column_key(name): name for name in (*required, *optional)}
    if len(known) < len(required) + len(optional):
        raise InputError(
            f"{path}: the columns {', '.join(required)} cannot be told apart; rename a profile"
        )
    header = _find_header(path, read_sheets(path, max_bytes), required, known, aliases or {})
    place = f"{path}: {header.sheet.place} {header.line}"
    if len(header.titles) > MAX_COLUMNS:
        raise InputError(f"{place}: more than the limit of {MAX_COLUMNS:,} columns")
    _check_columns(place, header, required)
    if report_unknown:
        _report_unknown(place, header, optional)
    table = _read_body(path, header, max_rows)
    if not len(table):
        raise InputError(f"{place}: no rows follow the header")
    return table


@dataclass(frozen=True)
class _Header:
    sheet: Sheet
    line: int
    titles: list[str]  # as written
    columns: list[str | None]  # the known column under each title

    def unknown(self) -> list[str]:
        pairs = zip(self.titles, self.columns, strict=True)
        return [title for title, column in pairs if title and not column]


def _find_header(
    path: Path,
    sheets: list[Sheet],
    required: Sequence[str],
    known: Mapping[str, str],
    aliases: Mapping[str, str],
) -> _Header:
    """The first row with every required column, or else the row that comes closest."""
    complete: list[_Header] = []
    partial: list[_Header] = []
    failure = None
    for sheet in sheets:
        try:
            for line, cells in islice(_filled(sheet.rows), _HEADER_SEARCH_ROWS):
                titles = [unguard(plain(cell)) for cell in cells]
                columns = _match_columns(titles[: MAX_COLUMNS + 1], required, known, aliases)
                header = _Header(sheet, line, titles, columns)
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
    if any(any(header.columns) for header in partial):
        return max(partial, key=lambda header: len(set(header.columns) - {None}))
    if failure:
        raise failure
    cause = "found no header row" if partial else "the file is empty"
    raise InputError(f"{path}: {cause}; it needs the columns {', '.join(required)}")


def _match_columns(
    titles: list[str], required: Sequence[str], known: Mapping[str, str], aliases: Mapping[str, str]
) -> list[str | None]:
    """The known column under each title. Another spelling counts if the proper one is absent."""
    keys = [column_key(title) for title in titles]
    columns = [known.get(key) for key in keys]
    run_together = {key.replace("_", ""): name for key, name in known.items()}
    for spelling, name in (run_together | dict(aliases)).items():
        if spelling in keys and name not in columns:
            position = keys.index(spelling)
            if columns[position] not in required:
                columns[position] = name
    return columns


def _filled(rows: Iterator[Row]) -> Iterator[Row]:
    return (row for row in rows if plain("".join(row[1])))


def _check_columns(place: str, header: _Header, required: Sequence[str]) -> None:
    for name in required:
        if name not in header.columns:
            near = nearest(name, header.unknown())
            hint = f"; is {quoted(near)} meant to be it?" if near else ""
            found = ", ".join(quoted(title) for title in header.titles[:12] if title)
            raise InputError(f"{place}: no column {name!r} among {found}{hint}")
    for column in header.columns:
        if column and header.columns.count(column) > 1:
            raise InputError(f"{place}: duplicate column {column!r}")


def _report_unknown(place: str, header: _Header, optional: Collection[str]) -> None:
    absent = [name for name in optional if name not in header.columns]
    for title in header.unknown():
        if near := nearest(column_key(title), absent, cutoff=0.75):
            raise InputError(
                f"{place}: unknown column {quoted(title)}; did you mean {near!r}? "
                "If not, remove it or give it a name less alike"
            )
    if header.unknown():
        logging.getLogger("stochres").warning(
            "%s: ignored unknown columns: %s", place, ", ".join(map(quoted, header.unknown()))
        )


def _read_body(path: Path, header: _Header, max_rows: int) -> Table:
    sheet = header.sheet
    wanted = {name: position for position, name in enumerate(header.columns) if name}
    parts: dict[str, list[np.ndarray]] = {name: [np.empty(0, TEXT)] for name in wanted}
    lines = [np.empty(0, np.int64)]
    rows, count = _data_rows(path, header), 0
    while block := list(islice(rows, _ROWS_AT_ONCE)):
        count += len(block)
        if count > max_rows:
            raise InputError(f"{path}: more than the limit of {max_rows:,} rows")
        numbers, cells = zip(*block, strict=True)
        lines.append(np.array(numbers))
        columns = list(zip(*cells, strict=False))
        for name, position in wanted.items():
            parts[name].append(np.array(columns[position], TEXT))
    joined = {name: np.concatenate(parts.pop(name)) for name in wanted}
    return Table(path, sheet.place, sheet.delimiter, np.concatenate(lines), joined)


def _data_rows(path: Path, header: _Header) -> Iterator[Row]:
    """The rows under the header, each at least as wide as it, without blanks and comments."""
    sheet, titles = header.sheet, header.titles
    width = max(position for position, title in enumerate(titles) if title) + 1
    first_title = titles[0]
    for row in sheet.rows:
        line, cells = row
        if len(cells) == width and (first := cells[0].strip()) and first != first_title:
            yield row
            continue
        tidy = [plain(cell) for cell in cells]
        if not any(tidy) or tidy[:width] == titles[:width]:  # joined files repeat the header
            continue
        if tidy[0].startswith("#") and (len(cells) < width or not any(tidy[1:])):
            continue
        if sheet.delimiter and any(tidy[width:]):
            hint = "; write decimals with a point, or quote them" if sheet.delimiter == "," else ""
            raise InputError(
                f"{path}: line {line}: {len(cells)} cells under {width} column names{hint}"
            )
        yield line, cells + [""] * (width - len(cells))
