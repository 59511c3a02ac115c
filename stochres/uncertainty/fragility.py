"""Drawing damage from a wind speed and fragility curves. docs/damage.md gives the origins."""

import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from stochres.base.errors import InputError
from stochres.case.limits import MAX_SCENARIOS
from stochres.case.spelling import quoted
from stochres.case.travel import distance_km
from stochres.case.types import Branch, Case
from stochres.uncertainty.damage import DamageSet, Storm
from stochres.uncertainty.damage_file import MAX_BREAKS

_MPH = 2.23694  # in one m/s
_SPAN_KM = 0.05
_LENGTH_KM = 1.0  # of a line whose length is unknown
_REPAIR_H, _REPAIR_SPREAD = 3.0, 0.4
_CORRELATION = 0.2  # between the storm's strength and a break whose probability is given
_MAX_WIND = 100.0
_GUST_FACTOR = 1.4  # the peak gust over the sustained wind
_SWITCH_OHM = 0.002


def span_failure(wind: np.ndarray) -> np.ndarray:
    """The probability that a pole or the span behind it fails, at a sustained wind in m/s."""
    mph = _MPH * wind
    pole, conductor = 1e-4 * np.exp(0.0421 * mph), 8e-12 * mph**5.1731
    return 1 - (1 - np.minimum(pole, 1)) * (1 - np.minimum(conductor, 1))


def draw_damage(
    case: Case,
    count: int,
    wind: float | None,
    wind_by_bus: Mapping[str, float],
    probability_by_branch: Mapping[str, float],
    wind_spread: float,
    seed: int,
    gusts: bool,
) -> DamageSet:
    """Equally likely storms. With one seed, a larger set begins with the smaller one."""
    _check(count, wind, wind_by_bus, probability_by_branch, wind_spread, seed)
    assumed: list[str] = []
    others = [branch for branch in case.branches if branch.name not in probability_by_branch]
    spans = {}
    if wind is not None or wind_by_bus:
        assumed.append(
            f"The given wind is a gust, and the sustained wind is that over {_GUST_FACTOR:g}."
            if gusts
            else "The given wind is the sustained speed, not a gust. For gusts, add --gusts."
        )
        spans = _spans(case, others, assumed)
    names = [*spans, *probability_by_branch]
    exposure = np.array(list(spans.values()))
    winds = np.array([_wind_at(case.branch_by_name[name], wind, wind_by_bus) for name in spans])
    winds = winds / (_GUST_FACTOR if gusts else 1.0)
    thresholds = np.array([_threshold(value) for value in probability_by_branch.values()])
    shared = _CORRELATION if wind_spread else 0.0
    hours = case.repair.hours if case.repair else {}
    usual_h = np.array([hours.get(name, _REPAIR_H) for name in names])
    rng, storms, breaks = np.random.default_rng(seed), [], 0
    for number in range(1, count + 1):
        strength = rng.normal()
        holds = (1 - span_failure(winds * math.exp(wind_spread * strength))) ** exposure
        stress = math.sqrt(shared) * strength + math.sqrt(1 - shared) * rng.normal(
            size=len(thresholds)
        )
        broken = np.flatnonzero(np.append(rng.random(len(spans)) >= holds, stress > thresholds))
        times = usual_h[broken] * rng.lognormal(
            -(_REPAIR_SPREAD**2) / 2, _REPAIR_SPREAD, len(broken)
        )
        repair_h = {
            names[i]: max(round(float(h), 1), 0.1) for i, h in zip(broken, times, strict=True)
        }
        storms.append(Storm(f"storm-{number}", 1 / count, dict(repair_h)))
        if (breaks := breaks + len(broken)) > MAX_BREAKS:
            raise InputError(f"count: the storms break over {MAX_BREAKS:,} branches; draw fewer")
    if wind_spread and spans:
        assumed.append(f"Each storm's wind varies about the given speed by {wind_spread:.0%}.")
    usual = "the case's repair time, or else " if hours else ""
    assumed.append(f"Repair times vary by {_REPAIR_SPREAD:.0%} about {usual}{_REPAIR_H:g} h.")
    return DamageSet(tuple(storms), tuple(assumed))


