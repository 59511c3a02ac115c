"""The report's charts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from stochres.report.page.chart import Chart, Point, by_period, time_axis, value_axis
from stochres.report.page.hedging import hedging_charts
from stochres.report.page.result import Result
from stochres.report.page.schema import Band, NetworkDetails
from stochres.report.page.words import clock, titled

_POWER = {
    "load": "Load supplied",
    "substations": "Substations",
    "generators": "Generators",
    "meg": "MEGs",
    "fleets": "Mobile units",
    "storage": "Batteries, less charging",
    "pv": "PV used",
    "curtailed": "PV curtailed",
    "dr_shift": "DR, net change in load",
    "dr_moved": "DR, load moved away",
    "losses": "Losses",
    "emergency": "Emergency cuts",
}
_NOT_POWER = ("v_min", "v_max", "loading")
_NO_KW = 0.005
_COST_RANGE = 3


def outcome(results: Sequence[Result]) -> Iterator[Chart]:
    shares = [result.served_pct for result in results]
    yield _by_plan("Load served, share of nominal", results, shares, [0, 100], ".1f", "%")
    if results[0].customers_out:
        out = [result.customers_out or [] for result in results]
        yield _by_plan("Customers without supply", results, out, [0, 5], ",.0f")


def dispatch(result: Result) -> Iterator[Chart]:
    for name, title in _power_titles(result).items():
        if band := _in_use(result, name):
            yield _banded(f"{title}, kW", result, {"": band}, [0], "z,.1f")


def idle(result: Result) -> list[str]:
    """What `dispatch` leaves out."""
    return [title for name, title in _power_titles(result).items() if not _in_use(result, name)]


def stocks(result: Result) -> Iterator[Chart]:
    """A level belongs to a moment, so it is drawn through the periods' ends."""
    details = result.details
    for name, band in details.stocks.items():
        levels = list(enumerate(zip(band.min, band.mean, band.max, strict=True), start=1))
        levels = [(0, details.opening[name]), *levels] if name in details.opening else levels
        low, mean, high = ([(t, kwh[k]) for t, kwh in levels] for k in range(3))
        axis = value_axis([0, *(kwh for _, kwh in low + high)])
        chart = Chart(f"{titled(name)}, kWh", time_axis(details.times), axis)
        chart.outline("outer series0", high + low[::-1])
        chart.line("series0", mean)
        for t, (least, usual, most) in levels[: len(details.times)]:
            time = clock(details, t * details.period_h)
            chart.tips.append(f"{time}: mean {usual:z,.0f}, from {least:z,.0f} to {most:z,.0f}")
        yield chart


def margins(result: Result) -> Iterator[Chart]:
    details = result.details
    if not any(period.served for period in result.plan.periods):
        return
    if (low := details.bands.get("v_min")) and (high := details.bands.get("v_max")):
        bands, limits = {"lowest bus": low, "highest bus": high}, [details.v_min, details.v_max]
        chart = _banded("Voltage, p.u.", result, bands, limits, ".3f")
        chart.limits = [(limit, f"limit {limit:g}") for limit in limits]
        yield chart
    if loading := details.bands.get("loading"):
        percent = Band(**{k: tuple(100 * v for v in row) for k, row in vars(loading).items()})
        chart = _banded(
            "Most loaded branch, % of its limit", result, {"": percent}, [0, 100], ".1f"
        )
        chart.limits = [(100, "limit")]
        yield chart


