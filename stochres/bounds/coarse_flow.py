"""A relaxation of one point's power flow on the network's skeleton, for bounds on large networks.

Every row is a sum of rows of `power_flow.py`, with each bus at the least it can draw. So
whatever plan can operate the point satisfies them.
"""

import math
from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from stochres.bounds.skeleton import Section, skeleton
from stochres.model.first_stage import FirstStage
from stochres.model.grid import Line
from stochres.model.linear import POLYGON
from stochres.model.operation import Operation
from stochres.model.point import Point
from stochres.model.power_flow import define_voltage_limits, most_apparent, voltage_slack
from stochres.model.problem import Problem
from stochres.model.rows import Rows, Term
from stochres.model.second_stage import PlanInputs
from stochres.resources.loads import Loads
from stochres.resources.paper import paper_view
from stochres.resources.pv import Pv

_WORTHWHILE = 3  # lines per section: a section takes more rows than a line, and is less exact


def coarse_flow_pays(problem: Problem) -> bool:
    grid = paper_view(problem).grid
    if problem.general or not problem.firm_and_passive:
        return False
    return len(grid.lines) > _WORTHWHILE * (len(skeleton(grid).sections) + 10)


def define_coarse_flow(block: pyo.Block, first: FirstStage, scenario: int, period: int) -> None:
    factors = first.problem.factors[scenario, period]
    point = Point(first.problem, block, PlanInputs(first, period, factors))
    for component in first.problem.components:
        if not isinstance(component, Loads | Pv):
            component.operate(Operation(point, component))
    grid = point.grid
    in_zone = grid.zone[:, None] == np.arange(len(grid.kept))
    _CoarseFlow(
        point, paper_view(first.problem).least_draw((scenario, period))[:, None] * in_zone
    ).define()


