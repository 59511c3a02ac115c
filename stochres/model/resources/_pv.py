"""PV and its curtailment [17-18]."""

import pyomo.environ as pyo

from stochres.model._point import Point, Rows


def define_pv(point: Point) -> None:
    """Output = available power − curtailment, with 0 ≤ curtailment ≤ available power."""
    grid, block = point.grid, point.block
    units = {i: unit for i, unit in enumerate(grid.pv) if grid.reachable[grid.zone[unit.bus]]}
    block.curtail = pyo.Var(list(units), within=pyo.NonNegativeReals)
    rows = Rows(block, "curtail_limit")
    for index, unit in units.items():
        available = unit.rating * point.level(unit.bus, unit.profile)
        rows.between(0, block.curtail[index], available)
        point.p[unit.bus].append(available - block.curtail[index])
    point.curtailed = sum(block.curtail.values())
