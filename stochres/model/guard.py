"""Turns a fault in a user's component into a message that names its file and line."""

import math
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, polynomial_degree
from pyomo.core.expr.expr_common import ExpressionType

from stochres.base.clock import Cancelled
from stochres.base.errors import InputError, StochresError
from stochres.model.component import Component
from stochres.model.grid import Grid
from stochres.model.rows import Term

_HINTS = {
    "to bool": "a term has no value while the model is built, so `if`, `max`, `min` and "
    "`a <= x <= b` cannot be used on it; write one relation at a time",
    "strict inequality": "a relation takes <=, >= or ==",
}


class _Blamed(InputError):
    """It names its component already."""


@contextmanager
def blaming(component: Component, method: str = "") -> Iterator[None]:
    """An error that passed through none of the user's own code is put at the method's start."""
    try:
        yield
    except (Cancelled, MemoryError, _Blamed):
        raise
    except Exception as error:
        if component._built_in:
            raise
        cause = str(error) if isinstance(error, StochresError) else describe(error)
        named, place = f"component {component.name}: ", place_of(error)
        within = f"in `{method}`: " if method and f"`{method}`" not in cause else ""
        place = place or _definition_of(component, method)
        raise _Blamed(f"{place}{named}{within}{cause.removeprefix(named)}") from error


def describe(error: BaseException) -> str:
    text = " ".join(str(error).split())
    hints = (hint for sign, hint in _HINTS.items() if sign in text)
    return next(hints, f"{type(error).__name__}: {text}")


def _definition_of(component: Component, method: str) -> str:
    if code := getattr(getattr(component, method, None), "__code__", None):
        return f"{code.co_filename}: line {code.co_firstlineno}: "
    file = getattr(sys.modules.get(type(component).__module__), "__file__", None)
    return f"{file}: " if file else ""


def place_of(error: BaseException) -> str:
    """The last line of the user's own code that the error passed through."""
    ours = str(Path(__file__).parents[1])
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        library = any(
            part in frame.filename for part in ("site-packages", "/lib/python", "<frozen")
        )
        if not (library or frame.filename.startswith(ours)):
            return f"{frame.filename}: line {frame.lineno}: "
    return ""


def bus_index(grid: Grid, owner: str, name: str) -> int:
    if name not in grid.index:
        hint = "" if isinstance(name, str) else f'; names are text, such as "{name}"'
        raise InputError(f"component {owner}: the case has no bus {name!r}{hint}")
    return grid.index[name]


class Terms:
    """Admits the terms and relations of one call of `plan` or `operate`."""

    def __init__(self, component: Component, block: pyo.Block) -> None:
        self._trusted, self._blocks = component._built_in, (block, block.model())
        self.is_open = True

    def __call__(self, term: Term) -> Term:
        if self._trusted:
            return term
        if not self.is_open:
            raise InputError("this `first` or `point` is of an earlier call; keep none on `self`")
        if not hasattr(term, "is_expression_type"):
            if not (isinstance(term, Real | np.bool_) and math.isfinite(term)):
                raise InputError(f"expected a finite number, a term or a relation, not {term!r}")
            return term
        # A variable has no owner once its model has been garbage collected.
        owners = (each.parent_component() for each in identify_variables(term))
        if any(owner is None or owner.parent_block() not in self._blocks for owner in owners):
            raise InputError(
                "this has a term of another period, scenario or stage; keep no term from one call "
                "to the next, as only a signal or a stock can join them"
            )
        is_relation = term.is_expression_type(ExpressionType.RELATIONAL)
        for side in term.args if is_relation else [term]:
            if polynomial_degree(side) not in (0, 1):
                raise InputError("the model is linear, but this multiplies or divides two terms")
        return term
