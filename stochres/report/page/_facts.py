"""A plan's figures, as text."""

from collections.abc import Iterator

from stochres.report.page._result import Result
from stochres.report.page._schema import Emergency

_ENERGY = {
    "load": "load served",
    "dr_moved": "moved by DR",
    "curtailed": "PV curtailed or dark",
    "losses": "losses",
    "emergency": "emergency cuts",
}


def shown(value: float | None, spec: str = ",.0f") -> str:
    return "–" if value is None else format(value, spec)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def verdict(result: Result) -> str:
    count, risk = result.plan.scenarios, result.assessment.risk
    if count is None:
        return ""
    if risk and risk.failed_scenarios:
        return f"It holds on {count - len(risk.failed_scenarios):,} of {count:,} scenarios."
    return f"It holds on all {count:,} scenarios." if count > 1 else "It holds on its one scenario."


def headline(result: Result) -> Iterator[tuple[str, str, str]]:
    """A label, a figure and a remark."""
    plan, low, high = result.plan, min(result.served_pct), max(result.served_pct)
    served = f"{low:.1f}%" if round(low, 1) == round(high, 1) else f"{low:.1f}–{high:.1f}%"
    yield "Load served", served, f"{result.unrestored_pct:.1f}% with no action"
    yield "Energy not served", f"{shown(plan.shed_kwh)} kWh", "expected, at dark buses"
    proof = f"bound {shown(plan.bound)}, gap {shown(plan.gap, '.2%')}"
    yield "Expected cost", shown(plan.objective), "no bound" if plan.bound is None else proof
    megs = counted(sum(trip.units for trip in plan.meg), "MEG")
    yield "Steps", f"{len(plan.switching):,}", f"{counted(len(plan.masters), 'master')}, {megs}"


def assessment(result: Result) -> Iterator[tuple[str, str]]:
    plan, found = result.plan, result.assessment
    if found.risk:
        names = ", ".join(found.risk.failed_scenarios)
        chance = f"Fails with probability {found.risk.failed_probability:.2%}"
        yield "Risk taken", f"{chance}, in these scenarios: {names}." if names else f"{chance}."
    if held := found.holdout:
        text = f"Fails on {held.failed:,} of {held.scenarios:,}: {held.failure_rate:.1%}"
        if held.failure_rate_ci95:
            text += ", 95% interval {:.1%} to {:.1%}".format(*held.failure_rate_ci95)
        if held.objective is not None:
            text += f". Expected cost {held.objective:,.0f}"
        yield "Held-out days", f"{text}."
        if held.emergency:
            yield "Emergency cuts on held-out days", _emergency(held.emergency)
    if found.emergency:
        yield "Emergency cuts", _emergency(found.emergency)
    if (ac := found.ac) and ac.v_min is not None:
        voltage = f"Voltage {ac.v_min:.3f} to {shown(ac.v_max, '.3f')} p.u."
        loading = f"highest loading of a branch or source {shown(ac.max_loading, '.1%')}"
        scope = f", on {counted(ac.scenarios, 'scenario')}" if ac.scenarios else ""
        yield "AC power flow", f"{voltage}, {loading}{scope}."
    if costs := [f"{name} {cost:,.0f}" for name, cost in plan.costs.items()]:
        yield "Expected cost", " · ".join(costs)
    if energy := [f"{_ENERGY.get(k, k)} {kwh:,.0f}" for k, kwh in plan.energy_kwh.items()]:
        yield "Expected energy, kWh", " · ".join(energy)


def record(result: Result) -> Iterator[tuple[str, str]]:
    for name in ("options", "inputs", "run", "versions"):
        entries = getattr(result.plan, name).items()
        if text := " · ".join(f"{key} {value}" for key, value in entries if value is not None):
            yield name.capitalize(), text


def _emergency(emergency: Emergency) -> str:
    return (
        f"{emergency.expected_kwh:,.1f} kWh expected; the chance of any is "
        f"{emergency.probability:.1%}. Cost at the 95th percentile {emergency.cost_p95:,.0f}, "
        f"mean of the worst 5% {emergency.cost_cvar95:,.0f}."
    )
