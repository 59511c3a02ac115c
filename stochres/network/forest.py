"""One period's served network as trees, in which flows and voltages are running sums."""

import numpy as np
from scipy import sparse

from stochres.model.grid import Grid
from stochres.model.physics import LineTable
from stochres.model.schedule import Topology


class Forest:
    """Row k stands for bus `buses[k]` and the line that feeds it.

    Rows are in depth-first order, so each subtree is a run of them. Memory is linear in the buses.
    """

    def __init__(self, grid: Grid, topology: Topology) -> None:
        self.references = topology.references(grid)
        links, shut = grid.links, grid.switches.keys() - topology.live
        self.row: dict[int, int] = {}
        # Taps are absorbed by working with scale·v, which is continuous across them.
        waiting = [(bus, -1, -1, n, 1.0) for n, bus in reversed(list(enumerate(self.references)))]
        visits: list[tuple[int, int, int, int, float]] = []
        while waiting:
            bus, _, _, island, scale = visit = waiting.pop()
            self.row[bus] = len(visits)
            visits.append(visit)
            for index, other, ratio in links[bus]:
                if other not in self.row and index not in shut:
                    waiting.append((other, index, self.row[bus], island, scale * ratio))

        table, count = np.array(visits).reshape(-1, 5), len(visits)
        self.buses, self.line_index, parent, self.island = table[:, :4].T.astype(int)
        self.roots = np.flatnonzero(parent < 0)
        stop = list(range(1, count + 1))
        for row, upper in reversed(list(enumerate(parent.tolist()))):
            if upper >= 0:
                stop[upper] = max(stop[upper], stop[row])
        self._stop, rows = np.array(stop, dtype=int), np.arange(count)
        # A line's term starts to count at its own row, and stops after its subtree.
        self._steps = (_incidence(rows, count + 1) - _incidence(self._stop, count + 1))[:count]
        self.table = LineTable(grid, self.line_index)
        row_of = np.zeros(len(grid.names), dtype=int)
        row_of[self.buses] = rows
        self.start, end = (
            np.where(parent < 0, rows, row_of[ends[self.line_index]])
            for ends in (grid.by_line.start, grid.by_line.end)
        )
        self.members = _incidence(self.island, len(self.references))  # [island, bus]
        self.at_end = _incidence(end, count)
        self._outward = np.where(rows == end, 1.0, -1.0)[:, None]
        self._scale = table[:, 4:]
        set_points = np.array([grid.set_points[bus] ** 2 for bus in self.references])
        self.v_set = set_points[self.island][:, None]

    def flows(self, drawn: np.ndarray) -> np.ndarray:
        """Power into each subtree. A reference's row holds its own output."""
        sums = np.zeros((len(drawn) + 1, drawn.shape[1]), dtype=drawn.dtype)
        np.cumsum(drawn, axis=0, out=sums[1:])
        return sums[self._stop] - sums[:-1]

    def along_paths(self, by_line: np.ndarray) -> np.ndarray:
        """For each bus, the sum over the lines between it and its reference."""
        steps = product(self._steps, by_line) if np.iscomplexobj(by_line) else self._steps @ by_line
        return np.cumsum(steps, axis=0, out=steps)

    def voltages(self, flows: np.ndarray, current2: np.ndarray) -> np.ndarray:
        """Squared voltages."""
        z = self.table.impedance
        drop = 2 * z.real * flows.real + 2 * z.imag * flows.imag
        drop -= self._outward * np.abs(z) ** 2 * current2
        return (self.v_set - self.along_paths(self._scale[self.start] * drop)) / self._scale


def product(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """A real matrix times complex columns, at the cost of a real product."""
    return (matrix @ np.ascontiguousarray(values, dtype=complex).view(float)).view(complex)


def _incidence(row_of: np.ndarray, height: int) -> sparse.csr_array:
    """A 1 in each column."""
    count = len(row_of)
    return sparse.csr_array((np.ones(count), (row_of, np.arange(count))), shape=(height, count))
