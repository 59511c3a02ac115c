"""The LPs of one plan over any choice of periods, each kept warm for the next scenario."""

import numpy as np

from stochres.evaluate.evaluation import Failure
from stochres.evaluate.recourse import Recourse, point_lps
from stochres.evaluate.template import Template

_COLD = 6  # an LP takes this many times as long when it is first solved


class HorizonLps:
    """Not for sharing between threads."""

    def __init__(self, template: Template, inputs: np.ndarray) -> None:
        self._template, self._inputs, self._points = template, inputs, point_lps(template)
        # With DR as the only stock, one LP serves for any periods of the same number.
        self.alike = template.problem.stocks.lendable and not template.timed
        self.solved = 0  # periods, or their like in work
        self._lps: dict[object, tuple[Recourse, bytes]] = {}  # each with its last periods

    def solve(
        self, factors: np.ndarray, periods: np.ndarray, opening: np.ndarray
    ) -> tuple[Recourse, np.ndarray | None]:
        """The LP, and its values [quantity, period] if it has a solution."""
        key = int(periods.sum()) if self.alike else periods.tobytes()
        inputs, factors = self._inputs[periods], factors[periods]
        lp, last = self._lps.get(key) or (None, b"")
        if lp is None:
            decisive = self.alike or bool(periods.all())
            lp = Recourse(
                self._template, np.flatnonzero(periods).tolist(), tied=True, decisive=decisive
            )
        if last != periods.tobytes() and not lp.start_from(self._points, inputs, factors):
            return lp, None
        self._lps[key] = lp, periods.tobytes()
        self.solved += len(factors) * (1 if last else _COLD)
        lp.open_with(opening)
        return lp, lp.solve(inputs, factors)

    def fails_alone(self, scenario: int, excess: np.ndarray) -> Failure | None:
        """The first period with an excess that no level of the stocks could operate."""
        factors = self._template.problem.factors[scenario]
        for period in np.argsort(-excess)[: np.count_nonzero(excess)].tolist():
            if not self._points(period).operable(self._inputs[period], factors[period, None]):
                return Failure(scenario, period, float(excess[period]))
        return None

    def failure(self, scenario: int, excess: np.ndarray) -> Failure:
        """Of a scenario that has no recourse."""
        severity = -1 / (1 + excess.sum())  # below the scenarios that fail in one period alone
        coupled = Failure(scenario, int(excess.argmax()), severity, coupled=True)
        return self.fails_alone(scenario, excess + 1e-9) or coupled
