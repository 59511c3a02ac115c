"""A bound on the cost of the parts that a growing tree leaves dark, compiled by numba.

The tree cuts what later roots can reach into areas, each named after its first root.
"""

from stochres.base.compiling import compiled
from stochres.bounds.feeders.data import (
    LATER,
    OWN,
    SLACK,
    UNDECIDED,
    FeederTables,
    PartialTree,
    Scratch,
    Task,
)


@compiled
def find_reach(net: FeederTables, task: Task, tree: PartialTree, work: Scratch, root: int) -> None:
    """Mark who could feed each free part, and sum the room of each area's roots."""
    for part in range(len(tree.reach)):
        tree.reach[part] = 0
    count = 0
    for position in range(tree.size[1]):
        count = _visit(net, tree, work, tree.front[position], OWN, tree.front[position], count)
    _spread(net, tree, work, OWN, count)
    for later, arc in enumerate(net.root_arc):
        work.area_room[later] = 0.0
        if later > root and tree.free[net.part[arc]] and not tree.shut[arc]:
            _spread(net, tree, work, LATER, _visit(net, tree, work, arc, LATER, later, 0))
            work.area_room[tree.origin[LATER, net.part[arc]]] += task.room[later]


@compiled
def _spread(net: FeederTables, tree: PartialTree, work: Scratch, who: int, count: int) -> None:
    position = 0
    while position < count:
        part = work.queue[position]
        position += 1
        for arc in range(net.arc_first[part], net.arc_first[part + 1]):
            count = _visit(net, tree, work, arc, who, tree.origin[who, part], count)


@compiled
def _visit(
    net: FeederTables, tree: PartialTree, work: Scratch, arc: int, who: int, origin: int, count: int
) -> int:
    part = net.part[arc]
    if tree.reach[part] & who or not tree.free[part]:
        return count
    # Areas take no notice of an arc's direction, so that they cannot overlap.
    if who == OWN and (tree.shut[arc] or tree.barred[part]):
        return count
    tree.reach[part] |= who
    tree.origin[who, part], work.queue[count] = origin, part
    return count + 1


@compiled
def least_costs(
    net: FeederTables, task: Task, tree: PartialTree, work: Scratch, own: float, spare: int
) -> tuple[float, float]:
    """Fill the room of this root and of each area with the parts that are worth most.

    Parts may be split, and cause no losses. Returns the cost of the rest: of the parts that no
    later root reaches, and of all.
    """
    own, overall = _add_supplies(net, task, tree, work, own, spare)
    private = total = 0.0
    for part in task.by_worth:
        reach, load = tree.reach[part], task.load[part]
        if not tree.free[part] or (reach and load <= 0):
            continue
        taken = 0.0
        if reach & LATER:
            # A full area can pass the parts that it shares with this root on to it.
            area = tree.origin[LATER, part]
            taken = min(load, max(own, 0.0) + work.unused[area], overall)
            taken = max(taken if reach & OWN else min(taken, work.unshared[area]), 0.0)
            work.unshared[area] -= 0.0 if reach & OWN else taken
            own -= max(taken - work.unused[area], 0.0)
            work.unused[area] = max(work.unused[area] - taken, 0.0)
        elif reach:
            taken = max(min(load, own, overall), 0.0)
            own -= taken
        overall -= taken
        if not reach or taken < load:
            cost = task.value[part] * (1 - taken / load if reach else 1.0)
            total += cost
            private += 0.0 if reach & LATER else cost
    return (private, total) if min(own, overall) > -SLACK else (1e300, 1e300)


@compiled
def _add_supplies(
    net: FeederTables, task: Task, tree: PartialTree, work: Scratch, own: float, spare: int
) -> tuple[float, float]:
    """Set each area's room with all that may yet give power. Returns this root's, and the sum."""
    unit, overall = net.unit[net.side], own
    for area, room in enumerate(work.area_room):
        work.unused[area], work.unshared[area], overall = room + SLACK, 0.0, overall + room
    own_units = units = 0
    for site in range(len(net.site_bus)):
        part, arrived = task.supply_part[site], task.arrived[0, site]
        near = tree.units[site] == UNDECIDED and (tree.reach[part] & OWN or tree.fed_by[part] >= 0)
        far = tree.units[site] <= 0 and tree.reach[part] & LATER
        own_units += arrived if near else 0
        units += arrived if near or far else 0
        if far:
            work.unshared[tree.origin[LATER, part]] += arrived
    for area in range(len(work.area_room)):
        work.unused[area] += unit * min(work.unshared[area], spare)
    for supply in range(len(net.site_bus), len(task.supply_part)):
        reach = tree.reach[task.supply_part[supply]]
        gives = max(-task.load[task.supply_part[supply]], 0.0) if reach else 0.0
        own, overall = own + (gives if reach & OWN else 0.0), overall + gives
        if reach & LATER:
            work.unused[tree.origin[LATER, task.supply_part[supply]]] += gives
    for area, room in enumerate(work.unused):
        work.unshared[area] = room
    return own + unit * min(own_units, spare) + SLACK, overall + unit * min(units, spare) + SLACK
