"""Levels of fuel and charge with which the rest of a plan still holds."""

from dataclasses import replace

from stochres.evaluate.check import plan_rules
from stochres.evaluate.evaluator import Evaluator
from stochres.jobs.advance.advance import advanced
from stochres.jobs.advance.levels import Dispatch, Levels
from stochres.jobs.advance.now import Now
from stochres.model.problem import Problem
from stochres.plan.types import Plan
from stochres.resources.assemble import assemble
from stochres.resources.convert import to_schedule

_MARGINS = (0.001, 0.005, 0.025)  # of the load still to come


def levels_to_carry(now: Now, problem: Problem, plan: Plan, source: str) -> Levels:
    """The cheapest dispatch often leaves not a kWh more than the rest of the plan needs.

    The rest of the horizon is a case of its own, whose losses are approximated a little
    differently. Where that would tip the plan over, a dispatch that holds more back is taken.
    """
    dispatch = Dispatch(now, problem, plan, source)
    for margin in _MARGINS if dispatch.levels.kwh else ():
        if not (short := _failing(now, problem, plan, dispatch.levels) - dispatch.failed):
            break
        dispatch.hold_back(short, margin)
    return dispatch.levels


def _failing(now: Now, problem: Problem, plan: Plan, levels: Levels) -> set[int]:
    case, rest = advanced(now, plan, levels, (), {})
    own = problem.own
    later = assemble(
        case, now.rest_of(problem.scenarios), replace(problem.settings, meg_units=None), own
    )
    if plan_rules(later, rest):
        return set()
    return set(Evaluator(later).evaluate(to_schedule(later, rest)).failed)
