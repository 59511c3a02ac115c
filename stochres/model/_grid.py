"""The faulted network and its resources, indexed and in per unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochres.model._reach import Reach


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
    secants: tuple[tuple[float, float], ...]  # none if it has no impedance

    @property
    def flow_sign(self) -> int:
        """The sign that both P and Q must have, or 0 if they can have either."""
        return 0 if self.reach.supply else self.reach.direction


def secant_table(lines: Sequence[Line]) -> np.ndarray:
    """[line, block, (m, c)], filled up with zeros."""
    table = np.zeros((len(lines), max((len(line.secants) for line in lines), default=0), 2))
    for index, line in enumerate(lines):
        table[index, : len(line.secants)] = np.reshape(line.secants, (-1, 2))
    return table


@dataclass(frozen=True)
class Source:
    """A substation or a generator."""

    label: str
    bus: int
    rating: float
    p_min: float
    p_max: float
    q_max: float
    boxed: bool  # a stated power factor keeps P and Q inside the rating
    v_set: float
    is_substation: bool
    can_be_master: bool

    def derated(self, share: float) -> "Source":
        return replace(
            self,
            rating=self.rating * share,
            p_min=self.p_min * share,
            p_max=self.p_max * share,
            q_max=self.q_max * share,
        )


@dataclass(frozen=True)
class PvUnit:
    bus: int
    rating: float
    profile: int


@dataclass(frozen=True)
class Trip:
    """A way for MEGs to go from a depot to a site in time to be of use."""

    depot: str
    bus: int
    most: int
    first_period: int


@dataclass(frozen=True)
class Megs:
    unit_p: float
    q_per_p: float
    stock: dict[str, int]
    room: dict[int, int]  # by bus
    trips: tuple[Trip, ...]

    def most_present(self, bus: int, period: float = math.inf) -> int:
        """The units that could be working at a site by then."""
        in_time = (t.most for t in self.trips if t.bus == bus and t.first_period <= period)
        return min(self.room[bus], sum(in_time))


@dataclass(frozen=True, eq=False)
class Grid:
    base_kva: float
    v_min: float
    v_max: float
    # By bus:
    names: tuple[str, ...]
    load: np.ndarray  # complex, nominal
    shunt: np.ndarray  # complex power drawn at 1 p.u.
    profile: np.ndarray
    dr_share: np.ndarray
    shed_price: np.ndarray  # per kWh
    zone: np.ndarray
    # By zone:
    kept: np.ndarray  # the faults did not cut it off
    reachable: np.ndarray  # some plan could serve it
    lines: tuple[Line, ...]
    sources: tuple[Source, ...]
    pv: tuple[PvUnit, ...]
    megs: Megs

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
    def black_starts(self) -> list[int]:
        return [index for index, source in enumerate(self.sources) if source.can_be_master]

    @cached_property
    def substation_zones(self) -> set[int]:
        return {int(self.zone[source.bus]) for source in self.sources if source.is_substation}

    def tightened(self, margin: float) -> "Grid":
        """Ratings lower by the share `margin`, and the voltage band narrower to match."""
        set_points = [s.v_set for s in self.sources if s.is_substation or s.can_be_master]
        return replace(
            self,
            v_min=min([self.v_min + margin / 4, *set_points]),
            v_max=max([self.v_max - margin / 4, *set_points]),
            lines=tuple(replace(ln, ampacity=ln.ampacity * (1 - margin)) for ln in self.lines),
            sources=tuple(source.derated(1 - margin) for source in self.sources),
        )
