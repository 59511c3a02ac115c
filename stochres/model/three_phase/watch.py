"""The few voltages and currents of a zone that stand for all the others.

A limit is kept if it is the tightest in some trial state of the zone, from any side and at any
load. Leaving the others out only relaxes the model, so its bounds hold; and the AC check of each
plan covers every node and conductor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochres.model.three_phase.tree import Pattern, Tree, assembled, columns_of

SIDES = np.exp(-2j * np.pi * (np.arange(16) + 0.5) / 16)  # the normals of the rating polygon
_TRIALS = 192
_SAME_VOLTAGE = 0.003  # of the square
_SAME_LOADING = 0.99
_NEAR_LIMIT = 0.8


@dataclass(frozen=True)
class Port:
    """Where power can enter or leave the zone, by an amount that the plan decides."""

    nodes: list[int]
    takes: float  # the most, in p.u.
    gives: float
    feeds: bool  # it can be the zone's supply


@dataclass(frozen=True)
class Meter:
    branch: str
    flow: Pattern  # its current as a share of the limit, at 1 p.u.
    voltage: Pattern
    sides: tuple[int, ...]  # those of the polygon that it can come near; none if it is only read


@dataclass(frozen=True)
class Watched:
    low: list[int]  # nodes
    high: list[int]
    meters: list[Meter]


def watch(
    tree: Tree,
    ports: Sequence[Port],
    loads: sparse.csr_array,
    profiles: np.ndarray,
    others: Sequence[Pattern],
    boosted: Sequence[list[int]],
    peak: float,
    flexible: bool,
) -> Watched:
    """`others` come and go by themselves, as PV does. So do `flexible` loads, and `profiles`."""
    random = np.random.default_rng(0)
    levels = peak * np.minimum(random.uniform(0, 1.5, (1, _TRIALS)), 1)
    levels = np.repeat(levels, loads.shape[1], axis=0)
    if several := len(set(profiles)) > 1:
        own = random.uniform(-0.5, 1.5, (profiles.max() + 1, _TRIALS * 2 // 3))
        levels[:, : own.shape[1]] = peak * own.clip(0, 1)[profiles]
    if flexible:
        levels[:, ::2] *= random.random(levels[:, ::2].shape) > random.random(_TRIALS // 2)
    present = random.random((len(others), _TRIALS)) < random.uniform(-0.5, 1.5, _TRIALS)
    drawn = loads @ levels + columns_of(others, tree.size) @ present
    flows = tree.flows(_with_ports(tree, ports, drawn, peak, random))
    raised = np.zeros((tree.size, _TRIALS))
    raised[tree.roots] = random.uniform(0.96, 1.04, (len(tree.roots), _TRIALS))
    for nodes in boosted:
        raised[nodes] += random.uniform(-0.15, 0.2, _TRIALS)
    v = tree.voltages(flows, raised)[: len(tree.nodes)]
    given = [root for root in tree.roots if root < len(v)]
    at_peak = tree.flows(peak * loads.sum(axis=1)) if flexible or several else None
    return Watched(
        _cover(v <= v.min(axis=0) + _SAME_VOLTAGE, -v.mean(axis=1), given),
        _cover(v >= v.max(axis=0) - _SAME_VOLTAGE, v.mean(axis=1), given),
        _meters(tree, flows, at_peak),
    )


def _with_ports(
    tree: Tree, ports: Sequence[Port], drawn: np.ndarray, peak: float, random: np.random.Generator
) -> np.ndarray:
    activity = np.maximum(random.uniform(-0.2, 1, _TRIALS), 0)
    for port in ports:
        backwards = random.random(_TRIALS) < (0.3 if port.takes else 1)
        size = np.where(backwards, -port.gives, peak * port.takes) / len(port.nodes)
        size *= random.random(_TRIALS) * (random.random(_TRIALS) < activity)
        angles = np.exp(1j * random.normal(0.2, 0.7, _TRIALS))
        drawn[port.nodes] += size * angles * random.uniform(0.5, 1.5, (len(port.nodes), _TRIALS))
    feeding = [port for port in ports if port.feeds]
    lacking = tree.flows(drawn)[tree.roots]
    for turn, port in enumerate(feeding):
        probe = np.zeros((tree.size, len(port.nodes)))
        probe[port.nodes, range(len(port.nodes))] = 1
        own = slice(turn, None, len(feeding))
        drawn[port.nodes, own] -= np.linalg.pinv(tree.flows(probe)[tree.roots]) @ lacking[:, own]
    return drawn


def _cover(covers: np.ndarray, stress: np.ndarray, given: Sequence[int] = ()) -> list[int]:
    """Rows, the given ones first, of which some covers each column that any row does."""
    chosen = list(given)
    rows = np.flatnonzero(covers.any(axis=1))
    rows = rows[np.argsort(-stress[rows], kind="stable")]
    left = covers[rows][:, covers.any(axis=0) & ~covers[chosen].any(axis=0)]
    while left.size:
        best = int(left.sum(axis=1).argmax())
        chosen.append(int(rows[best]))
        left = left[:, ~left[best]]
    return chosen


def _meters(tree: Tree, flows: np.ndarray, at_peak: np.ndarray | None) -> list[Meter]:
    blocks, branches = [], list[str]()
    for edge in tree.edges:
        if edge.branch:
            first, block = len(branches), edge.coupling.meters
            branches += [edge.branch.name] * len(block)
            blocks.append((range(first, len(branches)), edge.far, block))
    table = assembled(blocks, (len(branches), tree.size))
    if not table.nnz:
        return []
    currents = table @ flows
    loading = np.abs(currents)
    worst, most = loading.max(axis=0), loading.max(axis=1)
    chosen = _cover((loading >= _SAME_LOADING * worst) & (worst > _NEAR_LIMIT), most)
    if at_peak is not None:  # less load on the fullest one may leave the next one as it is
        chosen += np.flatnonzero(np.abs(table @ at_peak) > 1).tolist()
    meters = []
    rated = np.flatnonzero(np.diff(table.indptr))
    for row in dict.fromkeys(chosen or [int(rated[most[rated].argmax()])]):
        own = slice(*table.indptr[row : row + 2])
        flow = dict(zip(table.indices[own].tolist(), table.data[own].tolist(), strict=True))
        node = max(flow, key=lambda node: abs(flow[node]))
        above = slice(*tree.gain.indptr[node : node + 2])
        halfway = zip(tree.gain.indices[above].tolist(), tree.gain.data[above] / 2, strict=True)
        angles = np.angle(currents[row, loading[row] > _NEAR_LIMIT / 2]) if chosen else []
        seen = {math.floor(angle / (2 * math.pi) * len(SIDES)) for angle in angles}
        sides = {(side + step) % len(SIDES) for side in seen for step in (-1, 0, 1)}
        voltage = {node: 0.5, **dict(halfway)}
        meters.append(Meter(branches[row], flow, voltage, tuple(sorted(sides))))
    return meters
