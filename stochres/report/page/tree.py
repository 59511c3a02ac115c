"""A single-line diagram of a radial network, for cases that give no coordinates.

A feeder's longest path runs straight from left to right. Laterals hang above or below it, as
near as they fit, so no two branches of the tree cross.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Link = tuple[int, int]
_ORDERED_SIBLINGS = 16  # ordering more by their ties takes long and shows nothing


@dataclass
class _Shape:
    """A subtree whose root is on row 0. Rows count downwards."""

    rows: dict[int, int]  # by bus
    extent: dict[int, tuple[int, int]]  # the first and last row in use, by column

    def clearance(self, other: "_Shape", side: int) -> int:
        """The nearest row above (−1) or below (1) at which `other` fits."""
        shared = [(self.extent[c], span) for c, span in other.extent.items() if c in self.extent]
        if side > 0:
            return max(own[1] - span[0] for own, span in shared) + 1
        return min(own[0] - span[1] for own, span in shared) - 1

    def add(self, other: "_Shape", offset: int) -> None:
        self.rows.update((bus, row + offset) for bus, row in other.rows.items())
        for column, (first, last) in other.extent.items():
            own = self.extent.get(column, (first + offset, last + offset))
            self.extent[column] = (min(own[0], first + offset), max(own[1], last + offset))


class Tree:
    """A spanning forest of `links`, grown from `roots` first. `ties` are the other branches."""

    def __init__(
        self, count: int, links: Sequence[Link], ties: Sequence[Link], roots: Sequence[int]
    ) -> None:
        self._ties = _neighbours(count, ties)
        self._children: list[list[int]] = [[] for _ in range(count)]
        self._column: dict[int, int] = {}
        self.parent: dict[int, int] = {}
        self._roots = self._grow(_neighbours(count, links), [*roots, *range(count)])
        self._height = [0] * count
        for bus, parent in reversed(self.parent.items()):
            self._height[parent] = max(self._height[parent], self._height[bus] + 1)

    def positions(self) -> list[tuple[float, float]]:
        """Each bus's column and row."""
        whole = self._shape(self._roots[0])
        for root in self._roots[1:]:
            shape = self._shape(root)
            whole.add(shape, whole.clearance(shape, 1))
        return [(self._column[bus], whole.rows[bus]) for bus in range(len(self._column))]

    def _grow(self, neighbours: list[list[int]], candidates: Iterable[int]) -> list[int]:
        roots = []
        for root in candidates:
            if root in self._column:
                continue
            roots.append(root)
            self._column[root], queue = 0, [root]
            for bus in queue:
                for other in neighbours[bus]:
                    if other not in self._column:
                        self._column[other], self.parent[other] = self._column[bus] + 1, bus
                        self._children[bus].append(other)
                        queue.append(other)
        return roots

    def _shape(self, root: int) -> _Shape:
        # Only laterals recurse, and each is shorter than its trunk: the depth stays near √buses.
        trunk = [root]
        while children := self._children[trunk[-1]]:
            trunk.append(max(children, key=self._height.__getitem__))
        shape = _Shape(dict.fromkeys(trunk, 0), {self._column[bus]: (0, 0) for bus in trunk})
        for bus in reversed(trunk):  # far end first, so that nearer laterals go round the outside
            waiting = [self._shape(c) for c in self._children[bus] if c not in shape.rows]
            while waiting:
                options = (
                    (self._cost(shape, lateral, offset), index, offset)
                    for index, lateral in enumerate(waiting[:_ORDERED_SIBLINGS])
                    for offset in (shape.clearance(lateral, -1), shape.clearance(lateral, 1))
                )
                _, index, offset = min(options)
                shape.add(waiting.pop(index), offset)
                shape.add(_Shape({}, {self._column[bus]: (0, 0)}), offset)  # the elbow
        return shape

    def _cost(self, shape: _Shape, lateral: _Shape, offset: int) -> tuple[bool, float]:
        """Laterals tied to what is drawn come first, on the side that keeps their ties short."""
        lengths = [
            abs(shape.rows[other] - row - offset) + 2 * (shape.rows[other] * offset < 0)
            for bus, row in lateral.rows.items()
            for other in self._ties[bus]
            if other in shape.rows
        ]
        return not lengths, abs(offset) + 2 * sum(lengths) / max(len(lengths), 1)


def _neighbours(count: int, links: Sequence[Link]) -> list[list[int]]:
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for start, end in links:
        neighbours[start].append(end)
        neighbours[end].append(start)
    return neighbours
