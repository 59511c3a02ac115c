"""Curves for the ties of a single-line diagram, bent so that they miss the buses."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

Point = tuple[float, float]
_BENDS = (0.15, -0.15, 0.3, -0.3, 0.0, 0.5, -0.5, 0.7, -0.7)  # in rows or columns
_SYMBOL_SHARES = (0.5, 0.45, 0.55, 0.4, 0.6, 0.35, 0.65, 0.3, 0.7, 0.25, 0.75)
_CLEAR = 0.3  # what is this far from a curve does not seem to lie on it
_MOST_SAMPLES = 100
_MOST_TIES = 200  # beyond that they cross each other however they bend, and the search is slow


@dataclass(frozen=True)
class _Curve:
    start: Point
    end: Point
    bend: Point  # from the middle of the straight line

    def point(self, share: float) -> Point:
        (x0, y0), (x1, y1), lift = self.start, self.end, 4 * share * (1 - share)
        return (
            x0 + (x1 - x0) * share + lift * self.bend[0],
            y0 + (y1 - y0) * share + lift * self.bend[1],
        )

    def samples(self) -> Iterator[Point]:
        steps = min(round(8 * math.dist(self.start, self.end)), _MOST_SAMPLES)
        return (self.point(step / steps) for step in range(1, steps))


def curves(ties: dict[str, tuple[Point, Point]], buses: set[Point]) -> dict[str, dict[str, object]]:
    """By name: each tie's `bend`, and the share of the way at which its `symbol` sits."""
    if len(ties) > _MOST_TIES:
        return {name: {"bend": _candidates(*ends)[0].bend} for name, ends in ties.items()}
    chosen = {name: _clearest(*ends, buses) for name, ends in ties.items()}
    passing = defaultdict(list)
    for name, curve in chosen.items():
        for point in curve.samples():
            passing[_cell(point)].append((name, point))

    def room(name: str, share: float) -> float:
        """A symbol on another tie or on a feeder's row would seem to belong there."""
        _, row = point = chosen[name].point(share)
        others = (math.dist(point, p) for other, p in passing[_cell(point)] if other != name)
        return min(_CLEAR, abs(row - round(row)), *others)

    return {
        name: {"bend": curve.bend, "symbol": max(_SYMBOL_SHARES, key=partial(room, name))}
        for name, curve in chosen.items()
    }


def _clearest(start: Point, end: Point, buses: set[Point]) -> _Curve:
    def crowding(curve: _Curve) -> float:
        total = 0.0
        for x, y in curve.samples():
            if (nearest := (round(x), round(y))) in buses and nearest not in (start, end):
                total += max(0.0, _CLEAR - math.dist((x, y), nearest)) ** 3  # hits count most
        return total

    return min(_candidates(start, end), key=crowding)


def _candidates(start: Point, end: Point) -> list[_Curve]:
    is_flat = abs(end[0] - start[0]) >= abs(end[1] - start[1])
    return [_Curve(start, end, (0, bend) if is_flat else (bend, 0)) for bend in _BENDS]


def _cell(point: Point) -> tuple[int, int]:
    """The space between two columns and two rows."""
    return math.floor(point[0]), math.floor(point[1])
