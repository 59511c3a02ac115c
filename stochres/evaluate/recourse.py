"""The recourse LP of a fixed plan.

A plan and a scenario only set bounds in it, so HiGHS solves one scenario after another from a
warm basis.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from stochres.base.errors import StochresError
from stochres.evaluate.template import Part, Template
from stochres.model.matrix import Matrix, run_lp

_Status = highspy.HighsModelStatus
_SOLVED = (_Status.kOptimal, _Status.kModelEmpty)
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
# As loose as the MILP's, so that the LP does not reject what the MILP has just accepted.
_FEASIBILITY_TOLERANCE = 1e-6
_INVENTED = 1e-5  # p.u. of power lost beyond what the flows account for
# Weights on losses, tried in turn: a high one also throws PV away to save real losses.
_DETERRENTS = (2.0, 4.0, 8.0, 16.0, 100.0)
# The dual simplex can take minutes to show that a stock does not last, DR's too. So a stock may be
# overdrawn, at this many times the largest price, and an overdraft counts as having no solution.
_OVERDRAFT = 300.0
_SPARING = 0.5  # times the price of curtailment: more than a stock saves in losses
_LARGEST_COST = 1e3  # keeps the price of losses well above the dual tolerance


class PointCut(NamedTuple):
    """weights @ values ≤ most, for the values of one of an LP's periods."""

    period: int
    weights: np.ndarray
    most: float


def point_lps(template: Template, *, decisive: bool = True) -> Callable[[int], "Recourse"]:
    """By period: an LP of that point alone, in which the stocks have no limits."""
    return _by_period(template, lambda t: Recourse(template, [t], tied=False, decisive=decisive))


def sparing_lps(template: Template) -> Callable[[int], "Recourse"]:
    """Likewise for `solve_within`."""

    def make(period: int) -> Recourse:
        lp = Recourse(template, [period], tied=False, decisive=False)
        lp._spare_stocks()
        return lp

    return _by_period(template, make)


def _by_period(
    template: Template, make: Callable[[int], "Recourse"]
) -> Callable[[int], "Recourse"]:
    """Each LP is made once, and periods with the same equations share one."""
    made = cache(make)
    return made if template.timed else lambda period: made(0)._turned_to(period)


