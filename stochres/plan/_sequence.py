"""The order of operations that carries a plan out safely."""

from collections.abc import Iterator

import networkx as nx

from stochres.case._event import aftermath, components, fed_buses
from stochres.case._types import Branch, Case
from stochres.plan._types import Plan, Step


def switching_sequence(case: Case, plan: Plan) -> tuple[Step, ...]:
    """In each period: open, start masters, and close outwards from the references.

    After the openings the network is part of the period's forest, and stays so while it grows.
    So no step can make a loop or join two references. A MEG connects as soon as its bus is fed,
    as the load that the next closing picks up may need it.
    """
    return tuple(_steps(case, plan))


def islands(case: Case, plan: Plan, period: int) -> dict[str, tuple[str, ...]]:
    """The buses that each reference feeds, by the reference's bus."""
    state = plan.periods[period]
    references = {unit.bus for unit in case.substations}.union(plan.masters) & set(state.served)
    groups = components(case, _named(case, set(state.closed)))
    return {bus: group for group in groups for bus in group if bus in references}


def _steps(case: Case, plan: Plan) -> Iterator[Step]:
    state = aftermath(case)
    closed, fed = set(state.closed), state.in_service
    sources = {unit.bus for unit in case.substations} - state.faulted_buses
    waiting = list(plan.meg)

    def connections(t: int) -> Iterator[Step]:
        arrived = [trip for trip in waiting if (trip.first_period or 0) <= t]
        live = fed_buses(case, _named(case, closed), sources) if arrived else ()
        for trip in (trip for trip in arrived if trip.bus in live):
            waiting.remove(trip)
            yield Step(period=t, action="connect_meg", bus=trip.bus, units=trip.units)

    for t, period in enumerate(plan.periods):
        target = set(period.closed)
        for branch in _named(case, closed - target):
            closed.remove(branch.name)
            lost: tuple[str, ...] = ()
            if branch.start in fed:
                before, fed = fed, fed_buses(case, _named(case, closed), sources)
                lost = tuple(bus for bus in period.served if bus in before and bus not in fed)
            yield Step(period=t, action="open", branch=branch.name, interrupts=lost or None)
        for bus in plan.masters if t == 0 else ():
            sources.add(bus)
            yield Step(period=t, action="start_master", bus=bus)
        yield from connections(t)
        for branch in _outwards(case, target, target - closed, sources):
            closed.add(branch.name)
            yield Step(period=t, action="close", branch=branch.name)
            yield from connections(t)
        fed = frozenset(period.served)


def _outwards(case: Case, forest: set[str], closing: set[str], sources: set[str]) -> list[Branch]:
    if not closing:
        return []
    graph = nx.Graph((branch.start, branch.end) for branch in _named(case, forest))
    graph.add_nodes_from(sources)
    layers = enumerate(nx.bfs_layers(graph, sorted(sources)))
    depth = {bus: level for level, layer in layers for bus in layer}
    return sorted(_named(case, closing), key=lambda b: depth[b.start] + depth[b.end])


def _named(case: Case, names: set[str]) -> list[Branch]:
    return [branch for branch in case.branches if branch.name in names]
