"""A rule of thumb for the units that follow a reference: little loss, within its limits."""

from dataclasses import dataclass

import numpy as np

from stochres.model.linear import INNER_RADIUS
from stochres.network.forest import Forest, product
from stochres.resources.paper import PaperGrid
from stochres.resources.sources import Source

_PASSES = 4
# Keeps a reference a hair inside its limits, so that rounding cannot push it over.
_INSIDE = 1 - 1e-9


@dataclass(frozen=True)
class Unit:
    """What a generator or a group of MEGs can give. The region lies inside the model's."""

    row: int
    p_max: float
    q_max: float = np.inf
    radius: float = np.inf
    q_per_p: float | None = None

    def q_room(self, p: np.ndarray) -> np.ndarray:
        if self.q_per_p is not None:
            return self.q_per_p * p
        return np.minimum(self.q_max, np.sqrt(np.maximum(self.radius**2 - p**2, 0)))

    def nearest(self, power: np.ndarray, p_min: float = 0.0) -> np.ndarray:
        if np.isfinite(self.radius):
            power = power * (self.radius / np.maximum(np.abs(power), self.radius))
        p = np.clip(power.real, p_min, self.p_max)
        room = self.q_room(p)
        return p + 1j * np.clip(power.imag, -room, room)

    def flat_out(self, need: np.ndarray) -> np.ndarray:
        """The most it can give towards `need`."""
        return self.nearest((need.real.clip(min=0) + 1j * need.imag) * 1e9)


def _source_unit(source: Source, row: int) -> Unit:
    radius = np.inf if source.boxed else source.rating * INNER_RADIUS * _INSIDE
    return Unit(row, source.p_max * _INSIDE, source.q_max * _INSIDE, radius)


class Dispatcher:
    def __init__(self, grid: PaperGrid, megs: tuple[tuple[int, int], ...], forest: Forest) -> None:
        """`megs` pairs each site with the units that work there."""
        self._forest, sources = forest, list(enumerate(grid.sources))
        leader = {s.bus: i for i, s in reversed(sources) if s.is_substation or s.can_be_master}
        self.references = [leader[bus] for bus in forest.references]
        self.generators = [
            index
            for index, source in sources
            if source.bus in forest.row and index not in self.references
        ]
        self.units = [
            *(
                _source_unit(grid.sources[i], forest.row[grid.sources[i].bus])
                for i in self.generators
            ),
            *(
                Unit(forest.row[bus], count * grid.megs.unit_p, q_per_p=grid.megs.q_per_p)
                for bus, count in megs
            ),
        ]
        self.rows = np.array([unit.row for unit in self.units], dtype=int)
        references = [grid.sources[index] for index in self.references]
        self._references = [_source_unit(source, row) for row, source in enumerate(references)]
        self.p_min = np.array([source.p_min * INNER_RADIUS for source in references])[:, None]
        # Losses are about xᵀRx in the net loads x, where R is the resistance of shared paths.
        alone = np.arange(len(forest.buses))[:, None] == self.rows
        self._coupling = self._shared(alone * 1.0)

    def _shared(self, drawn: np.ndarray) -> np.ndarray:
        forest, resistance = self._forest, self._forest.table.impedance.real + 1e-9
        return forest.along_paths(resistance * forest.flows(drawn))[self.rows]

    def wanted(self, drawn: np.ndarray, effort: float) -> np.ndarray:
        """Outputs between least loss (effort 0) and flat out (effort 1)."""
        output = np.zeros((len(self.units), drawn.shape[1]), dtype=complex)
        if not self.units:
            return output
        pull = self._shared(drawn)
        for _ in range(_PASSES if effort < 1 else 0):
            for index, unit in enumerate(self.units):
                coupling = self._coupling[:, index, None]
                better = unit.nearest(
                    output[index] + pull[index] / np.maximum(coupling[index], 1e-12)
                )
                pull -= coupling * (better - output[index])
                output[index] = better
        if effort:
            need = product(self._forest.members, drawn)
            for index, unit in enumerate(self.units):
                most = unit.flat_out(need[self._forest.island[unit.row]])
                output[index] += effort * (most - output[index])
        return output

    def balanced(self, wanted: np.ndarray, need: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move the outputs until each reference can cover the rest of its island's `need`.

        Also returns each island's surplus, which only curtailment can remove.
        """
        output = wanted.copy()
        for island, reference in enumerate(self._references):
            local = np.flatnonzero(self._forest.island[self.rows] == island)
            if not len(local):
                continue
            units, p, q = [self.units[i] for i in local], wanted[local].real, wanted[local].imag
            rest = need[island] - wanted[local].sum(axis=0)
            target = reference.nearest(rest, float(self.p_min[island, 0]))
            most = np.array([unit.flat_out(need[island]).real for unit in units])
            p = _spread(p, (rest - target).real, np.zeros_like(p), np.maximum(most, p))
            room = np.array([unit.q_room(own) for unit, own in zip(units, p, strict=True)])
            q = np.clip(q, -room, room)
            rest = need[island] - (p + 1j * q).sum(axis=0)
            spare = reference.q_room(rest.real.clip(self.p_min[island, 0], reference.p_max))
            q = _spread(q, rest.imag - np.clip(rest.imag, -spare, spare), -room, room)
            output[local] = p + 1j * q
        return output, np.maximum(self.p_min - need.real, 0)


def _spread(
    values: np.ndarray, change: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Share `change` among the rows in proportion to their room."""
    room = np.where(change > 0, high, low) - values
    return values + room * np.minimum(np.abs(change) / (np.abs(room.sum(axis=0)) + 1e-30), 1)
