"""The first stage: served zones, live switches, masters and MEG trips.

A stage is a run of periods that share one topology: each period in the full dynamic model,
the whole day under static switching, and something in between in a reduced model.
"""

from collections.abc import Container, Iterator, Sequence

import numpy as np
import pyomo.environ as pyo

from stochres.model._point import Term
from stochres.model._problem import Problem
from stochres.model._schedule import Schedule
from stochres.model._topology import define_topology
from stochres.model.resources._meg import define_meg_trips


class FirstStage:
    def __init__(self, model: pyo.Block, problem: Problem, stage_of: Sequence[int]) -> None:
        self.model, self.problem, self.stage_of = model, problem, list(stage_of)
        self.stages = range(max(stage_of) + 1)
        define_topology(model, problem.grid, self.stages)
        define_meg_trips(model, problem.grid)

    def served(self, zone: int, period: int) -> Term:
        variable = self.model.served[zone, self.stage_of[period]]
        return variable.lb if variable.lb == variable.ub else variable

    def cost(self, periods: Container[int] | None = None) -> Term:
        """Expected shedding and PV lost in the dark: exact, as both are linear in the profiles."""
        return sum(
            float(cost) * (1 - self.served(zone, period))
            for (period, zone), cost in np.ndenumerate(self.problem.dark_cost)
            if cost and (periods is None or period in periods)
        )

    def decisions(self) -> list[Term]:
        """The binaries that make a plan; all other variables follow from them."""
        model = self.model
        families = (model.served, model.live, model.master, model.sent)
        return [variable for family in families for variable in family.values()]

    def read(self) -> Schedule:
        """The plan in the variables' current values."""
        return self.schedule(np.array([variable.value or 0 for variable in self.decisions()]))

    def schedule(self, values: np.ndarray) -> Schedule:
        """The plan in these values of `decisions()`."""
        grid, model = self.problem.grid, self.model
        sizes = np.cumsum([len(model.served), len(model.live), len(model.master)])
        served, closed, master, sent = np.split(values > 0.5, sizes)
        live = np.zeros((len(grid.lines), len(self.stages)), dtype=bool)
        live[list(grid.switches)] = closed.reshape(-1, len(self.stages))
        trips = [trip for (trip, _), on in zip(model.sent, sent, strict=True) if on]
        return Schedule(
            served=served.reshape(-1, len(self.stages)).T[self.stage_of],
            live=live.T[self.stage_of],
            masters=frozenset(g for g, on in zip(model.master, master, strict=True) if on),
            sent=tuple(trips.count(trip) for trip in range(len(grid.megs.trips))),
        )

    def values(self, schedule: Schedule) -> np.ndarray:
        """Values of `decisions()` for a plan; each stage takes its last period."""
        return np.fromiter(self._values(schedule), dtype=float)

    def _values(self, schedule: Schedule) -> Iterator[bool]:
        last = {stage: period for period, stage in enumerate(self.stage_of)}
        yield from (schedule.served[last[stage], zone] for zone, stage in self.model.served)
        yield from (schedule.live[last[stage], line] for line, stage in self.model.live)
        yield from (source in schedule.masters for source in self.model.master)
        yield from (unit < schedule.sent[trip] for trip, unit in self.model.sent)
