"""The three-phase model of one tree, solved by a sweep over its zones at many points at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stochres.case.phases.live import Node
from stochres.model.linear import voltage_chord
from stochres.model.three_phase.steps import PhaseZones


class Swept(NamedTuple):
    """By point."""

    lowest: np.ndarray  # squared voltages
    highest: np.ndarray
    loading: np.ndarray
    given: np.ndarray  # by the reference
    fullest: np.ndarray  # the apparent power that it would give with all phases like its fullest
    losses: np.ndarray


class Chain:
    """What it draws is given by the `rows` of its zones, one zone after the other."""

    def __init__(self, zones: PhaseZones, bus: int, is_live: Callable[[int], object]) -> None:
        self._grid, self._bus = zones.problem.grid, bus
        # Each zone, the switch that feeds it, and its parent's place.
        order: list[tuple[int, int | None, int]] = [(int(self._grid.zone[bus]), None, -1)]
        for place, (zone, above, _) in enumerate(order):
            near = zones.around[zone]
            order += [
                (other, line, place) for line, other in near if line != above and is_live(line)
            ]
        self._order, self.rows = order, [zones.rows[zone] for zone, _, _ in order]
        self._steps = [zones.step(z, line, bus if line is None else None) for z, line, _ in order]
        self.starts = np.cumsum([0, *(len(own.buses) for own in self.rows)]).tolist()
        self.buses = np.array([each for own in self.rows for each in own.buses], dtype=int)
        self.load = np.concatenate([own.load for own in self.rows])[:, None]
        self.sun = np.vstack([own.sun for own in self.rows])  # [row, profile]
        self.has_its_phases = self._has_its_phases(zones)

    def _has_its_phases(self, zones: PhaseZones) -> bool:
        live: set[Node | None] = {None}
        for zone, line, _ in self._order:
            feed = zones.feeds.get(
                (zone, line, self._grid.names[self._bus] if line is None else None)
            )
            if feed is None:
                return False
            live.update(conductor for conductor, origin in feed.links.items() if origin in live)
            if not zones.supply.needed[zone] <= live:
                return False
        return True

    def sweep(self, drawn: np.ndarray) -> Swept:
        grid = self._grid
        readings = self._readings(drawn, grid.set_points[self._bus] ** 2)
        pairs = list(zip(self._steps, readings, strict=True))
        low = np.vstack([own[step.low] for step, own in pairs])
        high = np.vstack([own[step.high] for step, own in pairs])
        p, q, at = np.concatenate([own[step.meters] for step, own in pairs], axis=1)
        offset, slope = voltage_chord(grid.v_min, grid.v_max)
        given = readings[0][self._steps[0].given]
        given = given[::2] + 1j * given[1::2]
        return Swept(
            low.min(axis=0, initial=grid.v_max**2),
            high.max(axis=0, initial=grid.v_min**2),
            (np.hypot(p, q) / (offset + slope * at.clip(min=0))).max(axis=0, initial=0),
            given.sum(axis=0),
            len(given) * np.abs(given).max(axis=0),
            np.sum([own[step.losses] for step, own in pairs], axis=0),
        )

    def _readings(self, drawn: np.ndarray, top: float) -> list[np.ndarray]:
        """Flows from the ends inwards, then voltages from the reference outwards."""
        # Switched capacitors come on with the load; an island's controls are not counted on.
        loaded = self.load[:, 0] != 0
        level = drawn[loaded].real.sum(axis=0) / (self.load.real.sum() or 1)
        on = level.clip(0, 1) * (self._bus in self._grid.substations)
        readings = [
            (step.by_drawn @ drawn[start:stop]).real + step.fixed + step.switched * on
            for step, start, stop in zip(self._steps, self.starts, self.starts[1:], strict=False)
        ]
        for place in range(len(readings) - 1, -1, -1):
            step, own, (_, line, parent) = self._steps[place], readings[place], self._order[place]
            if step.stretch_p:
                own += step.by_loss @ np.minimum(
                    own[step.stretch_p] ** 2 + own[step.stretch_q] ** 2, 1e12
                )
            if line is not None:
                readings[parent] += self._steps[parent].by_switch[line] @ own[step.given]
        for step, own, (_, line, parent) in zip(self._steps, readings, self._order, strict=True):
            if line is None:
                own += top * step.by_voltage.sum(axis=1, keepdims=True)
            else:
                own += step.by_voltage @ readings[parent][self._steps[parent].at_switch[line]]
            step.regulate(own)
        return readings
