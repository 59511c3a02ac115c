"""What the linear model is allowed beyond each limit, as it is pessimistic there.

The states that a plan most needs are run in the model and in the full power flow. Where the model
has less room than a state really has, it gets the difference. That only relaxes it, so its bounds
hold, and the check of each plan keeps the true limits.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo

from stochres.base.cancellation import check_cancelled
from stochres.case.event import aftermath
from stochres.case.phases.live import Conductors, plan_state
from stochres.model.linear import voltage_chord
from stochres.model.matrix import Compiled, run_lp
from stochres.model.point import Point
from stochres.model.problem import Problem
from stochres.model.schedule import Topology
from stochres.model.second_stage import FreeInputs
from stochres.model.three_phase.equations import Equations
from stochres.model.three_phase.supply import Supply
from stochres.model.three_phase.zone import Key, Zone, outlet_of
from stochres.powerflow.script import Dispatch, stated_outputs
from stochres.powerflow.unbalanced import Flow, PhaseFlow

_ENOUGH_ROOM = 0.01  # in a squared voltage; with that much in the model, no power flow is run
_BEYOND = 0.001  # more than the check allows, of a voltage or a rating
_LEAST = 1e-4  # so that rounding never decides
_TAP_PRICE = 100.0  # a regulator leaves its set voltage only if nothing else helps
_PATIENCE = 0.3  # where a state has no solution, each simplex step gets ever slower
_Status = highspy.HighsModelStatus
_ANSWERS = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_Outputs = dict[int, complex]  # in p.u., by the unit's number


def with_allowances(
    point: Point, model: "Elastic", conductors: Conductors, supply: Supply
) -> list[Zone]:
    problem, grid = point.problem, point.grid
    needed = np.zeros(len(model.limits))
    model.forget()
    for topology in _topologies(problem, supply):
        served = [grid.names[bus] for bus in grid.buses if topology.served[grid.zone[bus]]]
        state = plan_state(problem.case, served, (grid.lines[k].name for k in topology.live), {})
        network = None
        for factors in _extremes(problem):
            dispatches = _dispatches(point, conductors, factors)
            if not model.lack(topology, factors, dispatches[0], model.enough).any():
                continue
            network = network or PhaseFlow(conductors, state)
            for outputs in dispatches:
                flow = network.solve(_in_kva(point, conductors, factors, outputs, state.served))
                if flow and (room := model.room(network, flow)) is not None:
                    needed = np.maximum(needed, model.lack(topology, factors, outputs, room))
                    break
    sizes: dict[int, dict[Key, float]] = defaultdict(dict)
    for (zone, key), size in zip(model.limits, needed.tolist(), strict=True):
        if size > 0:
            sizes[zone.number][key] = size + _LEAST
    return [zone.allowing(sizes[zone.number]) for zone in model.zones]


def _topologies(problem: Problem, supply: Supply) -> Iterator[Topology]:
    """What the substations feed after the faults, after the repairs, and through every tie."""
    grid, case, start = problem.grid, problem.case, aftermath(problem.case)
    fed = {int(grid.zone[grid.index[bus]]) for bus in start.fed}
    normal = {branch.name for branch in case.branches if branch.closed}
    outwards = defaultdict(list)
    for feed in supply.feeds:
        if feed.line is not None:
            outwards[sum(grid.switches[feed.line]) - feed.zone].append((feed.line, feed.zone))

    def grown(served: set[int], live: set[int], closed: set[str] | None) -> Topology:
        waiting = sorted(served)
        for zone in waiting:
            for line, other in outwards[zone]:
                if other not in served and (closed is None or grid.lines[line].name in closed):
                    served.add(other)
                    live.add(line)
                    waiting.append(other)
        zones = tuple(zone in served for zone in range(len(grid.kept)))
        return Topology(zones, frozenset(live), frozenset())

    within = {grid.lines[k].name for k, ends in grid.switches.items() if fed.issuperset(ends)}
    served, live = {zone for zone in grid.substation_zones if grid.reachable[zone]}, set[int]()
    found = (
        grown(served & fed, set(), within & start.closed),
        grown(served, live, normal),
        grown(served, live, None),
    )
    return (topology for topology in dict.fromkeys(found) if any(topology.served))


def _extremes(problem: Problem) -> np.ndarray:
    """The factors of the hardest points, and of the heaviest one with none above nominal."""
    factors, net = problem.factors.reshape(-1, problem.factors.shape[2]), problem.net_load
    chosen = factors[[net.argmax(), net.argmin(), *factors.argmax(axis=0)]]
    return np.unique(np.vstack([chosen, np.minimum(chosen[0], 1)]), axis=0)


def _dispatches(point: Point, conductors: Conductors, factors: np.ndarray) -> list[_Outputs]:
    """PV alone; then with the generators as the phase tables state them; then nothing."""
    case, grid = point.problem.case, point.grid
    sun: dict[int, float] = defaultdict(float)
    for pv in case.pv:
        sun[grid.index[pv.bus]] += pv.kw * factors[case.profiles.index(pv.profile)] / grid.base_kva
    stated, alone, running = stated_outputs(conductors.wiring), {}, {}
    outlets = _outlets(point, conductors)
    for number, unit in enumerate(point.units):
        if unit.kind == "pv":
            alone[number] = complex(sun.pop(unit.bus, 0.0))
        elif unit.kind == "generator" and (kva := stated.pop(outlets[number], 0)):
            running[number] = kva / grid.base_kva
    return [alone, *[alone | running] * bool(running), *[_Outputs()] * any(alone.values())]


def _outlets(point: Point, conductors: Conductors) -> list[tuple[str, str]]:
    return [outlet_of(conductors.wiring, u, point.grid.names[u.bus]) for u in point.units]


def _in_kva(
    point: Point,
    conductors: Conductors,
    factors: np.ndarray,
    outputs: _Outputs,
    served: frozenset[str],
) -> Dispatch:
    grid, outlets = point.grid, _outlets(point, conductors)
    kva = {outlets[number]: power * grid.base_kva for number, power in outputs.items() if power}
    levels = dict(zip(grid.names, factors[grid.profile].tolist(), strict=True))
    return Dispatch(levels, {key: power for key, power in kva.items() if key[1] in served})


class Elastic:
    """The LP of the network alone, in which every limit may be broken at a price."""

    def __init__(self, like: Point, zones: Sequence[Zone]) -> None:
        self._problem, self._units, grid = like.problem, like.units, like.grid
        self.zones, model = zones, pyo.ConcreteModel()
        inputs = FreeInputs(model, 0)
        point = Point(like.problem, model, inputs)
        point.demand = {bus: point.level(bus, grid.profile[bus]) for bus in like.demand}
        point.units = [
            replace(unit, p=inputs.variable("p", k), q=inputs.variable("q", k), share=1.0)
            for k, unit in enumerate(like.units)
        ]
        variables = Equations(point, [zone.elastic() for zone in zones]).variables
        self.limits = [(zone, key) for zone in zones for key in zone.limits]
        beyond = [variables[zone.number, "beyond", *key] for zone, key in self.limits]
        prices = [_TAP_PRICE if key[0] == "slip" else 1.0 for _, key in self.limits]
        cost = sum(price * each for price, each in zip(prices, beyond, strict=True))
        model.cost = pyo.Objective(expr=cost + point.losses)
        compiled = Compiled(model)
        self._highs, self._beyond = compiled.matrix.load(), compiled.columns(beyond)
        inputs_used = {
            key: variable
            for key, variable in inputs.made.items()
            if key[0] not in ("p", "q") or like.units[key[1]].kind != "substation"
        }
        self._inputs, self._columns = list(inputs_used), compiled.columns(inputs_used.values())
        self.enough = np.array([_ENOUGH_ROOM * (key[0] != "slip") for _, key in self.limits])

    def forget(self) -> None:
        """So that no result depends on the problems before."""
        self._highs.clearSolver()

    def lack(
        self, topology: Topology, factors: np.ndarray, outputs: _Outputs, room: np.ndarray
    ) -> np.ndarray:
        """By limit: how much of this room the model does not have. 0 if it has no solution."""
        check_cancelled()
        grid, highs = self._problem.grid, self._highs

        def given(kind: str, index: int, profile: int) -> float:
            if kind in ("p", "q"):
                power = outputs.get(index, 0j) * topology.served[grid.zone[self._units[index].bus]]
                return power.real if kind == "p" else power.imag
            if kind == "served":
                return topology.served[index] * (1.0 if profile < 0 else float(factors[profile]))
            return float(kind == "live" and index in topology.live)

        fixed = np.array([given(*key) for key in self._inputs])
        room = room * [topology.served[zone.number] for zone, _ in self.limits]
        highs.changeColsBounds(len(fixed), self._columns, fixed, fixed)
        highs.changeColsBounds(len(room), self._beyond, -room, np.full(len(room), np.inf))
        if run_lp(highs, _ANSWERS, _PATIENCE) != _Status.kOptimal:
            return 0 * room
        lacking = np.array(highs.getSolution().col_value)[self._beyond] + room
        return np.asarray(lacking * (lacking > 1e-7))

    def room(self, network: PhaseFlow, flow: Flow) -> np.ndarray | None:
        """By limit, in its own unit: what the flow leaves of it. None if the flow breaks any."""
        case, grid = self._problem.case, self._problem.grid
        _, slope = voltage_chord(grid.v_min, grid.v_max)
        loading = flow.amperes / network.limits
        beyond = case.v_min - flow.voltage, flow.voltage - case.v_max, loading - 1
        if np.concatenate(beyond).max(initial=0) > _BEYOND:
            return None
        least: dict[Key, float] = {}
        for kind, places, figures in (
            ("low", network.nodes, flow.voltage**2 - grid.v_min**2),
            ("high", network.nodes, grid.v_max**2 - flow.voltage**2),
            ("meter", network.conductors, (grid.derating - loading) * grid.v_min / slope),
        ):
            for (name, _), figure in zip(places, figures.tolist(), strict=True):
                least[kind, name] = min(least.get((kind, name), figure), figure)
        for unit in case.substations:
            if (kva := flow.supplied.get(unit.bus)) is not None:
                fullest = len(kva) * np.abs(kva).max()
                least["share", unit.bus] = grid.derating - fullest / unit.kva
        return np.array([least.get((key[0], zone.limits[key]), 0.0) for zone, key in self.limits])
