"""Cutting a history into horizons that match the event."""

import logging
import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from stochres.base.errors import InputError
from stochres.case.limits import check_set_size
from stochres.case.types import Case
from stochres.uncertainty.history import History, read_history
from stochres.uncertainty.set import ScenarioSet
from stochres.uncertainty.stamps import DAY, HOUR, stamp_text

DECIMALS = 6  # of every drawn factor: far below a meter's accuracy, and short in a file


@dataclass(frozen=True, eq=False)
class Horizons(ScenarioSet):
    """Real horizons, each named by the ISO date on which it starts."""

    days_touched: int  # calendar days that one horizon reaches into


def history_horizons(case: Case) -> Horizons:
    """One horizon for every day on which the case's history covers the whole event."""
    if case.history is None:
        raise InputError(
            f"{case.path or case.name}: uncertainty.history: "
            "the case names no history to draw scenarios from"
        )
    history = read_history(case.history, case.profiles, case.load_profiles + case.price_profiles)
    offsets = np.round((case.start_h + case.period_h * np.arange(case.periods + 1)) * HOUR)
    days = np.arange(
        math.ceil((history.start - offsets[0]) / DAY), int((history.end - offsets[-1]) // DAY) + 1
    )
    check_set_size(str(case.history), len(days), case.periods, len(case.profiles))
    edges = (days[:, None] * DAY - history.start + offsets) / history.step
    gaps = np.isnan(history.values).any(axis=1)
    whole = np.diff(_integral(gaps, edges[:, [0, -1]]))[:, 0] == 0
    _report(case, history, whole)
    edges = edges[whole]
    factors = np.empty((len(edges), case.periods, len(case.profiles)))
    for index, values in enumerate(np.nan_to_num(history.values).T):
        factors[:, :, index] = np.diff(_integral(values, edges)) / np.diff(edges)
    return Horizons(
        names=tuple(date.fromordinal(day).isoformat() for day in days[whole].tolist()),
        probabilities=np.full(len(edges), 1 / len(edges)),
        profiles=case.profiles,
        factors=np.maximum(factors, 0.0).round(DECIMALS),
        days_touched=math.ceil(offsets[-1] / DAY),
    )


def _integral(values: np.ndarray, until: np.ndarray) -> np.ndarray:
    """The area under a series of steps, up to any fractional count of steps."""
    return np.interp(until, np.arange(len(values) + 1), np.append(0, np.cumsum(values)))


def _report(case: Case, history: History, whole: np.ndarray) -> None:
    if not whole.any():
        start = stamp_text(DAY + round(case.start_h * HOUR))[-5:]
        raise InputError(
            f"{case.history}: column time: from {stamp_text(history.start)} to "
            f"{stamp_text(history.end)} there is no whole horizon of "
            f"{case.periods * case.period_h:g} h that starts at {start} and has no gap"
        )
    log = logging.getLogger("stochres")
    if not whole.all():
        log.warning(
            "%s: horizons left out because of gaps: %d of %d",
            case.history,
            (~whole).sum(),
            len(whole),
        )
    if history.step > round(case.period_h * HOUR):
        log.warning(
            "%s: its step of %g h is longer than a period; each value is held for the whole step",
            case.history,
            history.step / HOUR,
        )
