"""A dispatch point by point, which knows no component and is far faster than the LP of a horizon.

Each point draws on the stocks as little as it can, and within what the other periods leave it.
"""

import numpy as np

from stochres._base.clock import Clock
from stochres.evaluate._recourse import Recourse
from stochres.evaluate._template import Template

_ROUNDING = 1e-9


class Pointwise:
    """Not for sharing between threads."""

    def __init__(self, template: Template, inputs: np.ndarray, clock: Clock) -> None:
        self._template, self._inputs, self._clock = template, inputs, clock
        self._lps: dict[int, Recourse] = {}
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
        problem, layout = self._template.problem, self._template.layout
        holds, stored = np.ones(len(scenarios), dtype=bool), budget.copy()
        net_load = problem.net_load[scenarios]
        # The light periods go first, and leave what they save to the heavy ones.
        order = np.argsort(net_load.max(axis=0), kind="stable")
        for period in order[periods[order]].tolist():
            self._clock.check()
            allowance = problem.stocks.allowance(opening, stored, period)
            wanted = hard[:, period] | (allowance + values[layout.stored, :, period] < -_ROUNDING).any(axis=0)
            # From one load to the next higher, the simplex has few steps to take.
            rows = np.argsort(net_load[:, period], kind="stable")
            if len(rows := rows[(wanted & holds)[rows]]):
                factors = problem.factors[scenarios[rows], period]
                lp, inputs = self._lp(period), self._inputs[period]
                solved, own, sound = lp.solve_each(inputs, factors, allowance[:, rows])
                values[:, rows[solved], period] = own
                holds[rows], holds[rows[solved]] = False, sound
                self.solved += len(rows)
            stored[:, :, period] = values[layout.stored, :, period]
        return holds & problem.stocks.hold(opening, stored)

    def _lp(self, period: int) -> Recourse:
        part = period if self._template.timed else 0
        if part not in self._lps:
            self._lps[part] = Recourse(self._template, [part], tied=False)
            self._lps[part].spare_stocks()
        return self._lps[part]
