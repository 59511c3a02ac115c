"""The first stage of a fleet: a flow of units through sites and periods."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise

from stochres.case.event import first_period
from stochres.model.planning import Planning
from stochres.model.rows import Term
from stochres.resources.fleets.groups import Group, Move

Presence = dict[str, list[Term]]  # by site and period: the units that are connected
_Counts = dict[Move, Term]


def decision_key(group: Group, move: Move, unit: int) -> Hashable:
    """Whether more than `unit` of the group's units make this move."""
    return group.fleet.name, group.depot.name, group.offset, move, unit


def moves_in(chosen: Iterable[Hashable]) -> set[Move]:
    keys = (key for key in chosen if isinstance(key, tuple))
    return {part for key in keys for part in key if isinstance(part, Move)}


def plan_fleet(first: Planning, stationed: Mapping[Group, Term]) -> dict[Group, Presence]:
    """`stationed` holds the number of units in each of one fleet's groups."""
    groups = list(stationed)
    counts = {group: _counts(first, group, stationed[group]) for group in groups}
    presence = {g: _presence(first, g, stationed[g], counts[g]) for g in groups}
    for group, other in pairwise(groups):
        if group.depot is other.depot and group.home == other.home:
            _break_symmetry(first, group, counts[group], counts[other])
    _wait_only_for_room(first, counts)
    for site, room in groups[0].fleet.sites.items():
        if sum(group.units for group in groups if site in presence[group]) > room:
            for t in _changes(counts, site, first):
                units = sum(each[site][t] for each in presence.values() if site in each)
                first.require(units <= room, f"site {site} has room for {room} units")
    return presence


def _counts(first: Planning, group: Group, stationed: Term) -> _Counts:
    """One binary for each unit of a move, in order, as a count would not suit PH's penalty."""
    counts = {}
    for move in group.moves if first.only is None else group.among(moves_in(first.only)):
        units = [first.decision(decision_key(group, move, n)) for n in range(group.most(move))]
        for earlier, later in pairwise(units):
            first.require(later <= earlier)
        counts[move] = sum(units)
    if sent := [count for move, count in counts.items() if move.origin is None]:
        first.require(sum(sent) <= stationed, f"depot {group.depot.name} has too few units")
    return counts


def _presence(first: Planning, group: Group, stationed: Term, counts: _Counts) -> Presence:
    """At each site, after each number of trips: present = present before + arriving − leaving."""
    arriving: dict[tuple[int, str], dict[int, Term]] = defaultdict(lambda: defaultdict(int))
    leaving: dict[tuple[int, str], dict[int, Term]] = defaultdict(lambda: defaultdict(int))
    if home := group.home:
        arriving[0, home.site][home.first if group.depot.due_h else -1] = stationed
    for move, count in counts.items():
        arriving[move.trip, move.site][move.first] += count
        if move.origin:
            leaving[move.trip - 1, move.origin][move.leaves] += count
    presence: Presence = defaultdict(lambda: [0] * len(first.periods))
    for node, arrivals in arriving.items():
        present = arrivals.get(-1, 0)
        for t in first.periods:
            if t in leaving[node]:
                present = first.define(present - leaving[node][t])
                first.require(present >= 0, "only units that stand at a site can leave it")
            if t in arrivals:
                present = present + arrivals[t]
                present = first.define(present) if len(arrivals) > 1 else present
            presence[node[1]][t] = presence[node[1]][t] + present
    return {site: presence[site] for site in group.sites}


def _changes(counts: dict[Group, _Counts], site: str, first: Planning) -> list[int]:
    """The periods in which a site can fill up."""
    moves = (move for group in counts for move in (*counts[group], group.home) if move)
    return sorted({m.first for m in moves if m.site == site and m.first in first.periods})


def _break_symmetry(first: Planning, group: Group, own: _Counts, following: _Counts) -> None:
    """Of two like units, the first takes the first move that comes earlier in the list."""
    ahead: Term = 0
    for move in filter(group.is_first, own):
        ahead = first.define(ahead + own[move] - following[move])
        first.require(ahead >= 0)


def _wait_only_for_room(first: Planning, counts: dict[Group, _Counts]) -> None:
    """Any other wait gains nothing, and would only make the plan harder to read."""
    late: dict[tuple[str, int], Term] = defaultdict(int)
    leaving: dict[tuple[str, int], Term] = defaultdict(int)
    for group, own in counts.items():
        for move, count in own.items():
            if move.origin:
                leaving[move.origin, move.leaves] += count
            elif move.first > first_period(first.case, group.depot.arrival_h[move.site]):
                late[move.site, move.first] += count
    for (site, t), count in late.items():
        rule = f"units wait to be connected at bus {site} only until others make room"
        first.require(count <= leaving.get((site, t), 0), rule)
