"""Mending a dispatch that the linear model allows and the full power flow does not.

Each broken limit becomes a cut on the buses' net loads: a tangent that asks for just what the
power flow found missing. The LP is solved again with its cuts, until the limits hold.
"""

from collections import defaultdict
from functools import cache

import numpy as np

from stochres.evaluate.ac_check import AcCheck, excess
from stochres.evaluate.evaluation import Limit, closest
from stochres.evaluate.fixed_plan import FixedPlan
from stochres.evaluate.layout import Layout
from stochres.evaluate.recourse import PointCut, sparing_lps
from stochres.evaluate.steering import Steering
from stochres.network.forest import Forest

_ROUNDS = 8
_OVERSHOOT = 1.5  # each round asks this much more: a regulator or one phase may yield less
_HARDLY = 2e-4  # of a voltage or a rating: well within the tolerance, to leave mixtures room
_NO_CUT = 1e-9  # p.u.


class Mending:
    """Not for sharing between threads."""

    def __init__(self, trial: FixedPlan, check: AcCheck) -> None:
        self._trial, self.check = trial, check
        self._problem, self._layout = trial.bench.problem, trial.bench.layout
        self._lps = cache(lambda: sparing_lps(trial.bench.template()))
        self._cuts = defaultdict[int, list[PointCut]](list)  # by scenario

    def cuts_at(self, values: np.ndarray, period: int) -> list[PointCut]:
        """For all that one point has beyond its limits, however little."""
        limits = closest(self.check.nearest(values, period) or ())
        beyond = (each for each in limits if excess(self._problem.case, each) > _HARDLY)
        return [self._tangent(each, values, period, 1.1) for each in beyond]

    def steer(self, steering: Steering, scenarios: np.ndarray, values: np.ndarray) -> np.ndarray:
        """As `run`, but by rule. Each point goes its own way, whatever the stocks have left."""
        check, factors = self.check, self._problem.factors[scenarios]
        extremes = check.extremes(values)
        stuck = np.zeros(values.shape[1], dtype=bool)
        for step in range(1, _ROUNDS):
            for row, period in np.argwhere(~check.holds(extremes) & ~stuck[:, None]).tolist():
                point = values[:, row, period]
                limits = check.broken(point, period) or ()
                cuts = [self._tangent(each, point, period, _OVERSHOOT**step) for each in limits]
                moved = [steering.meet(cut, point, factors[row, period]) for cut in cuts]
                stuck[row] |= not any(moved)
                extremes[0, row, period] = np.inf  # marks it for the power flow
            if not (again := np.isinf(extremes[0]).any(axis=1)).any():
                break
            extremes[:, again] = check.extremes(values[:, again])
        return extremes

    def run(self, scenarios: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Mend `values[quantity, scenario, period]` in place. Returns their extremes."""
        check = self.check
        extremes = check.extremes(values)
        failing = ~check.holds(extremes)
        rows = np.flatnonzero(failing.any(axis=1)).tolist()
        # By phase, units that run to save losses can move taps and capacitors as no tangent tells.
        for step in range(-(self._problem.case.phases is not None), _ROUNDS):
            tried = {}
            for row in rows:
                self._trial.bench.clock.check()
                point = int(scenarios[row]), values[:, row], np.flatnonzero(failing[row]).tolist()
                found = self._idle(*point) if step < 0 else self._cut(*point, _OVERSHOOT**step)
                if found is not None:
                    tried[row] = found
            if step >= 0:
                rows = list(tried)
            if tried:
                own = list(tried)
                values[:, own] = np.stack(list(tried.values()), axis=1)
                extremes[:, own] = check.extremes(values[:, own])
                failing[own] = ~check.holds(extremes[:, own])
            rows = [row for row in rows if failing[row].any()]
        return extremes

    def _idle(self, scenario: int, values: np.ndarray, periods: list[int]) -> np.ndarray | None:
        """With no unit at work but the references, in those periods in which that holds."""
        found, check = values.copy(), self.check
        for period in periods:
            idle = self._trial.screen.idle(self._problem.factors[scenario, period], period)
            if idle is not None and check.broken(idle, period) == []:
                found[:, period] = idle
        return found if self._stocks_hold(scenario, found) else None

    def _cut(
        self, scenario: int, values: np.ndarray, periods: list[int], share: float
    ) -> np.ndarray | None:
        """Point by point within what the stocks have left; or else the whole horizon anew."""
        problem, trial, cuts = self._problem, self._trial, self._cuts[scenario]
        for period in periods:
            if not (limits := self.check.broken(values[:, period], period)):
                return None
            cuts += [self._tangent(limit, values[:, period], period, share) for limit in limits]
        found, factors = values.copy(), problem.factors[scenario]
        opening = problem.stocks.opening(problem.scenarios, [scenario])
        for period in periods:
            own = [cut for cut in cuts if cut.period == period]
            lp, inputs = self._lps()(period), trial.plan_inputs()[period]
            allowance = problem.stocks.allowance(opening, found[self._layout.stored, None], period)
            with lp.cut_by([cut._replace(period=0) for cut in own]):
                point = lp.solve_within(inputs, factors[period], allowance[:, 0])
                if point is None and not lp.operable_with_any_stock(inputs, factors[period]):
                    return None
            if point is None:
                break
            found[:, period] = point
        else:
            # Load is cut only once all periods have been tried together.
            shed = [
                each[self._layout.total["emergency"]].max() > _NO_CUT for each in (values, found)
            ]
            if (shed[0] or not shed[1] or trial.is_huge) and self._stocks_hold(scenario, found):
                return found
        return None if trial.spares_whole_lp else trial.whole(factors, opening[:, 0], cuts)

    def _tangent(self, limit: Limit, values: np.ndarray, period: int, share: float) -> PointCut:
        forest = self._trial.forest(period)
        return PointCut(period, *tangent_cut(self._layout, forest, limit, values, share))

    def _stocks_hold(self, scenario: int, values: np.ndarray) -> bool:
        return bool(self._trial.stocks_hold(np.array([scenario]), values[:, None])[0])


def tangent_cut(
    layout: Layout, forest: Forest, limit: Limit, values: np.ndarray, share: float
) -> tuple[np.ndarray, float]:
    """weights @ values ≤ most, which takes this share of the limit's excess away."""
    case, grid = layout.problem.case, layout.problem.grid
    leaders = [unit for unit in layout.leaders if layout.units[unit].bus in forest.references]
    # By line: how fast the excess grows with the flow through it.
    by_line = np.zeros((len(forest.buses), 1), complex)
    if limit.kind == "branch":
        branch = case.branch_by_name[limit.name]
        row = max(forest.row[grid.index[bus]] for bus in (branch.start, branch.end))
        drawn = layout.drawn(values[:, None], leaders) + grid.shunt[:, None]
        flow = forest.flows(drawn[forest.buses])[row, 0]
        by_line[row] = limit.value * flow / max(abs(flow) ** 2, 1e-12)
    elif limit.kind in ("v_min", "v_max"):
        path = forest.flows((forest.buses == grid.index[limit.name])[:, None] * 1.0)
        by_line = (1 if limit.kind == "v_min" else -1) * path * forest.table.impedance
        by_line /= limit.value
    else:
        by_line[forest.row[grid.index[limit.name]]] = limit.slope
    by_bus = np.zeros(len(grid.names), complex)
    by_bus[forest.buses] = forest.along_paths(by_line)[:, 0]
    by_unit = -by_bus[[unit.bus for unit in layout.units]]
    by_unit[leaders] = 0
    weights = np.zeros(layout.size)
    weights[layout.p], weights[layout.q] = by_unit.real, by_unit.imag
    weights[layout.level] = (by_bus.conj() * grid.load).real
    most = weights @ values - share * excess(case, limit)
    return weights, float(most)
