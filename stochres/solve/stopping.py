"""When a search stops, and what it may then say of its plan."""

import math
from dataclasses import dataclass

from stochres.base.clock import Clock
from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.layout import Layout
from stochres.evaluate.outputs import expected_costs
from stochres.model.problem import Problem
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.options import Options
from stochres.solve.proven import Bounds

# The values of `Plan.stop_reason`.
GAP = "gap"
LEAST_SHEDDING = "least shedding"
TIME_LIMIT = "time limit"
SIGNAL = "signal"
ITERATION_LIMIT = "iteration limit"
SOLVER_FAILURE = "solver failure"
STALLED = "stalled"
OPERATING_RULES = "operating rules"  # the gap was closed, by a plan that they do not allow

_LP_ERROR = 1e-7  # p.u.: how far an LP's solution may pass a limit


@dataclass(frozen=True)
class Costs:
    """A plan's cost as it is, and with no kWh dearer than the ordinary price."""

    total: float
    ordinary: float
    shedding: float
    others: float  # all but losses and curtailment: emergency cuts, fuel, and so on
    ordinary_unserved: float  # shedding and emergency cuts


def costs_of(layout: Layout, schedule: Schedule, evaluation: Evaluation) -> Costs:
    problem, costs = layout.problem, expected_costs(layout, schedule, evaluation)
    shedding, cuts = costs["shedding"], costs["emergency"]
    others = sum(costs.values()) - shedding - costs["losses"] - costs["curtailment"]
    cut_kwh = float(evaluation.probabilities @ evaluation.emergency_kwh)
    premium = float(problem.premium[~schedule.served].sum())
    premium += max(cuts - problem.ordinary_price * cut_kwh, 0.0) if problem.ordinary_price else 0.0
    # The CVaR raises the premium with the rest of the cost.
    scale = evaluation.objective / evaluation.expected_cost if evaluation.expected_cost else 1.0
    return Costs(
        total=evaluation.objective,
        ordinary=max(evaluation.objective - scale * premium, 0.0),
        shedding=shedding,
        others=max(others, 0.0),
        ordinary_unserved=max(shedding + cuts - premium, 0.0),
    )


def rounding(total: float, ordinary: float = 0.0) -> float:
    """Costs this close cannot be told apart by the solvers."""
    return 1e-9 * total + 1e-6 * ordinary + 1e-6


class StoppingRule:
    """The gap is taken on the cost at the ordinary price, so a dear bus hides no other."""

    def __init__(self, problem: Problem, options: Options, bounds: Bounds) -> None:
        self._problem, self._gap, self._bounds = problem, options.gap, bounds
        self._unreachable = float(problem.shed_cost[:, ~problem.grid.reachable].sum())

    def tolerance(self, costs: Costs) -> float:
        """How far the bound may lie below a plan's cost."""
        return max(self._gap * costs.ordinary, rounding(costs.total, costs.ordinary))

    def overshoot(self, costs: Costs) -> float:
        """How far rounding may lift a sound bound above a plan's cost."""
        problem, case = self._problem, self._problem.case
        prices = (bus.emergency_per_kwh or 0.0 for bus in case.buses)
        price = max(case.curtail_per_kwh, case.emergency_per_kwh or 0.0, *prices)
        lp_error = _LP_ERROR * problem.kwh * problem.periods * price
        return 10 * rounding(costs.total, costs.ordinary) + lp_error

    def shedding_tolerance(self, costs: Costs) -> float:
        unserved = costs.ordinary_unserved
        return max(self._gap * unserved, rounding(costs.shedding + costs.others, unserved))

    def unproven_shedding(self, costs: Costs) -> float:
        """A bound on the whole cost says nothing here: a plan may trade shedding for losses."""
        by_mean = self._problem.settings.cvar is None  # else the tail's shedding counts too
        least = max(self._bounds.shedding * by_mean, self._unreachable)
        return costs.shedding + costs.others - least

    def proven(self, costs: Costs) -> str | None:
        """GAP, LEAST_SHEDDING or nothing."""
        if costs.total - self._bounds.total <= self.tolerance(costs):
            return GAP
        if self.unproven_shedding(costs) <= self.shedding_tolerance(costs):
            return LEAST_SHEDDING
        return None

    def fine_tuning(self, costs: Costs) -> float:
        """The work to spend on losses and curtailment, which can take hours to bound closely."""
        problem, grid = self._problem, self._problem.grid
        if self._gap < Options.gap:
            return math.inf
        buses = len(grid.names)
        if buses <= tuning.SMALL_BUSES or buses * problem.periods <= tuning.SMALL_BUS_PERIODS:
            return tuning.LONGEST_STEP
        restorable = (problem.shed_cost - problem.premium)[:, grid.reachable & ~grid.kept].sum()
        matters = costs.total - self._bounds.total > tuning.PETTY * restorable
        return tuning.FINE_TUNING if matters else 0.0


class Headway:
    """Ends a search that has no time limit once its gap has stopped closing."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._open_gap, self._since = math.inf, 0.0

    def stalled(self, open_gap: float) -> bool:
        """Never while there is no plan, which makes `open_gap` infinite."""
        clock = self._clock
        if open_gap < (1 - tuning.LEAST_PROGRESS) * self._open_gap:
            self._open_gap, self._since = open_gap, clock.work
        # A search that took long to get here has long steps.
        waited = clock.work > self._since + max(tuning.GIVE_UP, self._since / 2)
        return waited and math.isinf(clock.limit) and math.isfinite(open_gap)
