"""Methods side by side: `compare.csv`, and where the plans differ."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from stochres._base.files import csv_text
from stochres.plan._types import Plan
from stochres.report._terminal import listed

COLUMNS = ("method", "status", "objective", "bound", "gap", "seconds", "peak_mb")


@dataclass(frozen=True, kw_only=True)
class MethodResult:
    """One row of a comparison."""

    method: str
    status: str  # the plan's, or "no plan"
    seconds: float
    peak_mb: float  # summed over the ranks
    plan: Plan | None = None
    reason: str | None = None  # why there is no plan


def compare_csv(results: Sequence[MethodResult]) -> str:
    return csv_text(COLUMNS, map(_row, results))


def compare_summary(results: Sequence[MethodResult]) -> str:
    lines = ["{:8}{:10}{:>14}{:>14}{:>9}{:>10}{:>10}".format(*COLUMNS)]
    for result in results:
        plan = result.plan
        figures = f"{plan.objective:14,.0f}{plan.bound:14,.0f}{plan.gap:9.2%}" if plan else " " * 37
        cost = f"{result.seconds:10.1f}{result.peak_mb:10.0f}"
        lines.append(f"{result.method:8}{result.status:10}{figures}{cost}")
    lines += [f"{result.method}: {result.reason}" for result in results if result.reason]
    plans = sorted((r.plan for r in results if r.plan), key=lambda plan: plan.objective or 0)
    for other in plans[1:]:
        found = list(differences(plans[0], other))
        lines += [
            "",
            f"{other.method} against {plans[0].method}:" + ("" if found else " the same plan"),
        ]
        lines += [f"  {line}" for line in found]
    return "\n".join(lines)


def differences(first: Plan, second: Plan) -> Iterator[str]:
    def one_sided(own: set[str], theirs: set[str]) -> str:
        sides = ((first.method, own - theirs), (second.method, theirs - own))
        return "; ".join(
            f"only {method}: {listed(sorted(names, key=lambda name: (len(name), name)))}"
            for method, names in sides
            if names
        )

    for field, label in (("served", "buses served"), ("closed", "switches closed")):
        pairs = zip(first.periods, second.periods, strict=True)
        texts = [one_sided(set(getattr(a, field)), set(getattr(b, field))) for a, b in pairs]
        for text, group in groupby(range(len(texts)), key=texts.__getitem__):
            start, *later = group
            when = f"periods {start} to {later[-1]}" if later else f"period {start}"
            if text:
                yield f"{label}, {when}: {text}"
    if text := one_sided(set(first.masters), set(second.masters)):
        yield f"masters: {text}"
    trips = ({f"{m.units} from {m.depot} to {m.bus}" for m in plan.meg} for plan in (first, second))
    if text := one_sided(*trips):
        yield f"MEGs: {text}"


def _row(result: MethodResult) -> tuple[object, ...]:
    plan = result.plan
    figures = (plan.objective, plan.bound, plan.gap) if plan else (None, None, None)
    return (
        result.method,
        result.status,
        *figures,
        round(result.seconds, 2),
        round(result.peak_mb, 1),
    )
