"""Flat arrays for the compiled search of one feeder.

A part is a zone, but a substation's zone is split into its bus and the pieces that hang on it.
An arc is a way to feed a part. A root is the arc from a substation's bus, or from a master.
"""

from typing import NamedTuple

import numpy as np

from stochres.model.linear import POLYGON

# Power is measured along the polygon's sides and the two axes. Apparent power exceeds them all.
SIDES = np.array([(POLYGON[0][0], 0.0), *POLYGON, (0.0, POLYGON[0][0])])
SIDE_COUNT = len(SIDES)
SLACK = 1e-6  # p.u.: an LP's solution may pass its limits a little
TIE = 1e-6  # costs this close are equal

OWN, LATER, BOTH = 1, 2, 3  # who could still feed a part: this root, a later one, or either
UNDECIDED = -1
MOST_TREES = 1 << 16


def along_sides(power: np.ndarray | complex) -> np.ndarray:
    return np.stack([np.real(power), np.imag(power)], axis=-1) @ SIDES.T


class FeederTables(NamedTuple):
    # The arcs out of part p are arc_first[p]:arc_first[p + 1]; likewise an arc's steps.
    arc_first: np.ndarray
    step_first: np.ndarray
    # By arc:
    part: np.ndarray  # the one that it feeds
    tail: np.ndarray  # the bus that it leaves
    pull: np.ndarray  # the largest load behind it, for less the further off it is
    arc_code: np.ndarray  # [arc, in the tree or on its front]
    # By step: the arc's own line, then the lines of its part, parents first.
    step_bus: np.ndarray
    step_parent: np.ndarray
    step_line: np.ndarray
    step_outward: np.ndarray  # the line starts at the parent
    # By line:
    impedance: np.ndarray  # [line, side]
    fall: np.ndarray  # [line, side]: the weights, none negative, that add up to (r, x)
    ratio: np.ndarray
    ampacity: np.ndarray
    secants: np.ndarray
    # By root:
    root_arc: np.ndarray
    root_step: np.ndarray  # the line that carries all its power; -1 for a master
    root_v: np.ndarray
    # By MEG site:
    site_bus: np.ndarray
    site_code: np.ndarray
    unit: np.ndarray  # by side: what one MEG gives
    v_min2: float
    v_max2: float
    chord: tuple[float, float]
    side: int  # the one that faces the loads


class Task(NamedTuple):
    """One stage under given limits. Loads and room are those of its first point, on `side`."""

    draw: np.ndarray  # [point, bus, side]: the least that a bus draws, after its generators
    rating: np.ndarray  # [point, root, side]: the most that the substation gives
    room: np.ndarray  # by root: the most that can enter it
    # By part:
    load: np.ndarray
    value: np.ndarray  # the cost of leaving it dark; inf if it has to be served
    idle: np.ndarray  # it is of no use but to reach others
    by_worth: np.ndarray  # parts, from the most value per load to the least
    # By supply: the MEG sites, then the parts that can give more than they draw.
    supply_part: np.ndarray
    supply_most: np.ndarray
    arrived: np.ndarray  # [point, site]: the units that could be working there
    sure: np.ndarray  # by site: the units that `draw` includes
    # By arc:
    forced: np.ndarray  # the only way to a part that has to be served
    shut: np.ndarray
    # All that the limits ask of each part. Results hold for any task that asks the same.
    terms: np.ndarray
    term_part: np.ndarray
    code: int  # of the stage
    swept: np.ndarray  # its length is a power of two
    halted: np.ndarray  # one flag, by which another thread ends a search early


class PartialTree(NamedTuple):
    """The decisions so far."""

    arcs: np.ndarray  # parents first; `size[0]` of them are in use
    front: np.ndarray  # the arcs that could come next; `size[1]` are in use
    size: np.ndarray
    shut: np.ndarray  # by arc
    units: np.ndarray  # by supply: 0 does without it
    # By part:
    free: np.ndarray  # it is on offer, and not in the tree
    fed_by: np.ndarray  # its arc in the tree, or -1
    barred: np.ndarray  # left to later roots
    reach: np.ndarray
    origin: np.ndarray  # [OWN]: the arc of the front that is nearest; [LATER]: its area


class Scratch(NamedTuple):
    flow: np.ndarray  # [bus, side]
    v: np.ndarray
    fall: np.ndarray
    growing: np.ndarray  # by bus: load may still be added below it
    queue: np.ndarray
    # By area:
    area_room: np.ndarray
    unused: np.ndarray
    unshared: np.ndarray  # the room that is left for parts that only its own roots reach
    decision: np.ndarray  # by depth: an arc, or ~supply
    room: np.ndarray  # by depth: as last swept, or nan
    progress: (
        np.ndarray
    )  # the depth, which is -1 at the end; the rows in use; the last call's steps


class BestTrees(NamedTuple):
    """Of the trees that leave the same to later roots, the cheapest."""

    slots: np.ndarray  # a hash table of row numbers plus 1; all 0 between searches
    slot: np.ndarray
    cost: np.ndarray  # of the parts that it leaves dark for good
    least: np.ndarray  # with a bound on the rest
    left: np.ndarray  # [row, part]
    spare: np.ndarray  # MEG units
    fed_by: np.ndarray  # [row, part]
    units: np.ndarray  # [row, site]
