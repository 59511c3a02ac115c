"""Numbers from a table's cells, with one decimal mark decided for the whole table."""

from collections.abc import Collection, Sequence

import numpy as np

from stochres.case._limits import MAX_MAGNITUDE
from stochres.case._spelling import NO_VALUE, number_readings, plain, quoted
from stochres.case._table import CELL_BREAK, Table

_Doubt = tuple[str, int, str, dict[str, float]]  # column, row, text, and value under each mark


def read_numbers(
    table: Table,
    columns: Sequence[str],
    *,
    may_be_empty: Collection[str] = (),
    shares: Collection[str] = (),
    nan_is_empty: bool = False,
) -> dict[str, np.ndarray]:
    """Each column as floats, NaN where a cell is empty. `shares` may be written as `10%`."""
    values: dict[str, np.ndarray] = {}
    marks: set[str] = set()  # those that some cell can only be read with
    doubts: list[_Doubt] = []
    for column in columns:
        if column not in table.cells:
            values[column] = np.full(len(table), np.nan)
        elif (quick := _read_uniform(table, column, marks)) is not None:
            values[column] = quick
        else:
            values[column] = np.full(len(table), np.nan)
            for row, cell in enumerate(table.cells[column]):
                readings = number_readings(cell, percent=column in shares)
                if len(set(readings.values())) > 1:
                    doubts.append((column, row, plain(cell), readings))
                elif readings:
                    values[column][row] = next(iter(readings.values()))
                    marks.update(readings if len(readings) == 1 else ())
                elif not (column in may_be_empty and _is_empty(cell, nan_is_empty)):
                    raise table.error(row, column, _why_not_a_number(plain(cell)))
    for doubt in doubts:
        values[doubt[0]][doubt[1]] = _settle(table, doubt, marks)
    for column, numbers in values.items():
        table.refuse(np.abs(numbers) > MAX_MAGNITUDE, column, "{} is too large")
    return values


def _read_uniform(table: Table, column: str, marks: set[str]) -> np.ndarray | None:
    """A column of plain numbers at once; None if its cells must be looked at one by one."""
    blocks = table.cells[column].blocks
    found = {mark for mark in ".," if any(mark in block for block in blocks)}
    if len(found) > 1 or any("_" in block or not block.isascii() for block in blocks):
        return None
    try:
        values = np.concatenate([_floats(block.replace(",", ".")) for block in blocks])
    except ValueError:
        return None
    if not np.isfinite(values).all():
        return None
    if not found:
        return values
    if not ((values != 0) & (np.abs(values) < 1)).any():  # 0,5 proves its mark; 1,500 does not
        return None
    marks.update(found)
    return values


def _floats(block: str) -> np.ndarray:
    cells = block.split(CELL_BREAK)
    if len(distinct := set(cells[:64])) < 16:  # periods and probabilities repeat
        distinct.update(cells)
        values = {cell: float(cell) for cell in distinct}
        return np.fromiter(map(values.__getitem__, cells), float, len(cells))
    return np.fromiter(map(float, cells), float, len(cells))


def _is_empty(cell: str, nan_is_empty: bool) -> bool:
    text = plain(cell).casefold()
    return text in NO_VALUE and (nan_is_empty or text != "nan")


def _why_not_a_number(text: str) -> str:
    if not text:
        return "the cell is empty; it needs a number"
    if text.startswith("="):
        return f"the formula {quoted(text)} has no saved value; save the file from a spreadsheet"
    return f"{quoted(text)} is not a number"


def _settle(table: Table, doubt: _Doubt, marks: set[str]) -> float:
    """The value of a cell such as 1,500, which each decimal mark reads differently."""
    column, row, text, readings = doubt
    if "." in text and (table.delimiter is None or (table.delimiter == "," and not marks)):
        return readings["."]
    # A workbook's own numbers say nothing of how its text cells were typed.
    if len(marks) == 1 and (table.delimiter or marks == {","}):
        return readings[next(iter(marks))]
    small, large = sorted(readings.values(), key=abs)
    raise table.error(
        row,
        column,
        f"{quoted(text)} is ambiguous: {small:g} or {large:g}? "
        f"Write {text.rstrip('% ')}0 for the first, or {large:g} for the second",
    )
