"""The rules for scenarios and storms, whether they come from a file or are made in code."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stochres.base.errors import InputError
from stochres.case.limits import MAX_MAGNITUDE, check_set_size
from stochres.case.spelling import canonical_name, has_control_character
from stochres.case.types import Case
from stochres.uncertainty.damage import DamageSet, Storm
from stochres.uncertainty.set import ScenarioSet

# As `Table.refuse`: it takes which values are wrong, their column, and a cause with `{}` for one.
Refuse = Callable[[np.ndarray, str, str], None]

_FLOAT_ERROR = 1e-9
_MOST_ROUNDING = 0.02
# Generous, because a stress test may well ask for several times the nominal load.
_MAX_FACTOR, _MAX_MEDIAN_FACTOR = 100, 10


def check_factors(refuse: Refuse, profile: str, values: np.ndarray) -> None:
    refuse(values < 0, profile, "the factor {} is negative")
    too_large = _MAX_MEDIAN_FACTOR if np.median(values) > _MAX_MEDIAN_FACTOR else _MAX_FACTOR
    refuse(
        values > too_large,
        profile,
        "{} looks like kW or percent, not a factor; divide by the nominal load or the PV rating",
    )


def check_probabilities(refuse: Refuse, values: np.ndarray) -> None:
    refuse(values < 0, "probability", "{} is negative")
    refuse(
        values > 1 + _FLOAT_ERROR, "probability", "{} is above 1; the probabilities must sum to 1"
    )


def check_repair_hours(refuse: Refuse, values: np.ndarray) -> None:
    refuse(values <= 0, "repair_h", "{} must be above 0, or empty")


def summing_to_one(place: str, probabilities: np.ndarray) -> np.ndarray:
    total = math.fsum(probabilities)
    if abs(total - 1) <= _FLOAT_ERROR:
        return probabilities
    if not _is_rounding(probabilities, total):
        raise InputError(
            f"{place}: the probabilities of the {len(probabilities):,} scenarios sum to "
            f"{total:.10g}, not 1"
        )
    logging.getLogger("stochres").warning(
        "%s: the probabilities sum to %.10g; scaled to sum to 1", place, total
    )
    return probabilities / total


def checked_scenarios(
    given: ScenarioSet, case: Case | None = None, place: str = "scenarios"
) -> ScenarioSet:
    """A copy, which later changes to the arrays cannot reach, with the case's profiles in order."""
    if not isinstance(given, ScenarioSet):
        raise InputError(f"{place}: expected a ScenarioSet, not a {type(given).__name__}")
    names, profiles = _names(place, "scenario", given.names), tuple(given.profiles)
    probabilities = _probabilities(place, names, given.probabilities)
    _names(place, "profile", profiles)
    factors = _numbers(f"{place}: factors", given.factors)
    if factors.ndim != 3 or factors.shape[::2] != (len(names), len(profiles)):
        raise InputError(
            f"{place}: factors: expected the shape ({len(names)}, periods, {len(profiles)}), by "
            f"scenario, period and profile, not {factors.shape}"
        )
    periods, wanted = factors.shape[1], case.profiles if case else profiles
    check_set_size(place, *factors.shape)
    for name in (name for name in wanted if name not in profiles):
        raise InputError(f"{place}: the case needs the profile {name!r}")
    if case and periods != case.periods:
        raise InputError(f"{place}: they have {periods} periods, the case {case.periods}")
    factors = factors.take([profiles.index(name) for name in wanted], axis=2)

    def where(index: int) -> str:
        return f"{place}: scenario {names[index // periods]!r}, period {index % periods}"

    for profile, values in zip(wanted, factors.transpose(2, 0, 1), strict=True):
        check_factors(_refuser(where, profile, values), profile, values)
    return replace(
        given, names=names, probabilities=probabilities, profiles=wanted, factors=factors
    )


def checked_damage(given: DamageSet, case: Case | None = None, place: str = "damage") -> DamageSet:
    """A copy, as for scenarios."""
    names = _names(place, "scenario", (storm.name for storm in given.storms))
    probabilities = _probabilities(place, names, [storm.probability for storm in given.storms])
    breaks = [dict(storm.repair_h) for storm in given.storms]
    rows = [(name, *each) for name, own in zip(names, breaks, strict=True) for each in own.items()]
    for name, branch, _ in rows:
        if case and branch not in case.branch_by_name:
            raise InputError(f"{place}: scenario {name!r}: the case has no branch {branch!r}")
    rows = [row for row in rows if row[2] is not None]
    hours = _numbers(f"{place}: repair_h", [row[2] for row in rows])

    def where(index: int) -> str:
        return f"{place}: scenario {rows[index][0]!r}, branch {rows[index][1]!r}"

    check_repair_hours(_refuser(where, "repair_h", hours), hours)
    return replace(given, storms=tuple(map(Storm, names, probabilities.tolist(), breaks)))


def _names(place: str, kind: str, given: Iterable[object]) -> tuple[str, ...]:
    names, seen = tuple(map(str, given)), set()
    for name in names:
        if not (as_read := canonical_name(name)) or has_control_character(name):
            raise InputError(f"{place}: {name!r} cannot be the name of a {kind}")
        if as_read in seen:
            raise InputError(f"{place}: two {kind}s have the name {name!r}")
        seen.add(as_read)
    return names


def _probabilities(place: str, names: Sequence[str], given: Any) -> np.ndarray:
    if not names:
        raise InputError(f"{place}: the set is empty")
    values = _numbers(f"{place}: probabilities", given).copy()
    if values.shape != (len(names),):
        raise InputError(
            f"{place}: probabilities: expected one for each of the {len(names):,} scenarios, not "
            f"the shape {values.shape}"
        )
    refuse = _refuser(lambda row: f"{place}: scenario {names[row]!r}", "probability", values)
    check_probabilities(refuse, values)
    return summing_to_one(place, values)


def _numbers(place: str, given: Any) -> np.ndarray:
    try:
        return np.asarray(given).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{place}: expected real numbers, in rows of one length") from None


def _refuser(where: Callable[[int], str], column: str, values: np.ndarray) -> Refuse:
    """For values that no table has read, and that may so be anything."""

    def refuse(wrong: np.ndarray, column: str, cause: str) -> None:
        if wrong.any():
            index = int(wrong.argmax())
            raise InputError(f"{where(index)}, {column}: {cause.format(values.flat[index])}")

    refuse(~(np.abs(values) <= MAX_MAGNITUDE), column, "{} is too large, or not a number")
    return refuse


def _is_rounding(probabilities: np.ndarray, total: float) -> bool:
    """Whether values that sum to 1 could have been rounded to these."""
    decimals = next(
        (n for n in range(2, 12) if np.abs(probabilities.round(n) - probabilities).max() < 1e-14),
        12,
    )
    half_digits = len(probabilities) * 0.5 * 10.0**-decimals
    return abs(total - 1) < min(half_digits, _MOST_ROUNDING) - _FLOAT_ERROR or abs(total - 1) < 1e-6
