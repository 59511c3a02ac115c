"""Which switches and masters can give a zone the phases that it needs."""

from collections import defaultdict
from dataclasses import dataclass

from networkx.utils import UnionFind

from stochres.case.phases.live import Conductors, Node
from stochres.model.grid import Grid


@dataclass(frozen=True)
class Feed:
    """One way for a zone to get its power: through a switch, or from a reference inside it."""

    zone: int
    line: int | None
    bus: str  # where it enters
    # By each conductor that it reaches: the one that it comes from, or None from a reference.
    links: dict[Node, Node | None]


class Supply:
    """A conductor is all the nodes of a zone that are live together, named by one of them."""

    def __init__(self, conductors: Conductors, grid: Grid) -> None:
        wiring, self._joined = conductors.wiring, UnionFind()
        for branch in wiring.case.branches:
            for pair in conductors.links[branch.name] if branch.closed else ():
                if not branch.switchable:
                    self._joined.union(*pair)
        self.needed: dict[int, set[Node]] = defaultdict(set)
        for node in sorted(conductors.needed):
            self.needed[int(grid.zone[grid.index[node[0]]])].add(self.conductor(node))
        feeds = []
        for index, (start, end) in grid.switches.items():
            line = grid.lines[index]
            pairs = [tuple(map(self.conductor, pair)) for pair in conductors.links[line.name]]
            for zone, bus, way in ((end, line.end, 1), (start, line.start, -1)):
                if zone not in grid.substation_zones and line.reach.direction != -way:
                    links = {pair[::way][1]: pair[::way][0] for pair in pairs}
                    feeds.append(Feed(zone, index, grid.names[bus], {**links}))
        for bus in grid.set_points:
            name = grid.names[bus]
            held = (self.conductor((name, node)) for node in wiring.held_nodes(name))
            feeds.append(Feed(int(grid.zone[bus]), None, name, dict.fromkeys(held)))
        self.feeds = [feed for feed in feeds if self.needed[feed.zone] <= feed.links.keys()]
        self.lacking = [feed for feed in feeds if not self.needed[feed.zone] <= feed.links.keys()]
        self.unsure = self._unsure(conductors, grid)

    def conductor(self, node: Node) -> Node:
        found: Node = self._joined[node]
        return found

    def _unsure(self, conductors: Conductors, grid: Grid) -> set[Node]:
        """The conductors that some plan may leave dead in a zone that it serves."""
        optional: dict[int, set[Node]] = defaultdict(set)
        for bus in grid.buses:
            zone, name = int(grid.zone[bus]), grid.names[bus]
            own = {self.conductor((name, node)) for node in conductors.wiring.nodes[name]}
            optional[zone] |= own - self.needed[zone]
        unsure: set[Node] = set()
        count = -1
        while count < len(unsure):
            count = len(unsure)
            for feed in self.feeds:
                for own_one in optional[feed.zone]:
                    if own_one not in feed.links or feed.links[own_one] in unsure:
                        unsure.add(own_one)
        return unsure

    @property
    def binds(self) -> bool:
        """Whether any radial plan could leave a needed conductor dead."""
        return bool(self.lacking) or any(
            feed.links[conductor] in self.unsure
            for feed in self.feeds
            for conductor in self.needed[feed.zone]
        )
