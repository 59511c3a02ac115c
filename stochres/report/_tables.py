"""The CSV tables beside a plan."""

import numpy as np

from stochres._base.files import csv_text
from stochres.case._event import clock_time
from stochres.plan._types import Plan
from stochres.solve._search import Checked, Search

_TRACE = ("seconds", "iteration", "objective", "bound", "disagreement")
_POWER = (
    "load", "substations", "generators", "meg", "pv",
    "dr_shift", "dr_moved", "curtailed", "losses", "emergency",
)  # fmt: skip


def tables(plan: Plan, search: Search, best: Checked) -> dict[str, str]:
    case = search.problem.case
    steps = (
        (
            number,
            step.period,
            clock_time(case, step.period),
            step.action,
            step.branch,
            step.bus,
            step.units,
            "; ".join(step.interrupts or ()),
        )
        for number, step in enumerate(plan.switching, start=1)
    )
    trips = ((m.depot, m.bus, m.units, m.arrival_h, m.first_period) for m in plan.meg)
    header = ("step", "period", "time", "action", "branch", "bus", "units", "interrupts")
    return {
        "switching.csv": csv_text(header, steps),
        "meg.csv": csv_text(("depot", "bus", "units", "arrival_h", "first_period"), trips),
        **_dispatch_tables(plan, search, best),
        "trace.csv": csv_text(_TRACE, ([row.get(key) for key in _TRACE] for row in search.trace)),
    }


def _dispatch_tables(plan: Plan, search: Search, best: Checked) -> dict[str, str]:
    """Expected values over the operable scenarios."""
    problem, grid, layout = search.problem, search.problem.grid, search.evaluator.layout
    scale = grid.base_kva / (1 - best.evaluation.failed_probability)
    mean = (best.evaluation.mean * scale).round(3) + 0.0  # adding 0 turns -0.0 into 0.0
    dark_pv = (problem.mean_factors @ problem.zone_pv.T * ~best.schedule.served).sum(axis=1)
    totals = (
        (
            t,
            clock_time(problem.case, t),
            round(period.served_pct or 0, 2),
            *(mean[layout.total[name], t] for name in _POWER),
            round(dark_pv[t] * grid.base_kva, 3),
        )
        for t, period in enumerate(plan.periods)
    )
    units = [
        *(("substation" if s.is_substation else "generator", s.bus) for s in grid.sources),
        *(("meg", bus) for bus in layout.sites),
        *(("pv", unit.bus) for unit in grid.pv),
    ]
    p = np.vstack([mean[layout.source_p], mean[layout.meg_p], mean[layout.pv]])
    q = np.vstack([mean[layout.source_q], mean[layout.meg_q], np.zeros_like(mean[layout.pv])])
    by_unit = (
        (t, kind, grid.names[bus], p[row, t], q[row, t])
        for t in range(problem.periods)
        for row, (kind, bus) in enumerate(units)
    )
    header = ("period", "time", "served_pct", *(f"{name}_kw" for name in _POWER), "dark_pv_kw")
    return {
        "dispatch.csv": csv_text(header, totals),
        "units.csv": csv_text(("period", "kind", "bus", "p_kw", "q_kvar"), by_unit),
    }
