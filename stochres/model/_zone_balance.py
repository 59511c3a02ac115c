"""A lossless balance between zones: a relaxation of the power flow, whatever the components."""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from stochres.model._linear import POLYGON
from stochres.model._point import Point
from stochres.model._rows import Rows, Term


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
        most = float(point.problem.flow_limits[index]) / POLYGON[0][0] * point.inputs.live(index)
        for part in "pq":
            flow = block.transfer[index, part]
            low, high = (0 if line.flow_sign > 0 else -most), (0 if line.flow_sign < 0 else most)
            rows.between(low, flow, high)
            net[start, part].append(-flow)
            net[end, part].append(flow)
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
