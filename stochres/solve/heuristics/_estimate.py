"""What each part of the network waits for: a quick estimate of the cost of given repair times.

A part is back in full once its normal supply is repaired. Before that, a share of it is served
once a way through ties is free, and a smaller share by a master. Those shares are learned from the
greedy restorations, which know the limits.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np

from stochres.plan._routes import Jobs
from stochres.solve.heuristics._access import Damage
from stochres.solve.heuristics._forest import Forest
from stochres.solve.heuristics._masks import members

_WAYS = 4  # kept for each part and kind of supply
_PRIOR = 0.02  # the weight of the first guess at a share, as a share of the part's whole value

Edges = dict[int, list[tuple[int, int, bool]]]  # by part: another, the jobs between, and if a tie


class Estimate:
    def __init__(self, damage: Damage, jobs: Jobs) -> None:
        network = self._network = damage.network
        part_of, needs, edges = _parts(damage, jobs)
        stations = {part_of[zone] for zone in network.substation_zones}
        able = [bus for bus, unit in network.units if unit.v is not None]
        for vehicle in network.mobile.vehicles:
            if vehicle.unit.v is not None:
                able += [
                    b for b, site in network.mobile.sites.items() if site in vehicle.fleet.sites
                ]
        masters = {part_of[network.zone[bus]] for bus in able}
        kinds = [
            _ways(stations, needs, edges, jobs.hours, ties=False),
            _ways(stations, needs, edges, jobs.hours, ties=True),
            _ways(masters, needs, edges, jobs.hours, ties=True),
        ]
        self._parts = np.array(part_of)
        self._value = np.zeros((len(needs), network.periods))  # [part, period]
        np.add.at(self._value, self._parts, network.value.T)
        self.load = np.bincount(self._parts, network.size)
        self.normal = [members(kinds[0][p][0]) if kinds[0][p] else [] for p in range(len(needs))]
        # All ways in one flat list; two more jobs stand for "at once" and "never".
        at_once, never = len(jobs.faults), len(jobs.faults) + 1
        groups = [
            [members(way) or [at_once] for way in kind[part]] or [[never]]
            for kind in kinds
            for part in range(len(needs))
        ]
        ways = [way for group in groups for way in group]
        self._jobs = np.array([job for way in ways for job in way])
        self._way_starts = np.cumsum([0, *map(len, ways[:-1])])
        self._group_starts = np.cumsum([0, *map(len, groups[:-1])])
        self._rows = np.arange(3 * len(needs)) * (network.periods + 1)
        self._seen = np.zeros((2, 2, len(needs)))  # [served or at stake, tie or master, part]
        self.expect(0.0, 0.0)

    @property
    def value(self) -> np.ndarray:
        return self._value.sum(axis=1)  # type: ignore[no-any-return]

    def expect(self, tie: float, master: float, *, learned: bool = False) -> None:
        """Set the shares; where restorations have been seen, `learned` uses what they served."""
        shares = np.array([[tie], [master]]) * np.ones(len(self._value))
        if learned:
            prior = _PRIOR * self.value + 1e-12
            shares = (self._seen[0] + prior * shares) / (self._seen[1] + prior)
        by_tie, by_master = shares.max(axis=0), shares[1]
        weights = np.array([1 - by_tie, by_tie - by_master, by_master])
        waited = np.pad(self._value.cumsum(axis=1), ((0, 0), (1, 0)))
        self._costs = (weights[:, :, None] * waited).ravel()

    def cost(self, ready: np.ndarray) -> float:
        """`ready` holds each job's first period, then 0, then the horizon."""
        return float(self._costs[self._rows + self._first_periods(ready)].sum())

    def learn(self, ready: np.ndarray, forests: Sequence[Forest]) -> None:
        first = self._first_periods(ready).reshape(3, -1)
        for period, forest in enumerate(forests):
            zones = list(forest.links)
            served = np.bincount(
                self._parts[zones], self._network.value[period, zones], len(self._value)
            )
            now = (first[1:] <= period) & (period < np.minimum.accumulate(first)[:-1])
            self._seen += now * np.array([served, self._value[:, period]])[:, None]

    def _first_periods(self, ready: np.ndarray) -> np.ndarray:
        by_way = np.maximum.reduceat(ready[self._jobs], self._way_starts)
        return np.minimum.reduceat(by_way, self._group_starts)


def _parts(damage: Damage, jobs: Jobs) -> tuple[list[int], list[int | None], Edges]:
    """Zones that wait for the same repairs: each zone's part, the jobs in each, and the edges."""
    network = damage.network
    in_zone: list[int | None] = [None if damage.lost >> z & 1 else 0 for z in network.zones]
    in_switch: dict[int, int | None] = dict.fromkeys(network.ends, 0)
    for span, zones, switches in damage.isolations:
        if span.periods.stop == network.periods:
            job = jobs.number.get(span.fault)
            for table, mask in ((in_zone, zones), (in_switch, switches)):
                for each in members(mask):
                    old = table[each]
                    table[each] = None if job is None or old is None else old | 1 << job
    groups = nx.utils.UnionFind(network.zones)
    for switch, (one, other) in network.ends.items():
        if (
            network.normal >> switch & 1
            and in_switch[switch] == in_zone[one] == in_zone[other] == 0
        ):
            groups.union(one, other)
    numbers: dict[int, int] = {}
    part_of = [numbers.setdefault(groups[zone], len(numbers)) for zone in network.zones]
    edges: Edges = defaultdict(list)
    for switch, ends in network.ends.items():
        one, other = (part_of[zone] for zone in ends)
        if one != other and (between := in_switch[switch]) is not None:
            tie = not network.normal >> switch & 1
            edges[one].append((other, between, tie))
            edges[other].append((one, between, tie))
    return part_of, [in_zone[zone] for zone in numbers], edges


def _ways(
    sources: Iterable[int],
    needs: Sequence[int | None],
    edges: Edges,
    hours: Sequence[float],
    *,
    ties: bool,
) -> dict[int, list[int]]:
    """By part: the few lightest sets of jobs that free a way to it from a source."""
    found: dict[int, list[int]] = defaultdict(list)
    waiting = [(0.0, part, own) for part in sorted(sources) if (own := needs[part]) is not None]
    while waiting:
        work, part, way = heapq.heappop(waiting)
        if len(found[part]) < _WAYS and all(known & ~way for known in found[part]):
            found[part].append(way)
            for other, between, tie in edges[part]:
                if (own := needs[other]) is not None and (ties or not tie):
                    more = sum(hours[job] for job in members((between | own) & ~way))
                    heapq.heappush(waiting, (work + more + tie, other, way | between | own))
    return found
