"""A bound on the cost of the parts that a growing tree leaves dark, compiled by numba."""

from stochres.solve._numba import compiled
from stochres.solve.feeders._data import (
    BOTH,
    LATER,
    OWN,
    SLACK,
    UNDECIDED,
    Network,
    Scratch,
    Task,
    Tree,
)


@compiled
def find_reach(net: Network, task: Task, tree: Tree, work: Scratch, root: int) -> float:
    """Mark who could feed each free part. Returns the room of the later roots."""
    for part in range(len(tree.reach)):
        tree.reach[part] = 0
    count = 0
    for position in range(tree.size[1]):
        count = _visit(net, tree, work, tree.front[position], tree.front[position], OWN, count)
    _spread(net, tree, work, OWN, count)
    count, room = 0, 0.0
    for later in range(root + 1, len(net.root_arc)):
        arc = net.root_arc[later]
        if tree.free[net.part[arc]] and not tree.shut[arc]:
            count, room = _visit(net, tree, work, arc, arc, LATER, count), room + task.room[later]
    _spread(net, tree, work, LATER, count)
    return room


@compiled
def _spread(net: Network, tree: Tree, work: Scratch, who: int, count: int) -> None:
    position = 0
    while position < count:
        part = work.queue[position]
        position += 1
        for arc in range(net.arc_first[part], net.arc_first[part + 1]):
            count = _visit(net, tree, work, arc, tree.way[part], who, count)


@compiled
def _visit(
    net: Network, tree: Tree, work: Scratch, arc: int, way: int, who: int, count: int
) -> int:
    part = net.part[arc]
    if tree.reach[part] & who or not tree.free[part] or tree.shut[arc]:
        return count
    if who == OWN:
        if tree.barred[part]:
            return count
        tree.way[part] = way
    tree.reach[part] |= who
    work.queue[count] = part
    return count + 1


@compiled
def least_costs(
    net: Network, task: Task, tree: Tree, work: Scratch, own: float, later: float, spare: int
) -> tuple[float, float]:
    """Fill the room of this root and of the later ones with the parts that are worth most.

    Parts may be split, and cause no losses. Returns the cost of the rest: of the parts that no
    later root reaches, and of all.
    """
    own_units = later_units = units = 0
    for site in range(len(net.site_bus)):
        part, arrived = task.supply_part[site], task.arrived[0, site]
        near = tree.units[site] == UNDECIDED and (tree.reach[part] & OWN or tree.fed_by[part] >= 0)
        far = tree.units[site] <= 0 and tree.reach[part] & LATER
        own_units += arrived if near else 0
        later_units += arrived if far else 0
        units += arrived if near or far else 0
    capacity, unit = work.capacity, net.unit[net.side]
    capacity[0] = 0.0
    capacity[OWN] = own + unit * min(own_units, spare) + SLACK
    capacity[LATER] = later + unit * min(later_units, spare) + SLACK
    capacity[BOTH] = own + later + unit * min(units, spare) + SLACK
    private = total = 0.0
    for part in task.by_worth:
        reach, load = tree.reach[part], task.load[part]
        if not tree.free[part]:
            continue
        dark = 1.0
        if reach and load <= 0:
            for who in (OWN, LATER, BOTH):
                capacity[who] -= load if reach & who else 0.0
            continue
        if reach:
            taken = max(min(load, capacity[reach], capacity[BOTH]), 0.0)
            capacity[reach] -= taken
            capacity[BOTH] -= taken if reach != BOTH else 0.0
            dark -= taken / load
        if dark > 0:
            total += dark * task.value[part]
            private += 0.0 if reach & LATER else dark * task.value[part]
    return (private, total) if min(capacity[OWN], capacity[BOTH]) >= 0 else (1e300, 1e300)
