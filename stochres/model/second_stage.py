"""The second stage: the points of one horizon, and the stocks that tie them together."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochres.base.cancellation import check_cancelled
from stochres.model.first_stage import FirstStage
from stochres.model.operation import Operation
from stochres.model.point import Inputs, Key, Point
from stochres.model.problem import LOSS_PER_CURTAIL, Problem
from stochres.model.rows import Rows, Term
from stochres.model.zone_balance import define_zone_balance


@dataclass
class PlanInputs:
    """A point's inputs when the plan is variable and the profiles are known."""

    first: FirstStage
    period: int
    factors: np.ndarray

    def served(self, zone: int) -> Term:
        return self.first.served(zone, self.period)

    def live(self, line: int) -> Term:
        return self.first.live(line, self.period)

    def master(self, bus: int) -> Term:
        return self.first.master(bus, self.period)

    def level(self, zone: int, profile: int) -> Term:
        factor = float(self.factors[profile])
        return factor * self.served(zone) if factor else 0.0

    def price(self, profile: int) -> float:
        return float(self.factors[profile])

    def signal(self, key: Key, profile: int | None = None) -> Term:
        factor = 1.0 if profile is None else float(self.factors[profile])
        return factor * self.first.signal(key, self.period) if factor else 0.0


class FreeInputs:
    """Makes a variable of each input that a point asks for, so that one LP serves every plan."""

    def __init__(self, block: pyo.Block, period: int) -> None:
        self._variables = block.input = pyo.VarList()
        self._period, self.timed = period, False
        # By the method of `Inputs`, its argument, and the profile that scales it or else -1:
        self.made: dict[tuple[str, Any, int], Term] = {}

    @property
    def period(self) -> int:
        self.timed = True
        return self._period

    def variable(self, kind: str, index: Hashable, profile: int = -1) -> Term:
        if (kind, index, profile) not in self.made:
            self.made[kind, index, profile] = self._variables.add()
        return self.made[kind, index, profile]

    def served(self, zone: int) -> Term:
        return self.variable("served", zone)

    def live(self, line: int) -> Term:
        return self.variable("live", line)

    def master(self, bus: int) -> Term:
        return self.variable("master", bus)

    def level(self, zone: int, profile: int) -> Term:
        return self.variable("served", zone, profile)

    def price(self, profile: int) -> float:
        return 1.0

    def signal(self, key: Key, profile: int | None = None) -> Term:
        return self.variable("signal", key, -1 if profile is None else profile)


def define_components(block: pyo.Block, problem: Problem, inputs: Inputs) -> Point:
    """A point with no network yet."""
    check_cancelled()
    point = Point(problem, block, inputs)
    for component in problem.components:
        component.operate(Operation(point, component))
    return point


def free_points(problem: Problem) -> list[tuple[Point, FreeInputs]]:
    """One that stands for all periods, or one for each if a component asks for the period."""
    points: list[tuple[Point, FreeInputs]] = []
    while not points or (points[0][1].timed and len(points) < problem.periods):
        model = pyo.ConcreteModel()
        inputs = FreeInputs(model, len(points))
        points.append((define_components(model, problem, inputs), inputs))
    return points


def recourse_costs(
    problem: Problem, curtailed: Term, losses: Term, others: Mapping[str, Term]
) -> dict[str, Term]:
    """The second-stage terms of the objective [1] by name, from power in p.u. over one period."""
    price = problem.kwh * problem.case.curtail_per_kwh
    return {"curtailment": price * curtailed, "losses": price * LOSS_PER_CURTAIL * losses, **others}


def cost_of(point: Point) -> Term:
    return sum(recourse_costs(point.problem, point.curtailed, point.losses, point.costs).values())


def mean_of(problem: Problem, members: Sequence[int] | np.ndarray) -> np.ndarray:
    """The mean horizon of some scenarios, which costs no more than they do on average.

    The cost is convex in load and PV, but not in a price. So each price is their lowest.
    """
    factors = problem.factors[np.asarray(members)]
    mean, prices = _mean(problem, members, factors).copy(), len(problem.case.price_profiles)
    if prices:
        mean[:, -prices:] = factors[:, :, -prices:].min(axis=0)
    return mean


def mean_opening(problem: Problem, members: Sequence[int] | np.ndarray) -> np.ndarray:
    """Their mean level of each stock at the start."""
    return _mean(problem, members, problem.stocks.opening(problem.scenarios, members).T)


def _mean(problem: Problem, members: Sequence[int] | np.ndarray, values: np.ndarray) -> np.ndarray:
    probabilities = problem.scenarios.probabilities[np.asarray(members)]
    if len(values) == 1:
        return values[0]
    return np.average(values, axis=0, weights=probabilities if probabilities.any() else None)


def define_horizon(
    block: pyo.Block,
    first: FirstStage,
    factors: np.ndarray,
    opening: np.ndarray,
    flows: Collection[int],
    *,
    balances: Collection[int] = (),
    wrap: Callable[[pyo.Block, PlanInputs], Inputs] = lambda _, inputs: inputs,
) -> dict[int, Term]:
    """Power flows in the periods `flows` of the horizon `factors`; returns the periods' costs.

    The other periods among `balances` get a zone balance. The rest are left out, and give each
    stock all the room that they could. Either way the model is a relaxation.
    """
    problem = first.problem
    inputs = [PlanInputs(first, period, row) for period, row in enumerate(factors)]
    block.point = pyo.Block(sorted({*flows, *balances}))
    points = {}
    for period, part in block.point.items():
        point = points[period] = define_components(part, problem, wrap(part, inputs[period]))
        (problem.physics.define if period in flows else define_zone_balance)(point)
    define_stocks(block, problem, points, inputs, opening)
    return {period: cost_of(point) for period, point in points.items()}


def define_stocks(
    block: pyo.Block,
    problem: Problem,
    points: dict[int, Point],
    inputs: Sequence[PlanInputs],
    opening: np.ndarray,
) -> None:
    rows, keys = Rows(block, "stock_level"), list(problem.stocks.index)
    for row, periods, opens, low, high in problem.stocks.windows:
        room, left_out = problem.stocks.accounts[row].room, set(periods) - set(points)
        if room or not left_out:
            level = sum(points[t].stored.get(keys[row], 0) for t in periods if t in points)
            level += sum(room(inputs[t]) for t in sorted(left_out) if room)
            level += float(opening[row]) * opens
            if math.isfinite(low):
                rows.add(level >= low)
            if math.isfinite(high):
                rows.add(level <= high)
