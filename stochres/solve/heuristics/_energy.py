"""Whether fuel and charge last."""

from collections.abc import Sequence

import numpy as np

from stochres.solve.heuristics._units import Unit

_TINY = 1e-12


def shortfall(
    units: Sequence[tuple[Unit, int]], left: np.ndarray, need: np.ndarray, start: int
) -> float:
    """As `draw_down` finds it, but most often without going through the periods."""
    wanted, periods = need.clip(min=0), range(start + 1, start + len(need))
    total, peak, left = wanted.sum(axis=0), wanted.max(axis=0), left.clip(min=0)
    power = np.array([[unit.p * (first <= start)] for unit, first in units])
    # Each unit could give a fixed share of the need all the time.
    if (np.minimum(left / (total + _TINY), power / (peak + _TINY)).sum(axis=0) >= 1).all():
        return 0.0
    refilled = sum(unit.full for unit, _ in units for period in unit.refills if period in periods)
    spare = (wanted - need).sum(axis=0) * max(unit.recharge for unit, _ in units)
    short = float(((total - left.sum(axis=0) - refilled - spare) / (total + 1e-3)).max())
    return short if short > 1e-8 else draw_down(units, left, need, start)[0]


def draw_down(
    units: Sequence[tuple[Unit, int]], left: np.ndarray, need: np.ndarray, start: int
) -> tuple[float, np.ndarray]:
    """Meet `need[period, scenario]` from `left[unit, scenario]`, from the period `start` on.

    Each unit comes with its first period. A negative need is spare power, which charges batteries.
    Returns the worst scenario's share of the need that is not met, and what is left at the end.
    """
    power, full, recharge = np.array([(u.p, u.full, u.recharge) for u, _ in units]).T[:, :, None]
    first = np.array([[period] for _, period in units])
    left, short = left.copy(), np.zeros(need.shape[1])
    charges = recharge.any()
    for period, wanted in enumerate(need, start):
        for number, (unit, _) in enumerate(units):
            if period > start and period in unit.refills:
                left[number] = unit.full
        rating = power * (first <= period)
        if charges and (wanted < 0).any():
            room = np.minimum(rating * recharge, full - left).clip(min=0)
            taken = (room / (recharge + _TINY)).sum(axis=0)
            left += room * (-wanted / (taken + _TINY)).clip(0, 1)
        if wanted.max() > 0:
            wanted, most = wanted.clip(min=0), np.minimum(rating, left).clip(min=0)
            # The fullest give most, so that all run out together and their power lasts.
            weight = left.clip(min=0) * (first <= period)
            given = np.minimum(most, wanted * weight / (weight.sum(axis=0) + _TINY))
            spare, missing = most - given, wanted - given.sum(axis=0)
            given += spare * np.minimum(missing / (spare.sum(axis=0) + _TINY), 1)
            left -= given
            short += wanted - given.sum(axis=0)
    return float((short / (need.clip(min=0).sum(axis=0) + 1e-3)).max()) - 1e-8, left
