"""What the commands print."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from stochres.case._event import aftermath, clock_time
from stochres.case._types import Case
from stochres.evaluate._check import Check
from stochres.plan._sequence import islands
from stochres.plan._types import Plan, Step

_BAR = 30
_LISTED = 12


def plan_summary(case: Case, plan: Plan) -> str:
    sections = (
        _headline(plan),
        _served(case, plan),
        _islands(case, plan),
        _trips(case, plan),
        _steps(case, plan),
    )
    return "\n\n".join("\n".join(lines) for lines in sections)


def check_summary(check: Check) -> str:
    return "\n".join(_check_lines(check))


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def counted(count: float, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _all_scenarios(count: int) -> str:
    return "the one scenario" if count == 1 else f"all {count:,} scenarios"


def _headline(plan: Plan) -> Iterator[str]:
    failed = plan.risk["failed_scenarios"] if plan.risk else []
    count = plan.scenarios or 0
    holds = f"{count - len(failed):,} of {count:,} scenarios" if failed else _all_scenarios(count)
    yield f"{plan.case}: {plan.status} plan by {plan.method}, checked: it holds on {holds}"
    proof = f"proven bound {plan.bound:,.0f}, gap {plan.gap:.2%}"
    yield f"  expected cost {plan.objective:,.0f}, {proof}"
    if plan.status == "optimal" and (plan.gap or 0) > plan.options.get("gap", 1) + 1e-6:
        yield "  optimal all the same: that gap is under 0.1% of the cost of restoring nothing"
    yield "  " + ", ".join(f"{name} {cost:,.0f}" for name, cost in plan.costs.items())
    yield f"  expected energy not served: {plan.shed_kwh:,.0f} kWh"
    if plan.ac and plan.ac["v_min"] is not None:
        yield f"  {_ac_line(plan.ac)}"
    if plan.emergency:
        yield f"  {_emergency_line(plan.emergency)}"
    if plan.risk:
        share = plan.risk["failed_probability"]
        yield f"  fails with probability {share:.2%}" + (f": {listed(failed)}" if failed else "")
    if held := plan.holdout:
        low, high = held["failure_rate_ci95"]
        yield (
            f"  held-out days: fails on {held['failed']} of {held['scenarios']} "
            f"({held['failure_rate']:.1%}, 95% interval {low:.1%} to {high:.1%})"
        )
        if held["emergency"]:
            yield f"  held-out days: {_emergency_line(held['emergency'])}"


def _served(case: Case, plan: Plan) -> Iterator[str]:
    yield "Load served"
    for t, period in enumerate(plan.periods):
        share = period.served_pct or 0.0
        yield f"  {t:3d}  {clock_time(case, t):9s} {share:6.2f}%  {'#' * round(share * _BAR / 100)}"


def _islands(case: Case, plan: Plan) -> Iterator[str]:
    yield "Islands"
    load = {bus.name: bus.p_kw for bus in case.buses}
    for found, group in groupby(range(case.periods), key=lambda t: islands(case, plan, t)):
        first, *later = group
        yield f"  periods {first} to {later[-1]}" if later else f"  period {first}"
        for reference, buses in found.items():
            kind = "master" if reference in plan.masters else "substation"
            size = counted(len(buses), "bus", "buses")
            yield f"    {kind} {reference}: {size}, {sum(load[b] for b in buses):,.0f} kW nominal"
        if not found:
            yield "    none: every bus is dark"


def _trips(case: Case, plan: Plan) -> Iterator[str]:
    yield "MEG trips" + ("" if plan.meg else ": none")
    for trip in plan.meg:
        yield (
            f"  {trip.units} from {trip.depot} to bus {trip.bus}: "
            f"ready after {trip.arrival_h:g} h, "
            f"from period {trip.first_period} ({clock_time(case, trip.first_period or 0)})"
        )


def _steps(case: Case, plan: Plan) -> Iterator[str]:
    yield "Switch operations" + ("" if plan.switching else ": none")
    if around := sorted(aftermath(case).locked_open.difference(case.faults)):
        yield f"  First confirm that these are open, to isolate a fault: {', '.join(around)}"
    for number, step in enumerate(plan.switching, start=1):
        note = f"  (short break at {listed(step.interrupts)})" if step.interrupts else ""
        when = f"period {step.period}, {clock_time(case, step.period)}"
        yield f"  {number:3d}. {when}: {_action(step)}{note}"


def _action(step: Step) -> str:
    if step.action == "start_master":
        return f"start the generator at bus {step.bus} as master"
    if step.action == "connect_meg":
        return f"connect {counted(step.units or 1, 'MEG')} at bus {step.bus}"
    return f"{step.action} {step.branch}"


def _check_lines(check: Check) -> Iterator[str]:
    if check.broken_rules:
        yield "The plan breaks these rules:"
        yield from (f"  {rule}" for rule in check.broken_rules)
    if check.failure_rate_ci95 is None:
        return
    failed = len(check.failed_scenarios)
    if failed:
        yield f"The plan fails on {failed:,} of {counted(check.scenarios, 'scenario')}:"
        yield from (f"  {failure}" for failure in check.failures)
        if failed > len(check.failures):
            yield f"  and {failed - len(check.failures):,} more"
    else:
        yield f"The plan's states hold on {_all_scenarios(check.scenarios)}."
        yield f"Expected cost {check.objective:,.0f}; energy not served {check.shed_kwh:,.0f} kWh."
    low, high = check.failure_rate_ci95
    yield f"Failure rate {check.failure_rate:.2%}, 95% confidence interval {low:.2%} to {high:.2%}."
    if check.within_risk is not None:
        yield f"That is {'within' if check.within_risk else 'above'} the risk it was planned with."
    if check.in_sample:
        yield "These are the scenarios that the plan was made on: other days may fail more often."
    if check.emergency:
        yield _emergency_line(check.emergency)
    if check.ac and check.ac["v_min"] is not None:
        yield _ac_line(check.ac)


def _ac_line(ac: dict[str, float | int | None]) -> str:
    return (
        f"AC power flow on {counted(ac['scenarios'] or 0, 'scenario')}: "
        f"voltage {ac['v_min']:.3f} to {ac['v_max']:.3f} p.u., "
        f"highest loading of a branch or source {ac['max_loading']:.1%}"
    )


def _emergency_line(emergency: dict[str, float]) -> str:
    return (
        f"emergency cuts: {emergency['expected_kwh']:,.1f} kWh expected, "
        f"chance of any {emergency['probability']:.1%}; cost at the 95th percentile "
        f"{emergency['cost_p95']:,.0f}, mean of the worst 5% {emergency['cost_cvar95']:,.0f}"
    )
