"""A plan's dispatch in the unbalanced power flow, against the limits of every phase."""

import hashlib
import threading
from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from stochres._base.cancellation import check_cancelled
from stochres.case.phases._flow import Flow, PhaseFlow
from stochres.case.phases._live import Conductors
from stochres.case.phases._types import letters
from stochres.evaluate._ac_check import VOLTAGE_TOLERANCE, AcCheck, reference_loading
from stochres.evaluate._evaluation import CLOSEST, Limit
from stochres.evaluate._layout import Layout
from stochres.evaluate.phases._points import conductors_of, dispatch_of, state_of
from stochres.model._schedule import Schedule, Topology

_NETWORKS_KEPT = 3
_POINTS_KEPT = 4096
_Nearest = tuple[Limit, ...] | None  # with no scenario or period yet; None: there is no solution


class _Engines:
    """What all checks of one problem share, as a large network takes a second to build."""

    def __init__(self, conductors: Conductors) -> None:
        self.conductors, self.lock = conductors, threading.Lock()
        self.networks: dict[Topology, PhaseFlow] = {}
        self.points: dict[tuple[Topology, bytes], _Nearest] = {}


_ENGINES: WeakKeyDictionary[Layout, _Engines] = WeakKeyDictionary()


class PhaseCheck(AcCheck):
    def __init__(self, layout: Layout, schedule: Schedule) -> None:
        self._problem, self._layout = layout.problem, layout
        self._plan = [schedule.topology(t) for t in range(self._problem.periods)]
        if layout not in _ENGINES:
            _ENGINES[layout] = _Engines(conductors_of(self._problem))
        self._engines = _ENGINES[layout]

    def extremes(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros((3, *values.shape[1:]))
        result[0], result[1] = np.inf, -np.inf
        for row, period in self._points(values):
            if (limits := self._nearest(values[:, row, period], period)) is None:
                result[:, row, period] = np.nan
            else:
                result[:, row, period] = [limit.value for limit in worst_of(limits)]
        return result

    def limits(self, values: np.ndarray, scenarios: np.ndarray) -> Iterator[Limit]:
        for row, period in self._points(values):
            for limit in self._nearest(values[:, row, period], period) or ():
                yield replace(limit, scenario=int(scenarios[row]), period=period)

    def voltages(self, values: np.ndarray) -> np.ndarray:
        """Of each bus's lowest phase."""
        grid = self._problem.grid
        result = np.full((len(grid.names), *values.shape[1:]), np.nan)
        for row, period in self._points(values):
            network, flow = self._flow(values[:, row, period], self._plan[period])
            if flow:
                buses = [grid.index[bus] for bus, _ in network.nodes]
                np.fmin.at(result[:, row, period], buses, flow.voltage)
        return result

    def explain(self, values: np.ndarray, period_index: int) -> str:
        case, limits = self._problem.case, self._nearest(values, period_index)
        if limits is None:
            return "the unbalanced power flow has no solution: voltage collapses"
        low, high, fullest = worst_of(limits)
        for limit, beyond, words in (
            (low, case.v_min - low.value, f"below v_min {case.v_min:g}"),
            (high, high.value - case.v_max, f"above v_max {case.v_max:g}"),
        ):
            if beyond > VOLTAGE_TOLERANCE:
                where = f"on phase {limit.phase} of bus {limit.name}"
                return f"AC voltage {where} is {limit.value:.3f} p.u., {words}"
        what = "current on" if fullest.kind == "branch" else "output of"
        what += f" phase {fullest.phase} of" if fullest.phase else ""
        return f"AC {what} {fullest.kind} {fullest.name} is {fullest.value:.1%} of its limit"

    def _points(self, values: np.ndarray) -> Iterator[tuple[int, int]]:
        """Those of one topology come together."""
        for topology in dict.fromkeys(self._plan):
            for period, own in enumerate(self._plan):
                if own == topology and any(topology.served):
                    yield from ((row, period) for row in range(values.shape[1]))

    def _nearest(self, values: np.ndarray, period: int) -> _Nearest:
        layout, topology, known = self._layout, self._plan[period], self._engines.points
        state = values[: layout.level.stop], values[layout.share]
        key = topology, hashlib.sha256(np.concatenate(state).round(9).tobytes()).digest()
        try:
            return known[key]
        except KeyError:
            network, flow = self._flow(values, topology)
        if len(known) > _POINTS_KEPT:
            known.clear()
        found = known[key] = tuple(self._limits(network, flow, values)) if flow else None
        return found

    def _flow(self, values: np.ndarray, topology: Topology) -> tuple[PhaseFlow, Flow | None]:
        check_cancelled()
        engines = self._engines
        with engines.lock:
            if (network := engines.networks.pop(topology, None)) is None:
                if len(engines.networks) >= _NETWORKS_KEPT:
                    del engines.networks[next(iter(engines.networks))]
                network = PhaseFlow(engines.conductors, state_of(self._problem, topology))
            engines.networks[topology] = network
            return network, network.solve(dispatch_of(self._layout, topology, values))

    def _limits(self, network: PhaseFlow, flow: Flow, values: np.ndarray) -> Iterator[Limit]:
        layout, grid = self._layout, self._problem.grid
        for kind, places, figures, sign in (
            ("v_min", network.nodes, flow.voltage, 1),
            ("v_max", network.nodes, flow.voltage, -1),
            ("branch", network.conductors, flow.amperes / network.limits, -1),
        ):
            for at in np.argsort(sign * figures, kind="stable")[: 3 * CLOSEST].tolist():
                name, node = places[at]
                yield Limit(kind, name, float(figures[at]), 0, 0, letters([node]))
        for name, kva in flow.supplied.items():
            own = [index for index in layout.leaders if layout.units[index].bus == grid.index[name]]
            kind, power = layout.units[own[0]].kind if own else "master", kva / grid.base_kva
            total = reference_loading(layout, own, values[:, None], power.sum(keepdims=True))
            yield Limit(kind, name, float(total[0]), 0, 0)
            shares = values[layout.share][[layout.leaders.index(index) for index in own]]
            rating = max(shares @ [layout.units[index].rating.apparent for index in own], 1e-6)
            node = self._engines.conductors.wiring.held_nodes(name)[int(np.abs(power).argmax())]
            loading = float(len(power) * np.abs(power).max() / rating)
            yield Limit(kind, name, loading, 0, 0, letters([node]))


def worst_of(limits: tuple[Limit, ...]) -> tuple[Limit, Limit, Limit]:
    """The lowest voltage, the highest, and the highest loading."""
    return (
        min((x for x in limits if x.kind == "v_min"), key=lambda x: x.value),
        max((x for x in limits if x.kind == "v_max"), key=lambda x: x.value),
        max((x for x in limits if x.kind not in ("v_min", "v_max")), key=lambda x: x.value),
    )
