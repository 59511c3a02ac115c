"""Methods side by side: `compare.csv`, and where the plans differ."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from stochres._base.files import csv_text
from stochres.plan._types import Plan
from stochres.report._terminal import listed

COLUMNS = ("method", "status", "objective", "bound", "gap", "seconds", "peak_mb")
_TIE = 1e-4  # costs closer than this share are the solver's tolerance, not a win
_BY_PERIOD: dict[str, Callable[[Plan, int], Iterable[str]]] = {
    "buses served": lambda plan, t: plan.periods[t].served,
    "switches closed": lambda plan, t: plan.periods[t].closed,
    "masters": Plan.masters_in,
}


@dataclass(frozen=True, kw_only=True)
class MethodResult:
    """One row of a comparison."""

    method: str
    status: str  # the plan's, or "no plan"
    seconds: float
    peak_mb: float  # summed over the ranks
    plan: Plan | None = None
    reason: str | None = None  # why there is no plan


@dataclass(frozen=True)
class Difference:
    subject: str
    only: dict[str | None, list[str]]  # what one method has and the other has not

    def __str__(self) -> str:
        sides = (f"only {method}: {listed(names)}" for method, names in self.only.items())
        return f"{self.subject}: {'; '.join(sides)}"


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
    lines += ["", verdict(results)]
    plans = sorted((r.plan for r in results if r.plan), key=lambda plan: plan.objective or 0)
    for other in plans[1:]:
        found = list(differences(plans[0], other))
        lines += [
            "",
            f"{other.method} against {plans[0].method}:" + ("" if found else " the same plan"),
        ]
        lines += [f"  {line}" for line in found]
    return "\n".join(lines)


def verdict(results: Sequence[MethodResult], subject: str = "plan") -> str:
    """Who wins: the cheapest plan, then the best proof, then the least time."""
    costs = {r.method: r.plan.objective or 0.0 for r in results if r.plan}
    if not costs:
        return "No method found a plan."
    bounds = {r.method: r.plan.bound or 0.0 for r in results if r.plan}
    least = min(costs.values())
    slack = _TIE * abs(least)
    tied = [r for r in results if r.plan and costs[r.method] <= least + slack]
    best_bound = max(bounds[r.method] for r in tied)
    proven = [
        r for r in tied if bounds[r.method] >= best_bound - slack or (r.plan and is_proven(r.plan))
    ]
    winner = min(proven, key=lambda r: r.seconds)
    if len(tied) > 1:
        edge = "has the best bound" if len(proven) == 1 else "took the least time"
        among = " of those with the best proof" if 1 < len(proven) < len(tied) else ""
        names = f"{', '.join(r.method for r in tied[:-1])} and {tied[-1].method}"
        reason = f"{names} reach the same cost, {least:,.0f}, and {winner.method} {edge}{among}"
    else:
        reason = (
            f"its {subject} is the {'cheapest' if len(costs) > 1 else 'only one'}, at {least:,.0f}"
        )
    sentences = [f"{winner.method} wins: {reason}."]
    for result in results:
        if not result.plan:
            sentences.append(f"{result.method} found no {subject}.")
        elif (extra := costs[result.method] - least) > slack:
            share = f" ({extra / least:.2%})" if least > 0 else ""
            sentences.append(f"The {subject} by {result.method} costs {extra:,.0f} more{share}.")
    return " ".join(sentences)


def is_proven(plan: Plan) -> bool:
    """The first release also called some plans optimal with their gap still open."""
    wanted = plan.options.get("gap")
    is_open = isinstance(wanted, int | float) and (plan.gap or 0) > wanted + 1e-6
    return plan.status == "optimal" and not is_open


def differences(first: Plan, second: Plan) -> Iterator[Difference]:
    def one_sided(own: Iterable[str], theirs: Iterable[str]) -> dict[str | None, list[str]]:
        one, other = set(own), set(theirs)
        sides = ((first.method, one - other), (second.method, other - one))
        return {
            method: sorted(names, key=lambda name: (len(name), name))
            for method, names in sides
            if names
        }

    for label, read in _BY_PERIOD.items():
        found = [one_sided(read(first, t), read(second, t)) for t in range(len(first.periods))]
        for only, group in groupby(range(len(found)), key=found.__getitem__):
            start, *later = group
            when = f"periods {start} to {later[-1]}" if later else f"period {start}"
            if only:
                yield Difference(f"{label}, {when}", only)
    for label, listing in (("MEGs", _trips), ("repairs", _jobs), ("decisions", _decisions)):
        if only := one_sided(listing(first), listing(second)):
            yield Difference(label, only)


def _trips(plan: Plan) -> Iterator[str]:
    for trip in plan.meg:
        fleet = "" if trip.fleet in (None, "meg") else f" {trip.fleet}"
        yield f"{trip.units}{fleet} from {trip.origin or trip.depot} to {trip.bus}"


def _jobs(plan: Plan) -> Iterator[str]:
    return (f"{job.branch} by {job.crew} for period {job.first_period}" for job in plan.repairs)


def _decisions(plan: Plan) -> Iterator[str]:
    return (f"{name} {key}" for name, keys in plan.components.items() for key in keys)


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
