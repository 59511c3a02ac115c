"""A relaxed power flow on a growing tree, compiled by numba.

Each flow is a floor and each voltage a ceiling under the model's own rows, whatever the dispatch.
They still hold when more load joins the tree, so a tree that fails cannot be grown to pass.
"""

import numpy as np

from stochres.base.compiling import compiled
from stochres.bounds.feeders.data import SIDE_COUNT, SLACK, FeederTables, PartialTree, Scratch, Task


@compiled
def room_left(
    net: FeederTables,
    task: Task,
    tree: PartialTree,
    work: Scratch,
    root: int,
    point: int,
    passes: int,
) -> float:
    """The load that the tree could still take at most; negative if it cannot be operated."""
    source, room = net.tail[net.root_arc[root]], 0.0
    for sweep in range(passes):
        _reset(net, task, tree, work, source, point, sweep == 0)
        work.v[source], room = net.root_v[root], 1e30
        for position in range(tree.size[0] - 1, -1, -1):
            arc = tree.arcs[position]
            for step in range(net.step_first[arc + 1] - 1, net.step_first[arc] - 1, -1):
                # The first sweep only finds voltages for the losses of the next.
                spare = _hand_up(net, work, step, sweep > 0)
                if spare < 0:
                    return -1.0
                room = spare if step == net.root_step[root] else room
        for side in range(SIDE_COUNT):
            spare = task.rating[point, root, side] + SLACK - work.flow[source, side]
            if spare < 0:
                return -1.0
            room = min(room, spare) if side == net.side else room
        if not _lower_voltages(net, tree, work):
            return -1.0
    return room


@compiled
def _reset(
    net: FeederTables,
    task: Task,
    tree: PartialTree,
    work: Scratch,
    source: int,
    point: int,
    first: bool,
) -> None:
    for side in range(SIDE_COUNT):
        work.flow[source, side] = task.draw[point, source, side]
    for position in range(tree.size[0]):
        arc = tree.arcs[position]
        for step in range(net.step_first[arc], net.step_first[arc + 1]):
            bus = net.step_bus[step]
            for side in range(SIDE_COUNT):
                work.flow[bus, side] = task.draw[point, bus, side]
            if first:
                work.v[bus], work.growing[bus] = net.v_max2, False
    for position in range(tree.size[1]):
        work.growing[net.tail[tree.front[position]]] = True
    for site, bus in enumerate(net.site_bus):
        units = min(tree.units[site], task.arrived[point, site])
        for side in range(SIDE_COUNT if units > 0 else 0):
            work.flow[bus, side] -= units * net.unit[side]


@compiled
def _hand_up(net: FeederTables, work: Scratch, step: int, lossy: bool) -> float:
    """Add a bus's flow to its parent's. Returns the ampacity that is left on the loads' side."""
    bus, parent = net.step_bus[step], net.step_parent[step]
    v, settled = work.v[parent if net.step_outward[step] else bus], lossy and not work.growing[bus]
    spare, work.fall[bus] = carry(net, step, work.flow[bus], work.flow[parent], v, lossy, settled)
    work.growing[parent] |= work.growing[bus]
    return spare


@compiled
def carry(
    net: FeederTables,
    step: int,
    flow: np.ndarray,
    above: np.ndarray,
    v: float,
    lossy: bool,
    settled: bool,
) -> tuple[float, float]:
    """Add a flow and its losses to the one `above`. `v` is at the line's start.

    Returns the ampacity that is left on the loads' side, and the fall in voltage.
    """
    line, outward = net.step_line[step], net.step_outward[step]
    most = net.ampacity[line] * (net.chord[0] + net.chord[1] * v) + SLACK
    size, largest = 0.0, 0
    for side in range(SIDE_COUNT):
        if flow[side] > size:
            size, largest = flow[side], side
    # The model measures a line at its start, which on the way out includes its losses.
    gain = net.impedance[line, largest] * outward
    current2 = _current2(net, line, size, v, gain) if lossy else 0.0
    if size + gain * current2 > most:
        return -1.0, 0.0
    fall = 0.0
    for side in range(SIDE_COUNT):
        near, impedance = flow[side], net.impedance[line, side]
        far = near + impedance * current2
        # Until the flow is settled, new load could take up what flows back, and lower its losses.
        if settled and near < 0:
            far = max(far, near + impedance * _current2(net, line, -near, v, -impedance), -most)
        fall += net.fall[line, side] * (near + far)
        above[side] += far
    return most - flow[net.side] - net.impedance[line, net.side] * outward * current2, fall


@compiled
def _current2(net: FeederTables, line: int, size: float, v: float, gain: float) -> float:
    """A floor under a squared current, whose own losses add `gain` times itself to `size`."""
    least = 0.0
    for block in range(net.secants.shape[1]):
        slope, offset = net.secants[line, block, 0], net.secants[line, block, 1]
        least = max(least, max(slope * size - offset * v, 0.0) * (1 + gain * slope))
    return least


@compiled
def _lower_voltages(net: FeederTables, tree: PartialTree, work: Scratch) -> bool:
    for position in range(tree.size[0]):
        arc = tree.arcs[position]
        for step in range(net.step_first[arc], net.step_first[arc + 1]):
            bus, ratio = net.step_bus[step], net.ratio[net.step_line[step]]
            above = work.v[net.step_parent[step]]
            if net.step_outward[step]:
                v = (above - work.fall[bus]) / ratio
            else:
                v = above * ratio - work.fall[bus]
            if v < net.v_min2 - SLACK:
                return False
            work.v[bus] = min(v, net.v_max2)
    return True
