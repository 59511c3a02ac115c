"""DistFlow on one point, with its current and voltage limits [2-10, 37-38, 40-47].

`v` is the squared voltage, and 0 at a dark bus. That makes shunts linear, and gives the
tightest form of the voltage equation across a switch.
"""

import math

import pyomo.environ as pyo

from stochres.model.grid import Line
from stochres.model.linear import POLYGON, VOLTAGE_PLAY, voltage_chord
from stochres.model.point import Point
from stochres.model.rows import Rows, Term

_LEAST_LIMIT = 1e-4  # a smaller one on a binary is within the solver's tolerance of 0
_SHORT = 3e-4  # p.u.: a line of less impedance needs `VOLTAGE_PLAY`


def define_power_flow(point: Point) -> None:
    """Call this last: it balances what the resources have injected."""
    grid, block = point.grid, point.block
    lines = range(len(grid.lines))
    block.v = pyo.Var(grid.buses, bounds=(0, grid.v_max**2))
    block.apparent = pyo.Var(lines, within=pyo.NonNegativeReals)
    block.current2 = pyo.Var(lines, within=pyo.NonNegativeReals)
    # Flows at a line's start, each split by sign so that its size is linear too.
    block.flow = pyo.Var(
        [
            (line, part, sign)
            for line in lines
            for part in "pq"
            for sign in _signs(grid.lines[line].flow_sign)
        ],
        within=pyo.NonNegativeReals,
    )
    define_voltage_limits(point)
    define_current(point)
    define_voltage_drop(point)
    if grid.lossless_ceiling:
        define_lossless_ceiling(point)
    define_balance(point)


def define_voltage_limits(point: Point) -> None:
    """V²min·served ≤ v ≤ V²max·served [10]; a reference holds its set voltage [37-38]."""
    grid = point.grid
    low, high = grid.v_min**2, grid.v_max**2
    rows = Rows(point.block, "voltage_band")
    for bus in point.block.v:
        holds = point.is_reference(bus)
        free, held = point.served(bus) - holds, grid.set_points.get(bus, 0.0) ** 2 * holds
        rows.between(low * free + held, point.block.v[bus], high * free + held)


def define_current(point: Point) -> None:
    """S ≥ |P + jQ| and I² ≥ S²/v [4, 40-47]; S ≤ Imax·V, and 0 on an open switch [7-9]."""
    grid, block = point.grid, point.block
    polygon, squares = Rows(block, "flow_polygon"), Rows(block, "current_blocks")
    ampacity, opened = Rows(block, "ampacity"), Rows(block, "open_switch")
    for index, line in enumerate(grid.lines):
        apparent, current2, v = block.apparent[index], block.current2[index], block.v[line.start]
        p, q = (sum(block.flow[index, part, s] for s in _signs(line.flow_sign)) for part in "pq")
        for cos, sin in POLYGON:
            polygon.add(apparent >= cos * p + sin * q)
        for per_apparent, per_v in line.secants:
            squares.add(current2 >= per_apparent * apparent - per_v * v)
        most = float(point.problem.flow_limits[index])
        if math.isfinite(line.ampacity) and most > line.ampacity * grid.v_min:
            ampacity.add(apparent <= most_apparent(point, line, v))
        on = point.inputs.live(index) if line.switchable else 1
        opened.between(0, apparent, most * on)
        top = max(line.secants[-1][0] * most, _LEAST_LIMIT) if line.secants else 0
        opened.between(0, current2, top * on if top else 0)


def define_voltage_drop(point: Point) -> None:
    """v_start − tap²·v_end = 2(R·P + X·Q) − Z²·I² along a closed line [5-6]."""
    grid, block = point.grid, point.block
    rows = Rows(block, "voltage_drop")
    for index, line in enumerate(grid.lines):
        p, q = flow_on(point, index, "p"), flow_on(point, index, "q")
        drop = 2 * line.r * p + 2 * line.x * q
        if line.secants:
            drop -= (line.r**2 + line.x**2) * block.current2[index]
        mismatch = block.v[line.start] - line.tap**2 * block.v[line.end] - drop
        if not line.switchable:
            rows.add(mismatch == 0)
            continue
        least, most = voltage_slack(point, index)
        rows.add(mismatch <= most)
        rows.add(mismatch >= least)


