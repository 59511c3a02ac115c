"""A whole plan from annealed stages: the one that matters most first, then the others."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from stochres._base.clock import Clock
from stochres.case._event import aftermath
from stochres.model._build import Outline
from stochres.model._problem import Problem
from stochres.model._schedule import Schedule
from stochres.plan._convert import restore_nothing
from stochres.solve.annealing._anneal import anneal
from stochres.solve.annealing._data import Stage, State, network_of

_STEPS_PER_SWITCH = 300
_USUAL_SIZE = 200  # buses × points; beyond it steps get fewer, so that a first plan comes soon
_CHAINS = 4  # the same on any number of threads, so that the result is too
_TIE = 1e-9

Points = Collection[tuple[int, int]]


@dataclass(frozen=True)
class _Brief:
    """What one plan is annealed for."""

    points: Points
    stage_of: np.ndarray
    weights: np.ndarray  # by stage: the cost at stake
    effort: float
    margin: float


class Planner:
    def __init__(self, problem: Problem, clock: Clock, threads: int) -> None:
        self._problem, self._clock, self._threads = problem, clock, threads
        grid = self._grid = problem.grid
        self._net = network_of(grid)
        closed = aftermath(problem.case).closed
        self._normal = np.array([line.switchable and line.name in closed for line in grid.lines])

    def plan(self, points: Points, effort: float, seed: int, margin: float) -> Schedule | None:
        """A plan that looks operable at these (scenario, period) points, with `margin` to spare."""
        brief = self._brief(points, effort, margin)
        main, count = int(brief.weights.argmax()), len(brief.weights)
        order = [*range(main, count), *reversed(range(main))]
        seeds = [seed * _CHAINS + number for number in range(_CHAINS)]
        return self._anneal(brief, restore_nothing(self._problem), order, seeds, self._threads)

    def improve(
        self, plan: Schedule, points: Points, effort: float, seed: int, margin: float
    ) -> Schedule | None:
        """Anneal a run of stages anew, in any order: each one's choice binds its neighbours."""
        brief, rng = self._brief(points, effort, margin), np.random.default_rng(seed)
        first, anchor = np.sort(rng.integers(len(brief.weights), size=2)).tolist()
        last = len(brief.weights) - 1 if rng.random() < 0.7 else anchor
        # The anchor counts on DR that the stages before it may not grant, so it gets a second turn.
        order = [*range(anchor, first, -1), first, *range(max(anchor, first + 1), last + 1)]
        return self._anneal(brief, plan, order, [seed], 1)

    def _brief(self, points: Points, effort: float, margin: float) -> _Brief:
        problem = self._problem
        stage_of = np.array(Outline((), frozenset(points)).stage_of(problem))
        weights = np.bincount(stage_of, problem.dark_cost[:, ~self._grid.kept].sum(axis=1))
        return _Brief(points, stage_of, weights, effort, margin)

    def _anneal(
        self, brief: _Brief, plan: Schedule, order: list[int], seeds: list[int], threads: int
    ) -> Schedule | None:
        """Replace these stages of a plan. Masters and MEGs may change only if all are replaced."""
        net, served, live = self._net, plan.served.copy(), plan.live.copy()
        known = ~np.isin(brief.stage_of, order)
        state = State(
            live=live[0],
            master=np.isin(range(len(net.source_bus)), list(plan.masters)),
            sent=np.array(plan.sent, np.int64),
            # Flat out, at a usual power factor.
            output=np.minimum(net.p_max, 0.8 * net.radius)
            + 1j * np.minimum(net.q_max, 0.6 * net.radius),
        )
        for number in order:
            periods = np.flatnonzero(brief.stage_of == number)
            again, known[periods] = known[periods[0]], False
            before = np.flatnonzero(known[: periods[0]])[-1:]
            after = periods[-1] + np.flatnonzero(known[periods[-1] :])[:1]
            neighbour = [*before, *after][:1]
            restored = (served | ~known[:, None]).argmax(axis=0)
            own = sorted(point for point in brief.points if point[1] in periods)
            value = self._problem.dark_cost[periods].sum(axis=0) * self._grid.reachable
            stage = Stage(
                drawn=self._drawn(own, brief.points, brief.stage_of, restored) * (1 + brief.margin),
                period=np.array([period for _, period in own], np.int64),
                value=value * self._scale(own) / (value.sum() + 1e-30),
                must=self._grid.kept | served[before].any(axis=0),
                may=self._grid.reachable & served[after].all(axis=0),
                was_closed=self._closed(served[neighbour].any(axis=0), live[neighbour].any(axis=0)),
                free=not neighbour,
            )
            share = max(0.25, brief.weights[number] / (brief.weights.max() + 1e-30))
            start = state._replace(live=live[periods[0] if again or not neighbour else neighbour[0]])
            found = self._best_chain(stage, start, brief.effort * share, seeds, threads)
            if found is None:
                return None
            _, state, served[periods] = found
            live[periods], known[periods] = state.live, True
        masters = frozenset(np.flatnonzero(state.master).tolist())
        return Schedule(served, live, masters, tuple(state.sent.tolist()))

    def _best_chain(
        self, stage: Stage, start: State, effort: float, seeds: list[int], threads: int
    ) -> tuple[float, State, np.ndarray] | None:
        net = self._net
        steps = effort * _STEPS_PER_SWITCH * (len(net.switches) + 10)
        steps = max(200, int(steps * min(1, _USUAL_SIZE / (len(net.zone) * len(stage.period) + 1))))
        heat = 0.5 * stage.value.sum() / max(np.count_nonzero(stage.value), 1) + 1e-4

        def chain(seed: int) -> tuple[float, State, np.ndarray] | None:
            self._clock.check()
            return anneal(net, stage, start, steps, heat, seed % 2**32)

        with ThreadPoolExecutor(threads) as pool:
            found = list(filter(None, pool.map(chain, seeds)))
        return min(found, key=lambda result: result[0], default=None)

    def _closed(self, served: np.ndarray, live: np.ndarray) -> np.ndarray:
        lit = served[self._net.zone]
        return np.where(lit[self._net.start] | lit[self._net.end], live, self._normal)

    def _scale(self, points: list[tuple[int, int]]) -> float:
        """The load at stake, so that a zone's value compares with an overload."""
        grid, factors = self._grid, self._problem.factors
        loads = (np.abs(grid.load) @ factors[point][grid.profile] for point in points)
        return max(loads, default=1.0) + 1e-9

    def _drawn(
        self,
        own: list[tuple[int, int]],
        points: Collection[tuple[int, int]],
        stage_of: np.ndarray,
        restored: np.ndarray,
    ) -> np.ndarray:
        """Net loads, lowered by the DR that the scenario's quieter periods could return."""
        problem, grid = self._problem, self._grid
        share = float(grid.dr_share.max())
        dip = share * problem.factors @ problem.zone_load.sum(axis=0)
        capacity = np.full(int(stage_of.max()) + 1, -np.inf)
        for point in points:
            stage = stage_of[point[1]]
            capacity[stage] = max(capacity[stage], problem.net_load[point] - dip[point])
        capacity[np.isinf(capacity)] = np.inf
        drawn = np.zeros((len(own), len(grid.names)), complex)
        for row, (scenario, period) in enumerate(own):
            spare = capacity[stage_of] - problem.net_load[scenario]
            spare = np.clip(spare, -dip[scenario], dip[scenario])
            credit, debt = (np.cumsum(np.maximum(s, 0)[::-1])[::-1] for s in (spare, -spare))
            down = np.minimum(credit / (debt + 1e-30), 1)[restored[grid.zone]]
            factors = problem.factors[scenario, period]
            drawn[row] = grid.load * factors[grid.profile] * (1 - down * grid.dr_share) + grid.shunt
            for unit in grid.pv:
                drawn[row, unit.bus] -= unit.rating * factors[unit.profile]
        return drawn
