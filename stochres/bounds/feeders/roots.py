"""One stage under given limits: root after root, each on the parts that the others left."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from stochres.bounds.feeders.data import (
    BOTH,
    MOST_TREES,
    SIDE_COUNT,
    TIE,
    UNDECIDED,
    BestTrees,
    FeederTables,
    PartialTree,
    Scratch,
    Task,
)
from stochres.bounds.feeders.trees import grow_trees
from stochres.solve import work_units

_MOST_REMEMBERED = 100_000


class Halted(Exception):
    """Another thread ended the search."""


class TooManyTrees(Exception):
    """A root has more trees than the search can hold."""


@dataclass(frozen=True)
class Rest:
    """What the roots from one on can do. With no arcs, `cost` is only a bound."""

    cost: float
    arcs: tuple[int, ...] | None
    units: np.ndarray | int = 0  # MEGs by site


Memory = dict[tuple[int, int, bytes], Rest]


class Roots:
    """One thread's work on one task. Tasks of the same stage share their `memory`."""

    def __init__(
        self, net: FeederTables, task: Task, memory: Memory, spend: Callable[[float], None]
    ) -> None:
        self._net, self._task, self._memory, self._spend = net, task, memory, spend
        if len(memory) > _MOST_REMEMBERED:
            memory.clear()
        parts, arcs, buses = len(task.load), len(net.part), task.draw.shape[1]
        supplies, roots = len(task.supply_part), len(net.root_arc)
        self._tree = PartialTree(
            arcs=np.zeros(parts, np.int64),
            front=np.zeros(arcs + 1, np.int64),
            size=np.zeros(2, np.int64),
            shut=task.shut.copy(),
            units=np.full(supplies, UNDECIDED),
            free=np.zeros(parts, bool),
            fed_by=np.full(parts, -1),
            barred=np.zeros(parts, bool),
            reach=np.zeros(parts, np.uint8),
            origin=np.zeros((BOTH, parts), np.int64),
        )
        self._work = Scratch(
            flow=np.zeros((buses, SIDE_COUNT)),
            v=np.zeros(buses),
            fall=np.zeros(buses),
            growing=np.zeros(buses, bool),
            queue=np.zeros(parts, np.int64),
            area_room=np.zeros(roots),
            unused=np.zeros(roots),
            unshared=np.zeros(roots),
            decision=np.zeros(arcs + supplies + 1, np.int64),
            room=np.zeros(arcs + supplies + 2),
            progress=np.zeros(3, np.int64),
        )
        self._harvest = BestTrees(
            slots=np.zeros(2 * MOST_TREES, np.int32),
            slot=np.empty(MOST_TREES, np.int64),
            cost=np.empty(MOST_TREES),
            least=np.empty(MOST_TREES),
            left=np.empty((MOST_TREES, parts), bool),
            spare=np.empty(MOST_TREES, np.int64),
            fed_by=np.empty((MOST_TREES, parts), np.int32),
            units=np.empty((MOST_TREES, len(net.site_bus)), np.int64),
        )

    def solve(self, root: int, offered: np.ndarray, stock: int, cutoff: float) -> Rest:
        """The least cost of the parts on offer, if it is below `cutoff`."""
        net, task = self._net, self._task
        while root < len(net.root_arc) and not offered[net.part[net.root_arc[root]]]:
            root += 1
        if root == len(net.root_arc):
            return Rest(float(task.value[offered].sum()), ())
        key = root, stock, (task.terms * offered[task.term_part]).tobytes()
        known = self._memory.get(key)
        if known and (known.arcs is not None or known.cost >= cutoff):
            return known
        best = Rest(cutoff, None)
        for least, cost, left, spare, fed_by, units in self._trees(root, offered, stock, cutoff):
            if least >= best.cost - TIE:
                break
            rest = self.solve(root + 1, left, spare, best.cost - cost)
            if rest.arcs is not None and cost + rest.cost < best.cost - TIE:
                arcs = (*fed_by[fed_by >= 0].tolist(), *rest.arcs)
                best = Rest(cost + rest.cost, arcs, units + rest.units)
        self._memory[key] = best
        return best

    def _trees(
        self, root: int, offered: np.ndarray, stock: int, cutoff: float
    ) -> Iterable[tuple[float, float, np.ndarray, int, np.ndarray, np.ndarray]]:
        """The most promising first."""
        task, found = self._task, self._harvest
        self._tree.free[:] = offered
        work, rows = self._work, 0
        work.progress[:], work.room[0] = 0, np.nan
        while work.progress[0] >= 0:
            rows = grow_trees(self._net, task, self._tree, work, found, root, stock, cutoff)
            self._spend(
                work_units.PER_ROOT + work_units.PER_TREE_PART * work.progress[2] * len(offered)
            )
            if task.halted[0]:
                raise Halted
            if rows == MOST_TREES:
                raise TooManyTrees
        order = np.argsort(found.least[:rows], kind="stable")
        return zip(
            found.least[order].tolist(),
            found.cost[order].tolist(),
            found.left[order],
            found.spare[order].tolist(),
            found.fed_by[order],
            found.units[order],
            strict=True,
        )