def convergence(networks: Mapping[str, NetworkDetails]) -> Iterator[Chart]:
    """The search's progress, by the method's name."""
    costs = {
        method: (_history(network, "objective"), _history(network, "bound"))
        for method, network in networks.items()
    }
    # The first plans can cost a thousand times the last, and would flatten all the rest.
    most = _COST_RANGE * max((plans[-1][1] for plans, _ in costs.values() if plans), default=0)
    for plans, _ in costs.values():
        plans[:] = [point for point in plans if point[1] <= most or most <= 0]
    if points := [point for pair in costs.values() for history in pair for point in history]:
        unit = next(iter(networks.values())).cost_unit
        chart = _over_seconds(f"Best cost and bound over the solve, {unit}", points)
        chart.remark = (
            "A solid line is the cost of the best checked plan so far. A dashed line is the bound: "
            "no plan can cost less. Where they meet, the plan is proven the best. "
            "Early plans of far higher cost are left out."
        )
        for number, (method, (objective, bound)) in enumerate(costs.items()):
            name = f"{method} " if len(costs) > 1 else ""
            for style, history, label in (("", objective, "plan"), (" dashed", bound, "bound")):
                chart.line(f"series{number}{style}", history)
                chart.line(f"series{number} dot", history[-1:] * 2)
                chart.legend.append((f"series{number}{style}", name + label))
        yield chart
    for network in networks.values():
        yield from hedging_charts(network)
        if history := _history(network, "disagreement"):
            chart = _over_seconds("Scenarios' disagreement in ph", history)
            chart.remark = "The number of decisions on which the scenarios still differ."
            chart.line("series0", history)
            chart.line("series0 dot", history[-1:] * 2)
            yield chart


def progress(results: Sequence[Result]) -> Iterator[Chart]:
    return convergence({str(result.plan.method): result.details for result in results})


def _by_plan(
    title: str,
    results: Sequence[Result],
    rows: Sequence[Sequence[float]],
    include: list[float],
    spec: str,
    suffix: str = "",
) -> Chart:
    """Each row starts with what the faults leave."""
    times, before = results[0].details.times, rows[0][0]
    axis = value_axis([*include, *(value for row in rows for value in row)], suffix)
    chart = Chart(title, time_axis(times), axis)
    chart.limits.append((before, f"with no action, {before:{spec}}{suffix}"))
    if len(rows) == 1:
        chart.area("outer series0", [0] * len(times), rows[0][1:])
    names = [f"{result.plan.method} " if len(rows) > 1 else "" for result in results]
    for number, row in enumerate(rows):
        chart.line(f"series{number}", by_period(row[1:]))
        if len(rows) > 1:
            chart.legend.append((f"series{number}", names[number]))
    for t, time in enumerate(times, start=1):
        values = (f"{name}{row[t]:{spec}}{suffix}" for name, row in zip(names, rows, strict=True))
        chart.tips.append(f"{time}: {', '.join(values)}")
    return chart


def _power_titles(result: Result) -> dict[str, str]:
    """The usual outputs in their usual order, and then any other under its own name."""
    names = [name for name in result.details.bands if name not in _NOT_POWER]
    known = {name: title for name, title in _POWER.items() if name in names}
    return known | {name: titled(name) for name in names if name not in known}


def _in_use(result: Result, name: str) -> Band | None:
    band = result.details.bands.get(name)
    return band if band and max(map(abs, band.min + band.max)) > _NO_KW else None


def _banded(
    title: str, result: Result, bands: dict[str, Band], include: list[float], spec: str
) -> Chart:
    times = result.details.times
    values = [value for band in bands.values() for value in band.min + band.max]
    chart = Chart(title, time_axis(times), value_axis(values + include))
    for number, (label, band) in enumerate(bands.items()):
        chart.area(f"outer series{number}", band.min, band.max)
        if band.p5 and band.p95:
            chart.area(f"inner series{number}", band.p5, band.p95)
        chart.line(f"series{number}", by_period(band.mean))
        if label:
            chart.legend.append((f"series{number}", label))
    for t, time in enumerate(times):
        figures = (
            f"{label} mean {b.mean[t]:{spec}}, from {b.min[t]:{spec}} to {b.max[t]:{spec}}".strip()
            for label, b in bands.items()
        )
        chart.tips.append(f"{time}: " + "; ".join(figures))
    return chart


def _history(network: NetworkDetails, name: str) -> list[Point]:
    """A figure holds until the next one replaces it."""
    rows = ((row.seconds, getattr(row, name)) for row in network.trace)
    points = [(seconds, value) for seconds, value in rows if value is not None]
    return points[:1] + [p for (_, old), (x, new) in pairwise(points) for p in ((x, old), (x, new))]


def _over_seconds(title: str, points: list[Point]) -> Chart:
    seconds, values = zip(*points, strict=True)
    return Chart(title, value_axis([0, *seconds], " s"), value_axis([0, *values]))
