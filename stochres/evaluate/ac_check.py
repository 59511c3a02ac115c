"""A plan's dispatch in AC, against the voltage band and every rating (correction 6)."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from stochres.case.types import Case
from stochres.evaluate.evaluation import CLOSEST, Limit, closest, worst_of
from stochres.evaluate.layout import Layout
from stochres.model.schedule import Topology
from stochres.powerflow.balanced import AcNetwork, Flows

VOLTAGE_TOLERANCE = 0.0005  # p.u.
RATING_TOLERANCE = 0.001
_STEP = 1e-9  # p.u.


@dataclass(frozen=True)
class _Period:
    network: AcNetwork
    references: list[int]  # buses
    leaders: list[list[int]]  # at each of them: the units that take what the power flow leaves over


class AcCheck:
    """Not for sharing between threads."""

    def __init__(self, layout: Layout, by_period: Sequence[Topology]) -> None:
        self._problem, self._layout = layout.problem, layout
        self._plan = by_period
        self._periods = {c: self._period(c) for c in dict.fromkeys(self._plan) if any(c.served)}

    def extremes(self, values: np.ndarray) -> np.ndarray:
        """(v_min, v_max, loading)[scenario, period] of values [quantity, scenario, period]."""
        result = np.zeros((3, *values.shape[1:]))
        result[0], result[1] = np.inf, -np.inf  # a period with no bus served has no voltage
        for _, own, voltage, loading in self._by_topology(values):
            found = (voltage.min(axis=1), voltage.max(axis=1), loading.max(axis=1))
            result[:, :, own] = np.reshape(found, (3, -1, len(own)))
        return result

    def limits(self, values: np.ndarray, scenarios: np.ndarray) -> Iterator[Limit]:
        """The equipment that comes nearest to its limits."""
        for period, own, voltage, loading in self._by_topology(values):
            for point, limit in self._closest(period, voltage, loading):
                row, index = divmod(point, len(own))
                if limit.value > 0:
                    yield replace(limit, scenario=int(scenarios[row]), period=own[index])

    def nearest(self, values: np.ndarray, period_index: int) -> tuple[Limit, ...] | None:
        """Likewise at one point, with no scenario or period. None: there is no solution."""
        period = self._periods[self._plan[period_index]]
        voltage, loading, slack = self._solve(period, values[:, None])
        if np.isnan(voltage).any():
            return None
        names = self._problem.grid.names
        slopes = {
            names[bus]: reference_slope(self._layout, own, values, power)
            for bus, own, power in zip(period.references, period.leaders, slack[0], strict=True)
        }
        found = (limit for _, limit in self._closest(period, voltage, loading))
        return tuple(replace(limit, slope=slopes.get(limit.name, 0)) for limit in found)

    def broken(self, values: np.ndarray, period: int) -> list[Limit] | None:
        """The limits that one point breaks, the worst of each kind first."""
        if (limits := self.nearest(values, period)) is None:
            return None
        case = self._problem.case
        found = [
            limit
            for limit in closest(limits)
            if excess(case, limit) > (VOLTAGE_TOLERANCE if limit.is_voltage else RATING_TOLERANCE)
        ]
        return sorted(found, key=lambda limit: (not limit.is_voltage, -excess(case, limit)))

    def voltages(self, values: np.ndarray) -> np.ndarray:
        """[bus, scenario, period], with NaN in the dark."""
        result = np.full((len(self._problem.grid.names), *values.shape[1:]), np.nan)
        for period, own, voltage, _ in self._by_topology(values):
            place = np.ix_(period.network.buses, range(values.shape[1]), own)
            result[place] = voltage.T.reshape(voltage.shape[1], -1, len(own))
        return result

    def currents(self, values: np.ndarray) -> np.ndarray:
        """[branch, scenario, period], in amperes, with NaN where it is not live."""
        place = {branch.name: n for n, branch in enumerate(self._problem.case.branches)}
        result = np.full((len(place), *values.shape[1:]), np.nan)
        for t, topology in enumerate(self._plan):
            if period := self._periods.get(topology):
                rows = [place[branch.name] for branch in period.network.branches]
                result[rows, :, t] = self._flows(period, values[:, :, t]).amperes.T
        return result

    def holds(self, extremes: np.ndarray) -> np.ndarray:
        """[scenario, period]. A power flow with no solution, NaN, does not hold."""
        case = self._problem.case
        return (
            (extremes[0] >= case.v_min - VOLTAGE_TOLERANCE)
            & (extremes[1] <= case.v_max + VOLTAGE_TOLERANCE)
            & (extremes[2] <= 1 + RATING_TOLERANCE)
        )

    def explain(self, values: np.ndarray, period: int) -> str:
        """The limit that one point's dispatch breaks, or else its highest loading."""
        case, limits = self._problem.case, self.nearest(values, period)
        if limits is None:
            return "the AC power flow has no solution: voltage collapses"
        limit, *_ = self.broken(values, period) or [worst_of(limits)[2]]
        phase = f"phase {limit.phase} of " if limit.phase else ""
        if limit.is_voltage:
            side = "below" if limit.kind == "v_min" else "above"
            return (
                f"AC voltage {'on' if phase else 'at'} {phase}bus {limit.name} is "
                f"{limit.value:.3f} p.u., {side} {limit.kind} {getattr(case, limit.kind):g}"
            )
        what = "current on" if limit.kind == "branch" else "output of"
        return f"AC {what} {phase}{limit.kind} {limit.name} is {limit.value:.1%} of its limit"

    def _closest(
        self, period: _Period, voltage: np.ndarray, loading: np.ndarray
    ) -> Iterator[tuple[int, Limit]]:
        """Each with the point at which it comes nearest."""
        buses = [self._problem.grid.names[bus] for bus in period.network.buses]
        equipment, count = self._equipment(period), len(period.network.branches)
        for names, table, sign in (
            ([("v_min", bus) for bus in buses], voltage, -1),
            ([("v_max", bus) for bus in buses], voltage, 1),
            (equipment[:count], loading[:, :count], 1),
            (equipment[count:], loading[:, count:], 1),
        ):
            stress = np.nan_to_num(sign * table, nan=-np.inf)
            for column in np.argsort(-stress.max(axis=0), kind="stable")[:CLOSEST]:
                point = int(stress[:, column].argmax())
                if np.isfinite(value := float(table[point, column])):
                    kind, name = names[column]
                    yield point, Limit(kind, name, value, 0, 0)

    def _by_topology(
        self, values: np.ndarray
    ) -> Iterator[tuple[_Period, list[int], np.ndarray, np.ndarray]]:
        for topology, period in self._periods.items():
            own = [t for t, other in enumerate(self._plan) if other == topology]
            voltage, loading, _ = self._solve(period, values[:, :, own].reshape(len(values), -1))
            yield period, own, voltage, loading

    def _equipment(self, period: _Period) -> list[tuple[str, str]]:
        """The kind and name of each column of the loadings."""
        units, names = self._layout.units, self._problem.grid.names
        kinds = (units[own[0]].kind if own else "master" for own in period.leaders)
        return [
            *(("branch", branch.name) for branch in period.network.branches),
            *((kind, names[bus]) for kind, bus in zip(kinds, period.references, strict=True)),
        ]

    def _period(self, topology: Topology) -> _Period:
        case, grid = self._problem.case, self._problem.grid
        served = np.array(topology.served)[grid.zone]
        names = {grid.names[bus] for bus in np.flatnonzero(served)}
        live = {grid.lines[line].name for line in topology.live}
        branches = [
            branch
            for branch in case.branches
            if branch.start in names
            and (branch.name in live if branch.switchable else branch.closed)
        ]
        references, layout = topology.references(grid), self._layout
        slacks = [(bus, grid.set_points[bus]) for bus in references]
        leaders = [[i for i in layout.leaders if layout.units[i].bus == bus] for bus in references]
        network = AcNetwork(case, np.flatnonzero(served).tolist(), branches, slacks, grid.base_kva)
        return _Period(network, references, leaders)

    def _flows(self, period: _Period, values: np.ndarray) -> Flows:
        drawn = self._layout.drawn(values, but=[unit for own in period.leaders for unit in own])
        return period.network.solve(drawn[period.network.buses].T)

    def _solve(self, period: _Period, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """By point: the voltages, the loadings of branches and references, and their output."""
        flows = self._flows(period, values)
        outputs = zip(period.leaders, flows.slack.T, strict=True)
        shares = [reference_loading(self._layout, own, values, power) for own, power in outputs]
        return flows.voltage, np.column_stack([flows.loading, *shares]), flows.slack


def excess(case: Case, limit: Limit) -> float:
    """How far it is beyond its limit: in p.u. of voltage, or as a share of its rating."""
    if limit.kind == "v_min":
        return case.v_min - limit.value
    return limit.value - (case.v_max if limit.kind == "v_max" else 1)


def reference_slope(
    layout: Layout, units: list[int], values: np.ndarray, power: complex
) -> complex:
    """At one point: how fast `reference_loading` grows with the output."""
    steps = power + np.array([0, _STEP, 1j * _STEP])
    at, by_p, by_q = reference_loading(layout, units, values[:, None], steps)
    return complex(by_p - at, by_q - at) / _STEP


def reference_loading(
    layout: Layout, units: list[int], values: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """By point: the units' output over their rating. What they may not give counts from 1 up."""
    ratings = np.array([astuple(layout.units[unit].rating) for unit in units]).reshape(-1, 5)
    present = values[layout.share][[layout.leaders.index(unit) for unit in units]]
    p_min, p_max, q_min, q_max, rating = ratings.T @ present
    rating = np.maximum(rating, 1e-6)
    shares = [np.abs(power) / rating]
    for output, limit in (
        (power.real, p_max),
        (-power.real, -p_min),
        (power.imag, q_max),
        (-power.imag, -q_min),
    ):
        beyond = np.where(output / rating > RATING_TOLERANCE, 1 + output / rating, 0)
        shares.append(np.where(limit > 0, output / np.maximum(limit, 1e-30), beyond))
    return np.max(shares, axis=0)
