"""Generation that no plan dispatches, and the day over which it runs."""

import math
from dataclasses import replace
from pathlib import Path

from stochres.base.files import csv_text
from stochres.case.types import Case, Pv
from stochres.importers.grid import SourceNetwork, StaticUnit, note

_SCENARIO_FILE = "operating-point.csv"
_SUNRISE, _SUNSET = 6, 18


def with_static_units(grid: SourceNetwork, case: Case) -> Case:
    """Also adds the scenario file to the grid's files."""
    units: list[Pv] = []
    shares = {}
    for profile in sorted({unit.profile for unit in grid.static_units}):
        alike = [unit for unit in grid.static_units if unit.profile == profile]
        shares[profile] = max(unit.output_kw / unit.installed_kw for unit in alike)
        units += _rated(grid, alike, shares[profile])
    if not units:
        return case
    grid.files[_SCENARIO_FILE] = csv_text(
        ["scenario", "probability", "hour", "load", *shares],
        (
            ["source", 1, hour, 1.0]
            + [share * (_sun(hour) if name == "pv" else 1) for name, share in shares.items()]
            for hour in range(24)
        ),
    )
    for may_export, what in (
        (True, "Substations that may export"),
        (False, "Substations that may not export, as the source gives them no negative power"),
    ):
        note(grid.assumed, what, (b for b, s in grid.infeeds.items() if s.may_export == may_export))
    return replace(
        case,
        pv=tuple(units),
        scenario_file=Path(_SCENARIO_FILE),
        substations=tuple(
            replace(unit, export=grid.infeeds[unit.bus].may_export) for unit in case.substations
        ),
    )


def _sun(hour: int) -> float:
    """Half a sine wave, which is 1 in the hours on either side of noon."""
    day = _SUNSET - _SUNRISE
    height = math.sin(math.pi * (hour + 0.5 - _SUNRISE) / day) / math.cos(math.pi / 2 / day)
    return round(max(height, 0.0), 3)


def _rated(grid: SourceNetwork, units: list[StaticUnit], share: float) -> list[Pv]:
    """Units of one profile, each with the rating of which `share` is its output in the source."""
    profile, kw = units[0].profile, sum(unit.output_kw for unit in units)
    when = f"at noon, and nothing from {_SUNSET}:00 to {_SUNRISE:02}:00"
    grid.assumed.append(
        f"Static generators or negative loads ({len(units)}) follow the profile {profile}. By "
        f"{_SCENARIO_FILE}, they give the source's {kw:,.0f} kW "
        f"{when if profile == 'pv' else 'at every hour'}. Their reactive power is a fixed part "
        "of their buses' loads."
    )
    lower = [u for u in units if not math.isclose(u.output_kw, share * u.installed_kw)]
    note(
        grid.left_out,
        f"The ratings of static generators that run below the others' {share:.0%}, which are "
        "sized by their output instead",
        (f"{unit.installed_kw:,.6g} kW at bus {unit.bus}" for unit in lower),
    )
    sizes = ((unit.bus, unit.output_kw / share if share else unit.installed_kw) for unit in units)
    return [Pv(bus, kw, profile) for bus, kw in sizes if kw]
