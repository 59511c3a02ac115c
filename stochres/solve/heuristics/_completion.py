"""Whole plans from the first periods of a relaxed model's solution."""

from stochres.evaluate._evaluation import Failure
from stochres.plan._types import Plan
from stochres.solve._search import Search
from stochres.solve.heuristics._greedy import lean_on_dr
from stochres.solve.heuristics._moment import KEEN, QUICK
from stochres.solve.heuristics._plans import forests_of, plan_of
from stochres.solve.heuristics._proposals import Proposals, until_time_is_up


def complete(search: Search, plan: Plan, periods: int) -> list[Failure]:
    """Offer these first periods with a greedy rest. Returns why that fails, if it does."""
    with until_time_is_up():
        proposals = Proposals(search)
        network = proposals.network
        outcome = proposals.run(plan.repairs, QUICK, forests_of(network, plan)[:periods])
        return proposals.offer(plan_of(network, outcome.forests, plan.repairs, plan))
    return []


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
