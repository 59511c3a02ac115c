"""The methods of `prepare`, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

from stochres._base.files import csv_text
from stochres.report._comparison import COLUMNS
from stochres.solve.staging._result import Staging


@dataclass(frozen=True)
class StagingResult:
    method: str
    seconds: float
    peak_mb: float  # summed over the ranks
    staging: Staging | None
    reason: str | None = None  # why there is none


def stagings_csv(results: Sequence[StagingResult]) -> str:
    return csv_text(COLUMNS, map(_row, results))


def stagings_summary(results: Sequence[StagingResult]) -> str:
    layout, styles = (
        "{:8}{:10}{:>14}{:>14}{:>9}{:>10}{:>10}",
        ("", "", ",.0f", ",.0f", ".2%", ".1f", ".0f"),
    )
    lines = [layout.format(*COLUMNS)]
    for row in map(_row, results):
        cells = (
            "" if v is None else format(v, style) for v, style in zip(row, styles, strict=True)
        )
        lines.append(layout.format(*cells))
    return "\n".join(lines + [f"{r.method}: {r.reason}" for r in results if r.reason])


def _row(result: StagingResult) -> tuple[object, ...]:
    own = result.staging
    figures = (
        (own.status, own.objective, own.bound, own.gap) if own else ("no plan", None, None, None)
    )
    return result.method, *figures, round(result.seconds, 2), round(result.peak_mb, 1)
