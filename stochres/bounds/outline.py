"""Growing an outline: points where a plan fails, and cells where its cost is underrated."""

from collections.abc import Iterable, Sequence, Set
from dataclasses import replace

import numpy as np

from stochres.bounds.partition import Partition
from stochres.evaluate.evaluation import Failure
from stochres.evaluate.layout import TOTALS
from stochres.evaluate.trial import Trial
from stochres.model.build import Cell, Outline, full_outline, mean_of
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.solve.search import Checked, Search

_FAILURES_READ = 200
_TINY = 120  # buses × periods × scenarios: the extensive form is then quicker than any rounds
_SPLITS = (0.25, 0.5, 0.75, 0.9, 0.98)  # shares of the cost in a cell


def first_outline(problem: Problem, groups: Iterable[Sequence[int]] | None = None) -> Outline:
    """Floors only, for each group of scenarios; and the peak, if recourse is firm."""
    members = [tuple(group) for group in groups or [range(len(problem.scenarios))]]
    if problem.balances and problem.net_load.size * len(problem.grid.buses) <= _TINY:
        likely = {scenario for group in members for scenario in group}
        return full_outline(problem, sorted(likely))
    cells = tuple(Cell(period, group) for period in range(problem.periods) for group in members)
    if problem.priced:
        return Outline(cells)
    scenario, period = np.unravel_index(problem.net_load.argmax(), problem.net_load.shape)
    if problem.risk:
        return Outline(cells, ladders=frozenset([int(period)]))
    return Outline(cells, frozenset([(int(scenario), int(period))]))


def with_failures(
    outline: Outline, problem: Problem, trial: Trial, failures: Sequence[Failure]
) -> Outline:
    """Add the worst failure of each stage. Unchanged if the outline holds them all already."""
    if problem.risk:
        stage_of = outline.stage_of(problem)
        fresh = [f for f in failures if f.period not in outline.ladders]
        worst = {stage_of[failure.period]: failure.period for failure in reversed(fresh)}
        if worst:
            return replace(outline, ladders=outline.ladders.union(worst.values()))
        # A ladder holds one scenario per period; the mildest failures are those it missed.
        failures = failures[::-1]
    return replace(outline, points=outline.points | new_points(outline.points, trial, failures))


def new_points(
    known: Set[tuple[int, int]], trial: Trial, failures: Sequence[Failure]
) -> set[tuple[int, int]]:
    """For each of the plan's configurations, the first failure that `known` does not explain."""
    points: set[tuple[int, int]] = set()
    covered: set[object] = set()
    for failure in failures[:_FAILURES_READ]:
        configuration = trial.screen.configurations[failure.period]
        if configuration not in covered and failure.ac_limit is None:
            for periods in trial.conflicts(failure):
                if new := {(failure.scenario, period) for period in periods} - known:
                    points |= new
                    covered.add(configuration)
                    break
    return points


def refiner_for(search: Search, plan: Checked) -> "Refiner | Partition":
    return Partition(search, plan) if search.problem.balances else Refiner(search, plan)


def settled(search: Search, outline: Outline, schedule: Schedule) -> Schedule:
    """A period with no power flow has any topology that balances. Give it a neighbour's instead."""
    problem, own = search.problem, outline.periods
    if not problem.general or problem.static:
        return schedule
    source = list(range(problem.periods))
    for step, periods in ((1, source[-2::-1]), (-1, source[1:])):
        for t in periods:
            near = source[t + step]
            alike = (schedule.served[t] == schedule.served[near]).all()
            if alike and source[t] not in own and (near in own or step < 0):
                source[t] = near
    found = schedule.taken(source)
    before, after = (search.evaluator.trial(each).reading for each in (schedule, found))
    no_worse = not after.broken and sum(after.costs.values()) <= sum(before.costs.values()) + 1e-9
    same = all(np.allclose(before.signals[key], after.signals[key]) for key in after.signals)
    return found if no_worse and same and (found.master == schedule.master).all() else schedule


