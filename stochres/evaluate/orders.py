"""Orders that rest on the dispatch: writing them, and finding that one is missing."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stochres.base.errors import InputError
from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.outputs import Band, outputs_of
from stochres.model.component import Component
from stochres.model.operation import Operation
from stochres.model.problem import Problem
from stochres.plan.orders.all import with_orders
from stochres.plan.orders.outputs import (
    BATTERY,
    DR,
    GENERATOR,
    MOBILE,
    Output,
    Range,
    ordered_periods,
)
from stochres.plan.types import Order, Plan
from stochres.plan.words import listed
from stochres.resources.assemble import assemble
from stochres.resources.convert import to_schedule

_KINDS = {"generator": GENERATOR, "storage": BATTERY, "meg": MOBILE, "fleets": MOBILE}
_UNORDERED = ("substation", "pv")  # they follow the load and the sun by themselves
_HARDEST = 12  # scenarios, on which a plan is run by its orders alone
# A component's kind of unit, or DR; a bus; and the name of a generator or a battery.
_Unit = tuple[str, str, str | None]


def ordered(plan: Plan, evaluator: Evaluator, evaluation: Evaluation) -> Plan:
    """The plan with all its orders."""
    outputs = (output for _, output in _outputs(evaluator, evaluation))
    problem = evaluator.problem
    return with_orders(problem.case, plan, outputs, component_orders(problem, plan))


def component_orders(problem: Problem, plan: Plan) -> Iterator[Order]:
    for component in problem.components:
        orders = list(component.steps(problem.case, plan))
        if not all(isinstance(order, Order) for order in orders):
            raise InputError("`steps` must give Order objects")
        yield from orders


def unordered_output(
    plan: Plan, evaluator: Evaluator, evaluation: Evaluation, gap: float
) -> list[str]:
    """Whether the plan, on its own scenarios, rests on a unit that no order runs.

    The dispatch may have used such a unit by choice. So the plan is run again without them.
    """
    problem, running, used = evaluator.problem, defaultdict[_Unit, set[int]](set), []
    for unit, output in _outputs(evaluator, evaluation):
        running[unit] |= (periods := ordered_periods(problem.case, plan, output))
        if any(output.runs(t) and t not in periods for t in range(problem.periods)):
            used.append(output.name)
    if not used:
        return []
    strict = assemble(
        problem.case, problem.scenarios, problem.settings, [*problem.own, _AsOrdered(running)]
    )
    peaks = np.argsort(-problem.net_load.max(axis=1), kind="stable")
    hardest = np.setdiff1d([*peaks[:_HARDEST], peaks[-1]], evaluation.failed).astype(int)
    result = Evaluator(strict, gap=gap).evaluate(to_schedule(strict, plan), scenarios=hardest)
    extra = evaluation.probabilities[hardest] @ (result.cost - evaluation.cost)[hardest]
    if result.failures or extra > max(2 * gap, 0.01) * evaluation.objective + 1e-6:
        names = listed(list(dict.fromkeys(used)))
        return [f"orders: the plan needs output that no order asks for, from: {names}"]
    return []


def _outputs(evaluator: Evaluator, evaluation: Evaluation) -> Iterator[tuple[_Unit, Output]]:
    if len(evaluation.failed) == len(evaluation.probabilities):
        return
    figures, merged = outputs_of(evaluator.layout, evaluation), dict[tuple[_Unit, str], Output]()
    for unit in (each for each in figures.units if each.kind not in _UNORDERED):
        kind = _KINDS.get(unit.kind, unit.label or unit.kind.replace("_", " "))
        fleet = (unit.label or "meg").removeprefix("fleet ") if kind == MOBILE else None
        name = unit.label if unit.kind in ("generator", "storage") else None
        output = Output(kind, unit.bus, _ranges(unit.p), _ranges(unit.q), fleet, name)
        if twin := merged.get(key := ((unit.kind, unit.bus, name), output.name)):
            kw, kvar = np.add(twin.kw, output.kw), np.add(twin.kvar, output.kvar)
            output = replace(output, kw=kw.tolist(), kvar=kvar.tolist())
        merged[key] = output
    yield from ((unit, output) for (unit, _), output in merged.items())
    for bus, shift in figures.shifts.items():
        put_off = _ranges(Band(-shift.mean, -shift.high, -shift.low))
        yield (DR, bus, None), Output(DR, bus, put_off, [(0.0, 0.0)] * len(put_off))


def _ranges(band: Band) -> list[Range]:
    return list(zip(band.low.tolist(), band.high.tolist(), strict=True))


class _AsOrdered(Component):
    """Holds each unit, and DR at each bus, at zero outside the given periods."""

    _needs_guard = False

    name = "as ordered"

    def __init__(self, running: dict[_Unit, set[int]]) -> None:
        self._running = running

    def operate(self, point: Operation) -> None:
        for (kind, bus, name), periods in self._running.items():
            if point.period in periods:
                continue
            if kind == DR:
                point.require(point.shift(bus) == 0)
            else:
                unit = point.output(kind, bus, name)
                point.require(unit.p == 0)
                point.require(unit.q == 0)