def _check(
    count: int,
    wind: float | None,
    wind_by_bus: Mapping[str, float],
    probability_by_branch: Mapping[str, float],
    wind_spread: float,
    seed: int,
) -> None:
    if wind is None and not wind_by_bus and not probability_by_branch:
        raise InputError("wind: give a wind speed, a wind by bus or a probability by branch")
    winds = {f"wind at bus {quoted(bus)}": speed for bus, speed in wind_by_bus.items()}
    for place, speed in {"wind": wind or 0.0, **winds}.items():
        if not 0 <= speed <= _MAX_WIND:
            raise InputError(
                f"{place}: expected 0 to {_MAX_WIND:g} m/s, not {speed:g}; "
                "divide km/h by 3.6, and mph by 2.24"
            )
    for branch, value in probability_by_branch.items():
        if not 0 <= value <= 1:
            raise InputError(f"probability of {quoted(branch)}: {value:g} is not between 0 and 1")
    if not 1 <= count <= MAX_SCENARIOS:
        raise InputError(f"count: expected 1 to {MAX_SCENARIOS:,}, not {count}")
    if not 0 <= wind_spread <= 1:
        raise InputError(f"wind-spread: expected a share from 0 to 1, not {wind_spread:g}")
    if seed < 0:
        raise InputError(f"seed: expected 0 or more, not {seed}")


def overhead_km(case: Case) -> dict[str, float]:
    return {name: spans * _SPAN_KM for name, spans in _spans(case, list(case.branches), []).items()}


def _spans(case: Case, branches: list[Branch], assumed: list[str]) -> dict[str, float]:
    """How many spans each overhead line has."""
    wound = {unit.branch for unit in case.phases.transformers} if case.phases else set()
    lines = [b for b in branches if b.still_fails and _is_overhead_line(case, b, b.name in wound)]
    if not lines:
        assumed.append(
            "The wind breaks nothing, as it meets no overhead line. If there are some, set "
            "overhead in the branch table."
        )
        return {}
    straight = {b.name: distance_km(case, b.start, b.end) for b in lines if b.length_km is None}
    guesses = {
        "Lines not marked as overhead or not are overhead": sum(b.overhead is None for b in lines),
        "Lines with no length run straight between their buses": sum(
            km is not None for km in straight.values()
        ),
        f"Lines with no length and no coordinates are {_LENGTH_KM:g} km long": sum(
            km is None for km in straight.values()
        ),
    }
    assumed += [f"{guess} ({number:,})." for guess, number in guesses.items() if number]
    assumed.append(
        f"The wind breaks only overhead lines ({len(lines):,} of {len(case.branches):,} branches), "
        f"with a pole every {1000 * _SPAN_KM:g} m and fragility curves that are not this network's."
    )
    lengths = {line.name: straight.get(line.name, line.length_km) for line in lines}
    return {name: (_LENGTH_KM if km is None else km) / _SPAN_KM for name, km in lengths.items()}


def _is_overhead_line(case: Case, branch: Branch, has_windings: bool) -> bool:
    """With no length, a transformer is never one, and a bare switch only if it is so marked."""
    if branch.overhead is False or (branch.overhead and branch.length_km):
        return branch.overhead
    start, end = case.bus_by_name[branch.start], case.bus_by_name[branch.end]
    if has_windings or start.kv != end.kv or branch.tap != 1:
        return False
    return bool(branch.overhead) or not is_bare_switch(branch)


def is_bare_switch(branch: Branch) -> bool:
    return not branch.length_km and math.hypot(branch.r_ohm, branch.x_ohm) < _SWITCH_OHM


def _wind_at(line: Branch, wind: float | None, wind_by_bus: Mapping[str, float]) -> float:
    """The mean of the winds at its ends."""
    total = 0.0
    for bus in (line.start, line.end):
        if (speed := wind_by_bus.get(bus, wind)) is None:
            raise InputError(
                f"wind-by-bus: bus {quoted(bus)} has no wind; list it, or give --wind for the rest"
            )
        total += speed
    return total / 2


def _threshold(probability: float) -> float:
    """What a standard normal value exceeds with this probability."""
    if probability in (0, 1):
        return -math.inf if probability else math.inf
    return -NormalDist().inv_cdf(probability)
