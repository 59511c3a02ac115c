"""A network cut down to its junctions: dead ends fold away, and runs of like lines merge."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from stochres.resources.paper import PaperGrid


@dataclass(frozen=True)
class Section:
    """Lines in a row between two nodes. `lines[k]` joins `buses[k]` and `buses[k + 1]`."""

    buses: tuple[int, ...]
    lines: tuple[int, ...]

    def reversed(self) -> "Section":
        return Section(self.buses[::-1], self.lines[::-1])


@dataclass(frozen=True)
class Skeleton:
    nodes: list[int]
    sections: list[Section]
    dead_ends: list[tuple[int, int, int]]  # (bus, the line that feeds it, its parent), tips first


def skeleton(grid: PaperGrid, keep: Iterable[int] = ()) -> Skeleton:
    """Sources, MEG sites and the buses in `keep` stay nodes."""
    anchors = {*keep, *grid.megs.room, *(source.bus for source in grid.sources)}
    around: dict[int, dict[int, int]] = defaultdict(dict)  # by bus and line: the other end
    for index, line in enumerate(grid.lines):
        around[line.start][index], around[line.end][index] = line.end, line.start

    dead_ends, tips = [], [bus for bus in around if len(around[bus]) == 1]
    while tips:
        if (bus := tips.pop()) not in anchors:
            ((index, parent),) = around.pop(bus).items()
            del around[parent][index]
            dead_ends.append((bus, index, parent))
            tips += [parent] * (len(around[parent]) == 1)

    def is_node(bus: int) -> bool:
        lines = [grid.lines[index] for index in around[bus]]
        kinds = {(line.secants, line.ampacity) for line in lines}
        return len(lines) != 2 or len(kinds) > 1 or any(line.tap != 1 for line in lines)

    nodes = anchors.union(filter(is_node, around))
    sections, done = [], set()
    for node in sorted(nodes):
        for first in around[node]:
            if first not in done:
                buses, lines = [node, around[node][first]], [first]
                while buses[-1] not in nodes:
                    (onward,) = around[buses[-1]].keys() - {lines[-1]}
                    lines.append(onward)
                    buses.append(around[buses[-1]][onward])
                done.add(lines[-1])
                sections.append(Section(tuple(buses), tuple(lines)))
    return Skeleton(sorted(nodes), sections, dead_ends)
