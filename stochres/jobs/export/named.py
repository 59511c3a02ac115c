"""The extensive form with views by the user's names, and the plan in its solution."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from stochres.base.errors import InputError
from stochres.model.build import build_model, full_outline
from stochres.model.component import Component
from stochres.model.first_stage import FirstStage
from stochres.model.operation import Operation
from stochres.model.physics import Physics
from stochres.model.planning import Planning
from stochres.model.point import Point
from stochres.model.power_flow import flow_on
from stochres.model.problem import Problem
from stochres.model.rows import Term
from stochres.model.schedule import Schedule
from stochres.model.second_stage import cost_of

_FRACTION = 1e-3  # further than this from 0 and 1, a decision comes from a relaxation


class _Observer(Component):
    """Asks for every switch's position, and notes the points as they are built."""

    def __init__(self) -> None:
        self.points: list[Point] = []

    def plan(self, first: Planning) -> None:
        self.positions_count = first._first.tracks_positions  # for some other component
        switches = [branch.name for branch in first.case.branches if branch.switchable]
        self.switches = {
            view: {
                (name, t): getattr(first, view)(name, t) for name in names for t in first.periods
            }
            for view, names in (
                ("closed", first.switches),
                ("operated", switches),
                ("live", switches),
            )
        }

    def operate(self, point: Operation) -> None:
        self.points.append(point._point)


@dataclass(frozen=True)
class NamedModel:
    problem: Problem
    first: FirstStage
    positions_count: bool

    def schedule(self, model: pyo.ConcreteModel) -> Schedule:
        core, decisions = self.first.model, self.first.decisions()
        if all(variable.value is None for variable in self._dispatch()):
            raise InputError("model: it holds no solution; solve it, and load the solution first")
        binaries = (
            variable for variable in decisions if variable.parent_component() is not core.size
        )
        if any(_FRACTION < (variable.value or 0) < 1 - _FRACTION for variable in binaries):
            raise InputError("model: some decisions are fractions, as in a relaxation")
        schedule = self.first.read()
        read = {variable.parent_component().name for variable in _in_added_rows(model)}
        fixed = any(variable.fixed for variable in core.closed.values())
        if self.positions_count or fixed or read & {core.closed.name, core.operated.name}:
            return schedule
        # Nothing says how switches stand in the dark, so the solver's choice would be arbitrary.
        return replace(schedule, closed=None)

    def limits_the_dispatch(self, model: pyo.ConcreteModel) -> bool:
        own = {id(v) for v in self._dispatch()}
        return any(id(variable) in own for variable in _in_added_rows(model, objectives=False))

    def _dispatch(self) -> Iterator[Term]:
        for block in self.first.model.horizon.values():
            yield from block.component_data_objects(pyo.Var)


def named_model(problem: Problem) -> tuple[pyo.ConcreteModel, NamedModel]:
    observer, model = _Observer(), pyo.ConcreteModel(problem.case.name)
    observed = replace(problem, components=(*problem.components, observer))
    first = build_model(observed, full_outline(problem))
    core = model.core = first.model
    model.cost = pyo.Objective(expr=core.cost.expr)
    core.del_component(core.cost)
    _define_plan_views(model, first, observer.switches)
    _define_dispatch_views(model, first, observer.points)
    observer.points.clear()
    return model, NamedModel(problem, first, observer.positions_count)


def _define_plan_views(
    model: pyo.Block, first: FirstStage, switches: Mapping[str, dict[Any, Term]]
) -> None:
    """References to variables, which can be fixed; expressions where some entries are numbers."""
    grid, stages = first.problem.grid, list(enumerate(first.stage_of))
    variables = {
        "served": {
            (name, t): first.model.served[int(zone), stage]
            for name, zone in zip(grid.names, grid.zone, strict=True)
            for t, stage in stages
        },
        "master": {(grid.names[b], t): first.master(b, t) for b in grid.masters for t, _ in stages},
        "closed": switches["closed"],
        "decision": {
            (owner, str(key)): each for (owner, key), each in (first.chosen | first.sizes).items()
        },
    }
    for name, entries in variables.items():
        model.add_component(name, pyo.Reference(entries, ctype=pyo.Var))
    _add_expressions(model, {name: switches[name] for name in ("live", "operated")})


def _define_dispatch_views(model: pyo.Block, first: FirstStage, points: list[Point]) -> None:
    problem, grid = first.problem, first.problem.grid
    names, base, balanced = problem.scenarios.names, grid.base_kva, type(problem.physics) is Physics
    views: dict[str, dict[Any, Term]] = {"unit_kw": {}, "unit_kvar": {}}
    if balanced:
        views |= {"voltage_squared": {}, "flow_kw": {}, "flow_kvar": {}}
    costs = {
        name: first.model.first_stage_cost + first.cost(dark=factors @ problem.dark_price.T)
        for name, factors in zip(names, problem.factors, strict=True)
    }
    for point in points:
        at = names[point.block.parent_block().index()], point.block.index()
        costs[at[0]] += cost_of(point)
        for unit in point.units:
            key = *at, unit.kind, grid.names[unit.bus]
            for view, power in (("unit_kw", unit.p), ("unit_kvar", unit.q)):
                views[view][key] = views[view].get(key, 0) + base * power
        voltages = dict(point.block.v) if balanced else {}
        for bus, name in enumerate(grid.names if balanced else ()):
            views["voltage_squared"][*at, name] = voltages.get(bus, 0)
        for index, line in enumerate(grid.lines if balanced else ()):
            views["flow_kw"][*at, line.name] = base * flow_on(point, index, "p")
            views["flow_kvar"][*at, line.name] = base * flow_on(point, index, "q")
    # Under a risk, a scenario that may fail has no dispatch to price.
    _add_expressions(model, views if problem.risk else views | {"scenario_cost": costs})


def _add_expressions(model: pyo.Block, views: Mapping[str, Mapping[Any, Term]]) -> None:
    for name, entries in views.items():
        model.add_component(name, pyo.Expression(list(entries), initialize=entries))


def _in_added_rows(model: pyo.ConcreteModel, *, objectives: bool = True) -> Iterator[Term]:
    kinds = (pyo.Constraint, pyo.Objective) if objectives else (pyo.Constraint,)
    blocks = model.component_data_objects(pyo.Block, descend_into=False)
    rows = list(model.component_data_objects(kinds, active=True, descend_into=False))
    for block in (block for block in blocks if block is not model.core):
        rows += block.component_data_objects(kinds, active=True)
    for row in rows:
        yield from identify_variables(row.expr)
