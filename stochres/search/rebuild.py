"""Ruin and recreate. Stages are rebuilt backwards, so that what is restored stays restored."""

from stochres.base.kernels import Table, inlined, kernel
from stochres.search.dispatch import holds
from stochres.search.state import (
    darken,
    first_served,
    is_live,
    is_out,
    noise,
    stop_dark_units,
    touch,
    unsettle,
)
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

_FIRST = 100.0  # a score above all others


@kernel
def cut(instance: Instance, plan: Solution, work: Work, zone: int, stage: int, must: bool) -> None:
    """Darken a zone, with those that held switches tie to it. Then `settle` the stage."""
    feeds = instance.network.feeds
    touch(work, zone, stage)
    if plan.cells[zone][stage].feed == DARK:
        return
    unsettle(work, plan.cells[zone][stage].head)
    feed = feeds[plan.cells[zone][stage].feed]
    while feed.parent >= 0 and stage < instance.switches[feed.switch].operable:
        feed = feeds[plan.cells[feed.parent][stage].feed]
    if must or not instance.zones[feed.zone].is_substation or instance.zones[feed.zone].droppable:
        unsettle(work, plan.cells[feed.zone][stage].head)
        darken(instance, plan, work, feed.zone, stage)


@kernel
def settle(instance: Instance, plan: Solution, work: Work, stage: int) -> None:
    """Sweep the trees that have lost something. What no longer holds goes dark."""
    move, feeds = work.move[0], instance.network.feeds
    while move.unsettled:
        move.unsettled -= 1
        head = work.unsettled[move.unsettled]
        cell = plan.cells[head][stage]
        if cell.feed == DARK or cell.head != head:
            continue
        is_sound = holds(instance, plan, work, head, stage)
        for place in range(move.zones if move.invites or not is_sound else 0):
            zone = feeds[work.flow.tree[place]].zone
            if not is_sound:
                cut(instance, plan, work, zone, stage, False)
            for index in range(instance.zones[zone].first_side, instance.zones[zone].stop_side):
                if plan.cells[instance.sides[index].far][stage].feed == DARK:
                    touch(work, instance.sides[index].far, stage)
    move.stamp += 1
    stop_dark_units(instance, plan, stage)


@kernel
def rebuild(instance: Instance, plan: Solution, old: Solution, work: Work) -> bool:
    """Mend and regrow all that the move has touched. False if the result breaks a rule."""
    move, stage = work.move[0], work.move[0].last
    while stage >= move.first:
        for place in range(move.area):
            zone = work.area[place]
            mark = work.marks[zone]
            if mark.first <= stage <= mark.last and _is_stale(instance, plan, zone, stage):
                cut(instance, plan, work, zone, stage, True)
        settle(instance, plan, work, stage)
        for checked in range(move.batch == NO_BATCH, 1 + move.grows):
            _grow(instance, plan, old, work, stage, checked == 1)
        stop_dark_units(instance, plan, stage)
        for place in range(move.area):
            zone = work.area[place]
            role = _role(instance, plan.cells[zone][stage].feed)
            if stage and role != _role(instance, old.cells[zone][stage].feed):
                touch(work, zone, stage - 1)
            if instance.rules.fixed_masters and stage + 1 < len(instance.stages):
                later = _role(instance, plan.cells[zone][stage + 1].feed)
                if role != later and max(role, later) >= 0:
                    return False
        move.work += move.area
        stage -= 1
    return not instance.rules.cold_stages or _warm_up(instance, plan, work)


@inlined
def _role(instance: Instance, feed: int) -> int:
    """What the next stage may bind: that it is dark, that it is served, or its fixed master."""
    if feed == DARK:
        return DARK
    return feed if instance.rules.fixed_masters and instance.network.feeds[feed].is_master else -2


