"""The move that ruins a connected area over a run of stages."""

import math

from stochres.base.kernels import Table, inlined, kernel
from stochres.search.rebuild import cut, settle
from stochres.search.state import below, first_served, touch, uniform
from stochres.search.tables import DARK, Instance, Solution, Work

_MOST_ZONES = 24


@inlined
def exponential(move: Table, mean: float) -> int:
    return int(-mean * math.log(uniform(move)))


@kernel
def ruin_somewhere(instance: Instance, plan: Solution, work: Work, task: Table, zone: int) -> None:
    """At this zone, or if it is negative mostly where something is dark for long."""
    move, last_stage = work.move[0], len(instance.stages) - 1
    if zone < 0:
        zone = below(move, len(instance.zones))
        for _ in range(below(move, 4) if len(instance.at_stake) else 0):
            other = instance.at_stake[below(move, len(instance.at_stake))]
            zone = other if first_served(plan, other) >= first_served(plan, zone) else zone
    cells, kind = plan.cells[zone], uniform(move)
    stage = min(max(first_served(plan, zone) - 1, 0), last_stage)
    if kind < 0.45 or (stage == 0 and cells[0].feed != DARK):
        stage = below(move, task.horizon if uniform(move) < 0.9 else last_stage + 1)
    first = max(stage - exponential(move, task.stages), 0)
    last = min(stage + exponential(move, task.stages), last_stage)
    if uniform(move) < task.runs:  # for as long as it is fed in one way, which adds no operation
        while last < last_stage and cells[last + 1].feed == cells[last].feed:
            last += 1
    if uniform(move) < task.runs:
        while first > 0 and cells[first - 1].feed == cells[first].feed:
            first -= 1
    if uniform(move) < (0.5 if instance.rules.fixed_masters else task.whole):
        first, last = 0, last_stage
    ruin(instance, plan, work, zone, 1 + exponential(move, task.zones), first, last)


@kernel
def ruin(
    instance: Instance, plan: Solution, work: Work, zone: int, size: int, first: int, last: int
) -> None:
    """Darken the zones on a random walk, which frees their fuel for all these stages."""
    move, size = work.move[0], min(size, _MOST_ZONES)
    for place in range(size):
        work.walk[place], own = zone, instance.zones[zone]
        if own.stop_side > own.first_side:
            zone = instance.sides[own.first_side + below(move, own.stop_side - own.first_side)].far
    for stage in range(first, last + 1):
        for place in range(size):
            cut(instance, plan, work, work.walk[place], stage, False)
        settle(instance, plan, work, stage)
    for place in range(move.area if move.assumes_warm else 0):
        zone = work.area[place]
        for stage in range(first + instance.rules.cold_stages, last + 1):
            cell = plan.cells[zone][stage]
            if cell.feed == DARK and stage >= instance.zones[zone].warm_from:
                touch(work, zone, stage)
                cell.cold = False
