"""A zone's losses: convex in the flow along each stretch of trunk, and linear on its laterals."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stochres.case.phases.types import Line
from stochres.case.phases.wiring import Wiring, square
from stochres.case.types import Branch
from stochres.model.linear import secants
from stochres.model.three_phase.tree import Edge, Place, Tree

_SAME_STRETCH = 0.7  # the share of what could pass its first branch that must pass the others
_LEAST_DROP = 0.0005  # p.u. at its largest flow; a stretch with less has no losses of its own
_SMALLEST_BLOCK, _SAME_BLOCK = 1 / 16, 1.25


@dataclass(frozen=True)
class Stretch:
    """Branches in a row that carry much the same power."""

    mean: np.ndarray  # by node: its flow's weight in the stretch's total flow
    drawn: np.ndarray  # by node: the losses when that flow is 1
    secants: tuple[tuple[float, float], ...]


def zone_losses(
    tree: Tree, ports: Mapping[Place, float], nominal: np.ndarray, largest: float
) -> tuple[list[Stretch], np.ndarray]:
    """The stretches, and the losses that they leave out when the loads draw `nominal`.

    `ports` gives the most power that can pass at each place, and `largest` in any branch.
    """
    flows = tree.flows(nominal)
    rest, stretches = flows.copy(), []
    for edges in _chains(tree, ports):
        own = np.zeros(tree.size, complex)
        weights = np.zeros(tree.size)
        for edge in edges:
            own[edge.far] = edge.coupling.impedance.sum(axis=1) / len(edge.far) ** 2
            weights[edge.far] = abs(own[edge.far].sum())
        size = weights.sum() / len(edges[0].far)
        if not size:
            continue
        mean = weights / size
        rest[weights > 0] -= mean @ flows / len(edges[0].far)
        capacities = np.minimum([*map(_capacity, edges)], largest)
        if size * (usual := capacities.min()) > _LEAST_DROP:
            # A large load along the way takes the mean flow above the weakest branch's rating.
            most = np.average(capacities, weights=[weights[edge.far].sum() for edge in edges])
            blocks = secants(_SMALLEST_BLOCK * usual, usual if most < _SAME_BLOCK * usual else most)
            stretches.append(Stretch(mean, _at_both_ends(tree, own), blocks))
    if tree.station:
        rest[tree.edges[0].far] = 0  # what the source loses is outside the network
    return stretches, _at_both_ends(tree, (tree.impedance @ rest.conj()) * rest)


def idle_kva(wiring: Wiring, branch: Branch) -> complex:
    """What a branch draws with no load."""
    kva = 0j
    for part in wiring.parts[branch.name]:
        if not isinstance(part, Line):
            kva += complex(part.iron_pct, part.magnetising_pct) / 100 * part.kva
        elif part.b_us:
            phasors = np.array([wiring.phasor(branch.start, node) for node in part.from_nodes])
            siemens = (phasors.conj() @ square(part.b_us, len(phasors)) @ phasors).real / 1e6
            kva -= 1000j * wiring.kv(branch.start) ** 2 * siemens
    return kva


def _at_both_ends(tree: Tree, losses: np.ndarray) -> np.ndarray:
    """Half at each, which gives DistFlow's own voltage drop."""
    return np.asarray(losses + tree.shares.T @ losses) / 2


def _capacity(edge: Edge) -> float:
    per_power = np.abs(edge.coupling.meters.sum(axis=1)).max(initial=0) / len(edge.far)
    return float(1 / per_power) if per_power else np.inf


def _chains(tree: Tree, ports: Mapping[Place, float]) -> list[list[Edge]]:
    below: dict[Place, float] = defaultdict(float, ports)
    for edge in reversed(tree.edges):
        below[edge.upper] += below[edge.lower]
    chains: list[list[Edge]] = []
    chain_above: dict[Place, list[Edge]] = {}
    for edge in tree.edges:
        if edge.branch and edge.far and below[edge.lower]:
            chain = chain_above.get(edge.upper)
            if not (
                chain
                and below[edge.lower] > _SAME_STRETCH * below[chain[0].lower]
                and len(edge.far) == len(chain[0].far)
            ):
                chains.append(chain := [])
            chain.append(edge)
            chain_above[edge.lower] = chain
    return chains
