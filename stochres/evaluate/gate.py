"""The first half of the gate that admits every plan: its decisions, fixed in the first stage."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochres.base.errors import InputError
from stochres.case.types import Case
from stochres.model.component import Component
from stochres.model.first_stage import FirstStage
from stochres.model.matrix import Compiled, Matrix
from stochres.model.point import Key
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.plan.types import Plan, size_among
from stochres.resources.convert import states_of

_TOLERANCE = 1e-6
_REMEMBERED = 16


@dataclass(frozen=True)
class Reading:
    """What the first stage says of a plan."""

    broken: tuple[str, ...] = ()  # rules, in words
    costs: dict[str, float] = field(default_factory=dict)  # by component
    signals: dict[Key, np.ndarray] = field(default_factory=dict)  # by period


class Gate:
    def __init__(self, problem: Problem, *, few_plans: bool = False) -> None:
        self._problem, self._lock = problem, threading.Lock()
        self._each_alone = few_plans or problem.is_too_wide  # a plan's own rows are far fewer
        self._readings: dict[object, Reading] = {}

    def read(self, schedule: Schedule) -> Reading:
        with self._lock:
            if schedule.key not in self._readings:
                earlier = dict([*self._readings.items()][-_REMEMBERED:])
                self._readings = earlier | {schedule.key: self._read(schedule)}
            return self._readings[schedule.key]

    def _read(self, schedule: Schedule) -> Reading:
        problem = self._problem
        if broken := tuple(dict.fromkeys(topology_rules(problem, schedule))):
            return Reading(broken)
        left_out = (c.left_out_rules(schedule.decided(c.name)) for c in problem.components)
        if broken := tuple(dict.fromkeys(rule for rules in left_out for rule in rules)):
            return Reading(broken)
        rows = _ComponentRows(problem, schedule) if self._each_alone else self._rows
        reading = rows.read(schedule)
        own = [c for c in problem.components if not c._built_in and c._overrides("broken_rules")]
        if own and not reading.broken:
            plan = states_of(problem, schedule)
            reading = replace(reading, broken=tuple(component_rules(problem.case, plan, own)))
        return reading

    @cached_property
    def _rows(self) -> "_ComponentRows":
        return _ComponentRows(self._problem)


def component_rules(case: Case, plan: Plan, components: Iterable[Component]) -> Iterator[str]:
    for component in components:
        broken = list(component.broken_rules(case, plan))
        yield from (rule if component._built_in else f"{component.name}: {rule}" for rule in broken)


def topology_rules(problem: Problem, schedule: Schedule) -> Iterator[str]:
    """The rules of `model/topology.py`, checked on the graph, as rows would take far longer."""
    grid, served, master = problem.grid, schedule.served, schedule.master
    if (served < grid.kept).any() or (served > grid.reachable).any():
        yield "buses in service stay served, and a faulted zone stays dark"
    if (served[:-1] > served[1:])[:, ~grid.droppable].any():
        yield "a restored bus stays restored"
    if np.delete(master, list(grid.masters), axis=1).any():
        yield "a master needs a unit with a black start, away from a substation"
    if not problem.case.free_masters and (master != master[0]).any():
        yield "a master holds its role all day"
    tables = (served, schedule.live, master)
    if problem.static and any((table != table[0]).any() for table in tables):
        yield "static switching keeps one topology"
    switches = np.array(list(grid.switches), dtype=int)
    ends, count = np.array(list(grid.switches.values()), dtype=int).reshape(-1, 2), len(grid.kept)
    stations = np.bincount(grid.zone[list(grid.substations)], minlength=count)
    for t in range(problem.periods):
        if t and all((table[t] == table[t - 1]).all() for table in tables):
            continue
        joined = ends[schedule.live[t, switches]]
        references = stations * served[t] + np.bincount(grid.zone[master[t]], minlength=count)
        graph = sparse.coo_array((np.ones(len(joined)), joined.T), shape=(count, count))
        groups, group = connected_components(graph, directed=False)
        if not served[t, joined].all():
            yield f"period {t}: a closed switch joins a served bus to a dark one"
        elif groups != count - len(joined):
            yield f"period {t}: the network must be radial"
        elif (np.bincount(group, references)[group] != served[t]).any():
            yield f"period {t}: each island needs exactly one reference"


class _ComponentRows:
    """The components' part of the first stage, compiled once."""

    def __init__(self, problem: Problem, only: Schedule | None = None) -> None:
        model = pyo.ConcreteModel()
        periods = range(problem.periods)
        first = self._first = FirstStage(
            model, problem, periods, topology=False, relaxed=True, only=only
        )
        model.cost = pyo.Objective(expr=sum(first.costs.values()))
        compiled = Compiled(model)
        self._matrix, self._fixed = compiled.matrix, compiled.columns(first.decisions())
        self._rules = [first.rules.get(id(row)) for row in compiled.constraints]
        self._costs = compiled.stack(first.costs.values())
        self._signals = compiled.stack(term for terms in first.signals.values() for term in terms)
        self._own = {c.name for c in problem.components if not c._built_in}

    def read(self, schedule: Schedule) -> Reading:
        first, matrix, periods = self._first, self._matrix, self._first.problem.periods
        for owner, key in schedule.chosen - first.chosen.keys():
            is_size = any(
                name == owner and size_among([key], own) is not None for name, own in first.sizes
            )
            if owner in self._own and not is_size:
                return Reading((f"{owner}: it has no decision {key!r}",))
        values = np.zeros(len(matrix.cost))
        values[self._fixed] = first.values(schedule)
        if len(self._fixed) < len(values):
            values = self._with_helpers(values)
        rows = matrix.rows @ values
        slack = _TOLERANCE * (1 + np.abs(rows))
        beyond = np.flatnonzero((rows < matrix.row_low - slack) | (rows > matrix.row_high + slack))
        broken = (self._rules[row] or "a rule of the first stage is broken" for row in beyond)
        costs = dict(zip(first.costs, (self._costs[0] @ values + self._costs[1]), strict=True))
        for name, cost in costs.items():
            if cost < -_TOLERANCE and not len(beyond):
                raise InputError(f"component {name}: its cost is negative, which voids every bound")
        series = (self._signals[0] @ values + self._signals[1]).reshape(-1, periods)
        signals = {key: np.full(periods, float(key in schedule.chosen)) for key in first.chosen}
        signals |= {key: np.full(periods, size) for key, size in first.sizes_in(schedule).items()}
        signals |= dict(zip(first.signals, series, strict=True))
        return Reading(
            tuple(dict.fromkeys(broken)), {n: float(c) for n, c in costs.items()}, signals
        )

    def _with_helpers(self, values: np.ndarray) -> np.ndarray:
        """The helper variables at their least cost; or, if none fit, breaking the fewest rules."""
        matrix, low, high = self._matrix, self._matrix.low.copy(), self._matrix.high.copy()
        low[self._fixed] = high[self._fixed] = values[self._fixed]
        fixed = replace(matrix, low=low, high=high, integer=np.zeros_like(matrix.integer))
        for model in (lambda: fixed, lambda: self._elastic(fixed)):
            highs = model().load()
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return np.array(highs.getSolution().col_value[: len(values)])
        return values

    def _elastic(self, matrix: Matrix) -> Matrix:
        soft = [row for row, rule in enumerate(self._rules) if rule]
        give, count = sparse.eye_array(len(self._rules), format="csc")[:, soft], 2 * len(soft)
        return replace(
            matrix,
            rows=sparse.csc_array(sparse.hstack([matrix.rows, give, -give])),
            low=np.append(matrix.low, np.zeros(count)),
            high=np.append(matrix.high, np.full(count, np.inf)),
            integer=np.zeros(len(matrix.cost) + count, dtype=bool),
            cost=np.append(np.zeros(len(matrix.cost)), np.ones(count)),
        )
