"""The crews' and units' work as bars along the hours. `templates/timeline.html` draws them."""

import math
from dataclasses import dataclass

from stochres.report.page.movements import Mover, Span, movers
from stochres.report.page.result import Result
from stochres.report.page.words import clock

_MOST_TICKS = 4
_TICK_HOURS = (0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24)


@dataclass(frozen=True)
class Timeline:
    rows: list[Mover]
    hours: float  # to the end of the horizon, or of the last repair
    ticks: list[tuple[float, str]]

    def extent(self, start_h: float, end_h: float) -> str:
        """A bar's place in its row, as CSS."""
        left, right = (100 * min(max(h, 0), self.hours) / self.hours for h in (start_h, end_h))
        return f"left:{left:.2f}%;width:{right - left:.2f}%"

    def label(self, span: Span) -> str:
        if span.state != "working" or span.place is None:
            return ""
        kind, name = span.place
        return f"bus {name}" if kind == "bus" else name


def _is_repair(row: Mover, span: Span) -> bool:
    return row.kind == "crew" and span.state == "working"


def timeline(result: Result) -> Timeline | None:
    rows, details = movers(result), result.details
    if not rows:
        return None
    ends = (span.end_h for row in rows for span in row.spans if _is_repair(row, span))
    hours = max([details.horizon_h, *ends])
    days = 24 * math.ceil(hours / 24 / _MOST_TICKS)
    step = next((step for step in _TICK_HOURS if step * _MOST_TICKS >= hours), days)
    marks = (n * step for n in range(_MOST_TICKS) if n * step < 0.9 * hours)
    return Timeline(rows, hours, [(hour, clock(details, hour)) for hour in marks])
