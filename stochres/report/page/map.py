"""What the page's script needs to draw the network. Buses and branches go by their index."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from stochres.report.page import sheet
from stochres.report.page.layout import Layout, layout
from stochres.report.page.movements import Place, movers
from stochres.report.page.result import Result
from stochres.report.page.schema import NetworkDetails
from stochres.report.page.ties import curves
from stochres.report.page.tree import Link
from stochres.report.page.words import clock


class Index:
    """The number of each bus and each branch."""

    def __init__(self, network: NetworkDetails) -> None:
        self.bus = {bus.name: number for number, bus in enumerate(network.buses)}
        self.branch = {branch.name: number for number, branch in enumerate(network.branches)}

    def subject(self, place: Place | None) -> dict[str, int] | None:
        return {place[0]: getattr(self, place[0])[place[1]]} if place else None


def map_data(results: Sequence[Result]) -> dict[str, Any]:
    """The results share one network, so they share its layout."""
    index = Index(results[0].details)
    plans = [_plan(result, index) for result in results]
    return network_data(results[0].details, index) | {"plans": plans}


def network_data(network: NetworkDetails, index: Index) -> dict[str, Any]:
    links = [(index.bus[branch.start], index.bus[branch.end]) for branch in network.branches]
    drawing = layout(network, links, [index.bus[unit.bus] for unit in network.substations])
    units = [
        *(("substation", unit.bus, unit.kva) for unit in network.substations),
        *(("generator", unit.bus, unit.kva) for unit in network.generators),
        *(("battery", unit.bus, unit.kva) for unit in network.storage),
        *(("pv", unit.bus, unit.kw) for unit in network.pv),
    ]
    return {
        "times": network.times,
        "periodH": network.period_h,
        "toScale": drawing.to_scale,
        "note": drawing.note,
        "buses": [
            {"name": bus.name, "kw": bus.p_kw, "x": x, "y": y}
            | _given(customers=bus.customers, faulted=bool(bus.fault))
            for bus, (x, y) in zip(network.buses, drawing.points, strict=True)
        ],
        "branches": list(_branches(network, links, drawing)),
        "units": [{"kind": kind, "bus": index.bus[bus], "size": size} for kind, bus, size in units],
    }


def _branches(
    network: NetworkDetails, links: list[Link], drawing: Layout
) -> Iterator[dict[str, Any]]:
    points = drawing.points
    left_first = [sorted(link, key=points.__getitem__) for link in links]
    off_the_tree = {
        branch.name: (points[start], points[end])
        for branch, (start, end) in zip(network.branches, left_first, strict=True)
        if not drawing.to_scale and drawing.parent.get(end) != start
    }
    bent = curves(off_the_tree, set(points))
    seen: Counter[frozenset[int]] = Counter()
    for branch, ends in zip(network.branches, left_first, strict=True):
        yield {"name": branch.name, "ends": ends, **bent.get(branch.name, {})} | _given(
            parallel=seen[frozenset(ends)],
            faulted=branch.faulted,
            switchable=branch.switchable,
            tie=not branch.normally_closed,
            lateral=branch.phases if branch.phases and len(branch.phases) < 3 else None,
        )
        seen[frozenset(ends)] += 1


def _plan(result: Result, index: Index) -> dict[str, Any]:
    plan, details = result.plan, result.details
    branches = frozenset(index.branch)
    opened = [frozenset(b.name for b in details.branches if not b.is_closed_at_start)]
    opened += [branches.difference(period.closed) for period in plan.periods]
    masters = [details.running_masters, *map(plan.masters_in, range(len(plan.periods)))]
    return {
        "name": plan.method,
        # These start one place before period 0, with what the faults leave.
        "dark": _changes(result.dark, index.bus),
        "open": _changes(opened, index.branch),
        "masters": [[index.bus[bus] for bus in buses] for buses in masters],
        "servedPct": result.served_pct,
        "repaired": {
            index.branch[job.branch]: job.first_period
            for job in plan.repairs
            if job.first_period is not None and job.branch in index.branch and not job.task
        },
        "repairedBuses": {
            index.bus[bus.name]: job.first_period
            for bus in (bus for bus in details.buses if bus.fault)
            for job in plan.repairs
            if job.job == bus.fault
        },
        # By bus: the hour and the time at which each of its outages ends.
        "returns": details.outages
        and {
            index.bus[bus]: [
                [end, clock(details, end)] for start, end in own if end and end > start
            ]
            for bus, own in details.outages.items()
            if bus in index.bus
        },
        "operated": [
            [step.period, index.branch[step.branch]]
            for step in plan.switching
            if step.branch in index.branch
        ],
        "orders": [
            {
                "period": sheet.period_of(order, details),
                "time": sheet.time_of(order, details),
                "who": order.who,
                "text": order.text,
            }
            for order in sheet.orders(result)
        ],
        "spans": [
            {
                "kind": mover.kind,
                "name": mover.name,
                "units": mover.units,
                "title": mover.title,
                "state": span.state,
                "text": span.text,
                "restH": mover.rests if span.state != "free" else (),
                "hours": [span.start_h, min(span.end_h, details.horizon_h)],
                "place": index.subject(span.place),
                "origin": index.subject(span.origin),
            }
            for mover in movers(result)
            for span in mover.spans
        ],
    }


def _changes(timeline: Iterable[frozenset[str]], numbers: dict[str, int]) -> list[list[int]]:
    """Only what differs from the moment before, which keeps a large network's page small."""
    pairs = pairwise([frozenset[str](), *timeline])
    return [sorted(numbers[name] for name in before ^ after) for before, after in pairs]


def _given(**values: object) -> dict[str, object]:
    return {key: value for key, value in values.items() if value}
