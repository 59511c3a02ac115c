"""Benders cuts for priced recourse, where far more scenarios cost than a MILP can hold."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from stochres.evaluate.layout import TOTALS
from stochres.evaluate.tangent import Plane, Tangents
from stochres.model.build import Outline, mean_of
from stochres.model.cuts import Cut
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.solve.search import Checked, Search

_BANDS = 10  # in all; each has a cost variable of its own
_FEWEST_BANDS = 3  # per group
_PARTS_PER_BAND = 24
_DROPPED = 0.05  # of the target: what leaving out small slopes may cost


@dataclass(frozen=True)
class _Truth:
    """What the check of a plan found, by member of a band."""

    cost: np.ndarray  # in the cut's periods, times the probability
    pattern: np.ndarray  # the periods in which it has emergency cuts, as a number
    most_parts: float


@dataclass(frozen=True)
class _Task:
    schedule: Schedule
    periods: list[int]
    members: np.ndarray
    parts: list[np.ndarray]  # positions in `members`
    target: float
    truth: _Truth | None = None  # with it, parts are split until the cut is within `target`
    loose: bool = False


class BendersCuts:
    def __init__(self, search: Search, groups: Sequence[Sequence[int]] | None = None) -> None:
        """No cut spans two `groups`, as each may belong to another model."""
        self._search, self._problem = search, search.problem
        groups = groups or [range(len(search.problem.scenarios))]
        count = max(_FEWEST_BANDS, _BANDS // len(groups))
        self._bands = [band for group in groups for band in _bands(self._problem, group, count)]
        self._whole = self._parts = [[np.arange(len(band))] for band in self._bands]

    def least_cost(
        self, outline: Outline, schedule: Schedule, target: float, enough: float
    ) -> tuple[Outline, float]:
        """A bound on an unchecked plan's cost. A rough one will do if it exceeds `enough`."""
        for partition in (self._whole, self._parts):
            cuts = self._cuts(outline, schedule, target, partition)
            better, cost = self._add(outline, schedule, cuts, target / 4)
            cost += self._problem.first_stage_cost(schedule)
            if cost > enough or partition is self._parts:
                break
        return better, cost

    def loose(self, outline: Outline, schedule: Schedule, target: float) -> Outline:
        """Cuts that hold for a plan's loads and MEGs under any topology."""
        cuts = self._cuts(outline, schedule, target, self._parts, loose=True)
        return replace(outline, cuts=(*outline.cuts, *cuts))

    def close(self, outline: Outline, plan: Checked, target: float, effort: float) -> Outline:
        """Rate a checked plan to within about `target`."""
        problem, totals, served = self._problem, plan.evaluation.totals, plan.schedule.served
        assert totals is not None
        cost = problem.scenarios.probabilities[:, None] * totals[TOTALS.index("cost")]
        floors = [
            problem.floor.at(problem.factors[:, t], served[t]) for t in range(problem.periods)
        ]
        excess = cost.sum(axis=0) - np.array(floors) @ problem.scenarios.probabilities
        order = np.argsort(excess, kind="stable")
        # Each period in a cut needs a topology of its own in the master, so cheap ones stay out.
        periods = sorted(outline.periods.union(order[excess[order].cumsum() > target / 4].tolist()))
        if not periods:
            return outline
        own = cost[:, periods].sum(axis=1)
        short = totals[TOTALS.index("emergency")] > 1e-7
        pattern = np.unique(short, axis=0, return_inverse=True)[1].ravel()
        tasks = [
            _Task(
                plan.schedule,
                periods,
                band,
                parts,
                target / 4 * (own[band].sum() / (own.sum() + 1e-30) + 1 / len(self._bands)),
                _Truth(own[band], pattern[band], effort * _PARTS_PER_BAND),
            )
            for band, parts in zip(self._bands, self._parts, strict=True)
        ]
        cuts, parts = zip(*self._search.share(_band_cut, tasks), strict=True)
        self._parts = list(parts)
        return self._add(outline, plan.schedule, cuts, target / 4)[0]

    def _cuts(
        self,
        outline: Outline,
        schedule: Schedule,
        target: float,
        partition: list[list[np.ndarray]],
        *,
        loose: bool = False,
    ) -> list[Cut]:
        periods = sorted(outline.periods) or list(range(self._problem.periods))
        tasks = [
            _Task(schedule, periods, band, parts, target / len(self._bands), loose=loose)
            for band, parts in zip(self._bands, partition, strict=True)
        ]
        return [cut for cut, _ in self._search.share(_band_cut, tasks)]

    def _add(
        self, outline: Outline, schedule: Schedule, cuts: Sequence[Cut], least_gain: float
    ) -> tuple[Outline, float]:
        known = rating(self._search, outline, schedule)
        value_of = self._search.evaluator.trial(schedule).input
        gains = [max(cut.at(value_of) - known[cut.members], 0.0) for cut in cuts]
        if sum(gains) > least_gain:
            new = (c for c, g in zip(cuts, gains, strict=True) if g > least_gain / 4 / len(cuts))
            outline = replace(outline, cuts=(*outline.cuts, *new))
        return outline, sum(known.values()) + sum(gains)


