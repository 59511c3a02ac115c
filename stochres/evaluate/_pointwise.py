"""A dispatch point by point, which knows no component and is far faster than the LP of a horizon.

Each point draws on the stocks as little as it can, and within what the other periods leave it.
The recourse is convex in the profiles, so a point that lies between solved ones can mix their
dispatches. It does so where that touches no stock and costs next to nothing.
"""

from collections import defaultdict

import numpy as np
from scipy.optimize import nnls

from stochres._base.clock import Clock
from stochres.evaluate._recourse import sparing_lps
from stochres.evaluate._template import Template

_ROUNDING = 1e-9


class Pointwise:
    """Not for sharing between threads."""

    def __init__(self, template: Template, inputs: np.ndarray, clock: Clock, petty: float) -> None:
        """`petty` is the cost up to which a point's dispatch need not be the cheapest."""
        self._template, self._inputs, self._clock, self._petty = template, inputs, clock, petty
        self._problem, self._layout = template.problem, template.layout
        self._lps = sparing_lps(template)
        # By configuration: the factors and values of the solved points that may be mixed.
        self._corners: dict[object, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        self.solved = 0  # points

    def fill(
        self,
        scenarios: np.ndarray,
        values: np.ndarray,
        hard: np.ndarray,
        opening: np.ndarray,
        budget: np.ndarray,
        periods: np.ndarray,
    ) -> np.ndarray:
        """Solve the points `hard[scenario, period]` into `values`. Returns which scenarios hold.

        Until its turn, a period counts as adding `budget[stock, scenario, period]`. One that is not
        hard is solved too if a stock has to be filled in it. Only `periods` count.
        """
        stocks, own = self._problem.stocks, self._layout.stored
        holds, stored = np.ones(len(scenarios), dtype=bool), budget.copy()
        # The light periods go first, and leave what they save to the heavy ones.
        order = np.argsort(self._problem.net_load[scenarios].max(axis=0), kind="stable")
        for period in order[periods[order]].tolist():
            allowance = stocks.allowance(opening, stored, period)
            short = (allowance + values[own, :, period] < -_ROUNDING).any(axis=0)
            rows = np.flatnonzero((hard[:, period] | short) & holds)
            for row, found in self._solve(scenarios[rows], period, allowance[:, rows]).items():
                holds[rows[row]] = found is not None
                if found is not None:
                    values[:, rows[row], period] = found
            stored[:, :, period] = values[own, :, period]
        return holds & stocks.hold(opening, stored)

    def _solve(
        self, scenarios: np.ndarray, period: int, allowance: np.ndarray
    ) -> dict[int, np.ndarray | None]:
        factors, load = (
            self._problem.factors[scenarios, period],
            self._problem.net_load[scenarios, period],
        )
        part = period if self._template.timed else 0
        corners, found = self._corners[part, self._inputs[period].tobytes()], {}

        def by_lp(row: int) -> np.ndarray | None:
            self._clock.check()
            self.solved += 1
            return self._lps(period).solve_within(
                self._inputs[period], factors[row], allowance[:, row]
            )

        # The outermost first, and only up to the load at which a stock or a price comes in.
        distance = np.linalg.norm(factors - factors.sum(axis=0) / max(len(factors), 1), axis=1)
        heaviest = np.inf
        for row in np.argsort(-distance, kind="stable").tolist():
            if load[row] < heaviest and allowance[:, row].min(initial=0) >= -_ROUNDING:
                found[row] = _mixed(corners, factors[row])
                if found[row] is None:
                    found[row] = values = by_lp(row)
                    if values is not None and self._may_be_mixed(values):
                        corners.append((factors[row], values))
                    else:
                        heaviest = load[row]
        # From one load to the next higher, the simplex has few steps to take.
        rest = (row for row in np.argsort(load, kind="stable").tolist() if row not in found)
        return found | {row: by_lp(row) for row in rest}

    def _may_be_mixed(self, values: np.ndarray) -> bool:
        is_petty = values[self._layout.total["cost"]] <= self._petty
        return bool(is_petty and np.abs(values[self._layout.stored]).max(initial=0) < _ROUNDING)


def _mixed(corners: list[tuple[np.ndarray, np.ndarray]], factors: np.ndarray) -> np.ndarray | None:
    if not corners:
        return None
    places = np.array([np.append(own, 1.0) for own, _ in corners]).T
    weights, miss = nnls(places, np.append(factors, 1.0))
    if miss > _ROUNDING:
        return None
    return np.sum([weights[each] * corners[each][1] for each in np.flatnonzero(weights)], axis=0)  # type: ignore[no-any-return]
