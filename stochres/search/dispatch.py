"""Whether a tree holds in a stage, with its units raised only as far as its limits need."""

import math

from stochres.base.kernels import Table, inlined, kernel
from stochres.network.phase_sweep import sweep_phases
from stochres.network.sweep import room_beside, sweep
from stochres.network.tables import DEAD_PHASE, HOLDS, LOW_VOLTAGE, TOO_MUCH
from stochres.search.tables import AWAY, DARK, Instance, Solution, Work

_ROUNDS = 10
_POLYGON = 0.998  # of a unit's kVA: it can run at a corner of the model's polygon
_ENDLESS = 1e6  # the weight of a unit that has no stock
_IDLE, _FAILS, _ALWAYS, _NOT_ALWAYS = 1, 2, 3, 4  # verdicts
_LOSSES = 1.05  # a first guess, over the load
_TINY = 1e-9
_OF_A_WAY = 0x2545F4914F6CDD1D  # tells the key of a way from that of a tree


@kernel
def holds(instance: Instance, plan: Solution, work: Work, head: int, stage: int) -> bool:
    """If it does, its units' output is booked."""
    move, feed = work.move[0], instance.network.feeds[plan.cells[head][stage].feed]
    for unit in range(len(instance.units) if instance.rules.in_parts else 0):
        work.unreached[unit] = _is_unreached(instance, plan, work, head, stage, unit)
        if work.unreached[unit]:
            plan.outputs[unit][stage].p = 0.0
    shape, key = _gather(instance, plan, work, head, stage)
    key ^= _find_units(instance, plan, work, head, stage, -1)
    if feed.is_master and not (move.running and work.running[0].leads):
        return False
    own = key ^ instance.stages[stage].key
    verdict = _recall(work, own)
    if not verdict and not feed.is_master and instance.rules.envelopes:
        always = _recall(work, key)
        if not always:
            always = _ALWAYS
            for point in range(instance.rules.envelopes):
                if not _dispatch(instance, plan, work, stage, point, True):
                    always = _NOT_ALWAYS
            _remember(work, key, always)
        verdict = _IDLE if always == _ALWAYS else 0
    if not verdict:
        is_short = _find_room(instance, plan, work, stage)
        verdict = _FAILS if feed.is_master and _all_leaders_are_dry(work) else _IDLE
        for point in range(instance.stages[stage].first_point, instance.stages[stage].stop_point):
            if verdict == _IDLE and not _dispatch(instance, plan, work, stage, point, False):
                verdict = _FAILS
        is_used = False
        for index in range(move.running):
            is_used = is_used or work.running[index].used > 0
        if not (is_short or (is_used and verdict == _IDLE)):
            _remember(work, own, verdict)
    if verdict == _FAILS and shape != instance.zones[head].trusted:
        return False
    for index in range(move.running):
        running = work.running[index]
        plan.outputs[running.unit][stage].p = running.used if verdict == _IDLE else 0.0
    return True


