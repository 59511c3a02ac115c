"""Mobile emergency generators: their trips [22-28] and their output [29-30]."""

import pyomo.environ as pyo

from stochres.model._grid import Grid
from stochres.model._point import Point, Rows, Term


def define_meg_trips(model: pyo.Block, grid: Grid) -> None:
    """Units leave in order [23], within each depot's stock [22] and each site's room.

    One binary per unit, not one integer per trip: PH's proximal term is linear for binaries only.
    """
    trips = grid.megs.trips
    model.sent = pyo.Var(
        [(index, unit) for index, trip in enumerate(trips) for unit in range(trip.most)],
        within=pyo.Binary,
        initialize=0,
    )
    order, stock, room = (Rows(model, name) for name in ("meg_order", "meg_stock", "meg_room"))
    for index, unit in model.sent:
        if unit:
            order.add(model.sent[index, unit] <= model.sent[index, unit - 1])
    for depot, units in grid.megs.stock.items():
        stock.add(
            sum(var for (i, _), var in model.sent.items() if trips[i].depot == depot) <= units
        )
    for bus, units in grid.megs.room.items():
        room.add(sum(var for (i, _), var in model.sent.items() if trips[i].bus == bus) <= units)


def units_present(model: pyo.Block, grid: Grid, bus: int, period: int) -> Term:
    """A unit works from its trip's first period on [24-28]."""
    trips = grid.megs.trips
    return sum(
        var
        for (index, _), var in model.sent.items()
        if trips[index].bus == bus and trips[index].first_period <= period
    )


def define_meg_output(point: Point) -> None:
    """P ≤ pf·rating·units present, at a served bus [29], and |Q| ≤ P·tan(acos pf) [30]."""
    block, megs = point.block, point.grid.megs
    block.meg_p = pyo.Var(list(megs.room), within=pyo.NonNegativeReals)
    block.meg_q = pyo.Var(list(megs.room))
    rows = Rows(block, "meg_rating")
    for bus in megs.room:
        p, q = block.meg_p[bus], block.meg_q[bus]
        rows.add(p <= megs.unit_p * point.inputs.units(bus))
        rows.add(p <= megs.unit_p * megs.most_present(bus) * point.served(bus))
        rows.between(-megs.q_per_p * p, q, megs.q_per_p * p)
        point.p[bus].append(p)
        point.q[bus].append(q)
