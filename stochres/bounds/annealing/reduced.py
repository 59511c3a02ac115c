"""A smaller network that behaves almost like a large one, as most buses lie between switches."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stochres.bounds.skeleton import skeleton
from stochres.resources.paper import PaperGrid


class Reduction:
    """Dead ends join the bus that feeds them, and a section's loads are shared by its two ends."""

    def __init__(self, grid: PaperGrid, *, exact: bool = False) -> None:
        ends = [bus for ln in grid.lines if ln.switchable for bus in (ln.start, ln.end)]
        self._whole = grid
        self._frame = frame = skeleton(grid, range(len(grid.names)) if exact else ends)
        number = {bus: position for position, bus in enumerate(frame.nodes)}
        shares = sparse.lil_array((len(grid.names), len(number)))
        shares[frame.nodes, range(len(number))] = 1
        lines, self.line_of = [], np.array([s.lines[0] for s in frame.sections], int)
        for section in frame.sections:
            own = [grid.lines[index] for index in section.lines]
            start, end = section.buses[0], section.buses[-1]
            # Shared by resistance, the loads cause the same fall in voltage along the section.
            along = np.cumsum([line.r + 1e-12 for line in own])
            for bus, share in zip(section.buses[1:-1], along / along[-1], strict=False):
                shares[bus, number[start]] += 1 - share
                shares[bus, number[end]] += share
            if len(own) == 1:
                start, end = own[0].start, own[0].end
            r, x = sum(line.r for line in own), sum(line.x for line in own)
            lines.append(replace(own[0], start=number[start], end=number[end], r=r, x=x))
        self._shares, self.lines, self.number = shares.tocsr(), lines, number

    def fold(self, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From `drawn[point, bus]`: what each node draws, and how far v falls in its dead ends."""
        drawn, sag = drawn.T.copy(), np.zeros(drawn.shape[::-1])
        for bus, index, parent in self._frame.dead_ends:
            z = complex(self._whole.lines[index].r, self._whole.lines[index].x)
            drawn[parent] += drawn[bus] + z * np.abs(drawn[bus]) ** 2
            sag[parent] = np.maximum(sag[parent], sag[bus] + 2 * (z.conjugate() * drawn[bus]).real)
        worst = [(self._shares * column[:, None]).max(axis=0).toarray().ravel() for column in sag.T]
        shape = (drawn.shape[1], len(self.number))
        return np.ascontiguousarray(drawn.T @ self._shares), np.reshape(worst, shape)
