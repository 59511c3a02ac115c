"""The one model that every method solves: whole for a scenario, or reduced to an outline."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

from stochres.model.cuts import Cut, define_cuts, define_recourse_bound
from stochres.model.cvar import define_cvar
from stochres.model.first_stage import FirstStage
from stochres.model.problem import Problem
from stochres.model.risk import Ladder, Waivable, count_within, define_risk_budget
from stochres.model.rows import Rows, Term
from stochres.model.second_stage import define_horizon, mean_of, mean_opening

_FLOOR_PIECES = 12


@dataclass(frozen=True)
class Cell:
    """Scenarios whose recourse cost in one period is bounded from below by that of their mean."""

    period: int
    members: tuple[int, ...]
    flow: bool = False  # by a power flow; otherwise by a zone balance or the problem's floor


@dataclass(frozen=True)
class Outline:
    """What a reduced model holds. Any outline gives a relaxation, and so a valid bound."""

    cells: tuple[Cell, ...]  # those of one period share no scenario
    points: frozenset[tuple[int, int]] = frozenset()  # (scenario, period): must be operable
    ladders: frozenset[int] = frozenset()  # periods; see `Ladder`
    cuts: tuple[Cut, ...] = ()
    balanced: frozenset[tuple[int, int]] = frozenset()  # points that need only a zone balance

    @property
    def periods(self) -> set[int]:
        """Those with a power flow, in the model or behind a cut."""
        own = {period for _, period in self.points} | {c.period for c in self.cells if c.flow}
        return own.union(self.ladders, *(cut.periods for cut in self.cuts))

    def within(self, scenarios: Sequence[int]) -> "Outline":
        """The cells and cuts of these scenarios, and every point."""
        own = set(scenarios)
        return replace(
            self,
            cells=tuple(cell for cell in self.cells if cell.members[0] in own),
            cuts=tuple(cut for cut in self.cuts if cut.members[0] in own),
        )

    @property
    def flows(self) -> int:
        own = {((scenario,), period) for scenario, period in self.points}
        return len(own | {(c.members, c.period) for c in self.cells if c.flow}) + len(self.ladders)

    def stage_of(self, problem: Problem) -> list[int]:
        """In the paper's problem, a period with no power flow shares the next one's topology."""
        if problem.static:
            return [0] * problem.periods
        if problem.general:
            return list(range(problem.periods))
        own = self.periods
        return [sum(other < period for other in own) for period in range(problem.periods)]


def stages_for(problem: Problem, points: Iterable[tuple[int, int]]) -> np.ndarray:
    """Each period's stage, when only these points have a power flow."""
    return np.array(Outline((), frozenset(points)).stage_of(problem))


def full_outline(problem: Problem, scenarios: Iterable[int] | None = None) -> Outline:
    """The extensive form: a power flow in every period of each scenario."""
    members = range(len(problem.scenarios)) if scenarios is None else scenarios
    return Outline(tuple(Cell(t, (s,), True) for s in members for t in range(problem.periods)))


def scenario_model(problem: Problem, scenario: int) -> FirstStage:
    """One scenario in full, with its own cost of shedding."""
    weights = np.zeros(len(problem.scenarios))
    weights[scenario] = 1
    return build_model(problem, full_outline(problem, [scenario]), weights, own_shedding=True)


def build_model(
    problem: Problem,
    outline: Outline,
    weights: np.ndarray | None = None,
    stage_of: Sequence[int] | None = None,
    *,
    more_cuts: bool = False,
    own_shedding: bool = False,
    tail: float = 1.0,
    relaxed: bool = False,
    firm: Sequence[int] | None = None,
    whole: Collection[int] | None = None,
) -> FirstStage:
    """Minimise the cost of the decisions and the dark zones, plus the cells' recourse costs.

    `weights` replaces the scenarios' probabilities, for a part of the set: in the recourse cost,
    and with `own_shedding` in the dark zones' too. `tail` is that part's share of the CVaR.
    With `more_cuts`, `define_cuts` may be called on the model later. Where a horizon needs a zone
    balance, only the periods `whole` get one; by default, all. See `FirstStage` for the rest.
    """
    model = pyo.ConcreteModel()
    first = FirstStage(
        model, problem, stage_of or outline.stage_of(problem), relaxed=relaxed, firm=firm
    )
    weights = problem.scenarios.probabilities if weights is None else weights
    whole = range(problem.periods) if whole is None else whole
    by_group = _define_cells(first, outline, weights, whole)
    recourse = sum(by_group.values())
    if outline.cuts or more_cuts:
        recourse = define_recourse_bound(first, recourse)
        define_cuts(first, outline.cuts, weights)
    own = np.tensordot(weights, problem.factors, 1) @ problem.dark_price.T if own_shedding else None
    uncertain = first.cost(dark=own) + recourse
    if problem.settings.cvar is not None:
        share = problem.settings.cvar_weight
        uncertain = (1 - share) * uncertain + share * define_cvar(first, by_group, weights, tail)
    model.first_stage_cost = pyo.Expression(expr=sum(first.costs.values()))
    model.cost = pyo.Objective(expr=model.first_stage_cost + uncertain)
    return first


