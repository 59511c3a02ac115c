"""The sweep of one tree by phase, on the three-phase model's reduced zones.

A block's columns are: fixed, switched capacitors, P and Q of each node, P and Q on each phase of
each switch, each stretch's losses, each tap, and the feed's voltages. Its rows are: P and Q of the
stretches, low and high voltages, P, Q and v of the meters, the switches' voltages, four for each
tap, and P and Q on each phase of the feed.
"""

import math

from stochres.base.kernels import Table, inlined, kernel
from stochres.network.tables import (
    DEAD,
    DEAD_PHASE,
    HOLDS,
    NONE,
    OVERLOAD,
    TOO_MUCH,
    Flow,
    Network,
)

_BAND = 0.15  # the fall in squared voltage that a tree's whole load is taken to cause


@inlined
def _add(network: Network, flow: Flow, block: Table, column: int, scale: float) -> None:
    readings, slopes = flow.readings, network.slopes
    start, first = block.matrix + column * block.size, block.readings
    if scale != 0:
        for row in range(block.size):
            readings[first + row] += scale * slopes[start + row]


@kernel
def sweep_phases(network: Network, flow: Flow, zones: int, margin: float, switched: float) -> None:
    """As `sweep`. `switched` is the share of the switched capacitors that is on."""
    feeds, blocks, readings, found = network.feeds, network.blocks, flow.readings, flow.found[0]
    if not _has_its_phases(network, flow, zones):
        found.kind = DEAD_PHASE
        return
    for place in range(zones):
        feed, block = feeds[flow.tree[place]], blocks[flow.tree[place]]
        flow.feed_of[feed.zone] = flow.tree[place]
        for row in range(block.size):
            start = block.matrix + row
            readings[block.readings + row] = (
                network.slopes[start] + switched * network.slopes[start + block.size]
            )
        above = feeds[flow.feed_of[feed.parent]].first_node if place else -1
        for index in range(feed.first_node, feed.stop_node):
            node, column = flow.nodes[index], 2 + 2 * (index - feed.first_node)
            node.above = above if index == feed.first_node else feed.first_node
            _add(network, flow, block, column, node.drawn_p)
            _add(network, flow, block, column + 1, node.drawn_q)
    for place in range(zones - 1, -1, -1):
        feed, block = feeds[flow.tree[place]], blocks[flow.tree[place]]
        for index in range(block.stretches):
            p = readings[block.readings + index]
            q = readings[block.readings + block.stretches + index]
            _add(network, flow, block, block.first_loss + index, min(p * p + q * q, 1e12))
        given = block.readings + block.size - 2 * block.phases
        for part in range(2 * block.phases if place else 0):
            upper = blocks[flow.feed_of[feed.parent]]
            _add(network, flow, upper, block.column + part, readings[given + part])
    head = feeds[flow.tree[0]]
    found.kind, found.need = HOLDS, 0.0
    for place in range(zones):
        feed, block = feeds[flow.tree[place]], blocks[flow.tree[place]]
        first = block.first_loss + block.stretches + block.stop_tap - block.first_tap
        for phase in range(block.phases):
            v = head.v
            if place:
                v = readings[blocks[flow.feed_of[feed.parent]].readings + block.row + phase]
            _add(network, flow, block, first + phase, v)
        _regulate(network, flow, block)
        _judge(network, flow, flow.tree[place], margin)


@kernel
def _has_its_phases(network: Network, flow: Flow, zones: int) -> bool:
    for place in range(zones):
        block = network.blocks[flow.tree[place]]
        for index in range(block.first_link, block.stop_link):
            link = network.links[index]
            live = link.origin == NONE or (link.origin != DEAD and flow.live[link.origin])
            flow.live[link.conductor] = live
            if link.needed and not live:
                return False
    return True


@kernel
def _regulate(network: Network, flow: Flow, block: Table) -> None:
    """Move each tap to its set voltage or the end of its range, from the feed outwards."""
    count = block.stop_tap - block.first_tap
    for index in range(count):
        tap, column = network.taps[block.first_tap + index], block.first_loss + block.stretches
        row = block.size - 2 * block.phases - 4 * (count - index)
        own, slope = block.readings + row, block.matrix + (column + index) * block.size + row
        unboosted, feedback = flow.readings[own + 2], network.slopes[slope + 2]
        low = tap.least_gain * unboosted / (1 - tap.least_gain * feedback)
        high = tap.most_gain * unboosted / (1 - tap.most_gain * feedback)
        wanted = tap.target - flow.readings[own + tap.held]
        wanted += flow.readings[own + 3] if tap.compensates else 0.0
        boost = wanted / (network.slopes[slope + tap.held] + 1e-12)
        _add(network, flow, block, column + index, min(max(boost, low), high))


@kernel
def _judge(network: Network, flow: Flow, number: int, margin: float) -> None:
    """One zone's limits. A meter has no direction, so the need is a share of all that it draws."""
    feed, block, found = network.feeds[number], network.blocks[number], flow.found[0]
    readings, given = flow.readings, block.readings + block.size - 2 * block.phases
    p = q = fullest = 0.0
    for phase in range(block.phases):
        own_p, own_q = readings[given + 2 * phase], readings[given + 2 * phase + 1]
        p, q, fullest = p + own_p, q + own_q, max(fullest, math.sqrt(own_p**2 + own_q**2))
    if feed.parent == NONE:
        found.p, found.q, found.size = p, q, block.phases * fullest
    row, excess = block.readings + 2 * block.stretches, 0.0
    for index in range(row, row + block.lows):
        excess = max(excess, (network.v_min - readings[index]) / _BAND + margin)
    lacking, row = excess * found.size, row + block.lows
    for index in range(row, row + block.highs):
        if readings[index] > network.v_max + 1e-9:
            found.kind = TOO_MUCH
    row, excess = row + block.highs, 0.0
    root_low, root_high = math.sqrt(network.v_min), math.sqrt(network.v_max)
    for index in range(row, row + block.meters):
        v = max(readings[index + 2 * block.meters], 0.0)
        most = (1 - margin) * (root_low * root_high + v) / (root_low + root_high)
        size = math.sqrt(readings[index] ** 2 + readings[index + block.meters] ** 2)
        excess = max(excess, 1 - most / max(size, 1e-9))
    if found.kind != TOO_MUCH and excess > 0:
        found.kind, found.node = OVERLOAD if p > 0 else TOO_MUCH, feed.first_node
        found.need = excess * block.phases * fullest
    elif found.kind == HOLDS and lacking > 0:
        found.kind, found.need = OVERLOAD, lacking
        found.node = network.feeds[flow.tree[0]].first_node
