"""Limits and prices on switching: slow switches, a price and a cap, and no needless breaks."""

from collections.abc import Iterator
from functools import cached_property

import networkx as nx

from stochres.case.event import aftermath, first_period
from stochres.case.types import Case
from stochres.model.component import BuiltIn, Component
from stochres.model.planning import Planning
from stochres.model.problem import Settings
from stochres.model.tables import Tables
from stochres.plan.damage import capped_operations, isolating_openings
from stochres.plan.types import Plan

_NO_BREAKS = "customers that the faults did not cut off may have no break (event.move_healthy)"


def components(case: Case, options: Settings) -> list[Component]:
    slow = any(branch.switchable and branch.switch_h for branch in case.branches)
    slow = slow or bool(case.state and case.state.not_isolated)
    slow = slow or any(unit.available_from_h for unit in case.substations)
    limited = case.per_operation or case.max_operations is not None or not case.move_healthy
    return [Switching(case)] if slow or limited else []


class Switching(BuiltIn):
    name = "switching"

    def __init__(self, case: Case) -> None:
        self._case, self._state = case, aftermath(case)

    def plan(self, first: Planning) -> None:
        self._hold_slow_switches(first)
        self._isolate_lasting_faults(first)
        if price := self._case.per_operation:
            moves = (first.operated(name, t) for name in first.switches for t in first.periods)
            first.pay(price * sum(moves))
        if self._case.max_operations is not None:
            self._cap_operations(first, self._case.max_operations)
        if not self._case.move_healthy:
            self._keep_healthy_feeders(first)

    def tabulate(self, tables: Tables) -> None:
        case = self._case
        tables.per_operation, tables.max_operations = case.per_operation, case.max_operations
        for branch in (each for each in case.branches if each.switchable and each.switch_h):
            tables.hold(branch.name, first_period(case, branch.switch_h))
        for name in () if case.move_healthy else self._healthy_feeders[0]:
            tables.keep_closed.add(name)

    def broken_rules(self, case: Case, plan: Plan) -> Iterator[str]:
        """Slow switches and isolations are among the rules of the topology."""
        counted = capped_operations(case, plan.periods)
        if case.max_operations is not None and counted > case.max_operations:
            yield f"the plan has {counted} operations, but the cap is {case.max_operations}"
        if not case.move_healthy:
            names, needed = self._healthy_feeders
            kept = self._state.closed.intersection(names, *(each.closed for each in plan.periods))
            if len(kept) < needed:
                yield _NO_BREAKS

    def _hold_slow_switches(self, first: Planning) -> None:
        for name in first.switches:
            hour = self._case.branch_by_name[name].switch_h
            for t in first.periods[: first_period(self._case, hour)]:
                rule = f"switch {name} cannot be operated before hour {hour:g}"
                first.require(first.closed(name, t) == first.closed(name, -1), rule)

    def _isolate_lasting_faults(self, first: Planning) -> None:
        """The crews' component does this for the faults that can be repaired."""
        state, repairable = self._state, set(self._case.repairable)
        for span in (each for each in state.isolations if each.fault not in repairable):
            zones = [zone[0] for zone in state.zones if zone[0] in span.dark]
            rule = f"the fault on {span.fault} must be isolated"
            for t in span.periods:
                for bus in zones:
                    first.require(first.served(bus, t) == 0, rule)
                for name in sorted(span.opened - span.optional):
                    first.keep_open(name, t)
                if span.fault in span.optional:
                    first.require(first.live(span.fault, t) == 0, rule)

    def _cap_operations(self, first: Planning, cap: int) -> None:
        counted, exempt = [], isolating_openings(self._state)
        for name in first.switches:
            for t in first.periods:
                moved = first.operated(name, t)
                if (name, t) in exempt:  # (|Δ| + Δ) / 2 is 1 only for a closing
                    moved = (moved + first.closed(name, t) - first.closed(name, t - 1)) / 2
                counted.append(moved)
        first.require(sum(counted) <= cap, f"at most {cap} operations (event.max_operations)")

    def _keep_healthy_feeders(self, first: Planning) -> None:
        names, needed = self._healthy_feeders
        for t in first.periods:
            first.require(sum(first.live(name, t) for name in names) >= needed, _NO_BREAKS)
            for name in names if t and needed < len(names) else ():
                first.require(first.live(name, t) == first.live(name, 0), _NO_BREAKS)

    @cached_property
    def _healthy_feeders(self) -> tuple[list[str], int]:
        """The switches that now join loads to the grid, and how many of them must stay closed.

        That is all of them, unless the normal state is meshed.
        """
        case, state, grid = self._case, self._state, ("grid",)
        lit = state.spared & state.in_service
        closed = [b for b in case.branches if b.name in state.closed and {b.start, b.end} <= lit]
        graph = nx.Graph((branch.start, branch.end) for branch in closed)
        graph.add_node(grid)
        graph.add_edges_from((grid, unit.bus) for unit in case.substations if unit.bus in lit)
        fed = nx.node_connected_component(graph, grid)
        # A spur with no load has no customers to spare.
        bare = {bus.name for bus in case.buses if not (bus.p_kw or bus.customers)}
        ends = [bus for bus in graph if bus in bare]
        for bus in ends:
            if bus in graph and graph.degree[bus] <= 1:
                ends += bare.intersection(graph[bus])
                graph.remove_node(bus)
        kept = [b for b in closed if b.start in fed and graph.has_edge(b.start, b.end)]
        groups, needed = nx.utils.UnionFind(), 0
        groups.union(*(unit.bus for unit in case.substations if unit.bus in graph))
        for branch in sorted(kept, key=lambda branch: branch.switchable):
            needed += branch.switchable and groups[branch.start] != groups[branch.end]
            groups.union(branch.start, branch.end)
        return [branch.name for branch in kept if branch.switchable], needed
