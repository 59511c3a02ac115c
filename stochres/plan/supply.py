"""How the buses are supplied at one time, and mixtures of such states."""

from collections.abc import Iterable, Set
from typing import NamedTuple

from stochres.plan.network import Link, Wiring
from stochres.plan.types import Plan

Ways = dict[str, Link | None]  # by bus, towards its reference; each comes after the one above it


class Supply(NamedTuple):
    served: frozenset[str]
    live: frozenset[str]  # switches
    masters: frozenset[str]


def supply_from(
    wiring: Wiring, served: Iterable[str], closed: Iterable[str], masters: Iterable[str]
) -> Supply:
    lit, branches = frozenset(served), map(wiring.branches.__getitem__, set(closed) - wiring.solid)
    live = (branch.name for branch in branches if branch.start in lit and branch.end in lit)
    return Supply(lit, frozenset(live), frozenset(masters))


def supply_in(wiring: Wiring, plan: Plan, period: int) -> Supply:
    own = plan.periods[period]
    return supply_from(wiring, own.served, own.closed, plan.masters_in(period))


def ways_of(wiring: Wiring, supply: Supply) -> Ways:
    """As far as its references reach."""
    ways: Ways = {}
    _grow(wiring, supply, ways)
    return ways


def mixture(wiring: Wiring, *supplies: Supply) -> Supply:
    """As much of the first as its references reach. Each further one supplies what is left, in its
    own way if that is unbroken, and else from wherever its switches lead."""
    ways: Ways = {}
    for supply in supplies:
        _grow(wiring, supply, ways)
        waiting = list(ways)
        for near in waiting:
            for name, far in wiring.links[near]:
                if far not in ways and (name in wiring.solid or _leads(supply, name, far)):
                    ways[far] = name, near
                    waiting.append(far)
    live = frozenset(way[0] for way in ways.values() if way) - wiring.solid
    masters = frozenset(bus for bus, way in ways.items() if way is None)
    return Supply(frozenset(ways), live, masters.difference(wiring.substations))


def nearest_normal(wiring: Wiring, now: Supply, dark: Set[str], shut: Set[str]) -> Supply:
    """Each bus that can have its normal supply has it. `dark` buses and `shut` switches cannot.

    Where the normal state is meshed, the switches that are live now come first.
    """
    usable = (b.name for b in wiring.branches.values() if b.closed and b.name not in shut)
    normal = Supply(frozenset(wiring.links.keys() - dark), frozenset(usable), frozenset())
    return mixture(wiring, normal._replace(live=normal.live & now.live), normal, now)


def broken(wiring: Wiring, before: Supply, after: Supply) -> frozenset[str]:
    """The buses that have a break on the way from one to the other, unless by closed transition."""
    both = Supply(*(one & other for one, other in zip(before, after, strict=True)))
    return both.served.difference(ways_of(wiring, both))


def closed_for(wiring: Wiring, closed: Set[str], supply: Supply) -> set[str]:
    """From what is `closed` now. A switch between dark buses stays as it stands."""
    switches = map(wiring.branches.__getitem__, closed - wiring.solid)
    lit = {b.name for b in switches if b.start in supply.served or b.end in supply.served}
    return set(closed - lit) | supply.live


def _leads(supply: Supply, name: str, far: str) -> bool:
    return name in supply.live and far in supply.served


def _grow(wiring: Wiring, supply: Supply, ways: Ways) -> None:
    """From its own references, and through the buses that `ways` supplies in the same way."""
    roots = (bus for bus in (*wiring.substations, *sorted(supply.masters)) if bus in supply.served)
    waiting = [bus for bus in roots if ways.setdefault(bus, None) is None]
    for near in waiting:
        for name, far in wiring.links[near]:
            is_open = not (name in wiring.solid or _leads(supply, name, far))
            if not is_open and ways.setdefault(far, (name, near)) == (name, near):
                waiting.append(far)
