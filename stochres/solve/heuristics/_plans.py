"""Between the heuristics' topologies and plans, which speak in names."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from stochres.components._convert import to_plan
from stochres.plan._damage import closed_by_period
from stochres.plan._types import Period, Plan, Repair
from stochres.solve._search import Search
from stochres.solve.heuristics._forest import Forest, forest_of
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._network import Network


def plan_of(
    network: Network,
    forests: Sequence[Forest],
    repairs: Sequence[Repair] = (),
    like: Plan | None = None,
) -> Plan:
    """The decisions of the user's own components are those of the plan `like`, or else all 0."""
    case, names, lines = network.case, network.grid.names, network.grid.lines
    buses = {
        mask: tuple(names[bus] for bus in np.flatnonzero(np.isin(network.grid.zone, members(mask))))
        for mask in {forest.served for forest in forests}
    }
    served = [buses[forest.served] for forest in forests]
    live = [{lines[switch].name for switch in members(forest.live)} for forest in forests]
    masters = [tuple(names[bus] for bus in sorted(forest.masters)) for forest in forests]
    closed = closed_by_period(case, served, live, repairs)
    return Plan(
        periods=tuple(
            Period(served=each[0], closed=each[1], masters=each[2] if case.free_masters else None)
            for each in zip(served, closed, masters, strict=True)
        ),
        masters=tuple(sorted(set(chain(*masters)), key=network.index.__getitem__)),
        meg=network.mobile.trips(forests[-1].stays),
        repairs=tuple(repairs),
        components=like.components if like else {},
    )


def forests_of(network: Network, plan: Plan) -> list[Forest]:
    forests, stays = list[Forest](), network.mobile.stays(plan.meg)
    for t, period in enumerate(plan.periods):
        if t and period == plan.periods[t - 1]:
            forests.append(forests[-1])
            continue
        masters = [network.index[bus] for bus in plan.masters_in(t)]
        served, closed = network.zones_of(period.served), network.switches(period.closed)
        forests.append(forest_of(network, served, closed, masters))
        forests[-1].stays = stays
    return forests


def best_plan(search: Search) -> Plan:
    assert search.best is not None
    return to_plan(search.problem, search.best.schedule)


def ready_periods(repairs: Iterable[Repair]) -> dict[str, int]:
    return {repair.branch: repair.first_period or 0 for repair in repairs}
