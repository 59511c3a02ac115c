"""A lossless balance between zones: a relaxation of the power flow, whatever the components."""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from stochres.model.linear import POLYGON, voltage_chord
from stochres.model.point import Point
from stochres.model.rows import Rows, Term


def define_zone_balance(point: Point) -> None:
    """Each zone gets at least what it draws, through live switches and within their ampacity.

    Active power that is left over counts as losses, which is where a real one would have to go.
    """
    grid, block = point.grid, point.block
    if not point.problem.passive:
        return  # then lines can give power, and nothing is known
    block.transfer = pyo.Var(list(grid.switches), ["p", "q"])
    rows = Rows(block, "zone_balance")
    net: dict[tuple[int, str], list[Term]] = defaultdict(list)
    for part, injections in (("p", point.p), ("q", point.q)):
        for bus, terms in injections.items():
            net[int(grid.zone[bus]), part] += terms
    for index, (start, end) in grid.switches.items():
        line = grid.lines[index]
        limit = float(point.problem.flow_limits[index])
        if line.start in grid.substations:
            offset, slope = voltage_chord(grid.v_min, grid.v_max)
            limit = min(limit, line.ampacity * (offset + slope * grid.substations[line.start] ** 2))
        on, (p, q) = point.inputs.live(index), (block.transfer[index, part] for part in "pq")
        for part, flow in (("p", p), ("q", q)):
            high = limit / POLYGON[0][0] * on
            rows.between(
                0 if line.flow_sign > 0 else -high, flow, 0 if line.flow_sign < 0 else high
            )
            net[start, part].append(-flow)
            net[end, part].append(flow)
        # Loads draw Q too, which takes up ampacity. The start of a feeder is where that binds.
        if limit <= line.ampacity * grid.v_max and not grid.substation_zones.isdisjoint(
            (start, end)
        ):
            outward = 1 if start in grid.substation_zones else -1
            for cos, sin in POLYGON[:3]:
                rows.add(outward * (cos * p + sin * q) <= limit * on)
    spare = []
    for part, shunt in (("p", grid.shunt.real), ("q", grid.shunt.imag)):
        ends = shunt * grid.v_min**2, shunt * grid.v_max**2
        least, most = (np.bincount(grid.zone, pick(*ends)) for pick in (np.minimum, np.maximum))
        for zone in np.flatnonzero(grid.reachable).tolist():
            left, on = sum(net[zone, part]), point.inputs.served(zone)
            rows.add(left >= float(least[zone]) * on)
            if part == "p":
                spare.append(left - float(most[zone]) * on)
    block.spare = pyo.Var(within=pyo.NonNegativeReals)
    rows.add(block.spare >= sum(spare))
    point.losses += block.spare
