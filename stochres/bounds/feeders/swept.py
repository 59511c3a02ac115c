"""The verdicts of earlier power flows, compiled by numba. Most trees come up again and again.

Trees are told apart by random 64-bit codes. Threads share the table with no lock: a code is
stored mixed with its verdict, so an entry that is half written matches nothing.
"""

import math

from stochres.base.compiling import compiled
from stochres.bounds.feeders.data import FeederTables, PartialTree, Scratch, Task
from stochres.bounds.feeders.flow import room_left

_PASSES, _LAST_PASSES = 2, 4
_GRAIN = 1e-9  # p.u.
_MOST_ROOM = 1e9


@compiled
def swept_room(net: FeederTables, task: Task, tree: PartialTree, work: Scratch, root: int) -> float:
    """The room at the first point; negative if the tree fails at any."""
    code = task.code
    for position in range(tree.size[0]):
        code += net.arc_code[tree.arcs[position], 0]
    for position in range(tree.size[1]):
        code += net.arc_code[tree.front[position], 1]
    for site in range(len(net.site_bus)):
        if tree.fed_by[task.supply_part[site]] >= 0:
            code += net.site_code[site] * (task.sure[site] + max(tree.units[site], 0))
    row = code >> 32 & len(task.swept) - 1
    grains = task.swept[row, 0]
    if task.swept[row, 1] ^ grains != code:
        room, passes = 0.0, _PASSES if tree.size[1] else _LAST_PASSES
        for point in range(len(task.draw) - 1, -1, -1):
            room = room_left(net, task, tree, work, root, point, passes) if room >= 0 else room
        grains = math.ceil(min(room, _MOST_ROOM) / _GRAIN)
        task.swept[row, 0], task.swept[row, 1] = grains, code ^ grains
    return grains * _GRAIN
