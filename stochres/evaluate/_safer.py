"""Other dispatches for a scenario whose least-cost one fails in AC."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from stochres.evaluate._ac_check import AcCheck
from stochres.evaluate._recourse import sparing_lps

if TYPE_CHECKING:
    from stochres.evaluate._trial import Trial

_MARGINS = (0.01, 0.02, 0.04)


def safer_dispatches(
    trial: "Trial", check: AcCheck, scenario: int, values: np.ndarray, *, high: bool
) -> Iterator[np.ndarray]:
    """Values [quantity, period], ever more cautious. `high`: some voltage is too high."""
    problem, stored = trial.bench.problem, trial.bench.layout.stored
    factors, opening = (
        problem.factors[scenario],
        problem.stocks.opening(problem.scenarios, [scenario]),
    )

    def mended(point: Callable[[int], np.ndarray | None]) -> np.ndarray | None:
        """With other values in the periods that fail, as far as that mends them."""
        found, failing = values.copy(), ~check.holds(check.extremes(values[:, None]))[0]
        for period in np.flatnonzero(failing).tolist():
            if (own := point(period)) is not None:
                found[:, period] = own
        still = ~check.holds(check.extremes(found[:, None]))[0]
        found[:, still] = values[:, still]
        is_better = still.sum() < failing.sum()
        return found if is_better and problem.stocks.hold(opening, found[stored, None])[0] else None

    # Units that run to save losses raise voltages, more than the model says if capacitors stay on.
    by_phase = problem.case.phases is not None
    if by_phase and (idle := mended(lambda t: trial.screen.idle(factors[t], t))) is not None:
        yield (values := idle)
    # A lower ceiling does not help if the LP meets it by overstating its losses.
    for margin in (0.0,) * high + _MARGINS:
        if not trial.is_huge:
            if (safer := trial.whole(factors, opening[:, 0], margin, high)) is None:
                return
            yield safer
            continue
        template = trial.bench.template(margin, high)
        lps, inputs = sparing_lps(template), trial.plan_inputs(template)
        safer = mended(lambda t: lps(t).solve_within(inputs[t], factors[t], -values[stored, t]))  # noqa: B023
        if safer is not None:
            yield (values := safer)
