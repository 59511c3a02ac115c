"""Labels, compiled by numba. Each is one way to serve what lies below a node of the paths.

It holds a floor under the flow on each side, the squared voltage that it needs, the marks of the
parts in it that may be served only once, and its prize.
"""

import numpy as np

from stochres.base.compiling import allocating, compiled
from stochres.bounds.feeders.data import SIDE_COUNT, SLACK, FeederTables
from stochres.bounds.feeders.flow import carry
from stochres.bounds.feeders.paths import Paths

NEED, MARKS, PRIZE, FIELDS = range(SIDE_COUNT, SIDE_COUNT + 4)
MOST_MARKS = 52  # bits that a float holds
LEFT_OUT = -1


@allocating
def alone(
    net: FeederTables, paths: Paths, prices: np.ndarray, marks: np.ndarray, node: int
) -> np.ndarray:
    labels, arc = np.empty((1, FIELDS)), paths.nodes[node].arc
    for side in range(SIDE_COUNT):
        labels[0, side] = paths.nodes[node].draw[side]
    labels[0, NEED] = net.v_min2 if node else 0.0  # the band does not bind a reference
    labels[0, MARKS] = marks[net.part[arc]] if arc >= 0 else 0
    labels[0, PRIZE] = prices[net.part[arc]] if arc >= 0 else 0.0
    return labels


@allocating
def options_of(
    net: FeederTables, paths: Paths, node: int, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A node's labels as its parent sees them, and which each one was."""
    options, origin = np.zeros((len(labels) + 1, FIELDS)), np.empty(len(labels) + 1, np.int32)
    own = paths.nodes[node]
    outward, ratio = net.step_outward[own.step], net.ratio[net.step_line[own.step]]
    count, origin[0] = int(not own.forced), LEFT_OUT
    for index, label in enumerate(labels):
        if own.forced or label[PRIZE] > 0 or label[:SIDE_COUNT].min() < 0:
            option, v = options[count], _ceiling(net, paths, own.parent if outward else node, label)
            option[:] = 0.0
            spare, fall = carry(net, own.step, label, option, v, True, True)
            option[MARKS], option[PRIZE] = label[MARKS], label[PRIZE]
            need, origin[count] = label[NEED], index
            option[NEED] = need * ratio + fall if outward else (need + fall) / ratio
            count += spare >= 0
    return options[:count], origin


@compiled
def _ceiling(net: FeederTables, paths: Paths, node: int, label: np.ndarray) -> float:
    own = paths.nodes[node]
    v = own.ceiling
    for side in range(SIDE_COUNT):
        v -= own.fall[side] * label[side]
    return min(v, net.v_max2) if node else v


@compiled
def fit(
    net: FeederTables, paths: Paths, node: int, one: np.ndarray, other: np.ndarray, both: np.ndarray
) -> bool:
    """Put two labels together. False if they share a mark, or the path cannot feed them."""
    if int(one[MARKS]) & int(other[MARKS]):
        return False
    for field in range(FIELDS):
        both[field] = one[field] + other[field]
    both[NEED] = max(one[NEED], other[NEED])
    has_room = both[net.side] <= paths.nodes[node].room + SLACK
    return has_room and both[NEED] <= _ceiling(net, paths, node, both) + SLACK
