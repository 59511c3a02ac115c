"""Holding whole weeks of a history out, to test a plan on days it has not seen."""

from dataclasses import replace
from datetime import date

import numpy as np

from stochres.base.errors import InputError
from stochres.uncertainty.horizons import Horizons


def split_weeks(horizons: Horizons, share: float, seed: int = 0) -> tuple[Horizons, Horizons]:
    """The horizons for training, and those of a random `share` of the weeks, Monday to Sunday.

    A horizon that reaches into weeks of both kinds is in neither set.
    """
    if not 0 < share < 1:
        raise InputError(f"the share to hold out must lie between 0 and 1, not {share:g}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    starts = np.array([date.fromisoformat(name).toordinal() for name in horizons.names])
    # Ordinal 1 is a Monday.
    weeks_touched = (starts[:, None] + np.arange(horizons.days_touched) - 1) // 7
    weeks = np.unique(weeks_touched[:, 0])
    count = max(1, min(round(share * len(weeks)), len(weeks) - 1))
    chosen = np.random.default_rng(seed).choice(weeks, count, replace=False)
    in_chosen = np.isin(weeks_touched, chosen)
    days_held_out = in_chosen.sum(axis=1)
    train, held_out = days_held_out == 0, days_held_out == horizons.days_touched
    if not (train.any() and held_out.any()):
        raise InputError(
            f"holding out {count} of the history's {len(weeks)} weeks leaves no whole horizon "
            "on one side; use a longer history or another share"
        )
    return _subset(horizons, train), _subset(horizons, held_out)


def _subset(horizons: Horizons, keep: np.ndarray) -> Horizons:
    weights = horizons.probabilities[keep]
    return replace(
        horizons,
        names=tuple(horizons.names[index] for index in np.flatnonzero(keep)),
        probabilities=weights / weights.sum(),
        factors=horizons.factors[keep],
    )
