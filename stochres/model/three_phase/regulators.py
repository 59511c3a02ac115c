"""Regulators follow the load: a tap is continuous, and holds the set voltage as far as it can."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from stochres.case.phases.types import Regulator, Transformer, phase_nodes
from stochres.case.phases.wiring import between_phases
from stochres.model.grid import Grid
from stochres.model.rows import Rows, Term
from stochres.model.three_phase.tree import Edge, Pattern, Place, Tree

_SLACK = 0.25  # of the band's width, to each side: a tap seldom rests at the band's edge
_FAR = 0.6  # more than any squared voltage can be off


@dataclass(frozen=True)
class Tap:
    """It adds a boost to the squared voltage of some of an edge's far nodes."""

    row: Regulator
    edge: Edge
    boosted: list[int]
    holds_far: bool  # the regulated winding is at the edge's far end
    near: Pattern  # the measured voltages, in p.u. of their buses
    far: Pattern
    unboosted: Pattern  # the far voltage with no load and no boost
    compensation: Pattern  # by flow: what the control takes off the voltage that it measures
    rated: tuple[float, float]  # the windings' ratings in p.u. of their buses, the regulated first
    below: frozenset[Place]

    def setting(self, backwards: bool) -> tuple[float, float, float]:
        """The least and the most that it can add to a squared voltage of 1, and its target."""
        row, power = self.row, 2 if self.holds_far else -2
        rests = backwards and not row.reverse_v
        taps = (row.reverse_tap,) * 2 if rests else (row.min_tap, row.max_tap)
        least, most = sorted(each**power - 1 for each in taps)
        target = (row.reverse_v or 1) * self.rated[1] if backwards else row.v * self.rated[0]
        return least, most, target**2


def taps_of(tree: Tree, base_kva: float) -> Iterator[Tap]:
    wiring = tree.wiring
    for edge in tree.edges:
        parts = wiring.parts[edge.branch.name] if edge.branch and edge.far else []
        units = [p for p in parts if isinstance(p, Transformer) and p.name in wiring.regulators]
        # Units between phases move the voltage of every node, so they act as one.
        ganged = any(between_phases(unit.from_legs + unit.to_legs) for unit in units)
        for group in [units] if ganged else [[unit] for unit in units]:
            yield _tap(tree, edge, group, ganged, base_kva)


def _tap(tree: Tree, edge: Edge, units: list[Transformer], ganged: bool, base_kva: float) -> Tap:
    wiring, unit, branch = tree.wiring, units[0], edge.branch
    assert branch
    rows = [wiring.regulators[each.name] for each in units]
    row, far_side = rows[0], int(edge.forwards)
    held, buses = row.winding - 1, (branch.start, branch.end)

    def measured(side: int, place: Place, everywhere: list[int]) -> Pattern:
        legs = unit.windings[side][row.leg - 1 : row.leg]
        nodes = everywhere if len(units) > 1 else [tree.index[place, n] for n in phase_nodes(legs)]
        return dict.fromkeys(nodes, 1 / len(nodes))

    near, far = (
        measured(1 - far_side, edge.upper, edge.near),
        measured(far_side, edge.lower, edge.far),
    )
    unboosted: Pattern = {}
    for node, weight in far.items():
        for above, gain in zip(edge.near, edge.coupling.gain[edge.far.index(node)], strict=True):
            unboosted[above] = unboosted.get(above, 0) + weight * gain
    ohms = sum(complex(each.r_ohm, each.x_ohm) for each in rows) / len(rows)
    ohms /= math.sqrt(3) if between_phases(unit.windings[held]) else 1
    drop = 2 * ohms.conjugate() * base_kva / (1000 * wiring.kv(buses[held]) ** 2)
    own = [tree.index[edge.lower, node] for node in phase_nodes(unit.windings[far_side])]
    below = {edge.lower}
    for other in tree.edges:
        if other.upper in below:
            below.add(other.lower)
    ratings = [unit.kv[k] / wiring.leg_kv(buses[k], unit.windings[k][0]) for k in (held, 1 - held)]
    return Tap(
        row,
        edge,
        edge.far if ganged else own,
        held == far_side,
        near,
        far,
        unboosted,
        {node: weight * (drop if held == far_side else -drop) for node, weight in far.items()},
        (ratings[0], ratings[1]),
        frozenset(below),
    )


def define_tap(
    rows: Rows, grid: Grid, tap: Tap, at: dict[str, Term], served: Term, backwards: Term
) -> None:
    """`at` has the boost, the slip, and the terms of the tap's patterns by their names."""
    row, boost, power = tap.row, at["boost"], 2 if tap.holds_far else -2
    low, high = sorted((row.min_tap**power, row.max_tap**power))
    resting = row.reverse_tap**power
    rows.add(boost >= (min(low, resting) - 1) * at["unboosted"])
    rows.add(boost <= (max(high, resting) - 1) * at["unboosted"])
    held, other = (at["far"], at["near"])[:: 1 if tap.holds_far else -1]
    ratio = sum(tap.unboosted.values()).real ** (power / 2)  # of `held` to `other`, in neutral
    reach = ratio * row.min_tap**2, ratio * row.max_tap**2

    def hold(v: Term, supply: Term, target: float, reach: tuple[float, ...], off: Term) -> None:
        """Where the tap may run out, each limit is the chord over the supply's range."""
        ends = grid.v_min**2, grid.v_max**2
        slack = _SLACK * row.band
        target += 2 * slack * grid.lossless_ceiling
        upper = [max((target + slack) ** 2, reach[0] * end + spare) for end in ends]
        lower = [min((target - slack) ** 2, reach[1] * end - spare) for end in ends]
        for sign, (first, last) in ((1, upper), (-1, lower)):
            slope = (last - first) / (ends[1] - ends[0])
            limit = (first - slope * ends[0]) * served + slope * supply
            rows.add(sign * (v - limit) <= _FAR * off + at["slip"])

    # The transformer's own drop and the compensation both use up some of the tap's range.
    # Against an overvoltage in AC, the model may count on neither that nor the band.
    spare = 0.0 if grid.lossless_ceiling else _usual_drop(tap)
    hold(held - at["compensation"], other, row.v * tap.rated[0], reach, backwards)
    if isinstance(backwards, int | float) and not backwards:
        return
    if row.reverse_v:
        back = 1 / reach[1], 1 / reach[0]
        hold(other, held, row.reverse_v * tap.rated[1], back, served - backwards)
        return
    for sign in (1, -1):
        rows.add(sign * (boost - (resting - 1) * at["unboosted"]) <= _FAR * (served - backwards))


def _usual_drop(tap: Tap) -> float:
    """In the squared voltage, at the branch's rating."""
    coupling = tap.edge.coupling
    per_power = float(abs(coupling.meters).max(initial=0))
    per_flow = sum(map(abs, tap.compensation.values())) + 2 * float(abs(coupling.impedance).max())
    return min(per_flow / per_power if per_power else math.inf, 0.15) if per_flow else 0.0
