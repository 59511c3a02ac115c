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


@dataclass(frozen=True)
class _Result:
    state: State
    served: np.ndarray


class Planner:
    def __init__(self, problem: Problem, clock: Clock, threads: int) -> None:
        self._problem, self._clock, self._threads = problem, clock, threads
        grid = self._grid = problem.grid
        self._net = network_of(grid)
        closed = aftermath(problem.case).closed
        self._normal = np.array([line.switchable and line.name in closed for line in grid.lines])

    def plan(
        self, points: Collection[tuple[int, int]], effort: float, seed: int, margin: float
    ) -> Schedule | None:
        """A plan that looks operable at these (scenario, period) points, with `margin` to spare."""
        problem, grid = self._problem, self._grid
        stage_of = np.array(Outline((), frozenset(points)).stage_of(problem))
        count = int(stage_of.max()) + 1
        weights = np.bincount(stage_of, problem.dark_cost[:, ~grid.kept].sum(axis=1))
        main = int(weights.argmax())
        results: dict[int, _Result] = {}
        for stage in (*range(main, count), *reversed(range(main))):
            self._clock.check()
            before, after = results.get(stage - 1), results.get(stage + 1)
            restored = np.full(len(grid.kept), np.argmax(stage_of == stage))
            for earlier in sorted(results, reverse=True) if before else ():
                restored[results[earlier].served] = np.argmax(stage_of == earlier)
            restored[grid.kept] = 0
            own = sorted(point for point in points if stage_of[point[1]] == stage)
            value = problem.dark_cost[stage_of == stage].sum(axis=0) * grid.reachable
            data = Stage(
                drawn=self._drawn(own, points, stage_of, restored) * (1 + margin),
                period=np.array([period for _, period in own], np.int64),
                value=value * self._scale(own) / (value.sum() + 1e-30),
                must=before.served if before else grid.kept,
                may=after.served if after else grid.reachable,
                was_closed=self._closed(before or after),
                free=stage == main,
            )
            neighbour = before or after
            share = max(0.25, weights[stage] / (weights[main] + 1e-30))
            result = self._anneal(
                data, neighbour.state if neighbour else None, effort * share, seed
            )
            if result is None:
                return None
            results[stage] = result
        return Schedule(
            served=np.array([results[stage].served for stage in stage_of]),
            live=np.array([results[stage].state.live for stage in stage_of]),
            masters=frozenset(np.flatnonzero(results[main].state.master).tolist()),
            sent=tuple(results[main].state.sent.tolist()),
        )

    def _anneal(
        self, stage: Stage, start: State | None, effort: float, seed: int
    ) -> _Result | None:
        net = self._net
        if start is None:
            # Flat out, at a usual power factor.
            output = np.minimum(net.p_max, 0.8 * net.radius)
            output = output + 1j * np.minimum(net.q_max, 0.6 * net.radius)
            masters, sent = np.zeros_like(net.can_be_master), np.zeros_like(net.trip_bus)
            start = State(restore_nothing(self._problem).live[0], masters, sent, output)
        steps = effort * _STEPS_PER_SWITCH * (len(net.switches) + 10)
        steps = max(200, int(steps * min(1, _USUAL_SIZE / (len(net.zone) * len(stage.period) + 1))))
        heat = 0.5 * stage.value.sum() / max(np.count_nonzero(stage.value), 1) + 1e-4

        def chain(number: int) -> tuple[float, State, np.ndarray] | None:
            self._clock.check()
            return anneal(net, stage, start, steps, heat, (seed * _CHAINS + number) % 2**32)

        with ThreadPoolExecutor(self._threads) as pool:
            found = list(filter(None, pool.map(chain, range(_CHAINS))))
        return _Result(*min(found, key=lambda result: result[0])[1:]) if found else None

    def _closed(self, result: _Result | None) -> np.ndarray:
        if result is None:
            return self._normal
        lit = result.served[self._net.zone]
        return np.where(lit[self._net.start] | lit[self._net.end], result.state.live, self._normal)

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
