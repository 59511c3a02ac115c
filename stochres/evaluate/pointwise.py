"""A dispatch point by point, which knows no component and is far faster than the LP of a horizon.

Each point draws on the stocks as little as it can, and within what the other periods leave it.
The recourse is convex in the profiles, so a point that lies between solved ones can mix their
dispatches. It does so where that touches no stock and costs next to nothing, and between a few
anchors where a period has many points.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from scipy.optimize import nnls

from stochres.base.clock import Clock
from stochres.evaluate.anchors import anchors_of
from stochres.evaluate.recourse import PointCut, sparing_lps
from stochres.evaluate.template import Template

_ROUNDING = 1e-9
_FEW = 10  # points of one period, up to which each has an LP of its own
_ROUNDS = 3  # of an anchor's LP and its AC power flow

# What AC asks of one point's values, by period.
CutsAt = Callable[[np.ndarray, int], list[PointCut]]


class Pointwise:
    """Not for sharing between threads."""

    def __init__(
        self,
        template: Template,
        inputs: np.ndarray,
        clock: Clock,
        petty: float,
        cuts_at: CutsAt | None,
    ) -> None:
        """`petty` is the cost up to which a point's dispatch need not be the cheapest.

        With no `cuts_at`, there are no anchors.
        """
        self._cuts_at = cuts_at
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
        rest = [row for row in np.argsort(load, kind="stable").tolist() if row not in found]
        if len(rest) > _FEW and self._cuts_at:
            mixed = self._between_anchors(period, factors[rest], load[rest], allowance[:, rest])
            found |= {rest[place]: values for place, values in mixed.items()}
        return found | {row: by_lp(row) for row in rest if row not in found}

    def _between_anchors(
        self, period: int, factors: np.ndarray, load: np.ndarray, allowance: np.ndarray
    ) -> dict[int, np.ndarray]:
        """An anchor keeps the allowance of each row that it goes into, and holds in AC."""
        assert self._cuts_at
        anchors, weights = anchors_of(factors, load)
        lp = self._lps(period)
        solved = np.full((len(anchors), self._layout.size), np.nan)
        with ExitStack() as cuts:  # they suit the next anchors too
            for place in np.argsort(-load[anchors], kind="stable").tolist():
                least = allowance[:, weights[:, place] > 0].min(axis=1)
                for _ in range(_ROUNDS):
                    self._clock.check()
                    self.solved += 1
                    values = lp.solve_within(self._inputs[period], factors[anchors[place]], least)
                    if values is None:
                        break
                    solved[place] = values
                    if not (more := self._cuts_at(values, period)):
                        break
                    cuts.enter_context(lp.cut_by([cut._replace(period=0) for cut in more]))
        is_solved = ~np.isnan(solved[:, 0])
        is_mixed = np.isclose(weights @ is_solved, 1, rtol=0, atol=_ROUNDING)
        if self._problem.priced:  # a cut is dear, and a mixture would spread it too far
            cuts_load = solved[:, self._layout.total["emergency"]] > _ROUNDING
            is_mixed &= weights @ cuts_load == 0
        values = weights[is_mixed] @ np.nan_to_num(solved)
        return dict(zip(np.flatnonzero(is_mixed).tolist(), values, strict=True))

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
