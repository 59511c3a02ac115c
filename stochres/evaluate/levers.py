"""What the control room can move at one moment of a plan, as columns of a point's values."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from stochres.evaluate.evaluation import Evaluation
from stochres.evaluate.fixed_plan import FixedPlan
from stochres.evaluate.phases.points import undispatched
from stochres.evaluate.unit_rules import UnitRules
from stochres.resources.loads import dr_shares

_FAR = 3.0  # times a unit's rating: a wish that takes it to the edge of what it may give
_WISHES = (
    _FAR,
    _FAR + 0.4j,
    _FAR + _FAR * 1j,
    0.4 + _FAR * 1j,
    _FAR * 1j,
    _FAR - _FAR * 1j,
    -_FAR * 1j,
    -_FAR,
)
NOISE = 1e-6  # p.u.


class Levers:
    """A lever is a few columns, of which any mixture may be added to the values. The first is
    where it stands at the start."""

    def __init__(self, trial: FixedPlan, evaluation: Evaluation) -> None:
        self._trial, self._evaluation = trial, evaluation
        self._problem, self._layout = trial.bench.problem, trial.bench.layout
        units = self._layout.units
        self._bus = np.array([unit.bus for unit in units], dtype=int)
        self._is_load = np.array([not unit.listed for unit in units], dtype=bool)
        self.dispatched = [
            n for n, u in enumerate(units) if u.listed and u.kind not in ("substation", "pv")
        ]
        self._corners: dict[int, np.ndarray] = {}

    def loads(self, factors: np.ndarray, period: int, online: Mapping[int, int]) -> np.ndarray:
        """With no unit at work but the references. A bus that is dark in this period is as cold as
        in the next."""
        layout, grid, low = self._layout, self._problem.grid, self._evaluation.low
        values = undispatched(layout, factors[None])[:, 0]
        values[layout.p] = 0
        is_served = self._trial.schedule.served[period, grid.zone[self._bus]]
        when = np.where(is_served, period, min(period + 1, self._problem.periods - 1))
        profile = grid.profile[self._bus]
        scale = factors[profile] / np.maximum(self._peaks[when, profile], NOISE) * self._is_load
        for rows in (layout.p, layout.q):
            values[rows] = scale * np.minimum(low[rows][np.arange(len(when)), when], 0)
        for row, unit in enumerate(layout.leaders, layout.share.start):
            if (bus := layout.units[unit].bus) in online:
                values[row] = self._evaluation.high[row, online[bus]]
        return values

    def stress(self, period: int) -> np.ndarray:
        """The most that the plan adds to the load: by charging, and by repaying DR."""
        layout, values = self._layout, np.zeros(self._layout.size)
        rows = layout.p.start + np.array(self.dispatched, dtype=int)
        values[rows] = np.minimum(self._evaluation.low[rows, period], 0)
        raised = self._evaluation.high[layout.stored, period][layout.dr_stocks]
        values[layout.level][layout.dr_buses] = np.maximum(raised, 0)
        return values

    def of_pv(self, factors: np.ndarray, online: Mapping[int, int]) -> Iterator[np.ndarray]:
        layout, sun = self._layout, undispatched(self._layout, factors[None])[:, 0]
        column = np.zeros((layout.size, 1))
        for unit in (unit for unit in layout.kinds.get("pv", ()) if self._bus[unit] in online):
            column[layout.p.start + unit] = sun[layout.p.start + unit]
        if column.any():
            yield column

    def of_units(self, online: Mapping[int, int]) -> Iterator[np.ndarray]:
        layout = self._layout
        for place, unit in enumerate(self.dispatched):
            if (period := online.get(int(self._bus[unit]))) is not None:
                power = self._corners_in(period)[:, place]
                columns = np.zeros((layout.size, len(power)))
                columns[layout.p.start + unit], columns[layout.q.start + unit] = (
                    power.real,
                    power.imag,
                )
                yield columns

    def of_loads(self, factors: np.ndarray, period: int) -> Iterator[np.ndarray]:
        """Demand response as far as the plan calls it, and emergency cuts if it makes any."""
        layout, problem, case = self._layout, self._problem, self._problem.case
        level, shifts = factors[problem.grid.profile], np.zeros(len(case.buses))
        lowered = self._evaluation.low[layout.stored, period][layout.dr_stocks]
        shifts[layout.dr_buses] = np.minimum(lowered, 0)
        moves = [np.maximum(shifts, -dr_shares(case, problem.settings) * level)]
        if self._evaluation.high[layout.total["emergency"], period] > NOISE:
            is_priced = [
                bool(bus.emergency_per_kwh or case.emergency_per_kwh) for bus in case.buses
            ]
            moves.append(np.where(is_priced, -level, moves[0]))
        if np.any(moves):
            columns = np.zeros((layout.size, len(moves)))
            columns[layout.level] = np.transpose(moves)
            yield columns

    def _corners_in(self, period: int) -> np.ndarray:
        """[corner, unit]: its mean output, and the ends of what its own rules allow."""
        if period not in self._corners:
            layout, trial, own = self._layout, self._trial, self.dispatched
            rules = UnitRules(trial.bench.template(), period, own)
            size = np.array([layout.units[unit].rating.apparent for unit in own])
            found = [self._evaluation.mean[:, period] / (1 - self._evaluation.failed_probability)]
            for wish in map(complex, _WISHES):
                values = np.zeros(layout.size)
                values[rules.rows] = np.concatenate([wish.real * size, wish.imag * size])
                inputs, factors = trial.plan_inputs()[period], self._problem.mean_factors[period]
                found.append(rules.nearest(values, inputs, factors))
            power = [v[layout.p][own] + 1j * v[layout.q][own] for v in found if v is not None]
            self._corners[period] = np.array(power)
        return self._corners[period]

    @cached_property
    def _peaks(self) -> np.ndarray:
        return self._problem.factors.max(axis=0)