class _CoarseFlow:
    def __init__(self, point: Point, draw: np.ndarray) -> None:
        """`draw[bus, zone]` is the least that a bus draws, per served zone."""
        self._point, self._grid, self._block, self._draw = point, point.grid, point.block, draw
        self._rows = Rows(point.block, "coarse_flow")
        self._skeleton = skeleton(paper_view(point.problem).grid, [*point.p, *point.q])
        # Only the polygon's sides that face the loads are likely to bind.
        load = point.grid.load.sum()
        self._sides = sorted(POLYGON, key=lambda s: s[0] * load.real + s[1] * abs(load.imag))[-2:]

    def define(self) -> None:
        point, block, frame = self._point, self._block, self._skeleton
        block.v = pyo.Var(frame.nodes, bounds=(0, self._grid.v_max**2))
        block.free = pyo.VarList()
        block.size = pyo.VarList(within=pyo.NonNegativeReals)
        define_voltage_limits(point)
        for bus, line, parent in frame.dead_ends:
            self._fold(bus, line, parent)
        arriving = defaultdict(list)
        for section in frame.sections:
            ends = [(block.free.add(), block.free.add()) for _ in range(2)]
            arriving[section.buses[0]].append(ends[0])
            arriving[section.buses[-1]].append(ends[1])
            self._define_section(section, ends)
        for node in frame.nodes:
            for part, own in enumerate((point.p[node], point.q[node])):
                supply = sum(own) + sum(power[part] for power in arriving[node])
                self._rows.add(supply >= self._power(self._draw[node])[part])

    def _fold(self, bus: int, index: int, parent: int) -> None:
        """A dead end draws its loads, and losses by the block that holds when all are served."""
        grid, draw = self._grid, self._draw
        line, top = grid.lines[index], grid.v_max**2
        size = max((cos * draw[bus].real + sin * draw[bus].imag for cos, sin in POLYGON), key=sum)
        if size.sum() > line.ampacity * grid.v_max:
            self._rows.add(self._power(size)[0] <= float(line.ampacity * grid.v_max))
        per_size, per_v = max([(0, 0), *line.secants], key=lambda s: s[0] * size.sum() - s[1] * top)
        current2 = per_size * size
        current2[grid.zone[line.start]] -= per_v * top
        draw[parent] += draw[bus] + complex(line.r, line.x) * current2

    def _define_section(self, section: Section, ends: list[tuple[Term, Term]]) -> None:
        """`ends` holds the power that arrives at each end. Means are weighted by resistance."""
        lines = [self._grid.lines[index] for index in section.lines]
        size, current2 = self._block.size.add(), self._block.size.add()
        v = self._block.v[lines[0].start] if len(lines) == 1 else self._block.size.add()
        self._define_direction(section, ends[0], ends[1], size, v)
        self._define_direction(section.reversed(), ends[1], ends[0], size, v)
        for per_size, per_v in lines[0].secants:
            self._rows.add(current2 >= per_size * size - per_v * v)
        r = sum(line.r for line in lines)
        x = r * min((line.x / line.r for line in lines if line.r), default=0.0)
        inside = self._power(self._draw[list(section.buses[1:-1])].sum(axis=0))
        for part, impedance in enumerate((r, x if len(lines) > 1 else lines[0].x)):
            self._rows.add(ends[0][part] + ends[1][part] + inside[part] + impedance * current2 <= 0)

    def _define_direction(
        self,
        section: Section,
        arrives: tuple[Term, Term],
        returns: tuple[Term, Term],
        mean_size: Term,
        mean_v: Term,
    ) -> None:
        """Towards the first bus, each line carries at least what arrives and what lies between."""
        point, rows, v = self._point, self._rows, self._block.v
        near, far = section.buses[0], section.buses[-1]
        lines = [self._grid.lines[index] for index in section.lines]
        between = self._draw[list(section.buses[:-1])]
        between[0] = 0
        between = between.cumsum(axis=0)
        flows = [self._plus(arrives, draw) for draw in between]
        falls = []
        for index, bus, (p, q) in zip(section.lines, section.buses, flows, strict=False):
            line = self._grid.lines[index]
            falls.append(2 * line.r * p + 2 * line.x * q)
            if line.switchable:
                least, most = voltage_slack(point, index)
                falls[-1] += least if line.end == bus else -most
                limit = float(point.problem.flow_limits[index]) / POLYGON[0][0]
                for flow in (p, q):
                    rows.add(flow <= limit * point.inputs.live(index))
        rows.add(_scale(lines[-1], far) * v[far] - _scale(lines[0], near) * v[near] >= sum(falls))

        weights = np.array([line.r + 1e-30 for line in lines])
        weights /= weights.sum()
        p, q = self._plus(arrives, weights @ between)
        for cos, sin in self._sides:
            rows.add(mean_size >= cos * p + sin * q)
        if len(lines) > 1:
            starts_far = [ln.end == bus for ln, bus in zip(lines, section.buses, strict=False)]
            behind = zip((weights.cumsum() - weights * starts_far).tolist(), falls, strict=True)
            rows.add(mean_v <= v[far] - sum(share * fall for share, fall in behind))

        # The section's lines share one ampacity, and the last carries most.
        last = lines[-1]
        if math.isfinite(last.ampacity):
            p, q = (-returns[0], -returns[1]) if last.start == far else flows[-1]
            v_start = v[last.start] if last.start in v else v[far] - falls[-1]
            for cos, sin in self._sides:
                rows.add(cos * p + sin * q <= most_apparent(point, last, v_start))

    def _plus(self, power: tuple[Term, Term], draw: np.ndarray) -> tuple[Term, Term]:
        p, q = self._power(draw)
        return power[0] + p, power[1] + q

    def _power(self, by_zone: np.ndarray) -> tuple[Term, Term]:
        served = self._point.inputs.served
        own = [(complex(by_zone[zone]), served(zone)) for zone in by_zone.nonzero()[0].tolist()]
        return sum(c.real * on for c, on in own), sum(c.imag * on for c, on in own)


def _scale(line: Line, bus: int) -> float:
    return line.tap**2 if line.end == bus else 1.0
