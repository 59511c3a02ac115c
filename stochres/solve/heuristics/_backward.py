"""A restoration planned from the last period to the first, as a guide for the forward pass.

A restored bus stays restored, so each period may serve only what the next one does. Planned in this
order, a tree has to hold for one period alone, and no repair or peak comes as a surprise.
"""

import math
import random
from collections.abc import Callable, Sequence

import numpy as np

from stochres.solve.heuristics._access import Access
from stochres.solve.heuristics._forest import NONE, Forest
from stochres.solve.heuristics._limits import Limits
from stochres.solve.heuristics._masks import members
from stochres.solve.heuristics._moment import Moment, Style
from stochres.solve.heuristics._period import plan_earlier_period
from stochres.solve.heuristics._units import Unit


def plan_backwards(
    limits: Limits,
    start: Forest,
    accesses: Sequence[Access],
    style: Style,
    check: Callable[[], None],
) -> list[Forest]:
    """By period. It leaves cold load and the count of operations to the forward pass."""
    network, draws = limits.network, random.Random(style.seed)
    scenarios = [network.scenario_names[each] for each in limits.points.hungry]
    since = np.vstack([0 * network.value[0], network.value.cumsum(axis=0)])
    first = _first_chances(start, accesses)
    forests, forest, stocks = list[Forest](), start, dict[Unit, np.ndarray]()
    for period, access in reversed(list(enumerate(accesses))):
        check()
        for unit in network.limited_units:
            if unit not in stocks or period + 1 in unit.refills:
                is_refilled = any(each <= period for each in unit.refills)
                full = np.full(len(scenarios), unit.full)
                stocks[unit] = full if is_refilled else unit.energies(scenarios)
        unserved = ~forest.served & ~network.droppable if forests else 0
        later = forest
        if style.like:
            forest = style.like[period].copy()
            for zone in members(forest.served & unserved):
                if zone in forest.links:
                    forest.detach(zone)
        # A zone that is served now may be served in all the earlier periods that can reach it.
        worth = since[period + 1] - since[np.minimum(first, period), np.arange(len(first))]
        moment = Moment(
            network=network,
            limits=limits,
            style=style,
            random=draws,
            period=period,
            access=access,
            before=within_reach(forest, access, start),
            closed=later.live | network.normal & ~later.touched,
            barred=access.dark | unserved,
            worth=worth.tolist(),
            stocks=stocks,
            operations=math.inf,
            excused=set(),
        )
        forest = plan_earlier_period(moment, news=not forests or access != accesses[period + 1])
        stocks = stocks | moment.left_after(forest)
        forests.append(forest)
        limits.work += 1_000 + 10 * len(network.zones)
    return forests[::-1]


def within_reach(wanted: Forest, access: Access, start: Forest) -> Forest:
    """What the faults and the slow switches leave of a topology."""
    forest = wanted.copy()
    for zone, link in wanted.links.items():
        is_blocked = link.switch != NONE and access.blocked >> link.switch & 1
        if zone in forest.links and (is_blocked or access.dark >> zone & 1):
            forest.detach(zone)
    for switch in members(access.stuck & ~forest.live):
        for zone in forest.network.ends[switch]:
            if zone in forest.links and forest.links[zone] != start.links.get(zone):
                forest.detach(zone)
    # What is in service goes back to the supply that it starts with.
    for zone, link in start.links.items():
        if zone not in forest.links and forest.network.kept >> zone & 1:
            forest.attach([link] if link.switch == NONE or link.parent in forest.links else [])
    return forest


def _first_chances(start: Forest, accesses: Sequence[Access]) -> np.ndarray:
    """By zone: the first period in which a way leads to it from a source, whatever the limits."""
    network = start.network
    first, reached = np.full(len(network.zones), len(accesses)), set[int]()
    sources = [*start.links, *network.helpers]
    for period, access in enumerate(accesses):
        if period and access == accesses[period - 1]:
            continue
        waiting = [zone for zone in {*sources, *reached} if not access.dark >> zone & 1]
        reached.update(waiting)
        for zone in waiting:
            first[zone] = min(first[zone], period)
            for switch, other in network.around[zone]:
                if not (other in reached or (access.dark >> other | access.blocked >> switch) & 1):
                    reached.add(other)
                    waiting.append(other)
    return first
