"""A plan's dispatch in the unbalanced power flow, against the limits of every phase."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from stochres.base.clock import Clock
from stochres.case.phases.types import letters
from stochres.evaluate.ac_check import AcCheck, reference_loading, reference_slope
from stochres.evaluate.evaluation import CLOSEST, Limit, worst_of
from stochres.evaluate.layout import Layout
from stochres.evaluate.phases.engines import Engines, Nearest
from stochres.evaluate.phases.points import dispatch_of
from stochres.model.schedule import Topology
from stochres.powerflow.script import Dispatch
from stochres.powerflow.unbalanced import Flow, PhaseFlow

_Key = tuple[Topology, bytes]
_WORTH_A_THREAD = 100_000  # bus-points: more work than a further engine takes to build a network


class PhaseCheck(AcCheck):
    def __init__(
        self, engines: Engines, layout: Layout, by_period: Sequence[Topology], clock: Clock
    ) -> None:
        self._problem, self._layout = layout.problem, layout
        self._plan = by_period
        self._engines, self._clock = engines, clock

    def extremes(self, values: np.ndarray) -> np.ndarray:
        """Like points are run once, and the others are shared among the engines."""
        result = np.zeros((3, *values.shape[1:]))
        result[0], result[1] = np.inf, -np.inf
        alike: dict[_Key, list[tuple[int, int]]] = {}
        for row, period in self._points(values):
            alike.setdefault(self._key(values[:, row, period], period), []).append((row, period))

        def run(keys: list[_Key]) -> None:
            for key in keys:
                rows, periods = zip(*alike[key], strict=True)
                limits = self._nearest(key, values[:, rows[0], periods[0]])
                found = np.nan if limits is None else [[each.value] for each in worst_of(limits)]
                result[:, rows, periods] = found

        keys, work = list(alike), len(alike) * len(self._problem.grid.names)
        count = max(min(self._engines.threads, work // _WORTH_A_THREAD), 1)
        shares = [keys[len(keys) * k // count : len(keys) * (k + 1) // count] for k in range(count)]
        with ThreadPoolExecutor(count) as pool:
            list((pool.map if count > 1 else map)(run, shares))
        return result

    def limits(self, values: np.ndarray, scenarios: np.ndarray) -> Iterator[Limit]:
        for row, period in self._points(values):
            for limit in self.nearest(values[:, row, period], period) or ():
                yield replace(limit, scenario=int(scenarios[row]), period=period)

    def voltages(self, values: np.ndarray) -> np.ndarray:
        """Of each bus's lowest phase."""
        grid = self._problem.grid
        result = np.full((len(grid.names), *values.shape[1:]), np.nan)
        for row, period, network, flow in self._solved(values):
            buses = [grid.index[bus] for bus, _ in network.nodes]
            np.fmin.at(result[:, row, period], buses, flow.voltage)
        return result

    def currents(self, values: np.ndarray) -> np.ndarray:
        """Of each branch's fullest phase."""
        place = {branch.name: n for n, branch in enumerate(self._problem.case.branches)}
        result = np.full((len(place), *values.shape[1:]), np.nan)
        for row, period, network, flow in self._solved(values):
            branches = [place[branch] for branch, _ in network.conductors]
            np.fmax.at(result[:, row, period], branches, flow.amperes)
        return result

    def _solved(self, values: np.ndarray) -> Iterator[tuple[int, int, PhaseFlow, Flow]]:
        for row, period in self._points(values):
            with self._engines.network(topology := self._plan[period]) as network:
                flow = network.solve(self._dispatch(topology, values[:, row, period]))
            if flow:
                yield row, period, network, flow

    def nearest(self, values: np.ndarray, period_index: int) -> Nearest:
        return self._nearest(self._key(values, period_index), values)

    def _points(self, values: np.ndarray) -> Iterator[tuple[int, int]]:
        """Those of one topology come together."""
        for topology in dict.fromkeys(self._plan):
            for period, own in enumerate(self._plan):
                if own == topology and any(topology.served):
                    yield from ((row, period) for row in range(values.shape[1]))

    def _dispatch(self, topology: Topology, values: np.ndarray) -> Dispatch:
        return dispatch_of(self._engines.conductors.wiring, self._layout, topology, values)

    def _key(self, values: np.ndarray, period: int) -> _Key:
        state = values[: self._layout.level.stop], values[self._layout.share]
        # Adding 0 turns -0.0 into 0.0.
        return self._plan[period], hashlib.sha256(np.concatenate(state).round(9) + 0.0).digest()

    def _nearest(self, key: _Key, values: np.ndarray) -> Nearest:
        try:
            return self._engines.points[key]
        except KeyError:
            self._clock.check()
        with self._engines.network(topology := key[0]) as network:
            flow = network.solve(self._dispatch(topology, values))
            found = tuple(self._limits(network, flow, values)) if flow else None
        self._engines.remember(key, found)
        return found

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
            slope = reference_slope(layout, own, values, power.sum())
            yield Limit(kind, name, float(total[0]), 0, 0, slope=slope)
            shares = values[layout.share][[layout.leaders.index(index) for index in own]]
            rating = max(shares @ [layout.units[index].rating.apparent for index in own], 1e-6)
            fullest = int(np.abs(power).argmax())
            phase = letters([self._engines.conductors.wiring.held_nodes(name)[fullest]])
            loading = float(len(power) * abs(power[fullest]) / rating)
            slope = complex(np.exp(1j * np.angle(power[fullest])) / rating)
            yield Limit(kind, name, loading, 0, 0, phase, slope)
