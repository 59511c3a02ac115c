"""One period's topology: a tree of zones under each reference."""

from collections.abc import Iterable, Iterator
from copy import copy
from typing import NamedTuple

from stochres.solve.heuristics._mobile import Stays
from stochres.solve.heuristics._network import Network

NONE = -1


class Tree(NamedTuple):
    bus: int  # its reference
    switches: int  # mask of the live ones
    zones: int  # mask
    is_feeder: bool  # it hangs from a substation's bus, and leaves out that bus's own zone


class Link(NamedTuple):
    """How a zone is fed: through a switch from its parent, or by a reference at a bus in it."""

    zone: int
    switch: int = NONE
    parent: int = NONE
    bus: int = NONE


class Forest:
    """A tree is named by its reference's bus, or, if it is a feeder, by ~ its first switch."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.links: dict[int, Link] = {}  # by served zone
        self.tree_of: dict[int, int] = {}
        self.trees: dict[int, Tree] = {}
        self.served = self.live = 0
        self.touched = 0  # the switches next to a served zone
        self.stays: Stays = network.mobile.at_start

    def copy(self) -> "Forest":
        other = copy(self)
        other.links, other.tree_of = self.links.copy(), self.tree_of.copy()
        other.trees = self.trees.copy()
        return other

    @property
    def masters(self) -> list[int]:
        return [name for name in self.trees if name >= 0 and name not in self.network.substations]

    def tree_for(self, link: Link) -> int:
        """The tree that a link would join or begin."""
        if link.switch == NONE:
            return link.bus
        above = self.tree_of[link.parent]
        if above in self.network.ample:
            line = self.network.grid.lines[link.switch]
            if above in (line.start, line.end):
                return ~link.switch
        return above

    def attach(self, links: Iterable[Link]) -> set[int]:
        """Serve these zones, parents first. Returns the trees that grew."""
        grown, around = set(), self.network.around
        for link in links:
            name, zone = self.tree_for(link), link.zone
            if (tree := self.trees.get(name)) is None:
                tree = Tree(self.tree_of[link.parent] if name < 0 else name, 0, 0, name < 0)
            switch = 0 if link.switch == NONE else 1 << link.switch
            self.trees[name] = Tree(
                tree.bus, tree.switches | switch, tree.zones | 1 << zone, tree[3]
            )
            self.links[zone], self.tree_of[zone] = link, name
            self.served |= 1 << zone
            self.live |= switch
            for each, _ in around[zone]:
                self.touched |= 1 << each
            grown.add(name)
        return grown

    def detach(self, top: int) -> list[Link]:
        """Darken a zone and all that it feeds. Returns their links."""
        links = self.subtree(top)
        for link in links:
            zone, name = link.zone, self.tree_of.pop(link.zone)
            del self.links[zone]
            switch = 0 if link.switch == NONE else 1 << link.switch
            tree = self.trees[name]
            self.trees[name] = Tree(
                tree.bus, tree.switches ^ switch, tree.zones ^ 1 << zone, tree[3]
            )
            if not self.trees[name].zones:
                del self.trees[name]
            self.served ^= 1 << zone
            self.live ^= switch
        for link in links:
            for switch, other in self.network.around[link.zone]:
                if other not in self.links:
                    self.touched &= ~(1 << switch)
        return links

    def move(self, top: int, entry: Link) -> set[int]:
        """Feed what hangs from `top` through `entry` instead. Returns the trees that changed."""
        source, inner = self.tree_of[top], self.live
        if (cut := self.links[top].switch) != NONE:
            inner ^= 1 << cut
        self.detach(top)
        return self.attach(self.section(entry, inner)) | ({source} & self.trees.keys())

    def subtree(self, top: int) -> list[Link]:
        found = [self.links[top]]
        for link in found:
            found += self.children(link.zone)
        return found

    def children(self, zone: int) -> list[Link]:
        return [
            link
            for switch, other in self.network.around[zone]
            if (link := self.links.get(other)) and link.switch == switch and link.parent == zone
        ]

    def way_up(self, zone: int) -> Iterator[Link]:
        while zone != NONE:
            link = self.links[zone]
            yield link
            zone = link.parent

    def section(self, entry: Link, switches: int, barred: int = 0) -> list[Link]:
        """The dark zones that `entry` reaches through these switches, but for barred zones."""
        found, seen = [entry], {entry.zone}
        stations = self.network.substation_zones
        for link in found:
            for switch, other in self.network.around[link.zone]:
                if other in seen or other in self.links or other in stations:
                    continue
                if switches >> switch & 1 and not barred >> other & 1:
                    seen.add(other)
                    found.append(Link(other, switch, link.zone))
        return found


def forest_of(network: Network, zones: int, closed: int, masters: Iterable[int]) -> Forest:
    """What the references in these zones feed through closed switches. Loops are opened."""
    forest = Forest(network)
    roots = [Link(network.zone[bus], bus=bus) for bus in (*network.substations, *masters)]
    for root in roots:
        if zones >> root.zone & 1 and root.zone not in forest.links:
            forest.attach([root])
    # All references grow at the same pace, so that a meshed network is split between them.
    waiting = list(forest.links)
    for zone in waiting:
        for switch, other in network.around[zone]:
            if other not in forest.links and closed >> switch & zones >> other & 1:
                forest.attach([Link(other, switch, zone)])
                waiting.append(other)
    return forest
