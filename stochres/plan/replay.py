"""A plan's switching steps, carried out one by one and checked for safety."""

from collections import Counter
from collections.abc import Iterator

from stochres.case.event import supply_of
from stochres.case.types import Branch, Case
from stochres.plan.damage import isolations_in, repair_periods, repaired_by
from stochres.plan.network import SwitchedNetwork, black_start_buses
from stochres.plan.routes import timed
from stochres.plan.sequence import loss_of_units, may_join
from stochres.plan.trips import is_wanted, stays
from stochres.plan.types import Plan, Step
from stochres.plan.walk import ACTIONS, BEGIN, END, carry_out, hour_of, turns
from stochres.plan.watch import Change, Limits, Watch
from stochres.plan.words import in_order

_Site = tuple[str, str]  # a fleet and a bus
_ROUNDING = 1e-6  # hours
_EXPECTED = (
    "expected open or close with a branch, or start_master or connect_meg with a bus; "
    "format 2 adds release, stop_master, disconnect_meg and energize"
)


def unsafe_steps(case: Case, plan: Plan, limits: Limits | None = None) -> list[str]:
    """The first steps that are missing, and the first that is unsafe or leads to another state.

    The plan's states must keep the rules. With `limits`, each step is held to them too.
    """
    times = [(step.period, hour_of(case, step)) for step in plan.switching]
    if times != sorted(times) or not {t for t, _ in times} <= set(range(case.periods)):
        return [f"switching: the steps must run in order through periods 0 to {case.periods - 1}"]
    replay, missing = _Replay(case, plan, limits), list[str]()
    for number, step in turns(plan, replay.network):
        t = step.period
        if number is None and step.action == END:
            if fault := replay.other_state(t):
                return [*missing, f"period {t}: {fault}"]
            missing = missing or [f"period {t}: {each}" for each in replay.left_undone(t)]
        elif fault := replay.run(step, is_given=number is not None):
            return [*missing, f"{f'switching step {number}, ' * bool(number)}period {t}: {fault}"]
    return missing


