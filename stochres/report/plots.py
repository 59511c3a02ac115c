"""Plots for a notebook, on matplotlib's axes."""

from typing import Any

import pandas as pd
from pydantic import TypeAdapter

from stochres.base.errors import InputError
from stochres.case.event import aftermath
from stochres.case.types import Case
from stochres.plan.outcome import load_kw
from stochres.plan.types import Plan
from stochres.report.network import network_details
from stochres.report.page.layout import layout
from stochres.report.page.schema import NetworkDetails

_LABELLED = 90  # buses, up to which each shows its name
_COST_RANGE = 3  # the first plans can cost a thousand times the last
_BLUE, _GREY, _RED, _ORANGE = "#0072b2", "#999999", "#d55e00", "#e69f00"


def plot_network(case: Case, plan: Plan, period: int, axes: Any) -> Any:
    if period not in range(-case.periods, case.periods):
        raise InputError(f"period: the plan has periods 0 to {case.periods - 1}, not {period!r}")
    axes, period = axes or _new_axes(), period % case.periods
    at, state = _places(case), plan.periods[period]
    served, closed = set(state.served), set(state.closed)
    whole = {r.branch for r in plan.repairs if not r.task and (r.first_period or 0) <= period}
    broken = set(case.faults) - whole
    styles = {"live": (_BLUE, "-"), "dark": (_GREY, "-"), "open": (_GREY, ":")}
    lines: dict[str, list[complex]] = {"live": [], "dark": [], "open": [], "faulted": []}
    for branch in case.branches:
        kind = "live" if branch.start in served else "dark"
        kind = kind if branch.name in closed else "open"
        ends = [at[branch.start], at[branch.end], complex("nan")]
        lines["faulted" if branch.name in broken else kind] += ends
    for kind, points in lines.items():
        colour, dashes = styles.get(kind, (_RED, "--"))
        _draw(axes, points, kind, color=colour, linestyle=dashes, linewidth=1.2)
    for label, buses, style in (
        ("served", served, {"marker": "o", "color": _BLUE, "markersize": 3}),
        ("no supply", at.keys() - served, {"marker": "o", "color": _GREY, "markersize": 3}),
        ("substation", [unit.bus for unit in case.substations], {"marker": "s", "color": "black"}),
        ("master", plan.masters_in(period), {"marker": "^", "color": _ORANGE, "markersize": 8}),
    ):
        _draw(axes, [at[bus] for bus in sorted(buses)], label, linestyle="", **style)
    for name, place in at.items() if len(at) <= _LABELLED else ():
        offset = {"xytext": (3, 3), "textcoords": "offset points"}
        axes.annotate(name, (place.real, place.imag), fontsize=6, parse_math=False, **offset)
    axes.set(title=f"Period {period}", aspect="equal")
    axes.set_axis_off()
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
    return axes


def plot_outage(case: Case, plan: Plan, axes: Any) -> Any:
    axes, buses = axes or _new_axes(), case.bus_by_name.keys()
    dark = [load_kw(case, buses - set(period.served)) for period in plan.periods]
    hours = [t * case.period_h for t in range(case.periods + 1)]
    axes.stairs(dark, hours, fill=True, color=_BLUE, label="with this plan")
    before = load_kw(case, buses - aftermath(case).fed)
    axes.axhline(before, color=_GREY, linestyle="--", label="at the start")
    axes.set(xlabel="hours", ylabel="nominal load without supply, kW", xlim=(0, hours[-1]))
    axes.legend(frameon=False)
    return axes


def plot_convergence(trace: pd.DataFrame, axes: Any) -> Any:
    axes = axes or _new_axes()
    for column, label, dashes in (("objective", "best plan", "-"), ("bound", "bound", "--")):
        axes.step(trace["seconds"], trace[column], dashes, where="post", marker=".", label=label)
    costs = trace["objective"].dropna()
    top = min(costs.max(), _COST_RANGE * costs.iloc[-1]) if len(costs) else 0
    axes.set(xlabel="seconds", ylabel="cost", ylim=(0, 1.05 * top or 1))
    axes.legend(frameon=False)
    return axes


def _places(case: Case) -> dict[str, complex]:
    """As on the report's map."""
    network = TypeAdapter(NetworkDetails).validate_python(network_details(case))
    number = {bus.name: place for place, bus in enumerate(network.buses)}
    links = [(number[branch.start], number[branch.end]) for branch in network.branches]
    points = layout(network, links, [number[unit.bus] for unit in network.substations]).points
    return {name: complex(x, -y) for name, (x, y) in zip(number, points, strict=True)}


def _draw(axes: Any, points: list[complex], label: str, **style: Any) -> None:
    if points:
        axes.plot([p.real for p in points], [p.imag for p in points], label=label, **style)


def _new_axes() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise InputError("plots need matplotlib: run `pip install matplotlib`") from None
    return pyplot.subplots(layout="constrained")[1]
