"""The moves that change the crews' routes."""

from stochres.base.kernels import Table, inlined, kernel
from stochres.search.state import below, is_out, touch, uniform
from stochres.search.tables import Instance, Solution, Work

_ROUNDING = 1e-7  # hours


@kernel
def reroute(instance: Instance, plan: Solution, old: Solution, work: Work) -> bool:
    """Move a job or a few, swap two, or swap the rests of two routes. False if nothing moved."""
    move, job = work.move[0], below(work.move[0], len(instance.jobs))
    crew, other = plan.repairs[job].crew, below(move, len(instance.crews))
    route, target, place = plan.routes[crew], plan.routes[other], 1
    while route[place] != job:
        place += 1
    move.crew, move.other_crew = crew, other
    # Mostly to about the same time, as a job's worth changes little with its crew.
    hour = plan.repairs[job].end * (0.4 + 1.0 * uniform(move))
    goal, kind = 1 + instance.crews[other].fixed, uniform(move)
    while goal <= target[0] and plan.repairs[target[goal]].end < hour:
        goal += 1
    if uniform(move) < 0.25:
        goal = 1 + instance.crews[other].fixed + below(move, target[0] + 1)
    if place <= instance.crews[crew].fixed or goal > target[0] + 1:
        return False
    if kind < 0.4 and goal <= target[0]:
        route[place], target[goal] = target[goal], job
    elif kind < 0.5 and crew != other:
        _swap_rests(route, place, target, goal)
    else:
        for _ in range(1 if kind < 0.9 or crew == other else min(2, route[0] + 1 - place)):
            _insert(target, min(goal, target[0] + (crew != other)), _remove(route, place))
            goal += 1
    move.all_crews = len(instance.waits) > 0
    if move.all_crews:
        move.work += 4 * len(instance.jobs)
        is_sound = follow_all_routes(instance, plan)
    else:
        is_sound = _follow(instance, plan, crew) + _follow(instance, plan, other) == 0
    for own in range(len(plan.routes) if move.all_crews else 1 + (crew != other)):
        route = plan.routes[own if move.all_crews else other if own else crew]
        for place in range(1, route[0] + 1 if is_sound else 0):
            _touch_zones(instance, plan, old, work, route[place])
    return is_sound


@inlined
def _remove(route: Table, place: int) -> int:
    job = route[place]
    for later in range(place, route[0]):
        route[later] = route[later + 1]
    route[0] -= 1
    return int(job)


@inlined
def _insert(route: Table, place: int, job: int) -> None:
    route[0] += 1
    for later in range(route[0], place, -1):
        route[later] = route[later - 1]
    route[place] = job


@inlined
def _swap_rests(route: Table, place: int, other: Table, other_place: int) -> None:
    rest, other_rest = route[0] + 1 - place, other[0] + 1 - other_place
    for step in range(max(rest, other_rest)):
        job = route[place + step] if step < rest else 0
        if step < other_rest:
            route[place + step] = other[other_place + step]
        if step < rest:
            other[other_place + step] = job
    route[0], other[0] = place - 1 + other_rest, other_place - 1 + rest


@kernel
def follow_all_routes(instance: Instance, plan: Solution) -> bool:
    """False if some job is never done."""
    for job in range(len(instance.jobs)):
        plan.repairs[job].end = -1.0
    left, before = len(instance.jobs), len(instance.jobs) + 1
    while 0 < left < before:
        before, left = left, 0
        for crew in range(len(instance.crews)):
            left += _follow(instance, plan, crew)
    return left == 0


@kernel
def _follow(instance: Instance, plan: Solution, crew: int) -> int:
    """Work out when each of its jobs ends. Returns how many it cannot get to."""
    route, own, stage = plan.routes[crew], instance.crews[crew], 0
    hour, origin, stages = own.free, len(instance.jobs) + crew, instance.stages
    for place in range(1, route[0] + 1):
        job = instance.jobs[route[place]]
        hour, origin = (
            _after(instance, own, hour, instance.travel[origin][route[place]]),
            route[place],
        )
        can_begin = instance.able[crew][origin]
        for index in range(job.first_wait, job.stop_wait):
            end = plan.repairs[instance.waits[index]].end
            can_begin, hour = can_begin and end >= 0, max(hour, end)
        if not can_begin:
            return int(route[0] + 1 - place)
        hour = _after(instance, own, hour, job.hours)
        while stage < len(stages) and stages[stage].worked < hour - _ROUNDING:
            stage += 1
        repair = plan.repairs[origin]
        repair.crew, repair.ready, repair.end = crew, stage, hour
    return 0


@inlined
def _after(instance: Instance, crew: Table, hour: float, hours: float) -> float:
    """When a drive or a job ends, which pauses for the crew's own rests."""
    end = hour + hours
    for index in range(crew.first_rest, crew.stop_rest if hours else 0):
        rest = instance.rests[index]
        if rest.end > hour and rest.start < end - _ROUNDING:
            end += rest.end - max(rest.start, hour)
    return end


@inlined
def _touch_zones(instance: Instance, plan: Solution, old: Solution, work: Work, job: int) -> None:
    """Those that the job's new time frees or takes, unless another fault keeps them out."""
    now, before = plan.repairs[job].ready, old.repairs[job].ready
    for index in range(instance.jobs[job].first_zone, instance.jobs[job].stop_zone):
        zone = instance.job_zones[index]
        for stage in range(min(now, before), max(now, before)):
            if not is_out(instance, plan if now < before else old, instance.zones[zone], stage):
                touch(work, zone, stage)
    work.move[0].work += 2 + abs(now - before)
