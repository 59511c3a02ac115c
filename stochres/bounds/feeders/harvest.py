"""The table of a root's finished trees, compiled by numba."""

from stochres.base.compiling import compiled
from stochres.bounds.feeders.data import LATER, Harvest, PartialTree


@compiled
def find_slot(harvest: Harvest, tree: PartialTree, spare: int) -> int:
    """The slot for trees that leave later roots these parts and MEGs; it may be empty."""
    code, last = spare, len(harvest.slots) - 1  # its length is a power of two
    for reach in tree.reach:
        code = code * 1_000_003 + (reach & LATER)
    slot = (code ^ code >> 29) & last
    while harvest.slots[slot] and not _matches(harvest, harvest.slots[slot] - 1, tree, spare):
        slot = (slot + 1) & last
    return slot


@compiled
def _matches(harvest: Harvest, row: int, tree: PartialTree, spare: int) -> bool:
    differences = int(harvest.spare[row] != spare)
    for part, reach in enumerate(tree.reach):
        differences += harvest.left[row, part] != (reach & LATER > 0)
    return differences == 0


@compiled
def keep(
    harvest: Harvest,
    slot: int,
    rows: int,
    tree: PartialTree,
    spare: int,
    costs: tuple[float, float],
) -> int:
    """Store the tree. Returns the number of rows in use."""
    if not harvest.slots[slot]:
        harvest.slot[rows], rows = slot, rows + 1
        harvest.slots[slot] = rows
    row = harvest.slots[slot] - 1
    harvest.cost[row], harvest.least[row], harvest.spare[row] = costs[0], costs[1], spare
    for part, reach in enumerate(tree.reach):
        harvest.left[row, part], harvest.fed_by[row, part] = reach & LATER > 0, tree.fed_by[part]
    for site in range(harvest.units.shape[1]):
        harvest.units[row, site] = max(tree.units[site], 0)
    return rows
