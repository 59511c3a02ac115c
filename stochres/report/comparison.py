"""Methods side by side: `compare.csv`, and where the plans differ."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from stochres.base.files import csv_text
from stochres.plan.types import Plan
from stochres.plan.verdict import UNCONFIRMED
from stochres.report.terminal import listed

COLUMNS = ("method", "status", "objective", "bound", "gap", "seconds", "peak_mb")
_TIE = 1e-4  # costs closer than this share are the solver's tolerance, not a win
_CLEARLY_SLOWER, _NOISE_SECONDS = 1.25, 1.0  # one run's time varies by about this much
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


def methods_summary(results: Sequence[MethodResult], subject: str = "plan") -> list[str]:
    layout = "{:8}{:12}{:>14}{:>14}{:>9}{:>10}{:>10}"
    styles = ("", "", ",.0f", ",.0f", ".2%", ".1f", ".0f")
    lines = [layout.format(*COLUMNS)]
    for row in map(_row, results):
        pairs = zip(row, styles, strict=True)
        lines.append(layout.format(*("" if v is None else format(v, style) for v, style in pairs)))
    lines += [f"{result.method}: {result.reason}" for result in results if result.reason]
    return [*lines, "", verdict(results, subject)]


def compare_summary(results: Sequence[MethodResult]) -> str:
    lines = methods_summary(results)
    plans = [replace(result.plan, method=result.method) for result in results if result.plan]
    plans.sort(key=lambda plan: plan.objective or 0)
    for other in plans[1:]:
        found = list(differences(plans[0], other))
        lines += [
            "",
            f"{other.method} against {plans[0].method}:" + ("" if found else " the same plan"),
        ]
        lines += [f"  {line}" for line in found]
    return "\n".join(lines)


def verdict(results: Sequence[MethodResult], subject: str = "plan") -> str:
    """Who wins: the cheapest plan, then the best proof, then clearly the least time."""
    plans = {r.method: r.plan for r in results if r.plan and r.status != UNCONFIRMED}
    costs = {name: plan.objective for name, plan in plans.items() if plan.objective is not None}
    unchecked = [r.method for r in results if r.status == UNCONFIRMED]
    if not costs:
        return f"No method found a {subject}{' that was checked in full' * bool(unchecked)}."
    least = min(costs.values())
    slack = _TIE * abs(least)
    tied = [name for name, cost in costs.items() if cost <= least + slack]
    enough = max(plans[name].bound or 0.0 for name in tied) - slack
    proven = [n for n in tied if (plans[n].bound or 0.0) >= enough or is_proven(plans[n])]
    # A run that was cut short says nothing of the time that it needs.
    seconds = {
        r.method: math.inf if plans[r.method].stop_reason == "time limit" else r.seconds
        for r in results
        if r.method in proven
    }
    soon = _CLEARLY_SLOWER * min(seconds.values()) + _NOISE_SECONDS
    winners = [name for name in proven if seconds[name] <= soon]
    same = f"{_joined(tied)} reach the same cost, {least:,.0f}"
    if len(winners) > 1:
        sentences = [
            f"A tie: {_joined(winners)} reach the same cost, {least:,.0f}, and neither proof nor "
            "time sets them apart."
        ]
        if behind := [name for name in tied if name not in winners]:
            sentences.append(f"{behind[0]} reaches it too, but later or with a weaker bound.")
    elif len(tied) > 1:
        edge = "has the best bound" if len(proven) == 1 else "took the least time"
        among = " of those with the best proof" if 1 < len(proven) < len(tied) else ""
        sentences = [f"{winners[0]} wins: {same}, and {winners[0]} {edge}{among}."]
    else:
        rank = "cheapest" if len(costs) > 1 else "only one"
        sentences = [f"{winners[0]} wins: its {subject} is the {rank}, at {least:,.0f}."]
    for name in (result.method for result in results):
        if name in unchecked:
            sentences.append(f"The {subject} by {name} was not checked in full.")
        elif name not in costs:
            sentences.append(f"{name} found no {subject}.")
        elif (extra := costs[name] - least) > slack:
            share = f" ({extra / least:.2%})" if least > 0 else ""
            sentences.append(f"The {subject} by {name} costs {extra:,.0f} more{share}.")
    if has_cvar(plans.values()):
        sentences.append("These are costs with CVaR, not expected costs.")
    return " ".join(sentences)


def has_cvar(plans: Iterable[Plan | None]) -> bool:
    return any(plan and plan.options.get("cvar") is not None for plan in plans)


def _joined(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}"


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
    return (f"{job.job} by {job.crew} for period {job.first_period}" for job in plan.repairs)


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
