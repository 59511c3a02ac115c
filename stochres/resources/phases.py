"""An unbalanced network: its power flow, and the rule that a served bus has its phases."""

from collections import defaultdict
from collections.abc import Iterator

from stochres.case.phases.live import (
    Conductors,
    Node,
    PhaseState,
    fed_backwards,
    normal_state,
    plan_state,
)
from stochres.case.phases.types import letters
from stochres.case.phases.wiring import Wiring
from stochres.case.types import Case
from stochres.model.component import BuiltIn, Component
from stochres.model.planning import Planning
from stochres.model.problem import Settings
from stochres.model.rows import Term
from stochres.model.three_phase.physics import ThreePhase
from stochres.model.three_phase.supply import Supply
from stochres.plan.types import Order, Plan
from stochres.plan.words import listed
from stochres.powerflow.process import start_engine


def components(case: Case, settings: Settings) -> list[Component]:
    return [] if case.phases is None else [Phases(case)]


class Phases(BuiltIn):
    name = "phases"
    changes_network = True
    may_idle = True  # it has no variables of its own, and the screen knows its power flow

    def __init__(self, case: Case) -> None:
        start_engine()  # or says at once that it is not installed
        self.physics = ThreePhase(Conductors(Wiring(case)))

    def plan(self, first: Planning) -> None:
        grid = first._grid
        if (supply := self.physics.supply(grid)).binds:
            zones = {int(grid.zone[bus]): grid.names[bus] for bus in grid.buses}
            for period in first.periods[:1] if first.options.static else first.periods:
                _define_feeds(first, supply, zones, period)

    def steps(self, case: Case, plan: Plan) -> Iterator[Order]:
        """Fed from its other end, a regulator would run away, so the plan counts on its rest."""
        wiring = self.physics.conductors.wiring
        units = {unit.name: unit for unit in wiring.phases.transformers}
        resting = fed_backwards(wiring, normal_state(case)) if wiring.regulators else {}
        for number, state in _changes(case, plan) if wiring.regulators else ():
            orders = {}
            for name, backwards in fed_backwards(wiring, state).items():
                row, branch = wiring.regulators[name], units[name].branch
                if backwards != resting.get(name, False) and not row.reverse_v:
                    tap = "its neutral tap" if row.reverse_tap == 1 else f"tap {row.reverse_tap:g}"
                    orders[branch] = (
                        (
                            "hold_regulator",
                            f"hold regulator {branch} on {tap}: it will be fed from its other end",
                        )
                        if backwards
                        else (
                            "free_regulator",
                            f"let regulator {branch} follow the load: it is fed from its own end",
                        )
                    )
                resting[name] = backwards
            for branch, (action, text) in orders.items():
                when = "before" if action == "hold_regulator" else "after"
                text = f"{when} the switching at this time, {text}."
                yield Order(
                    period=number,
                    action=action,
                    text=text,
                    equipment=f"regulator {branch}",
                    branch=branch,
                )

    def broken_rules(self, case: Case, plan: Plan) -> Iterator[str]:
        for number, state in _changes(case, plan):
            dead: dict[str, list[int]] = defaultdict(list)
            for bus, node in self.physics.conductors.dead(state):
                dead[bus].append(node)
            if dead:
                buses = listed([f"{bus} ({letters(nodes)})" for bus, nodes in dead.items()])
                yield f"period {number}: served buses need phases that are not live: {buses}"


def _changes(case: Case, plan: Plan) -> Iterator[tuple[int, PhaseState]]:
    """Each period whose state is not that of the one before. Set voltages do not matter here."""
    before = None
    for number, period in enumerate(plan.periods):
        masters = dict.fromkeys(plan.masters_in(number), 1.0)
        if (now := (period.served, period.closed, masters)) != before:
            yield number, plan_state(case, *now)
        before = now


def _define_feeds(first: Planning, supply: Supply, zones: dict[int, str], period: int) -> None:
    """Each served zone has one feed, which brings every conductor that the zone needs."""
    grid, rule = first._grid, f"period {period}: a served bus needs a phase that is not live"
    along: dict[int, list[Term]] = defaultdict(list)
    into: dict[int, list[Term]] = defaultdict(list)
    live: dict[Node, list[Term]] = defaultdict(list)
    passed = []
    for feed in supply.feeds:
        if feed.line is not None:
            along[feed.line].append(used := first.variable(0, 1))
        else:
            held = first.served if grid.index[feed.bus] in grid.substations else first.master
            used = held(feed.bus, period)
        into[feed.zone].append(used)
        for conductor, origin in feed.links.items():
            share = used
            if origin in supply.unsure:
                if conductor in supply.unsure:  # it is live only if its origin happens to be
                    first.require((share := first.variable(0, 1)) <= used)
                passed.append((share, origin))
            live[conductor].append(share)
    for share, origin in passed:
        first.require(share <= sum(live[origin]), rule)
    for line in grid.switches:
        first.require(first.live(grid.lines[line].name, period) == sum(along[line]), rule)
    for zone, bus in zones.items():
        first.require(first.served(bus, period) == sum(into[zone]), rule)
    for feed in (feed for feed in supply.lacking if feed.line is None):
        first.require(first.master(feed.bus, period) <= 0, rule)
