"""The rules that tie the stages: one set of masters, one fleet, and restored stays restored."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stochres.bounds.feeders.forest import Forest, Limits
from stochres.bounds.feeders.graph import FeederGraph
from stochres.bounds.feeders.stage import Stage
from stochres.model.build import stages_for
from stochres.model.problem import Problem
from stochres.resources.paper import paper_view


@dataclass(eq=False)
class Node:
    """The plans within some limits. Each list is by stage."""

    limits: list[Limits]
    bounds: list[float]
    forests: list[Forest | None]  # the cheapest, once it is known
    rest: float  # the least cost of the periods after the last stage
    busy: set[int] = field(default_factory=set)

    @property
    def bound(self) -> float:
        return sum(self.bounds) + self.rest

    def narrowed(self, limits: list[Limits]) -> "Node":
        pairs = zip(self.forests, limits, strict=True)
        kept = [forest if forest and own.allow(forest) else None for forest, own in pairs]
        return Node(limits, self.bounds.copy(), kept, self.rest)


class Day:
    """A relaxation: DR has its full room at every point, and only the given points count."""

    def __init__(self, problem: Problem, points: Collection[tuple[int, int]]) -> None:
        problem = paper_view(problem)
        grid = self._grid = problem.grid
        peak = max(points, key=lambda point: (problem.net_load[point], point))
        graph = self.graph = FeederGraph(grid, problem.least_draw(peak))
        stage_of = stages_for(problem, points)
        self.stages = [
            Stage(
                problem,
                graph,
                np.flatnonzero(stage_of == number).tolist(),
                [point for point in points if stage_of[point[1]] == number],
            )
            for number in sorted({stage_of[period] for _, period in points})
        ]
        self.end = self.stages[-1].periods[-1] + 1  # the first period after the last stage
        self.rest = float(problem.dark_cost[self.end :, ~grid.reachable].sum())
        self._stake = problem.dark_cost.sum(axis=0)[graph.zone_of]
        # An empty part can join any tree beside it, so it ties no stages together.
        used = np.bincount(grid.zone, np.abs(grid.load) + np.abs(grid.shunt)) > 0
        filled = graph.offered & (used[graph.zone_of] | (self._stake > 0))
        self._filled = frozenset(np.flatnonzero(filled).tolist())

    def trunk(self) -> Node:
        megs, count = self._grid.megs, len(self.stages)
        most = tuple(megs.most_present(bus) for bus in megs.room)
        limits = Limits((0,) * len(most), most, sum(megs.stock.values()))
        return Node([limits] * count, [0.0] * count, [None] * count, self.rest)

    def cost(self, forests: Sequence[Forest]) -> float:
        return sum(forest.cost for forest in forests) + self.rest

    def split(self, branch: Node, forests: Sequence[Forest]) -> list[Node]:
        """Two halves that both rule out these forests together; none if they make a plan."""
        halves = (
            _by_master(branch.limits, forests)
            or _by_site(branch.limits, forests)
            or self._by_part(branch.limits, forests)
        )
        return [branch.narrowed(limits) for limits in halves]

    def dive(self, branch: Node, cutoff: float, halted: np.ndarray) -> list[Forest] | None:
        """A plan below `cutoff`, if one comes of settling each stage in turn, costliest first."""
        branch, settled = branch.narrowed(branch.limits), {}
        for number in sorted(range(len(self.stages)), key=lambda n: -branch.bounds[n]):
            own = branch.bounds[number]
            forest = branch.forests[number] or self.stages[number].cheapest(
                branch.limits[number], own, cutoff - branch.bound + own, halted
            )
            if forest is None:
                return None
            settled[number], branch.bounds[number] = forest, forest.cost
            branch = branch.narrowed(
                [self._beside(forest, each, n > number) for n, each in enumerate(branch.limits)]
            )
        return [settled[number] for number in sorted(settled)]

    def _beside(self, forest: Forest, limits: Limits, later: bool) -> Limits:
        return replace(
            limits,
            fewest=tuple(map(max, limits.fewest, forest.units)),
            masters=forest.masters,
            followers=frozenset(self._grid.black_starts) - forest.masters,
            lit=limits.lit | (self._filled - forest.dark) if later else limits.lit,
            dark=limits.dark if later else limits.dark | (self._filled & forest.dark),
        )

    def _by_part(self, limits: list[Limits], forests: Sequence[Forest]) -> list[list[Limits]]:
        """The part that goes dark again at most cost is served from then on, or not yet."""
        relapses, first = {}, {}
        for part in self._filled.intersection(frozenset().union(*(f.dark for f in forests))):
            lit = [part not in forest.dark for forest in forests]
            first[part] = [*lit, True].index(True)
            if count := lit[first[part] :].count(False):
                relapses[part] = count * self._stake[part]
        if not relapses:
            return []
        part = max(sorted(relapses), key=relapses.__getitem__)
        early, late = limits[: first[part] + 1], limits[first[part] :]
        return [
            [*(replace(each, dark=each.dark | {part}) for each in early), *late[1:]],
            [*early[:-1], *(replace(each, lit=each.lit | {part}) for each in late)],
        ]


def _by_master(limits: list[Limits], forests: Sequence[Forest]) -> list[list[Limits]]:
    chosen = [forest.masters for forest in forests]
    if not (disputed := frozenset.union(*chosen) - frozenset.intersection(*chosen)):
        return []
    source = {min(disputed)}
    return [
        [replace(each, masters=each.masters | source) for each in limits],
        [replace(each, followers=each.followers | source) for each in limits],
    ]


def _by_site(limits: list[Limits], forests: Sequence[Forest]) -> list[list[Limits]]:
    """If the fleet cannot meet every stage's needs, a site gets what one asks of it, or less."""
    fewest, most = limits[0].fewest, limits[0].most
    units = np.maximum([forest.units for forest in forests], fewest)
    if units.max(axis=0).sum() <= limits[0].stock:
        return []
    site = int(np.ptp(units, axis=0).argmax())
    count = int(units[:, site].max())
    return [
        [replace(each, fewest=(*fewest[:site], count, *fewest[site + 1 :])) for each in limits],
        [replace(each, most=(*most[:site], count - 1, *most[site + 1 :])) for each in limits],
    ]
