"""The default method: find good placements, with PH as the guide, and then prove the best."""

import math

from stochres.jobs.prepare.estimate import Estimate
from stochres.jobs.prepare.hedging import hedge
from stochres.jobs.prepare.placements import Placement
from stochres.jobs.prepare.proof import Proof
from stochres.jobs.prepare.rule_of_thumb import rule_of_thumb
from stochres.jobs.prepare.search import StagingSearch

_HEDGING_SHARE, _NEIGHBOURS_SHARE = 0.3, 0.4  # of the time that is left when each begins
_PATIENCE = 4  # neighbours in a row that are no better


def stage_by_ph(search: StagingSearch, *, relax: bool) -> None:
    proof = Proof(search, relax=relax)
    search.spare_task = proof.next_task
    try:
        search.price(search.baseline, "home")
        if not search.space.is_whole(search.space.anywhere):
            _find_placements(search, proof)
        proof.run()
    finally:
        search.spare_task = lambda: None
        proof.update_bound()


def _find_placements(search: StagingSearch, proof: Proof) -> None:
    space = search.space
    search.solve((space.anywhere, storm) for storm in search.problem.storms)
    proof.update_bound()
    estimate = Estimate(search)

    def offer(placement: Placement, by: str) -> None:
        if placement not in search.priced and not search.solved:
            search.price(placement, by)
            estimate.refit()

    offer(space.descend(space.home, estimate.objective), "estimate")
    offer(rule_of_thumb(space, search.problem.damage), "rule of thumb")
    stake = estimate.objective(estimate.leader) - estimate.objective(space.anywhere)
    if search.solved or stake <= search.tolerance / 2:
        return  # even knowing the storm would save little, so the time is better spent on the proof
    weight = min(1.0, stake / (2 * search.tolerance))
    if search.objective < math.inf:
        with search.for_share(weight * _HEDGING_SHARE):
            hedge(search, estimate, lambda placement: offer(placement, "ph"))
    with search.for_share(weight * _NEIGHBOURS_SHARE):
        tried, failures = set[Placement](), 0
        while failures < _PATIENCE and not search.solved:
            leader = estimate.leader
            guess = space.descend(leader, estimate.objective)
            fresh = {guess, *space.neighbours(leader)} - search.priced.keys() - tried
            if not fresh:
                break
            tried.add(choice := min(sorted(fresh), key=estimate.objective))
            offer(choice, "neighbours")
            failures = failures + 1 if estimate.leader == leader else 0
