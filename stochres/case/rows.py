"""The rows of a delimited text file or a workbook, under each way of reading it."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

from stochres.base.errors import InputError
from stochres.case.limits import MAX_COLUMNS
from stochres.case.text import decode, read_bytes

Row = tuple[int, list[str]]  # the number that an editor shows, and the cells

STORED_NUMBER = "\t"  # precedes a cell that a workbook holds as a number, not as text
STORED_SHARE = STORED_NUMBER + "\v"  # precedes one that it shows in percent: 0.05 for 5%
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format
_DELIMITERS = (",", ";", "\t", "|")
_CHARACTERS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Sheet:
    """One worksheet, or a text file split at one delimiter."""

    place: str  # precedes a row's number in messages
    rows: Iterator[Row]
    delimiter: str | None = None  # None in a workbook
    text: str = ""


def read_sheets(path: Path, limit: int) -> list[Sheet]:
    data = read_bytes(path, limit)
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(path, data, limit)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: an old or password-protected Excel file; save it as plain .xlsx or CSV"
        )
    text = decode(path, data)
    return [Sheet("line", text_rows(path, text, mark), mark, text) for mark in _DELIMITERS]


def text_rows(path: Path, text: str, delimiter: str, first_line: int = 1) -> Iterator[Row]:
    # A piece at a time, because StringIO takes four bytes a character.
    lines = chain.from_iterable(map(io.StringIO, pieces(text)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            last_line = first_line + reader.line_num - 1
            if last_line > line and _runs_over_rows(cells, delimiter):
                raise InputError(f"{path}: line {line}: a quotation mark is not closed")
            yield line, cells
            line = last_line + 1
    except csv.Error as error:
        raise InputError(
            f"{path}: line {line}: a cell is too long, or a quotation mark is not closed"
        ) from error


def _runs_over_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines has swallowed whole rows, rather than holding a note."""
    return any(
        line.count(delimiter) >= max(len(cells) - 1, 1)
        for cell in cells
        for line in cell.split("\n")[1:]
    )


def pieces(text: str, first_line: int = 1) -> Iterator[str]:
    """The text from `first_line` on, in runs of whole lines."""
    start = 0
    for _ in range(first_line - 1):
        start = text.find("\n", start) + 1 or len(text)
    while start < len(text):
        end = text.find("\n", start + _CHARACTERS_AT_ONCE) + 1 or len(text)
        yield text[start:end]
        start = end


def _worksheets(path: Path, data: bytes, limit: int) -> list[Sheet]:
    import zipfile

    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > limit:
            raise InputError(
                f"{path}: unpacked, the workbook is larger than the limit of {limit / 1e6:,.0f} MB"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, not values
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            )
        return [
            Sheet(f"sheet {sheet.title!r}, row", _sheet_rows(path, sheet, formulas[sheet.title]))
            for sheet in values.worksheets
            if sheet.sheet_state == "visible"
        ]
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each fail in their own ways
        raise _damaged(path) from error


def _sheet_rows(path: Path, values: Any, formulas: Any) -> Iterator[Row]:
    try:
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # some writers state the wrong size
        formula_rows = enumerate(formulas.iter_rows(values_only=True), start=1)
        for number, cells in enumerate(values.iter_rows(), start=1):
            row = [cell.value for cell in cells[: MAX_COLUMNS + 1]]
            # A formula that was never calculated must not pass for an empty cell.
            if unsaved := [at for at, _ in enumerate(row) if _may_be_unsaved(cells[at])]:
                written = next(cells for at, cells in formula_rows if at == number)
                for position in unsaved:
                    row[position] = written[position]
            yield number, list(map(_cell_text, row, cells))
    except Exception as error:
        raise _damaged(path) from error


def _may_be_unsaved(cell: Any) -> bool:
    """Whether a cell is in the file, yet has no value and is no formula's empty text."""
    return cell.value is None and hasattr(cell, "row") and cell.data_type != "str"


def _cell_text(value: object, cell: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_share = "%" in (shown := cell.number_format) and "%" in _LITERAL.sub("", shown)
        return (STORED_SHARE if is_share else STORED_NUMBER) + str(value).removesuffix(".0")
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: not a readable .xlsx workbook; save it again as .xlsx or CSV")
