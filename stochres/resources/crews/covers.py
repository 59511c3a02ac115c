"""For a few jobs: the smallest sets that no routes can finish by a period's start."""

from collections.abc import Iterator

import numpy as np

from stochres.plan.jobs import ROUNDING, Jobs

_MOST_JOBS = 10


def covers(jobs: Jobs) -> Iterator[tuple[int, list[int]]]:
    """Each with the last period by which it cannot be done."""
    if (count := len(jobs.names)) > _MOST_JOBS:
        return
    ready = np.searchsorted(jobs.period_starts, _makespans(jobs) - ROUNDING)
    for subset, first in enumerate(ready.tolist()):
        own = [job for job in range(count) if subset >> job & 1]
        if own and all(ready[subset ^ 1 << job] < first for job in own):
            yield first - 1, own


def _makespans(jobs: Jobs) -> np.ndarray:
    """By set of jobs, as a bit mask: the earliest working hour by which all can be done."""
    count = len(jobs.names)
    sets, bits = np.arange(1 << count), 1 << np.arange(count)
    takes = np.array(jobs.drive) + jobs.hours
    # From the end of a first job on: the hours for a set of further jobs, in their best order.
    further = np.zeros((len(sets), count))
    for subset in sets[1:]:
        own = np.flatnonzero(subset & bits)
        further[subset] = (takes[:, own] + further[subset ^ bits[own], own]).min(axis=1)
    holds, rest = (sets[:, None] & bits) > 0, further[sets[:, None] ^ bits, np.arange(count)]
    whole, part = np.nonzero((sets[:, None] & sets) == sets)
    starts = np.searchsorted(whole, sets)
    best = np.where(sets, np.inf, 0.0)
    for crew in range(len(jobs.crews)):
        first = [jobs.first_end(crew, job) for job in range(count)]
        alone = np.where(holds, first + rest, np.inf).min(axis=1)
        alone[0] = 0.0
        best = np.minimum.reduceat(np.maximum(alone[part], best[whole ^ part]), starts)
    # A table of travel times may make the way through another job the quicker one.
    for bit in bits:
        best = np.minimum(best, best[sets | bit])
    return best
