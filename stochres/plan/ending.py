"""What is not in its normal state when a plan's last period ends, and why."""

from collections.abc import Iterator

from stochres.case.event import aftermath, supply_of
from stochres.case.names import fault_label
from stochres.case.types import Branch, Case
from stochres.plan.damage import isolations_in, kept_dark, kept_open, repair_periods
from stochres.plan.network import Wiring
from stochres.plan.orders.time import clock
from stochres.plan.supply import Supply, nearest_normal, supply_in, ways_of
from stochres.plan.types import Abnormal, Plan


def abnormal(case: Case, plan: Plan) -> tuple[Abnormal, ...]:
    return tuple(_Ending(case, plan).items())


class _Ending:
    def __init__(self, case: Case, plan: Plan) -> None:
        self._case, self._plan, self._wiring = case, plan, Wiring(case)
        self._last, state = plan.periods[-1], aftermath(case)
        self._done, t = set(repair_periods(case, plan.repairs)), case.periods - 1
        self._spans, self._dark = (
            isolations_in(state, t, self._done),
            kept_dark(state, t, self._done),
        )
        self._now = supply_in(self._wiring, plan, t)
        self._normal = nearest_normal(
            self._wiring, self._now, self._dark, kept_open(state, t, self._done)
        )
        self._ends = {job.branch: job.end_h or 0.0 for job in plan.repairs if not job.task}
        self._until = {(o.branch, o.bus): o.hour for o in plan.afterwards}
        self._cut_by = self._faults_above()

    def items(self) -> Iterator[Abnormal]:
        case, closed = self._case, set(self._last.closed)
        left = [fault for fault in case.faults if fault not in self._done]
        for fault in left:
            yield self._item(fault_label(case, fault), f"It {self._state_of(fault)}.", branch=fault)
        for branch in (b for b in case.branches if b.switchable and b.name not in left):
            if (branch.name in closed) != branch.closed:
                name = f"switch {branch.name}, {'open' if branch.closed else 'closed'}"
                yield self._item(name, self._about_switch(branch), branch=branch.name)
        for unit in (unit for unit in case.substations if unit.bus not in self._now.served):
            yield self._item(
                f"substation at bus {unit.bus}, off", self._why(unit.bus), bus=unit.bus
            )
        end_h = case.periods * case.period_h
        for order in self._plan.orders:
            is_on = order.runs_a_unit or order.action == "start_generator"
            leads = order.bus in self._now.masters
            is_on = is_on and (leads or order.action != "use_battery")
            if order.bus and is_on and (order.until_h or 0) >= end_h - 1e-9:
                name = f"{order.equipment}, {'master' if leads else 'running'}"
                yield self._item(name, self._why(order.bus), bus=order.bus)

    def _item(
        self, name: str, reason: str, branch: str | None = None, bus: str | None = None
    ) -> Abnormal:
        until_h = self._until.get((branch, bus))
        return Abnormal(equipment=name, reason=reason, branch=branch, bus=bus, until_h=until_h)

    def _about_switch(self, branch: Branch) -> str:
        ends, stays = (branch.start, branch.end), branch.name not in self._normal.live
        if not branch.closed:
            ways = ways_of(self._wiring, self._now)
            fed = (bus for bus in ends if (ways.get(bus) or ("",))[0] == branch.name)
            return self._why(next(fed, branch.end))
        if stays and all(bus in self._normal.served and bus not in self._cut_by for bus in ends):
            return "The normal state is meshed, and a plan runs the network radially."
        return self._why(next((bus for bus in ends if bus in self._cut_by), branch.end))

    def _why(self, bus: str) -> str:
        if fault := self._cut_by.get(bus):
            name = fault_label(self._case, fault) if fault in self._case.faults else fault
            return (
                f"The normal supply of bus {bus} waits for {name}, which {self._state_of(fault)}."
            )
        if self._now != self._normal and (rule := self._rule()):
            return rule
        return "No way back to the normal state was found that keeps the limits."

    def _rule(self) -> str | None:
        if self._plan.options.get("static"):
            return "Static switching keeps one topology."
        if self._now.masters and not self._case.free_masters:
            return "A master holds its role all day (event.masters)."
        if self._case.max_operations is not None:
            return "The limits, or the cap on operations, do not allow the way back."
        return None

    def _state_of(self, fault: str) -> str:
        for unit in (unit for unit in self._case.substations if supply_of(unit.bus) == fault):
            return f"returns at {clock(self._case, unit.available_from_h)}"
        if fault in self._ends:
            return f"is under repair until {clock(self._case, self._ends[fault])}"
        return "is faulted, and has no repair time or no crew"

    def _faults_above(self) -> dict[str, str]:
        """By bus: the fault on its normal way to a substation that is repaired last."""
        case, wiring = self._case, self._wiring
        zone_of = {bus: zone for zone in aftermath(case).zones for bus in zone}
        at_bus = {bus: span.fault for span in self._spans for bus in span.dark}
        left = {fault for fault in case.faults if fault not in self._done}
        for branch in map(case.damaged, sorted(left)):
            for end in {branch.start, branch.end} & self._dark:
                at_bus |= {bus: branch.name for bus in zone_of[end] if bus not in at_bus}
        usual = frozenset(b.name for b in case.branches if b.closed)
        found: dict[str, str] = {}
        for bus, way in ways_of(
            wiring, Supply(frozenset(wiring.links), usual, frozenset())
        ).items():
            own = [
                at_bus.get(bus),
                *([way[0] * (way[0] in left), found.get(way[1])] if way else ()),
            ]
            if faults := list(filter(None, own)):
                found[bus] = max(faults, key=lambda fault: self._ends.get(fault, float("inf")))
        return found
