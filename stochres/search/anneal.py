"""Simulated annealing over the moves. `run` is the one kernel that Python calls."""

import math
from typing import NamedTuple

from stochres.base.kernels import Table, by_address, inlined, kernel, record
from stochres.search.area_move import ruin_somewhere
from stochres.search.cost import add_change, price
from stochres.search.rebuild import rebuild
from stochres.search.route_move import follow_all_routes, reroute
from stochres.search.state import below, copy, touch, uniform
from stochres.search.tables import (
    DARK,
    EVERYTHING,
    LIKE_NEXT,
    LIKE_OLD,
    NO_BATCH,
    Instance,
    Solution,
    Work,
)
from stochres.search.trip_move import follow_all_trips, resend

ANNEAL, LOAD, LOAD_AND_GROW = range(3)
AREA, ROUTE, TRIP = range(3)
# One call's settings. `routes` and `trips` are the shares of those moves, and `penalty` is the
# price of an operation beyond the cap. `catch_up` area moves may follow either before it is judged.
TASK = record(
    ints="kind work horizon catch_up",
    floats="temperature guide penalty routes trips hope zones stages runs whole invites batches",
    flags="is_sound",
)


class Solutions(NamedTuple):
    now: Solution
    old: Solution  # before this move; to be loaded, the plan to follow
    origin: Solution  # before the move that others are catching up with
    best: Solution


@kernel
def run(tables: Instance, plans: Solutions, room: Work, tasks: Table) -> None:
    """Load a plan, or make moves until the task's work is done."""
    instance, solutions, work = by_address(tables), by_address(plans), by_address(room)
    now, old, origin, best = solutions.now, solutions.old, solutions.origin, solutions.best
    task, move = tasks[0], work.move[0]
    move.work = 0
    if task.kind != ANNEAL:
        task.is_sound = _load(instance, now, old, work, task.kind == LOAD_AND_GROW)
        copy(now, old, work, True)
    # While `waiting`, moves must gain, and the solution from before them is the one to beat.
    waiting, bar, focus = 0, 0.0, 0
    while task.kind == ANNEAL and (move.work < task.work or waiting):
        draw, before = uniform(move), _value(instance, old, task)
        kind = ROUTE if draw < task.routes else TRIP if draw < task.routes + task.trips else AREA
        kind = AREA if waiting else kind
        threshold = before - (0.0 if waiting else task.temperature * math.log(uniform(move)))
        zone = work.focus[below(move, focus)] if waiting else -1
        value = math.inf
        if _make_move(instance, now, old, work, task, kind, zone):
            add_change(instance, now, old, work)
            value = _value(instance, now, task)
        if kind != AREA and task.catch_up and move.area and threshold < value < before + task.hope:
            copy(old, origin, work, True)
            waiting, bar, threshold = task.catch_up + 1, threshold, math.inf
            focus = min(move.area, len(work.focus))
            for place in range(focus):
                work.focus[place] = work.area[place]
        is_taken = value <= threshold and value < math.inf
        new, last = now.totals[0], old.totals[0]
        if is_taken and (new.cost > last.cost or new.operations > last.operations):
            _keep_if_best(instance, old, best, work)
        copy(now if is_taken else old, old if is_taken else now, work, False)
        if waiting and _value(instance, now, task) <= bar:
            waiting = 0
        elif waiting:
            waiting -= 1
            if not waiting:
                copy(origin, now, work, True)
                copy(origin, old, work, True)
    if task.kind == ANNEAL or task.is_sound:
        _keep_if_best(instance, now, best, work)


@inlined
def _value(instance: Instance, plan: Solution, task: Table) -> float:
    totals = plan.totals[0]
    beyond = max(totals.operations - instance.rules.max_operations, 0)
    return float(totals.cost + task.guide * totals.guide + task.penalty * beyond)


@inlined
def _keep_if_best(instance: Instance, plan: Solution, best: Solution, work: Work) -> None:
    totals = plan.totals[0]
    if totals.cost < best.totals[0].cost and totals.operations <= instance.rules.max_operations:
        copy(plan, best, work, True)


@inlined
def _begin(instance: Instance, work: Work) -> None:
    move = work.move[0]
    move.number, move.stamp, move.salt = move.number + 1, move.stamp + 1, move.random
    move.area, move.unsettled, move.first, move.last = 0, 0, len(instance.stages), -1
    move.crew = move.other_crew = move.unit = move.other_unit = -1
    move.all_crews = False
    move.work += 30


@inlined
def _make_move(
    instance: Instance, plan: Solution, old: Solution, work: Work, task: Table, kind: int, zone: int
) -> bool:
    """Each move regrows in a style of its own."""
    move = work.move[0]
    _begin(instance, work)
    move.by_priority, move.by_earliness = 2 * uniform(move), 4 * uniform(move) ** 2
    move.blur, move.like_next = uniform(move) ** 2, 3 * uniform(move)
    move.like_normal, move.like_before = 2 * uniform(move) ** 3, 3 * uniform(move) ** 3
    move.like_old, move.eager = 2 * uniform(move) ** 4, 0.3
    move.blink = 0.4 * uniform(move) if uniform(move) < 0.3 else 0.0
    move.grows, move.invites = uniform(move) < 0.97, uniform(move) < task.invites
    move.assumes_warm, draw = uniform(move) < 0.3, uniform(move)
    move.batch = LIKE_NEXT if draw < task.batches else EVERYTHING if draw > 0.9 else NO_BATCH
    if kind == AREA:
        ruin_somewhere(instance, plan, work, task, zone)
    else:
        move.blink, move.grows, move.batch = 0.0, True, LIKE_OLD if draw < 0.5 else LIKE_NEXT
        if kind == ROUTE and not reroute(instance, plan, old, work):
            return False
        number = instance.mobile[below(move, len(instance.mobile))] if kind == TRIP else -1
        if kind == TRIP and not resend(instance, plan, old, work, number):
            return False
    return rebuild(instance, plan, old, work)


@inlined
def _load(instance: Instance, plan: Solution, old: Solution, work: Work, grows: bool) -> bool:
    """Build as much of the old plan as holds. With `grows`, add what more does."""
    move = work.move[0]
    _begin(instance, work)
    copy(old, plan, work, True)
    move.by_priority, move.by_earliness, move.like_next, move.like_normal = 1.0, 4.0, 1.0, 0.5
    move.blur, move.like_old, move.like_before, move.eager, move.blink = 0.01, 0.0, 0.0, 0.0, 0.0
    move.grows, move.invites, move.batch = grows, False, LIKE_OLD
    follow_all_routes(instance, plan)
    follow_all_trips(instance, plan)
    for zone in range(len(instance.zones)):
        for stage in range(len(instance.stages)):
            touch(work, zone, stage)
            plan.cells[zone][stage].feed, plan.cells[zone][stage].path = DARK, 0
    is_sound, totals = rebuild(instance, plan, old, work), plan.totals[0]
    totals.cost, totals.guide, totals.operations = price(instance, plan, work, True)
    return is_sound
