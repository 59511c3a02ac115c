"""Whole plans from parts: of a relaxed model's solution, or of a plan that news has spoilt."""

from dataclasses import replace

from stochres.evaluate._evaluation import Failure
from stochres.plan._routes import Jobs
from stochres.plan._types import Plan
from stochres.solve._search import Search
from stochres.solve.heuristics._backward import within_reach
from stochres.solve.heuristics._greedy import lean_on_dr
from stochres.solve.heuristics._moment import KEEN, QUICK
from stochres.solve.heuristics._plans import forests_of, plan_of, ready_periods
from stochres.solve.heuristics._proposals import Proposals, until_time_is_up


def complete(search: Search, plan: Plan, periods: int) -> list[Failure]:
    """Offer these first periods with a greedy rest. Returns why that fails, if it does."""
    with until_time_is_up():
        proposals = Proposals(search)
        network = proposals.network
        outcome = proposals.run(plan.repairs, QUICK, forests_of(network, plan)[:periods])
        return proposals.offer(plan_of(network, outcome.forests, plan.repairs, plan))
    return []


def adapt(search: Search, earlier: Plan) -> None:
    """Offer an earlier plan less what new faults cut off, and then with that served again."""
    with until_time_is_up():
        proposals, repairs = Proposals(search), earlier.repairs
        network, start = proposals.network, proposals.timeline.start
        if network.case.repairable:
            jobs = Jobs(network.case)
            repairs = jobs.repairs(jobs.completed(jobs.routes(repairs)))
        forests, ready = forests_of(network, earlier), ready_periods(repairs)
        accesses = (proposals.damage.access(t, ready) for t in range(network.periods))
        left = [within_reach(*each, start) for each in zip(forests, accesses, strict=True)]
        proposals.offer(plan_of(network, left, repairs, earlier))
        if network.can_plan_backwards:
            lean_on_dr(proposals, repairs, 1.0)
            proposals.propose(repairs, replace(QUICK.backward(forests[-1]), like=tuple(forests)))


def follow_routes(search: Search, plan: Plan) -> None:
    """Offer the best greedy restoration that keeps a plan's routes."""
    with until_time_is_up():
        proposals = Proposals(search)
        network = proposals.network
        lean_on_dr(proposals, plan.repairs, 1.0)
        proposals.run(plan.repairs, KEEN)
        if network.can_plan_backwards:
            proposals.run(plan.repairs, KEEN.backward(forests_of(network, plan)[-1]))
        proposals.propose_leader()