@kernel
def _is_unreached(
    instance: Instance, plan: Solution, work: Work, head: int, stage: int, unit: int
) -> bool:
    """Whether it is in this tree, and the way to it cannot be picked up while it is off line."""
    move, feeds, tree = work.move[0], instance.network.feeds, work.flow.tree
    if plan.outputs[unit][stage].site == AWAY:
        return False
    site = instance.sites[plan.outputs[unit][stage].site]
    cell = plan.cells[site.zone][stage]
    if cell.feed == DARK or cell.head != head or cell.path == instance.zones[site.zone].start_path:
        return False
    if site.zone == head:
        return False
    # The load of its own zone may wait for it, but a master would stall if that came too soon.
    zone = site.zone if feeds[plan.cells[head][stage].feed].is_master else feeds[cell.feed].parent
    key, size = plan.cells[zone][stage].path ^ instance.stages[stage].key ^ _OF_A_WAY, 0
    move.marked += 1
    while size == 0 or feeds[tree[size - 1]].zone != head:
        tree[size], work.marks[zone].on_way = plan.cells[zone][stage].feed, move.marked
        key ^= instance.zones[zone].key if plan.cells[zone][stage].cold else 0
        zone, size = feeds[tree[size]].parent, size + 1
    for place in range(size // 2):
        tree[place], tree[size - 1 - place] = tree[size - 1 - place], tree[place]
    move.zones = size
    move.work += size
    key ^= _find_units(instance, plan, work, head, stage, site.zone)
    verdict = _recall(work, key)
    if not verdict:
        verdict = _IDLE
        for index in range(move.running):  # a moment takes no fuel
            running = work.running[index]
            running.is_dry, running.weight = False, instance.units[running.unit].p * _ENDLESS
        for point in range(instance.stages[stage].first_point, instance.stages[stage].stop_point):
            if verdict == _IDLE and not _dispatch(instance, plan, work, stage, point, False):
                verdict = _FAILS
        _remember(work, key, verdict)
    return verdict == _FAILS


@inlined
def _recall(work: Work, key: int) -> int:
    """0 if nothing is known. The lowest bits of an entry are the verdict, the others its key."""
    verdict = work.verdicts[key & (len(work.verdicts) - 1)] ^ key
    return int(verdict) if verdict < 8 else 0


@inlined
def _remember(work: Work, key: int, verdict: int) -> None:
    work.verdicts[key & (len(work.verdicts) - 1)] = key ^ verdict


@inlined
def _gather(
    instance: Instance, plan: Solution, work: Work, head: int, stage: int
) -> tuple[int, int]:
    """List the tree's feeds. Returns the key of its shape, and that with its cold zones."""
    feeds, tree, move = instance.network.feeds, work.flow.tree, work.move[0]
    tree[0], size, place, shape, cold = plan.cells[head][stage].feed, 1, 0, 0, 0
    while place < size:
        feed = feeds[tree[place]]
        zone, shape, place = instance.zones[feed.zone], shape ^ feed.key, place + 1
        cold ^= zone.key if plan.cells[feed.zone][stage].cold else 0
        for index in range(zone.first_side, zone.stop_side):
            side = instance.sides[index]
            if plan.cells[side.far][stage].feed == side.out and not feeds[side.out].begins_tree:
                tree[size] = side.out
                size += 1
    move.zones = size
    move.work += size + 4
    return shape, shape ^ cold


@inlined
def _find_units(
    instance: Instance, plan: Solution, work: Work, head: int, stage: int, goal: int
) -> int:
    """List those in the tree, the reference's first. Returns their key.

    Unless `goal` is negative, they are only those on the way to that zone.
    """
    move, key = work.move[0], 0
    reference, move.running = instance.network.feeds[work.flow.tree[0]].node, 0
    for number in range(len(instance.units)):
        at = plan.outputs[number][stage].site
        if at == AWAY:
            continue
        site, unit = instance.sites[at], instance.units[number]
        cell = plan.cells[site.zone][stage]
        leads = unit.leads and site.node == reference
        is_on_line = not work.unreached[number]
        if goal >= 0:
            is_on_line = leads or (
                work.marks[site.zone].on_way == move.marked and site.zone != goal
            )
        if cell.feed != DARK and cell.head == head and is_on_line:
            running, first = work.running[move.running], work.running[0]
            if leads:
                running.unit, running.node, running.leads = first.unit, first.node, first.leads
                running.used, running = 0.0, first
            running.unit, running.node, running.leads, running.used = number, site.node, leads, 0.0
            key ^= unit.key * site.key
            move.running += 1
    return key


@inlined
def _find_room(instance: Instance, plan: Solution, work: Work, stage: int) -> bool:
    """Weigh the units by what other stages leave of their stocks. True if that limits one."""
    is_short, own = False, instance.stages[stage]
    for index in range(work.move[0].running):
        running = work.running[index]
        unit, outputs = instance.units[running.unit], plan.outputs[running.unit]
        running.used, running.weight = 0.0, unit.p * _ENDLESS * (1e-3 if unit.price else 1.0)
        running.is_dry = False
        if unit.limited:
            tank = instance.tanks[running.unit][stage]
            left = tank.energy * (1 - own.margin) / own.periods + outputs[stage].p
            for other in range(tank.start, tank.stop):
                left -= outputs[other].p
            is_short = is_short or left < unit.p
            running.is_dry = unit.burns and left <= unit.idle + unit.slope * unit.least
            running.weight = 0.0 if running.is_dry else max(left - unit.idle, 0.0) / unit.slope
    return is_short


@inlined
def _all_leaders_are_dry(work: Work) -> bool:
    for index in range(work.move[0].running):
        if work.running[index].leads and not work.running[index].is_dry:
            return False
    return True


@kernel
def _dispatch(
    instance: Instance, plan: Solution, work: Work, stage: int, point: int, idle: bool
) -> bool:
    """At one point. With `idle`, only the reference works, and its limits are a substation's."""
    move, found, margin = work.move[0], work.flow.found[0], instance.stages[stage].margin
    head, sun, first_p, first_q = instance.network.feeds[work.flow.tree[0]], 1.0, 0.0, 0.0
    shares = head.is_master  # an island's units take their parts at once
    reactive = 1.0 if shares else 0.0
    for attempt in range(1 if idle else _ROUNDS):
        p, q, pv = _draw(instance, plan, work, stage, point, sun)
        if attempt == 0:
            first_p, first_q = p * _LOSSES, q * _LOSSES
            most, led = _limit_units(instance, plan, work, stage, first_p, first_q)
            if shares and not _least_output(instance, work) <= max(p, 0.0) <= most:
                return False
            if shares:
                _raise_output(work, first_p * (1 - led), -1, False)
        is_spent = _give(instance, plan, work, stage, reactive * first_q)
        if len(instance.network.blocks):
            switched = 0.0 if head.is_master else instance.points[point].switched
            sweep_phases(instance.network, work.flow, move.zones, margin, switched)
            move.work += 60 * move.zones
        else:
            sweep(instance.network, work.flow, move.zones, margin)
        kind, need, node = found.kind, found.need, found.node
        if kind == HOLDS and head.parent < 0:
            need, node = _beyond_reference(instance, work, margin, idle), -1
        if kind == HOLDS and (head.parent >= 0 or need <= 0):
            if not idle:
                _book(instance, work)
            return True
        if kind == DEAD_PHASE:
            return False
        if kind == TOO_MUCH:
            if pv > 0:
                sun -= 0.5
            elif shares:
                shares = False
                for index in range(move.running):
                    work.running[index].p = 0.0
            elif reactive > 0.3:
                reactive /= 2
            elif reactive >= 0 and move.running > (head.parent < 0):
                reactive = -10.0  # all that the followers can absorb
            else:
                return False
        elif move.running <= (head.parent < 0):
            return False
        elif reactive == 0 or (kind == LOW_VOLTAGE and reactive < 2 and not is_spent):
            reactive += 1.0
        else:
            # Near its rating a unit gives up Q for more P, so late rounds ask for more.
            asked = (1.03 + max(attempt - 4, 0)) * need + 1e-5
            if asked - _raise_output(work, asked, node, kind == LOW_VOLTAGE) < 0.73 * need - 1e-5:
                return False
    return False


@inlined
def _draw(
    instance: Instance, plan: Solution, work: Work, stage: int, point: int, sun: float
) -> tuple[float, float, float]:
    """Set what each node draws. Returns the sums of P, of Q and of the PV."""
    demands, move = instance.demand[point], work.move[0]
    p = q = pv = 0.0
    for place in range(move.zones):
        feed = instance.network.feeds[work.flow.tree[place]]
        cold = 1.0 if plan.cells[feed.zone][stage].cold else 0.0
        for index in range(feed.first_node, feed.stop_node):
            node, demand = work.flow.nodes[index], demands[index]
            node.drawn_p = demand.p + cold * demand.cold_p - sun * demand.sun
            node.drawn_q = demand.q + cold * demand.cold_q
            p, q, pv = p + node.drawn_p, q + node.drawn_q, pv + sun * demand.sun
        move.work += 3 * (feed.stop_node - feed.first_node)
    return p, q, pv


@inlined
def _limit_units(
    instance: Instance, plan: Solution, work: Work, stage: int, p: float, q: float
) -> tuple[float, float]:
    """Each keeps room for its part of the Q. Returns all their P, and the reference's weight."""
    move, size, most, weights, led = work.move[0], _TINY, 0.0, _TINY, 0.0
    for index in range(move.running):
        size += instance.units[work.running[index].unit].p
    share = abs(q) / max(size, math.sqrt(p * p + q * q))
    for index in range(move.running):
        running = work.running[index]
        unit = instance.units[running.unit]
        kva = _rating(instance, plan, running, stage)
        kept = 0.0 if running.leads else min(unit.q, share * unit.p, 0.7 * kva)
        running.p, running.most = 0.0, min(unit.p, running.weight, room_beside(kept, kva))
        most, weights = most + running.most, weights + running.weight
        led += running.weight if running.leads else 0.0
    return most, led / weights


@inlined
def _least_output(instance: Instance, work: Work) -> float:
    """Of an island's reference."""
    least = 0.0
    for index in range(work.move[0].running):
        running = work.running[index]
        least += instance.units[running.unit].least if running.leads and not running.is_dry else 0.0
    return least


@inlined
def _rating(instance: Instance, plan: Solution, running: Table, stage: int) -> float:
    if running.is_dry:
        return 0.0
    outlet = instance.sites[plan.outputs[running.unit][stage].site].outlet
    return float(min(_POLYGON * instance.units[running.unit].kva, outlet))


@inlined
def _give(instance: Instance, plan: Solution, work: Work, stage: int, wanted: float) -> bool:
    """Inject the followers' output, with the Q that is `wanted`. True if they have no more Q."""
    room = _TINY
    for index in range(work.move[0].running):
        running = work.running[index]
        unit, kva = instance.units[running.unit], _rating(instance, plan, running, stage)
        running.q = min(unit.q, room_beside(running.p, kva))
        running.q = min(running.q, unit.q_per_p * max(running.p, _TINY))
        room += 0.0 if running.leads else running.q
    share = min(max(wanted / room, -1.0), 1.0)
    for index in range(work.move[0].running):
        running = work.running[index]
        running.gives = not running.is_dry and (running.leads or running.p > 0 or share != 0)
        if not running.leads:
            node = work.flow.nodes[running.node]
            node.drawn_p, node.drawn_q = node.drawn_p - running.p, node.drawn_q - share * running.q
    return abs(share) == 1


@inlined
def _beyond_reference(instance: Instance, work: Work, margin: float, idle: bool) -> float:
    """The power that the reference's units would have to give beyond what they can."""
    found, p, q, kva = work.flow.found[0], 0.0, 0.0, 0.0
    for index in range(work.move[0].running):
        running = work.running[index]
        if running.leads and (idle or not running.is_dry):
            unit = instance.units[running.unit]
            p += unit.p if idle else min(unit.p, running.weight / (1 - margin))
            q, kva = q + unit.q, kva + min(unit.kva, math.sqrt(unit.p**2 + unit.q**2))
    size = found.size if found.p > 0 else abs(found.q)  # a surplus of PV is curtailed
    keep = 1 - margin
    return float(max(found.p - keep * p, abs(found.q) - keep * q, size - keep * kva))


@kernel
def _raise_output(work: Work, need: float, node: int, for_voltage: bool) -> float:
    """Share a need at a node among the followers that bear on it. Returns what is left of it."""
    move, nodes = work.move[0], work.flow.nodes
    everywhere = node < 0
    move.marked += 1
    while node >= 0 and not everywhere:
        nodes[node].mark = move.marked
        node = nodes[node].above if for_voltage else -1
    for index in range(move.running):
        running, at = work.running[index], work.running[index].node
        while not everywhere and at >= 0 and nodes[at].mark != move.marked:
            at = nodes[at].above
        running.effect = 0.0
        if at >= 0 and not running.leads:
            running.effect = 2 * nodes[at].resistance if for_voltage else 1.0
    for _ in range(move.running):
        total = 0.0
        for index in range(move.running):
            running = work.running[index]
            total += running.weight * running.effect**3 if running.p < running.most else 0.0
        if need <= _TINY or total <= 0:
            break
        scale = need / total
        for index in range(move.running):
            running = work.running[index]
            more = min(running.most - running.p, scale * running.weight * running.effect**2)
            running.p, need = min(running.p + more, running.most), need - more * running.effect
    return need


@inlined
def _book(instance: Instance, work: Work) -> None:
    """Only what costs something counts. The reference's units share by what each could give."""
    room = _TINY
    for index in range(work.move[0].running):
        room += work.running[index].most if work.running[index].leads else 0.0
    for index in range(work.move[0].running):
        running = work.running[index]
        unit, p = instance.units[running.unit], running.p
        if unit.limited or unit.price:
            p = work.flow.found[0].p * running.most / room if running.leads else p
            if unit.burns:
                p = max(unit.idle + unit.slope * max(p, unit.least), _TINY) * running.gives
            running.used = max(running.used, p)
