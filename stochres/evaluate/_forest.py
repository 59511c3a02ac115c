"""One period's served network as trees, in which flows and voltages are matrix products."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from stochres.model._grid import Grid, Line
from stochres.model._linear import voltage_chord
from stochres.model._schedule import Configuration


class LineTable:
    """The model's current and ampacity formulas for many lines and points at once."""

    def __init__(self, grid: Grid, lines: list[Line | None]) -> None:
        width = max((len(line.secants) for line in lines if line), default=0)
        self._secants = np.zeros((width, 2, len(lines), 1))
        for row, line in enumerate(lines):
            for block, secant in enumerate(line.secants if line else ()):
                self._secants[block, :, row, 0] = secant
        self.impedance = np.array([complex(ln.r, ln.x) if ln else 0j for ln in lines])[:, None]
        self._ampacity = np.array([ln.ampacity if ln else np.inf for ln in lines])[:, None]
        self._chord = voltage_chord(grid.v_min, grid.v_max)

    def current2(self, apparent: np.ndarray, v_start: np.ndarray) -> np.ndarray:
        result = np.zeros_like(apparent)
        for per_apparent, per_v in self._secants:
            np.maximum(result, per_apparent * apparent - per_v * v_start, out=result)
        return result

    def loading(self, apparent: np.ndarray, v_start: np.ndarray) -> np.ndarray:
        return apparent / (self._ampacity * (self._chord[0] + self._chord[1] * v_start))


class Forest:
    """Row k stands for bus `buses[k]` and the line that feeds it. References come first."""

    def __init__(self, grid: Grid, configuration: Configuration) -> None:
        self.references = configuration.references(grid)
        neighbours = defaultdict(list)
        for index, line in enumerate(grid.lines):
            if not line.switchable or index in configuration.live:
                neighbours[line.start].append((index, line.end))
                neighbours[line.end].append((index, line.start))

        buses = [grid.sources[index].bus for index in self.references]
        self.row = {bus: row for row, bus in enumerate(buses)}
        self.line_index = [-1] * len(buses)
        paths = [[row] for row in range(len(buses))]
        # Taps are absorbed by working with scale·v, which is continuous across them.
        scale = [1.0] * len(buses)
        for upper, bus in enumerate(buses):
            for index, other in neighbours[bus]:
                if other not in self.row:
                    line = grid.lines[index]
                    self.row[other] = len(buses)
                    paths.append([*paths[upper], len(buses)])
                    scale.append(scale[upper] * line.tap ** (2 if line.end == other else -2))
                    self.line_index.append(index)
                    buses.append(other)

        self.buses = np.array(buses, dtype=int)
        self.island = np.array([path[0] for path in paths], dtype=int)
        lines = [grid.lines[index] if index >= 0 else None for index in self.line_index]
        self.table = LineTable(grid, lines)
        self.start = [self.row[line.start] if line else k for k, line in enumerate(lines)]
        end = [self.row[line.end] if line else k for k, line in enumerate(lines)]
        count = len(buses)
        self.path = _incidence(paths, count)  # [bus, line between it and its reference]
        self._below = sparse.csr_array(self.path.T)
        self.members = self._below[: len(self.references)]  # [island, bus]
        self.at_end = sparse.csr_array(_incidence([[row] for row in end], count).T)
        self._outward = np.where(np.arange(count) == end, 1.0, -1.0)[:, None]
        self._scale = np.array(scale)[:, None]
        set_points = np.array([grid.sources[index].v_set ** 2 for index in self.references])
        self.v_set = set_points[self.island][:, None]

    def flows(self, drawn: np.ndarray) -> np.ndarray:
        """Complex power into each subtree. A reference's row holds its own output."""
        return product(self._below, drawn)

    def voltages(self, flows: np.ndarray, current2: np.ndarray) -> np.ndarray:
        """Squared voltages."""
        z = self.table.impedance
        drop = 2 * z.real * flows.real + 2 * z.imag * flows.imag
        drop -= self._outward * np.abs(z) ** 2 * current2
        return (self.v_set - self.path @ (self._scale[self.start] * drop)) / self._scale


def product(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """A real matrix times complex columns, at the cost of a real product."""
    return (matrix @ np.ascontiguousarray(values).view(float)).view(complex)


def _incidence(rows: list[list[int]], width: int) -> sparse.csr_array:
    columns = np.array([column for row in rows for column in row], dtype=int)
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(rows), width))