@inlined
def _may_serve(instance: Instance, plan: Solution, zone: int, feed: int, stage: int) -> bool:
    if stage + 1 < len(instance.stages):
        later, role = _role(instance, plan.cells[zone][stage + 1].feed), _role(instance, feed)
        if later == DARK and not instance.zones[zone].droppable:
            return False
        if role != later and max(role, later) >= 0:
            return False
    number = instance.network.feeds[feed].switch
    if number >= 0:
        switch = instance.switches[number]
        if (stage < switch.operable and not switch.closed) or is_out(instance, plan, switch, stage):
            return False
    return not is_out(instance, plan, instance.zones[zone], stage)


@inlined
def _is_stale(instance: Instance, plan: Solution, zone: int, stage: int) -> bool:
    feed = plan.cells[zone][stage].feed
    return feed != DARK and not _may_serve(instance, plan, zone, feed, stage)


@kernel
def _grow(
    instance: Instance, plan: Solution, old: Solution, work: Work, stage: int, checked: bool
) -> None:
    """Serve dark zones, the best score first. Unless `checked`, sweep only at the end."""
    move, feeds = work.move[0], instance.network.feeds
    move.offers = move.added = 0
    for place in range(move.area):
        zone = work.area[place]
        mark, own = work.marks[zone], instance.zones[zone]
        if mark.first <= stage <= mark.last and plan.cells[zone][stage].feed == DARK:
            references = own.stop_reference - own.first_reference
            for index in range(own.first_side - references, own.stop_side):
                feed = own.stop_reference - own.first_side + index
                if index >= own.first_side:
                    side = instance.sides[index]
                    feed = side.into if plan.cells[side.far][stage].feed != DARK else -1
                if feed >= 0:
                    _offer(instance, plan, old, work, feed, stage, checked)
    while move.offers:
        feed, start = _best_offer(work), move.added
        if plan.cells[feeds[feed].zone][stage].feed != DARK:
            continue
        if _attach(instance, plan, work, feed, stage) and not (
            checked and _fails(instance, plan, work, start, stage)
        ):
            for place in range(start, move.added):
                own = instance.zones[work.added[place].zone]
                for index in range(own.first_side, own.stop_side):
                    side = instance.sides[index]
                    if side.out >= 0 and plan.cells[side.far][stage].feed == DARK:
                        _offer(instance, plan, old, work, side.out, stage, checked)
        else:
            darken(instance, plan, work, feeds[feed].zone, stage)
            move.added = start
    move.stamp += 1
    for start in range(-1 if checked else move.added - 1, -1, -1):  # peel until each tree holds
        if work.added[start].begins_group:
            if _fails(instance, plan, work, start, stage):
                darken(instance, plan, work, work.added[start].zone, stage)
            move.added = start
    move.stamp += 1


@kernel
def _offer(
    instance: Instance,
    plan: Solution,
    old: Solution,
    work: Work,
    number: int,
    stage: int,
    checked: bool,
) -> None:
    move, feed, stages = work.move[0], instance.network.feeds[number], len(instance.stages)
    zone, later, before = feed.zone, min(stage + 1, stages - 1), max(move.first - 1, 0)
    if feed.switch >= 0:
        switch = instance.switches[feed.switch]
        like_normal, like_old = switch.normal, is_live(old, switch, stage)
        like_next = is_live(plan, switch, later) if later > stage else like_normal
        like_before = is_live(old, switch, before) if move.first else switch.closed
    else:
        like_normal, like_old = not feed.is_master, old.cells[zone][stage].feed == number
        like_next = plan.cells[zone][later].feed == number or like_normal
        like_before = old.cells[zone][before].feed == number
    fits = move.batch == EVERYTHING or (move.batch == LIKE_NEXT and like_next)
    if not (checked or fits or (move.batch == LIKE_OLD and like_old)):
        return
    if not _may_serve(instance, plan, zone, number, stage):
        return
    luck = noise(move, number)
    if luck < move.blink and not like_normal:
        return
    score = move.by_priority * instance.zones[zone].priority + move.blur * luck
    score += move.blur * noise(move, len(instance.network.feeds) + zone)
    score += move.by_earliness * (1 - first_served(old, zone) / stages)
    score += move.like_next * like_next + move.like_old * like_old
    score += move.like_before * like_before + move.like_normal * like_normal
    if feed.switch < 0:
        is_eager = not feed.is_master or luck > 1 - move.eager or (move.like_next > 2 and like_next)
        score += _FIRST if is_eager else -_FIRST
    offer = work.offers[move.offers]
    offer.feed, offer.score = number, score
    move.offers += 1
    move.work += 4


