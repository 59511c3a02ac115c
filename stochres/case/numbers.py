"""Numbers from a table's cells, with one decimal mark decided for the whole table."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from stochres.case.limits import MAX_MAGNITUDE
from stochres.case.rows import STORED_NUMBER, STORED_SHARE
from stochres.case.spelling import NO_VALUE, number_readings, plain, quoted
from stochres.case.table import CELL_BREAK, Table

# 0,500 and 12,5 cannot be thousands; 1,500 can.
_PROVES_DECIMAL_MARK = re.compile(r"(?<![0-9])0[.,]|[.,](?![0-9]{3}(?![0-9]))")


class _Doubt(NamedTuple):
    """A cell such as 1,500, which each decimal mark reads differently."""

    column: str
    row: int
    text: str
    readings: dict[str, float]


def read_numbers(
    table: Table,
    columns: Sequence[str],
    *,
    may_be_empty: Collection[str] = (),
    shares: Collection[str] = (),
    nan_is_empty: bool = False,
) -> dict[str, np.ndarray]:
    """Each column as floats in our units, NaN where a cell is empty. `shares` may be in %."""
    values = {column: np.full(len(table), np.nan) for column in columns}
    marks: set[str] = set()  # those that some cell can only be read with
    doubts: list[_Doubt] = []
    empty = NO_VALUE if nan_is_empty else NO_VALUE - {"nan"}

    def read_cell(column: str, row: int, cell: str) -> float:
        readings = number_readings(cell, percent=column in shares)
        if readings and table.delimiter is None and cell.startswith(STORED_NUMBER):
            return readings["."]
        if len(set(readings.values())) > 1:
            doubts.append(_Doubt(column, row, plain(cell), readings))
        elif len(readings) == 1:
            marks.update(readings)
        elif not readings and not (column in may_be_empty and plain(cell).casefold() in empty):
            raise table.error(row, column, _why_not_a_number(plain(cell)))
        return next(iter(readings.values()), np.nan)

    for column in filter(table.cells.__contains__, columns):
        start = 0
        for block in table.cells[column].blocks:
            numbers = _read_uniform(table, block, marks)
            if numbers is None:
                cells = enumerate(block.split(CELL_BREAK), start)
                numbers = np.array([read_cell(column, row, cell) for row, cell in cells])
            values[column][start : start + len(numbers)] = numbers
            start += len(numbers)
    if doubts:
        mark = _settle(table, doubts, marks)
        for doubt in doubts:
            values[doubt.column][doubt.row] = doubt.readings[mark]
    for column, numbers in values.items():
        if unit := table.units.get(column):
            if unit.is_share and column not in shares:
                raise table.wrong_unit(column)
            bare = [not _is_in_percent(cell) for cell in table.cells[column]]
            numbers[bare] = numbers[bare] * unit.size.numerator / unit.size.denominator
        table.refuse(np.abs(numbers) > MAX_MAGNITUDE, column, "{} is too large")
    return values


def _is_in_percent(cell: str) -> bool:
    return plain(cell).endswith("%") or cell.startswith(STORED_SHARE)


def _read_uniform(table: Table, block: str, marks: set[str]) -> np.ndarray | None:
    """A block of plain numbers at once; None if its cells must be looked at one by one."""
    found = {mark for mark in ".," if mark in block}
    if len(found) > 1 or "_" in block or not block.isascii():
        return None
    if found and not _PROVES_DECIMAL_MARK.search(block):
        return None
    # A workbook's own numbers say nothing of how its text cells were typed.
    stored = block.count(STORED_NUMBER) if table.delimiter is None else 0
    cells = block.replace(",", ".").split(CELL_BREAK)
    if stored not in (0, len(cells)):
        return None
    try:
        values = _floats(cells)
    except ValueError:
        return None
    if not np.isfinite(values).all():
        return None
    marks.update(() if stored else found)
    return values


def _floats(cells: list[str]) -> np.ndarray:
    if len(set(cells[:64])) < 32:  # periods and probabilities repeat, and parsing is slow
        values = {cell: float(cell) for cell in set(cells)}
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))
    return np.fromiter(map(float, cells), float, len(cells))


def _why_not_a_number(text: str) -> str:
    if not text:
        return "the cell is empty; it needs a number"
    if text.startswith("="):
        return f"the formula {quoted(text)} has no saved value; save the file from a spreadsheet"
    return f"{quoted(text)} is not a number"


def _settle(table: Table, doubts: list[_Doubt], marks: set[str]) -> str:
    """The decimal mark of the doubtful cells, if the rest of the table shows it."""
    with_comma = [doubt for doubt in doubts if "," in doubt.text]
    if not marks and not with_comma and table.delimiter == ",":
        return "."
    if len(marks) == 1:
        (mark,) = marks
        if grouped := next((doubt for doubt in doubts if mark not in doubt.text), None):
            table.notice(
                f"{table.where(grouped.row)}, column {grouped.column}: {quoted(grouped.text)} read "
                f"as {grouped.readings[mark]:g}, since the other cells' decimal mark is {mark!r}"
            )
        return mark
    column, row, text, readings = (with_comma or doubts)[0]
    small, large = sorted(readings.values(), key=abs)
    # In the cell's own mark, so that this one edit also settles the rest of the table.
    decimal = f"{small:.4f}".replace(".", "," if with_comma else ".")
    raise table.error(
        row,
        column,
        f"{quoted(text)} is ambiguous: {small:g} or {large:g}? "
        f"Write {decimal} for the first, or {large:g} for the second",
    )
