"""A network's reduced zones. Storms whose faults can all be repaired have the same ones."""

from collections import defaultdict, deque
from dataclasses import replace

from stochres.base.cancellation import check_cancelled
from stochres.base.errors import InputError
from stochres.case.event import circuits
from stochres.case.phases.live import Conductors
from stochres.case.types import Branch
from stochres.model.point import Point
from stochres.model.three_phase.allowance import Elastic, with_allowances
from stochres.model.three_phase.zone import Surroundings, Zone


class Reductions:
    def __init__(self, kept: int = 0) -> None:
        """The latest are `kept`, for problems that are solved one after the other."""
        self._known = deque[tuple[object, Elastic]](maxlen=kept)

    def zones(self, point: Point, network: Surroundings, conductors: Conductors) -> list[Zone]:
        key = _all_that_matters(network)
        model = next((model for own, model in reversed(self._known) if own == key), None)
        if model is None:
            self._known.append((key, model := Elastic(point, _zones(network))))
        return with_allowances(point, model, conductors, network.supply)


def _all_that_matters(network: Surroundings) -> object:
    case, grid = network.wiring.case, network.grid
    branches = tuple(b if b.still_fails == 1 else replace(b, still_fails=1) for b in case.branches)
    return (
        grid.lines,
        (grid.base_kva, grid.v_min, grid.v_max, grid.derating, grid.lossless_ceiling),
        (grid.reachable.tobytes(), grid.set_points, network.peak, network.flexible),
        [replace(unit, p=0, q=0, share=0) for unit in network.units],
        replace(case, branches=branches, faults=(), repair=None, investments=()),
    )


def _zones(network: Surroundings) -> list[Zone]:
    grid, case = network.grid, network.wiring.case
    buses: dict[int, list[str]] = defaultdict(list)
    branches: dict[int, list[Branch]] = defaultdict(list)
    switches: dict[int, list[int]] = defaultdict(list)
    for bus in grid.buses:
        buses[int(grid.zone[bus])].append(grid.names[bus])
    for first, *others in circuits(b for b in case.branches if b.closed and not b.switchable):
        if others:
            raise InputError(
                f"{case.path or case.name}: branches {first.name}, {others[0].name}: they run in "
                "parallel with no switch; in a case with phases, list them as rows of one branch"
            )
        branches[int(grid.zone[grid.index[first.start]])].append(first)
    for index, (start, end) in grid.switches.items():
        branches[start].append(network.wiring.branches[grid.lines[index].name])
        switches[start].append(index)
        switches[end].append(index)
    zones = []
    for zone, own in buses.items():
        check_cancelled()
        zones.append(Zone(network, own, branches[zone], switches[zone]))
    return zones
