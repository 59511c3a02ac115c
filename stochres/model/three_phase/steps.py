"""The three-phase model's zones, solved for one feed at a time so that a sweep can chain them."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache

import numpy as np

from stochres.case.phases.live import feeding_tree, normal_state
from stochres.model.problem import Problem
from stochres.model.second_stage import free_points
from stochres.model.three_phase.physics import ThreePhase
from stochres.model.three_phase.zone import TAP_READINGS, Key, Zone, is_load

_NO_LOAD, _OUTLET_SHARE = 0.01, 0.85  # of a branch's ampacity
_LOSSES = 1.1  # over S², for the model's secants and a voltage below 1


def phase_zones(problem: Problem) -> "PhaseZones":
    assert isinstance(problem.physics, ThreePhase)
    known = problem.physics.solved_zones
    if not isinstance(known, PhaseZones) or known.problem is not problem:
        known = problem.physics.solved_zones = PhaseZones(problem)
    return known


class PhaseZones:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.physics, ThreePhase)
        point = free_points(problem)[0][0]
        self.problem, self.units = problem, point.units
        self.supply = problem.physics.supply(problem.grid)
        fed_from, names = feeding_tree(problem.case, normal_state(problem.case)), problem.grid.names
        self._above = {
            names[line.end if names[line.start] == fed_from[line.name] else line.start]: line
            for line in problem.grid.lines
            if line.name in fed_from
        }
        self.rows = {zone.number: Rows(self, zone) for zone in problem.physics.zones(point)}
        self.feeds = {
            (feed.zone, feed.line, None if feed.line is not None else feed.bus): feed
            for feed in self.supply.feeds
        }
        self.around: dict[int, list[tuple[int, int]]] = defaultdict(list)  # switches and zones
        for line, (start, end) in problem.grid.switches.items():
            self.around[start].append((line, end))
            self.around[end].append((line, start))
        self.step = cache(lambda zone, line, bus: Step(self.rows[zone], line, bus))

    def outlet(self, bus: int) -> float:
        """The most that a unit can send through the branches that serve no load of their own."""
        case, grid = self.problem.case, self.problem.grid
        most, name = np.inf, grid.names[bus]
        while (line := self._above.get(name)) and line.reach.load < _NO_LOAD * line.ampacity:
            most, branch = min(most, line.ampacity), case.branch_by_name[line.name]
            name = branch.start if name == branch.end else branch.end
        return float(most * _OUTLET_SHARE)


class Rows:
    """What a zone draws, in a few rows: like loads share one, and so does like PV."""

    def __init__(self, zones: PhaseZones, zone: Zone) -> None:
        problem, grid = zones.problem, zones.problem.grid
        self.zone, self.column = zone, {key: k for k, key in enumerate(zone.causes)}
        loads: dict[object, list[int]] = defaultdict(list)
        for bus in (grid.index[name] for name in zone.buses):
            if ("load", bus) in self.column:
                own = problem.case.buses[bus]
                loads[grid.profile[bus], own.dr_share, own.emergency_per_kwh].append(bus)
        first_at: dict[tuple[bool, int], int] = {}
        for number, unit in enumerate(zones.units):
            if ("unit", number, "p") in self.column and not is_load(unit):
                first_at.setdefault((unit.kind == "pv", unit.bus), number)
        sun: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for pv in problem.case.pv:
            if (first := first_at.get((True, grid.index[pv.bus]))) is not None:
                sun[problem.case.profiles.index(pv.profile)][first] += pv.kw / grid.base_kva
        at_units = {bus: number for (is_pv, bus), number in first_at.items() if not is_pv}
        count, anywhere = len(loads) + len(sun) + len(at_units), grid.index[zone.buses[0]]
        self.buses = [*(group[0] for group in loads.values()), *[anywhere] * len(sun), *at_units]
        self.unit_rows = {bus: count - len(at_units) + k for k, bus in enumerate(at_units)}
        self.load, self.outlets = np.zeros(count, complex), np.full(count, np.inf)
        self.shunt = grid.shunt[grid.zone == zone.number].sum()
        self.sun = np.zeros((count, problem.factors.shape[2]))
        self.spread = np.zeros((len(zone.causes), count), complex)  # causes = Re(spread · drawn)
        for row, group in enumerate(loads.values()):
            self.load[row] = grid.load[group].sum() or 1e-9
            self.spread[self.columns(("load", bus) for bus in group), row] = 1 / self.load[row]
        for row, (profile, ratings) in enumerate(sun.items(), len(loads)):
            self.sun[row, profile] = total = sum(ratings.values())
            for number, rating in ratings.items():
                self.spread[self.column["unit", number, "p"], row] = -rating / (total or 1)
        for bus, number in at_units.items():
            columns = self.columns(("unit", number, part) for part in "pq")
            self.spread[columns, self.unit_rows[bus]] = -1, 1j
            self.outlets[self.unit_rows[bus]] = zones.outlet(bus)

    def columns(self, keys: Iterable[Key]) -> list[int]:
        return [self.column[key] for key in keys]

    def switch(self, line: int) -> list[int]:
        phases = self.zone.switch_nodes[line]
        return self.columns(("switch", line, phase, part) for phase in phases for part in "pq")


class Step:
    """A zone that is fed through a switch, or else by the reference at a bus.

    Its readings end with what that feed gives: P and Q for each phase in turn.
    """

    def __init__(self, rows: Rows, line: int | None, bus: int | None) -> None:
        zone = self.zone = rows.zone
        at = zone.readings
        if line is None:
            assert bus is not None
            nodes, place = zone.references[bus], zone.reference_places[bus]
            feed = rows.columns(("uneven", bus, phase, part) for phase in nodes for part in "pq")
        else:
            nodes, place, feed = (
                zone.switch_nodes[line],
                zone.switch_places[line],
                rows.switch(line),
            )
        lacking = [at["lacking", root, part] for root in zone.tree.roots for part in "pq"]
        given = -np.linalg.pinv(zone.matrix[np.ix_(lacking, feed)]) @ zone.matrix[lacking]
        matrix = np.vstack([zone.matrix + zone.matrix[:, feed] @ given, given])
        held = [at["v", node] for node in nodes.values()]
        roots = matrix[:, rows.columns(("root", root) for root in zone.tree.roots)]
        self.by_voltage = roots @ np.linalg.pinv(roots[held])
        matrix -= self.by_voltage @ matrix[held]
        self.given = slice(len(matrix) - len(feed), None)
        self.by_drawn = matrix @ rows.spread
        self.by_switch = {other: matrix[:, rows.switch(other)] for other in zone.switch_nodes}
        self.at_switch = {
            other: [at["v", node] for node in own.values()]
            for other, own in zone.switch_nodes.items()
        }
        shunts = [(rows.column["shunt", k], shunt) for k, shunt in enumerate(zone.shunts)]
        fixed = [column for column, shunt in shunts if not shunt.control]
        fixed.append(rows.column["served",])
        switched = [column for column, shunt in shunts if shunt.control and shunt.on]
        self.fixed, self.switched = (
            matrix[:, c].sum(axis=1, keepdims=True) for c in (fixed, switched)
        )
        stretches = range(len(zone.stretches))
        self.by_loss = _LOSSES * matrix[:, rows.columns(("loss", k) for k in stretches)]
        self.stretch_p, self.stretch_q = (
            [at["stretch", k, part] for k in stretches] for part in "pq"
        )
        self.low = [at["low", node] for node in zone.watched.low if zone.sure[node]]
        self.high = [at["high", node] for node in zone.watched.high if zone.sure[node]]
        meters = range(len(zone.watched.meters))
        self.meters = np.array(
            [[at["meter", k, part] for k in meters] for part in "pqv"], dtype=int
        )
        self.losses = at["losses", "p"]
        taps = [
            (tap, (place in tap.below) == tap.holds_far, matrix[:, [rows.column["boost", k]]], k)
            for k, tap in enumerate(zone.taps)
        ]
        against = [each for each in taps if place in each[0].below]
        self.taps = [
            (tap, backwards, slope, [at["tap", k, name] for name in TAP_READINGS])
            for tap, backwards, slope, k in against[::-1]
            + [t for t in taps if place not in t[0].below]
        ]

    def regulate(self, readings: np.ndarray) -> None:
        """Move each tap to its set voltage or the end of its range, from the feed outwards."""
        for tap, backwards, slope, (near, far, unboosted, compensation) in self.taps:
            *gains, target = tap.setting(backwards)
            low, high = (g * readings[unboosted] / (1 - g * slope[unboosted]) for g in gains)
            held = far if tap.holds_far != backwards else near
            wanted = target - readings[held] + (0 if backwards else readings[compensation])
            readings += slope * np.minimum(np.maximum(wanted / (slope[held] + 1e-12), low), high)
