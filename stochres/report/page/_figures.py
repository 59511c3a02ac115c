"""The report's charts."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from stochres.report.page._chart import Chart, Point, by_period, time_axis, value_axis
from stochres.report.page._result import Result
from stochres.report.page._schema import Band

_POWER = {
    "load": "Load supplied",
    "substations": "Substations",
    "generators": "Generators",
    "meg": "MEGs",
    "pv": "PV used",
    "curtailed": "PV curtailed",
    "dr_shift": "DR, net change in load",
    "dr_moved": "DR, load moved away",
    "losses": "Losses",
    "emergency": "Emergency cuts",
}
_NO_KW = 0.005


def served(results: Sequence[Result]) -> Chart:
    times, before = results[0].details.times, results[0].unrestored_pct
    axis = value_axis([0, 100, before, *(s for r in results for s in r.served_pct)], "%")
    chart = Chart("Load served, share of nominal", time_axis(times), axis)
    chart.limits.append((before, f"with no action, {before:.1f}%"))
    if len(results) == 1:
        chart.area("outer series0", [0] * len(times), results[0].served_pct)
    for number, result in enumerate(results):
        chart.line(f"series{number}", by_period(result.served_pct))
        if len(results) > 1:
            chart.legend.append((f"series{number}", str(result.plan.method)))
    chart.tips = [
        f"{time}: " + ", ".join(f"{result.served_pct[t]:.2f}%" for result in results)
        for t, time in enumerate(times)
    ]
    return chart


def dispatch(result: Result) -> Iterator[Chart]:
    for name, title in _POWER.items():
        if band := _in_use(result, name):
            yield _banded(f"{title}, kW", result, {"": band}, [0], ",.1f")


def idle(result: Result) -> list[str]:
    """What `dispatch` leaves out."""
    return [title for name, title in _POWER.items() if not _in_use(result, name)]


def margins(result: Result) -> Iterator[Chart]:
    details = result.details
    if not any(period.served for period in result.plan.periods):
        return
    if (low := details.bands.get("v_min")) and (high := details.bands.get("v_max")):
        bands, limits = {"lowest bus": low, "highest bus": high}, [details.v_min, details.v_max]
        chart = _banded("Voltage, p.u.", result, bands, limits, ".3f")
        chart.limits = [(limit, f"limit {limit:g}") for limit in limits]
        chart.remark = (
            f"Least margin: {min(low.min) - details.v_min:z.3f} to the lower limit, "
            f"{details.v_max - max(high.max):z.3f} to the upper."
        )
        yield chart
    if loading := details.bands.get("loading"):
        percent = Band(**{k: tuple(100 * v for v in row) for k, row in vars(loading).items()})
        chart = _banded(
            "Most loaded branch, % of its limit", result, {"": percent}, [0, 100], ".1f"
        )
        chart.limits = [(100, "limit")]
        peak = max(percent.max)
        chart.remark = f"Peak: {peak:.1f}%, first at {details.times[percent.max.index(peak)]}."
        yield chart


def convergence(results: Sequence[Result]) -> Iterator[Chart]:
    costs = [(_history(result, "objective"), _history(result, "bound")) for result in results]
    if points := [point for pair in costs for history in pair for point in history]:
        chart = _over_seconds("Convergence: expected cost", points)
        for number, (objective, bound) in enumerate(costs):
            name = f"{results[number].plan.method} " if len(results) > 1 else ""
            for style, history, label in (("", objective, "plan"), (" dashed", bound, "bound")):
                chart.line(f"series{number}{style}", history)
                chart.line(f"series{number} dot", history[-1:] * 2)
                chart.legend.append((f"series{number}{style}", name + label))
        yield chart
    for result in results:
        if history := _history(result, "disagreement"):
            chart = _over_seconds("Scenarios' disagreement in ph", history)
            chart.line("series0", history)
            chart.line("series0 dot", history[-1:] * 2)
            yield chart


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


def _history(result: Result, name: str) -> list[Point]:
    """A figure holds until the next one replaces it."""
    rows = ((row.seconds, getattr(row, name)) for row in result.details.trace)
    points = [(seconds, value) for seconds, value in rows if value is not None]
    return points[:1] + [p for (_, old), (x, new) in pairwise(points) for p in ((x, old), (x, new))]


def _over_seconds(title: str, points: list[Point]) -> Chart:
    seconds, values = zip(*points, strict=True)
    return Chart(title, value_axis([0, *seconds], " s"), value_axis([0, *values]))
