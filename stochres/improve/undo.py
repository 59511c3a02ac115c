"""Fewer operations with no MILP: branch exchanges that keep a switch where it stood.

Each closes a switch that the plan opens between served buses, and opens another on the loop that
this makes. The same buses stay served, and the work is linear in the network.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from stochres.model.grid import Grid
from stochres.model.schedule import Schedule


def operations(grid: Grid, schedule: Schedule) -> np.ndarray:
    """By switch."""
    return np.diff(np.vstack([grid.positions.closed, schedule.positions(grid)]), axis=0).sum(axis=0)


def undo_operations(
    grid: Grid, plan: Schedule, holds: Callable[[Schedule], bool], go_on: Callable[[], bool]
) -> list[Schedule]:
    """Ever tidier plans. `holds` is a quick test, so the last ones may yet fail."""
    found, refused = [plan], set()
    while go_on():
        for move, schedule in _exchanges(grid, found[-1]):
            if move not in refused and go_on():
                if holds(schedule):
                    found.append(schedule)
                    break
                refused.add(move)
        else:
            break
    return found[1:]


def _exchanges(grid: Grid, plan: Schedule) -> Iterator[tuple[object, Schedule]]:
    """Those that save operations, beginning with the switches that are worked most."""
    positions, counts = grid.positions, operations(grid, plan)
    worked = [s for s in np.argsort(-counts, kind="stable") if counts[s] and positions.line[s] >= 0]
    switch_of = {int(positions.line[switch]): switch for switch in worked}
    trees, closed = _Trees(grid, plan), plan.positions(grid)
    for line, switch in switch_of.items():
        idle = ~plan.live[:, line] & plan.served[:, positions.zones[switch]].all(axis=1)
        for run in np.split(
            np.flatnonzero(idle), np.flatnonzero(np.diff(np.flatnonzero(idle)) > 1) + 1
        ):
            loops = [trees.loop(period, line) for period in run]
            for other in sorted(set().union(*loops) & switch_of.keys()):
                periods = run[[other in loop for loop in loops]]
                live, moved = plan.live.copy(), closed.copy()
                live[periods, line], live[periods, other] = True, False
                moved[periods, switch], moved[periods, switch_of[other]] = True, False
                schedule = replace(plan, live=live, closed=None)
                if plan.closed is not None:
                    schedule = schedule.with_positions(grid, moved)
                if operations(grid, schedule).sum() < counts.sum():
                    yield (line, other, periods.tobytes()), schedule


class _Trees:
    """Each period's zones, hung from one root above all references."""

    def __init__(self, grid: Grid, plan: Schedule) -> None:
        self._grid, self._plan, self._root = grid, plan, len(grid.kept)
        self._known: dict[bytes, tuple[np.ndarray, dict[frozenset[int], int]]] = {}

    def loop(self, period: int, line: int) -> set[int]:
        """The live switches on the loop that `line` would close, through the root if need be."""
        parent, line_between = self._tree(period)
        found: set[frozenset[int]] = set()
        for zone in self._grid.switches[line]:
            while 0 <= parent[zone] != self._root:
                found ^= {frozenset((zone, zone := int(parent[zone])))}
        return {line_between[pair] for pair in found}

    def _tree(self, period: int) -> tuple[np.ndarray, dict[frozenset[int], int]]:
        grid, plan = self._grid, self._plan
        key = plan.live[period].tobytes() + plan.master[period].tobytes()
        if key not in self._known:
            live = {
                frozenset(grid.switches[i]): i for i in np.flatnonzero(plan.live[period]).tolist()
            }
            heads = grid.zone[plan.topology(period).references(grid)]
            ends = np.array([*map(tuple, live), *((self._root, zone) for zone in heads)]).reshape(
                -1, 2
            )
            graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(self._root + 1,) * 2)
            self._known[key] = (
                breadth_first_order(graph.tocsr(), self._root, directed=False)[1],
                live,
            )
        return self._known[key]