def define_balance(point: Point) -> None:
    """What enters a bus leaves it, after the losses R·I² and X·I² [2-3]."""
    grid, block = point.grid, point.block
    for index, line in enumerate(grid.lines):
        for part, injections, impedance in (("p", point.p, line.r), ("q", point.q, line.x)):
            flow = flow_on(point, index, part)
            injections[line.start].append(-flow)
            lost = impedance * block.current2[index] if line.secants else 0
            injections[line.end].append(flow - lost)
    lossy = [(line, block.current2[i]) for i, line in enumerate(grid.lines) if line.secants]
    point.losses += sum(line.r * current2 for line, current2 in lossy)
    point.reactive_losses = sum(line.x * current2 for line, current2 in lossy)
    rows = Rows(block, "balance")
    for bus in grid.buses:
        shunt = complex(grid.shunt[bus])
        rows.add(sum(point.p[bus]) == (shunt.real * block.v[bus] if shunt.real else 0))
        rows.add(sum(point.q[bus]) == (shunt.imag * block.v[bus] if shunt.imag else 0))


def define_lossless_ceiling(point: Point) -> None:
    """V²max also binds the voltage of the same injections with no losses, which is the higher.

    The model may overstate a current, and so lower a voltage as no real line can. This forbids it.
    """
    grid, block, limits = point.grid, point.block, point.problem.flow_limits
    block.ideal_v = pyo.Var(grid.buses, bounds=(0, grid.v_max**2))
    block.ideal_flow = pyo.Var(range(len(grid.lines)), ["p", "q"])
    rows, v, flow = Rows(block, "lossless_ceiling"), block.ideal_v, block.ideal_flow
    net = {(bus, "p"): sum(point.p[bus]) - grid.shunt[bus].real * v[bus] for bus in grid.buses}
    net |= {(bus, "q"): sum(point.q[bus]) - grid.shunt[bus].imag * v[bus] for bus in grid.buses}
    for index, line in enumerate(grid.lines):
        on = point.inputs.live(index) if line.switchable else 1
        for part in "pq":
            most = 2 * float(limits[index]) * on
            rows.between(-most, flow[index, part], most)
            net[line.start, part] -= flow[index, part]
            net[line.end, part] += flow[index, part]
        drop = 2 * line.r * flow[index, "p"] + 2 * line.x * flow[index, "q"]
        slack = max(1, line.tap**2) * grid.v_max**2 * (1 - on)
        rows.add(v[line.start] - line.tap**2 * v[line.end] - drop <= slack)
        rows.add(v[line.start] - line.tap**2 * v[line.end] - drop >= -slack)
    for bus in grid.buses:
        holds = point.is_reference(bus)
        rows.add(v[bus] >= block.v[bus])
        rows.add(v[bus] <= block.v[bus] + grid.v_max**2 * (point.served(bus) - holds))
        for part in "pq":  # a reference has the losses to spare
            rows.add(net[bus, part] <= float(limits.sum()) * holds)
            rows.add(net[bus, part] >= -float(limits.sum()) * holds)


def most_apparent(point: Point, line: Line, v_start: Term) -> Term:
    """Imax·V [7], with V replaced by a chord below it."""
    offset, slope = voltage_chord(point.grid.v_min, point.grid.v_max)
    return line.ampacity * (offset * point.served(line.start) + slope * v_start)


def voltage_slack(point: Point, index: int) -> tuple[Term, Term]:
    """The range of v_start − tap²·v_end across an open switch; about 0 across a live one."""
    grid, line, live = point.grid, point.grid.lines[index], point.inputs.live(index)
    low, high, ratio = grid.v_min**2, grid.v_max**2, line.tap**2
    start_alone, end_alone = point.served(line.start) - live, point.served(line.end) - live
    play = VOLTAGE_PLAY if math.hypot(line.r, line.x) < _SHORT else 0.0
    return (
        low * start_alone - ratio * high * end_alone - play,
        high * start_alone - ratio * low * end_alone + play,
    )


def _signs(flow_sign: int) -> tuple[int, ...]:
    return (flow_sign,) if flow_sign else (1, -1)


def flow_on(point: Point, line: int, part: str) -> Term:
    signs = _signs(point.grid.lines[line].flow_sign)
    return sum(sign * point.block.flow[line, part, sign] for sign in signs)
