"""Loads, demand response [19-21] and emergency cuts.

`shift` and `cut` are in units of the profile's factor, so P and Q move together [21].
"""

import pyomo.environ as pyo

from stochres.model._grid import Grid
from stochres.model._point import Point, Rows, Term


def define_loads(point: Point) -> None:
    """|shift| ≤ share·demand [20], and 0 ≤ cut ≤ demand + shift under priced recourse."""
    grid, block = point.grid, point.block
    loaded = [bus for bus in grid.buses if grid.load[bus]]
    block.shift = pyo.Var([bus for bus in loaded if grid.dr_share[bus]])
    block.cut = pyo.Var(loaded if point.problem.priced else [], within=pyo.NonNegativeReals)
    band, cut_limit = Rows(block, "dr_band"), Rows(block, "cut_limit")
    for bus in loaded:
        level = point.level(bus, grid.profile[bus])
        if bus in block.shift:
            room = dr_room(grid, bus, level)
            band.between(-room, block.shift[bus], room)
            # [19]: over the horizon a load gets at least its normal energy.
            point.carried[bus] = block.shift[bus]
            level = level + block.shift[bus]
        if bus in block.cut:
            cut_limit.between(0, block.cut[bus], level)
            level = level - block.cut[bus]
        nominal = complex(grid.load[bus])
        point.p[bus].append(-nominal.real * level)
        point.q[bus].append(-nominal.imag * level)
    point.emergency = sum(float(grid.load[bus].real) * cut for bus, cut in block.cut.items())


def dr_room(grid: Grid, bus: int, level: Term) -> Term:
    """How far DR can move a load whose profile stands at `level`."""
    return float(grid.dr_share[bus]) * level