class _Replay:
    """Each method carries a step out, and says what is unsafe about it, if anything."""

    def __init__(self, case: Case, plan: Plan, limits: Limits | None) -> None:
        self._case, self._plan, self.network = case, plan, SwitchedNetwork(case)
        self._watch, self._moment = Watch(case, plan, limits), (-1, -1.0)
        self._cleared = set(case.state.cleared if case.state else ())
        self._repairs = dict.fromkeys(self._cleared, 0) | repair_periods(case, plan.repairs)
        self._ends = {job.job: job.end_h or 0.0 for job in timed(case, plan.repairs)}
        self._stays = stays(case, plan)
        self._black_start = {fleet.name for fleet in case.all_fleets if fleet.black_start}
        self._connected = Counter[_Site]()
        for stay in (each for each in self._stays if each.from_start):
            self._connected[stay.fleet.name, stay.trip.bus] += stay.trip.units
        self._joined: Step | None = None  # a closed transition that is under way

    def run(self, step: Step, *, is_given: bool) -> str | None:
        if step.action == BEGIN and not is_given:
            carry_out(self._plan, self.network, step)
            self._moment = -1, -1.0
        hour, start = hour_of(self._case, step), step.period * self._case.period_h
        if step.hour is not None and not max(start - self._case.period_h, 0) < hour < start:
            return f"its hour, {hour:g}, must lie within the period before"
        if self._moment != (step.period, hour):
            self._begin(step.period, hour)
        if step.action == BEGIN and not is_given:
            return None
        self._watch.absent = {bus for _, bus in self._wanted - self._connected}
        joined, self._joined = self._joined, None
        return self._apply(step, joined) or (self._still_joined(joined) if joined else None)

    def other_state(self, t: int) -> str | None:
        network = self.network
        if self._joined:
            return self._still_joined(self._joined)
        if names := repaired_by(self._repairs, t) - network.released:
            return f"no step releases the repaired branch {in_order(names)}"
        if names := network.closed ^ set(self._plan.periods[t].closed):
            return f"the switching steps and `closed` disagree on {in_order(names)}"
        return None

    def left_undone(self, t: int) -> Iterator[str]:
        network, masters = self.network, set(self._plan.masters_in(t))
        served = set(self._plan.periods[t].served)
        if names := masters - network.masters:
            yield f"no step starts the master at bus {in_order(names)}"
        if names := network.masters - masters:
            yield f"no step stops the master at bus {in_order(names)}"
        if names := {bus for _, bus in self._wanted - self._connected} & served:
            yield f"no step connects the mobile units at bus {in_order(names)}"
        if names := {bus for _, bus in self._connected - self._present}:
            yield f"no step disconnects the mobile units that leave bus {in_order(names)}"

    def _begin(self, t: int, hour: float) -> None:
        self._moment = t, hour
        self._watch.begin(self.network, t)
        self._present, self._wanted, self._leaving = (Counter[_Site]() for _ in range(3))
        for stay in self._stays:
            site, units = (stay.fleet.name, stay.trip.bus), stay.trip.units
            is_there = self.network.period == t or stay.ready_h <= hour + _ROUNDING
            self._present[site] += units * (t in stay.periods and is_there)
            self._wanted[site] += units * is_wanted(self._plan, stay, t)
            self._leaving[site] += units * (t == stay.periods.stop)

    def _apply(self, step: Step, joined: Step | None) -> str | None:
        at_bus = {
            "start_master": self._start,
            "stop_master": self._stop,
            "connect_meg": self._connect,
            "disconnect_meg": self._disconnect,
            "energize": self._energize,
        }
        if step.action in at_bus and step.bus:
            fault = at_bus[step.action](step.bus, step)
            return fault or (self._beyond_once_parted(joined, step) if joined else None)
        if ACTIONS.get(step.action) != "branch" or not step.branch:
            return _EXPECTED
        if step.action == "release":
            return self._release(step.branch, step)
        if (branch := self.network.branches.get(step.branch)) is None:
            return _EXPECTED
        if not branch.switchable:
            return f"branch {branch.name} has no switch"
        if hour_of(self._case, step) < branch.switch_h - _ROUNDING:
            return f"switch {branch.name} cannot be operated before hour {branch.switch_h:g}"
        if step.action == "close":
            self.network.open(branch)
            return self._close(branch, step)
        change = None if joined else loss_of_units(self.network, self._watch, branch)
        trouble = change and self._watch.beyond(change)
        self._watch.trip(self.network.open(branch))
        if joined:
            return self._beyond_once_parted(joined, step)
        return f"after opening {branch.name}, {trouble}" if trouble else None

    def _release(self, fault: str, step: Step) -> str | None:
        is_early = step.hour is not None and step.hour < self._ends.get(fault, 0.0) - _ROUNDING
        if is_early or self._repairs.get(fault, step.period + 1) > step.period:
            return f"branch {fault} is released, but not yet repaired"
        self.network.release(fault)
        return None

    def _close(self, branch: Branch, step: Step) -> str | None:
        network, onto_fault = self.network, f"closing {branch.name} closes onto a fault"
        spans = isolations_in(network.state, network.period, network.released)
        if branch.name in network.state.locked_open or any(branch.name in s.opened for s in spans):
            return onto_fault
        if branch.name in self._cleared - network.released:
            return f"{branch.name} is closed before it is released"
        fed = [bus for bus in (branch.start, branch.end) if bus in network.fed]
        change = Change(fed[0], frozenset([branch.name])) if fed else None
        if change and len(fed) == 2:
            if not (step.closed_transition and may_join(self._case, network, fed[1], branch)):
                same = network.reference(branch.start) == network.reference(branch.end)
                return f"closing {branch.name} " + (
                    "makes a loop" if same else "joins two references"
                )
            masters = self._plan.masters_in(step.period)
            fed.sort(key=lambda bus: network.reference(bus) not in masters)
            change, self._joined = change._replace(at=fed[0], parallel=fed[1]), step
        elif not fed and branch.end in network.joined(branch.start, network.closed):
            return f"closing {branch.name} makes a loop"
        if self._feeds_fault(self._gain(change)):
            return onto_fault
        far = branch.end if branch.start in fed else branch.start
        trouble = change and self._watch.beyond(self._with_held(change, far, step))
        network.close(branch)
        return f"after closing {branch.name}, {trouble}" if trouble else None

    def _with_held(self, change: Change, bus: str, step: Step) -> Change:
        gained = self.network.joined(bus, self.network.closed) if step.held else set()
        return change._replace(held=frozenset(gained.intersection(step.held or ())))

    def _gain(self, change: Change | None) -> set[str]:
        """The dark buses that it would join to a supply."""
        if change is None:
            return set()
        network = self.network
        ends = [
            bus
            for name in change.closing
            for bus in (network.branches[name].start, network.branches[name].end)
        ]
        dark = (bus for bus in (change.at, *ends) if bus not in network.fed)
        return set().union(*(network.joined(bus, network.closed) for bus in dark))

    def _feeds_fault(self, buses: set[str]) -> bool:
        """A faulted branch stays closed until a slow switch in it has been opened."""
        network = self.network
        stuck = network.closed.intersection(self._case.faults) - network.released
        held = map(self._case.damaged, self._cleared - network.released)
        ends = {
            *(network.branches[name].start for name in stuck),
            *(b.start for b in held if not b.switchable),
        }
        return not (buses.isdisjoint(network.faulted) and buses.isdisjoint(ends))

    def _start(self, bus: str, step: Step) -> str | None:
        case, network = self._case, self.network
        if step.period and not case.free_masters and bus in self._plan.masters:
            return f"master {bus} holds its role all day, so it starts in period 0"
        if bus not in self._plan.masters_in(step.period):
            return f"bus {bus} is not one of the plan's masters"
        if bus in network.fed and not (
            step.closed_transition and may_join(case, network, bus, None)
        ):
            return f"starting master {bus} joins two references: its bus is already fed"
        sites = [(name, bus) for name in self._black_start if self._wanted[name, bus]]
        built_in = bus in black_start_buses(case)
        if sites and not built_in and not any(self._connected[site] for site in sites):
            return f"master {bus} cannot start before its mobile units are connected"
        change, self._joined = Change(bus, starts=True), step if bus in network.fed else None
        if self._feeds_fault(self._gain(change)):
            return f"starting master {bus} feeds a fault"
        trouble = None if self._joined else self._watch.beyond(self._with_held(change, bus, step))
        network.start(bus)
        return f"after starting master {bus}, {trouble}" if trouble else None

    def _energize(self, bus: str, step: Step) -> str | None:
        network, change = self.network, Change(bus, starts=True)
        unit = next((unit for unit in self._case.substations if unit.bus == bus), None)
        if unit is None or bus in network.fed:
            return f"bus {bus} is no substation that is switched off"
        if hour_of(self._case, step) < unit.available_from_h - _ROUNDING:
            return (
                f"the substation at bus {bus} has no supply before hour {unit.available_from_h:g}"
            )
        network.release(supply_of(bus))
        if self._feeds_fault(self._gain(change)):
            return f"energizing the substation at bus {bus} feeds a fault"
        trouble = self._watch.beyond(self._with_held(change, bus, step))
        network.energize(bus)
        return f"after energizing the substation at bus {bus}, {trouble}" if trouble else None

    def _stop(self, bus: str, step: Step) -> str | None:
        if bus not in self.network.masters:
            return f"no master runs at bus {bus}"
        self._watch.trip([bus, *self.network.stop(bus)])
        return None

    def _still_joined(self, joined: Step) -> str | None:
        network = self.network
        island = network.joined(
            joined.bus or network.branches[str(joined.branch)].start, network.closed
        )
        links = {name for bus in island for name, _ in network.links[bus] if name in network.closed}
        zones = sum(zone[0] in island for zone in network.state.zones)
        references = island & {*network.masters, *network.substations}
        if len(references) > 1 or len(links - network.solid) >= zones:
            return "the step after a closed transition must part the two supplies"
        return None

    def _beyond_once_parted(self, joined: Step, step: Step) -> str | None:
        network = self.network
        branches = (
            network.branches[s.branch] for s in (joined, step) if s.branch in network.branches
        )
        ends = {joined.bus, step.bus, *(bus for b in branches for bus in (b.start, b.end))}
        for bus in sorted(bus for bus in ends if bus and bus in network.fed):
            if trouble := self._watch.beyond(Change(bus)):
                return f"after the closed transition, {trouble}"
        return None

    def _connect(self, bus: str, step: Step) -> str | None:
        site = step.fleet or "meg", bus
        self._connected[site] += step.units or 1
        self._watch.connected.add(bus)
        if self._connected[site] > self._present[site] + self._leaving[site]:
            return f"no such MEG has reached bus {bus}"
        if bus not in self.network.fed and site[0] not in self._black_start:
            return f"a MEG cannot be a reference, and bus {bus} is not yet fed"
        return None

    def _disconnect(self, bus: str, step: Step) -> str | None:
        site = step.fleet or "meg", bus
        self._connected[site] -= step.units or 1
        return f"no such unit is connected at bus {bus}" if self._connected[site] < 0 else None
