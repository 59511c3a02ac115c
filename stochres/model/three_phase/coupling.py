"""How a branch passes voltage and power from one end to the other, in per unit.

Phasors are taken to keep their nominal angles, as in LinDist3Flow. With v the squared voltages
and S the power that enters at the far end's nodes:

    v_far = gain · v_near − 2 Re(impedance · conj S),    S_near = sharesᵀ · S.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from stochres.case.phases.types import PHASES, Infeed, Leg, Line, Transformer, phase_nodes
from stochres.case.phases.wiring import Part, Wiring, between_phases, square
from stochres.case.types import Branch

_LEAST_OHM = 1e-9


@dataclass(frozen=True)
class Coupling:
    near: Sequence[int]  # nodes
    far: Sequence[int]
    gain: np.ndarray  # [far, near]
    shares: np.ndarray  # [far, near]
    impedance: np.ndarray  # [far, far]
    meters: np.ndarray  # [conductor, far]: |meters · S| over the voltage is its loading


def couple(wiring: Wiring, branch: Branch, forwards: bool, base_kva: float) -> Coupling:
    """`forwards`: the near end is the branch's start. Regulators are on their neutral tap."""
    parts = wiring.parts[branch.name]
    if len(parts) == 1 and isinstance(line := parts[0], Line):
        near, far, ohms = _conductors(wiring, line, forwards)
        bus = branch.end if forwards else branch.start
        same = np.eye(len(far))
        impedance = _turned(ohms, [wiring.phasor(bus, node) for node in far])
        per_limit = _per_limit(wiring, branch, line, base_kva)
        per_ohm = base_kva / (1000 * wiring.kv(bus) ** 2)
        ratio = wiring.kv(branch.start if forwards else branch.end) / wiring.kv(bus)
        return Coupling(near, far, ratio**2 * same, same, impedance * per_ohm, same * per_limit)
    return _Legs(wiring, branch, forwards, base_kva).coupling()


def couple_source(wiring: Wiring, infeed: Infeed, base_kva: float) -> Coupling:
    positive, zero = complex(infeed.r1_ohm, infeed.x1_ohm), complex(infeed.r0_ohm, infeed.x0_ohm)
    same = np.eye(len(infeed.nodes))
    ohms = positive * same + ((zero - positive) / 3 if infeed.nodes == PHASES else 0)
    impedance = _turned(ohms, [wiring.phasor(infeed.bus, node) for node in infeed.nodes])
    impedance *= base_kva / (1000 * wiring.kv(infeed.bus) ** 2)
    return Coupling(infeed.nodes, infeed.nodes, same, same, impedance, 0 * same)


def _turned(impedance: np.ndarray, phasors: Sequence[complex] | np.ndarray) -> np.ndarray:
    angles = np.array(phasors)
    return np.asarray(impedance * angles / angles[:, None])


def _per_limit(wiring: Wiring, branch: Branch, part: Part, base_kva: float) -> float:
    amperes = (branch.max_a or 0) * part.rating
    return base_kva / (amperes * wiring.kv(branch.start)) if amperes else 0.0


def _conductors(
    wiring: Wiring, line: Line, forwards: bool
) -> tuple[list[int], list[int], np.ndarray]:
    """The phases at both ends, and their ohms.

    All current returns in a neutral to which voltages are measured. Any other is taken as grounded.
    """
    size, branch = len(line.from_nodes), wiring.branches[line.branch]
    ohms = square(line.r_ohm, size) + 1j * square(line.x_ohm, size)
    ends = (line.from_nodes, line.to_nodes)[:: 1 if forwards else -1]
    kept = [k for k in range(size) if ends[0][k] in PHASES and ends[1][k] in PHASES]
    if len(kept) < size:
        neutrals = wiring.neutrals.get(branch.start), wiring.neutrals.get(branch.end)
        pairs = enumerate(zip(line.from_nodes, line.to_nodes, strict=True))
        back = [k for k, (start, end) in pairs if start == neutrals[0] or end == neutrals[1]][:1]
        used = np.ix_(kept + back, kept + back)
        ohms = np.linalg.inv(np.linalg.inv(ohms + _LEAST_OHM * np.eye(size))[used])
        loops = np.hstack([np.eye(len(kept)), -np.ones((len(kept), len(back)))])
        ohms = loops @ ohms @ loops.T
    return [ends[0][k] for k in kept], [ends[1][k] for k in kept], ohms


def _as_wye(parts: list[Part]) -> list[Part]:
    """A three-phase bank with a delta winding, as one that passes each phase on by itself."""
    units = [part for part in parts if isinstance(part, Transformer) and len(part.kv) == 2]
    sides = [tuple(leg for unit in units for leg in unit.windings[k]) for k in (0, 1)]
    whole = all(len(phase_nodes(side)) == 3 and len(side) % 3 == 0 for side in sides)
    if not whole or not between_phases(sides[0] + sides[1]):
        return parts
    converted, count = [part for part in parts if part not in units], 0
    for unit in units:
        legs = tuple((PHASES[(count + k) % 3], 0) for k in range(len(unit.from_legs)))
        count += len(legs)
        roots = [math.sqrt(3) if between_phases(winding) else 1.0 for winding in unit.windings]
        kv = tuple(own / root for own, root in zip(unit.kv, roots, strict=True))
        rating = unit.rating * (roots[0] if len(legs) == 1 else 1)
        converted.append(replace(unit, from_legs=legs, to_legs=legs, kv=kv, rating=rating))
    return converted


