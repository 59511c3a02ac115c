"""Random changes to a state, compiled by numba. `tree` belongs to the state before them."""

from random import random

from stochres.base.compiling import compiled
from stochres.bounds.annealing.data import Network, Stage, State, Traversal
from stochres.bounds.annealing.physics import apparent

_TRIES = 100


@compiled
def pick(count: int) -> int:
    return int(random() * count)


@compiled
def open_above(net: Network, state: State, tree: Traversal, bus: int, onwards: float) -> None:
    """Open a switch between a bus and its reference, passing each with the chance `onwards`."""
    chosen = -1
    while tree.parent[bus] >= 0:
        line = tree.parent[bus]
        if net.switchable[line]:
            chosen = line
            if random() > onwards:
                break
        bus = net.start[line] + net.end[line] - bus
    if chosen >= 0:
        state.live[chosen] = False


@compiled
def extend(net: Network, stage: Stage, state: State, tree: Traversal) -> None:
    """Pick up a chain of dark zones."""
    for _ in range(_TRIES):
        line = net.switches[pick(len(net.switches))]
        first, second = net.zone[net.start[line]], net.zone[net.end[line]]
        zone = first if tree.source[first] < 0 else second
        if (tree.source[first] < 0) != (tree.source[second] < 0) and stage.may[zone]:
            state.live[line] = True
            while random() < (0.5 if stage.value[zone] > 0 else 0.9):
                count = net.zone_first[zone + 1] - net.zone_first[zone]
                line = net.zone_switches[net.zone_first[zone] + pick(count)]
                other = net.zone[net.start[line]] + net.zone[net.end[line]] - zone
                if tree.source[other] < 0:
                    state.live[line], zone = True, other
            return


@compiled
def shrink(net: Network, stage: Stage, state: State, tree: Traversal) -> None:
    """Drop a zone at the edge of the served network, and sometimes those before it."""
    for _ in range(_TRIES if tree.size[0] else 0):
        bus = tree.order[pick(tree.size[0])]
        zone, links = net.zone[bus], 0
        for slot in range(net.zone_first[zone], net.zone_first[zone + 1]):
            links += state.live[net.zone_switches[slot]]
        if links == 1 and not stage.must[zone]:
            open_above(net, state, tree, bus, 0.4)
            return


@compiled
def exchange(net: Network, state: State, tree: Traversal) -> None:
    """Close a switch between served zones, and open another on the loop that this makes."""
    for _ in range(_TRIES):
        line = net.switches[pick(len(net.switches))]
        start, end = net.start[line], net.end[line]
        if (
            not state.live[line]
            and min(tree.source[net.zone[start]], tree.source[net.zone[end]]) >= 0
        ):
            open_above(net, state, tree, start if random() < 0.5 else end, 0.6)
            state.live[line] = True
            return


@compiled
def toggle_master(net: Network, state: State, tree: Traversal) -> None:
    index = pick(len(net.source_bus))
    bus = net.source_bus[index]
    if not net.can_be_master[index]:
        return
    state.master[index] = not state.master[index]
    if state.master[index]:
        if tree.source[net.zone[bus]] >= 0:
            open_above(net, state, tree, bus, 0.75)
        return
    for _ in range(_TRIES):
        line = net.switches[pick(len(net.switches))]
        first, second = tree.source[net.zone[net.start[line]]], tree.source[net.zone[net.end[line]]]
        if first != second and min(first, second) >= 0 and (first == index or second == index):
            state.live[line] = True
            return


@compiled
def move_meg(net: Network, state: State) -> None:
    """Send a unit on a trip, calling back another if the depot or the site is full."""
    trips = len(state.sent)
    trip = pick(trips)
    if state.sent[trip] and random() < 0.5:
        state.sent[trip] -= 1
        return
    state.sent[trip] += 1
    for groups, limits in ((net.trip_depot, net.stock), (net.trip_bus, net.room)):
        used = 0
        for other in range(trips):
            used += state.sent[other] * (groups[other] == groups[trip])
        while used > limits[groups[trip]]:
            other = pick(trips)
            if state.sent[other] and groups[other] == groups[trip]:
                state.sent[other] -= 1
                used -= 1


@compiled
def redispatch(net: Network, state: State) -> None:
    index = pick(len(net.source_bus))
    power, scale = state.output[index], net.p_max[index] * 0.5 * random() ** 2
    power = power * 1.02 + scale * complex(random() - 0.5, random() - 0.5)
    radius = net.radius[index] / net.inner_radius
    power *= min(1.0, radius / (apparent(net, power) + 1e-12))
    p, q = min(power.real, net.p_max[index]), min(power.imag, net.q_max[index])
    state.output[index] = complex(max(p, 0.0), max(q, 0.0))


@compiled
def change(net: Network, stage: Stage, state: State, tree: Traversal) -> None:
    """One move, or a few at once: at a full network most gains need a swap."""
    while True:
        kind = random()
        if kind < 0.3:
            extend(net, stage, state, tree)
        elif kind < 0.55:
            shrink(net, stage, state, tree)
        elif kind < 0.8:
            exchange(net, state, tree)
        elif kind < 0.9 or not stage.free:
            redispatch(net, state)
        elif kind < 0.94 or not len(state.sent):
            toggle_master(net, state, tree)
        else:
            move_meg(net, state)
        if random() < 0.5:
            return
