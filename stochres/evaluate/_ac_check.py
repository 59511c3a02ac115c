"""A plan's dispatch in AC, against the voltage band and every rating (correction 6)."""

from dataclasses import dataclass

import numpy as np

from stochres.evaluate._ac import AcNetwork, Flows
from stochres.evaluate._layout import Layout
from stochres.model._problem import Problem
from stochres.model._schedule import Configuration

VOLTAGE_TOLERANCE = 0.005  # p.u.
RATING_TOLERANCE = 0.02


@dataclass(frozen=True)
class _Period:
    network: AcNetwork
    references: list[int]


class AcCheck:
    """Not for sharing between threads."""

    def __init__(self, problem: Problem, layout: Layout, plan: list[Configuration]) -> None:
        self._problem, self._layout, self._plan = problem, layout, plan
        self._periods = {c: self._period(c) for c in dict.fromkeys(plan) if any(c.served)}

    def extremes(self, values: np.ndarray) -> np.ndarray:
        """(v_min, v_max, loading)[scenario, period] of values [quantity, scenario, period]."""
        result = np.zeros((3, *values.shape[1:]))
        result[0], result[1] = np.inf, -np.inf  # a period with no bus served has no voltage
        for configuration, period in self._periods.items():
            own = [t for t, other in enumerate(self._plan) if other == configuration]
            flows = self._solve(period, values[:, :, own].reshape(len(values), -1))
            loading = np.hstack([flows.loading, self._reference_loading(period, flows)])
            found = (flows.voltage.min(axis=1), flows.voltage.max(axis=1), loading.max(axis=1))
            result[:, :, own] = np.reshape(found, (3, -1, len(own)))
        return result

    def holds(self, extremes: np.ndarray) -> np.ndarray:
        """[scenario, period]. A power flow with no solution, NaN, does not hold."""
        case = self._problem.case
        return (
            (extremes[0] >= case.v_min - VOLTAGE_TOLERANCE)
            & (extremes[1] <= case.v_max + VOLTAGE_TOLERANCE)
            & (extremes[2] <= 1 + RATING_TOLERANCE)
        )

    def explain(self, values: np.ndarray, period_index: int) -> str:
        """The limit that one point's dispatch breaks."""
        case, grid = self._problem.case, self._problem.grid
        period = self._periods[self._plan[period_index]]
        flows = self._solve(period, values[:, None])
        voltage = flows.voltage[0]
        if np.isnan(voltage).any():
            return "the AC power flow has no solution: voltage collapses"
        for row, beyond, limit in (
            (voltage.argmin(), case.v_min - voltage.min(), f"below v_min {case.v_min:g}"),
            (voltage.argmax(), voltage.max() - case.v_max, f"above v_max {case.v_max:g}"),
        ):
            if beyond > VOLTAGE_TOLERANCE:
                bus = grid.names[period.network.buses[row]]
                return f"AC voltage at bus {bus} is {voltage[row]:.3f} p.u., {limit}"
        loading = np.append(flows.loading[0], self._reference_loading(period, flows)[0])
        names = [f"current on branch {branch.name}" for branch in period.network.branches]
        names += [f"output of {grid.sources[index].label}" for index in period.references]
        return f"AC {names[int(loading.argmax())]} is {loading.max():.1%} of its limit"

    def _period(self, configuration: Configuration) -> _Period:
        case, grid = self._problem.case, self._problem.grid
        served = np.array(configuration.served)[grid.zone]
        names = {grid.names[bus] for bus in np.flatnonzero(served)}
        live = {grid.lines[line].name for line in configuration.live}
        branches = [
            branch
            for branch in case.branches
            if branch.start in names
            and (branch.name in live if branch.switchable else branch.closed)
        ]
        references = configuration.references(grid)
        slacks = [(grid.sources[index].bus, grid.sources[index].v_set) for index in references]
        return _Period(
            AcNetwork(case, np.flatnonzero(served).tolist(), branches, slacks), references
        )

    def _solve(self, period: _Period, values: np.ndarray) -> Flows:
        grid, layout = self._problem.grid, self._layout
        drawn = grid.load[:, None] * values[layout.level]
        for index, source in enumerate(grid.sources):
            if index not in period.references:
                drawn[source.bus] -= values[layout.source_p][index]
                drawn[source.bus] -= 1j * values[layout.source_q][index]
        drawn[layout.sites] -= values[layout.meg_p] + 1j * values[layout.meg_q]
        for unit, output in zip(grid.pv, values[layout.pv], strict=True):
            drawn[unit.bus] -= output
        return period.network.solve(drawn[period.network.buses].T)

    def _reference_loading(self, period: _Period, flows: Flows) -> np.ndarray:
        """Output over rating. Power that a reference may not take back counts from 1 up."""
        sources = [self._problem.grid.sources[index] for index in period.references]
        rating, p_min, p_max, q_max = np.array(
            [(source.rating, source.p_min, source.p_max, source.q_max) for source in sources]
        ).T
        p, q = flows.slack.real, np.abs(flows.slack.imag)
        backwards = (p_min - p) / rating
        shares = (
            np.abs(flows.slack) / rating,
            p / p_max,
            np.where(q_max > 0, q / (q_max + 1e-30), 0),
            np.where((q_max == 0) & (q / rating > RATING_TOLERANCE), 1 + q / rating, 0),
            np.where(backwards > RATING_TOLERANCE, 1 + backwards, 0),
        )
        return np.max(shares, axis=0)
