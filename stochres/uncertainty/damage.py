"""Damage scenarios: which branches a storm breaks, and how long each takes to repair."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stochres.case.event import aftermath
from stochres.case.types import Case, Investment


@dataclass(frozen=True)
class Storm:
    """One damage scenario."""

    name: str
    probability: float
    repair_h: dict[str, float | None]  # by broken branch; None takes the case's time


@dataclass(frozen=True)
class Risk:
    """What a set of storms may do."""

    storms: int
    outages: dict[str, float]  # by bus: the probability that it is cut off
    breaks: dict[str, float]  # by branch
    kept: str | None = None  # the fingerprint of the storms that the set was reduced to


@dataclass(frozen=True)
class DamageSet:
    storms: tuple[Storm, ...]
    assumed: tuple[str, ...] = field(default=(), compare=False)  # in drawing it, as sentences
    path: Path | None = field(default=None, compare=False)  # the file it was read from
    source: Risk | None = field(default=None, compare=False)  # of the set it was reduced from

    def __len__(self) -> int:
        return len(self.storms)

    @property
    def probabilities(self) -> np.ndarray:
        return np.array([storm.probability for storm in self.storms])

    @property
    def is_equally_likely(self) -> bool:
        return bool(np.allclose(self.probabilities, self.probabilities.max(), rtol=1e-3))


def after(case: Case, storm: Storm) -> Case:
    """The case with the storm's damage in place of its own faults."""
    repair, storm = case.repair, standing(case, storm)
    if repair:
        hours = {name: own or repair.hours.get(name) for name, own in storm.repair_h.items()}
        known = {name: time for name, time in hours.items() if time}
        # A route is for the faults that it was drawn up for.
        repair = replace(
            repair, hours=known, crews=tuple(replace(c, route=()) for c in repair.crews)
        )
    return replace(case, faults=tuple(storm.repair_h), repair=repair)


def standing(case: Case, storm: Storm, *, built: bool = False) -> Storm:
    """Without the faults that hardening prevents, and unless `built`, those of unbuilt lines."""

    def breaks(fault: str) -> bool:
        branch = case.damaged(fault)
        is_there = built or not branch.investment
        return is_there and (branch.still_fails == 1 or _luck(storm, fault) < branch.still_fails)

    left = {fault: hours for fault, hours in storm.repair_h.items() if breaks(fault)}
    return storm if len(left) == len(storm.repair_h) else replace(storm, repair_h=left)


def saved_by(investment: Investment, storm: Storm) -> list[str]:
    own = (fault for fault in investment.harden if fault in storm.repair_h)
    return [fault for fault in own if _luck(storm, fault) >= investment.still_fails]


def damage_key(storm: Storm) -> str:
    return hashlib.sha256(json.dumps(sorted(storm.repair_h.items())).encode()).hexdigest()[:20]


def _luck(storm: Storm, fault: str) -> float:
    """A draw from 0 to 1 that is the same in every run, whatever is bought."""
    text = json.dumps([storm.name, sorted(storm.repair_h), fault])
    return int(hashlib.sha256(text.encode()).hexdigest()[:12], 16) / 16**12


def cut_off(case: Case, damage: DamageSet) -> np.ndarray:
    """By storm and bus: whether the damage takes its supply, before anything is restored."""
    fed = aftermath(replace(case, faults=())).in_service
    dark = np.zeros((len(damage), len(case.buses)), bool)
    for row, storm in zip(dark, damage.storms, strict=True):
        lost = fed - aftermath(after(case, storm)).in_service
        row[:] = [bus.name in lost for bus in case.buses]
    return dark


def break_risk(damage: DamageSet) -> dict[str, float]:
    """By branch: the probability that it breaks."""
    risk: dict[str, float] = {}
    for storm in damage.storms:
        for branch in storm.repair_h:
            risk[branch] = risk.get(branch, 0.0) + storm.probability
    return risk
