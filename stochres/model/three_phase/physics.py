"""The linear three-phase power flow, behind the balanced one's interface."""

import threading
from collections.abc import Callable

import numpy as np

from stochres.case.phases.live import Conductors
from stochres.model.grid import Grid
from stochres.model.linear import apparent, voltage_chord
from stochres.model.matrix import Compiled
from stochres.model.physics import Margins, Physics
from stochres.model.point import Point
from stochres.model.three_phase.equations import Equations
from stochres.model.three_phase.reductions import Reductions
from stochres.model.three_phase.supply import Supply
from stochres.model.three_phase.zone import Surroundings, Zone, is_load

_LEAST_PEAK = 1.3  # up to this load factor, the model is the same for any scenarios


class ThreePhase(Physics):
    name = "three-phase"

    def __init__(self, conductors: Conductors) -> None:
        self.conductors = conductors
        self.solved_zones: object = None  # what the sweeps of one problem share
        self.reductions = Reductions()
        self._lock = threading.Lock()
        self._supplies: dict[object, Supply] = {}
        self._zones: dict[object, list[Zone]] = {}

    def supply(self, grid: Grid) -> Supply:
        key = _shape(grid)
        if key not in self._supplies:
            self._supplies[key] = Supply(self.conductors, grid)
        return self._supplies[key]

    def define(self, point: Point) -> None:
        point.block.readouts = Equations(point, self.zones(point)).readouts

    def zones(self, point: Point) -> list[Zone]:
        problem, grid = point.problem, point.grid
        shift = max(bus.dr_share for bus in problem.case.buses) * problem.settings.dr
        peak = max(_LEAST_PEAK, float(problem.factors.max()) * (1 + shift))
        units = tuple((unit.kind, unit.bus, is_load(unit)) for unit in point.units)
        key = _shape(grid), units
        with self._lock:
            if key not in self._zones:
                wiring, flexible = self.conductors.wiring, bool(shift or problem.priced)
                network = Surroundings(wiring, grid, self.supply(grid), point.units, peak, flexible)
                self._zones[key] = self.reductions.zones(point, network, self.conductors)
            return self._zones[key]

    def reader(self, point: Point, compiled: Compiled) -> Callable[[np.ndarray], Margins]:
        grid, readouts = point.grid, point.block.readouts
        offset, slope = voltage_chord(grid.v_min, grid.v_max)
        stacks = [
            compiled.stack(terms)
            for terms in (
                readouts.low,
                readouts.high,
                *([each[k] for each in readouts.meters] for k in range(3)),
                *([each[k] for each in readouts.stretches] for k in range(4)),
            )
        ]
        sizes = np.array([each[4] for each in readouts.stretches])
        secants = np.zeros(
            (max((len(e[5]) for e in readouts.stretches), default=0), 2, len(sizes), 1)
        )
        for row, each in enumerate(readouts.stretches):
            secants[: len(each[5]), :, row, 0] = each[5]

        def read(solution: np.ndarray) -> Margins:
            low, high, p, q, at, flow_p, flow_q, current2, along = (
                matrix @ solution + constants[:, None] for matrix, constants in stacks
            )
            served, size = low > grid.v_min**2 / 2, apparent(flow_p + 1j * flow_q)
            needed = np.max(secants[:, 0] * size - secants[:, 1] * along, axis=0, initial=0)
            return Margins(
                v_min=np.sqrt(low.min(axis=0, where=served, initial=grid.v_max**2)),
                v_max=np.sqrt(high.max(axis=0, initial=grid.v_min**2)),
                loading=(np.hypot(p, q) / (offset + slope * at)).max(axis=0, initial=0),
                invented=sizes @ (current2 - needed),
            )

        return read


def _shape(grid: Grid) -> object:
    """What a tightened grid shares with its original."""
    ways = tuple((grid.lines[i].name, grid.lines[i].reach.direction) for i in grid.switches)
    return ways, tuple(grid.set_points), grid.reachable.tobytes()
