"""Where the further components can stay idle, by their own equations."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from stochres.model.point import Point
from stochres.model.rows import Term
from stochres.model.second_stage import FreeInputs

_ROUNDING = 1e-9


class Idling:
    """With all their variables at 0, they must keep every row, and give, store and cost nothing."""

    def __init__(self, points: Sequence[tuple[Point, FreeInputs]]) -> None:
        self._tables = [_table(*each) for each in points]
        factors = points[0][0].problem.factors
        # [period, profile], and a last column for the inputs that no profile scales.
        self._extremes = [
            np.column_stack([each, np.ones(len(each))]) for each in (factors.min(0), factors.max(0))
        ]

    def fails(self, series: Callable[[str, Any], np.ndarray]) -> np.ndarray:
        """By period: whether idling may fail in some scenario. `series` gives a plan's inputs."""
        periods, failing = len(self._extremes[0]), []
        for keys, slopes, constants in self._tables:
            plan = np.reshape([series(kind, index) for kind, index, _ in keys], (-1, periods))
            ends = [plan * each.T[[profile for *_, profile in keys]] for each in self._extremes]
            least = slopes.maximum(0) @ np.minimum(*ends) + slopes.minimum(0) @ np.maximum(*ends)
            failing.append((least + constants[:, None] < -_ROUNDING).any(axis=0))
        return failing[0] if len(failing) == 1 else np.diagonal(failing).copy()


def _table(point: Point, inputs: FreeInputs) -> tuple[list[Any], sparse.csr_array, np.ndarray]:
    """The margins at idle, which are linear in the inputs: those that count, slopes, constants."""
    key_of = {id(variable): key for key, variable in inputs.made.items()}
    forms = [generate_standard_repn(term, quadratic=False) for term in _margins(point)]
    slopes, columns = {}, dict[Any, int]()
    for row, form in enumerate(forms):
        for variable, slope in zip(form.linear_vars, form.linear_coefs, strict=True):
            if key := key_of.get(id(variable)):
                slopes[row, columns.setdefault(key, len(columns))] = float(slope)
    places = np.array(list(slopes), dtype=int).reshape(-1, 2).T
    table = sparse.csr_array((list(slopes.values()), tuple(places)), (len(forms), len(columns)))
    return list(columns), table, np.array([form.constant for form in forms], dtype=float)


def _margins(point: Point) -> Iterator[Term]:
    """Terms that may not be negative."""
    for name in point.problem.extras:
        nothing = ((0, effect, 0) for effect in effects_of(point, name))
        for low, term, high in (*limits_of(point.block, name), *nothing):
            yield from [] if low is None else [term - low]
            yield from [] if high is None else [high - term]


def limits_of(block: pyo.Block, name: str) -> Iterator[tuple[Term, Term, Term]]:
    """A component's variables and rows, each between its limits."""
    for variable in getattr(block, f"{name} variable", {}).values():
        yield variable.lb, variable, variable.ub
    for row in getattr(block, f"{name} rule", {}).values():
        yield row.lb, row.body, row.ub


def effects_of(point: Point, name: str) -> Iterator[Term]:
    """What a component gives, stores, pays and loses."""
    yield from (power for unit in point.units if unit.kind == name for power in (unit.p, unit.q))
    yield from (stored for (owner, _), stored in point.stored.items() if owner == name)
    yield from (terms[name] for terms in (point.costs, point.lost) if name in terms)
    yield from (point.costs[each] for each in point.prices if each.startswith(f"{name} at "))
