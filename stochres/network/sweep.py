"""The backward-forward sweep of one tree, by DistFlow."""

import math

from stochres.base.kernels import inlined, kernel
from stochres.model.linear import POLYGON
from stochres.network.tables import HOLDS, LOW_VOLTAGE, OVERLOAD, TOO_MUCH, Flow, Network

(_COS, _SIN), (_NEXT_COS, _NEXT_SIN) = POLYGON[:2]
_FIRST_V = 0.9  # of the reference's: the first pass takes the losses at this
_CLEAR = 0.05  # this far from every limit, the first pass decides
_NEARLY = 0.97**2


@inlined
def apparent(p: float, q: float, share: float) -> float:
    """A plan has to pass both the true circle and the model's polygon, which gets this share."""
    large, small = max(abs(p), abs(q)), min(abs(p), abs(q))
    sides = max(_COS * large + _SIN * small, _NEXT_COS * large + _NEXT_SIN * small)
    return max(sides / share, math.sqrt(p * p + q * q))


@inlined
def room_beside(p: float, size: float) -> float:
    """The most Q that goes with this P, within that `apparent` size."""
    room = math.sqrt(max(size * size - p * p, 0.0))
    for cos, sin in POLYGON:
        room = min(room, (size - cos * p) / sin)
    return max(room, 0.0)


@kernel
def sweep(network: Network, flow: Flow, zones: int, margin: float) -> None:
    """Of the first `zones` feeds in `flow.tree`, with every limit tighter by the share `margin`."""
    feeds, steps, nodes, found = network.feeds, network.steps, flow.nodes, flow.found[0]
    head = feeds[flow.tree[0]]
    top = nodes[steps[head.first_step].above]
    top.v, top.resistance, top.above = head.v, 0.0, -1
    band = max(head.v - network.v_min, 0.01)
    low = min(network.v_min + margin * band, head.v)
    for place in range(zones):
        feed = feeds[flow.tree[place]]
        for index in range(feed.first_step, feed.stop_step):
            step = steps[index]
            node = nodes[step.node]
            node.v, node.above = _FIRST_V * head.v, step.above
            node.p, node.q = node.drawn_p + step.shunt_p, node.drawn_q + step.shunt_q
    for _ in range(2):
        top.p = top.q = 0.0
        for place in range(zones - 1, -1, -1):
            feed = feeds[flow.tree[place]]
            for index in range(feed.stop_step - 1, feed.first_step - 1, -1):
                step = steps[index]
                node, above = nodes[step.node], nodes[step.above]
                node.current2 = (node.p * node.p + node.q * node.q) * step.after / node.v
                above.p += node.p + step.r * node.current2
                above.q += node.q + step.x * node.current2
        found.kind, found.p, found.q = HOLDS, top.p, top.q
        lowest, highest, weakest, fullest = head.v, 0.0, 0, 0.0
        for place in range(zones):
            feed = feeds[flow.tree[place]]
            for index in range(feed.first_step, feed.stop_step):
                step = steps[index]
                node, above = nodes[step.node], nodes[step.above]
                drop = 2 * (step.r * node.p + step.x * node.q)
                drop += (step.r * step.r + step.x * step.x) * node.current2
                v = max(above.v * step.before - drop, 0.01)
                node.v, node.resistance = v * step.after, above.resistance + step.r
                square, most = node.p * node.p + node.q * node.q, step.ampacity * (1 - margin)
                loading2 = square / (v * most * most)
                fullest = max(fullest, loading2)
                if loading2 > _NEARLY:
                    chord = network.chord_offset + network.chord_slope * above.v
                    size = apparent(node.p, node.q, chord / math.sqrt(above.v))
                    most *= math.sqrt(v * square) / size
                    # The last is the farthest out, and what relieves it also relieves those above.
                    if square > most * most and found.kind != TOO_MUCH:
                        need = node.p - math.sqrt(max(most * most - node.q * node.q, 0.0))
                        found.kind = OVERLOAD if node.p > 0 or node.q > most else TOO_MUCH
                        found.need, found.node = max(need, node.q - most), step.node
                if node.v < lowest:
                    lowest, weakest = node.v, step.node
                highest = max(highest, node.v)
                node.p = node.drawn_p + step.shunt_p * node.v
                node.q = node.drawn_q + step.shunt_q * node.v
        if highest > network.v_max + 1e-9:
            found.kind = TOO_MUCH
        elif lowest < low - 1e-9 and found.kind == HOLDS:
            found.kind, found.need, found.node = LOW_VOLTAGE, low - lowest, weakest
        excess = max(math.sqrt(fullest) - 1, (low - lowest) / band)
        # A reference's rating and fuel need the losses more closely.
        if excess > _CLEAR or (excess < -_CLEAR and head.parent >= 0):
            break
    found.size = apparent(found.p, found.q, 1.0)
