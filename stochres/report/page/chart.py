"""The geometry of a small SVG chart. `templates/chart.html` draws it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

Point = tuple[float, float]
_TIME_CHARACTERS = 36  # that fit along an axis, with room between the labels
_LEAST_SPAN = 1e-3  # of an axis, so that rounding noise is not drawn as a trend


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: list[tuple[float, str]]


@dataclass
class Chart:
    title: str
    x: Axis
    y: Axis
    remark: str = ""
    shapes: list[tuple[str, str]] = field(default_factory=list)  # CSS classes and path
    limits: list[tuple[float, str]] = field(default_factory=list)
    legend: list[tuple[str, str]] = field(default_factory=list)  # CSS classes and text
    tips: list[str] = field(default_factory=list)  # by period

    width, height = 400, 200
    top, right, bottom = 10, 382, 176

    @property
    def left(self) -> int:
        return max(44, 10 + 7 * max(len(label) for _, label in self.y.ticks))

    def across(self, x: float) -> float:
        return _scaled(x, self.x, self.left, self.right)

    def down(self, y: float) -> float:
        return _scaled(y, self.y, self.bottom, self.top)

    def line(self, style: str, points: Sequence[Point]) -> None:
        if points:
            self.shapes.append((f"line {style}", self._path(points)))

    def area(self, style: str, lower: Sequence[float], upper: Sequence[float]) -> None:
        self.outline(style, by_period(upper) + by_period(lower)[::-1])

    def outline(self, style: str, points: Sequence[Point]) -> None:
        self.shapes.append((f"area {style}", self._path(points) + "Z"))

    def _path(self, points: Sequence[Point]) -> str:
        left = self.left
        return "M" + "L".join(
            f"{_scaled(x, self.x, left, self.right)} {self.down(y)}" for x, y in points
        )


def by_period(values: Sequence[float]) -> list[Point]:
    """A value holds through its period, so it is drawn as a step."""
    return [(t + side, value) for t, value in enumerate(values) for side in (0, 1)]


def time_axis(times: Sequence[str]) -> Axis:
    stride = math.ceil(len(times) / min(6, _TIME_CHARACTERS // len(times[-1]) or 1))
    return Axis(0, len(times), [(t, times[t]) for t in range(0, len(times), stride)])


def value_axis(values: Iterable[float], suffix: str = "") -> Axis:
    """Round ticks that enclose the values."""
    values = list(values)
    low, high = min(values), max(values)
    if high - low < _LEAST_SPAN * max(1, abs(high)):
        high = low + max(1, abs(low) / 10)
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(m * power for m in (1, 2, 5, 10, 20) if m * power * 5.001 >= high - low)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    first, last = math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6)
    ticks = [(n * step, f"{n * step:,.{decimals}f}{suffix}") for n in range(first, last + 1)]
    return Axis(first * step, last * step, ticks)


def _scaled(value: float, axis: Axis, start: float, end: float) -> float:
    return round(start + (end - start) * (value - axis.low) / (axis.high - axis.low), 1)
