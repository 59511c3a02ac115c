"""The first-stage decisions, as arrays over a `Grid`."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochres.model.grid import Grid


@dataclass(frozen=True)
class Topology:
    """One period's network."""

    served: tuple[bool, ...]  # by zone
    live: frozenset[int]  # lines with a switch
    masters: frozenset[int]  # buses

    def references(self, grid: Grid) -> list[int]:
        """The buses that set an island's voltage."""
        stations = (bus for bus in grid.substations if self.served[grid.zone[bus]])
        return [*stations, *(bus for bus in grid.masters if bus in self.masters)]


@dataclass(frozen=True, eq=False)
class Schedule:
    served: np.ndarray  # [period, zone]
    live: np.ndarray  # [period, line]: a closed switch between served buses
    master: np.ndarray  # [period, bus]
    chosen: frozenset[tuple[str, Hashable]] = frozenset()  # the components' decisions that are 1
    closed: np.ndarray | None = None  # [period, switch], if any is moved in the dark

    @cached_property
    def key(self) -> tuple[object, ...]:
        tables = (self.served, self.live, self.master, self.closed)
        return *(np.packbits(each).tobytes() for each in tables if each is not None), self.chosen

    def topology(self, period: int) -> Topology:
        return Topology(
            served=tuple(self.served[period].tolist()),
            live=frozenset(np.flatnonzero(self.live[period]).tolist()),
            masters=frozenset(np.flatnonzero(self.master[period]).tolist()),
        )

    @property
    def topologies(self) -> list[Topology]:
        return [self.topology(t) for t in range(len(self.served))]

    def decided(self, component: str) -> set[Hashable]:
        return {key for owner, key in self.chosen if owner == component}

    def positions(self, grid: Grid) -> np.ndarray:
        """[period, switch]. By default, switches in dark areas stay as they are (correction 5)."""
        if self.closed is not None:
            return self.closed
        switches, rows = grid.positions, [grid.positions.closed]
        for served, live in zip(self.served, self.live, strict=True):
            touched = served[switches.zones].any(axis=1)
            rows.append(np.where(touched, np.append(live, False)[switches.line], rows[-1]))
        return np.array(rows[1:])

    def operations(self, grid: Grid) -> int:
        return int(np.diff(np.vstack([grid.positions.closed, self.positions(grid)]), axis=0).sum())

    def with_positions(self, grid: Grid, closed: np.ndarray) -> "Schedule":
        plain = replace(self, closed=None)
        return plain if (plain.positions(grid) == closed).all() else replace(self, closed=closed)

    def taken(self, periods: np.ndarray | list[int]) -> "Schedule":
        """Each period gets the topology of the one that `periods` names."""
        return Schedule(self.served[periods], self.live[periods], self.master[periods], self.chosen)
