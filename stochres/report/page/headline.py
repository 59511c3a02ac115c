"""What a reader must know first: why the search stopped, and the plan's main figures."""

from collections.abc import Iterator

from stochres.plan.verdict import CUT_SHORT, UNCONFIRMED, held_out, how_far_checked
from stochres.plan.words import counted
from stochres.report.comparison import is_proven
from stochres.report.page import sheet
from stochres.report.page.result import Result
from stochres.report.page.schema import NetworkDetails
from stochres.report.page.words import clock, duration, shown

Tile = tuple[str, str, str]  # a label, a figure and a remark
_UNFINISHED = {
    "time limit": "Time ran out before the search finished.",
    "signal": "The search was interrupted before it finished.",
    "iteration limit": "The search reached its iteration limit before it finished.",
    "solver failure": "The solver failed before the search finished.",
    "stalled": "The search stopped because it made no more progress.",
}


def unfinished(stop_reason: str | None, gap: float | None, subject: str = "plan") -> str:
    """A warning if the search was cut short, or nothing."""
    if stop_reason not in _UNFINISHED:
        return ""
    room = f", by up to {gap:.1%}" if gap and gap < 1 else ""
    return f"{_UNFINISHED[stop_reason]} This {subject} is checked, but another may cost less{room}."


def caveat(result: Result) -> str:
    plan = result.plan
    return CUT_SHORT if plan.status == UNCONFIRMED else unfinished(plan.stop_reason, plan.gap)


def lead(result: Result) -> str:
    plan, details, risk = result.plan, result.details, result.assessment.risk
    kind = "Optimal" if is_proven(plan) else "Feasible" if plan.status else "A"
    kind = "Unconfirmed" if plan.status == UNCONFIRMED else kind
    method = f" by {plan.method}" if plan.method else ""
    horizon = f"{counted(len(details.times), 'period')} of {duration(details.period_h)}"
    sentences = [f"{kind} plan{method} for {horizon} from {details.times[0]}."]
    if plan.status == UNCONFIRMED:
        sentences.append(f"It is {how_far_checked(plan)}.")
    elif count := plan.scenarios:
        failed = len(risk.failed_scenarios) if risk else 0
        scope = f"{count - failed:,} of {count:,}" if failed else f"all {count:,}"
        sentences.append(
            f"It holds on {f'{scope} scenarios' if count > 1 else 'its one scenario'}."
        )
    if plan.stop_reason == "least shedding":
        sentences.append("Its shedding is proven the least; its losses and curtailment are not.")
    return " ".join(sentences)


def issue(result: Result) -> str:
    """When the plan was made, and which one it takes the place of."""
    plan, old = result.plan, result.plan.replaces
    sentences = [f"Issued {plan.run['issued']}."] if "issued" in plan.run else []
    if old:
        sentences.append(
            f"Replaces {f'plan {old.id}' if old.id else 'the earlier plan'} from {old.time}."
        )
    return " ".join(sentences)


def tiles(result: Result) -> Iterator[Tile]:
    plan, (before, *shares) = result.plan, result.served_pct
    first, last = f"{shares[0]:.1f}%", f"{shares[-1]:.1f}%"
    course = "" if first == last else f"at the end; {first} at first, "
    yield "Load served", last, f"{course}{before:.1f}% with no action"
    yield _supply_back(result)
    remark = "expected, at dark buses"
    if out := result.customers_out:
        hours = (plan.reliability or {}).get(
            "customer_hours", sum(out[1:]) * result.details.period_h
        )
        remark = f"expected; {hours:,.0f} customer-hours out"
    yield "Energy not served", f"{shown(plan.shed_kwh)} kWh", remark
    label = "Cost, weighted for risk" if plan.options.get("cvar") else "Expected cost"
    yield cost_tile(label, result.details, plan.objective, plan.bound, plan.gap)
    yield _unseen_days(result)
    operations = sum(step.action in ("open", "close") for step in plan.switching)
    remark = counted(operations, "switch operation")
    remark += f", {counted(len(plan.repairs), 'repair')}" if plan.repairs else ""
    yield "Orders", f"{len(sheet.orders(result)):,}", remark


def cost_tile(
    label: str, network: NetworkDetails, cost: float | None, bound: float | None, gap: float | None
) -> Tile:
    proof = "no bound" if bound is None else f"bound {shown(bound)}, gap {shown(gap, '.2%')}"
    return label, shown(cost), f"{network.cost_unit}; {proof}"


def prices(network: NetworkDetails) -> str:
    """What a cost means."""
    if network.shed_per_kwh is None:
        return f"Costs are in {network.currency or 'the unit of the prices in the case'}."
    span = " to ".join(dict.fromkeys(f"{price:,g}" for price in network.shed_per_kwh))
    unit = network.currency or "the case's own cost units"
    return f"Costs are in {unit}: one kWh not served costs {span}."


def _supply_back(result: Result) -> Tile:
    loads = frozenset(bus.name for bus in result.details.buses if bus.p_kw > 0)
    dark = [len(loads & buses) for buses in result.dark[1:]]
    ends = [
        end
        for bus, own in (result.details.outages or {}).items()
        if bus in loads
        for start, end in own
        if end != start
    ]
    if ends and None not in ends:
        last = max(end or 0.0 for end in ends)
        return "All load back at", clock(result.details, last), f"after {duration(last)}"
    if dark[-1]:
        return "Dark at the end", counted(dark[-1], "bus", "buses"), f"of {len(loads):,} with load"
    period = max((t + 1 for t, count in enumerate(dark) if count), default=0)
    after = f"after {duration(period * result.details.period_h)}" if period else "from the start"
    return "All load back at", result.details.times[period], after


def _unseen_days(result: Result) -> Tile:
    label, held = "Risk on unseen days", result.assessment.holdout
    if held is None:
        return label, "Not tested", "solve with --holdout"
    if held.unchecked:
        return label, "Not known", held_out(held.scenarios, held.failed, held.unchecked, 0.0, None)
    remark = f"fails on {held.failed:,} of {held.scenarios:,}"
    if held.failure_rate_ci95:
        remark += "; 95% interval {:.1%} to {:.1%}".format(*held.failure_rate_ci95)
    return label, f"{held.failure_rate:.1%}", remark
