"""The table of a root's finished trees, compiled by numba."""

from stochres.base.compiling import compiled
from stochres.bounds.feeders.data import LATER, BestTrees, PartialTree


@compiled
def find_slot(best_trees: BestTrees, tree: PartialTree, spare: int) -> int:
    """The slot for trees that leave later roots these parts and MEGs; it may be empty."""
    code, last = spare, len(best_trees.slots) - 1  # its length is a power of two
    for reach in tree.reach:
        code = code * 1_000_003 + (reach & LATER)
    slot = (code ^ code >> 29) & last
    while best_trees.slots[slot] and not _matches(
        best_trees, best_trees.slots[slot] - 1, tree, spare
    ):
        slot = (slot + 1) & last
    return slot


@compiled
def _matches(best_trees: BestTrees, row: int, tree: PartialTree, spare: int) -> bool:
    differences = int(best_trees.spare[row] != spare)
    for part, reach in enumerate(tree.reach):
        differences += best_trees.left[row, part] != (reach & LATER > 0)
    return differences == 0


@compiled
def keep(
    best_trees: BestTrees,
    slot: int,
    rows: int,
    tree: PartialTree,
    spare: int,
    costs: tuple[float, float],
) -> int:
    """Store the tree. Returns the number of rows in use."""
    if not best_trees.slots[slot]:
        best_trees.slot[rows], rows = slot, rows + 1
        best_trees.slots[slot] = rows
    row = best_trees.slots[slot] - 1
    best_trees.cost[row], best_trees.least[row], best_trees.spare[row] = costs[0], costs[1], spare
    for part, reach in enumerate(tree.reach):
        best_trees.left[row, part], best_trees.fed_by[row, part] = (
            reach & LATER > 0,
            tree.fed_by[part],
        )
    for site in range(best_trees.units.shape[1]):
        best_trees.units[row, site] = max(tree.units[site], 0)
    return rows
