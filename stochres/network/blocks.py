"""The three-phase model's zones, laid out for `sweep_phases`."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from stochres.base.kernels import Table, table_of
from stochres.case.phases.live import Node
from stochres.model.three_phase.steps import PhaseZones, Step
from stochres.network.tables import BLOCK, DEAD, LINK, NONE, TAP

_FEED_ROWS = 6  # P and Q on three phases


class Blocks:
    def __init__(self, zones: PhaseZones) -> None:
        self._zones, self._grid = zones, zones.problem.grid
        self._blocks: list[dict[str, Any]] = []
        self._taps: list[dict[str, Any]] = []
        self._links: list[dict[str, Any]] = []
        self._matrices, self._entries = [np.zeros(0)], 0
        self._readings: dict[int, int] = {}  # by zone: where its own begin
        self.readings = 0  # of all zones
        self.conductors = defaultdict[Node, int](count().__next__)
        self._unsure = defaultdict(list)
        for node in sorted(zones.supply.unsure):
            self._unsure[int(self._grid.zone[self._grid.index[node[0]]])].append(node)

    def tables(self) -> tuple[Table, Table, Table, Table]:
        blocks, slopes = table_of(BLOCK, self._blocks), np.concatenate(self._matrices)
        return blocks, slopes, table_of(TAP, self._taps), table_of(LINK, self._links)

    def add(self, line: int | None, bus: int) -> bool:
        """One more feed, unless it lacks a phase that its zone needs."""
        grid, zones, zone = self._grid, self._zones, int(self._grid.zone[bus])
        if (
            feed := zones.feeds.get((zone, line, grid.names[bus] if line is None else None))
        ) is None:
            return False
        step = zones.step(zone, line, bus if line is None else None)
        matrix, phases = _matrix(step), step.by_voltage.shape[1]
        if zone not in self._readings:
            self._readings[zone] = self.readings
            self.readings += len(matrix) + _FEED_ROWS
        block = {
            "matrix": self._entries,
            "size": len(matrix),
            "readings": self._readings[zone],
            "phases": phases,
            "stretches": len(step.stretch_p),
            "lows": len(step.low),
            "highs": len(step.high),
            "meters": step.meters.shape[1],
            "first_loss": matrix.shape[1] - phases - len(step.taps) - len(step.stretch_p),
            "first_tap": len(self._taps),
            "first_link": len(self._links),
        }
        self._matrices.append(matrix.T.ravel())
        self._entries += matrix.size
        self._taps += _taps(step)
        for node in dict.fromkeys([*feed.links, *self._unsure[zone]]):
            origin = feed.links.get(node)
            known = self.conductors[origin] if origin in zones.supply.unsure else NONE
            link = {"origin": known if node in feed.links else DEAD}
            needed = node in zones.supply.needed[zone]
            self._links.append(link | {"conductor": self.conductors[node], "needed": needed})
        block |= {"stop_tap": len(self._taps), "stop_link": len(self._links)}
        self._blocks.append(block | ({} if line is None else self._place_above(line, zone)))
        return True

    def _place_above(self, line: int, zone: int) -> dict[str, int]:
        rows = self._zones.rows[sum(self._grid.switches[line]) - zone]
        above = rows.zone
        switches = list(above.switch_nodes)
        before = sum(len(above.switch_nodes[each]) for each in switches[: switches.index(line)])
        voltages = sum(above.sure[[*above.watched.low, *above.watched.high]])
        first = 2 * len(above.stretches) + voltages + 3 * len(above.watched.meters)
        return {"row": first + before, "column": 4 + 2 * len(rows.buses) + 2 * before}


def _matrix(step: Step) -> np.ndarray:
    by_node = np.stack([step.by_drawn.real, -step.by_drawn.imag], axis=2)
    columns = np.hstack(
        [
            step.fixed,
            step.switched,
            np.zeros((len(step.fixed), 2)),  # the node that stands for the zone
            by_node.reshape(len(by_node), -1),
            *step.by_switch.values(),
            step.by_loss,
            *(slope for _, _, slope, _ in step.taps),
            step.by_voltage,
        ]
    )
    rows = [*step.stretch_p, *step.stretch_q, *step.low, *step.high, *step.meters.ravel()]
    rows += [row for own in step.at_switch.values() for row in own]
    rows += [row for *_, own in step.taps for row in own]
    return np.vstack([columns[np.array(rows, dtype=int)], columns[step.given]])


def _taps(step: Step) -> Iterator[dict[str, Any]]:
    for tap, backwards, _, _ in step.taps:
        least, most, target = tap.setting(backwards)
        yield {
            "held": int(tap.holds_far != backwards),
            "least_gain": least,
            "most_gain": most,
            "target": target,
            "compensates": not backwards,
        }
