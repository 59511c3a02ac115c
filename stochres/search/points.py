"""The few points at which trees are swept, and what the gate's refusals have taught."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochres.case.state import lowest
from stochres.evaluate.evaluation import Failure
from stochres.model.problem import Problem
from stochres.model.risk import waived_by_peak
from stochres.resources.loads import DR, dr_shares

_MARGIN, _BY_PHASE, _FIRST_STEP = 0.0005, 0.002, 0.004
_FOR_STEPS = 0.02  # the first margin of a period whose state no safe steps lead to
_ALIKE = 0.01  # points are merged if their envelope has no more than this share more load
_WORST = 6  # failures of one plan that are learnt from
_HUNGRY = 50  # scenarios whose debt of demand response is followed
_STARTS = 50  # likewise, periods in which a load may be restored


@dataclass(frozen=True)
class Lessons:
    failed: frozenset[tuple[int, int]] = frozenset()  # (scenario, period)
    margins: tuple[tuple[int, float], ...] = ()  # by period: more of each limit is left unused
    stocks: float = 1.0  # the share of fuel and charge that is counted on
    dr: float = 1.0  # likewise, of demand response
    # With no repairs, most loads are served from the start, and repay DR before the peak. This is
    # the share of DR that is counted on after it. None: a load may be restored in any period.
    after_peak: float | None = None
    priced: float = 1.0  # the share of each load with an emergency price that is planned for
    in_parts: bool = False  # as in `Rules`
    light: bool = False  # the lightest scenarios are swept too
    full: frozenset[int] = frozenset()  # the zones of substations whose ratings may bind
    start_holds: bool = False  # the gate has passed the plan that restores nothing
    # A tree that is trusted is not swept, so nothing shows which of its units it needs.
    all_run: frozenset[int] = frozenset()  # periods
    # A user's rule is unknown here, but a plan that does without these may well keep it.
    dark: frozenset[int] = frozenset()  # zones
    masters: frozenset[int] | None = None  # if given, these zones lead islands, and no others
    trips: bool = True

    def after(self, failures: Sequence[Failure], points: "Points") -> "Lessons | None":
        """More cautious, so that these failures do not recur. None if nothing is left."""
        if failures[0].by_steps and not self.in_parts:
            return replace(self, in_parts=True)
        if failures[0].by_steps:
            period, margins = failures[0].period, dict(self.margins)
            margins[period] = max(3 * margins.get(period, 0.0), _FOR_STEPS)
            return (
                replace(self, margins=tuple(sorted(margins.items())))
                if margins[period] < 1
                else None
            )
        if failures[0].rule:
            if (has_masters := self.masters != frozenset()) or self.trips:
                return replace(self, masters=frozenset(), trips=has_masters and self.trips)
            return None
        own = [each for each in failures if each.scenario not in points.waived][:_WORST]
        if any(each.overvoltage for each in own) and not self.light:
            return replace(self, light=True)
        if own and all(each.coupled for each in own):
            if self.after_peak is not None:
                less = max(self.after_peak - max(1 - self.after_peak, 0.07), 0.0)
                return replace(self, after_peak=less if self.after_peak else None)
            dr = self.dr if self.stocks == 1 and points.has_stocks else max(self.dr - 0.25, 0.0)
            return replace(self, stocks=self.stocks - max(1 - self.stocks, 0.03) / 2, dr=dr)
        margins, failed = dict(self.margins), {(each.scenario, each.period) for each in own}
        again = {period for _, period in failed & self.failed} - self.all_run
        if again and self.start_holds and points.has_burners:
            return replace(self, all_run=self.all_run | again)
        for period in {point[1] for point in failed if points.covers(point)}:
            margins[period] = max(2 * margins.get(period, 0.0), _FIRST_STEP)
        # A failure that comes back is seldom that of its period alone.
        least = max(margins.values(), default=0.0) / 4
        if least >= _FIRST_STEP / 2:
            margins = {t: max(margins.get(t, 0.0), least) for t in range(points.periods)}
        return replace(self, failed=self.failed | failed, margins=tuple(sorted(margins.items())))


class Points:
    """By stage, the worst mixes of the profiles. The envelopes come before them all."""

    def __init__(self, problem: Problem, lessons: Lessons) -> None:
        self._problem, self.periods = problem, problem.periods
        self.has_stocks = not problem.stocks.lendable
        case, self.waived = problem.case, waived_by_peak(problem)
        self.has_burners = any(unit.burns_fuel for unit in case.generators)
        self.has_burners |= any(fleet.burns_fuel for fleet in case.all_fleets)
        firm = np.setdiff1d(np.arange(len(problem.scenarios)), list(self.waived))
        reachable = problem.grid.reachable
        self._load = problem.zone_load[reachable].sum(axis=0)
        self._sun = problem.zone_supply[reachable].sum(axis=0)
        self._is_sun = np.arange(len(self._load)) >= len(problem.case.load_profiles)
        # A tree may hold any mix of the profiles, and much of the PV or none.
        mixes = [self._load - self._sun, self._load, *np.diag(self._load)[self._load > 0]]
        factors = problem.factors[firm]
        worst = firm[(factors @ np.transpose(mixes)).argmax(axis=0)]
        critical = [dict.fromkeys(row) for row in worst.tolist()]
        for scenario, period in sorted(lessons.failed):
            critical[period].setdefault(scenario)
        self._critical = [problem.factors[list(own), t] for t, own in enumerate(critical)]
        self._share = float(dr_shares(problem.case, problem.settings).max())
        caps = self._caps(factors, lessons)
        heavy = [[self._with_dr(f, caps[t]) for f in own] for t, own in enumerate(self._critical)]
        lightest = factors[(factors @ self._load).argmin(axis=0), range(problem.periods)]
        light = [[np.array([f * ~self._is_sun, 0 * f])] * lessons.light for f in lightest]
        if problem.static:
            heavy = [[point for own in heavy for point in own]]
            light = [[np.min(light, axis=0)[0]] * lessons.light if lessons.light else []]
        by_stage = [self._merged(own) + low for own, low in zip(heavy, light, strict=True)]
        every = [point for own in by_stage for point in own]
        envelopes = [self._envelope(every), *[np.min(every, axis=0)] * lessons.light]
        self.envelopes = len(envelopes)
        self.first = self.envelopes + np.cumsum([0, *map(len, by_stage)])
        # [point, profile]: the factors, and by how much DR moves a load with the largest share.
        self.factors, moved = np.swapaxes([*envelopes, *every], 0, 1)
        self.shifts = moved / (self._share or 1)
        margins, least = dict(lessons.margins), _BY_PHASE if case.phases else _MARGIN
        self.margins = least + np.array([margins.get(t, 0.0) for t in range(problem.periods)])

    def covers(self, point: tuple[int, int]) -> bool:
        """Whether a point that is swept is at least as hard."""
        sign = np.where(self._is_sun, -1, 1)
        harder = sign * (self._critical[point[1]] - self._problem.factors[point]) >= 0
        return bool(harder.all(axis=1).any())

    def _with_dr(self, factors: np.ndarray, caps: np.ndarray) -> np.ndarray:
        room = self._share * factors * ~self._is_sun
        return np.array([factors, np.clip(caps - factors, -room, room)])

    def _envelope(self, points: Sequence[np.ndarray]) -> np.ndarray:
        table = np.array(points)
        factors = np.where(self._is_sun, table[:, 0].min(axis=0), table[:, 0].max(axis=0))
        return np.array([factors, (table.sum(axis=1).max(axis=0) - factors) * ~self._is_sun])

    def _merged(self, points: Sequence[np.ndarray]) -> list[np.ndarray]:
        kept: list[np.ndarray] = []
        weights = self._load + self._sun
        for point in points:
            for place, other in enumerate(kept):
                both = self._envelope([point, other])
                more = min(np.abs((both - each).sum(axis=0)) @ weights for each in (point, other))
                if more <= _ALIKE * both[0] @ self._load:
                    kept[place] = both
                    break
            else:
                kept.append(point)
        return kept

    def _caps(self, factors: np.ndarray, lessons: Lessons) -> np.ndarray:
        """[period, profile]: levels to which DR can hold every scenario, and yet repay its debt."""
        caps, problem = factors.max(axis=0), self._problem
        if not (share := self._share * lessons.dr):
            return caps
        # With repairs the later periods have more room.
        ease = np.linspace(1, 2 if problem.case.repairable else 1, problem.periods)
        accounts = [each for each in problem.stocks.accounts if each.owner == DR]
        debt = max((-lowest(each.stock.initial) / each.size for each in accounts), default=0.0)
        for profile in np.flatnonzero(self._load):
            own = factors[:, :, profile]
            hungry = np.union1d(np.argsort(-own.sum(axis=1))[:_HUNGRY], own.argmax(axis=0))
            if lessons.after_peak is None:
                caps[:, profile] = _levelled(own[hungry], share, ease, max(debt, 0.0))
            else:
                caps[:, profile] = _falling(own[hungry], share, lessons.after_peak, max(debt, 0.0))
        return caps


def _levelled(levels: np.ndarray, share: float, ease: np.ndarray, debt: float) -> np.ndarray:
    """The lowest caps at which a load that is restored in any period gets all its energy."""
    caps, periods = (1 - share) * levels.max(axis=0), len(ease)
    for start in reversed(range(0, periods, -(-periods // _STARTS))):
        owed = debt * (not start)
        caps[start:] = _repaying(levels[:, start:], share, caps[start:], ease[start:], owed)
    return np.asarray(caps)


def _falling(levels: np.ndarray, share: float, after_peak: float, debt: float) -> np.ndarray:
    """Likewise for a load that is served all day: the lowest peak, and then the lowest rest.

    What carries the peak carries as much in the periods before it, at no cost.
    """
    peak, even = levels.max(axis=0), np.ones(levels.shape[1])
    is_later = np.arange(len(peak)) > peak.argmax()
    caps = peak * (1 - share * np.where(is_later, after_peak, 1))
    top = _repaying(levels, share, caps, even, debt).max()
    caps = np.where(is_later, caps, np.minimum(top, (1 + share) * peak))
    return _repaying(levels, share, caps, even, debt)


def _repaying(
    levels: np.ndarray, share: float, caps: np.ndarray, shape: np.ndarray, debt: float
) -> np.ndarray:
    """The caps, raised to the least multiple of `shape` at which each scenario repays its debt."""
    most = (1 + share) * levels.max(axis=0)
    low, high = 0.0, most.max() / shape.min()
    for water in (low, *[None] * 18):
        level = (low + high) / 2 if water is None else water
        raised = np.clip(level * shape, caps, most)
        repaid = (np.minimum(raised, (1 + share) * levels) - levels).sum(axis=1).min()
        low, high = (low, level) if repaid >= debt else (level, high)
        if not high:
            break
    return np.asarray(np.clip(high * shape, caps, most))
