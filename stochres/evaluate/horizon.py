"""Whole horizons by LP, with no more periods in the LP than it takes."""

import numpy as np

from stochres.base.clock import Clock
from stochres.evaluate.evaluation import Failure
from stochres.evaluate.horizon_lps import HorizonLps
from stochres.evaluate.pointwise import CutsAt, Pointwise
from stochres.evaluate.rationing import Rationing, Screened
from stochres.evaluate.screen.screen import Screen
from stochres.evaluate.template import Template

_NEGLIGIBLE = 1e-3  # share of a scenario's recourse cost
_FEW = 20  # scenarios, up to which each can have an LP of its whole horizon
_POINTWISE_GAIN = 2  # a period takes this many times as long in a horizon as alone


class HorizonSolver:
    """Not for sharing between threads."""

    def __init__(
        self,
        template: Template,
        screen: Screen,
        inputs: np.ndarray,
        clock: Clock,
        petty: float = 0.0,
        cuts_at: CutsAt | None = None,
    ) -> None:
        """`petty` is the cost up to which a point's dispatch need not be the cheapest."""
        self._template, self._screen, self._clock = template, screen, clock
        self._problem, self._layout = template.problem, template.layout
        self._lps, self._points = (
            HorizonLps(template, inputs),
            Pointwise(template, inputs, clock, petty, cuts_at),
        )
        # With DR as the only stock, the screen shows which periods the LP can do without.
        self._alike = self._lps.alike and screen.knows_all
        self.horizons = 0.0  # the work so far, in LPs of a whole horizon

    def may_stop(self, *, thorough: bool) -> bool:
        """Whether `solve` may stop at a failure, which voids its values."""
        return not (thorough or self._alike)

    def solve(
        self, scenarios: np.ndarray, *, whole: bool, thorough: bool = True
    ) -> tuple[np.ndarray, list[Failure]]:
        """Values [quantity, scenario, period], and the scenarios that have no recourse."""
        problem = self._problem
        factors = problem.factors[scenarios]
        opening = problem.stocks.opening(problem.scenarios, scenarios)
        values, excess = self._screen.at(factors, dr=0.0)
        raised, too_high = values, excess
        each = self._alike or (whole and (self._lps.alike or len(problem.scenarios) <= _FEW))
        if self._layout.dr_stocks and not (whole and each):
            raised, too_high = self._screen.at(factors, dr=1.0)
        # The periods in which the screen shows that DR can return its full share.
        easy = (excess == 0) & (too_high == 0)
        batch = Screened(scenarios, opening, values, excess, raised, easy, np.zeros_like(easy))
        if each:
            failures = self._each(batch, whole=whole, thorough=thorough)
            self.horizons += len(scenarios)
        else:
            failures = Rationing(
                self._template, self._lps, self._points, self._clock, batch, whole=whole
            ).run(thorough=thorough)
            periods = self._lps.solved + self._points.solved / _POINTWISE_GAIN
            self.horizons = periods / problem.periods
        repaying = easy & ~batch.by_lp & batch.by_lp.any(axis=1, keepdims=True)
        self._repay(factors, values, raised, repaying, opening)
        return values, failures

    def _each(self, batch: Screened, *, whole: bool, thorough: bool) -> list[Failure]:
        problem, least, failures = self._problem, batch.excess, list[Failure]()
        if self._layout.dr_stocks and self._alike:
            least = self._screen.at(problem.factors[batch.scenarios], dr=-1.0)[1]
        hard = batch.excess > 0
        # The screen may pass all periods and yet fail a stock, or the AC check.
        hard[whole | ~hard.any(axis=1)] = True
        for row, scenario in enumerate(batch.scenarios.tolist()):
            self._clock.check()
            # One period is a far smaller LP than several, and usually settles a failure.
            likely = not problem.priced and (self._alike or failures or not row)
            if likely and (failure := self._lps.fails_alone(scenario, least[row])):
                failures.append(failure)
            elif not self._solve(batch, row, hard[row]):
                failures.append(self._lps.failure(scenario, batch.excess[row]))
                if self.may_stop(thorough=thorough):
                    break
        return failures

    def _solve(self, batch: Screened, row: int, periods: np.ndarray) -> bool:
        """Whether the scenario has a recourse.

        With DR alone, an LP of all but the easy periods decides the horizon exactly. A smaller one
        will do if it finds a recourse that the periods left out could not improve.
        """
        easy, room = batch.easy[row], batch.raised[self._layout.stored, row]
        opening = batch.opening[:, row] + room[:, easy & ~periods].sum(axis=1)
        lp, values = self._lps.solve(self._problem.factors[batch.scenarios[row]], periods, opening)
        unsure = ~periods & ~easy
        if unsure.any() and (
            values is None
            or (
                values[self._layout.costs].any()
                and lp.worth(room[:, unsure].sum(axis=1)) > _NEGLIGIBLE
            )
        ):
            return self._solve(batch, row, periods | unsure)
        if values is not None:
            batch.values[:, row, periods], batch.by_lp[row] = values, periods
        return values is not None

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
