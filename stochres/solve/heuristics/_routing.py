"""Simulated annealing of the crews' routes, on the quick estimate of their cost."""

import math
import random
from collections.abc import Callable, Iterable

import numpy as np

from stochres.plan._routes import Jobs, Routes
from stochres.solve.heuristics._estimate import Estimate

_SAMPLE = 40  # moves that set the temperature
_COOLING = (0.25, 0.002)  # first and last temperature, as shares of a usual change in cost
_EARLY = 2e-3  # the weight of finishing early, as a share of the cost; it levels the periods' steps

Change = dict[int, list[int]]  # new routes, by crew


def ready_array(jobs: Jobs, routes: Routes) -> np.ndarray:
    """As `Estimate.cost` takes it."""
    ready = np.zeros(len(jobs.faults) + 2, dtype=int)
    ready[-1] = len(jobs.period_starts)
    for crew, route in enumerate(routes):
        ready[route] = [jobs.ready(end) for end in jobs.ends(crew, route)]
    return ready


def total_time(jobs: Jobs, routes: Routes) -> float:
    return sum(sum(jobs.ends(crew, route)) for crew, route in enumerate(routes))


def changed(routes: Routes, change: Change) -> Routes:
    return [change.get(crew, route) for crew, route in enumerate(routes)]


def random_change(jobs: Jobs, routes: Routes, draws: random.Random) -> Change:
    """Move, swap or turn round a run of jobs, or swap two routes' ends. A begun job stays."""
    draw = draws.random
    one, other = int(draw() * len(routes)), int(draw() * len(routes))
    a, b = routes[one], routes[other]
    fixed_a, fixed_b = jobs.begun[one] is not None, jobs.begun[other] is not None
    if len(a) <= fixed_a:
        return {}
    i, kind = fixed_a + int(draw() * (len(a) - fixed_a)), draw()
    size = 1 if draw() < 0.6 else 2 + int(draw() ** 2 * min(len(a), 8))
    run, rest = a[i : i + size], a[:i] + a[i + size :]
    if one == other:
        j = fixed_a + int(draw() * (len(a) - fixed_a))
        i, j = min(i, j), max(i, j)
        if kind < 0.2:
            return {one: a[:i] + a[i : j + 1][::-1] + a[j + 1 :]}
        if kind < 0.35 and i < j:
            return {one: [*a[:i], a[j], *a[i + 1 : j], a[i], *a[j + 1 :]]}
        j = fixed_a + int(draw() * (len(rest) - fixed_a + 1))
        return {one: rest[:j] + (run if kind < 0.85 else run[::-1]) + rest[j:]}
    # Jobs mostly belong at about the same time of another route.
    near = i + int(draw() * 3) - 1 if draw() < 0.6 else int(draw() * (len(b) + 1))
    j = min(max(near, fixed_b), len(b))
    if kind < 0.3:
        return {one: rest, other: b[:j] + run + b[j:]}
    if kind < 0.45:
        return {one: a[:i] + b[j:], other: b[:j] + a[i:]}
    end = j + (1 if draw() < 0.75 else 2)
    return {one: a[:i] + b[j:end] + a[i + size :], other: b[:j] + run + b[end:]}


def anneal(
    jobs: Jobs,
    estimate: Estimate,
    routes: Routes,
    steps: int,
    draws: random.Random,
    check: Callable[[], None],
    heat: float = 1.0,
) -> Routes:
    ready, times = ready_array(jobs, routes), [sum(jobs.ends(*each)) for each in enumerate(routes)]
    early = _EARLY * max(estimate.cost(ready), 1e-6) / max(sum(times), 1e-6)

    def after(change: Change) -> tuple[float, np.ndarray, list[float]]:
        periods, spent = ready.copy(), times.copy()
        for crew, route in change.items():
            ends = jobs.ends(crew, route)
            spent[crew] = sum(ends)
            for job, end in zip(route, ends, strict=True):
                periods[job] = jobs.ready(end)
        return estimate.cost(periods) + early * sum(spent), periods, spent

    cost = least = after({})[0]
    best = routes
    sample = (after(random_change(jobs, routes, draws))[0] for _ in range(_SAMPLE))
    temperature = heat * _COOLING[0] * _usual(abs(each - cost) for each in sample)
    cooling = (_COOLING[1] / _COOLING[0] / heat) ** (1 / max(steps, 1))
    for step in range(steps):
        if not step % 500:
            check()
        temperature *= cooling
        if change := random_change(jobs, routes, draws):
            trial = after(change)
            if trial[0] - cost <= -temperature * math.log(1 - draws.random()):
                (cost, ready, times), routes = trial, changed(routes, change)
                if cost < least:
                    best, least = routes, cost
    return best


def _usual(changes: Iterable[float]) -> float:
    sizes = [change for change in changes if change > 0]
    return sum(sizes) / len(sizes) if sizes else 0.0
