"""The faulted network, indexed and in per unit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochres.model.reach import Reach


@dataclass(frozen=True)
class Line:
    """A circuit that can carry power: one branch, or parallel branches with no switch."""

    name: str
    start: int
    end: int
    r: float
    x: float
    tap: float
    ampacity: float  # inf: no limit
    switchable: bool
    reach: Reach
    secants: tuple[tuple[float, float], ...]  # none if its losses do not count

    @property
    def flow_sign(self) -> int:
        """The sign that both P and Q must have, or 0 if they can have either."""
        return 0 if self.reach.supply else self.reach.direction


class LineArrays(NamedTuple):
    """By line. The last entry stands for no line."""

    start: np.ndarray
    end: np.ndarray
    impedance: np.ndarray
    ampacity: np.ndarray
    secants: np.ndarray  # [line, block, (m, c)], filled up with zeros


@dataclass(frozen=True, eq=False)
class Positions:
    """Every switch that can move, even one that can never carry power."""

    names: tuple[str, ...]
    zones: np.ndarray  # [switch, end]
    line: np.ndarray  # -1 if it is not one of the grid's lines
    closed: np.ndarray  # before the first step

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid:
    base_kva: float
    v_min: float
    v_max: float
    # By bus:
    names: tuple[str, ...]
    load: np.ndarray  # complex, nominal
    shunt: np.ndarray  # complex power drawn at 1 p.u.
    profile: np.ndarray
    shed_price: np.ndarray  # per kWh
    zone: np.ndarray
    # By zone:
    kept: np.ndarray  # it must stay served
    reachable: np.ndarray  # some plan could serve it
    droppable: np.ndarray  # it may go dark again
    lines: tuple[Line, ...]
    positions: Positions
    # The buses that can be a reference, each with its set voltage:
    substations: dict[int, float]
    masters: dict[int, float]
    # Only when a plan is mended for AC:
    derating: float = 1.0  # of the references' ratings
    lossless_ceiling: bool = False  # v_max binds the voltage that there would be with no losses

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def buses(self) -> list[int]:
        """The buses that some plan could serve."""
        return np.flatnonzero(self.reachable[self.zone]).tolist()

    @cached_property
    def switches(self) -> dict[int, tuple[int, int]]:
        """The zones at the start and end of each line that has a switch."""
        return {
            index: (int(self.zone[line.start]), int(self.zone[line.end]))
            for index, line in enumerate(self.lines)
            if line.switchable
        }

    @cached_property
    def by_line(self) -> LineArrays:
        lines = self.lines
        secants = np.zeros((len(lines) + 1, max((len(ln.secants) for ln in lines), default=0), 2))
        for index, line in enumerate(lines):
            secants[index, : len(line.secants)] = np.reshape(line.secants, (-1, 2))
        rows = [(ln.start, ln.end, complex(ln.r, ln.x), ln.ampacity) for ln in lines]
        start, end, impedance, ampacity = map(np.array, zip(*rows, (0, 0, 0j, np.inf), strict=True))
        return LineArrays(start, end, impedance, ampacity, secants)

    @cached_property
    def links(self) -> list[list[tuple[int, int, float]]]:
        """By bus: each line there, its other end, and the squared ratio of its tap that way."""
        links: list[list[tuple[int, int, float]]] = [[] for _ in self.names]
        for index, line in enumerate(self.lines):
            links[line.start].append((index, line.end, line.tap**2))
            links[line.end].append((index, line.start, line.tap**-2))
        return links

    @cached_property
    def substation_zones(self) -> set[int]:
        return {int(self.zone[bus]) for bus in self.substations}

    @cached_property
    def set_points(self) -> dict[int, float]:
        return self.substations | self.masters

    @cached_property
    def open_circuits(self) -> list[int]:
        """Switches behind which even a short circuit draws under 1% of either zone's load."""
        load = np.bincount(self.zone, np.abs(self.load), len(self.kept))
        load[list(self.substation_zones)] = load.max()  # no switch feeds them
        impedance = [abs(complex(line.r, line.x)) for line in self.lines]
        return [n for n, ends in self.switches.items() if impedance[n] * min(load[[*ends]]) > 100]

    def tightened(self, margin: float, *, ceiling: bool = False) -> "Grid":
        """Ratings lower by the share `margin`, and the voltage band narrower to match."""
        return replace(
            self,
            v_min=min([self.v_min + margin / 4, *self.set_points.values()]),
            v_max=max([self.v_max - margin / 4, *self.set_points.values()]),
            lines=tuple(replace(ln, ampacity=ln.ampacity * (1 - margin)) for ln in self.lines),
            derating=1 - margin,
            lossless_ceiling=ceiling,
        )
