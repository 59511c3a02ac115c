"""The CSV tables beside a plan."""

from operator import attrgetter

from stochres.base.files import csv_text
from stochres.case.event import clock_time
from stochres.case.types import Case
from stochres.evaluate.layout import NOT_POWER, TOTALS
from stochres.evaluate.outputs import outputs_of
from stochres.plan.orders.all import in_sequence
from stochres.plan.orders.time import clock
from stochres.plan.outcome import customers_out, load_kw, restored_h
from stochres.plan.types import Plan
from stochres.plan.walk import hour_of
from stochres.report.details import stock_bands
from stochres.solve.search import Checked, Search

_TRACE = ("seconds", "iteration", "objective", "bound", "disagreement")
_TRIP = ("depot", "bus", "units", "arrival_h", "first_period")
_REPAIR = ("crew", "branch", "start_h", "end_h", "first_period", "task")
_ORDER = (
    "who", "time", "text", "period", "hour", "until_h", "action", "equipment",
    "branch", "bus", "fleet", "depot", "units",
)  # fmt: skip


def tables(plan: Plan, search: Search, best: Checked) -> dict[str, str]:
    return {
        **plan_tables(search.problem.case, plan),
        **_dispatch_tables(plan, search, best),
        "stocks.csv": _stocks(search, best),
        "trace.csv": csv_text(_TRACE, ([row.get(key) for key in _TRACE] for row in search.trace)),
    }


def plan_tables(case: Case, plan: Plan) -> dict[str, str]:
    """The tables that follow from the plan alone."""
    steps = (
        (
            number,
            step.period,
            clock(case, hour_of(case, step)),
            step.action,
            step.branch,
            step.bus,
            step.units,
            "; ".join(step.interrupts or ()),
        )
        for number, step in enumerate(plan.switching, start=1)
    )
    header = ("step", "period", "time", "action", "branch", "bus", "units", "interrupts")
    return {
        "switching.csv": csv_text(header, steps),
        "orders.csv": _orders(plan),
        "meg.csv": _trips(plan),
        "repairs.csv": csv_text(_REPAIR, map(attrgetter(*_REPAIR), plan.repairs)),
        "restored.csv": csv_text(("bus", "restored_h"), restored_h(case, plan).items()),
        "outage.csv": _outage(case, plan),
    }


def _orders(plan: Plan) -> str:
    rows = (
        (
            plan.id,
            number,
            *attrgetter(*_ORDER)(order),
            *(order.kw or (None, None)),
            *(order.kvar or (None, None)),
            "; ".join(order.buses or ()),
            "; ".join(order.isolation or ()),
            order.new,
        )
        for number, order in enumerate(in_sequence(plan), start=1)
    )
    ranges = ("least_kw", "most_kw", "least_kvar", "most_kvar")
    return csv_text(("plan", "order", *_ORDER, *ranges, "buses", "isolation", "new"), rows)


def _trips(plan: Plan) -> str:
    keys = (*_TRIP, "last_period", "fleet", "origin")
    header = ["from" if key == "origin" else key for key in keys]
    return csv_text(header, map(attrgetter(*keys), plan.meg))


def _outage(case: Case, plan: Plan) -> str:
    customers = customers_out(case, plan)
    rows = (
        (
            t,
            clock_time(case, t),
            len(case.buses) - len(period.served),
            round(load_kw(case, case.bus_by_name.keys() - set(period.served)), 3),
            customers[t] if customers else None,
        )
        for t, period in enumerate(plan.periods)
    )
    return csv_text(("period", "time", "dark_buses", "dark_nominal_kw", "customers_out"), rows)


def _dispatch_tables(plan: Plan, search: Search, best: Checked) -> dict[str, str]:
    """Expected values over the operable scenarios."""
    problem, outputs = search.problem, outputs_of(search.evaluator.layout, best.evaluation)
    dark_pv = (problem.mean_factors @ problem.zone_supply.T * ~best.schedule.served).sum(axis=1)
    fixed = [name for name in TOTALS if name not in NOT_POWER]
    others = [name for name in outputs.totals if name not in TOTALS]
    totals = (
        (
            t,
            clock_time(problem.case, t),
            round(period.served_pct or 0, 2),
            *(_kw(outputs.totals[name].mean[t]) for name in fixed),
            _kw(dark_pv[t] * problem.grid.base_kva),
            *(_kw(outputs.totals[name].mean[t]) for name in others),
        )
        for t, period in enumerate(plan.periods)
    )
    by_unit = (
        (t, unit.kind, unit.bus, _kw(unit.p.mean[t]), _kw(unit.q.mean[t]), unit.label)
        for t in range(problem.periods)
        for unit in outputs.units
    )
    powers = (f"{name}_kw" for name in (*fixed, "dark_pv", *others))
    header = ("period", "time", "served_pct", *powers)
    return {
        "dispatch.csv": csv_text(header, totals),
        "units.csv": csv_text(("period", "kind", "bus", "p_kw", "q_kvar", "name"), by_unit),
    }


def _stocks(search: Search, best: Checked) -> str:
    case = search.problem.case
    rows = (
        (title, round(t * case.period_h, 9), clock_time(case, t), *kwh)
        for title, levels in stock_bands(search, best).items()
        for t, kwh in enumerate(zip(*levels.values(), strict=True))
    )
    return csv_text(("stock", "hour", "time", "least_kwh", "mean_kwh", "most_kwh"), rows)


def _kw(power: float) -> float:
    return round(float(power), 3) + 0.0  # adding 0 turns -0.0 into 0.0
