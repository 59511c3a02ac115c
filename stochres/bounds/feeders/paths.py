"""Every path from a root that the limits leave open, unfolded into one tree.

A bus is in it once for each way to reach it, so every feeder of the root is a subtree.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from stochres.bounds.feeders.data import SIDE_COUNT, SIDES, SLACK, FeederTables, Task
from stochres.bounds.feeders.roots import TooManyTrees

_MOST_NODES = 100_000
_LEAST_BAND = 0.01  # of squared voltage

_NODE = np.dtype(
    [
        ("parent", np.int64),  # it comes before its children
        ("step", np.int64),  # from the parent
        ("arc", np.int64),  # of the part that begins here, or -1
        ("forced", bool),  # it is served whenever its parent is
        ("draw", float, SIDE_COUNT),
        ("ceiling", float),  # of the squared voltage, with no flow through this node
        ("fall", float, SIDE_COUNT),  # of that, for each unit of flow
        ("room", float),  # the most flow on the loads' side
    ],
    align=True,
)


class Paths(NamedTuple):
    nodes: np.ndarray  # the first is the source's bus
    # By node: the side on which flow presses most on a limit, and the share that a unit takes.
    side: np.ndarray
    scale: np.ndarray
    sags: np.ndarray  # that limit is the voltage
    band: float  # the squared voltage that there is to lose
    rating: np.ndarray  # by side


def unfold(net: FeederTables, task: Task, root: int) -> Paths:
    """At the task's first point."""
    nodes = _Unfolding(net, task, root).nodes()
    band = max(float(net.root_v[root]) - net.v_min2, _LEAST_BAND)
    by_voltage = nodes["fall"].sum(axis=1) / band
    total = float(np.abs(task.draw[0, :, net.side]).sum()) or 1.0
    by_room = 1 / nodes["room"].clip(1e-3 * total, total)
    sags = by_voltage > by_room
    side = np.where(sags, (nodes["fall"] @ SIDES @ SIDES.T).argmax(axis=1), net.side)
    return Paths(nodes, side, np.maximum(by_voltage, by_room), sags, band, task.rating[0, root])


class _Unfolding:
    def __init__(self, net: FeederTables, task: Task, root: int) -> None:
        self._net, self._task, self._root, self._draw = net, task, root, task.draw[0]
        self._load = self._draw.clip(0)
        # Whatever could flow back is taken to do so where it helps most.
        self._backfeed = (self._load - self._draw).sum(axis=0)
        self._is_master = net.root_step[root] < 0
        self._nodes: list[tuple[Any, ...]] = []

    def nodes(self) -> np.ndarray:
        net, root = self._net, self._root
        arc = int(net.root_arc[root])
        room = self._task.rating[0, root, net.side] + self._backfeed[net.side]
        state = self._draw[net.tail[arc]], net.root_v[root], np.zeros(SIDE_COUNT), room
        self._nodes.append((-1, -1, arc if self._is_master else -1, True, *state))
        waiting = self._add(arc, 0, frozenset())
        while waiting:
            waiting += self._add(*waiting.pop())
            if len(self._nodes) > _MOST_NODES:
                raise TooManyTrees
        return np.array(self._nodes, _NODE)

    def _add(
        self, arc: int, parent: int, passed: frozenset[int]
    ) -> list[tuple[int, int, frozenset[int]]]:
        """Add an arc's part unless it cannot be fed this way. Returns the ways on from it."""
        net, size = self._net, len(self._nodes)
        node_of = {int(net.tail[arc]): parent}
        for step in range(net.step_first[arc], net.step_first[arc + 1]):
            # A master's part has begun at the first node already.
            enters = step == net.step_first[arc] and (bool(passed) or not self._is_master)
            forced = not (enters and passed) or self._task.forced[arc]
            node_of[int(net.step_bus[step])] = len(self._nodes)
            above = node_of[int(net.step_parent[step])]
            if not self._step(step, above, arc if enters else -1, forced):
                del self._nodes[size:]
                return []
        part = int(net.part[arc])
        passed |= {part}
        return [
            (onward, node_of[int(net.tail[onward])], passed)
            for onward in range(net.arc_first[part], net.arc_first[part + 1])
            if net.part[onward] not in passed and not self._task.shut[onward]
        ]

    def _step(self, step: int, parent: int, arc: int, forced: bool) -> bool:
        """False if the loads on the path alone break a limit."""
        net = self._net
        bus, line = net.step_bus[step], net.step_line[step]
        above = self._load[net.step_parent[step]]
        *_, ceiling, fall, room = self._nodes[parent]
        before, after = (1.0, net.ratio[line]) if net.step_outward[step] else (net.ratio[line], 1.0)
        own = 2 * net.fall[line]
        ceiling = ((ceiling - fall @ above) * before + own @ self._backfeed) / after
        fall = (fall * before + own) / after
        carried = net.ampacity[line] * math.sqrt(net.v_max2) + self._backfeed[net.side]
        room = min(room - above[net.side], carried)
        self._nodes.append((parent, step, arc, forced, self._draw[bus], ceiling, fall, room))
        sags = ceiling - fall @ self._load[bus] < net.v_min2 - SLACK
        return not sags and self._load[bus, net.side] <= room + SLACK
