"""Kernels: functions that run as they are, or compiled by numba, with the same results.

They work on tables, which are arrays of records. A kernel only indexes a table, one axis at a
time, and reads or sets a record's fields. So it also runs on lists of plain objects, which Python
handles far faster than numpy's scalars. That needs no compiling, and does not even load numba.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

Table = Any
_Tables = TypeVar("_Tables")
_Function = TypeVar("_Function", bound=Callable[..., Any])

KERNELS: dict[Callable[..., Any], bool] = {}  # each with whether it is inlined


def kernel(function: _Function) -> _Function:
    KERNELS[function] = False
    return function


def inlined(function: _Function) -> _Function:
    """For a kernel so short that passing its tables would take longer than its work."""
    KERNELS[function] = True
    return function


def by_address(tables: _Tables) -> _Tables:
    """A named tuple of tables, in the form that is cheapest to hand on to other kernels."""
    return tables


def record(ints: str = "", floats: str = "", flags: str = "") -> np.dtype:
    """Each argument lists the names of the fields of one type."""
    kinds = (ints, np.int64), (floats, np.float64), (flags, np.bool_)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


def table(fields: np.dtype, shape: int | tuple[int, ...], **columns: Any) -> Table:
    made = np.zeros(shape, fields)
    for name, values in columns.items():
        made[name] = values
    return made


def table_of(fields: np.dtype, rows: list[dict[str, Any]]) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    return table(fields, len(rows), **{name: [row.get(name, 0) for row in rows] for name in names})


def as_objects(value: Any) -> Any:
    """Tables, and named tuples of them, for kernels that are not compiled."""
    if isinstance(value, tuple):
        return type(value)(*map(as_objects, value))
    if not isinstance(value, np.ndarray):
        return value
    if not (names := value.dtype.names):
        return value.tolist()
    if value.ndim > 1:
        return [as_objects(row) for row in value]
    return [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in value.tolist()]


def as_tables(value: Any, like: Any) -> Any:
    """A copy of what kernels have worked on, in either form, with the types of `like`."""
    if isinstance(like, tuple):
        return type(like)(*map(as_tables, value, like))
    if isinstance(value, np.ndarray) or not like.dtype.names:
        return np.array(value, like.dtype).reshape(like.shape)
    flat = value if like.ndim == 1 else (each for row in value for each in row)
    return np.array([tuple(vars(each).values()) for each in flat], like.dtype).reshape(like.shape)
