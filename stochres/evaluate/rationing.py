"""Scenarios with fuel or charge: one horizon's LP rations the stocks, and points do the rest.

The stocks idle in the periods that the LP leaves out, and each point stays within its ration. So
this finds a recourse quickly, but only the LP of all periods can show that there is none.
"""

from dataclasses import dataclass

import numpy as np

from stochres.base.clock import Clock
from stochres.evaluate.evaluation import Failure
from stochres.evaluate.horizon_lps import HorizonLps
from stochres.evaluate.pointwise import Pointwise
from stochres.evaluate.template import Template

_NO_CUT = 1e-9  # p.u.
_PROBES = 2  # scenarios that show whether a ration is worth trying on the others


@dataclass
class Screened:
    """What the screen says of a batch, by [scenario, period]."""

    scenarios: np.ndarray
    opening: np.ndarray  # [stock, scenario]
    values: np.ndarray  # with a first axis of quantities; the LPs' solutions replace them
    excess: np.ndarray
    raised: np.ndarray  # the values with every load at the top of its DR room
    easy: np.ndarray  # it passes either way
    by_lp: np.ndarray


class Rationing:
    def __init__(
        self,
        template: Template,
        lps: HorizonLps,
        points: Pointwise,
        clock: Clock,
        batch: Screened,
        *,
        whole: bool,
    ) -> None:
        """With `whole`, every ration comes from an LP of all periods, which makes it cheaper."""
        self._problem, self._layout = template.problem, template.layout
        self._lps, self._points, self._clock, self._batch = lps, points, clock, batch
        self._room = batch.raised[self._layout.stored]
        self._net_load = self._problem.net_load[batch.scenarios]
        # The screen may pass all periods and yet fail a stock, or the AC check.
        hard = batch.excess.any(axis=0) | ~batch.excess.any(axis=1).all()
        self._whole = whole
        self._choices = _ever_more(np.logical_or(hard, whole), self._net_load.sum(axis=0))

    def run(self, *, thorough: bool) -> list[Failure]:
        """The hardest scenarios first, as their rations suit the others."""
        batch, failures = self._batch, list[Failure]()
        rows = np.argsort(-self._net_load.sum(axis=1), kind="stable")
        if not self._whole:
            rows = self._by_points(rows, np.zeros((len(batch.opening), self._choices[0].sum())))
        if len(rows) > _PROBES and (ration := self._ration_for_all(rows)) is not None:
            rows = self._by_points(rows, ration)
        wait = pause = 0
        while len(rows):
            self._clock.check()
            row, rows = rows[0], rows[1:]
            scenario, excess = int(batch.scenarios[row]), batch.excess[row]
            # One period is a far smaller LP than several, and failures come in runs.
            if failures and (failure := self._lps.fails_alone(scenario, excess)):
                failures.append(failure)
            elif (values := self._solve(row)) is None:
                failures.append(self._lps.failure(scenario, excess))
                if not thorough:
                    break
            elif (wait := wait - 1) < 0:
                before, rows = len(rows), self._by_points(rows, values[self._layout.stored])
                wait = pause = 0 if before - len(rows) >= _PROBES else 2 * pause + 1
        return failures

    def _solve(self, row: int) -> np.ndarray | None:
        """A choice of periods that proves too small is struck off for the whole batch."""
        batch, scenario = self._batch, int(self._batch.scenarios[row])
        for number, periods in enumerate(self._choices):
            opening = self._opening(np.array([row]), periods)[:, 0]
            values = self._lps.solve(self._problem.factors[scenario], periods, opening)[1]
            if values is not None and (periods.all() or self._cuts_nothing(values)):
                del self._choices[:number]
                batch.values[:, row, periods], batch.by_lp[row] = values, periods
                return values
            if values is None and not number and self._lps.fails_alone(scenario, batch.excess[row]):
                break
        return None

    def _ration_for_all(self, rows: np.ndarray) -> np.ndarray | None:
        """From a horizon that has the heaviest of these scenarios in each period."""
        heaviest = self._batch.scenarios[rows[self._net_load[rows].argmax(axis=0)]]
        factors = self._problem.factors[heaviest, range(len(heaviest))]
        periods = self._choices[0]
        values = self._lps.solve(factors, periods, self._opening(rows, periods).min(axis=1))[1]
        return None if values is None else values[self._layout.stored]

    def _by_points(self, rows: np.ndarray, ration: np.ndarray) -> np.ndarray:
        """The rows that are still open. `ration[stock, period]` is what each period may add."""
        batch, periods, left = self._batch, self._choices[0], list[int]()
        probes = np.unique(np.linspace(0, len(rows) - 1, min(_PROBES, len(rows))).astype(int))
        for part in (rows[probes], np.delete(rows, probes)):
            if not len(part) or len(left) == len(probes):
                left += part.tolist()
                continue
            values, opening = batch.values[:, part], self._opening(part, periods)
            budget = self._budget(part, ration, opening)
            hard = (batch.excess[part] > 0) | self._whole
            holds = self._points.fill(batch.scenarios[part], values, hard, opening, budget, periods)
            holds &= self._cuts_nothing(values)
            batch.values[:, part[holds]], batch.by_lp[part[holds]] = values[:, holds], periods
            left += part[~holds].tolist()
        return rows[np.isin(rows, left)]

    def _budget(self, rows: np.ndarray, ration: np.ndarray, opening: np.ndarray) -> np.ndarray:
        """[stock, row, period]: the ration, with DR cut down to what each row's loads can repay."""
        own, budget = self._layout.dr_stocks, np.zeros(self._room[:, rows].shape)
        budget[:, :, self._choices[0]] = ration[:, None]
        repaid, borrowed = budget[own].clip(0, self._room[own][:, rows]), budget[own].clip(max=0)
        share = (opening[own] + repaid.sum(axis=2)) / (1e-30 - borrowed.sum(axis=2))
        budget[own] = repaid + borrowed * share.clip(0, 1)[:, :, None]
        return budget

    def _opening(self, rows: np.ndarray, periods: np.ndarray) -> np.ndarray:
        """With the room that DR has in the easy periods that are left out."""
        lent = self._room[:, rows] * (self._batch.easy[rows] & ~periods)
        return self._batch.opening[:, rows] + lent.sum(axis=2)  # type: ignore[no-any-return]

    def _cuts_nothing(self, values: np.ndarray) -> np.ndarray:
        """Load is cut only once all periods have been tried together."""
        return values[self._layout.total["emergency"]].max(axis=-1) < _NO_CUT  # type: ignore[no-any-return]


def _ever_more(hard: np.ndarray, load: np.ndarray) -> list[np.ndarray]:
    """Periods for an LP: the hard ones; then some light ones too, to recharge in; then all."""
    between = np.flatnonzero(~hard & np.maximum.accumulate(hard[::-1])[::-1])
    wider = hard.copy()
    wider[between[np.argsort(load[between], kind="stable")[: (len(between) + 1) // 2]]] = True
    return list({each.tobytes(): each for each in (hard, wider, hard | True)}.values())
