"""A whole plan from annealed stages: the one that matters most first, then the others."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from stochres.base.clock import Clock
from stochres.bounds.annealing.anneal import anneal
from stochres.bounds.annealing.data import Stage, State, network_of
from stochres.bounds.annealing.reduced import Reduction
from stochres.case.event import aftermath
from stochres.model.build import stages_for
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.resources.convert import restore_nothing
from stochres.resources.paper import paper_view
from stochres.solve import tuning, work_units

_STEPS_PER_SWITCH = 300
_CHAINS = 4  # the same on any number of threads, so that the result is too
_HEATS = (1.0, 1.0, 1.0, 0.3)

Points = Collection[tuple[int, int]]


@dataclass(frozen=True)
class _Brief:
    """How one plan is annealed."""

    points: Points
    margin: float
    stage_of: np.ndarray
    erased: range  # the stages whose old state binds no other
    order: list[int]
    free: bool  # the first in `order` picks the masters and MEGs
    effort: float
    seeds: list[int]  # each stage takes the best of these chains
    heat: float = 1.0  # below 1, each stage starts from its old state
    roomy: tuple[int, ...] = ()  # stages in which DR is taken to return its full share
    counted: bool = True  # as work; a run beside the search's own thread is not


class Planner:
    def __init__(self, problem: Problem, clock: Clock, threads: int, *, exact: bool) -> None:
        """Unless `exact`, the buses between switches are merged first."""
        self._problem, self._clock, self._threads = paper_view(problem), clock, threads
        grid = self._grid = self._problem.grid
        self._reduction = Reduction(grid, exact=exact)
        self._net, lines = network_of(grid, self._reduction), self._reduction.lines
        closed = aftermath(problem.case).closed
        self._normal = np.array([line.switchable and line.name in closed for line in lines])

    def plan(self, points: Points, effort: float, seed: int, margin: float) -> Schedule | None:
        """A plan that looks operable at these (scenario, period) points, with `margin` to spare."""
        stage_of = stages_for(self._problem, points)
        main, count = int(self._weights(stage_of).argmax()), stage_of.max() + 1
        brief = _Brief(
            points,
            margin,
            stage_of,
            erased=range(count),
            order=[*range(main, count), *reversed(range(main))],
            free=True,
            effort=effort * min(1, tuning.USUAL_SIZE / len(self._net.zone)),
            seeds=[seed * _CHAINS + number for number in range(_CHAINS)],
        )
        return self._anneal(brief, restore_nothing(self._problem))

    def vary(
        self, plan: Schedule, points: Points, effort: float, seed: int, margin: float
    ) -> Schedule | None:
        """Anneal a run of stages anew, led by a random one: each choice binds its neighbours."""
        stage_of, rng = stages_for(self._problem, points), np.random.default_rng(seed)
        count = int(stage_of.max()) + 1
        first, anchor = np.sort(rng.integers(count, size=2)).tolist()
        if rng.random() < 0.25:
            first = anchor = int(self._weights(stage_of).argmax())
        last = count - 1 if rng.random() < 0.8 else anchor
        # New masters or MEGs concern every stage, even those that are not erased.
        free = last == count - 1 and rng.random() < 0.5
        order = list(range(anchor, -1 if free else first - 1, -1))
        # The anchor counts on DR that the stages before it may not grant, so it gets a second turn.
        order += range(max(anchor, first + 1), last + 1)
        # Where all is served, the points say nothing about the room that is left for DR.
        complete = (plan.served == self._grid.reachable).all(axis=1) & (rng.random() < 0.75)
        erased, heat, roomy = range(first, last + 1), rng.choice(_HEATS), tuple(stage_of[complete])
        brief = _Brief(points, margin, stage_of, erased, order, free, effort, [seed], heat, roomy)
        return self._anneal(replace(brief, counted=self._threads == 1), plan)

    def mend(self, plan: Schedule, points: Points, margin: float) -> Schedule | None:
        """Change as little as it takes for new points or a new margin."""
        stage_of = stages_for(self._problem, points)
        stages, seeds = range(stage_of.max() + 1), list(range(_CHAINS))
        brief = _Brief(points, margin, stage_of, stages, list(stages), False, 1, seeds, min(_HEATS))
        return self._anneal(brief, plan)

    def complete(self, plan: Schedule, points: Points, period: int, roomy: bool) -> Schedule | None:
        """Anneal the stages from this period on."""
        stage_of = stages_for(self._problem, points)
        stages, seeds = range(stage_of[period], stage_of.max() + 1), list(range(_CHAINS))
        brief = _Brief(points, 0.0, stage_of, stages, list(stages), False, 1, seeds)
        return self._anneal(replace(brief, roomy=tuple(stages) * roomy), plan)

    @contextmanager
    def halted(self) -> Iterator[None]:
        """Meanwhile, runs in any thread end at once with what they have."""
        self._net.halted[0] = True
        try:
            yield
        finally:
            self._net.halted[0] = False

    def _weights(self, stage_of: np.ndarray) -> np.ndarray:
        """By stage: the cost at stake."""
        return np.bincount(stage_of, self._problem.dark_cost[:, ~self._grid.kept].sum(axis=1))

    def _anneal(self, brief: _Brief, plan: Schedule) -> Schedule | None:
        net, line_of, weights = self._net, self._reduction.line_of, self._weights(brief.stage_of)
        served, live = plan.served.copy(), np.ascontiguousarray(plan.live[:, line_of])
        known = ~np.isin(brief.stage_of, brief.erased)
        state = State(
            live=live[0],
            master=np.isin(range(len(net.source_bus)), list(self._grid.masters_of(plan))),
            sent=np.array(self._grid.sent_by(plan), np.int64),
            # Flat out, at a usual power factor.
            output=np.minimum(net.p_max, 0.8 * net.radius)
            + 1j * np.minimum(net.q_max, 0.6 * net.radius),
        )
        for turn, number in enumerate(brief.order):
            periods = np.flatnonzero(brief.stage_of == number)
            keeps_start, known[periods] = known[periods[0]] or brief.heat < 1, False
            before = np.flatnonzero(known[: periods[0]])[-1:]
            after = periods[-1] + np.flatnonzero(known[periods[-1] :])[:1]
            neighbour = [*before, *after][:1]
            own = sorted(point for point in brief.points if point[1] in periods)
            value = self._problem.dark_cost[periods].sum(axis=0) * self._grid.reachable
            restored = (served | ~known[:, None]).argmax(axis=0)
            drawn, sag = self._reduction.fold(self._drawn(own, brief, restored))
            stage = Stage(
                drawn=drawn,
                sag=sag,
                zone_drawn=drawn @ (net.zone[:, None] == np.arange(len(value))),
                period=np.array([period for _, period in own], np.int64),
                value=value * self._scale(own) / (value.sum() + 1e-30),
                must=self._grid.kept | served[before].any(axis=0),
                may=self._grid.reachable & served[after].all(axis=0),
                was_closed=self._closed(served[neighbour], live[neighbour]),
                free=brief.free and not turn,
            )
            start = live[periods[0] if keeps_start or not neighbour else neighbour[0]]
            share = max(0.25, weights[number] / (weights.max() + 1e-30))
            if not (found := self._best_chain(stage, state._replace(live=start), brief, share)):
                return None
            _, state, served[periods] = found
            live[periods], known[periods] = state.live, True
        whole = np.zeros_like(plan.live)
        whole[:, line_of] = live
        masters = frozenset(np.flatnonzero(state.master).tolist())
        return self._grid.schedule(served, whole, masters, tuple(state.sent.tolist()))

    def _best_chain(
        self, stage: Stage, start: State, brief: _Brief, share: float
    ) -> tuple[float, State, np.ndarray] | None:
        steps = share * brief.effort * _STEPS_PER_SWITCH * (len(self._net.switches) + 10)
        heat = 0.5 * brief.heat * stage.value.sum() / max(np.count_nonzero(stage.value), 1) + 1e-4

        def chain(seed: int) -> tuple[float, State, np.ndarray] | None:
            self._clock.check()
            return anneal(self._net, stage, start, max(200, int(steps)), heat, seed % 2**32)

        with ThreadPoolExecutor(self._threads) as pool:
            found = list(filter(None, pool.map(chain, brief.seeds)))
        if brief.counted:
            moves = max(200, steps) * -(-len(brief.seeds) // self._threads)
            self._clock.work += work_units.PER_ANNEALED_BUS * moves * len(self._net.zone)
        return min(found, key=lambda result: result[0], default=None)

    def _closed(self, served: np.ndarray, live: np.ndarray) -> np.ndarray:
        """How the switches stand in the neighbouring period, which may be none."""
        lit = served[:, self._net.zone].sum(axis=0) > 0
        return np.where(lit[self._net.start] | lit[self._net.end], live.any(axis=0), self._normal)

    def _scale(self, points: list[tuple[int, int]]) -> float:
        """The load at stake, so that a zone's value compares with an overload."""
        grid, factors = self._grid, self._problem.factors
        loads = (np.abs(grid.load) @ factors[point][grid.profile] for point in points)
        return max(loads, default=1.0) + 1e-9

    def _drawn(self, own: list[tuple[int, int]], brief: _Brief, restored: np.ndarray) -> np.ndarray:
        """Net loads, lowered by the DR that the scenario's quieter periods could return."""
        problem, grid, stage_of = self._problem, self._grid, brief.stage_of
        share = float(grid.dr_share.max())
        dip = share * problem.factors @ problem.zone_load.sum(axis=0)
        capacity = np.full(int(stage_of.max()) + 1, -np.inf)
        for point in brief.points:
            stage = stage_of[point[1]]
            capacity[stage] = max(capacity[stage], problem.net_load[point] - dip[point])
        capacity[np.isinf(capacity)] = capacity[list(brief.roomy)] = np.inf
        drawn = np.zeros((len(own), len(grid.names)), complex)
        for row, (scenario, period) in enumerate(own):
            spare = capacity[stage_of] - problem.net_load[scenario]
            spare = np.clip(spare, -dip[scenario], dip[scenario])
            credit, debt = (np.cumsum(np.maximum(s, 0)[::-1])[::-1] for s in (spare, -spare))
            down = np.minimum(credit / (debt + 1e-30), 1)[restored[grid.zone]]
            if stage_of[period] in brief.roomy:
                # The loads that were restored late have no other time to return what they borrow.
                late = (stage_of[restored] > 0) & (restored < period)
                down = -1.0 * late[grid.zone]
            factors = problem.factors[scenario, period]
            drawn[row] = grid.load * factors[grid.profile] * (1 - down * grid.dr_share) + grid.shunt
            for unit in grid.pv:
                drawn[row, unit.bus] -= unit.rating * factors[unit.profile]
        return drawn * (1 + brief.margin)
