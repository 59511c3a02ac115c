"""The moves that send a mobile unit elsewhere."""

from stochres.base.kernels import kernel
from stochres.search.rebuild import cut, settle
from stochres.search.state import below, uniform
from stochres.search.tables import AWAY, Instance, Solution, Work


@kernel
def resend(instance: Instance, plan: Solution, old: Solution, work: Work, number: int) -> bool:
    """Change one of a unit's trips, and drop those after it. False if that cannot be done."""
    move, unit, trips = work.move[0], instance.units[number], plan.trips[number]
    made, stages = 0, len(instance.stages)
    while made < unit.trips and trips[made].site != AWAY:
        made += 1
    which, site = below(move, min(made + 1, unit.trips)), AWAY
    if uniform(move) > 0.12:
        site = unit.first_site + below(move, unit.stop_site - unit.first_site)
    leaves = unit.earliest + below(move, unit.latest + 1 - unit.earliest)
    if which or unit.latest:
        leaves = below(move, stages)
        if uniform(move) < 0.6:  # as soon as it has done its work there
            origin, leaves = trips[which - 1].site if which else unit.home, unit.earliest
            for stage in range(stages):
                output = plan.outputs[number][stage]
                leaves = stage + 1 if output.site == origin and output.p > 0 else leaves
        if uniform(move) < 0.3 and which < made:
            site, leaves = trips[which].site, max(trips[which].leaves + below(move, 5) - 2, 0)
    left, move.unit = trips[which].site, number
    _send(instance, plan, number, which, site, leaves)
    if not follow_trips(instance, plan, number):
        return False
    other = _in_the_way(instance, plan, number)
    if other >= 0:
        # It takes this unit's place, or else stays where it was before.
        move.other_unit, own, which = other, instance.units[other], 0
        while instance.sites[max(plan.trips[other][which].site, 0)].place != (
            instance.sites[max(site, 0)].place
        ):
            which += 1
            if which >= own.trips:
                return False
        site = AWAY if left == AWAY else left - unit.first_site + own.first_site
        _send(instance, plan, other, which, site, plan.trips[other][which].leaves)
        if not follow_trips(instance, plan, other) or _in_the_way(instance, plan, other) >= 0:
            return False
        if _in_the_way(instance, plan, number) >= 0:
            return False
    for stage in range(stages):
        for index in range(2 if other < 0 else 4):
            moved = number if index < 2 else other
            site = (plan if index % 2 else old).outputs[moved][stage].site
            if site != AWAY and plan.outputs[moved][stage].site != old.outputs[moved][stage].site:
                cut(instance, plan, work, instance.sites[site].zone, stage, False)
        settle(instance, plan, work, stage)
    return True


@kernel
def _send(
    instance: Instance, plan: Solution, number: int, which: int, site: int, leaves: int
) -> None:
    for later in range(which, instance.units[number].trips):
        trip = plan.trips[number][later]
        trip.site, trip.leaves = (site, leaves) if later == which else (AWAY, 0)


@kernel
def follow_all_trips(instance: Instance, plan: Solution) -> None:
    """A unit stays where it starts if it cannot make its trips, or if they overfill a site."""
    for number in range(len(instance.units)):
        if not follow_trips(instance, plan, number):
            _send(instance, plan, number, 0, AWAY, 0)
            follow_trips(instance, plan, number)
    number = 0
    while number < len(instance.units):
        travels = instance.units[number].trips > 0 and plan.trips[number][0].site != AWAY
        if travels and _in_the_way(instance, plan, number) >= 0:
            _send(instance, plan, number, 0, AWAY, 0)
            follow_trips(instance, plan, number)
            number = -1  # it may now be in the way of one that came to its place
        number += 1


@kernel
def follow_trips(instance: Instance, plan: Solution, number: int) -> bool:
    """Work out where it is in each stage. False if it cannot make its trips."""
    unit, outputs, stages = instance.units[number], plan.outputs[number], len(instance.stages)
    site, arrives, stage = unit.home, unit.home_from, 0
    for which in range(unit.trips + 1):
        goal = plan.trips[number][which].site if which < unit.trips else AWAY
        leaves = stages if goal == AWAY else plan.trips[number][which].leaves
        while stage < min(leaves, stages):
            now = site if stage >= arrives else AWAY
            outputs[stage].p = outputs[stage].p if outputs[stage].site == now else 0.0
            outputs[stage].site, stage = now, stage + 1
        if goal == AWAY:
            break
        if which:
            drive = instance.drives[instance.sites[site].first_drive + goal - unit.first_site]
            is_free = leaves > arrives
        else:
            drive, is_free = instance.sites[goal].arrival, unit.earliest <= leaves <= unit.latest
        if not is_free or goal == site or leaves + drive >= stages:
            return False
        site, arrives = goal, leaves + drive
    return True


@kernel
def _in_the_way(instance: Instance, plan: Solution, number: int) -> int:
    """Another unit at one of its sites, if that then has too little room; or else -1."""
    for stage in range(len(instance.stages)):
        site = plan.outputs[number][stage].site
        if site != AWAY:
            count, found = 1, number
            for other in range(len(instance.units)):
                at = plan.outputs[other][stage].site
                is_there = at != AWAY and instance.sites[at].place == instance.sites[site].place
                if is_there and other != number:
                    count, found = count + 1, other
            if count > instance.sites[site].room:
                return found
    return -1
