"""The general master, with integers only where it has a power flow.

In the other periods the topology hardly bears on the cost, yet the solver would branch on it. So
it is relaxed for the bound, and settled afterwards with all else fixed.
"""

from stochres.model.build import Outline, build_model
from stochres.model.first_stage import FirstStage
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.model.topology import relax_integers
from stochres.solve import tuning
from stochres.solve.milp import Milp
from stochres.solve.search import Search


def pays(problem: Problem, outline: Outline) -> bool:
    loose = problem.periods - len(outline.periods)
    return problem.general and loose * len(problem.grid.switches) > tuning.LOOSE_BINARIES


def leaves_routes_out(problem: Problem) -> bool:
    """Whether a model for a bound does without the crews' routes."""
    return len(problem.case.repairable) > tuning.EXACT_ROUTES


def relaxed_master(problem: Problem, outline: Outline) -> FirstStage:
    master = build_model(problem, outline, relaxed=leaves_routes_out(problem))
    relax_integers(master.model, {master.stage_of[t] for t in outline.periods}, masters=False)
    return master


def completed(
    search: Search, problem: Problem, outline: Outline, relaxed: FirstStage, found: Schedule
) -> tuple[Schedule, float] | None:
    """A plan that keeps the integers of a relaxed solution, and its cost in the master."""
    master = build_model(problem, outline)
    firm, model = {master.stage_of[period] for period in outline.periods}, master.model
    keep = [v for family in (model.served, model.live) for k, v in family.items() if k[1] in firm]
    kept = {
        id(v) for v in (*keep, *(master.chosen[k] for k in relaxed.chosen if k in master.chosen))
    }
    for decision, value in zip(master.decisions(), master.values(found), strict=True):
        if id(decision) in kept:
            decision.fix(value)
    request = search.request(tuning.PART_SHARE, nodes=tuning.STAGE_NODES, work=tuning.TURN)
    outcome = Milp(model, master.decisions(), search.options.solver, search.clock).solve(request)
    return None if outcome.values is None else (master.schedule(outcome.values), outcome.objective)