class Recourse:
    """An LP over these periods. With `tied`, the stocks must keep their limits within them.

    Unless it is `decisive`, it may answer "no solution" without proof.
    """

    def __init__(
        self, template: Template, periods: Sequence[int], *, tied: bool, decisive: bool = True
    ) -> None:
        self._template, self._periods, self._decisive = template, list(periods), decisive
        self._parts = parts = [template.part(period) for period in periods]
        self._starts = np.cumsum([0, *(len(part.matrix.cost) for part in parts)])
        windows = template.problem.stocks.windows if tied else []
        self._stock = np.array([window.stock for window in windows], dtype=int)
        self._opens = np.array([window.opens for window in windows], dtype=bool)
        spans = np.array([(w.periods.start, w.periods.stop, w.low, w.high) for w in windows])
        first, stop, self._low, self._high = spans.reshape(-1, 4).T
        sums, rows = [], self._stock + template.layout.stored.start
        for period, part in zip(periods, parts, strict=True):
            inside = (first <= period) & (period < stop)
            sums.append(
                sparse.diags_array(inside * 1.0, shape=(len(rows),) * 2) @ part.outputs[rows]
            )
            self._low = self._low - inside * part.constants[rows]
            self._high = self._high - inside * part.constants[rows]

        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(part.matrix, name) for part in parts])

        blocks = sparse.block_diag([part.matrix.rows for part in parts])
        self._highs = Matrix(
            rows=sparse.csc_array(sparse.vstack([blocks, sparse.hstack(sums)])),
            row_low=np.append(joined("row_low"), self._low),
            row_high=np.append(joined("row_high"), self._high),
            low=joined("low"),
            high=joined("high"),
            integer=joined("integer"),
            cost=joined("cost"),
        ).load()
        self._highs.setOptionValue("primal_feasibility_tolerance", _FEASIBILITY_TOLERANCE)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex: measured best
        self._sums = np.arange(len(windows), dtype=np.int32) + blocks.shape[0]
        columns = zip(self._starts, parts, strict=False)
        self._inputs = np.concatenate(
            [s + part.input_columns for s, part in columns], dtype=np.int32
        )
        self._overdrafts = np.zeros(0, np.int32)
        self._factors: np.ndarray | None = None  # of the last scenario, if it has prices
        if not (template.problem.stocks.lendable and template.problem.priced):
            self._allow_overdrafts(self._sums)
        self._period: int | None = None  # that an LP of one point last stood for
        self._bases: dict[int, highspy.HighsBasis] = {}

    def _turned_to(self, period: int) -> "Recourse":
        """A period's own last basis is a far better start than that of another topology."""
        if period != self._period:
            if self._period is not None and self._highs.getRunTime():
                self._bases[self._period] = self._highs.getBasis()
            if period in self._bases:
                self._bases[period].alien = not self._bases[period].valid
                self._highs.setBasis(self._bases[period])
            self._period = period
        return self

    def open_with(self, opening: np.ndarray) -> None:
        """By stock: its level at the start, plus what the periods outside the LP may add."""
        level = opening[self._stock] * self._opens
        low, high = self._low - level, self._high - level
        self._highs.changeRowsBounds(len(low), self._sums, low, high)  # type: ignore[attr-defined]

    def start_from(
        self, points: Callable[[int], "Recourse"], plan_inputs: np.ndarray, factors: np.ndarray
    ) -> bool:
        """Take each period's basis from an LP of one point; False if one fails even alone.

        Then only the stocks need pivots, and a large network's LP takes a hundredth of the time.
        """
        columns, rows = [], []
        for period, inputs, row in zip(self._periods, plan_inputs, factors, strict=True):
            if not points(period).operable(inputs, row[None]):
                return False
            basis = points(period)._highs.getBasis()
            columns += basis.col_status
            rows += basis.row_status
        basis.col_status = columns + [highspy.HighsBasisStatus.kLower] * len(self._overdrafts)
        basis.row_status = rows + [highspy.HighsBasisStatus.kBasic] * len(self._sums)
        self._highs.setBasis(basis)
        return True

    @contextmanager
    def cut_by(self, cuts: Sequence[PointCut]) -> Iterator[None]:
        first = self._highs.getNumRow()
        for period, weights, most in cuts:
            part, scale = self._parts[period], np.abs(weights).max() or 1.0
            row = part.outputs.T @ weights / scale
            columns = np.flatnonzero(row)
            most = (most - weights @ part.constants) / scale
            places = (columns + self._starts[period]).astype(np.int32)
            self._highs.addRow(-np.inf, most, len(columns), places, row[columns])
        yield
        self._highs.deleteRows(len(cuts), np.arange(first, first + len(cuts), dtype=np.int32))

    def worth(self, credit: np.ndarray) -> float:
        """The most that further credit could save, as a share of the last solution's cost."""
        cost, _, by_credit = self.sensitivity()
        return float(np.abs(by_credit) @ credit / max(cost, 1e-12))

    def price_as_objective(self) -> float:
        """Minimise the model's own cost, whose duals give valid bounds. Returns its unit."""
        largest = max(float(np.abs(part.objective).max(initial=0)) for part in self._parts)
        unit = largest / _LARGEST_COST or 1.0
        self._set_cost(lambda part: part.objective / unit)
        return unit

    def sensitivity(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The last solution's cost, and its slopes by [period, input] and by each stock's level."""
        solution = self._highs.getSolution()
        by_input = np.array(solution.col_dual)[self._inputs].reshape(len(self._periods), -1)
        duals = -np.array(solution.row_dual)[self._sums] * self._opens
        by_level = np.bincount(self._stock, duals, len(self._template.problem.stocks.accounts))
        return self._highs.getObjectiveValue(), by_input, by_level

    def least_within(self, low: np.ndarray, high: np.ndarray, factors: np.ndarray) -> float:
        """Of one point: the model's cost when the plan's inputs may lie anywhere between these."""
        unit, scale = self.price_as_objective(), self._template.inputs(1.0, factors[None])[0]
        low, high = (np.where(scale > 0, each, 0) * scale for each in (low, high))
        self._highs.changeColsBounds(len(low), self._inputs, low, high)
        fixed = float(self._parts[0].constants[self._template.layout.costs].sum())
        return max(unit * self._highs.getObjectiveValue() + fixed, 0.0) if self._run() else 0.0

    def operable(self, plan_inputs: np.ndarray, factors: np.ndarray) -> bool:
        fixed = self._template.inputs(plan_inputs, factors).ravel()
        self._highs.changeColsBounds(len(fixed), self._inputs, fixed, fixed)
        if self._template.layout.prices:
            self._factors = factors
            self._set_cost(lambda part: part.matrix.cost)
        if count := len(own := self._overdrafts):
            self._highs.changeColsBounds(count, own, np.zeros(count), np.full(count, np.inf))
        if not self._run():
            return False
        return not self._is_overdrawn() or (self._decisive and self._run_within_stocks())

    def solve(self, plan_inputs: np.ndarray, factors: np.ndarray) -> np.ndarray | None:
        """The least-cost physical dispatch [quantity, period], or None if there is none."""
        if not self.operable(plan_inputs, factors):
            return None
        values, invented = self._read()
        if invented > _INVENTED:
            # Against an overvoltage, burning power can beat curtailing it. Real lines cannot.
            for weight in _DETERRENTS:
                self._set_cost(lambda part: part.cost(weight))  # noqa: B023
                if self._run() and not self._is_overdrawn():
                    values, invented = self._read()
                if invented <= _INVENTED:
                    break
            self._set_cost(lambda part: part.matrix.cost)
        self._template.layout.bill(values, factors)
        return values

    def _spare_stocks(self) -> None:
        """In the LP of one point, put a small price on what is taken from any stock."""
        (part,), problem = self._parts, self._template.problem
        rows, count = self._template.layout.stored, len(problem.stocks.accounts)
        price, none = _SPARING * problem.stocks.size / problem.kwh, np.zeros(0, np.int32)
        self._highs.addCols(
            count, price, np.zeros(count), np.full(count, np.inf), 0, none, none, np.zeros(0)
        )
        taken = sparse.csr_array(sparse.hstack([part.outputs[rows], sparse.eye_array(count)]))
        low, high = -part.constants[rows], np.full(count, np.inf)
        self._highs.addRows(count, low, high, taken.nnz, taken.indptr, taken.indices, taken.data)
        self._allow_overdrafts(np.arange(count, dtype=np.int32) + len(part.matrix.row_low))

    def solve_within(
        self, plan_inputs: np.ndarray, factors: np.ndarray, allowance: np.ndarray
    ) -> np.ndarray | None:
        """Of `sparing_lps`: one point's values, with at most `allowance` taken by stock.

        None if it has none, or if real lines could not have their losses.
        """
        self._allow(allowance)
        if not self.operable(plan_inputs, factors[None]):
            return None
        solution = np.array(self._highs.getSolution().col_value[: self._starts[1]])
        values, invented = self._parts[0].values(solution[:, None])
        self._template.layout.bill(values, factors)
        return values[:, 0] if invented[0] <= _INVENTED else None

    def operable_with_any_stock(self, plan_inputs: np.ndarray, factors: np.ndarray) -> bool:
        """Of `sparing_lps`."""
        self._allow(np.full(len(self._overdrafts), np.inf))
        return self.operable(plan_inputs, factors[None])

    def _allow(self, allowance: np.ndarray) -> None:
        taken = np.arange(len(allowance), dtype=np.int32) + self._starts[1]
        self._highs.changeColsBounds(len(taken), taken, np.minimum(allowance, 0), allowance)

    def _allow_overdrafts(self, rows: np.ndarray) -> None:
        count, first = len(rows), self._highs.getNumCol()
        self._overdrafts = np.arange(first, first + count, dtype=np.int32)
        largest = max(np.abs(part.matrix.cost).max(initial=1) for part in self._parts)
        price, low, high = np.full((count, 3), [_OVERDRAFT * largest, 0, np.inf]).T.copy()
        starts = np.arange(count, dtype=np.int32)
        self._highs.addCols(count, price, low, high, count, starts, rows, np.ones(count))

    def _is_overdrawn(self) -> bool:
        if not len(self._overdrafts):
            return False
        return bool(
            max(self._highs.getSolution().col_value[self._overdrafts[0] :]) > _FEASIBILITY_TOLERANCE
        )

    def _run_within_stocks(self) -> bool:
        """An overdraft may only have been cheap. So find the least; if that is 0, forbid it."""
        highs, own = self._highs, self._overdrafts
        self._set_cost(lambda part: 0 * part.matrix.cost)
        holds = self._run() and not self._is_overdrawn()
        self._set_cost(lambda part: part.matrix.cost)
        if holds:
            highs.changeColsBounds(len(own), own, np.zeros(len(own)), np.zeros(len(own)))
        return holds and self._run()

    def _read(self) -> tuple[np.ndarray, float]:
        solution = np.array(self._highs.getSolution().col_value[: self._starts[-1]])
        if not self._template.timed:
            values, invented = self._parts[0].values(solution.reshape(len(self._parts), -1).T)
            return values, float(invented.max())
        pieces = zip(self._parts, np.split(solution, self._starts[1:-1]), strict=True)
        read = [part.values(own[:, None]) for part, own in pieces]
        return np.hstack([own for own, _ in read]), max(float(own[0]) for _, own in read)

    def _set_cost(self, cost_of: Callable[[Part], np.ndarray]) -> None:
        cost = np.concatenate([cost_of(part) for part in self._parts])
        for place, factors in enumerate(() if self._factors is None else self._factors):
            part = self._parts[place]
            cost[self._starts[place] + part.billed] *= factors[part.prices]
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def _run(self) -> bool:
        no = _INFEASIBLE if self._decisive else (*_INFEASIBLE, _Status.kUnbounded)
        if (status := run_lp(self._highs, (*_SOLVED, *no))) not in (*_SOLVED, *no):
            raise StochresError(f"HiGHS could not solve a recourse LP: {status.name}")
        return status in _SOLVED
