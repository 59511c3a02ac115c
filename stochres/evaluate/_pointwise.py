"""A dispatch point by point, each drawing on the stocks as little as it can.

It knows no component, and is several times faster than the LP of a horizon. A point that fails
decides its scenario. If all hold, and the stocks keep their limits too, so does the scenario.
"""

import numpy as np

from stochres._base.clock import Clock
from stochres.evaluate._recourse import Recourse
from stochres.evaluate._template import Template


class Pointwise:
    """Not for sharing between threads."""

    def __init__(self, template: Template, inputs: np.ndarray, clock: Clock) -> None:
        self._template, self._inputs, self._clock = template, inputs, clock
        self._lps: dict[int, Recourse] = {}

    def fill(
        self, scenarios: np.ndarray, values: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve the points `wanted[scenario, period]` into `values`.

        Returns, by scenario, whether it holds, and a period that fails or else -1.
        """
        problem, layout = self._template.problem, self._template.layout
        physical, failing = np.ones(len(scenarios), dtype=bool), np.full(len(scenarios), -1)
        net_load = problem.net_load[scenarios]
        for period in np.argsort(-net_load.max(axis=0), kind="stable").tolist():
            self._clock.check()
            # From one load to the next higher, the simplex has few steps to take.
            rows = [
                r for r in np.argsort(net_load[:, period]) if wanted[r, period] and failing[r] < 0
            ]
            factors = problem.factors[scenarios[rows], period]
            if rows:
                solved, own, sound = self._lp(period).solve_each(self._inputs[period], factors)
                rows_solved = np.array(rows)[solved]
                values[:, rows_solved, period], failing[np.array(rows)[~solved]] = own, period
                physical[rows_solved] &= sound
        opening = problem.stocks.opening(problem.scenarios, scenarios)
        return physical & (failing < 0) & problem.stocks.hold(
            opening, values[layout.stored]
        ), failing

    def _lp(self, period: int) -> Recourse:
        part = period if self._template.timed else 0
        if part not in self._lps:
            self._lps[part] = Recourse(self._template, [part], tied=False)
            self._lps[part].spare_stocks()
        return self._lps[part]
