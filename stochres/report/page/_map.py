"""What the page's script needs to draw the network. Buses and branches go by their index."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from stochres.report.page import _sheet
from stochres.report.page._islands import colours, feeding
from stochres.report.page._layout import Layout, layout
from stochres.report.page._result import Result
from stochres.report.page._schema import Details
from stochres.report.page._ties import curves
from stochres.report.page._tree import Link


def map_data(results: Sequence[Result]) -> dict[str, Any]:
    """The results share one network, so they share its layout and its colours."""
    details = results[0].details
    index = {bus.name: number for number, bus in enumerate(details.buses)}
    links = [(index[branch.start], index[branch.end]) for branch in details.branches]
    substations = [index[unit.bus] for unit in details.substations]
    drawing = layout(details, links, substations)
    plans = [_plan(result, index, links, substations) for result in results]
    references = substations + [bus for plan in plans for bus in plan["masters"]]
    states = (state["source"] for plan in plans for state in plan["states"])
    units = [
        *(("substation", unit.bus, unit.kva) for unit in details.substations),
        *(("generator", unit.bus, unit.kva) for unit in details.generators),
        *(("pv", unit.bus, unit.kw) for unit in details.pv),
    ]
    return {
        "times": details.times,
        "toScale": drawing.to_scale,
        "note": drawing.note,
        "buses": [
            {"name": bus.name, "kw": bus.p_kw, "x": x, "y": y}
            for bus, (x, y) in zip(details.buses, drawing.points, strict=True)
        ],
        "branches": list(_branches(details, links, drawing)),
        "units": [{"kind": kind, "bus": index[bus], "size": size} for kind, bus, size in units],
        "colours": colours(references, states, links),
        "plans": plans,
    }


def _branches(details: Details, links: list[Link], drawing: Layout) -> Iterator[dict[str, Any]]:
    points = drawing.points
    left_first = [sorted(link, key=points.__getitem__) for link in links]
    off_the_tree = {
        branch.name: (points[start], points[end])
        for branch, (start, end) in zip(details.branches, left_first, strict=True)
        if not drawing.to_scale and drawing.parent.get(end) != start
    }
    bent = curves(off_the_tree, set(points))
    seen: Counter[frozenset[int]] = Counter()
    for branch, ends in zip(details.branches, left_first, strict=True):
        yield {
            "name": branch.name,
            "ends": ends,
            "parallel": seen[frozenset(ends)],
            "faulted": branch.faulted,
            "switchable": branch.switchable,
            "tie": not branch.normally_closed,
            **bent.get(branch.name, {}),
        }
        seen[frozenset(ends)] += 1


def _plan(
    result: Result, index: dict[str, int], links: list[Link], substations: list[int]
) -> dict[str, Any]:
    plan, branches = result.plan, result.details.branches
    masters = tuple(index[bus] for bus in plan.masters)
    after_faults = (
        tuple(bus.name for bus in result.details.buses if bus.in_service),
        tuple(branch.name for branch in branches if branch.is_closed_at_start),
    )
    timeline = [after_faults, *((period.served, period.closed) for period in plan.periods)]
    distinct = {key: number for number, key in enumerate(dict.fromkeys(timeline))}

    def state(served: tuple[str, ...], closed: set[str]) -> dict[str, Any]:
        is_closed = [branch.name in closed for branch in branches]
        live = (link for link, on in zip(links, is_closed, strict=True) if on)
        buses = {index[bus] for bus in served}
        return {
            "source": feeding(len(index), live, buses, [*substations, *masters]),
            "closed": "".join("01"[on] for on in is_closed),
        }

    megs: Counter[tuple[int, int | None]] = Counter()
    for trip in plan.meg:
        megs[index[trip.bus], _sheet.connection(plan, trip)] += trip.units
    branch_index = {branch.name: number for number, branch in enumerate(branches)}
    return {
        "masters": masters,
        "states": [state(served, set(closed)) for served, closed in distinct],
        # These two start one place before period 0, with what the faults leave.
        "timeline": [distinct[key] for key in timeline],
        "servedPct": [result.unrestored_pct, *result.served_pct],
        "megs": [{"bus": bus, "from": period, "units": n} for (bus, period), n in megs.items()],
        "steps": [
            {
                "period": step.period,
                "text": _sheet.instruction(step),
                "branch": branch_index.get(step.branch or ""),
            }
            for step in plan.switching
        ],
    }
