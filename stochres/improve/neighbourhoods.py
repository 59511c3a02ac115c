"""Large neighbourhood search: small MILPs around the best plan, for any components.

Each frees the switches of one area, or of one run of periods, and fixes the rest of the plan.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from stochres.bounds.generation import ScenarioGeneration
from stochres.bounds.outline import settled
from stochres.model.build import Outline, build_model
from stochres.model.first_stage import FirstStage
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.milp import Milp, Outcome, Request
from stochres.solve.search import Search, log

_FIRST_SIZE, _GROWTH = 100.0, 1.25  # free zones × stages; it adapts to what the solver finishes
_Neighbourhood = tuple[set[int], range, bool]  # zones, periods, and whether components may change


class NeighbourhoodSearch:
    def __init__(self, search: Search, generation: ScenarioGeneration) -> None:
        self._search, self._generation, self._grid = search, generation, search.problem.grid
        self._rng = np.random.default_rng(search.options.seed)
        self._size, self._turn, self._next_turn = _FIRST_SIZE, tuning.TURN / 2, 0.0
        self._built: tuple[object, FirstStage, Milp] | None = None
        self._rated: tuple[object, object, float] = None, None, 0.0
        self._around: dict[int, list[int]] = defaultdict(list)
        for start, end in self._grid.switches.values():
            self._around[start].append(end)
            self._around[end].append(start)

    @property
    def due(self) -> bool:
        """A small master does better alone."""
        search, problem = self._search, self._search.problem
        if (
            not (search.many_switches and problem.general and search.best)
            or self._generation.margin
        ):
            return False
        lacking = (self._grid.reachable & ~search.best.schedule.served).any()
        return bool(lacking) and search.clock.work >= self._next_turn

    def run(self) -> None:
        """Go on while the plan improves."""
        search, clock = self._search, self._search.clock
        started, ends = clock.work, clock.work + self._turn
        while clock.work < min(ends, started + tuning.LONGEST_STEP) and not search.finished:
            before = search.objective
            self._step()
            if search.objective < before - tuning.PART_SHARE * search.tolerance:
                ends = clock.work + self._turn
        self._turn *= 1.5
        self._next_turn = clock.work + self._turn / tuning.SIDE_SHARE / 2

    def _step(self) -> None:
        search, generation = self._search, self._generation
        assert search.best is not None
        plan, free = search.best.schedule, None
        for _ in range(tuning.RETRIES):
            outline = search.outline = generation.outline
            first, milp = self._model(outline, plan)
            free = free or self._neighbourhood(first, plan)
            wanted = self._cost_in_model(first, milp, plan) - tuning.NEGLIGIBLE * search.tolerance
            outcome = self._solve(first, milp, plan, free)
            if outcome.values is None or outcome.objective > wanted:
                break
            found = settled(search, outline, first.schedule(outcome.values))
            if not (failures := search.failures_of(found)) or failures[0].ac_limit:
                break
            if not generation.add_points(found, failures) or search.finished:
                break
        self._size *= _GROWTH if outcome.finished else 1 / _GROWTH**2
        log.debug("a neighbourhood of %.0f: %.0f", self._size, outcome.objective)

    def _cost_in_model(self, first: FirstStage, milp: Milp, plan: Schedule) -> float:
        """The model underrates every plan, so a new one must beat the best in the model too."""
        if self._rated[:2] != (first, plan):
            cost = self._solve(first, milp, plan, None).objective
            self._rated = first, plan, min(cost, self._search.objective)
        return self._rated[2]

    def _model(self, outline: Outline, plan: Schedule) -> tuple[FirstStage, Milp]:
        """Periods in which the plan stands still share a stage, up to the next power flow."""
        search, problem = self._search, self._search.problem
        tables = (plan.served, plan.positions(self._grid), plan.master)
        starts = np.any([np.diff(table, axis=0).any(axis=1) for table in tables], axis=0)
        starts |= np.isin(range(problem.periods - 1), list(outline.periods))
        if problem.case.repairable or not problem.stocks.lendable:
            starts[:] = True  # the best time for a change is then seldom at a peak
        elif not problem.priced:
            outline = replace(outline, cells=())  # they would add only the cost of running
        stage_of = np.append(0, np.cumsum(starts * (not problem.static))).tolist()
        if self._built is None or self._built[0] != (outline, stage_of):
            first = build_model(problem, outline, stage_of=stage_of)
            milp = Milp(first.model, first.decisions(), search.options.solver, search.clock)
            self._built = (outline, stage_of), first, milp
        return self._built[1:]

    def _neighbourhood(self, first: FirstStage, plan: Schedule) -> _Neighbourhood:
        problem, rng = self._search.problem, self._rng
        stake = problem.dark_cost * (self._grid.reachable & ~plan.served)
        odds = np.sqrt(stake).ravel() + 1e-30
        period, seed = divmod(int(rng.choice(stake.size, p=odds / odds.sum())), stake.shape[1])
        periods = range(problem.periods)
        if len(first.stages) > 2 and rng.random() < 0.5:
            reach = max(1, problem.periods // 8)
            periods = periods[max(period - 2 * reach, 0) : period + reach + 1]
        stages = len({first.stage_of[t] for t in periods})
        zones, edge = {seed}, list(self._around[seed])
        while edge and len(zones) * stages < self._size:
            # Mostly the newest, so that an area runs along feeders, where load can be handed on.
            zone = edge.pop(-1 if rng.random() < 0.6 else int(rng.integers(len(edge))))
            if zone not in zones:
                zones.add(zone)
                edge += rng.permutation(self._around[zone]).tolist()
        return zones, periods, bool(rng.random() < 0.5)

    def _solve(
        self, first: FirstStage, milp: Milp, plan: Schedule, free: _Neighbourhood | None
    ) -> Outcome:
        search, grid, model = self._search, self._grid, first.model
        (zones, periods, anew), start = free or (set(), range(0), False), first.values(plan)
        stages = {first.stage_of[t] for t in periods}
        inside = {
            model.served.name: lambda zone: zone in zones,
            model.live.name: lambda line: not zones.isdisjoint(grid.switches[line]),
            model.closed.name: lambda switch: not zones.isdisjoint(grid.positions.zones[switch]),
        }
        for decision, value in zip(first.decisions(), start, strict=True):
            family = decision.parent_component()
            if family.name in inside:
                moves = decision.index()[1] in stages and inside[family.name](decision.index()[0])
            else:
                moves = family is model.master and free is not None
            decision.set_value(value)
            decision.fixed = not moves
        for (owner, _), decision in first.chosen.items():
            # Routes are left to their own search: no small MILP improves them.
            routes = search.problem.extras.get(owner) is False and len(first.chosen) > self._size
            decision.fixed = routes or not anew
        for size in first.sizes.values():
            size.fixed = False
        request = Request(
            gap=0.0,
            absolute_gap=tuning.NEGLIGIBLE * search.tolerance * 5,
            seconds=search.seconds_left,
            work=self._turn,
            nodes=tuning.STAGE_NODES,
            threads=search.threads,
            start=start,
            proving=True,
        )
        return milp.solve(request)
