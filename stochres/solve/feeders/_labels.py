"""The feeder that earns most at given prices, by dynamic programming. Compiled by numba.

A label is one way to serve what lies below a node: its flow by side, the squared voltage that it
needs, and its prize. It is dropped if a richer one asks about as little. In a safe run that one
takes on the lesser of each demand, so no feeder earns more than the result. Otherwise the result
is a guess, which is close even with few steps.
"""

import math

import numpy as np

from stochres.solve._numba import allocating, compiled, entry
from stochres.solve.feeders._data import SIDE_COUNT, SLACK, Network
from stochres.solve.feeders._flow import carry
from stochres.solve.feeders._paths import Paths

_NEED, _PRIZE, _FIELDS = SIDE_COUNT, SIDE_COUNT + 1, SIDE_COUNT + 2
_MOST_PAIRS = 10_000_000
_LEFT_OUT = -1


@entry("_data", "_flow", allocates=True)
def richest_feeders(
    net: Network,
    paths: Paths,
    prices: np.ndarray,
    steps: int,
    safe: bool,
    served: np.ndarray,
    halted: np.ndarray,
) -> float:
    """The most that a feeder earns; inf if halted or out of room. Limits are cut into `steps`.

    Each row of `served` gets the nodes of one of the richest.
    """
    nodes, unmade = paths.nodes, np.empty((0, 2), np.int32)
    labels = [_alone(net, paths, prices, node) for node in range(len(nodes))]
    sources = [unmade for _ in range(len(nodes))]
    for node in range(len(nodes) - 1, 0, -1):
        parent = nodes[node].parent
        options, origin = _options(net, paths, node, labels[node])
        labels[node] = np.empty((0, _FIELDS))
        if halted[0] or len(labels[parent]) * len(options) > _MOST_PAIRS:
            return math.inf
        if nodes[node].forced or len(options) > 1:
            labels[parent], pairs = _join(net, paths, parent, labels[parent], options, steps, safe)
            for pair in pairs:
                pair[1] = origin[pair[1]]
            sources[node] = pairs

    most, row, chosen = 0.0, 0, np.empty(len(nodes), np.int64)
    for index, label in enumerate(labels[0]):
        rated = True
        for side in range(SIDE_COUNT):
            rated &= label[side] <= paths.rating[side] + SLACK
        if rated:
            most, chosen[0] = max(most, label[_PRIZE]), index
            if row < len(served):
                served[row, 0] = True
                for node in range(1, len(nodes)):
                    parent, chosen[node] = nodes[node].parent, _LEFT_OUT
                    if served[row, parent] and len(sources[node]):
                        pair = sources[node][chosen[parent]]
                        chosen[parent], chosen[node] = pair[0], pair[1]
                    served[row, node] = chosen[node] != _LEFT_OUT
                row += 1
    return most


@allocating
def _alone(net: Network, paths: Paths, prices: np.ndarray, node: int) -> np.ndarray:
    labels, arc = np.empty((1, _FIELDS)), paths.nodes[node].arc
    for side in range(SIDE_COUNT):
        labels[0, side] = paths.nodes[node].draw[side]
    labels[0, _NEED], labels[0, _PRIZE] = net.v_min2, prices[net.part[arc]] if arc >= 0 else 0.0
    return labels


@allocating
def _options(
    net: Network, paths: Paths, node: int, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A node's labels as its parent sees them, and which each one was."""
    options, origin = np.zeros((len(labels) + 1, _FIELDS)), np.empty(len(labels) + 1, np.int32)
    own = paths.nodes[node]
    outward, ratio = net.step_outward[own.step], net.ratio[net.step_line[own.step]]
    count, origin[0] = int(not own.forced), _LEFT_OUT
    for index, label in enumerate(labels):
        if own.forced or label[_PRIZE] > 0 or label[:SIDE_COUNT].min() < 0:
            option, v = options[count], _ceiling(net, paths, own.parent if outward else node, label)
            option[:] = 0.0
            spare, fall = carry(net, own.step, label, option, v, True, True)
            need, option[_PRIZE], origin[count] = label[_NEED], label[_PRIZE], index
            option[_NEED] = need * ratio + fall if outward else (need + fall) / ratio
            count += spare >= 0
    return options[:count], origin


@compiled
def _ceiling(net: Network, paths: Paths, node: int, label: np.ndarray) -> float:
    own = paths.nodes[node]
    v = own.ceiling
    for side in range(SIDE_COUNT):
        v -= own.fall[side] * label[side]
    return min(v, net.v_max2)


@compiled
def _add(one: np.ndarray, other: np.ndarray, both: np.ndarray) -> None:
    for field in range(_FIELDS):
        both[field] = one[field] + other[field]
    both[_NEED] = max(one[_NEED], other[_NEED])


@compiled
def _is_as_light(paths: Paths, node: int, one: np.ndarray, other: np.ndarray, steps: int) -> bool:
    """Within a step, on all the sides that count."""
    excess = 0.0
    for side in range(SIDE_COUNT):
        excess += paths.nodes[node].fall[side] * max(one[side] - other[side], 0.0) / paths.band
    side = paths.side[node]
    return max(excess, (one[side] - other[side]) * paths.scale[node]) * steps <= 1


@allocating
def _join(
    net: Network,
    paths: Paths,
    node: int,
    labels: np.ndarray,
    options: np.ndarray,
    steps: int,
    safe: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The node's labels with one more child, richest first, and the pair that each came from."""
    own, both = paths.nodes[node], np.empty(_FIELDS)
    side, scale = paths.side[node], steps * paths.scale[node]
    pairs = np.empty((len(labels) * len(options), 2), np.int32)
    loss, count, lowest, highest = np.empty(len(pairs)), 0, 0.0, 0.0
    for first, label in enumerate(labels):
        for second, option in enumerate(options):
            _add(label, option, both)
            v = _ceiling(net, paths, node, both)
            if both[_NEED] <= v + SLACK and both[net.side] <= own.room + SLACK:
                pairs[count, 0], pairs[count, 1], loss[count] = first, second, -both[_PRIZE]
                lowest, highest = min(lowest, both[side]), max(highest, both[side])
                count += 1

    # A Fenwick tree over steps of flow: of the kept labels up to each, the one that needs least.
    best = np.full(int((highest - lowest) * scale) + 2, -1, np.int32)
    kept, sources, size = np.empty((count, _FIELDS)), np.empty((count, 2), np.int32), 0
    needs = np.empty(count, np.int64)
    for index in np.argsort(loss[:count]):
        _add(labels[pairs[index, 0]], options[pairs[index, 1]], kept[size])
        new = kept[size]
        needs[size] = int(new[_NEED] / paths.band * steps)
        place = position = min(int((new[side] - lowest) * scale) + 1, len(best) - 1)
        while position and (best[position] < 0 or needs[best[position]] > needs[size]):
            position -= position & -position
        rival = best[position] if position else -1
        if safe and rival >= 0 and not _is_as_light(paths, node, kept[rival], new, steps):
            rival = size - 1
            while rival >= 0 and (
                needs[rival] > needs[size] or not _is_as_light(paths, node, kept[rival], new, steps)
            ):
                rival -= 1
        if rival < 0:
            while place < len(best):
                if best[place] < 0 or needs[best[place]] > needs[size]:
                    best[place] = size
                place += place & -place
            sources[size, 0], sources[size, 1], size = pairs[index, 0], pairs[index, 1], size + 1
        elif safe:
            richer = kept[rival]
            for field in range(_PRIZE):
                richer[field] = min(richer[field], new[field])
    return kept[:size].copy(), sources[:size].copy()
