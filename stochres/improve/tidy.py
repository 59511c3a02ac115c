"""Among equally good plans, one with few operations and no idle MEG (correction 5)."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from networkx.utils import UnionFind

from stochres.bounds.benders import BendersCuts, rating
from stochres.bounds.outline import first_outline, refiner_for, with_failures
from stochres.model.build import Outline, build_model
from stochres.model.first_stage import FirstStage
from stochres.model.rows import Rows, Term
from stochres.model.schedule import Schedule
from stochres.model.topology import define_positions
from stochres.resources.convert import states_of, to_schedule
from stochres.resources.megs import MEG
from stochres.solve import stopping, tuning
from stochres.solve.milp import Milp, Request
from stochres.solve.proposals import replanned
from stochres.solve.search import Checked, Search

_ROUNDS_SHARE, _LEAST_FOR_ROUNDS = 0.03, 2.0  # for further rounds if priced: they are slow
_MOST_FLOWS = 12  # for the cost, besides the critical points
_MOST_BUSES = 2_000  # beyond it, one power flow in a MILP costs more than the whole search


class Tidier:
    def __init__(self, search: Search) -> None:
        assert search.best is not None
        self._search, self._problem = search, search.problem
        self._no_flows = len(search.problem.grid.buses) > _MOST_BUSES and not search.problem.general
        self._proven, open_gap = search.proven, search.objective - search.bound
        slack = tuning.TIDY_SHARE * search.tolerance
        if self._proven == stopping.GAP:
            slack = max(0.0, min(slack, 0.999 * search.tolerance - open_gap))
        elif self._proven == stopping.LEAST_SHEDDING:
            # Losses this small are no reason to move anybody.
            at_stake = self._problem.ordinary_cost_of_nothing
            slack = max(slack, tuning.NEGLIGIBLE * open_gap, tuning.PETTY * at_stake / 4)
        self._ceiling = min(search.objective + slack, max(search.objective, search.earlier_cost))
        self._ceiling += 1e-9 * search.objective + 1e-7

    @property
    def _best(self) -> Checked:
        assert self._search.best is not None
        return self._search.best

    def run(self) -> None:
        search = self._search
        self._try_the_search()
        self._recall_idle_megs()
        if search.seconds_to_tidy <= 0 or self._has_fewest_actions():
            return
        outline = self._small_outline()
        patience = _ROUNDS_SHARE * search.clock.work + _LEAST_FOR_ROUNDS
        last_start = search.clock.work + (patience if self._problem.priced else np.inf)
        for _ in range(tuning.RETRIES):
            late = search.seconds_to_tidy <= 0 or search.clock.work > last_start
            if late or self._has_fewest_actions():
                break
            schedule = self._fewest_actions(outline)
            if schedule is None or self._actions(schedule) >= self._actions(self._best.schedule):
                break
            if self._try(schedule):
                self._recall_idle_megs()
                break
            if self._no_flows or search.clock.work > last_start or self._too_dear(schedule):
                break
            failures = search.failures_of(schedule)
            if failures and failures[0].rule:
                break
            if failures:
                better = with_failures(
                    outline, self._problem, search.evaluator.trial(schedule), failures
                )
            else:
                refiner = refiner_for(search, Checked(schedule, search.check(schedule)))
                better = refiner.refine(outline, (self._ceiling - search.objective) / 2, 3)
            if better == outline:
                break
            outline = better

    def _try_the_search(self) -> None:
        """It counts operations, which the bounds' plans do not, and needs no MILP."""
        search, problem, best = self._search, self._problem, self._best.schedule
        if search.seconds_to_tidy > 0 and search.plans.leader and not self._has_fewest_actions():
            found = to_schedule(problem, replanned(search, states_of(problem, best)))
            is_as_good = problem.first_stage_cost(found) <= problem.first_stage_cost(best)
            if is_as_good and self._actions(found) < self._actions(best):
                self._try(found)

    def _small_outline(self) -> Outline:
        """The search's own, unless it took many power flows to prove the cost, as PH's does."""
        search, first = self._search, first_outline(self._problem)
        if self._no_flows:
            return Outline(first.cells)
        outline = search.outline or first
        if sum(cell.flow for cell in outline.cells) <= _MOST_FLOWS:
            return outline
        refiner, target = refiner_for(search, self._best), (self._ceiling - search.objective) / 2
        return refiner.refine(replace(outline, cells=first.cells), target, _MOST_FLOWS // 2)

    def _recall_idle_megs(self) -> None:
        trips = {key[:2] for key in self._best.schedule.decided(MEG) if isinstance(key, tuple)}
        for trip in sorted(trips):
            while self._search.seconds_to_tidy > 0:
                plan = self._best.schedule
                sent = [
                    key for key in plan.decided(MEG) if isinstance(key, tuple) and key[:2] == trip
                ]
                if not (sent and self._try(replace(plan, chosen=plan.chosen - {(MEG, max(sent))}))):
                    break

    def _try(self, schedule: Schedule) -> bool:
        search = self._search
        if (self._normal_at_end(self._best.schedule) > self._normal_at_end(schedule)).any():
            return False
        holds_load = self._best.evaluation.holds_load
        if self._too_dear(schedule) or self._fails_at_once(schedule):
            return False
        if search.failures_of(schedule):
            return False
        evaluation = search.check(schedule)
        if evaluation.objective > self._ceiling or evaluation.holds_load > holds_load:
            return False
        proven = search.rule.proven(
            stopping.costs_of(search.evaluator.layout, schedule, evaluation)
        )
        if self._proven and proven not in (self._proven, stopping.GAP):
            return False  # tidying must not undo the proof
        search.adopt(schedule, evaluation)
        return True

    def _normal_at_end(self, schedule: Schedule) -> np.ndarray:
        """By switch, once the storm is over: the way back is not to be saved."""
        case, grid = self._problem.case, self._problem.grid
        normal = [case.branch_by_name[name].closed for name in grid.positions.names]
        return (schedule.positions(grid)[-1] == normal) & bool(case.repairable or case.state)

    def _fails_at_once(self, schedule: Schedule) -> bool:
        """Most MEGs are needed, and an LP of one critical point shows that soonest."""
        search, problem = self._search, self._problem
        if problem.priced or problem.risk or not (search.outline and search.outline.points):
            return False
        if (trial := search.evaluator.trial(schedule)).reading.broken:
            return True
        cost = trial.point_costs()
        points = sorted(search.outline.points, key=lambda point: -problem.net_load[point])
        return any(cost(point[1], problem.factors[point]) is None for point in points)

    def _too_dear(self, schedule: Schedule) -> bool:
        """Checking a poor priced plan is slow, so cuts get the first word."""
        search, problem = self._search, self._problem
        if problem.general or not problem.priced or schedule.key == self._best.schedule.key:
            return False
        known = rating(search, search.outline or Outline(()), schedule)
        if problem.first_stage_cost(schedule) + sum(known.values()) > self._ceiling:
            return True
        _, cost = BendersCuts(search).least_cost(Outline(()), schedule, search.tolerance, 0.0)
        return cost > self._ceiling

    def _actions(self, schedule: Schedule) -> int:
        grid, leads = self._problem.grid, schedule.master
        starts = leads & ~np.vstack([np.zeros_like(leads[0]), leads[:-1]])
        units = sum(self._problem.extras.get(owner, True) for owner, _ in schedule.chosen)
        return int(schedule.operations(grid) + starts.sum() + units)

    def _has_fewest_actions(self) -> bool:
        """Each dark section with a load that the plan serves takes a switch or a master."""
        grid, schedule = self._problem.grid, self._best.schedule
        sections, live = UnionFind(), [*np.flatnonzero(grid.kept).tolist(), *grid.substation_zones]
        sections.union("live", *live)
        for ends in grid.positions.zones[grid.positions.closed].tolist():
            sections.union(*ends)
        served = np.flatnonzero(schedule.served.any(axis=0) & self._problem.zone_load.any(axis=1))
        needed = {sections[zone] for zone in served.tolist()} - {sections["live"]}
        return self._actions(schedule) <= len(needed)

    def _fewest_actions(self, outline: Outline) -> Schedule | None:
        """The same buses served at the same times, with as few actions as the outline allows."""
        search, problem, schedule = self._search, self._problem, self._best.schedule
        # A zone with nothing in it may be served or not, whichever takes fewer operations.
        matters = problem.dark_cost.any(axis=0) | (problem.zone_load + problem.zone_supply).any(
            axis=1
        )
        changes = np.diff(schedule.served[:, matters], axis=0).any(axis=1)
        if problem.general:
            for table in (schedule.positions(problem.grid), schedule.master, schedule.served):
                changes |= np.diff(table, axis=0).any(axis=1)
        else:
            changes |= np.diff(outline.stage_of(problem)) > 0
        first = build_model(problem, outline, stage_of=np.append(0, np.cumsum(changes)).tolist())
        model, moves = first.model, self._operations(first)
        start = first.values(schedule)
        for (zone, stage), served in model.served.items():
            if matters[zone]:
                served.fix(int(schedule.served[first.stage_of.index(stage), zone]))
        position = model.closed if first.tracks_positions else model.position
        for switch in np.flatnonzero(self._normal_at_end(schedule)).tolist():
            position[switch, first.stages[-1]].fix(
                int(schedule.positions(problem.grid)[-1, switch])
            )
        # Decisions that run no unit, such as the crews' routes, stay as they are.
        units = []
        for key, decision in first.chosen.items():
            if problem.extras.get(key[0], True):
                units.append(decision)
            else:
                decision.fix(int(key in schedule.chosen))
        for key, size in first.sizes_in(schedule).items():
            first.sizes[key].fix(size)
        model.cost.deactivate()
        if problem.priced or problem.case.curtail_per_kwh or problem.general:
            Rows(model, "as_good").add(model.cost.expr <= self._ceiling)
        model.actions = pyo.Objective(expr=moves + self._starts(first) + sum(units))
        request = Request(
            gap=0.0,
            absolute_gap=0.9,
            seconds=search.seconds_to_tidy,
            # On 1,000 buses, even a few nodes take minutes.
            work=max(tuning.SIDE_SHARE * search.clock.work, tuning.TURN),
            nodes=tuning.FEW_NODES,
            threads=search.threads,
            start=start,
            proving=True,
        )
        outcome = Milp(model, first.decisions(), search.options.solver, search.clock).solve(request)
        return None if outcome.values is None else first.schedule(outcome.values)

    def _starts(self, first: FirstStage) -> Term:
        model, rows = first.model, Rows(first.model, "master_starts")
        model.starts = pyo.Var(list(model.master), within=pyo.NonNegativeReals)
        for (bus, stage), leads in model.master.items():
            rows.add(
                model.starts[bus, stage] >= leads - (model.master[bus, stage - 1] if stage else 0)
            )
        return sum(model.starts.values())

    def _operations(self, first: FirstStage) -> Term:
        """Positions need not be binary here: the fewest changes make them so."""
        model, grid = first.model, self._problem.grid
        switches = range(len(grid.positions.names))
        if first.tracks_positions:
            return sum(first.operated(s, t) for s in switches for t in range(len(first.stage_of)))
        model.position = pyo.Var(switches, first.stages, bounds=(0, 1))
        model.moved = pyo.Var(switches, first.stages, within=pyo.NonNegativeReals)
        define_positions(model, model.position, grid, first.stages)
        rows = Rows(model, "moves")
        for (switch, stage), closed in model.position.items():
            before = model.position[switch, stage - 1] if stage else first.closed(switch, -1)
            rows.add(model.moved[switch, stage] >= closed - before)
            rows.add(model.moved[switch, stage] >= before - closed)
        return sum(model.moved.values())
