"""A table as people save it, read into columns of text."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from pathlib import Path

import numpy as np

from stochres.base.errors import InputError
from stochres.base.files import unguard
from stochres.base.units import Unit
from stochres.case.header import Header, check_columns, find_header, report_unknown_columns
from stochres.case.limits import MAX_COLUMNS, MAX_TABLE_BYTES
from stochres.case.rows import Row, pieces, read_sheets, text_rows
from stochres.case.spelling import canonical_name, column_key, has_control_character, plain, quoted

CELL_BREAK = "\0"  # no file that we accept holds one
_ROWS_AT_ONCE = 250  # few enough that the garbage collector stays idle

_Block = tuple[np.ndarray, Sequence[Sequence[str]]]  # row numbers, and cells by column


@dataclass(frozen=True)
class Column:
    """Cells kept as a few long strings: millions of short ones take ten times the memory."""

    blocks: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(block.split(CELL_BREAK) for block in self.blocks)

    def cell(self, row: int | np.integer) -> str:
        return plain(next(islice(self, int(row), None)))


@dataclass(frozen=True)
class Table:
    path: Path
    place: str
    delimiter: str | None  # None in a workbook
    lines: np.ndarray
    cells: dict[str, Column]  # the columns asked for that the file has
    titles: dict[str, str]  # of those columns, as written
    units: dict[str, Unit]  # of those whose titles give another than ours

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int | np.integer) -> str:
        return f"{self.place} {self.lines[row]}"

    def error(self, row: int | np.integer, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.where(row)}, column {column}: {cause}")

    def wrong_unit(self, column: str) -> InputError:
        return InputError(
            f"{self.path}: column {quoted(self.titles[column])}: {column} cannot be given in this "
            f"unit; convert the values, and title the column {column!r}"
        )

    def notice(self, text: str) -> None:
        logging.getLogger("stochres").warning("%s: %s", self.path, text)

    def refuse(self, wrong: np.ndarray, column: str, cause: str) -> None:
        """Raise for the first wrong row, with its cell in place of `{}`."""
        if wrong.any():
            row = wrong.argmax()
            cell = quoted(self.cells[column].cell(row))
            raise self.error(row, column, cause.replace("{}", cell))

    def names(self, column: str) -> list[str]:
        """The column as names; empty ones if the file lacks it."""
        if column not in self.cells:
            return [""] * len(self)
        return [self.name(row, column, cell) for row, cell in enumerate(self.cells[column])]

    def name(self, row: int, column: str, cell: str) -> str:
        name = canonical_name(unguard(plain(cell)))
        if has_control_character(name):
            raise self.error(row, column, f"{quoted(name)} holds a line break or a control code")
        return name


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    lenient: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    report_unknown: bool = True,
    further: Callable[[Header], Mapping[str, int]] | None = None,
    max_rows: int,
    max_bytes: int = MAX_TABLE_BYTES,
) -> Table:
    """Read the named columns. `aliases` maps other spellings of a header to those names.

    `lenient` columns are optional too, but a title that only resembles one is never an error.
    `further` picks more columns from the header, and gives each a name and its position.
    """
    known = {column_key(name): name for name in (*required, *optional, *lenient)}
    if len(known) < len(required) + len(optional) + len(lenient):
        raise InputError(
            f"{path}: the columns {', '.join(required)} cannot be told apart; rename a profile"
        )
    header = find_header(path, read_sheets(path, max_bytes), required, known, aliases or {})
    place = f"{path}: {header.sheet.place} {header.line}"
    if len(header.titles) > MAX_COLUMNS:
        raise InputError(f"{place}: more than the limit of {MAX_COLUMNS:,} columns")
    check_columns(place, header, required)
    if report_unknown:
        report_unknown_columns(place, header, optional, lenient)
    positions = {name: position for position, name in enumerate(header.columns) if name}
    table = _read_body(
        path, header, {**positions, **(further(header) if further else {})}, max_rows
    )
    if not len(table):
        raise InputError(f"{place}: no rows follow the header")
    first_row = [column.cell(0) for column in table.cells.values()]
    if not any(map(str.isdigit, "".join(first_row))):
        raise InputError(
            f"{path}: {table.where(0)}: the row holds no numbers; if it lists units, remove it"
        )
    return table


def _read_body(path: Path, header: Header, positions: Mapping[str, int], max_rows: int) -> Table:
    cells = {name: Column() for name in positions}
    lines, count = [np.empty(0, np.int64)], 0
    for numbers, columns in _blocks(path, header):
        count += len(numbers)
        if count > max_rows:
            raise InputError(f"{path}: more than the limit of {max_rows:,} rows")
        lines.append(numbers)
        for name, position in positions.items():
            cells[name].blocks.append(CELL_BREAK.join(columns[position]))
    sheet, titles = header.sheet, {name: header.titles[at] for name, at in positions.items()}
    return Table(
        path, sheet.place, sheet.delimiter, np.concatenate(lines), cells, titles, header.units
    )


def _blocks(path: Path, header: Header) -> Iterator[_Block]:
    """The body in blocks. Unquoted text of full rows is split at once, several times faster."""
    sheet, width = header.sheet, header.width
    if not sheet.delimiter or '"' in sheet.text:
        yield from _row_blocks(path, header, sheet.rows)
        return
    line = header.line + 1
    for piece in pieces(sheet.text, line):
        rows = piece.removesuffix("\n").split("\n")
        cells = sheet.delimiter.join(rows).split(sheet.delimiter)
        is_full = set(map(str.count, rows, repeat(sheet.delimiter))) == {width - 1}
        if is_full and all(_starts_data(cell, header) for cell in set(cells[::width])):
            yield line + np.arange(len(rows)), [cells[at::width] for at in range(width)]
        else:
            yield from _row_blocks(path, header, text_rows(path, piece, sheet.delimiter, line))
        line += len(rows)


def _row_blocks(path: Path, header: Header, rows: Iterator[Row]) -> Iterator[_Block]:
    rows = _data_rows(path, header, rows)
    while block := list(islice(rows, _ROWS_AT_ONCE)):
        numbers, cells = zip(*block, strict=True)
        yield np.array(numbers), list(zip(*cells, strict=False))


def _starts_data(cell: str, header: Header) -> bool:
    """Whether a row's first cell rules out a blank row, a comment and a repeated header."""
    text = plain(cell)
    return text not in ("", header.titles[0]) and text[0] != "#"


def _data_rows(path: Path, header: Header, rows: Iterator[Row]) -> Iterator[Row]:
    """The rows, each at least as wide as the header, without blanks and comments."""
    sheet, titles, width = header.sheet, header.titles, header.width
    for row in rows:
        line, cells = row
        if len(cells) == width and _starts_data(cells[0], header):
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
