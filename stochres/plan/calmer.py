"""Plans that serve the same as a given one, with fewer breaks or nearer to the normal state.

They may break any rule or limit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import groupby, pairwise

from stochres.base.cancellation import check_cancelled
from stochres.case.event import aftermath
from stochres.case.types import Case
from stochres.plan.damage import closed_by_period, kept_dark, kept_open, repair_periods, repaired_by
from stochres.plan.network import Wiring
from stochres.plan.outcome import load_kw
from stochres.plan.supply import (
    Supply,
    broken,
    mixture,
    nearest_normal,
    supply_from,
    supply_in,
    ways_of,
)
from stochres.plan.types import Period, Plan

_TRIES = 6


class Calmer:
    def __init__(self, case: Case, plan: Plan) -> None:
        self._case, self._plan, self._wiring = case, plan, Wiring(case)
        self._state, self._repairs = aftermath(case), repair_periods(case, plan.repairs)
        start = self._state
        self._start = supply_from(self._wiring, start.fed, start.closed, start.masters)
        self._supplies = [supply_in(self._wiring, plan, t) for t in range(case.periods)]
        self._broken = cache(self._kw_broken)

    @cached_property
    def abnormal(self) -> int:
        """The switches and masters by which the last period is short of the normal state."""
        last = self._supplies[-1]
        normal = self._normal(last, self._case.periods - 1)
        return len(last.live ^ normal.live) + len(last.masters - normal.masters)

    @cached_property
    def breaks_kw(self) -> float:
        return self._breaks_kw(self._supplies)

    def back_to_normal(self) -> Iterator[tuple[int, Plan]]:
        """From the last repair on, or else from a later period, each with that period."""
        case, first = self._case, max(self._repairs.values(), default=0)
        last = case.periods - 1
        is_storm = self._repairs or case.state or any(u.available_from_h for u in case.substations)
        first = max(
            [
                first,
                *(
                    min(s.periods.stop, last)
                    for s in self._state.isolations
                    if s.periods.stop <= last
                ),
            ]
        )
        for t in dict.fromkeys((first, (first + last + 1) // 2, last) if is_storm else [0]):
            if self.abnormal:
                later = (self._normal(own, u) for u, own in enumerate(self._supplies[t:], t))
                supplies = [*self._supplies[:t], *later]
                options = (self._with(supplies, lean=True), self._with(supplies))
                yield from ((t, plan) for plan in options[: 1 + (options[0] != options[1])])

    def sooner_back(self) -> Iterator[Plan]:
        """From an earlier repair on, each bus has its normal supply as soon as that is whole."""
        last = self._case.periods - 1
        if len(times := sorted(set(self._repairs.values()))) > _TRIES:
            times = times[:: -len(times) // _TRIES][::-1]
        for t in times if self._supplies[last] == self._normal(self._supplies[last], last) else ():
            later = (self._normal(own, u) for u, own in enumerate(self._supplies[t:], t))
            supplies = [*self._supplies[:t], *later]
            if supplies != self._supplies and self._breaks_kw(supplies) <= self.breaks_kw + 1e-6:
                yield self._with(supplies)

    def with_fewer_breaks(self) -> Iterator[tuple[int, Plan]]:
        """A move is left out until the next change, or is made along with the change before it.

        Each comes with the period of that move.
        """
        supplies = self._supplies
        runs = [list(run) for _, run in groupby(range(len(supplies)), supplies.__getitem__)]
        for place, (t, *_) in enumerate(runs):
            check_cancelled()
            before, now = supplies[t - 1] if t else self._start, supplies[t]
            if not self._broken(before, now):
                continue
            held = mixture(self._wiring, before._replace(served=before.served & now.served), now)
            changes = [dict.fromkeys(runs[place], held)]
            if place:
                changes.append({u: self._ahead(now, u) for u in runs[place - 1]})
            for change in changes:
                found = [change.get(u, own) for u, own in enumerate(supplies)]
                serves_all = all(a.served >= b.served for a, b in zip(found, supplies, strict=True))
                if serves_all and self._breaks_kw(found) < self.breaks_kw - 1e-6:
                    plan = self._with(found, also={u: t - 1 if u >= t else t for u in change})
                    if Calmer(self._case, plan).abnormal <= self.abnormal and _runs(plan) <= _runs(
                        self._plan
                    ):
                        yield t, plan

    def _out_of_use(self, t: int) -> tuple[frozenset[str], frozenset[str]]:
        done = repaired_by(self._repairs, t)
        return kept_dark(self._state, t, done), kept_open(self._state, t, done)

    def _normal(self, supply: Supply, t: int) -> Supply:
        return nearest_normal(self._wiring, supply, *self._out_of_use(t))

    def _ahead(self, later: Supply, t: int) -> Supply:
        own, shut = self._supplies[t], self._out_of_use(t)[1]
        return mixture(
            self._wiring, Supply(own.served & later.served, later.live - shut, later.masters), own
        )

    def _kw_broken(self, before: Supply, after: Supply) -> float:
        return load_kw(self._case, broken(self._wiring, before, after)) if before != after else 0.0

    def _breaks_kw(self, supplies: Sequence[Supply]) -> float:
        return sum(self._broken(*pair) for pair in pairwise([self._start, *supplies]))

    def _with(
        self, supplies: Sequence[Supply], also: dict[int, int] | None = None, *, lean: bool = False
    ) -> Plan:
        """A period also runs the units of the one that `also` names. If `lean`, none runs that has
        its normal supply."""
        case, plan, periods = self._case, self._plan, []
        served, live, masters = zip(*supplies, strict=True)
        closed = closed_by_period(case, served, live, plan.repairs)
        for t, (old, supply) in enumerate(zip(plan.periods, supplies, strict=True)):
            other = plan.periods[max((also or {}).get(t, t), 0)]
            running = supply.served & {*(old.running or ()), *(other.running or ())}
            if lean and running and supply != self._supplies[t]:
                ways = ways_of(self._wiring, self._normal(supply._replace(served=frozenset()), t))
                running -= ways.keys()
            periods.append(
                Period(
                    served=tuple(sorted(supply.served)),
                    closed=closed[t],
                    masters=tuple(sorted(supply.masters)),
                    running=tuple(sorted(running)),
                    stopped=tuple(
                        each for each in old.stopped or () if each in (other.stopped or ())
                    ),
                )
            )
        ever = tuple(sorted(frozenset().union(*masters)))
        return replace(
            plan, periods=tuple(periods), masters=ever, switching=(), orders=(), afterwards=()
        )


def _runs(plan: Plan) -> int:
    """To save fuel is a reason for a break."""
    return sum(len(period.running or ()) for period in plan.periods)
