"""Permits to work: the zone of each job, its open switches, and the sources locked out in it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from stochres.case.event import supply_of
from stochres.case.types import Case, by_name
from stochres.plan.network import SwitchedNetwork
from stochres.plan.orders.field import work_order
from stochres.plan.orders.time import clock
from stochres.plan.routes import timed
from stochres.plan.types import Order, Plan, Repair, Step
from stochres.plan.words import job_label, unit_at

Source = tuple[str, str]  # a bus, and the equipment there as people name it


class _Permit(NamedTuple):
    job: Repair
    zone: set[str]
    isolation: tuple[str, ...]


def fixed_sources(case: Case) -> list[Source]:
    named = (("generator", by_name(case.generators)), ("battery", by_name(case.storage)))
    return [
        *((unit.bus, unit_at("substation", None, unit.bus)) for unit in case.substations),
        *(
            (u.bus, unit_at(kind, name, u.bus))
            for kind, units in named
            for name, u in units.items()
        ),
        *dict.fromkeys((unit.bus, unit_at("PV", None, unit.bus)) for unit in case.pv),
    ]


class Clearances:
    """It follows a network on which the caller carries out the steps."""

    def __init__(
        self,
        case: Case,
        plan: Plan,
        network: SwitchedNetwork,
        sources: Callable[[], Sequence[Source]],
    ) -> None:
        self._case, self._network, self._sources = case, network, sources
        jobs = [job for job in timed(case, plan.repairs) if job.job in case.jobs and job.end_h]
        # Each job's start, and the end of each task, as no step releases one. The next is last.
        events = [(job.start_h or 0.0, True, job) for job in jobs]
        events += [(job.end_h or 0.0, False, job) for job in jobs if job.task]
        self._events = sorted(events, key=lambda event: event[:2])[::-1]
        self._permits: dict[str, _Permit] = {}
        self._cleared = {f: self._zone(f)[0] for f in (case.state.cleared if case.state else ())}
        held = set().union(*self._cleared.values())
        self._locked = dict.fromkeys(source for source in sources() if source[0] in held)

    def until(self, hour: float) -> Iterator[Order]:
        """The work that begins before this hour, and the tasks that end by it."""
        while self._events and self._events[-1][:2] < (hour, True):
            when, begins, job = self._events.pop()
            if begins:
                yield from self._permit(job, when)
                yield work_order(self._case, job, self._permits[job.job].isolation)
            else:
                del self._permits[job.job]
                text = (
                    f"Cancel the permit of crew {job.crew} for {job_label(self._case, job)}, "
                    "once it has reported clear."
                )
                yield self._order(job, when, "cancel_permit", text)

    def before(self, step: Step, hour: float) -> Iterator[Order]:
        """Once a slow switch is open, a zone is narrower, and its outer points may be closed."""
        for permit in list(self._permits.values()):
            closes = step.action == "close" and step.branch in permit.isolation
            if closes or (step.bus in permit.zone and step.action != "disconnect_meg"):
                yield from self._permit(permit.job, hour)
        yield from self.unlock(hour)

    def after_release(self, fault: str, hour: float) -> Iterator[Order]:
        self._permits.pop(fault, None)
        self._cleared.pop(fault, None)
        yield from self.unlock(hour)

    def unlock(self, hour: float) -> Iterator[Order]:
        """The sources that no permit and no fault holds any more."""
        if not self._locked:
            return
        network, there = self._network, set(self._sources())
        supplies = set(map(supply_of, network.substations))
        held = [*self._cleared.values(), *(permit.zone for permit in self._permits.values())]
        free = (source for source in self._locked if not network.is_kept_dark(source[0], supplies))
        for bus, name in [s for s in free if not any(s[0] in zone for zone in held)]:
            del self._locked[bus, name]
            if (bus, name) in there:
                text = f"Take the lock and tag off the {name}."
                yield Order(hour=hour, action="remove_lock", text=text, equipment=name, bus=bus)

    def _permit(self, job: Repair, hour: float) -> Iterator[Order]:
        case, is_renewed = self._case, job.job in self._permits
        zone, isolation = self._zone(job.branch)
        self._permits[job.job] = _Permit(job, zone, isolation)
        inside = [source for source in self._sources() if source[0] in zone]
        for bus, name in (source for source in inside if source not in self._locked):
            self._locked[bus, name] = None
            verb = "Open the supply of" if name.startswith("substation") else "Stop and disconnect"
            text = f"{verb} the {name}, lock it out and tag it."
            yield Order(
                hour=hour, action="lock_out", text=text, equipment=name, bus=bus, crew=job.crew
            )
        assert case.repair is not None
        is_held = any((c.name, c.working_on) == (job.crew, job.job) for c in case.repair.crews)
        verb = "Issue a narrower permit to" if is_renewed else "Issue a permit to"
        verb = "Confirm the permit of" if is_held and not is_renewed else verb
        points = [f"Confirm open, and tag: {', '.join(isolation)}."] * bool(isolation)
        points += [f"Locked out: {', '.join(name for _, name in inside)}."] * bool(inside)
        until = clock(case, job.end_h or 0)
        text = f"{verb} crew {job.crew} for {job_label(case, job)}, until {until}."
        yield self._order(job, hour, "permit", " ".join([*points, text]), isolation=isolation)

    def _order(
        self,
        job: Repair,
        hour: float,
        action: str,
        text: str,
        isolation: tuple[str, ...] | None = None,
    ) -> Order:
        return Order(
            hour=hour,
            action=action,
            text=text,
            equipment=job_label(self._case, job),
            branch=job.branch,
            task=job.task,
            crew=job.crew,
            isolation=isolation,
            until_h=job.end_h if action == "permit" else None,
        )

    def _zone(self, fault: str) -> tuple[set[str], tuple[str, ...]]:
        """The buses that no open switch parts from the fault, and the open switches around them."""
        network, branch = self._network, self._case.damaged(fault)
        ends: Mapping[str, list[str]] = {"from": [branch.end], "to": [branch.start], "both": []}
        waiting = [branch.start, branch.end] if branch.closed or branch.switchable else []
        is_open = branch.switchable and fault not in network.closed
        waiting = list(dict.fromkeys(ends[branch.switch_at] if is_open else waiting))
        zone, points = set(waiting), dict.fromkeys([fault] * is_open)
        for near in waiting:
            for name, far in network.links[near]:
                if name in network.closed or name in network.solid:
                    waiting += [far] * (far not in zone)
                    zone.add(far)
                elif network.branches[name].switchable:
                    points[name] = None
        return zone, tuple(points)
