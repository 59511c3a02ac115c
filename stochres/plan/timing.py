"""A plan's steps, each as early as it can be, and those that follow its last period."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Set
from contextlib import suppress

from stochres.case.event import first_period, supply_of
from stochres.case.types import Case
from stochres.plan.damage import kept_dark, kept_open
from stochres.plan.relief import way_up
from stochres.plan.routes import timed
from stochres.plan.sequence import NoSafeSequence, Sequencer
from stochres.plan.supply import (
    Supply,
    broken,
    closed_for,
    mixture,
    nearest_normal,
    supply_in,
    ways_of,
)
from stochres.plan.types import Plan, Step
from stochres.plan.walk import without_implied
from stochres.plan.watch import Limits


def switching_sequence(case: Case, plan: Plan, limits: Limits | None = None) -> tuple[Step, ...]:
    """With all switching at the start of its period. With no `limits`, none is looked at."""
    return tuple(Timetable(case, plan, limits, bool).within_the_horizon())


class Timetable:
    def __init__(
        self, case: Case, plan: Plan, limits: Limits | None, hurries: Callable[[], bool]
    ) -> None:
        """While `hurries` says so, switching need not wait for its period."""
        self._case, self._plan, self._limits, self._hurries = case, plan, limits, hurries
        self._sequencer = Sequencer(case, plan, limits)
        # By period and hour: the faults that are repaired, and the supplies that return.
        self._news = defaultdict[int, dict[float, list[str]]](lambda: defaultdict(list))
        for fault in case.state.cleared if case.state else ():
            self._news[0][0.0].append(fault)
        for job in (job for job in timed(case, plan.repairs) if job.branch == job.job in case.jobs):
            self._add(job.branch, job.end_h or 0.0, max(job.first_period or 0, 0))
        for unit in (unit for unit in case.substations if unit.available_from_h):
            hour = unit.available_from_h
            self._add(supply_of(unit.bus), hour, first_period(case, hour))
        self._supplies = {supply_of(unit.bus) for unit in case.substations}
        self._done: set[str] = set()

    def within_the_horizon(self) -> Iterator[Step]:
        for t, period in enumerate(self._plan.periods):
            start, news = round(t * self._case.period_h, 9), self._news[t]
            arrivals = {
                stay.ready_h for stay in self._sequencer.coming(t) if stay.periods.start == t
            }
            is_ready = (hour for hour in arrivals if t and hour > start - self._case.period_h)
            for hour in sorted({*news, *is_ready}):
                yield from self._releases(t, hour if hour < start else None, news.get(hour, []))
                if hour < start and self._hurries():
                    yield from self._sooner(t, hour, start - hour)
            state = set(period.served), set(period.closed), self._plan.masters_in(t)
            yield from without_implied(self._sequencer.steps(t, None, *state))

    def afterwards(self, is_checked: Callable[[], bool]) -> Iterator[Step]:
        """After each further repair, what can have its normal supply gets it.

        The loads are taken to be those of the last period, while `is_checked` says so.
        """
        t = self._case.periods
        for hour, faults in sorted(self._news[t].items()):
            yield from self._releases(t, hour, faults)
            if not is_checked():
                self._sequencer.watch.limits = None
            network, now = self._sequencer.network, self._sequencer.supply
            dark, shut = self._out_of_use(hour)
            normal = nearest_normal(network, now, dark, shut)
            if normal != now:
                yield from self._attempt(t, hour, normal)

    def _add(self, name: str, hour: float, period: int) -> None:
        if period < self._case.periods and first_period(self._case, hour) != period:
            hour = round(period * self._case.period_h, 9)  # the plan takes it to be later
        self._news[min(period, self._case.periods)][round(hour, 9)].append(name)

    def _releases(self, period: int, hour: float | None, news: list[str]) -> Iterator[Step]:
        self._done.update(news)
        for fault in (name for name in news if name not in self._supplies):
            self._sequencer.network.release(fault)
            yield Step(period=period, hour=hour, action="release", branch=fault)

    def _sooner(self, t: int, hour: float, hours: float) -> list[Step]:
        """All of the period's state that is ready; or else what lies behind the news."""
        network, now = self._sequencer.network, self._sequencer.supply
        target, (dark, shut) = supply_in(network, self._plan, t), self._out_of_use(hour)
        coming = self._sequencer.coming(t)
        late = {stay.trip.bus for stay in coming if stay.ready_h > hour} - now.masters
        ready = Supply(target.served - dark, target.live - shut, target.masters - late)
        ways, before = ways_of(network, ready), supply_in(network, self._plan, t - 1)
        was_dark, was_shut = (
            f(network.state, t - 1, self._done_before(t)) for f in (kept_dark, kept_open)
        )
        arrived = {stay.trip.bus for stay in coming if stay.ready_h <= hour}
        behind = set[str]()
        for bus, way in ways.items():
            if (
                bus in was_dark
                or bus in arrived
                or (way and (way[0] in was_shut or way[1] in behind))
            ):
                behind.add(bus)
        near = frozenset(each for bus in behind for each in way_up(ways, bus))
        options = (
            mixture(network, ready._replace(served=own), now) for own in (ready.served, near)
        )
        for supply in dict.fromkeys(options) if behind else ():
            closed = closed_for(network, network.closed, supply)
            if self._gains(now, supply, target) and self._adds_no_operation(t, closed):
                changed = supply.served - before.served | broken(network, now, supply)
                if steps := self._attempt(t, hour, supply, (changed, hours)):
                    return steps
        return []

    def _done_before(self, t: int) -> set[str]:
        return self._done.difference(*self._news[t].values())

    def _gains(self, now: Supply, supply: Supply, target: Supply) -> bool:
        """It serves more, and costs nobody a further break."""
        network = self._sequencer.network
        first, second = broken(network, now, supply), broken(network, supply, target)
        is_needed = first | second <= broken(network, now, target) and first.isdisjoint(second)
        return supply.served > now.served and is_needed

    def _adds_no_operation(self, t: int, closed: Set[str]) -> bool:
        case, before = self._case, self._sequencer.network.closed
        is_free = case.max_operations is None and not case.per_operation
        return is_free or closed ^ before <= before ^ set(self._plan.periods[t].closed)

    def _attempt(
        self,
        t: int,
        hour: float,
        supply: Supply,
        sooner: tuple[Set[str], float] | None = None,
    ) -> list[Step]:
        trial = self._sequencer.copy()
        network = trial.network
        closed = closed_for(network, network.closed, supply)
        is_in_time = all(
            network.branches[name].switch_h <= hour for name in closed ^ network.closed
        )
        if is_in_time and supply.served >= network.fed.keys():
            with suppress(NoSafeSequence):
                steps = trial.steps(t, hour, supply.served, closed, sorted(supply.masters))
                if sooner and self._limits:
                    tops = set(map(network.reference, sooner[0]))
                    buses = {bus for top in tops for bus in network.below(top)}
                    if not self._limits.spares(buses, t, sooner[1]):
                        return []
                self._sequencer = trial
                return steps
        return []

    def _out_of_use(self, hour: float) -> tuple[Set[str], Set[str]]:
        """The buses that must stay dark, and the switches that must stay open."""
        network = self._sequencer.network
        dark, shut = (f(network.state, network.period, self._done) for f in (kept_dark, kept_open))
        slow = (b.name for b in self._case.branches if b.switch_h > hour and b.switchable)
        return dark, shut.union(name for name in slow if name not in network.closed)
