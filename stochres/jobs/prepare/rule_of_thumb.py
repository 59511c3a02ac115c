"""What a planner would do with a risk map and no solver."""

from collections.abc import Sequence

import numpy as np

from stochres.case.travel import travel_h, work_place
from stochres.case.types import Case
from stochres.jobs.prepare.groups import Group, Placement
from stochres.uncertainty.damage import DamageSet, after, cut_off


def rule_of_thumb(case: Case, groups: Sequence[Group], damage: DamageSet) -> Placement:
    """Units go in turn to the sites with the dearest load at risk. Crews wait near the breaks."""
    risk = damage.probabilities @ cut_off(case, damage)
    at_risk = {
        b.name: (p * b.p_kw * b.shed_per_kwh, p) for b, p in zip(case.buses, risk, strict=True)
    }
    jobs: dict[str, float] = {}
    for storm in damage.storms:
        for place in (work_place(case, fault) for fault in after(case, storm).repairable):
            jobs[place] = jobs.get(place, 0.0) + storm.probability
    nearest_h = np.full(len(jobs), np.inf)
    placement = []
    for group in groups:
        if group.fleet:
            sites = range(len(group.places) - len(group.fleet.depots))
            ranked = sorted(sites, key=lambda place: at_risk[group.places[place]], reverse=True)
            turns = range(max(group.room))
            queue = [
                p
                for n in turns
                for p in ranked
                if n < group.room[p] and at_risk[group.places[p]][1]
            ]
            placement.append(tuple(sorted([*queue, *group.home][: len(group.home)])))
        else:
            drives = [[travel_h(case, yard, job) for job in jobs] for yard in group.places]
            options = np.minimum(nearest_h, np.array(drives).reshape(len(drives), len(jobs)))
            best = int((options @ np.array(list(jobs.values()))).argmin())
            nearest_h = options[best]
            placement.append((best,))
    return tuple(placement)