def rating(search: Search, outline: Outline, schedule: Schedule) -> dict[tuple[int, ...], float]:
    """By band: the recourse cost that the outline's cuts prove for a plan."""
    value_of = cache(search.evaluator.trial(schedule).input)
    costs: dict[tuple[int, ...], float] = defaultdict(float)
    for cut in outline.cuts:
        costs[cut.members] = max(costs[cut.members], cut.at(value_of))
    return costs


def _bands(problem: Problem, group: Sequence[int], count: int) -> list[np.ndarray]:
    """Scenarios by their peak, in bands that widen as the days get milder."""
    members = np.array(group)[problem.scenarios.probabilities[list(group)] > 0]
    peak = (problem.factors[members] @ problem.zone_load.sum(axis=0)).max(axis=1)
    edges = np.ceil(len(members) * np.geomspace(0.02, 1, count)).astype(int)
    ranked = members[np.argsort(-peak, kind="stable")]
    return [np.sort(band) for band in np.split(ranked, edges) if len(band)]


def _band_cut(search: Search, task: _Task) -> tuple[Cut, list[np.ndarray]]:
    """Cost is convex in the profiles, so planes at the means of any parts bound the band's."""
    problem, members, truth = search.problem, task.members, task.truth
    weights = problem.scenarios.probabilities[members]
    tangents = Tangents(
        search.evaluator.template(),
        task.schedule,
        search.evaluator.trial(task.schedule).reading,
        task.periods,
        loose=task.loose,
    )
    nothing = Plane(0.0, np.zeros_like(tangents.plan))

    def solve(part: np.ndarray) -> tuple[float, np.ndarray, Plane]:
        search.clock.check()
        plane = tangents.plane(mean_of(problem, members[part])) or nothing
        plane = float(weights[part].sum()) * plane
        missing = truth.cost[part].sum() - plane.at(tangents.plan) if truth and part[1:].size else 0
        return missing, part, plane

    solved = [solve(part) for part in task.parts]
    while truth and len(solved) < truth.most_parts and sum(s[0] for s in solved) > task.target:
        solved.sort(key=lambda each: each[0])
        solved += map(solve, _split(solved.pop()[1], truth))
    total = sum((each[2] for each in solved), tangents.floor(problem.factors[members], weights))
    return _sparse_cut(total, tangents, task), [each[1] for each in solved]


def _split(part: np.ndarray, truth: _Truth) -> list[np.ndarray]:
    """Scenarios that fall short in the same periods have about the same duals."""
    kinds = np.unique(truth.pattern[part])
    if len(kinds) > 1:
        return [part[truth.pattern[part] == kind] for kind in kinds]
    return np.array_split(part[np.argsort(truth.cost[part], kind="stable")], 2)


def _sparse_cut(plane: Plane, tangents: Tangents, task: _Task) -> Cut:
    """Small slopes go, at their worst value: dense rows slow the master down."""
    binary = np.array([kind != "signal" for kind, _ in tangents.keys])
    sizes = np.sort(np.abs(plane.slopes[:, binary]), axis=None)
    limit = sizes[sizes.cumsum() > _DROPPED * task.target].min(initial=np.inf)
    small = (np.abs(plane.slopes) < limit) & binary
    return Cut(
        members=tuple(task.members.tolist()),
        periods=frozenset(task.periods),
        constant=plane.constant + float(np.minimum(plane.slopes[small], 0).sum()),
        slopes=tuple(
            ((period, *tangents.keys[column]), float(plane.slopes[period, column]))
            for period, column in np.argwhere(~small & (plane.slopes != 0)).tolist()
        ),
    )