class Refiner:
    """Compares an outline's cells with the true recourse cost of one plan."""

    def __init__(self, search: Search, plan: Checked) -> None:
        assert plan.evaluation.totals is not None
        self._search, self._problem, self._schedule = search, search.problem, plan.schedule
        self._probabilities = self._problem.scenarios.probabilities
        self._cost = plan.evaluation.totals[TOTALS.index("cost")].astype(float)
        self._point_cost = search.evaluator.trial(plan.schedule).point_costs()
        self._known: dict[Cell, float] = {}

    def shortfall(self, outline: Outline) -> float:
        """About how far the outline underrates the plan."""
        return sum(map(self._missing, outline.cells))

    def refine(self, outline: Outline, target: float, most_flows: int) -> Outline:
        """Add power flows where they gain most, until the shortfall is within `target`."""
        cells = list(outline.cells)
        options: dict[Cell, tuple[float, list[Cell]]] = {}
        limit = outline.flows + most_flows
        while self.shortfall(outline) > target and outline.flows < limit:
            self._search.clock.check()
            for cell in sorted(cells, key=self._missing)[-4:]:
                if cell not in options:
                    options[cell] = self._best_change(cell)
            cell = max(cells, key=lambda cell: options.get(cell, (0.0,))[0])
            gain, parts = options.get(cell, (0.0, []))
            if gain <= target / 100:
                break
            cells[cells.index(cell) : cells.index(cell) + 1] = parts
            outline = replace(outline, cells=tuple(cells))
        return outline

    def force(self, outline: Outline) -> Outline:
        """A step towards the extensive form, for a shortfall that no single change explains."""
        flows, singles = (lambda c: c.flow), (lambda c: len(c.members) == 1)
        open_cells = [cell for cell in outline.cells if not (flows(cell) and singles(cell))]
        chosen = sorted(open_cells, key=self._missing)[-max(2, outline.flows // 2) :]
        cells = [cell for cell in outline.cells if cell not in chosen]
        for cell in chosen:
            if cell.flow or (self._problem.risk and not singles(cell)):
                # Halves by the day's cost are the same in each period, so DR ties them together.
                order = sorted(cell.members, key=lambda s: self._cost[s].sum())
                halves = (order[: len(order) // 2], order[len(order) // 2 :])
                cells += [replace(cell, members=tuple(sorted(half))) for half in halves]
            else:
                cells.append(replace(cell, flow=True))
        return replace(outline, cells=tuple(cells)) if chosen else outline

    def _best_change(self, cell: Cell) -> tuple[float, list[Cell]]:
        """The replacement for a cell that gains most per added power flow."""
        members = np.array(cell.members)
        excess = self._cost[members, cell.period] - self._floors(members, cell.period)
        members = members[np.argsort(-excess, kind="stable")]
        share = np.cumsum(np.maximum(-np.sort(-excess), 0) * self._probabilities[members])
        sizes = {int(np.searchsorted(share, s * share[-1])) + 1 for s in _SPLITS}
        changes = [] if cell.flow else [[replace(cell, flow=True)]]
        for size in sorted({1} if self._problem.risk else sizes):
            if size < len(members):
                high, low = (tuple(sorted(part.tolist())) for part in np.split(members, [size]))
                changes.append([Cell(cell.period, high, True), Cell(cell.period, low, cell.flow)])
        if self._problem.risk:
            # A mean may take in scenarios that are allowed to fail, so it proves nothing.
            changes = [c for c in changes if all(len(p.members) == 1 for p in c if p.flow)]
        gains = [self._missing(cell) - sum(map(self._missing, change)) for change in changes]
        return max(zip(gains, changes, strict=True), key=lambda pair: pair[0], default=(0.0, []))

    def _missing(self, cell: Cell) -> float:
        if cell not in self._known:
            members = np.array(cell.members)
            weights = self._probabilities[members]
            held = weights @ self._floors(members, cell.period)
            if cell.flow:
                mean = mean_of(self._problem, members)[cell.period]
                held = weights.sum() * (self._point_cost(cell.period, mean) or 0.0)
            self._known[cell] = max(0.0, weights @ self._cost[members, cell.period] - held)
        return self._known[cell]

    def _floors(self, members: np.ndarray, period: int) -> np.ndarray:
        factors = self._problem.factors[members, period]
        return self._problem.floor.at(factors, self._schedule.served[period])
