"""The equations of one point: each zone's balance and limits, and the switches between zones."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import pyomo.environ as pyo

from stochres.case.phases.types import Line
from stochres.model.linear import POLYGON, VOLTAGE_PLAY, voltage_chord
from stochres.model.point import Point
from stochres.model.rows import Rows, Term
from stochres.model.three_phase.readings import Readings
from stochres.model.three_phase.regulators import Tap, define_tap
from stochres.model.three_phase.watch import SIDES
from stochres.model.three_phase.zone import TAP_READINGS, Key, Zone

_ROUND = POLYGON[0][0] / SIDES[0].real  # centres the polygon on the circle
_UNWATCHED = 0.05  # more than a squared voltage that is not watched can lie outside the band
_ANY_VOLTAGE = 2.0  # squared


@dataclass
class Readouts:
    """The terms from which a solution's margins are read."""

    low: list[Term] = field(default_factory=list)  # squared voltages
    high: list[Term] = field(default_factory=list)
    meters: list[tuple[Term, Term, Term]] = field(default_factory=list)  # P, Q and v
    # Each stretch's P, Q, squared current, v, size and secants:
    stretches: list[tuple[Term, Term, Term, Term, float, Sequence[tuple[float, float]]]] = field(
        default_factory=list
    )


class Equations:
    def __init__(self, point: Point, zones: Sequence[Zone]) -> None:
        self.point, self.grid, self.readouts = point, point.grid, Readouts()
        point.block.network = self._variables = pyo.VarList()
        self._rows = Rows(point.block, "three_phase")
        # Those of the zones' causes, after the zone's number, and those of the switches.
        self.variables: dict[Key, Term] = defaultdict(self._variables.add)
        # Whatever only has to be large enough grows with the allowances.
        self._spare = max((zone.largest_allowance for zone in zones), default=0.0)
        self._forwards = self._directions(zones) if any(zone.taps for zone in zones) else {}
        ends: dict[tuple[int, int], dict[int, Term]] = {}
        for zone in zones:
            linear = self._zone(zone)
            for line, nodes in zone.switch_nodes.items():
                ends[line, zone.number] = {n: linear("v", node) for n, node in nodes.items()}
        for line, (start, end) in self.grid.switches.items():
            parts = zones[0].tree.wiring.parts[self.grid.lines[line].name]
            plain = all(isinstance(part, Line) for part in parts)
            self._switch(line, ends[line, start], ends[line, end], plain)

    def _positive(self) -> Term:
        variable = self._variables.add()
        variable.setlb(0)
        return variable

    def _zone(self, zone: Zone) -> Readings:
        point, grid, rows = self.point, self.grid, self._rows
        served = point.inputs.served(zone.number)

        def own(*key: Hashable) -> Term:
            return self.variables[zone.number, *key]

        terms: dict[object, Callable[..., Term]] = {
            "load": lambda bus: point.demand.get(bus, 0.0),
            "unit": lambda number, part: getattr(point.units[number], part),
            "switch": lambda *key: self.variables["switch", *key],
            "served": lambda: served,
            "live": point.inputs.live,
        }
        causes = [terms[key[0]](*key[1:]) if key[0] in terms else own(*key) for key in zone.causes]
        linear = Readings(zone, causes, served)
        for root in zone.tree.roots:
            rows.add(linear("lacking", root, "p") == 0)
            rows.add(linear("lacking", root, "q") == 0)
        for side, sign, limit in (("low", -1, grid.v_min), ("high", 1, grid.v_max)):
            for node in getattr(zone.watched, side):
                v = linear.row(side, node)
                rows.add(linear.term(sign * (v - limit**2 * linear.served)) <= 0)
                if zone.sure[node]:
                    getattr(self.readouts, side).append(linear.term(v))
        self._ampacities(zone, linear)
        for number, shunt in enumerate(zone.shunts):
            if shunt.control:  # it is on as far as that helps
                own("shunt", number).setlb(0)
                rows.add(own("shunt", number) <= linear("shunt", number))
            else:
                rows.add(own("shunt", number) == linear("shunt", number))
        for number, stretch in enumerate(zone.stretches):
            size = float(abs(stretch.drawn.sum()))
            p, q, v = (linear("stretch", number, part) for part in "pqv")
            self._stretch((p, q, v), own("loss", number), stretch.secants, served)
            self.readouts.stretches.append((p, q, own("loss", number), v, size, stretch.secants))
        for number, tap in enumerate(zone.taps):
            at = {name: linear("tap", number, name) for name in TAP_READINGS}
            at |= {"boost": own("boost", number), "slip": linear("slip", number)}
            self._tap(zone, tap, at, served)
        for bus, held in zone.references.items():
            uneven = {part: [own("uneven", bus, phase, part) for phase in held] for part in "pq"}
            over = linear("share") if grid.names[bus] == zone.tree.station else 0.0
            self._reference(bus, uneven, [linear("v", node) for node in held.values()], over)
        point.losses += linear("losses", "p")
        point.reactive_losses += linear("losses", "q")
        return linear

    def _ampacities(self, zone: Zone, linear: Readings) -> None:
        """|S| ≤ Imax·V on each conductor, with V replaced by a chord below it."""
        offset, slope = voltage_chord(self.grid.v_min, self.grid.v_max)
        for number, meter in enumerate(zone.watched.meters):
            p, q, v = (linear.row("meter", number, part) for part in "pqv")
            limit = self.grid.derating * (offset * linear.served + slope * v)
            for side in _ROUND * SIDES[list(meter.sides)]:
                self._rows.add(linear.term(side.real * p - side.imag * q - limit) <= 0)
            self.readouts.meters.append((linear.term(p), linear.term(q), linear.term(v)))

    def _stretch(
        self,
        flows: Sequence[Term],
        current2: Term,
        secants: Sequence[tuple[float, float]],
        on: Term,
    ) -> None:
        """I² ≥ S²/v, for `flows` that are P, Q and v."""
        sizes, apparent, v = [], self._positive(), self._variables.add()
        self._rows.add(v == flows[2])
        for flow in flows[:2]:
            forth, back = self._positive(), self._positive()
            self._rows.add(flow == forth - back)
            sizes.append(forth + back)
        for cos, sin in POLYGON:
            self._rows.add(apparent >= cos * sizes[0] + sin * sizes[1])
        current2.setlb(0)
        for per_apparent, per_v in secants:
            self._rows.add(current2 >= per_apparent * apparent - per_v * v)
        self._rows.add(current2 <= (secants[-1][0] * (1 + self._spare)) ** 2 * on)

    def _reference(
        self, bus: int, uneven: dict[str, list[Term]], voltages: list[Term], over: Term
    ) -> None:
        """It holds each phase's voltage, and gives each what it needs within its share of kVA."""
        point, rows = self.point, self._rows
        leads, served = point.is_reference(bus), point.served(bus)
        for v in voltages:
            off = v - self.grid.set_points[bus] ** 2 * served
            if bus in self.grid.substations:
                rows.add(off == 0)
            else:
                span = self.grid.v_max**2 - self.grid.v_min**2 + _UNWATCHED + self._spare
                rows.add(off <= span * (served - leads))
                rows.add(off >= -span * (served - leads))
        units = [unit for unit in point.units if unit.bus == bus and unit.leads]
        most = sum(unit.rating.apparent for unit in units)
        for parts in uneven.values():
            rows.add(sum(parts) == 0)
            for part in parts:
                rows.between(-most * leads, part, most * leads)
        count = len(voltages)
        if not units or count < 2:
            return
        rating = sum(unit.rating.apparent * unit.share for unit in units)
        p, q = sum(unit.p for unit in units), sum(unit.q for unit in units)
        for more_p, more_q in zip(uneven["p"], uneven["q"], strict=True):
            for side in (_ROUND * SIDES).tolist():
                own = side.real * (p + count * more_p) + side.imag * (q + count * more_q)
                rows.add(own <= rating + most * (over + 0.1 * (served - leads)))

    def _switch(
        self, index: int, starts: dict[int, Term], ends: dict[int, Term], plain: bool
    ) -> None:
        point, grid, rows = self.point, self.grid, self._rows
        line, live = grid.lines[index], point.inputs.live(index)
        most = min(float(point.problem.flow_limits[index]), 0.4 * line.ampacity * grid.v_max)
        outside = _UNWATCHED + self._spare
        low, high = max(grid.v_min**2 - outside, 0.0), grid.v_max**2 + outside
        if not plain:  # a winding stands between the start and the voltage that is compared
            low, high, most = 0.0, _ANY_VOLTAGE, float(point.problem.flow_limits[index])
        most *= 1 + self._spare
        start_alone, end_alone = point.served(line.start) - live, point.served(line.end) - live
        for phase, v in starts.items():
            for part in "pq":
                rows.between(
                    -most * live, self.variables["switch", index, phase, part], most * live
                )
            rows.add(v - ends[phase] <= high * start_alone - low * end_alone + VOLTAGE_PLAY)
            rows.add(v - ends[phase] >= low * start_alone - high * end_alone - VOLTAGE_PLAY)

    def _directions(self, zones: Sequence[Zone]) -> dict[int, Term]:
        """By switch: 1 if it feeds its end. A radial plan leaves only one solution."""
        point, grid = self.point, self.grid
        forwards: dict[int, Term] = {}
        into: dict[int, list[Term]] = defaultdict(list)
        for index, (start, end) in grid.switches.items():
            live, way = point.inputs.live(index), grid.lines[index].reach.direction
            forwards[index] = self._positive() if way == 0 else (live if way > 0 else 0)
            if way == 0:
                self._rows.add(forwards[index] <= live)
            into[end].append(forwards[index])
            into[start].append(live - forwards[index])
        for zone in zones:
            fed = sum(into[zone.number]) + sum(map(point.is_reference, zone.references))
            if zone.number not in grid.substation_zones:
                self._rows.add(fed == point.inputs.served(zone.number))
        return forwards

    def _tap(self, zone: Zone, tap: Tap, at: dict[str, Term], served: Term) -> None:
        point, grid = self.point, self.grid
        from_below = sum(
            point.is_reference(bus) for bus in zone.references if grid.names[bus] in tap.below
        )
        for index, place in zone.switch_places.items():
            starts, way = not isinstance(place, str), grid.lines[index].reach.direction
            if place in tap.below and way != (1 if starts else -1):
                from_below += (
                    point.inputs.live(index) - self._forwards[index]
                    if starts
                    else self._forwards[index]
                )
        if zone.tree.station:
            from_below = 0
        define_tap(
            self._rows, grid, tap, at, served, from_below if tap.holds_far else served - from_below
        )
