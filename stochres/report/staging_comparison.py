"""The methods of `prepare`, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

from stochres.jobs.prepare.job import Staging
from stochres.report.comparison import MethodResult, compare_csv, methods_summary
from stochres.report.page.methods import figures_of, placements_table
from stochres.report.staging import view_of


@dataclass(frozen=True)
class StagingResult:
    method: str
    seconds: float
    peak_mb: float  # summed over the ranks
    staging: Staging | None
    reason: str | None = None  # why there is none


def stagings_csv(results: Sequence[StagingResult]) -> str:
    return compare_csv([_as_method(result) for result in results])


def stagings_summary(results: Sequence[StagingResult]) -> str:
    lines = methods_summary([_as_method(result) for result in results], "placement")
    views = {r.method: view_of(r.staging) if r.staging else None for r in results}
    titles, rows = placements_table(views)
    widths = [max(map(len, column)) for column in zip(titles, *rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (titles, *rows)]
    return "\n".join([*lines, "", *table] if rows else lines)


def _as_method(result: StagingResult) -> MethodResult:
    return MethodResult(
        method=result.method,
        status=result.staging.status if result.staging else "no plan",
        seconds=result.seconds,
        peak_mb=result.peak_mb,
        plan=figures_of(result.staging) if result.staging else None,
        reason=result.reason,
    )
