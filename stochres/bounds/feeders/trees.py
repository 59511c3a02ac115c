"""Every tree that one root could feed within a cost, by branch and bound. Compiled by numba.

Supplies are chosen and connected first. From then on each new part only adds load, so the power
flow can judge a tree before it is complete.
"""

import math

from stochres.base.compiling import compiled, entry
from stochres.bounds.feeders.best_trees import find_slot, keep
from stochres.bounds.feeders.bound import find_reach, least_costs
from stochres.bounds.feeders.data import (
    BOTH,
    LATER,
    MOST_TREES,
    OWN,
    TIE,
    UNDECIDED,
    BestTrees,
    FeederTables,
    PartialTree,
    Scratch,
    Task,
)
from stochres.bounds.feeders.swept import swept_room

_NONE = 1 << 30  # no decision
_STEPS = 50_000


@entry("data", "flow", "swept", "bound", "best_trees")
def grow_trees(
    net: FeederTables,
    task: Task,
    tree: PartialTree,
    work: Scratch,
    best_trees: BestTrees,
    root: int,
    stock: int,
    cutoff: float,
) -> int:
    """Go on from `work.progress` for a slice of steps. Returns the rows of `best_trees` in use.

    Once all are grown, `tree` is as it began.
    """
    depth, rows, steps = work.progress[0], work.progress[1], 0
    while depth >= 0 and rows < MOST_TREES and steps < _STEPS and not task.halted[0]:
        steps += 1
        decision, spare = _NONE, stock - _units_sent(net, tree)
        if _find_front(net, task, tree, root):
            decision = _forced_arc(task, tree)
            if decision == _NONE:
                decision, rows = _examine(
                    net, task, tree, work, best_trees, root, spare, cutoff, depth, rows
                )
        if decision == _NONE:
            depth = _backtrack(net, task, tree, work, depth)
            continue
        if decision >= 0:
            _add(net, tree, decision)
        else:
            most = task.supply_most[~decision]
            tree.units[~decision] = min(most, spare) if ~decision < len(net.site_bus) else most
        work.decision[depth], depth = decision, depth + 1
        work.room[depth] = math.nan
    work.progress[0], work.progress[1], work.progress[2] = depth, rows, steps
    for row in range(rows if depth < 0 else 0):
        best_trees.slots[best_trees.slot[row]] = 0
    return rows


@compiled
def _examine(
    net: FeederTables,
    task: Task,
    tree: PartialTree,
    work: Scratch,
    best_trees: BestTrees,
    root: int,
    spare: int,
    cutoff: float,
    depth: int,
    rows: int,
) -> tuple[int, int]:
    """The next decision, if the tree is unfinished and may be worth it; and the rows in use."""
    find_reach(net, task, tree, work, root)
    wanted = _next_supply(net, task, tree, spare)
    if wanted >= 0 and not _is_near(tree, task.supply_part[wanted]):
        return _NONE, rows
    arc, slot = _best_arc(net, tree), -1
    if wanted < 0 and not _shares_reach(tree):
        spare = min(spare, _later_sites(net, task, tree))
        slot = find_slot(best_trees, tree, spare)
    rival = (
        best_trees.cost[best_trees.slots[slot] - 1]
        if slot >= 0 and best_trees.slots[slot]
        else math.inf
    )

    # The power flow takes longest, so the room that is known without it gets the first word.
    room = work.room[depth]
    swept = wanted >= 0 or not tree.size[0] or (arc != _NONE and not math.isnan(room))
    if math.isnan(room):
        room = _inherited_room(net, task, tree, work, root, depth)
    while True:
        costs = least_costs(net, task, tree, work, room, spare)
        if costs[1] >= cutoff - TIE or costs[0] >= rival - TIE:
            return _NONE, rows
        if swept:
            break
        room, swept = swept_room(net, task, tree, work, root), True
        if room < 0:
            return _NONE, rows
        work.room[depth] = room

    if wanted >= 0:
        way = tree.origin[OWN, task.supply_part[wanted]]
        return ~wanted if tree.units[wanted] == UNDECIDED else way, rows
    return arc, keep(best_trees, slot, rows, tree, spare, costs) if arc == _NONE else rows


