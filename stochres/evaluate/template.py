"""The model's point, compiled once with its inputs as variables, for any plan and any scenario."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from stochres.base.errors import InputError
from stochres.evaluate.gate import Reading
from stochres.evaluate.layout import Layout
from stochres.model.matrix import Compiled
from stochres.model.point import Point
from stochres.model.problem import LOSS_PER_CURTAIL, Problem
from stochres.model.schedule import Schedule
from stochres.model.second_stage import FreeInputs, cost_of, free_points

_TIE_BREAK = 1e-4  # with no curtailment price, losses still cost this share of the next cheapest
_DEAREST = 1e8  # times the price of curtailment; beyond it the LP could not see that price
_NEGATIVE = -1e-4


class Template:
    def __init__(self, problem: Problem, layout: Layout) -> None:
        self.problem, self.layout = problem, layout
        points = free_points(problem)
        for point, _ in points:
            problem.physics.define(point)
        self.keys = list(dict.fromkeys(key for _, inputs in points for key in inputs.made))
        self._parts = [Part(point, inputs, self.keys, layout) for point, inputs in points]
        # Column -1 of a padded row of factors holds 1, for the inputs that no profile scales.
        self._profile = [profile for *_, profile in self.keys]

    @property
    def timed(self) -> bool:
        """Whether the periods' equations differ."""
        return len(self._parts) > 1

    def part(self, period: int) -> "Part":
        return self._parts[period if self.timed else 0]

    def plan_inputs(self, schedule: Schedule, reading: Reading) -> np.ndarray:
        """[period, key], before the profiles scale them."""
        columns = [input_series(schedule, reading, kind, index) for kind, index, _ in self.keys]
        return np.array(columns, dtype=float).reshape(-1, len(schedule.served)).T

    def inputs(self, plan_inputs: np.ndarray | float, factors: np.ndarray) -> np.ndarray:
        padded = np.column_stack([factors, np.ones(len(factors))])
        return plan_inputs * padded[:, self._profile]


def input_series(schedule: Schedule, reading: Reading, kind: str, index: object) -> np.ndarray:
    """By period: the value of a method of `Inputs`."""
    if kind != "signal":
        return getattr(schedule, kind)[:, index]
    assert isinstance(index, tuple)
    if index not in reading.signals:
        raise InputError(f"component {index[0]}: `plan` makes no signal or decision {index[1]!r}")
    return reading.signals[index]


class Part:
    """The LP of one period."""

    def __init__(
        self,
        point: Point,
        inputs: FreeInputs,
        keys: Sequence[tuple[str, Any, int]],
        layout: Layout,
    ) -> None:
        problem, self._layout = point.problem, layout
        variables = [inputs.variable(*key) for key in keys]
        point.block.cost = pyo.Objective(expr=0)
        compiled = Compiled(point.block)
        self.input_columns = compiled.columns(variables)
        self.outputs, self.constants = compiled.stack(_outputs(point, layout))
        # The rows on the units alone, and their conversion losses.
        families = (row.parent_component().local_name for row in compiled.constraints)
        self.unit_rows = np.flatnonzero([name.endswith((" rule", "_rating")) for name in families])
        self.lost = compiled.linear(sum(point.lost.values()))
        self._margins = problem.physics.reader(point, compiled)
        self.objective = compiled.linear(cost_of(point))[0]
        # The columns whose cost a scenario's price scales, each with that price's profile.
        rows, self.billed = self.outputs[layout.billed].nonzero()
        self.prices = np.array(list(layout.prices.values()), dtype=int)[rows]
        self.objective[self.billed] = 0  # so that it is a floor at any price
        self._curtailed, self._losses, self._reactive, self._others = (
            compiled.linear(term)[0]
            for term in (
                point.curtailed,
                point.losses,
                point.reactive_losses,
                sum(point.costs.values()),
            )
        )
        others = np.abs(self._others[self._others != 0])
        price = problem.kwh * problem.case.curtail_per_kwh or _TIE_BREAK * others.min(initial=1e30)
        self._others = np.clip(self._others / price, -_DEAREST, _DEAREST)
        self.matrix = replace(compiled.matrix, cost=self.cost(LOSS_PER_CURTAIL))

    def cost(self, loss_weight: float) -> np.ndarray:
        """The recourse cost in units of the curtailment price.

        At a price of zero the weights stay, so that the dispatch is still physical.
        """
        # Without a price on reactive losses, a line of no resistance would absorb Q for free.
        reactive = 1e-5 if loss_weight == LOSS_PER_CURTAIL else 1.0
        losses = self._losses + reactive * self._reactive
        return self._curtailed + loss_weight * losses + self._others

    def values(self, solution: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solutions [column, point] in `Layout` form, and each one's invented losses."""
        layout, margins = self._layout, self._margins(solution)
        values = self.outputs @ solution + self.constants[:, None]
        for name, cost in zip(layout.cost_names, values[layout.costs], strict=True):
            if name != "emergency" and cost.min(initial=0) < _NEGATIVE * (
                1 + np.abs(self.objective).max()
            ):
                raise InputError(f"component {name}: its cost is negative, which voids every bound")
        for rows in (layout.costs, layout.totals):
            values[rows] = np.maximum(values[rows], 0)
        for name in ("v_min", "v_max", "loading"):
            values[layout.total[name]] = getattr(margins, name)
        layout.add_up(values)
        return values, margins.invented


def _outputs(point: Point, layout: Layout) -> list[object]:
    """The rows of the layout that are linear in the LP's variables."""
    own = {name: getattr(point, name) for name in ("curtailed", "losses", "emergency")}
    return [
        *(unit.p for unit in point.units),
        *(unit.q for unit in point.units),
        *(point.demand.get(bus, 0) for bus in range(len(point.grid.names))),
        *(point.stored.get(key, 0) for key in point.problem.stocks.index),
        *(point.units[index].share for index in layout.leaders),
        *(point.costs.get(name, 0) for name in layout.cost_names),
        *(point.costs.get(name, 0) for name in layout.prices),
        *(own.get(name, 0) for name in layout.names),
    ]
