"""The power flow as a whole: its equations, and what a solution of them says about the limits."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stochres.model.grid import Grid
from stochres.model.linear import apparent, voltage_chord
from stochres.model.matrix import Compiled
from stochres.model.point import Point
from stochres.model.power_flow import define_power_flow, flow_on


class Margins(NamedTuple):
    """By solution."""

    v_min: np.ndarray
    v_max: np.ndarray
    loading: np.ndarray  # of the fullest line; 1 is its limit
    invented: np.ndarray  # power lost beyond what the flows account for


class Physics:
    """Balanced DistFlow. Another power flow takes its place by overriding both methods."""

    name = "balanced"

    def define(self, point: Point) -> None:
        """Balance the point's injections within the limits, and add to its `losses`."""
        define_power_flow(point)

    def reader(self, point: Point, compiled: Compiled) -> Callable[[np.ndarray], Margins]:
        """A function of solutions [column, point] of the compiled point."""
        grid, block, lines = point.grid, point.block, range(len(point.grid.lines))
        table, starts = LineTable(grid, np.arange(len(lines))), grid.by_line.start[:-1]
        voltages = dict(block.v)
        pick_v, _ = compiled.stack(voltages.get(bus, 0) for bus in range(len(grid.names)))
        pick_p, pick_q = (
            compiled.stack(flow_on(point, i, part) for i in lines)[0] for part in "pq"
        )
        current2 = compiled.columns(block.current2.values())

        def read(solution: np.ndarray) -> Margins:
            v, size = pick_v @ solution, apparent(pick_p @ solution + 1j * (pick_q @ solution))
            voltage, served = np.sqrt(np.maximum(v, 0)), v > grid.v_min**2 / 2
            invented = solution[current2] - table.current2(size, v[starts])
            return Margins(
                v_min=voltage.min(axis=0, where=served, initial=grid.v_max),
                v_max=voltage.max(axis=0, initial=grid.v_min),
                loading=table.loading(size, v[starts]).max(axis=0, initial=0),
                invented=(invented * np.abs(table.impedance)).sum(axis=0),
            )

        return read


class LineTable:
    """The model's current and ampacity formulas for many lines and points at once."""

    def __init__(self, grid: Grid, lines: np.ndarray) -> None:
        """`lines` are indices, and -1 stands for none."""
        own = grid.by_line
        self.impedance, self.ampacity = own.impedance[lines, None], own.ampacity[lines, None]
        self._secants = np.ascontiguousarray(np.moveaxis(own.secants[lines], 0, -1))[..., None]
        self._chord = voltage_chord(grid.v_min, grid.v_max)

    def current2(self, apparent: np.ndarray, v_start: np.ndarray) -> np.ndarray:
        result = np.zeros_like(apparent)
        for per_apparent, per_v in self._secants:
            np.maximum(result, per_apparent * apparent - per_v * v_start, out=result)
        return result

    def loading(self, apparent: np.ndarray, v_start: np.ndarray) -> np.ndarray:
        return apparent / (self.ampacity * (self._chord[0] + self._chord[1] * v_start))
