"""The charts of a run of progressive hedging."""

from collections.abc import Iterator

from stochres.report.page.chart import Chart, value_axis
from stochres.report.page.schema import NetworkDetails

_COST_RANGE = 3  # times the last objective, beyond which an early one would flatten the rest


def hedging_charts(network: NetworkDetails) -> Iterator[Chart]:
    if not (rows := network.iterations):
        return
    most = _COST_RANGE * (rows[-1].objective or 0)
    for title, remark, series in (
        (
            f"PH's upper and lower bound by iteration, {network.cost_unit}",
            "The upper bound is the best checked cost so far. The lower one is the Lagrangian "
            "bound of that iteration's multipliers; at iteration 0 it is that of wait-and-see.",
            {"objective": "upper bound", "lagrangian_bound": "Lagrangian bound"},
        ),
        (
            "PH's primal residual by iteration",
            "It is the scenarios' distance from their mean. At 0 they all agree.",
            {"primal_residual": ""},
        ),
        (
            "PH's dual residual by iteration",
            "It is rho times the distance that the mean has moved.",
            {"dual_residual": ""},
        ),
    ):
        lines = {
            label: [
                (row.iteration, value)
                for row in rows
                if (value := getattr(row, name)) is not None
                if name != "objective" or value <= most
                if name != "lagrangian_bound" or value >= -most
            ]
            for name, label in series.items()
        }
        if values := [value for line in lines.values() for _, value in line]:
            across = value_axis([0, max(rows[-1].iteration, 5)])
            chart = Chart(
                title, across, value_axis(values if len(lines) > 1 else [0, *values]), remark
            )
            for number, (label, line) in enumerate(lines.items()):
                chart.line(f"series{number}", line)
                chart.line(f"series{number} dot", line[-1:] * 2)
                chart.legend += [(f"series{number}", label)] * bool(label)
            yield chart
