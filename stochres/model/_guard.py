"""Turns a fault in a user's component into a message that names its file and line."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyomo.core.expr import polynomial_degree

from stochres._base.clock import Cancelled
from stochres._base.errors import InputError, StochresError
from stochres.model._component import Component
from stochres.model._rows import Term


@contextmanager
def blaming(component: Component) -> Iterator[None]:
    try:
        yield
    except (Cancelled, MemoryError):
        raise
    except Exception as error:
        if component._built_in:
            raise
        cause = str(error) if isinstance(error, StochresError) else describe(error)
        named = cause if cause.startswith("component") else f"component {component.name}: {cause}"
        raise InputError(f"{place_of(error)}{named}") from error


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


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


def linear(component: Component, term: Term) -> Term:
    """The term or relation itself. A product of two variables is refused."""
    if not component._built_in and hasattr(term, "is_expression_type"):
        for side in term.args if term.is_relational() else [term]:
            if polynomial_degree(side) not in (0, 1):
                raise InputError("the model is linear, but this multiplies or divides two terms")
    return term
