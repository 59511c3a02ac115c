"""Offer greedy plans to the gate, and grow more cautious with each one that it refuses."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from stochres.evaluate._evaluation import Failure
from stochres.plan._types import Plan, Repair
from stochres.solve import _tuning as tuning
from stochres.solve._search import Search
from stochres.solve.heuristics._access import Damage
from stochres.solve.heuristics._forest import Forest
from stochres.solve.heuristics._limits import Limits
from stochres.solve.heuristics._moment import Style
from stochres.solve.heuristics._network import Network
from stochres.solve.heuristics._plans import plan_of, ready_periods
from stochres.solve.heuristics._points import Caution
from stochres.solve.heuristics._timeline import Outcome, Timeline

_LESSONS = 8  # refusals in a row, after which a proposal is given up
_WORK_UNIT = 7e6  # in one unit of the search's work
_HEADROOM, _MOST_HEADROOM = 0.0035, 0.007  # p.u.
_WORST = 6  # failures of one plan whose points are added

_ADMITTED = WeakKeyDictionary[Search, tuple[float, Caution]]()  # from one run to the next


class OutOfTime(Exception):
    """The search's time is up."""


@contextmanager
def until_time_is_up() -> Iterator[None]:
    try:
        yield
    except OutOfTime:
        return


def check_time(search: Search) -> None:
    search.clock.check()
    if search.seconds_left <= 0:
        raise OutOfTime


class Pass(NamedTuple):
    repairs: Sequence[Repair]
    style: Style
    outcome: Outcome


class Proposals:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.network = Network(search.problem, search.options)
        self.damage = Damage(self.network)
        # The least estimated cost of a plan that the gate has passed, and the caution behind it.
        self.admitted, caution = _ADMITTED.get(search, (math.inf, Caution()))
        self._verdicts: dict[object, list[Failure]] = {}
        self.last_run, self._gate_work = 0, 0.0  # the work of a pass, and the most of one check
        self.leader: Pass | None = None  # the best that was run, unless the gate has refused it
        self._spent = 0
        self._restrictions: dict[str, Any] = {}  # fields of `Style`
        self._start_holds = False
        self.timeline = self._timeline(replace(caution, dr=0.0, load=1.0))

    @property
    def work(self) -> int:
        """So far, in units of about a tenth of a microsecond."""
        return self._spent + self.timeline.limits.work

    @property
    def caution(self) -> Caution:
        return self.timeline.limits.caution

    def adopt(self, caution: Caution) -> None:
        self._spent, self.timeline = self.work, self._timeline(caution)

    def begin(self, repairs: Sequence[Repair] = ()) -> None:
        """Ask the gate whether the state that the faults left holds, unless the sweep says so."""
        if self.timeline.start_passes():
            return
        forests = [self.timeline.start] * self.network.periods
        self._start_holds = not self.offer(plan_of(self.network, forests, repairs))
        self.adopt(self.caution)

    def run(self, repairs: Sequence[Repair], style: Style, given: Sequence[Forest] = ()) -> Outcome:
        style = replace(style, **self._restrictions)
        before, outcome = self.work, self.timeline.run(ready_periods(repairs), style, given)
        self.last_run = self.work - before
        self.search.clock.work += self.last_run / _WORK_UNIT
        leads = not (self.leader and self.leader.outcome.rank <= outcome.rank)
        if leads and self.caution.load == 1 and not given:
            self.leader = Pass(repairs, style, outcome)
        return outcome

    def propose(
        self, repairs: Sequence[Repair], style: Style, outcome: Outcome | None = None
    ) -> None:
        """Where checks are slow, a plan waits for its turn, as a better one may come first."""
        is_slow = self._gate_work > tuning.SLOW_CHECK and self.admitted < math.inf
        if self.search.can_afford_check or not is_slow or self.caution.load < 1:
            self._propose(repairs, style, outcome)

    def propose_leader(self) -> None:
        """The last step, which may use the time that the search keeps for a check."""
        if self.leader and self.leader.outcome.cost < self.admitted and self.search.can_check:
            self._propose(*self.leader)

    def _propose(self, repairs: Sequence[Repair], style: Style, outcome: Outcome | None) -> None:
        for _ in range(_LESSONS):
            outcome = outcome or self.run(repairs, style)
            if outcome.cost > self.search.objective * (1 + 1e-9):
                return
            if not (failures := self.offer(plan_of(self.network, outcome.forests, repairs))):
                if self.caution.load == 1 and outcome.cost < self.admitted:
                    self.admitted = outcome.cost
                    _ADMITTED[self.search] = self.admitted, replace(self.caution, margin=0.0)
                return
            self.leader = outcome = None
            if not self._learn(failures):
                return

    def offer(self, plan: Plan) -> list[Failure]:
        key = (plan.periods, plan.masters, plan.meg, plan.repairs)
        if key not in self._verdicts:
            self.search.clock.check()
            before = self.search.clock.work
            self._verdicts = dict([*self._verdicts.items()][-15:]) | {key: self.search.offer(plan)}
            self._gate_work = max(self._gate_work, self.search.clock.work - before)
        return self._verdicts[key]

    def _learn(self, failures: Sequence[Failure]) -> bool:
        if rule := failures[0].rule:
            return self._restrict(rule)
        if self.caution.dr and all(failure.coupled for failure in failures):
            self.adopt(replace(self.caution, dr=0.5 if self.caution.dr > 0.5 else 0.0))
            return True
        if failures[0].overvoltage and self.caution.headroom < _MOST_HEADROOM:
            self.adopt(replace(self.caution, headroom=self.caution.headroom + _HEADROOM))
            return True
        points = self.timeline.limits.points
        failed = [(f.scenario, f.period) for f in failures if f.scenario not in points.waived]
        self.adopt(self.caution.after(failed[:_WORST], points.known))
        return True

    def _restrict(self, rule: str) -> bool:
        """Do without what may have broken a rule. False if there is nothing left to give up."""
        spare = self._restrictions.get("spare_operations", 0)
        if "operations" in rule and spare < min(self.network.case.max_operations or 0, 3):
            self._restrictions["spare_operations"] = spare + 1
            return True
        # A user's rule is unknown here, but a plan that only closes ties may well keep it.
        for name, value in (("masters", False), ("send_from", self.network.periods)):
            if name not in self._restrictions:
                self._restrictions[name] = value
                return True
        return False

    def _timeline(self, caution: Caution) -> Timeline:
        limits = Limits(self.network, caution, self.search.options.risk)
        return Timeline(
            self.damage, limits, lambda: check_time(self.search), start_holds=self._start_holds
        )
