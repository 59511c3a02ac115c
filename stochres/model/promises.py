"""What the searches take for granted of a user's component, tried before they start."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import highspy
import numpy as np
import pyomo.environ as pyo

from stochres.base.errors import InputError
from stochres.model.first_stage import FirstStage
from stochres.model.guarded import Guarded
from stochres.model.idling import effects_of, limits_of
from stochres.model.matrix import Compiled
from stochres.model.point import Key, Point
from stochres.model.problem import Problem
from stochres.model.rows import Term
from stochres.model.second_stage import FreeInputs, PlanInputs, define_components, free_points

_NEGATIVE = -1e-4
_NODES = 1000
_Cost = tuple[Guarded, str, Term]  # with the method that pays it


def verify_components(problem: Problem) -> None:
    if not (own := tuple(each for each in problem.components if isinstance(each, Guarded))):
        return
    alone = replace(problem, components=own)
    # `plan` goes first, so that a term which it keeps for `operate` is there to be refused.
    _refuse_changes(own, "plan", [_planned(_first_stage(alone), own) for _ in range(2)])
    points = free_points(problem)
    # A component that counts its calls to tell the period may differ only in the last.
    again = (free_points(problem) for _ in range(problem.periods // len(points)))
    _refuse_changes(own, "operate", [_operated(each, own) for each in chain([points], again)])
    # The built-in components take most of a build's time, and matter only if they are read.
    reads = any(point.watched for point, _ in free_points(alone))
    if any(_negative_costs(problem if reads else alone, exact=False)):
        for component, method, _ in _negative_costs(problem, exact=True):
            with component.asking(method):
                raise InputError(
                    f"its cost is negative in some plans, which voids every bound; have `{method}` "
                    "pay for what is forgone instead, and lose no less than 0"
                )


def sizes_of(problem: Problem) -> list[Key]:
    own = tuple(each for each in problem.components if isinstance(each, Guarded))
    return list(_first_stage(replace(problem, components=own)).sizes) if own else []


def _refuse_changes(own: Sequence[Guarded], method: str, builds: list[list[str]]) -> None:
    """Otherwise the plan would be found with one model, and checked with another."""
    for component, *versions in zip(own, *builds, strict=True):
        if len(set(versions)) > 1:
            with component.asking(method):
                raise InputError(
                    f"`{method}` wrote something else when it was called again; it is called for "
                    "many models, so it may keep no count and draw no random number"
                )


def _planned(first: FirstStage, own: Sequence[Guarded]) -> list[str]:
    def written(name: str) -> Iterator[Term]:
        yield from chain(*limits_of(first.model, name), [first.costs.get(name)])
        yield from chain(*(terms for key, terms in first.signals.items() if key[0] == name))

    return [" ".join(map(str, written(each.name))) for each in own]


def _operated(points: list[tuple[Point, FreeInputs]], own: Sequence[Guarded]) -> list[str]:
    def written(name: str) -> Iterator[Term]:
        for point, _ in points:
            yield from chain(*limits_of(point.block, name), effects_of(point, name))

    return [" ".join(map(str, written(each.name))) for each in own]


def _first_stage(problem: Problem, *, exact: bool = False) -> FirstStage:
    periods = range(problem.periods)
    return FirstStage(pyo.ConcreteModel(), problem, periods, topology=exact, relaxed=not exact)


def _negative_costs(problem: Problem, *, exact: bool) -> Iterator[_Cost]:
    """With no power flow; and unless `exact`, with no topology and with fractions of decisions."""
    first = _first_stage(problem, exact=exact)
    if not (costs := [cost for cost in _costs(first) if cost[2] is not None]):
        return
    first.model.cost = pyo.Objective(expr=0)
    compiled = Compiled(first.model)
    highs, columns = compiled.matrix.load(), np.arange(len(compiled.variables), dtype=np.int32)
    highs.setOptionValue("solve_relaxation", not exact)
    highs.setOptionValue("mip_max_nodes", _NODES)
    highs.setOptionValue("allow_unbounded_or_infeasible", False)
    for cost in costs:
        slopes, least = compiled.linear(cost[2])
        if slopes.any():
            highs.changeColsCost(len(columns), columns, slopes)
            highs.run()
            info, status = highs.getInfo(), highs.getModelStatus()
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            least += info.objective_function_value if found else math.inf
            least = -math.inf if status == highspy.HighsModelStatus.kUnbounded else least
        if least < _NEGATIVE * max(np.abs(slopes).max(initial=0) / 10, 1):
            yield cost


def _costs(first: FirstStage) -> Iterator[_Cost]:
    """Of the plan, and of each period's lightest and heaviest scenario."""
    problem = first.problem
    own = [each for each in problem.components if isinstance(each, Guarded)]
    yield from ((each, "plan", first.costs.get(each.name)) for each in own)
    own = [each for each in own if each._overrides("operate")]
    ends = [pick(problem.net_load, axis=0).tolist() for pick in (np.argmin, np.argmax)]
    places = sorted({place for scenarios in ends for place in enumerate(scenarios)}) if own else []
    first.model.point = pyo.Block(places)
    for period, scenario in places:
        inputs = PlanInputs(first, period, problem.factors[scenario, period])
        point = define_components(first.model.point[period, scenario], problem, inputs)
        for terms in (point.costs, point.lost):
            yield from ((each, "operate", terms.get(each.name)) for each in own)
