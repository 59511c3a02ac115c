"""The cheapest forest of one stage."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from stochres.bounds.feeders.data import SIDE_COUNT, TIE, Task, along_sides
from stochres.bounds.feeders.forest import Forest, Limits
from stochres.bounds.feeders.graph import FeederGraph
from stochres.bounds.feeders.roots import Memory, Roots
from stochres.resources.paper import PaperProblem
from stochres.resources.sources import Source


class Stage:
    """Earlier periods serve no more than a stage's last, so its points limit them all."""

    def __init__(
        self,
        problem: PaperProblem,
        graph: FeederGraph,
        periods: Sequence[int],
        points: Iterable[tuple[int, int]],
    ) -> None:
        self.periods, self._graph, grid = list(periods), graph, problem.grid
        self._value = problem.dark_cost[self.periods].sum(axis=0)[graph.zone_of]
        self._memory: Memory = {}
        self._found: list[Forest] = []
        self._code = int(graph.codes(1)[0])
        points = sorted(points, key=lambda point: (-problem.net_load[point], point))
        self._draw = np.array([along_sides(problem.least_draw(point)) for point in points])
        for source in grid.sources:
            if not source.is_substation:
                self._draw[:, source.bus] -= _most_output(source)
        megs = grid.megs
        self._arrived = np.array(
            [[megs.most_present(bus, period) for bus in megs.room] for _, period in points], int
        )
        self._rating = self._ratings()

    def cheapest(
        self, limits: Limits, floor: float, cutoff: float, halted: np.ndarray
    ) -> Forest | None:
        """None if it costs `cutoff` or more. None costs below `floor`. Any thread may call this."""
        allowed = (f for f in self._found.copy() if f.cost < cutoff and limits.allow(f))
        known = min(allowed, key=lambda forest: forest.cost, default=None)
        if known and known.cost <= floor + TIE:
            return known
        if found := self._search(limits, known.cost if known else cutoff, halted):
            self._found.append(found)
        return found or known

    def at_most_help(self, limits: Limits, halted: np.ndarray) -> Task:
        """The task with every MEG at every site that it could reach."""
        return self._task(replace(limits, fewest=limits.most), halted)

    def _search(self, limits: Limits, cutoff: float, halted: np.ndarray) -> Forest | None:
        graph, net = self._graph, self._graph.network
        task, offered = self._task(limits, halted), graph.offered.copy()
        offered[list(limits.dark)] = False
        given_up = graph.offered & ~offered | ~graph.grid.reachable[graph.zone_of]
        cost, stock = float(task.value[given_up].sum()), limits.stock - sum(limits.fewest)
        if cost >= cutoff or stock < 0:
            return None
        rest = Roots(net, task, self._memory, graph.spend).solve(0, offered, stock, cutoff - cost)
        if rest.arcs is None or cost + rest.cost >= cutoff:
            return None
        units = np.array(limits.fewest, int) + rest.units
        return forest_of(graph, cost + rest.cost, rest.arcs, units)

    def _ratings(self) -> np.ndarray:
        """Roots are searched apart, so each may have all of its substation, and any backfeed."""
        graph, net = self._graph, self._graph.network
        backfeed = (-self._draw).clip(0).sum(axis=1) + np.outer(self._arrived.sum(axis=1), net.unit)
        rating = np.zeros((len(self._draw), len(graph.roots), SIDE_COUNT))
        for number, root in enumerate(graph.roots):
            if root.line >= 0:
                shared = sum(other.source == root.source for other in graph.roots) > 1
                rating[:, number] = _most_output(graph.grid.sources[root.source])
                rating[:, number] += backfeed * (shared or root.tail in net.site_bus)
        return rating

    def _task(self, limits: Limits, halted: np.ndarray) -> Task:
        graph, net = self._graph, self._graph.network
        # The units that are sure to be at a site count as part of its bus.
        sure = np.minimum(self._arrived, np.array(limits.fewest, int))
        arrived = np.minimum(self._arrived, np.array(limits.most, int)) - sure
        draw = self._draw.copy()
        draw[:, net.site_bus] -= sure[..., None] * net.unit
        by_part = np.zeros((len(graph.zone_of), len(draw), SIDE_COUNT))
        np.add.at(by_part, graph.part_of, draw.swapaxes(0, 1))
        load, gives = by_part[:, 0, net.side].copy(), (by_part < 0).any(axis=(1, 2))
        sites = graph.part_of[net.site_bus]
        supply_part = np.append(sites, np.flatnonzero(gives))
        supply_most = np.append(arrived.max(axis=0), np.ones(gives.sum(), int))

        leads, follows = graph.master_arcs(limits.masters), graph.master_arcs(limits.followers)
        value = np.where(graph.grid.kept[graph.zone_of], math.inf, self._value)
        value[[*limits.lit, *net.part[leads]]] = math.inf
        idle = value == 0
        idle[supply_part[supply_most > 0]] = False
        worth = np.divide(value, load, out=np.zeros(len(load)), where=load > 0)
        supplied = self._rating[0, :, net.side] - draw[0, net.tail[net.root_arc], net.side]
        roles = (leads + 2 * follows)[net.root_arc]
        return Task(
            draw=draw,
            rating=self._rating,
            room=np.where(net.root_step >= 0, np.minimum(graph.ampacities, supplied), 0.0),
            load=load,
            value=value,
            idle=idle,
            by_worth=np.lexsort((-worth, load > 0)),
            supply_part=supply_part,
            supply_most=supply_most,
            arrived=arrived,
            sure=np.array(limits.fewest, int),
            forced=graph.sole & np.isinf(value[net.part]) | leads,
            shut=np.isin(net.part, net.part[leads]) & ~leads | follows | graph.useless,
            terms=np.array(
                [*(1 + np.isinf(value)), *limits.fewest, *limits.most, *roles], np.int32
            ),
            term_part=np.concatenate([np.arange(len(load)), sites, sites, net.part[net.root_arc]]),
            code=self._code,
            swept=graph.swept,
            halted=halted,
        )


def forest_of(graph: FeederGraph, cost: float, arcs: Sequence[int], units: np.ndarray) -> Forest:
    dark = graph.offered.copy()
    dark[graph.network.part[list(arcs)]] = False
    return Forest(
        cost=cost,
        arcs=frozenset(arcs),
        dark=frozenset(np.flatnonzero(dark).tolist()),
        masters=frozenset(graph.arcs[arc].source for arc in arcs if graph.arcs[arc].line < 0),
        units=tuple(units.tolist()),
    )


def _most_output(source: Source) -> np.ndarray:
    """By side."""
    box = along_sides(complex(source.p_max, source.q_max))
    return box if source.boxed else np.minimum(box, source.rating)
