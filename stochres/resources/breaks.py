"""The price of the short breaks with which load moves from one supply to another."""

from collections import defaultdict

from stochres.case.event import aftermath
from stochres.case.types import Case
from stochres.model.component import BuiltIn, Component
from stochres.model.planning import Planning
from stochres.model.rows import Term
from stochres.model.tables import Tables
from stochres.plan.network import moves_unbroken
from stochres.plan.outcome import load_kw


def components(case: Case, options: object) -> list[Component]:
    return [Breaks(case)] if case.per_break_kw else []


class Breaks(BuiltIn):
    """A zone has no break if a flow reaches it, from a reference that stays one and over switches
    that stay closed. Closed transition counts as staying."""

    name = "breaks"

    def __init__(self, case: Case) -> None:
        self._case, self._start = case, aftermath(case)
        self._zone_of = {bus: zone[0] for zone in self._start.zones for bus in zone}

    def plan(self, first: Planning) -> None:
        for t in first.periods:
            inflow = self._flows(first, t)
            for zone in self._start.zones:
                kept, bus = first.variable(0, 1), zone[0]
                first.require(kept <= inflow[bus])
                if kw := load_kw(self._case, zone):
                    before = first.served(bus, t - 1) if t else int(bus in self._start.fed)
                    broken = first.variable(0, 1)
                    first.require(broken >= before + first.served(bus, t) - 1 - kept)
                    first.pay(self._case.per_break_kw * kw * broken)

    def tabulate(self, tables: Tables) -> None:
        tables.per_break_kw = self._case.per_break_kw

    def _flows(self, first: Planning, t: int) -> dict[str, Term]:
        case, start, most = self._case, self._start, len(self._start.zones)
        inflow = defaultdict[str, Term](int)
        for unit in case.substations:
            inflow[self._zone_of[unit.bus]] += most
        for bus in (bus for bus in case.bus_by_name if not isinstance(first.master(bus, t), int)):
            before = first.master(bus, t - 1) if t else int(bus in start.masters)
            now, given = first.master(bus, t), first.variable(0, most)
            for limit in [before + now] if moves_unbroken(case, bus) else [before, now]:
                first.require(given <= most * limit)
            inflow[self._zone_of[bus]] += given
        for branch in map(case.branch_by_name.__getitem__, first.switches):
            was_live = branch.name in start.closed and {branch.start, branch.end} <= start.fed
            before = first.live(branch.name, t - 1) if t else int(was_live)
            flow = first.variable(-most, most)
            for limit in [first.live(branch.name, t), *[before] * (not branch.closed_transition)]:
                first.require(flow <= most * limit)
                first.require(-flow <= most * limit)
            inflow[self._zone_of[branch.start]] -= flow
            inflow[self._zone_of[branch.end]] += flow
        return inflow
