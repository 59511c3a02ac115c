"""Damage scenarios."""

from collections.abc import Mapping
from pathlib import Path

from stochres.base.errors import InputError
from stochres.base.files import Output
from stochres.case.names import branch_names
from stochres.case.row_rules import unknown_bus
from stochres.case.types import Case
from stochres.case.validate import validate
from stochres.uncertainty import damage_reduction, fragility
from stochres.uncertainty.damage import DamageSet
from stochres.uncertainty.damage_file import (
    damage_files,
    read_break_probabilities,
    read_damage,
    read_winds,
)
from stochres.uncertainty.rules import checked_damage


def draw_damage(
    case: Case,
    count: int,
    *,
    wind: float | None = None,
    wind_by_bus: Mapping[str, float] | str | Path | None = None,
    probability_by_branch: Mapping[str, float] | str | Path | None = None,
    wind_spread: float = 0.15,
    seed: int = 0,
    gusts: bool = False,
) -> DamageSet:
    """Draw equally likely storms. Each table is a mapping or a file.

    Winds are in m/s. They are sustained speeds, or peak gusts with `gusts`.
    """
    validate(case)
    if isinstance(wind_by_bus, str | Path):
        wind_by_bus = read_winds(Path(wind_by_bus), case)
    if isinstance(probability_by_branch, str | Path):
        probability_by_branch = read_break_probabilities(Path(probability_by_branch), case)
    winds, given = wind_by_bus or {}, probability_by_branch or {}
    for bus in (bus for bus in winds if bus not in case.bus_by_name):
        raise InputError(f"wind_by_bus: {unknown_bus(str(bus), case.bus_by_name)}")
    names = branch_names(case, given, "probability_by_branch", "probability for")
    probabilities = dict(zip(names, given.values(), strict=True))
    return fragility.draw_damage(case, count, wind, winds, probabilities, wind_spread, seed, gusts)


def reduce_damage(case: Case, damage: DamageSet, count: int, *, seed: int = 0) -> DamageSet:
    """At most `count` of the storms, weighted so that they stand for all. The worst are kept."""
    return damage_reduction.reduce_damage(case, damage_for(case, damage), count, seed)


def load_damage(case: Case, path: str | Path) -> DamageSet:
    """Read a damage file: `scenario,probability,branch,repair_h`."""
    validate(case)
    return read_damage(Path(path), case)


def save_damage(damage: DamageSet, path: str | Path) -> None:
    Output("damage").write(damage_files(checked_damage(damage), Path(path)))


def damage_for(case: Case, damage: DamageSet | str | Path) -> DamageSet:
    """The set in this file, or the given one if it fits the case."""
    validate(case)
    if isinstance(damage, DamageSet):
        return checked_damage(damage, case)
    return load_damage(case, damage)
