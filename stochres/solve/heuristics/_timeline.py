"""A greedy restoration, period by period, for given repair times."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from stochres.case._event import first_period
from stochres.solve.heuristics._access import Access, Damage
from stochres.solve.heuristics._backward import plan_backwards
from stochres.solve.heuristics._forest import Forest, forest_of
from stochres.solve.heuristics._limits import Limits, Loading
from stochres.solve.heuristics._masks import mask_of, members
from stochres.solve.heuristics._moment import Moment, Style
from stochres.solve.heuristics._period import plan_period

_RESTARTS = 5  # after which no tree counts on relief


@dataclass(frozen=True)
class Outcome:
    forests: list[Forest]  # by period
    cost: float  # an estimate, without losses and curtailment
    operations: int
    excess: float  # above 0 if some tree could not be mended

    @property
    def rank(self) -> tuple[float, float, int]:
        return round(self.excess, 6), float(f"{self.cost:.9g}"), self.operations


@dataclass
class _Lessons:
    """From the passes that could not keep what they had restored. Zones are listed by period."""

    insist: bool = False  # there is no further pass
    promised: dict[int, int] = field(default_factory=dict)  # their trees must hold until then
    waits: dict[int, int] = field(default_factory=dict)  # they are not served before then
    doubted: int = 0

    def add(self, period: int, lost: int, forest: Forest) -> None:
        again = lost & self.promised.get(period + 1, 0)
        self.waits = _with(self.waits, period + 1, again)
        self.promised = _with(self.promised, period + 1, lost)
        for name in {forest.tree_of[zone] for zone in members(lost)}:
            self.doubted |= forest.trees[name].zones


class Timeline:
    def __init__(
        self, damage: Damage, limits: Limits, check: Callable[[], None], *, start_holds: bool
    ) -> None:
        """`check` raises when the work is to be given up. `start_holds`: the gate has passed the
        state that the faults left."""
        self.damage, self.limits, self.check = damage, limits, check
        network = self.network = damage.network
        masters = [network.index[name] for name in sorted(network.start.masters)]
        first = damage.access(0, {})
        self.start = forest_of(network, ~first.dark, damage.closed & ~first.opened, masters)
        normal = forest_of(network, -1, network.normal, ())
        self._own_zones = {name: tree.zones for name, tree in normal.trees.items()}
        self._excused = set(self.start.trees.values()) if start_holds else set()
        self._ahead = np.vstack([network.value[::-1].cumsum(axis=0)[::-1], 0 * network.value[0]])

    def start_passes(self) -> bool:
        """Whether the state that the faults left holds all day on its substations alone."""
        network, day = self.network, range(self.network.periods)
        return not self.start.masters and all(
            self.limits.excess(Loading(tree, units, (), ()), day, {})[0] <= 0
            for tree in self.start.trees.values()
            for units in [() if tree.is_feeder else ((tree.bus, network.substations[tree.bus], 0),)]
        )

    def run(self, ready: Mapping[str, int], style: Style, given: Sequence[Forest] = ()) -> Outcome:
        """`ready` gives the period from which each repaired fault is whole. The first periods keep
        the topologies that are `given`."""
        accesses = [self.damage.access(period, ready) for period in range(self.network.periods)]
        lessons, guide, start = _Lessons(), None, self.start.copy()
        if style.stays and self.network.mobile.fit(style.stays):
            start.stays = style.stays
        if style.foresight == "none":
            guide = plan_backwards(self.limits, start, accesses, style, self.check)
            start.stays = guide[0].stays
        for _ in range(_RESTARTS):
            if outcome := self._run(start, accesses, style, lessons, given, guide):
                return outcome
        outcome = self._run(
            self.start, accesses, replace(style, foresight="end"), _Lessons(insist=True), given
        )
        assert outcome
        return outcome

    def _run(
        self,
        forest: Forest,
        accesses: list[Access],
        style: Style,
        lessons: _Lessons,
        given: Sequence[Forest],
        guide: list[Forest] | None = None,
    ) -> Outcome | None:
        """None if a restored zone had to be dropped, which is one more lesson."""
        network, case = self.network, self.network.case
        home = np.array(self.damage.back_to_normal(accesses))
        away = [(int(t), mask_of(np.flatnonzero(home == t).tolist())) for t in np.unique(home)]
        events = {
            *network.mobile.arrivals,
            *lessons.waits,
            *lessons.promised,
            *(period for period, _ in away),
        }
        scenarios = [network.scenario_names[each] for each in self.limits.points.hungry]
        stocks = {unit: unit.energies(scenarios) for unit in network.limited_units}
        cap = math.inf if case.max_operations is None else case.max_operations
        # Each repair that is still to come is of use only with a switch or two to operate.
        repairs = [a.blocked != b.blocked or a.dark != b.dark for a, b in pairwise(accesses)]
        kept_back = [
            min(2 * sum(repairs[t:]), (case.max_operations or 0) // 4) if guide else 0
            for t in range(len(accesses))
        ]
        chilled = first_period(case, case.cold_load.hours) if case.cold_load else 0
        closed, wake = self.damage.closed, 0.0
        forests, cold, draws = [], self._cold_at_start(), random.Random(style.seed)
        cost, operations, excess = 0.0, 0, 0.0
        for period, access in enumerate(accesses):
            self.check()
            stocks |= {u: np.full(len(scenarios), u.full) for u in stocks if period in u.refills}
            barred = access.dark | (~guide[period].served if guide else 0)
            for first, zones in lessons.waits.items():
                barred |= zones if period < first else 0
            cold = {end: zones for end, zones in cold.items() if end > period and zones}
            warm_again = min(period + chilled, network.periods)
            moment = Moment(
                network=network,
                limits=self.limits,
                style=style,
                random=draws,
                period=period,
                access=access,
                before=forest,
                closed=closed,
                barred=barred,
                away=[each for each in away if each[0] > period],
                own_zones=self._own_zones,
                promised={t: zones for t, zones in lessons.promised.items() if t > period},
                doubted=lessons.doubted,
                worth=self._worth(period, home),
                cold=_with(cold, warm_again, ~forest.served) if chilled else {},
                stocks=stocks,
                operations=cap - style.spare_operations - operations - kept_back[period],
                excused=self._excused,
                guide=guide[period] if guide else None,
            )
            news = period >= wake or period in events or access != accesses[period - 1]
            if period < len(given):
                forest = given[period]
            elif not (network.static and period):
                forest = plan_period(moment, news=news)
                wake = moment.wake if news or forest is not moment.before else wake
                lost = moment.before.served & ~forest.served & ~network.droppable
                if lost and period and not lessons.insist:
                    lessons.add(period, lost, moment.before)
                    return None
                excess += sum(max(moment.excess_now(forest, name), 0) for name in forest.trees)
                excess += bool(lost and period)
            cold = {end: zones & forest.served for end, zones in moment.cold.items()}
            stocks = stocks | moment.left_after(forest)
            operations, closed = operations + moment.operated(forest), moment.positions(forest)
            cost += self._cost(moment, forest)
            forests.append(forest)
            self.limits.work += 1_000 + 10 * len(network.zones)
        return Outcome(forests, cost + case.per_operation * operations, operations, excess)

    def _cold_at_start(self) -> dict[int, int]:
        network, case, cold = self.network, self.network.case, dict[int, int]()
        for bus, hours in case.state.cold_h.items() if case.state and case.cold_load else ():
            end = min(first_period(case, hours), network.periods)
            cold = _with(cold, end, network.zones_of([bus]))
        return cold

    def _worth(self, period: int, home: np.ndarray) -> list[float]:
        """By zone: what it costs until its normal supply is back, or from then on."""
        until = np.where(home > period, home, self.network.periods)
        return (self._ahead[period] - self._ahead[until, np.arange(len(home))]).tolist()  # type: ignore[no-any-return]

    def _cost(self, moment: Moment, forest: Forest) -> float:
        period = moment.period
        cost = self._ahead[period] - self._ahead[period + 1]
        dark = float(cost.sum() - cost[list(forest.links)].sum())
        return dark + moment.running_cost(forest, range(period, period + 1))


def _with(groups: dict[int, int], key: int, zones: int) -> dict[int, int]:
    return groups | {key: groups.get(key, 0) | zones}
