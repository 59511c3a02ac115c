"""A placement that is given, and the batches of storms on which it is judged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochres.base.errors import InputError
from stochres.jobs.prepare.groups import Group, Placement
from stochres.plan.file import read_json, validated
from stochres.uncertainty.damage import DamageSet


@dataclass(frozen=True)
class _Units:
    fleet: str
    at: str
    units: int


@dataclass(frozen=True)
class _Crew:
    crew: str
    at: str


@dataclass(frozen=True)
class Postings:
    units: tuple[_Units, ...]
    crews: tuple[_Crew, ...] = ()

    def within(self, groups: Sequence[Group]) -> Placement:
        placement = []
        for group in groups:
            rows = [(u.at, u.units) for u in self.units if group.fleet and u.fleet == group.name]
            rows += [(crew.at, 1) for crew in self.crews if group.crew and crew.crew == group.name]
            fits = all(
                at in group.places and 0 <= n <= group.room[group.places.index(at)]
                for at, n in rows
            )
            if not fits or sum(n for _, n in rows) != len(group.home):
                raise InputError(
                    f"staging: its places for {group.name!r} do not fit the case; "
                    "give the case that it was made from"
                )
            placement.append(
                tuple(sorted(group.places.index(at) for at, n in rows for _ in range(n)))
            )
        return tuple(placement)


def postings_of(staging: Any) -> Postings:
    """Of a result, of `staging.json`, or of the folder that holds it."""
    if not isinstance(staging, str | Path):
        return validated(Postings, {"units": staging.units, "crews": staging.crews}, "staging")
    path = Path(staging) / "staging.json" if Path(staging).is_dir() else Path(staging)
    return validated(Postings, read_json(path, 1), str(path))


def in_batches(damage: DamageSet, count: int, seed: int) -> list[DamageSet]:
    source = damage.path or "damage"
    if not 2 <= count <= len(damage):
        raise InputError(f"batches: expected from 2 to the {len(damage):,} storms, not {count}")
    if not damage.is_equally_likely:
        raise InputError(f"{source}: the interval needs equally likely draws, not a reduced set")
    order = np.random.default_rng(seed).permutation(len(damage))
    return [
        DamageSet(tuple(replace(damage.storms[i], probability=1 / len(part)) for i in part))
        for part in np.array_split(order, count)
    ]
