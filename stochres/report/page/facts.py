"""A plan's figures, as text."""

from collections.abc import Iterator

from stochres.plan.verdict import held_out, indices
from stochres.plan.words import counted
from stochres.report.page.result import Result
from stochres.report.page.schema import Emergency
from stochres.report.page.words import shown

_ENERGY = {
    "load": "load served",
    "dr_moved": "moved by DR",
    "curtailed": "PV curtailed or dark",
    "losses": "losses",
    "emergency": "emergency cuts",
}


def assessment(result: Result) -> Iterator[tuple[str, str]]:
    plan, found = result.plan, result.assessment
    if plan.reliability:
        yield "Reliability", f"{indices(plan.reliability)}, up to the last repair."
    if found.risk:
        names = ", ".join(found.risk.failed_scenarios)
        chance = f"Fails with probability {found.risk.failed_probability:.2%}"
        yield "Risk taken", f"{chance}, in these scenarios: {names}." if names else f"{chance}."
    if held := found.holdout:
        counts = held.scenarios, held.failed, held.unchecked
        text = held_out(*counts, held.failure_rate, held.failure_rate_ci95).capitalize()
        if held.objective is not None:
            text += f". Expected cost {held.objective:,.0f} {result.details.cost_unit}"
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
    if costs := [f"{name} {cost:z,.0f}" for name, cost in plan.costs.items()]:
        yield "Expected cost", f"{' · '.join(costs)}, in {result.details.cost_unit}"
    if energy := [f"{_ENERGY.get(k, k)} {kwh:z,.0f}" for k, kwh in plan.energy_kwh.items()]:
        yield "Expected energy, kWh", " · ".join(energy)
    for name, decisions in plan.components.items():
        yield f"Decisions of {name}", " · ".join(decisions) or "None taken."


def record(result: Result) -> Iterator[tuple[str, str]]:
    for name in ("options", "inputs", "run", "versions"):
        entries = getattr(result.plan, name).items()
        if text := " · ".join(
            f"{key} {value}" for key, value in entries if value is not None and key != "trace"
        ):
            yield name.capitalize(), text


def _emergency(emergency: Emergency) -> str:
    return (
        f"{emergency.expected_kwh:,.1f} kWh expected; the chance of any is "
        f"{emergency.probability:.1%}. Cost at the 95th percentile {emergency.cost_p95:,.0f}, "
        f"mean of the worst 5% {emergency.cost_cvar95:,.0f}."
    )
