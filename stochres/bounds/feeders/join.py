"""A node's labels with one more child. Compiled by numba.

A label is dropped if a richer one asks about as little. In a safe run that one takes on the lesser
of each demand, so nothing is lost. A rough run just drops it, which is close even with few steps.
"""

import heapq

import numpy as np

from stochres.base.compiling import allocating, compiled
from stochres.bounds.feeders.data import SIDE_COUNT, FeederTables
from stochres.bounds.feeders.labels import FIELDS, MARKS, NEED, PRIZE, fit
from stochres.bounds.feeders.paths import Paths

MOST_LABELS = 100_000
_WIDEST = 4  # times the limit: flows beyond this share one step


@allocating
def join(
    net: FeederTables,
    paths: Paths,
    node: int,
    labels: np.ndarray,
    options: np.ndarray,
    steps: int,
    safe: bool,
    halted: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Richest first, as `labels` are, and the pair that each came from."""
    most = min(len(labels) * len(options), MOST_LABELS)
    kept, sources, size = np.empty((most, FIELDS)), np.empty((most, 2), np.int32), 0
    if not most:
        return kept, sources
    least = np.empty_like(kept)  # comparing with these instead would let them creep down
    side, scale = paths.side[node], steps * paths.scale[node]
    lowest = labels[:, side].min() + options[:, side].min()
    span = (labels[:, side].max() + options[:, side].max() - lowest) * scale
    lightest, needs = np.full(int(min(span, _WIDEST * steps)) + 2, -1), np.empty(most, np.int64)

    waiting = [(-labels[0, PRIZE] - options[n, PRIZE], 0, n) for n in range(len(options))]
    heapq.heapify(waiting)
    while waiting and size < most and not halted[0]:
        (_, first, second), new = waiting[0], kept[size]
        for poorer in range(first + 1, len(labels)):
            if fit(net, paths, node, labels[poorer], options[second], new):
                heapq.heapreplace(waiting, (-new[PRIZE], poorer, second))
                break
        else:
            heapq.heappop(waiting)
        if not fit(net, paths, node, labels[first], options[second], new):
            continue
        needs[size] = int(new[NEED] / paths.band * steps)
        place = min(int((new[side] - lowest) * scale) + 1, len(lightest) - 1)
        rival = _find(lightest, place, needs, size)
        if rival >= 0 and not _is_as_light(paths, node, kept[rival], new, steps, safe):
            rival = size - 1
            while rival >= 0 and (
                needs[rival] > needs[size]
                or not _is_as_light(paths, node, kept[rival], new, steps, safe)
            ):
                rival -= 1
        if rival < 0:
            _enter(lightest, place, needs, size)
            for field in range(FIELDS):
                least[size, field] = new[field]
            sources[size, 0], sources[size, 1], size = first, second, size + 1
        elif safe:
            for field in range(PRIZE):
                least[rival, field] = min(least[rival, field], new[field])
    return least[:size].copy(), sources[:size].copy()


@compiled
def _find(lightest: np.ndarray, place: int, needs: np.ndarray, label: int) -> int:
    """One with no more flow and no more need, or -1. `lightest` is a Fenwick tree over flows."""
    while place and (lightest[place] < 0 or needs[lightest[place]] > needs[label]):
        place -= place & -place
    return lightest[place]


@compiled
def _enter(lightest: np.ndarray, place: int, needs: np.ndarray, label: int) -> None:
    while place < len(lightest):
        if lightest[place] < 0 or needs[lightest[place]] > needs[label]:
            lightest[place] = label
        place += place & -place


@compiled
def _is_as_light(
    paths: Paths, node: int, one: np.ndarray, other: np.ndarray, steps: int, safe: bool
) -> bool:
    """No other marks, and no more flow but for a step; if `safe`, on all the sides that count."""
    if int(one[MARKS]) & ~int(other[MARKS]):
        return False
    excess = 0.0
    for side in range(SIDE_COUNT if safe else 0):
        excess += paths.nodes[node].fall[side] * max(one[side] - other[side], 0.0) / paths.band
    side = paths.side[node]
    return max(excess, (one[side] - other[side]) * paths.scale[node]) * steps <= 1
