"""Whole horizons by LP, with no more periods in the LP than it takes."""

import numpy as np

from stochres._base.clock import Clock
from stochres.evaluate._evaluation import Failure
from stochres.evaluate._pointwise import Pointwise
from stochres.evaluate._recourse import Recourse, point_lps
from stochres.evaluate._template import Template
from stochres.evaluate.screen._screen import Screen

_NEGLIGIBLE = 1e-3  # share of a scenario's recourse cost


class HorizonSolver:
    """Not for sharing between threads."""

    def __init__(
        self, template: Template, screen: Screen, inputs: np.ndarray, clock: Clock
    ) -> None:
        self._template, self._screen, self._inputs, self._clock = template, screen, inputs, clock
        self._problem, self._layout = template.problem, template.layout
        self._points = point_lps(template)
        # With DR as the only stock, the screen shows which periods the LP can do without.
        self._alike = self._problem.stocks.lendable and not template.timed and screen.knows_all
        self.horizons = 0  # that have been solved
        self._lps: dict[int, tuple[Recourse, bytes]] = {}  # by size, with its last periods

    def solve(self, scenarios: np.ndarray, *, whole: bool) -> tuple[np.ndarray, list[Failure]]:
        """Values [quantity, scenario, period], and the scenarios that have no recourse."""
        problem = self._problem
        factors = problem.factors[scenarios]
        opening = problem.stocks.opening(problem.scenarios, scenarios)
        values, excess = self._screen.at(factors, dr=0.0)
        raised, too_high, least = values, excess, excess
        if self._layout.dr_stocks and self._alike:
            raised, too_high = self._screen.at(factors, dr=1.0)
            least = self._screen.at(factors, dr=-1.0)[1]
        # The periods in which the screen shows that DR can return its full share.
        easy, hard = (excess == 0) & (too_high == 0), excess > 0
        settled = np.zeros(len(scenarios), dtype=bool)
        failures: list[Failure] = []
        if not self._alike:
            if not whole:
                settled, failures = self._by_points(scenarios, values, excess)
            hard[:], easy[:] = True, False
        # The screen may pass all periods and yet fail a stock, or the AC check.
        hard[whole | ~hard.any(axis=1)] = True
        by_lp = np.zeros(excess.shape, dtype=bool)
        for row, scenario in enumerate(scenarios.tolist()):
            self._clock.check()
            if settled[row]:
                continue
            self.horizons += 1
            # One period is a far smaller LP than several, and usually settles a failure.
            likely = not problem.priced and (self._alike or (whole and (failures or not row)))
            if not likely or not (failure := self._fails_alone(scenario, least[row])):
                solved = self._solve(
                    scenario, hard[row], easy[row], raised[:, row], opening[:, row]
                )
                if solved is not None:
                    by_lp[row], solution = solved
                    values[:, row, by_lp[row]] = solution
                    continue
                # Ranked below the scenarios that fail in one period alone.
                severity = -1 / (1 + excess[row].sum())
                failure = self._fails_alone(scenario, excess[row] + 1e-9) or Failure(
                    scenario, int(excess[row].argmax()), severity, coupled=True
                )
            failures.append(failure)
        repaying = easy & ~by_lp & by_lp.any(axis=1, keepdims=True)
        self._repay(factors, values, raised, repaying, opening)
        return values, failures

    def _by_points(
        self, scenarios: np.ndarray, values: np.ndarray, excess: np.ndarray
    ) -> tuple[np.ndarray, list[Failure]]:
        """Which scenarios single points decide, and those of them that fail."""
        points = Pointwise(self._template, self._inputs, self._clock)
        holds, failing = points.fill(scenarios, values, excess > 0)
        rows = np.flatnonzero(failing >= 0)
        severity = excess[rows, failing[rows]].tolist()
        failures = map(Failure, scenarios[rows].tolist(), failing[rows].tolist(), severity)
        return holds | (failing >= 0), list(failures)

    def _fails_alone(self, scenario: int, excess: np.ndarray) -> Failure | None:
        factors = self._problem.factors[scenario]
        for period in np.argsort(-excess)[: np.count_nonzero(excess)].tolist():
            if not self._points(period).operable(self._inputs[period], factors[period, None]):
                return Failure(scenario, period, float(excess[period]))
        return None

    def _solve(
        self,
        scenario: int,
        periods: np.ndarray,
        easy: np.ndarray,
        raised: np.ndarray,
        opening: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The periods that the LP took, and their values.

        With DR alone, an LP of all but the easy periods decides the horizon exactly. A smaller one
        will do if it finds a recourse that the periods left out could not improve.
        """
        factors, room = self._problem.factors[scenario], raised[self._layout.stored]
        lp = self._lp(periods, factors)
        lp.open_with(opening + room[:, easy & ~periods].sum(axis=1))
        values = lp.solve(self._inputs[periods], factors[periods])
        unsure = ~periods & ~easy
        if unsure.any() and (
            values is None
            or (
                values[self._layout.costs].any()
                and lp.worth(room[:, unsure].sum(axis=1)) > _NEGLIGIBLE
            )
        ):
            return self._solve(scenario, periods | unsure, easy, raised, opening)
        return None if values is None else (periods, values)

    def _lp(self, periods: np.ndarray, factors: np.ndarray) -> Recourse:
        key = int(periods.sum())
        lp, last = self._lps.get(key) or (None, b"")
        lp = lp or Recourse(self._template, np.flatnonzero(periods).tolist(), tied=True)
        if last != periods.tobytes():
            lp.start_from(self._points, self._inputs[periods], factors[periods])
        self._lps[key] = lp, periods.tobytes()
        return lp

    def _repay(
        self,
        factors: np.ndarray,
        values: np.ndarray,
        raised: np.ndarray,
        easy: np.ndarray,
        opening: np.ndarray,
    ) -> None:
        """Raise the loads in the easy periods by just what DR borrowed in the others."""
        layout, own = self._layout, self._layout.dr_stocks
        if not (own and easy.any()):
            return
        balance = opening[own, :, None] + (values[layout.stored][own] * ~easy).sum(2, keepdims=True)
        debt = np.maximum(-balance, 0)
        credit = (raised[layout.stored][own] * easy).sum(axis=2, keepdims=True)
        share = np.zeros(values[layout.level].shape)
        share[layout.dr_buses] = np.minimum(debt / (credit + 1e-30), 1)
        easy = easy & debt.any(axis=0)
        repaid, excess = self._screen.sweep(factors, easy, share)
        values[:, easy] = np.where(excess[easy] == 0, repaid[:, easy], raised[:, easy])
