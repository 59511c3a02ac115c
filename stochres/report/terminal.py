"""What the commands print."""

from collections.abc import Iterator

from stochres.case.types import Case
from stochres.evaluate.check import Check
from stochres.plan.outcome import dropped_at_start, dropped_later
from stochres.plan.types import Plan
from stochres.plan.verdict import CUT_SHORT, UNCONFIRMED, held_out, how_far_checked
from stochres.plan.words import counted, listed
from stochres.report.phase_summary import worst_phases
from stochres.report.sections import buses_with_load, sections

__all__ = ["check_summary", "listed", "plan_summary"]

_WIDE_GAP, _NO_GAIN = 0.05, 0.001
_CUT_SHORT = {
    "time limit": "Time ran out before the search was done",
    "signal": "The search was stopped before it was done",
    "solver failure": "The solver failed before the search was done",
}
_ENDED = {
    "iteration limit": "the search ended at its limit on iterations, with the gap still open",
    "stalled": "the search ended when it made no more progress, with the gap still open",
}


def plan_summary(case: Case, plan: Plan) -> str:
    parts = (_warnings(case, plan), _headline(case, plan), _notes(plan), *sections(case, plan))
    return "\n\n".join(filter(None, ("\n".join(lines) for lines in parts)))


def check_summary(check: Check) -> str:
    return "\n".join(_check_lines(check))


def _all_scenarios(count: int) -> str:
    return "the one scenario" if count == 1 else f"all {count:,} scenarios"


def _warnings(case: Case, plan: Plan) -> Iterator[str]:
    """What the user must see before anything else."""
    if dropped := dropped_at_start(case, plan):
        yield f"Served until now, and dark in this plan: {buses_with_load(case, dropped)}."
    if later := dropped_later(case, plan):
        yield f"This plan cannot keep all that is served. It drops {buses_with_load(case, later)}."
    if plan.status == UNCONFIRMED:
        yield CUT_SHORT
    elif plan.status != "optimal" and plan.stop_reason in _CUT_SHORT:
        yield f"{_CUT_SHORT[plan.stop_reason]}: this plan holds, but a better one may exist."


def _headline(case: Case, plan: Plan) -> Iterator[str]:
    failed = plan.risk["failed_scenarios"] if plan.risk else []
    count = plan.scenarios or 0
    holds = f"{count - len(failed):,} of {count:,} scenarios" if failed else _all_scenarios(count)
    verdict = (
        how_far_checked(plan) if plan.status == UNCONFIRMED else f"checked: it holds on {holds}"
    )
    yield f"{plan.case}: {plan.status} plan by {plan.method}, {verdict}"
    proof = "no bound proven"
    if plan.bound is not None and plan.gap is not None:
        proof = f"proven bound {_cost(plan.bound)}, gap {plan.gap:.2%}"
    measure = "expected cost" if plan.options.get("cvar") is None else "risk-weighted cost"
    unit = f" {case.currency}" if case.currency else ""
    yield f"  {measure} {_cost(plan.objective or 0)}{unit}, {proof}"
    if plan.stop_reason in _ENDED and plan.status != "optimal":
        yield f"  {_ENDED[plan.stop_reason]}"
    if plan.status != "optimal" and (plan.gap or 0) > _WIDE_GAP and plan.run.get("trace"):
        yield f"  {_signs_of_quality(plan)}"
    if plan.costs:
        yield "  " + ", ".join(f"{name} {_cost(cost)}" for name, cost in plan.costs.items())
    yield f"  expected energy not served: {plan.shed_kwh:,.0f} kWh"
    if plan.ac and plan.ac["v_min"] is not None:
        yield f"  {_ac_line(plan.ac)}"
    yield from (f"  {line}" for line in worst_phases(plan.phases))
    if plan.emergency:
        yield f"  {_emergency_line(plan.emergency)}"
    if plan.risk:
        share = plan.risk["failed_probability"]
        yield f"  fails with probability {share:.2%}" + (f": {listed(failed)}" if failed else "")
    if held := plan.holdout:
        counts = held["scenarios"], held["failed"], held.get("unchecked", 0)
        verdict = held_out(*counts, held["failure_rate"], held["failure_rate_ci95"])
        yield f"  held-out days: {verdict}"
        if held["emergency"]:
            yield f"  held-out days: {_emergency_line(held['emergency'])}"


def _signs_of_quality(plan: Plan) -> str:
    trace = [(seconds, cost) for seconds, cost, _ in plan.run["trace"] if cost is not None]
    found = next(seconds for seconds, cost in trace if cost <= trace[-1][1] * (1 + _NO_GAIN))
    text = f"the plan last improved {max(trace[-1][0], plan.run['seconds']) - found:,.0f} s ago"
    if seeds := plan.run.get("seeds"):
        text += f"; {seeds['runs']} seeds ended a median {seeds['excess']:.1%} above the best"
    return text + "; that is no proof"


def _notes(plan: Plan) -> Iterator[str]:
    if plan.notes:
        yield "Notes"
        yield from (f"  - {note}" for note in plan.notes)


def _cost(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 4) + 0.0:.3g}"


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
        cost = _cost(check.objective or 0)
        yield f"Expected cost {cost}; energy not served {check.shed_kwh:,.0f} kWh."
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
    yield from worst_phases(check.phases)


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
