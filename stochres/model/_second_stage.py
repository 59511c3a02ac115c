"""The second stage: the points of one horizon, and what ties them together."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from stochres.model._first_stage import FirstStage
from stochres.model._point import Inputs, Point, Rows, Term
from stochres.model._power_flow import define_power_flow
from stochres.model._problem import LOSS_PER_CURTAIL, Problem
from stochres.model.resources._load import define_loads, dr_room
from stochres.model.resources._meg import define_meg_output, units_present
from stochres.model.resources._pv import define_pv
from stochres.model.resources._sources import define_sources

RESOURCES = (define_loads, define_sources, define_pv, define_meg_output)


@dataclass
class PlanInputs:
    """A point's inputs when the plan is variable and the profiles are known."""

    first: FirstStage
    period: int
    factors: np.ndarray

    def served(self, zone: int) -> Term:
        return self.first.served(zone, self.period)

    def live(self, line: int) -> Term:
        return self.first.model.live[line, self.first.stage_of[self.period]]

    def master(self, source: int) -> Term:
        return self.first.model.master[source]

    def units(self, bus: int) -> Term:
        return units_present(self.first.model, self.first.problem.grid, bus, self.period)

    def level(self, zone: int, profile: int) -> Term:
        factor = float(self.factors[profile])
        return factor * self.served(zone) if factor else 0.0


def define_point(block: pyo.Block, problem: Problem, inputs: Inputs) -> Point:
    point = Point(problem, block, inputs)
    for define in RESOURCES:
        define(point)
    define_power_flow(point)
    return point


def recourse_cost(problem: Problem, curtailed: Term, losses: Term, emergency: Term) -> Term:
    """The second-stage terms of the objective [1], from power in p.u. over one period."""
    case = problem.case
    return problem.kwh * (
        case.curtail_per_kwh * (curtailed + LOSS_PER_CURTAIL * losses)
        + (case.emergency_per_kwh or 0.0) * emergency
    )


def define_horizon(
    block: pyo.Block,
    first: FirstStage,
    factors: np.ndarray,
    periods: Collection[int],
    wrap: Callable[[pyo.Block, PlanInputs], Inputs] = lambda _, inputs: inputs,
) -> dict[int, Term]:
    """Power flows for some periods of the horizon `factors`; returns their costs.

    A period with no power flow gives DR all the room it could, so leaving it out is a relaxation.
    """
    problem, grid = first.problem, first.problem.grid
    inputs = [PlanInputs(first, period, row) for period, row in enumerate(factors)]
    block.point = pyo.Block(sorted(periods))
    points = {
        period: define_point(part, problem, wrap(part, inputs[period]))
        for period, part in block.point.items()
    }
    rows = Rows(block, "dr_energy")
    for bus in next(iter(points.values())).carried:
        where = int(grid.zone[bus]), int(grid.profile[bus])
        room = sum(other.level(*where) for other in inputs if other.period not in points)
        rows.add(sum(p.carried[bus] for p in points.values()) + dr_room(grid, bus, room) >= 0)
    return {
        period: recourse_cost(problem, point.curtailed, point.losses, point.emergency)
        for period, point in points.items()
    }