def _define_cells(
    first: FirstStage, outline: Outline, weights: np.ndarray, whole: Collection[int]
) -> dict[tuple[int, ...], Term]:
    """The horizons behind the cells and points. Returns each group's weighted recourse cost."""
    model, problem = first.model, first.problem
    balances = problem.balances
    flows: dict[tuple[int, ...], set[int]] = defaultdict(set)
    for scenario, period in sorted(outline.points):
        flows[(scenario,)].add(period)
    balanced: dict[tuple[int, ...], set[int]] = defaultdict(set)
    for scenario, period in sorted(outline.balanced):
        balanced[(scenario,)].add(period)
        flows.setdefault((scenario,), set())
    for cell in outline.cells:
        if cell.flow or balances:
            flows[cell.members].update([cell.period] * cell.flow)
    if problem.risk:
        _define_waivers(first, [scenario for (scenario,) in flows], outline.ladders)
    model.horizon = pyo.Block(range(len(flows)))
    costs, rated = {}, {cell.members for cell in outline.cells}
    for block, members in zip(model.horizon.values(), flows, strict=True):
        horizon = mean_of(problem, members), mean_opening(problem, members), flows[members]
        if problem.risk:
            wrap = partial(Waivable, waived=model.waived[members[0]])
            costs[members] = define_horizon(block, first, *horizon, wrap=wrap)
        else:
            if balances and (members in rated or not problem.stocks.lendable):
                balanced[members].update(whole)
            costs[members] = define_horizon(block, first, *horizon, balances=balanced[members])

    floors, terms = _Floors(first, weights), defaultdict(list)
    for cell in outline.cells:
        if not (cell.flow or balances):
            term = floors.cost(cell)
        elif problem.risk:
            term = floors.at_least(cell, costs[cell.members][cell.period])
        else:
            term = float(weights[list(cell.members)].sum()) * costs[cell.members][cell.period]
        terms[cell.members].append(term)
    return {members: sum(own) for members, own in terms.items()}


def _define_waivers(first: FirstStage, scenarios: list[int], ladders: frozenset[int]) -> None:
    model, problem = first.model, first.problem
    probabilities = problem.scenarios.probabilities
    rankings = {}
    for period in sorted(ladders):
        order = np.argsort(-problem.net_load[:, period], kind="stable")
        rankings[period] = order[: count_within(probabilities[order], problem.risk) + 1].tolist()
    waivable = sorted(set(scenarios).union(*rankings.values()))
    model.waived = pyo.Var(waivable, within=pyo.Binary, initialize=0)
    define_risk_budget(model, [(probabilities[s], model.waived[s]) for s in waivable], problem.risk)
    model.ladder = pyo.Block(list(rankings))
    for period, ranking in rankings.items():
        factors = problem.factors[ranking]
        wrap = partial(
            Ladder, factors=factors[:, period], waived=[model.waived[s] for s in ranking]
        )
        opening = problem.stocks.opening(problem.scenarios, ranking).max(axis=1)
        block = model.ladder[period]
        define_horizon(block, first, factors.max(axis=0), opening, [period], wrap=wrap)


class _Floors:
    """Costs of the cells that have no power flow; see `Floor`."""

    def __init__(self, first: FirstStage, weights: np.ndarray) -> None:
        self._first, self._weights = first, weights
        self._floors = first.model.floor = pyo.VarList(within=pyo.NonNegativeReals)
        self._rows = Rows(first.model, "surplus_floor")

    def cost(self, cell: Cell) -> Term:
        problem, members = self._first.problem, np.array(cell.members)
        members = members[self._weights[members] > 0]
        members = members[np.argsort(problem.net_load[members, cell.period], kind="stable")]
        # The floor is convex, so several means bound it more closely than one.
        return sum(
            self._weights[piece].sum() * self._floor(cell.period, piece)
            for piece in np.array_split(members, _FLOOR_PIECES)
            if len(piece)
        )

    def at_least(self, cell: Cell, flow_cost: Term) -> Term:
        """A waived scenario's power flow costs nothing, but its floor still counts."""
        cost = self._floors.add()
        self._rows.add(cost >= flow_cost)
        self._rows.add(cost >= self._floor(cell.period, np.array(cell.members)))
        return self._weights[list(cell.members)].sum() * cost

    def _floor(self, period: int, members: np.ndarray) -> Term:
        first, grid = self._first, self._first.problem.grid
        by_zone = first.problem.floor.by_zone(mean_of(first.problem, members)[period])
        if by_zone[grid.kept | (grid.reachable & (by_zone > 0))].sum() <= 0:
            return 0.0
        floor = self._floors.add()
        surplus = sum(
            c * first.served(zone, period) for zone, c in enumerate(by_zone.tolist()) if c
        )
        self._rows.add(floor >= surplus)
        return floor