@inlined
def _best_offer(work: Work) -> int:
    move, best = work.move[0], work.offers[0]
    for index in range(1, move.offers):
        if work.offers[index].score > best.score:
            best = work.offers[index]
    move.offers -= 1
    feed, last = best.feed, work.offers[move.offers]
    best.feed, best.score = last.feed, last.score
    return int(feed)


@inlined
def _place(instance: Instance, plan: Solution, work: Work, number: int, stage: int) -> Table:
    feed, move = instance.network.feeds[number], work.move[0]
    cell, added = plan.cells[feed.zone][stage], work.added[move.added]
    touch(work, feed.zone, stage)
    cell.feed = number
    cell.path = feed.key ^ (plan.cells[feed.parent][stage].path if feed.parent >= 0 else 0)
    cell.head = feed.zone if feed.begins_tree else plan.cells[feed.parent][stage].head
    work.marks[cell.head].checked = 0
    added.zone, added.begins_group = feed.zone, False
    move.added += 1
    return added


@kernel
def _attach(instance: Instance, plan: Solution, work: Work, feed: int, stage: int) -> bool:
    """With all behind switches that cannot be opened yet. False if those cannot be served."""
    place = work.move[0].added
    _place(instance, plan, work, feed, stage).begins_group = True
    while place < work.move[0].added and stage < instance.rules.all_operable:
        zone, place = work.added[place].zone, place + 1
        for index in range(instance.zones[zone].first_side, instance.zones[zone].stop_side):
            side = instance.sides[index]
            switch = instance.switches[side.switch]
            if switch.closed and stage < switch.operable and not is_live(plan, switch, stage):
                is_free = side.out >= 0 and plan.cells[side.far][stage].feed == DARK
                if not (is_free and _may_serve(instance, plan, side.far, side.out, stage)):
                    return False
                _place(instance, plan, work, side.out, stage)
    return True


@kernel
def _fails(instance: Instance, plan: Solution, work: Work, start: int, stage: int) -> bool:
    """Whether any tree fails that has one of the zones that were added from `start` on."""
    move = work.move[0]
    for place in range(start, move.added):
        cell = plan.cells[work.added[place].zone][stage]
        if cell.feed != DARK and work.marks[cell.head].checked != move.stamp:
            if not holds(instance, plan, work, cell.head, stage):
                return True
            work.marks[cell.head].checked = move.stamp
    return False


@inlined
def is_cold(instance: Instance, plan: Solution, zone: int, stage: int) -> bool:
    """Whether it would be, if it were served in this stage."""
    if instance.zones[zone].warm_from < 0:
        return False
    for earlier in range(max(stage - instance.rules.cold_stages, 0), stage):
        if plan.cells[zone][earlier].feed == DARK:
            return True
    return bool(stage < instance.zones[zone].warm_from)


@kernel
def _warm_up(instance: Instance, plan: Solution, work: Work) -> bool:
    """Growth took the cold loads for those of the old plan. Sweep again where that was wrong."""
    move, is_sound = work.move[0], True
    stop = min(move.last + 1 + instance.rules.cold_stages, len(instance.stages))
    for stage in range(move.first, stop):
        for place in range(move.area):
            zone = work.area[place]
            cell = plan.cells[zone][stage]
            if cell.cold != is_cold(instance, plan, zone, stage):
                touch(work, zone, stage)
                cell.cold = not cell.cold
                if cell.feed != DARK:
                    unsettle(work, cell.head)
        for place in range(move.unsettled):
            is_sound = is_sound and holds(instance, plan, work, work.unsettled[place], stage)
        move.unsettled, move.stamp = 0, move.stamp + 1
    return is_sound
