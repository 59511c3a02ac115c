"""PV and its curtailment [17-18]."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from stochres.case.types import Case
from stochres.model.grid import Grid
from stochres.model.point import Injection, Point, Rating
from stochres.model.rows import Rows
from stochres.resources.resource import Resource


@dataclass(frozen=True)
class PvUnit:
    bus: int
    rating: float
    profile: int


def pv_of(case: Case, grid: Grid) -> tuple[PvUnit, ...]:
    profile = case.profiles.index
    return tuple(
        PvUnit(grid.index[u.bus], u.kw / grid.base_kva, profile(u.profile)) for u in case.pv
    )


def zone_pv(case: Case, grid: Grid) -> np.ndarray:
    """[zone, profile]: the ratings."""
    table = np.zeros((len(grid.kept), max(len(case.profiles), 1)))
    for unit in pv_of(case, grid):
        table[grid.zone[unit.bus], unit.profile] += unit.rating
    return table


class Pv(Resource):
    def supply(self, case: Case) -> Iterable[tuple[str, float]]:
        return ((unit.bus, unit.kw) for unit in case.pv)

    def define(self, point: Point) -> None:
        """Output = available power − curtailment, with 0 ≤ curtailment ≤ available power."""
        block, units = point.block, pv_of(point.problem.case, point.grid)
        block.curtail = pyo.Var(range(len(units)), within=pyo.NonNegativeReals)
        rows = Rows(block, "curtail_limit")
        for unit, curtail in zip(units, block.curtail.values(), strict=True):
            available = unit.rating * point.level(unit.bus, unit.profile)
            rows.between(0, curtail, available)
            rating = Rating(0, unit.rating, 0, 0, unit.rating)
            point.inject(Injection(self.name, unit.bus, available - curtail, 0.0, rating))
        point.curtailed += sum(block.curtail.values())
