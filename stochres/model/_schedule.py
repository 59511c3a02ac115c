"""The first-stage decisions, as arrays over a `Grid`."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochres.model._grid import Grid


@dataclass(frozen=True)
class Configuration:
    """All that the first stage tells one period's power flow."""

    served: tuple[bool, ...]  # by zone
    live: frozenset[int]  # lines with a switch
    masters: frozenset[int]  # sources
    units: tuple[tuple[int, int], ...]  # (bus, MEG units working there)

    def references(self, grid: Grid) -> list[int]:
        """The sources that set an island's voltage."""
        return [i for i, unit in enumerate(grid.sources) if unit.is_substation or i in self.masters]


@dataclass(frozen=True, eq=False)
class Schedule:
    served: np.ndarray  # [period, zone]
    live: np.ndarray  # [period, line]: a closed switch between served buses
    masters: frozenset[int]  # sources
    sent: tuple[int, ...]  # MEG units by trip

    @cached_property
    def key(self) -> tuple[object, ...]:
        return self.served.tobytes(), self.live.tobytes(), self.masters, self.sent

    def input(self, grid: Grid, key: tuple[int, str, int]) -> float:
        """The value of a method of `Inputs` in a period; `key` is (period, name, argument)."""
        period, kind, index = key
        if kind == "units":
            trips = zip(grid.megs.trips, self.sent, strict=True)
            return sum(n for trip, n in trips if trip.bus == index and trip.first_period <= period)
        if kind == "master":
            return float(index in self.masters)
        return float(getattr(self, kind)[period, index])

    def configuration(self, grid: Grid, period: int) -> Configuration:
        units: Counter[int] = Counter()
        for trip, count in zip(grid.megs.trips, self.sent, strict=True):
            if count and trip.first_period <= period and self.served[period, grid.zone[trip.bus]]:
                units[trip.bus] += count
        return Configuration(
            served=tuple(self.served[period].tolist()),
            live=frozenset(np.flatnonzero(self.live[period]).tolist()),
            masters=self.masters,
            units=tuple(sorted(units.items())),
        )
