"""The recourse cost near one plan, as a plane that lies below it for every plan."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochres.evaluate.gate import Reading
from stochres.evaluate.recourse import Recourse
from stochres.evaluate.template import Template, input_series
from stochres.model.schedule import Schedule
from stochres.resources.paper import paper_view

# At a plan itself many duals are optimal, and most overrate what an open switch or a dark zone
# could give. A small step towards a half-restored network picks those with the gentlest slopes.
_STEP = 1e-4
_INTERIOR = {"served": 0.9, "live": 0.6, "master": 0.2, "signal": 0.4}
_LOOSE = 0.7


@dataclass(frozen=True)
class Plane:
    constant: float
    slopes: np.ndarray  # [period, input], by `Tangents.keys`

    def __add__(self, other: "Plane") -> "Plane":
        return Plane(self.constant + other.constant, self.slopes + other.slopes)

    def __rmul__(self, weight: float) -> "Plane":
        return Plane(weight * self.constant, weight * self.slopes)

    def at(self, inputs: np.ndarray) -> float:
        return self.constant + float((self.slopes * inputs).sum())


class Tangents:
    """An LP of some periods, to which the others lend DR's full room. Not for sharing."""

    def __init__(
        self,
        template: Template,
        schedule: Schedule,
        reading: Reading,
        periods: Sequence[int],
        *,
        loose: bool = False,
    ) -> None:
        """With `loose`, the planes touch where the switches between served zones are half closed.

        They lie a little lower at the plan, but no change of topology gets round them.
        """
        problem, grid = template.problem, template.problem.grid
        self._template, self._served = template, schedule.served
        self._inside = np.isin(range(problem.periods), periods)
        self._lp = Recourse(template, periods, tied=True)
        self._unit = self._lp.price_as_objective()
        self._floor, self._dr_share = problem.floor, paper_view(problem).grid.dr_share

        # A level is a profile's factor times `served`, so its slope belongs to that zone.
        own = [key[:2] for key in template.keys]
        self.keys = list(dict.fromkeys([*(("served", z) for z in range(len(grid.kept))), *own]))
        place = {key: column for column, key in enumerate(self.keys)}
        self._columns = np.array([place[key] for key in own], dtype=int)
        self.plan = np.array([input_series(schedule, reading, *key) for key in self.keys], float).T
        interior = np.array([_INTERIOR[kind] for kind, _ in self.keys])
        interior[np.flatnonzero(grid.kept)] = 1
        touch = self.plan.copy()
        for column, (kind, index) in enumerate(self.keys if loose else ()):
            if kind == "live":
                touch[:, column] = _LOOSE * schedule.served[:, grid.switches[index]].all(axis=1)
            elif kind == "master":
                touch[:, column] = 0
        self._near = touch + _STEP * (interior - touch)

    def plane(self, factors: np.ndarray) -> Plane | None:
        """For the horizon `factors`. None if the plan cannot operate it."""
        return self._plane(factors, self._near) or self._plane(factors, self.plan)

    def floor(self, factors: np.ndarray, weights: np.ndarray) -> Plane:
        """The surplus floor of the periods left out, summed over the horizons `factors`."""
        slopes = np.zeros_like(self.plan)
        for period in np.flatnonzero(~self._inside):
            share = weights * (self._floor.at(factors[:, period], self._served[period]) > 0)
            if share.any():
                mean = np.average(factors[:, period], axis=0, weights=share)
                slopes[period, : self._served.shape[1]] = share.sum() * self._floor.by_zone(mean)
        return Plane(0.0, slopes)

    def _plane(self, factors: np.ndarray, at: np.ndarray) -> Plane | None:
        template, inside, grid = self._template, self._inside, self._template.problem.grid
        room = factors[:, grid.profile] * self._dr_share * ~inside[:, None]
        buses = template.layout.dr_buses
        self._lp.open_with((room * at[:, grid.zone]).sum(axis=0)[buses])
        inputs = at[inside][:, self._columns]
        if not self._lp.operable(inputs, factors[inside]):
            return None
        cost, by_input, by_credit = self._lp.sensitivity()
        slopes, rows = np.zeros_like(at), np.flatnonzero(inside)[:, None]
        np.add.at(slopes, (rows, self._columns), template.inputs(by_input, factors[inside]))
        np.add.at(slopes.T, grid.zone[buses], (room[:, buses] * by_credit).T)
        return self._unit * Plane(cost - float((slopes * at).sum()), slopes)
