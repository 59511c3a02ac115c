"""A schedule's topologies and dispatches in the user's names and units."""

import numpy as np

from stochres.case.phases.live import Conductors, PhaseState, plan_state
from stochres.case.phases.wiring import Wiring
from stochres.evaluate.layout import Layout
from stochres.model.problem import Problem
from stochres.model.schedule import Topology
from stochres.model.three_phase.physics import ThreePhase
from stochres.model.three_phase.zone import is_load, outlet_of
from stochres.powerflow.script import Dispatch


def conductors_of(problem: Problem) -> Conductors:
    if isinstance(problem.physics, ThreePhase):
        return problem.physics.conductors
    return Conductors(Wiring(problem.case))


def state_of(problem: Problem, topology: Topology) -> PhaseState:
    grid = problem.grid
    served = (grid.names[bus] for bus in np.flatnonzero(np.array(topology.served)[grid.zone]))
    masters = {grid.names[bus]: grid.masters[bus] for bus in sorted(topology.masters)}
    return plan_state(problem.case, served, (grid.lines[k].name for k in topology.live), masters)


def dispatch_of(wiring: Wiring, layout: Layout, topology: Topology, values: np.ndarray) -> Dispatch:
    """From one point's values. The units that lead an island are left out."""
    grid = layout.problem.grid
    references, levels = set(topology.references(grid)), values[layout.level].copy()
    outputs: dict[tuple[str, str], complex] = {}
    for unit, power in zip(layout.units, values[layout.p] + 1j * values[layout.q], strict=True):
        if not topology.served[grid.zone[unit.bus]] or (unit.leads and unit.bus in references):
            continue
        load = grid.load[unit.bus]
        if is_load(unit) and load and abs((power / load).imag) < 1e-6:
            levels[unit.bus] -= (power / load).real
        else:
            key = outlet_of(wiring, unit, grid.names[unit.bus])
            outputs[key] = outputs.get(key, 0) + complex(power) * grid.base_kva
    return Dispatch(dict(zip(grid.names, levels.tolist(), strict=True)), outputs)


def undispatched(layout: Layout, factors: np.ndarray) -> np.ndarray:
    """Values [quantity, period] for a horizon with no dispatch: all load, all PV, nothing else."""
    problem, grid = layout.problem, layout.problem.grid
    values = np.zeros((layout.size, len(factors)))
    values[layout.level] = factors.T[grid.profile]
    values[layout.share] = 1
    first_at = {layout.units[index].bus: index for index in reversed(layout.kinds.get("pv", ()))}
    for unit in problem.case.pv:
        if (index := first_at.get(grid.index[unit.bus])) is not None:
            sun = factors[:, problem.case.profiles.index(unit.profile)]
            values[layout.p.start + index] += unit.kw / grid.base_kva * sun
    return values