class _Legs:
    """Any mix of parts, as legs that each join a pair of near nodes to a pair of far ones."""

    def __init__(self, wiring: Wiring, branch: Branch, forwards: bool, base_kva: float) -> None:
        self.wiring, self.branch, self.forwards, self.base_kva = wiring, branch, forwards, base_kva
        self.buses = (branch.start, branch.end)[:: 1 if forwards else -1]
        self.near: list[Leg] = []
        self.far: list[Leg] = []
        self.ratios: list[float] = []  # in volts
        self.ohms: list[np.ndarray] = []  # on the far side
        self.meters: list[dict[int, float]] = []  # loading for each leg's current in far p.u.
        for part in _as_wye(wiring.parts[branch.name]):
            self._add_line(part) if isinstance(part, Line) else self._add_transformer(part)

    def _add_line(self, line: Line) -> None:
        near, far, ohms = _conductors(self.wiring, line, self.forwards)
        per_limit = _per_limit(self.wiring, self.branch, line, self.base_kva)
        self.meters += [{len(self.near) + k: per_limit} for k in range(len(near))]
        self.near += [(node, 0) for node in near]
        self.far += [(node, 0) for node in far]
        self.ratios += [1.0] * len(near)
        self.ohms.append(ohms)

    def _add_transformer(self, unit: Transformer) -> None:
        regulator, size = self.wiring.regulators.get(unit.name), len(unit.from_legs)
        kv = [
            rated * (1 if regulator and regulator.winding == k + 1 else unit.tap(k))
            for k, rated in enumerate(unit.kv)
        ]
        r, x = unit.r_pct, unit.x_pct
        if len(kv) == 2:
            percent = np.array([[complex(r[0] + r[1], x[0])]])
        else:
            shared = complex(r[0], (x[0] + x[1] - x[2]) / 2)
            own = complex(r[0] + r[1], x[0]), complex(r[0] + r[2], x[1])
            percent = np.array([[own[0], shared], [shared, own[1]]])
        far_kv = np.array(kv[1:] if self.forwards else kv[:1] * len(percent))
        per_limit = _per_limit(self.wiring, self.branch, unit, self.base_kva)
        per_limit *= self.wiring.kv(self.branch.start) / self.wiring.kv(self.buses[1])
        for k, first in enumerate(unit.from_legs):
            self.ohms.append(percent * np.outer(far_kv, far_kv) * 10 * size / unit.kva)
            self.meters.append(meter := {})
            for winding, legs in enumerate(unit.windings[1:], 1):
                ratio = kv[winding] / kv[0]
                meter[len(self.near)] = per_limit * (ratio if self.forwards else 1)
                self.near.append(first if self.forwards else legs[k])
                self.far.append(legs[k] if self.forwards else first)
                self.ratios.append(ratio if self.forwards else 1 / ratio)

    def coupling(self) -> Coupling:
        wiring, (near_bus, far_bus) = self.wiring, self.buses
        near, far = phase_nodes(tuple(self.near)), phase_nodes(tuple(self.far))
        if not (near and far):
            return Coupling((), (), *[np.zeros((0, 0))] * 4)
        across_near, across_far = _incidence(self.near, near), _incidence(self.far, far)
        ohms = self.ohms[0] if len(self.ohms) == 1 else block_diag(*self.ohms)
        gathered = across_far.T @ np.linalg.inv(ohms + _LEAST_OHM * np.eye(len(ohms)))
        # With no leg to ground, the far nodes' common voltage is left open.
        floats = not across_far.sum(axis=1).any()
        nodal = gathered @ across_far
        far_ohms = np.linalg.pinv(nodal, rcond=1e-10) if floats else np.linalg.inv(nodal)
        ratios = np.array(self.ratios) * wiring.kv(near_bus) / wiring.kv(far_bus)
        turns = far_ohms @ gathered @ (ratios[:, None] * across_near)
        if floats and near == far and between_phases(self.near):
            turns = ratios.mean() * np.eye(len(far))
        elif floats and len(far) == 2:
            turns *= 2 / math.sqrt(3)  # the two nodes oppose, yet are rated as if 120° apart
        elif len(far) == 3 and between_phases(self.far):  # as if no centre tap were grounded
            centred = np.eye(3) - 1 / 3
            turns, far_ohms = centred @ turns, centred @ far_ohms @ centred
        terms = turns * np.array([wiring.phasor(near_bus, node) for node in near])
        no_load = terms.sum(axis=1)
        no_load[np.abs(no_load) < 1e-6] = 1  # an odd wiring, which the AC check will judge
        shares, angles = terms / no_load[:, None], no_load / np.abs(no_load)
        currents = (gathered.T @ far_ohms * angles).conj()
        meters = [sum(scale * currents[leg] for leg, scale in m.items()) for m in self.meters]
        return Coupling(
            near,
            far,
            np.abs(no_load[:, None]) ** 2 * shares.real,
            shares,
            _turned(far_ohms, angles) * self.base_kva / (1000 * wiring.kv(far_bus) ** 2),
            np.array(meters),
        )


def _incidence(legs: list[Leg], nodes: list[int]) -> np.ndarray:
    return np.array([[(node == a) - (node == b) for node in nodes] for a, b in legs], dtype=float)
