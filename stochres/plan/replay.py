"""A plan's switching steps, carried out one by one and checked for safety."""

from collections import Counter
from collections.abc import Iterator

from stochres.case.event import first_period
from stochres.case.types import Branch, Case
from stochres.plan.damage import isolations_in, repair_periods, repaired_by
from stochres.plan.network import SwitchedNetwork, black_start_buses
from stochres.plan.trips import stays
from stochres.plan.types import Plan, Step
from stochres.plan.words import in_order

_Site = tuple[str, str]  # a fleet and a bus
_EXPECTED = (
    "expected open or close with a branch, or start_master or connect_meg with a bus; "
    "format 2 adds release, stop_master and disconnect_meg"
)


def unsafe_steps(case: Case, plan: Plan) -> list[str]:
    """The first steps that are missing, and the first that is unsafe or leads to another state.

    The plan's states must keep the rules.
    """
    times = [step.period for step in plan.switching]
    if times != sorted(times) or not set(times) <= set(range(case.periods)):
        return [f"switching: the steps must run in order through periods 0 to {case.periods - 1}"]
    by_period: list[list[tuple[int, Step]]] = [[] for _ in plan.periods]
    for number, step in enumerate(plan.switching, start=1):
        by_period[step.period].append((number, step))
    replay, missing = _Replay(case, plan), list[str]()
    for t, steps in enumerate(by_period):
        if fault := replay.run(t, steps):
            return [*missing, fault]
        missing = missing or [f"period {t}: {each}" for each in replay.left_undone(t)]
    return missing


class _Replay:
    """Each method carries a step out, and says what is unsafe about it, if anything."""

    def __init__(self, case: Case, plan: Plan) -> None:
        self._case, self._plan, self._network = case, plan, SwitchedNetwork(case)
        self._repairs, self._stays = repair_periods(case, plan.repairs), stays(case, plan)
        self._black_start = {fleet.name for fleet in case.all_fleets if fleet.black_start}
        self._connected = Counter[_Site]()
        for stay in (each for each in self._stays if each.from_start):
            self._connected[stay.fleet.name, stay.trip.bus] += stay.trip.units

    def run(self, t: int, steps: list[tuple[int, Step]]) -> str | None:
        network, served = self._network, set(self._plan.periods[t].served)
        network.begin(t, served)
        self._present, self._leaving = Counter[_Site](), Counter[_Site]()
        for stay in self._stays:
            site = stay.fleet.name, stay.trip.bus
            self._present[site] += stay.trip.units * (t in stay.periods)
            self._leaving[site] += stay.trip.units * (t == stay.periods.stop)
        for number, step in steps:
            if step.action in ("close", "start_master", "connect_meg"):
                network.energize(served)
            if fault := self._apply(step):
                return f"switching step {number}, period {t}: {fault}"
        network.energize(served)
        if names := repaired_by(self._repairs, t) - network.released:
            return f"period {t}: no step releases the repaired branch {in_order(names)}"
        if names := network.closed ^ set(self._plan.periods[t].closed):
            return f"period {t}: the switching steps and `closed` disagree on {in_order(names)}"
        return None

    def left_undone(self, t: int) -> Iterator[str]:
        network, masters = self._network, set(self._plan.masters_in(t))
        served = set(self._plan.periods[t].served)
        if names := masters - network.masters:
            yield f"no step starts the master at bus {in_order(names)}"
        if names := network.masters - masters:
            yield f"no step stops the master at bus {in_order(names)}"
        if names := {bus for _, bus in self._present - self._connected} & served:
            yield f"no step connects the mobile units at bus {in_order(names)}"
        if names := {bus for _, bus in self._connected - self._present}:
            yield f"no step disconnects the mobile units that leave bus {in_order(names)}"

    def _apply(self, step: Step) -> str | None:
        at_bus = {
            "start_master": self._start,
            "stop_master": self._stop,
            "connect_meg": self._connect,
            "disconnect_meg": self._disconnect,
        }
        if step.action in at_bus and step.bus:
            return at_bus[step.action](step.bus, step)
        branch = self._network.branches.get(step.branch or "")
        if step.action not in ("open", "close", "release") or branch is None:
            return _EXPECTED
        if step.action == "release":
            return self._release(branch, step.period)
        if not branch.switchable:
            return f"branch {branch.name} has no switch"
        if step.period < first_period(self._case, branch.switch_h):
            return f"switch {branch.name} cannot be operated before hour {branch.switch_h:g}"
        self._network.open(branch)
        return self._close(branch, step.period) if step.action == "close" else None

    def _release(self, branch: Branch, period: int) -> str | None:
        if self._repairs.get(branch.name, period + 1) > period:
            return f"branch {branch.name} is released, but not yet repaired"
        self._network.release(branch)
        return None

    def _close(self, branch: Branch, period: int) -> str | None:
        network, onto_fault = self._network, f"closing {branch.name} closes onto a fault"
        spans = isolations_in(network.state, period, network.released)
        if branch.name in network.state.locked_open or any(branch.name in s.opened for s in spans):
            return onto_fault
        ends = (branch.start, branch.end)
        if all(bus in network.fed for bus in ends):
            same = network.reference(branch.start) == network.reference(branch.end)
            return f"closing {branch.name} " + ("makes a loop" if same else "joins two references")
        dark = not any(bus in network.fed for bus in ends)
        if dark and branch.end in network.joined(branch.start, network.closed):
            return f"closing {branch.name} makes a loop"
        return onto_fault if self._feeds_fault(network.close(branch)) else None

    def _feeds_fault(self, buses: list[str]) -> bool:
        """A faulted branch stays closed until a slow switch in it has been opened."""
        network = self._network
        stuck = network.closed.intersection(self._case.faults) - network.released
        fed = any(network.branches[name].start in network.fed for name in stuck)
        return fed or network.touches_fault(buses)

    def _start(self, bus: str, step: Step) -> str | None:
        case, network = self._case, self._network
        if step.period and not case.free_masters and bus in self._plan.masters:
            return f"master {bus} holds its role all day, so it starts in period 0"
        if bus not in self._plan.masters_in(step.period):
            return f"bus {bus} is not one of the plan's masters"
        if bus in network.fed:
            return f"starting master {bus} joins two references: its bus is already fed"
        sites = [(name, bus) for name in self._black_start if self._present[name, bus]]
        built_in = bus in black_start_buses(case)
        if sites and not built_in and not any(self._connected[site] for site in sites):
            return f"master {bus} cannot start before its mobile units are connected"
        if bus in network.faulted or self._feeds_fault(network.start(bus)):
            return f"starting master {bus} feeds a fault"
        return None

    def _stop(self, bus: str, step: Step) -> str | None:
        if bus not in self._network.masters:
            return f"no master runs at bus {bus}"
        self._network.stop(bus)
        return None

    def _connect(self, bus: str, step: Step) -> str | None:
        site = step.fleet or "meg", bus
        self._connected[site] += step.units or 1
        if self._connected[site] > self._present[site] + self._leaving[site]:
            return f"no such MEG has reached bus {bus}"
        if bus not in self._network.fed and site[0] not in self._black_start:
            return f"a MEG cannot be a reference, and bus {bus} is not yet fed"
        return None

    def _disconnect(self, bus: str, step: Step) -> str | None:
        site = step.fleet or "meg", bus
        self._connected[site] -= step.units or 1
        return f"no such unit is connected at bus {bus}" if self._connected[site] < 0 else None
