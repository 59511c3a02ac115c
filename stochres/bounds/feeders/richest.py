"""The feeder that earns most at given prices, by dynamic programming. Compiled by numba."""

import math

import numpy as np

from stochres.base.compiling import entry
from stochres.bounds.feeders.data import SIDE_COUNT, SLACK, FeederTables
from stochres.bounds.feeders.join import MOST_LABELS, join
from stochres.bounds.feeders.labels import FIELDS, LEFT_OUT, PRIZE, alone, options_of
from stochres.bounds.feeders.paths import Paths


@entry("data", "flow", "labels", "join", allocates=True)
def richest_feeders(
    net: FeederTables,
    paths: Paths,
    prices: np.ndarray,
    marks: np.ndarray,
    steps: int,
    safe: bool,
    served: np.ndarray,
    halted: np.ndarray,
    joined: np.ndarray,
) -> float:
    """The most that a feeder earns; inf if halted or out of room. Limits are cut into `steps`.

    Only a `safe` run proves that. Each row of `served` gets the nodes of one of the richest.
    A part with a bit in `marks` is served once at most; others, as often as paths reach them.
    `joined[0]` counts the pairs of labels that it tries.
    """
    nodes, unmade = paths.nodes, np.empty((0, 2), np.int32)
    labels = [alone(net, paths, prices, marks, node) for node in range(len(nodes))]
    sources = [unmade for _ in range(len(nodes))]
    for node in range(len(nodes) - 1, 0, -1):
        parent = nodes[node].parent
        options, origin = options_of(net, paths, node, labels[node])
        labels[node] = np.empty((0, FIELDS))
        if nodes[node].forced or len(options) > 1:
            joined[0] += len(labels[parent]) * len(options)
            labels[parent], pairs = join(
                net, paths, parent, labels[parent], options, steps, safe, halted
            )
            for pair in pairs:
                pair[1] = origin[pair[1]]
            sources[node] = pairs
            if halted[0] or len(pairs) == MOST_LABELS:
                return math.inf

    most, row, chosen = 0.0, 0, np.empty(len(nodes), np.int64)
    for index, label in enumerate(labels[0]):
        rated = True
        for side in range(SIDE_COUNT):
            rated &= label[side] <= paths.rating[side] + SLACK
        if rated:
            most, chosen[0] = max(most, label[PRIZE]), index
            if row < len(served):
                served[row, 0] = True
                for node in range(1, len(nodes)):
                    parent, chosen[node] = nodes[node].parent, LEFT_OUT
                    if served[row, parent] and len(sources[node]):
                        pair = sources[node][chosen[parent]]
                        chosen[parent], chosen[node] = pair[0], pair[1]
                    served[row, node] = chosen[node] != LEFT_OUT
                row += 1
    return most
