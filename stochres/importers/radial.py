"""Making the normal state radial where that changes nothing, and switchable where it would."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from networkx.utils import UnionFind

from stochres.importers.flow import Flow
from stochres.importers.grid import Link, SourceNetwork, note, set_switches

_SWITCH_OHM = 0.002  # OpenDSS gives a switch 0.001 + 0.001j


def reverse(grid: SourceNetwork, link: Link) -> Link:
    """The same branch, seen from its other end."""
    ratio = grid.nodes[link.end].kv / grid.nodes[link.start].kv / link.tap
    return replace(
        link,
        start=link.end,
        end=link.start,
        z_ohm=link.z_ohm * ratio**2,
        tap=1 / link.tap,
        switch_at={"from": "to", "to": "from"}.get(link.switch_at, "both"),
        max_a=link.max_a and link.max_a / ratio,
    )


def in_parallel(links: Sequence[Link]) -> Link:
    """One branch for several that point the same way. It is full when the first of them is."""
    admittance = sum(1 / link.z_ohm for link in links)
    limits = [link.max_a * abs(admittance * link.z_ohm) for link in links if link.max_a]
    exposed = min(links, key=lambda link: (True, None, False).index(link.overhead))
    merged = replace(
        links[0],
        z_ohm=1 / admittance,
        tap=(sum(link.tap / link.z_ohm for link in links) / admittance).real,
        max_a=min(limits, default=None),
        solved_loading=max(link.solved_loading for link in links),
        transformer=any(link.transformer for link in links),
        pieces=tuple(piece for link in links for piece in link.pieces),
        overhead=exposed.overhead,
        length_km=exposed.length_km,
    )
    # An end is switched only if every member is. Switches at opposite ends isolate neither.
    at_start, at_end = (
        all(link.switchable and link.switch_at != other for link in links)
        for other in ("to", "from")
    )
    set_switches(merged, at_start, at_end)
    return merged


def _join_busbars(grid: SourceNetwork) -> UnionFind:
    """Group the buses that closed branches of no impedance hold at one voltage."""
    busbars = UnionFind()
    opened = []
    couplers = [link for link in grid.links if link.closed and not link.z_ohm and link.tap == 1]
    for link in sorted(couplers, key=lambda link: link.switchable):
        if busbars[link.start] == busbars[link.end]:
            link.closed = False
            opened.append(link.name)
        busbars.union(link.start, link.end)
    note(grid.assumed, "Opened, as they only double another path of no impedance", opened)
    return busbars


def merge_parallels(grid: SourceNetwork) -> None:
    busbars = _join_busbars(grid)
    groups: dict[frozenset[str], list[Link]] = defaultdict(list)
    for link in grid.links:
        if link.closed and link.z_ohm and busbars[link.start] != busbars[link.end]:
            groups[frozenset((busbars[link.start], busbars[link.end]))].append(link)
    links = {link.name: link for link in grid.links}
    merges, spares = [], []
    for first, *others in groups.values():
        if not others:
            continue
        if all(link.switchable and abs(link.z_ohm) < _SWITCH_OHM for link in (first, *others)):
            for link in others:  # merged, a fault on one switch would take out its spare
                link.closed = False
                spares.append(link.name)
            continue
        members = [first] + [
            link if busbars[link.start] == busbars[first.start] else reverse(grid, link)
            for link in others
        ]
        merged = links[first.name] = in_parallel(members)
        merged.absorbed = tuple(link.name for link in others)
        for link in others:
            del links[link.name]
        # Unequal taps drive a circulating current, which draws power like a shunt.
        circulating = sum(link.tap**2 / link.z_ohm for link in members)
        circulating -= merged.tap**2 / merged.z_ohm
        kv = grid.nodes[first.start].kv
        grid.nodes[first.end].shunt_kva += 1000 * kv**2 * circulating.conjugate()
        merges.append(" + ".join(link.name for link in members))
    grid.links = list(links.values())
    note(grid.assumed, "Opened, as each is a spare beside another closed switch", spares)
    note(
        grid.assumed,
        "Branches that run in parallel are one branch with the first one's name and buses, "
        "so a fault on it takes out all of them",
        merges,
    )


def radial_tree(grid: SourceNetwork, flow: Flow | None = None) -> list[Link]:
    """The links that stay closed if each loop opens, at a switch where it has one.

    A loop opens where it carries least in `flow`, or else at the branch that is listed last.
    """

    def order(link: Link) -> tuple[bool, bool, float]:
        kva = flow.amperes.get(link.name, 0.0) * grid.nodes[link.start].kv if flow else 0.0
        return link.switchable, not (link.switchable or link.transformer), -kva

    joined, tree = UnionFind(), []
    joined.union(*grid.infeeds)
    for link in sorted(grid.closed_links, key=order):
        if joined[link.start] != joined[link.end]:
            tree.append(link)
            joined.union(link.start, link.end)
    return tree


def put_switches_on_loops(grid: SourceNetwork, tree: Sequence[Link]) -> None:
    kept = {link.name for link in tree}
    closing = [link for link in grid.closed_links if link.name not in kept]
    given_switches = [link.name for link in closing if not link.switchable]
    for link in closing:
        link.switchable = True
    note(grid.assumed, "Made switchable, as each lies on a loop with no switch", given_switches)
    note(
        grid.warnings,
        "The normal state is meshed. A plan opens every loop, so its flows will differ from the "
        "source's. Loops and paths between substations, each named by one branch",
        (link.name for link in closing),
    )
