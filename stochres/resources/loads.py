"""Loads, demand response [19-21] and emergency cuts.

`shift` and `cut` are in units of the profile's factor, so P and Q move together [21].
"""

import math
from functools import partial

import numpy as np
import pyomo.environ as pyo

from stochres.case.types import Case
from stochres.model.component import Stock
from stochres.model.grid import Grid
from stochres.model.point import Inputs, Point
from stochres.model.problem import Settings
from stochres.model.rows import Rows, Term
from stochres.model.stocks import Account
from stochres.resources.resource import Resource

DR = "demand_response"


def dr_shares(case: Case, settings: Settings) -> np.ndarray:
    return np.array([bus.dr_share if settings.dr and bus.p_kw else 0.0 for bus in case.buses])


class Loads(Resource):
    name = DR

    def __init__(self, case: Case, settings: Settings) -> None:
        self._share = dr_shares(case, settings)

    def accounts(self, case: Case, grid: Grid) -> list[Account]:
        """[19]: over the horizon a load gets at least its normal energy."""
        return [
            Account(
                self.name,
                Stock(grid.names[bus], low=-math.inf, final=0.0),
                size=case.buses[bus].p_kw * case.period_h,
                room=partial(self._room, bus, int(grid.zone[bus]), int(grid.profile[bus])),
            )
            for bus in grid.buses
            if self._share[bus]
        ]

    def define(self, point: Point) -> None:
        """|shift| ≤ share·demand [20], and 0 ≤ cut ≤ demand + shift under priced recourse."""
        grid, block, case = point.grid, point.block, point.problem.case
        loaded = [bus for bus in grid.buses if grid.load[bus]]
        block.shift = pyo.Var([bus for bus in loaded if self._share[bus]])
        price = {bus: case.buses[bus].emergency_per_kwh or case.emergency_per_kwh for bus in loaded}
        block.cut = pyo.Var([bus for bus in loaded if price[bus]], within=pyo.NonNegativeReals)
        band, cut_limit = Rows(block, "dr_band"), Rows(block, "cut_limit")
        for bus in loaded:
            level = point.level(bus, grid.profile[bus])
            if bus in block.shift:
                room = float(self._share[bus]) * level
                band.between(-room, block.shift[bus], room)
                point.stored[self.name, grid.names[bus]] = point.shift[bus] = block.shift[bus]
                level = level + block.shift[bus]
            if bus in block.cut:
                cut_limit.between(0, block.cut[bus], level)
                level = level - block.cut[bus]
            point.draw(bus, level)
        cuts = {bus: float(grid.load[bus].real) * cut for bus, cut in block.cut.items()}
        point.emergency = sum(cuts.values())
        point.costs["emergency"] = point.problem.kwh * sum(price[b] * cuts[b] for b in cuts)

    def _room(self, bus: int, zone: int, profile: int, inputs: Inputs) -> Term:
        return float(self._share[bus]) * inputs.level(zone, profile)