@compiled
def _inherited_room(
    net: FeederTables, task: Task, tree: PartialTree, work: Scratch, root: int, depth: int
) -> float:
    """The room at the last power flow, or at the root, less the load that has joined since."""
    room = 0.0
    for earlier in range(depth - 1, -1, -1):
        decision = work.decision[earlier]
        if decision >= 0 and not tree.shut[decision]:
            room -= task.load[net.part[decision]]
        elif decision < 0 and ~decision < len(net.site_bus):
            room += net.unit[net.side] * min(tree.units[~decision], task.arrived[0, ~decision])
        if not math.isnan(work.room[earlier]):
            return room + work.room[earlier]
    return room + (task.room[root] if tree.size[0] or tree.size[1] else 0.0)


@compiled
def _find_front(net: FeederTables, task: Task, tree: PartialTree, root: int) -> bool:
    """False if an idle part has become a dead end: the tree without it is as good."""
    tree.size[1] = 0
    if not tree.size[0]:
        _offer(net, tree, net.root_arc[root])
    for position in range(tree.size[0]):
        part, leads_on = net.part[tree.arcs[position]], False
        for arc in range(net.arc_first[part], net.arc_first[part + 1]):
            leads_on |= _offer(net, tree, arc) or tree.fed_by[net.part[arc]] == arc
        if task.idle[part] and not leads_on:
            return False
    return True


@compiled
def _offer(net: FeederTables, tree: PartialTree, arc: int) -> bool:
    part = net.part[arc]
    usable = tree.free[part] and not (tree.shut[arc] or tree.barred[part])
    tree.front[tree.size[1]] = arc
    tree.size[1] += usable
    return usable


@compiled
def _forced_arc(task: Task, tree: PartialTree) -> int:
    for position in range(tree.size[1]):
        if task.forced[tree.front[position]]:
            return tree.front[position]
    return _NONE


@compiled
def _best_arc(net: FeederTables, tree: PartialTree) -> int:
    """Parts that a later root could feed come first, and large loads before small ones."""
    best, highest = _NONE, (False, -1.0)
    for position in range(tree.size[1]):
        arc = tree.front[position]
        rank = tree.reach[net.part[arc]] == BOTH, net.pull[arc]
        if rank > highest:
            best, highest = arc, rank
    return best


@compiled
def _next_supply(net: FeederTables, task: Task, tree: PartialTree, spare: int) -> int:
    """One that is chosen but not connected, else one that could be chosen, else -1."""
    undecided = -1
    for supply in range(len(tree.units) - 1, -1, -1):
        part = task.supply_part[supply]
        if tree.units[supply] > 0 and tree.free[part]:
            return supply
        is_site = supply < len(net.site_bus)
        possible = spare > 0 and task.supply_most[supply] > 0 if is_site else tree.free[part]
        if tree.units[supply] == UNDECIDED and possible and _is_near(tree, part):
            undecided = supply
    return undecided


@compiled
def _is_near(tree: PartialTree, part: int) -> bool:
    return tree.fed_by[part] >= 0 or tree.reach[part] & OWN > 0


@compiled
def _shares_reach(tree: PartialTree) -> bool:
    shared = 0
    for reach in tree.reach:
        shared += reach == BOTH
    return shared > 0


@compiled
def _units_sent(net: FeederTables, tree: PartialTree) -> int:
    units = 0
    for site in range(len(net.site_bus)):
        units += max(tree.units[site], 0)
    return units


@compiled
def _later_sites(net: FeederTables, task: Task, tree: PartialTree) -> int:
    """The MEG units that later roots could use."""
    units = 0
    for site in range(len(net.site_bus)):
        units += task.supply_most[site] if tree.reach[task.supply_part[site]] & LATER else 0
    return units


@compiled
def _add(net: FeederTables, tree: PartialTree, arc: int) -> None:
    part = net.part[arc]
    tree.arcs[tree.size[0]], tree.free[part], tree.fed_by[part] = arc, False, arc
    tree.size[0] += 1


@compiled
def _backtrack(net: FeederTables, task: Task, tree: PartialTree, work: Scratch, depth: int) -> int:
    """Take the next choice of the latest decision that has one. Returns its depth, or -1."""
    for level in range(depth - 1, -1, -1):
        decision = work.decision[level]
        work.room[level + 1] = work.room[level]
        if decision < 0:
            supply = ~decision
            tree.units[supply] -= 1
            if supply >= len(net.site_bus):
                tree.barred[task.supply_part[supply]] = tree.units[supply] == 0
            if tree.units[supply] != UNDECIDED:
                return level + 1
        elif tree.shut[decision]:
            tree.shut[decision] = False
        else:
            tree.free[net.part[decision]], tree.fed_by[net.part[decision]] = True, -1
            tree.size[0] -= 1
            if not task.forced[decision]:
                tree.shut[decision] = True
                return level + 1
    return -1
