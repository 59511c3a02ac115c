"""From a checked plan to its steps and orders."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from stochres.base.errors import InputError
from stochres.evaluate.calm import Judged
from stochres.evaluate.evaluation import Evaluation, Failure
from stochres.evaluate.evaluator import Evaluator
from stochres.evaluate.interim import Interim
from stochres.evaluate.unit_orders import only_while_needed, unit_outputs, with_all_running
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.plan.ending import abnormal
from stochres.plan.orders.all import with_orders
from stochres.plan.orders.clearances import Source
from stochres.plan.orders.outputs import (
    output_orders,
)
from stochres.plan.outcome import reliability
from stochres.plan.replacing import replacing
from stochres.plan.sequence import NoSafeSequence
from stochres.plan.timing import Timetable, switching_sequence
from stochres.plan.types import Order, Plan
from stochres.plan.words import unit_at
from stochres.resources.convert import states_of


def ordered(plan: Plan, evaluator: Evaluator, judged: Judged, has_time: Callable[[], bool]) -> Plan:
    """The plan with all its steps and orders, and what follows from them.

    While it `has_time`, it looks for units that can be stopped, and steps that need not wait.
    """
    problem, case = evaluator.problem, evaluator.problem.case
    trial, evaluation = evaluator.trial(judged[0]), judged[1]
    outputs = [output for _, output in unit_outputs(evaluator, evaluation)]
    states, limits = plan, Interim(trial, evaluation, plan)
    spare = only_while_needed(case, plan, outputs, limits, has_time)
    # A user's rule may well be about the period in which something happens.
    may_hurry = not any(component._overrides("plan") for component in problem.own)
    for own, hurries in ((spare, lambda: may_hurry and has_time()), (outputs, bool)):
        plan = with_all_running(case, states, own)
        limits = Interim(trial, evaluation, plan, output_orders(case, plan, own))
        timetable = Timetable(case, plan, limits, hurries)
        try:
            steps = tuple(timetable.within_the_horizon())
            break
        except NoSafeSequence:
            if own is outputs:  # the search has seen that this has one
                raise
    plan = replace(plan, switching=steps, early_draws=limits.early_draws)
    later = tuple(timetable.afterwards(has_time))
    plan = with_orders(
        case, plan, own, component_orders(problem, plan), own_sources(evaluator), later
    )
    return replacing(
        case, replace(plan, abnormal=abnormal(case, plan), reliability=reliability(case, plan))
    )


def judge_steps(evaluator: Evaluator, schedule: Schedule, evaluation: Evaluation) -> None:
    """A plan that holds fails as if it broke a rule, if no safe steps to its states are found."""
    problem, trial = evaluator.problem, evaluator.trial(schedule)
    limits = Interim(trial, evaluation, plan := states_of(problem, schedule))
    helpers = set().union(*map(limits.helpers, range(problem.periods)))
    # With neither, a state can always be reached through parts of itself.
    if helpers or limits.can_rise(problem.case.bus_by_name.keys()):
        try:
            steps = switching_sequence(problem.case, plan, limits)
            evaluation.holds_load = any(step.held for step in steps)
        except NoSafeSequence as error:
            rule = f"period {error.period}: {error}"
            evaluation.failures = [Failure(0, error.period, np.inf, rule=rule, by_steps=True)]


def own_sources(evaluator: Evaluator) -> list[Source]:
    """The units of the user's components that can feed a work zone."""
    names, own = evaluator.problem.grid.names, {c.name for c in evaluator.problem.own}
    return [
        (names[unit.bus], unit_at(unit.label or unit.kind.replace("_", " "), None, names[unit.bus]))
        for unit in evaluator.layout.units
        if unit.kind in own and unit.rating.p_max > 0
    ]


def component_orders(problem: Problem, plan: Plan) -> Iterator[Order]:
    for component in problem.components:
        orders = list(component.steps(problem.case, plan))
        if not all(isinstance(order, Order) for order in orders):
            raise InputError("`steps` must give Order objects")
        yield from orders
