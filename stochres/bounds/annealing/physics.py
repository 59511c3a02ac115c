"""A quick estimate of how far a state is from operable, compiled by numba."""

import numpy as np

from stochres.base.compiling import compiled
from stochres.bounds.annealing.data import Network, Stage, State, Traversal


@compiled
def grow_zones(net: Network, stage: Stage, state: State, tree: Traversal) -> bool:
    """Find the served zones, and open every switch that feeds none. False if there is no tree."""
    order, parent, source, live = tree.zone_order, tree.zone_parent, tree.source, state.live
    for zone in range(len(source)):
        source[zone] = -1
    size = 0
    for index, bus in enumerate(net.source_bus):
        if net.is_substation[index] or state.master[index]:
            zone = net.zone[bus]
            if source[zone] >= 0 or not stage.may[zone]:
                return False
            source[zone], parent[zone], order[size] = index, -1, zone
            size += 1
    position = 0
    while position < size:
        zone = order[position]
        position += 1
        for slot in range(net.zone_first[zone], net.zone_first[zone + 1]):
            line = net.zone_switches[slot]
            if live[line] and line != parent[zone]:
                other = net.zone_sum[line] - zone
                if source[other] >= 0 or not stage.may[other]:
                    live[line] = False
                else:
                    source[other], parent[other], order[size] = source[zone], line, other
                    size += 1
    for line in net.switches:
        live[line] &= source[net.zone[net.start[line]]] >= 0
    tree.size[1] = size
    return True


@compiled
def grow_buses(net: Network, state: State, tree: Traversal) -> None:
    """Complete a tree of zones."""
    order, parent, size = tree.order, tree.parent, 0
    for index, bus in enumerate(net.source_bus):
        if net.is_substation[index] or state.master[index]:
            parent[bus], order[size] = -1, bus
            size += 1
    position = 0
    while position < size:
        bus = order[position]
        position += 1
        for slot in range(net.bus_first[bus], net.bus_first[bus + 1]):
            line = net.bus_lines[slot]
            if line != parent[bus] and (state.live[line] or not net.switchable[line]):
                other = net.start[line] + net.end[line] - bus
                parent[other], order[size] = line, other
                size += 1
    tree.size[0] = size


@compiled
def apparent(net: Network, power: complex) -> float:
    p, q = abs(power.real), abs(power.imag)
    large, small = max(p, q), min(p, q)
    first, second = net.polygon[0], net.polygon[1]
    return max(first[0] * large + first[1] * small, second[0] * large + second[1] * small)


@compiled
def _inject(net: Network, state: State, period: int, place: np.ndarray, flow: np.ndarray) -> None:
    """Take the units that follow a reference off `flow[place[bus]]`."""
    for index, bus in enumerate(net.source_bus):
        if not (net.is_substation[index] or state.master[index]):
            flow[place[bus]] -= state.output[index]
    for trip, bus in enumerate(net.trip_bus):
        if net.trip_first[trip] <= period:
            flow[place[bus]] -= state.sent[trip] * net.meg_output


@compiled
def _beyond_rating(net: Network, index: int, power: complex) -> float:
    given = complex(max(power.real, 0.0), max(power.imag, 0.0))
    beyond = apparent(net, given) - net.radius[index] / net.inner_radius
    return max(beyond, given.real - net.p_max[index], given.imag - net.q_max[index])


@compiled
def lossless_overload(
    net: Network,
    stage: Stage,
    state: State,
    tree: Traversal,
    point: int,
    flow: np.ndarray,
    work: np.ndarray,
) -> float:
    """`overload` at the switches and references alone. It rejects most moves, and far sooner."""
    for zone in range(len(tree.source)):
        flow[zone], work[zone, 1] = stage.zone_drawn[point, zone], 0.0
    _inject(net, state, stage.period[point], net.zone, flow)
    total = 0.0
    for position in range(tree.size[1] - 1, -1, -1):
        zone = tree.zone_order[position]
        line = tree.zone_parent[zone]
        if line < 0:
            total += max(_beyond_rating(net, tree.source[zone], flow[zone]), work[zone, 1])
            continue
        upper, v = net.zone_sum[line] - zone, net.v_set2[tree.source[zone]]
        beyond = apparent(net, flow[zone]) - net.ampacity[line] * (net.chord[0] + net.chord[1] * v)
        work[upper, 1] += max(beyond, work[zone, 1])
        flow[upper] += flow[zone]
    return total


@compiled
def overload(
    net: Network,
    stage: Stage,
    state: State,
    tree: Traversal,
    point: int,
    enough: float,
    flow: np.ndarray,
    work: np.ndarray,
) -> float:
    """Roughly the load that would have to go for one point to be operable.

    Only the limits that load pushes against count: output can always be turned down.
    It returns early once the answer is known to exceed `enough`.
    """
    order, parent, size = tree.order, tree.parent, tree.size[0]
    total = 0.0
    for position in range(size):
        work[order[position], 0] = 1.0  # squared voltage
    for sweep in range(2):
        for position in range(size):
            bus = order[position]
            flow[bus], work[bus, 1] = stage.drawn[point, bus], 0.0  # overload below the bus
        _inject(net, state, stage.period[point], net.itself, flow)
        total = 0.0
        for position in range(size - 1, -1, -1):
            bus = order[position]
            line = parent[bus]
            if line < 0:
                beyond = _beyond_rating(net, tree.source[net.zone[bus]], flow[bus])
                total += max(beyond, work[bus, 1])
                continue
            z, v = net.impedance[line], work[net.start[line], 0]
            outward = net.end[line] == bus
            power = flow[bus] + (z * work[bus, 2] if outward and sweep else 0.0)
            magnitude, current2 = apparent(net, power), 0.0
            for block in range(net.secants.shape[1]):
                secant = net.secants[line, block, 0] * magnitude - net.secants[line, block, 1] * v
                current2 = max(current2, secant)
            upper = net.start[line] + net.end[line] - bus
            beyond = magnitude - net.ampacity[line] * (net.chord[0] + net.chord[1] * v)
            work[upper, 1] += max(beyond, work[bus, 1])
            work[bus, 2] = current2
            flow[upper] += flow[bus] + z * current2
        for position in range(size):
            bus = order[position]
            line = parent[bus]
            if line < 0:
                work[bus, 0] = net.v_set2[tree.source[net.zone[bus]]]
                continue
            z, upper = net.impedance[line], net.start[line] + net.end[line] - bus
            drop = 2 * (z.real * flow[bus].real + z.imag * flow[bus].imag)
            drop += (z.real**2 + z.imag**2) * work[bus, 2]
            if net.end[line] == bus:
                work[bus, 0] = max((work[upper, 0] - drop) / net.ratio[line], 0.25)
            else:
                work[bus, 0] = max(work[upper, 0] * net.ratio[line] - drop, 0.25)
            # Each fall below the band counts once, weighed by the flow that causes it.
            sag = min(work[upper, 0] - work[bus, 0], net.v_min2 - work[bus, 0])
            if stage.sag[point, bus] > 0:
                sag = max(sag, net.v_min2 + stage.sag[point, bus] - max(work[bus, 0], net.v_min2))
            if sag > 0:
                total += sag * 10 * (apparent(net, flow[bus]) + 0.01)
        if total > enough:
            break
    return total
