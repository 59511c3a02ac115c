"""The tables of a network, and of a sweep's work on it. Power is in p.u., and `v` is squared.

A node is a bus; by phase, it is a zone's like loads, or its like PV, or the units at one bus.
A feed is one way to supply a zone: through a switch, or from a reference inside it.
"""

from typing import NamedTuple

from stochres.base.kernels import Table, record

NONE = -2  # in place of a feed, a switch or a node

FEED = record(
    # `parent` and `switch` are NONE at a reference, and `node` anywhere else.
    ints="zone parent switch node first_node stop_node first_step stop_step key",
    floats="v",  # of its reference, if it begins a tree
    # Unless a substation's rating binds, each of its feeders is a tree of its own.
    flags="begins_tree is_master",
)
# A node, and the line that feeds it. The voltage is scaled `before` and `after` the impedance.
STEP = record(ints="node above", floats="r x before after ampacity shunt_p shunt_q")
# By phase, a feed's readings are a matrix times its causes. `row` and `column` are the places of
# its switch in the matrix of the zone above; the names in the plural count rows or columns.
BLOCK = record(
    ints="matrix size readings phases row column stretches lows highs meters first_loss "
    "first_tap stop_tap first_link stop_link"
)
TAP = record(ints="held", floats="least_gain most_gain target", flags="compensates")
# A conductor is live if its origin is. An origin of NONE is a reference, and DEAD is never live.
LINK = record(ints="conductor origin", flags="needed")
DEAD = -1

# `drawn_p` and `drawn_q` are a sweep's input. `resistance` is that of the way from the reference.
NODE = record(ints="above mark", floats="drawn_p drawn_q p q current2 v resistance")
# What a sweep finds: the reference's output, and one limit that is broken. `need` is the active
# power to give below `node`, or else the squared voltage that `node` lacks.
FOUND = record(ints="kind node", floats="need p q size")
HOLDS, OVERLOAD, LOW_VOLTAGE, TOO_MUCH, DEAD_PHASE = range(5)


class Network(NamedTuple):
    feeds: Table
    steps: Table
    blocks: Table  # empty if the network is balanced
    slopes: Table  # all blocks' matrices, column by column
    taps: Table
    links: Table
    v_min: float
    v_max: float
    # The model rates a line at this chord, in place of its voltage.
    chord_offset: float
    chord_slope: float


class Flow(NamedTuple):
    tree: Table  # its feeds, each after the one above it
    nodes: Table  # the last one stands for the reference
    readings: Table
    live: Table  # by conductor
    feed_of: Table  # by zone
    found: Table
