"""The summary of `invest`."""

from pathlib import Path

from stochres.jobs.invest.job import Investment
from stochres.report.decision import details_of, record_of
from stochres.report.page.investment import parse_investment
from stochres.report.page.words import shown


def investment_summary(result: Investment) -> str:
    view = parse_investment(record_of(result), details_of(result, result.invested_case), Path())
    stop = "" if result.status == "optimal" else f" Stopped: {result.stop_reason}."
    lines = [*result.notes, view.verdict, f"{result.case}: {view.lead}{stop}"]
    if result.objective is not None:
        proof = (
            f"; no choice costs less than {shown(result.bound)} (gap {shown(result.gap, '.2%')})"
        )
        lines.append(f"{view.measure} of a storm {result.objective:,.0f}{proof}.")
        lines.append(f"With nothing bought it is {shown(result.as_is)}.")
    lines = [*filter(None, lines)]
    if result.purchases:
        lines += ["", f"  {'price':>12}  {'saves about':>12}"]
        lines += [
            f"  {shown(p.cost):>12}  {shown(p.saving):>12}  {p.name}" for p in view.purchases()
        ]
    if len(rows := view.frontier_rows()) > 1:
        titles = ["budget", "", "spent", "cost", "bound"]
        lines += ["", *("  ".join(f"{c:>12}" for c in (r[0], *r[2:])) for r in (titles, *rows))]
    return "\n".join(lines)
