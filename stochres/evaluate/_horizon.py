"""Whole horizons by LP, with no more periods in the LP than it takes."""

import numpy as np

from stochres._base.clock import Clock
from stochres.evaluate._evaluation import Failure
from stochres.evaluate._recourse import Recourse, Template
from stochres.evaluate._screen import Screen

_NEGLIGIBLE = 1e-3  # share of a scenario's recourse cost


class HorizonSolver:
    """Not for sharing between threads."""

    def __init__(
        self, template: Template, screen: Screen, inputs: np.ndarray, clock: Clock
    ) -> None:
        self._template, self._screen, self._inputs, self._clock = template, screen, inputs, clock
        self._problem, self._layout = template.problem, template.layout
        self._point = Recourse(template, 1, tied=False)
        self._by_size: dict[int, Recourse] = {}
        self._last_periods: dict[int, bytes] = {}  # by size

    def solve(self, scenarios: np.ndarray, *, whole: bool) -> tuple[np.ndarray, list[Failure]]:
        """Values [quantity, scenario, period], and the scenarios that have no recourse."""
        factors = self._problem.factors[scenarios]
        values, excess = self._screen.at(factors, dr=0.0)
        raised, too_high, least = values, excess, excess
        if self._problem.grid.dr_share.any():
            raised, too_high = self._screen.at(factors, dr=1.0)
            least = self._screen.at(factors, dr=-1.0)[1]
        # The periods in which the screen shows that DR can return its full share.
        easy = (excess == 0) & (too_high == 0)
        by_lp = np.zeros(excess.shape, dtype=bool)
        failures = []
        for row, scenario in enumerate(scenarios.tolist()):
            self._clock.check()
            # One period is a far smaller LP than several, and usually settles a failure.
            failure = None if self._problem.priced else self._fails_alone(scenario, least[row])
            if failure is None:
                periods = np.ones_like(easy[row]) if whole else excess[row] > 0
                if not periods.any():
                    periods = np.ones_like(periods)  # the screen passes it, but not in AC
                solved = self._solve(scenario, periods, easy[row], raised[:, row])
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
        self._repay(factors, values, raised, easy & ~by_lp & by_lp.any(axis=1, keepdims=True))
        return values, failures

    def _fails_alone(self, scenario: int, excess: np.ndarray) -> Failure | None:
        factors = self._problem.factors[scenario]
        for period in np.argsort(-excess)[: np.count_nonzero(excess)].tolist():
            if not self._point.operable(self._inputs[period], factors[period, None]):
                return Failure(scenario, period, float(excess[period]))
        return None

    def _solve(
        self, scenario: int, periods: np.ndarray, easy: np.ndarray, raised: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The periods that the LP took, and their values.

        An LP of all but the easy periods decides the horizon exactly. A smaller one will do
        if it finds a recourse that the periods left out could not improve.
        """
        factors, room = self._problem.factors[scenario], raised[self._layout.shift]
        size = int(periods.sum())
        if size not in self._by_size:
            self._by_size[size] = Recourse(self._template, size, tied=True)
        lp, unsure = self._by_size[size], ~periods & ~easy
        lp.lend(room[:, easy & ~periods].sum(axis=1))
        if self._last_periods.get(size) != periods.tobytes():
            self._last_periods[size] = periods.tobytes()
            lp.start_from(self._point, self._inputs[periods], factors[periods])
        values = lp.solve(self._inputs[periods], factors[periods])
        if unsure.any() and (
            values is None
            or (
                values[self._layout.total["emergency"]].any()
                and lp.worth(room[:, unsure].sum(axis=1)) > _NEGLIGIBLE
            )
        ):
            return self._solve(scenario, periods | unsure, easy, raised)
        return None if values is None else (periods, values)

    def _repay(
        self, factors: np.ndarray, values: np.ndarray, raised: np.ndarray, easy: np.ndarray
    ) -> None:
        """Raise the loads in the easy periods by just what DR borrowed in the others."""
        shift = self._layout.shift
        debt = np.maximum(-(values[shift] * ~easy).sum(axis=2, keepdims=True), 0)
        credit = (raised[shift] * easy).sum(axis=2, keepdims=True)
        share = np.broadcast_to(np.minimum(debt / (credit + 1e-30), 1), values[shift].shape)
        easy = easy & debt.any(axis=0)
        repaid, excess = self._screen.sweep(factors, easy, share)
        values[:, easy] = np.where(excess[easy] == 0, repaid[:, easy], raised[:, easy])
