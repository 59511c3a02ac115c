"""The problem as the fast paths see it: the paper's resources as tables, and nothing else."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from stochres.model.grid import Grid
from stochres.model.problem import Floor, Problem
from stochres.model.schedule import Schedule
from stochres.resources.loads import dr_shares
from stochres.resources.megs import MEG, Megs, megs_of
from stochres.resources.pv import PvUnit, pv_of
from stochres.resources.resource import Resource
from stochres.resources.sources import Source, sources_of


@dataclass(frozen=True, eq=False, kw_only=True)
class PaperGrid(Grid):
    dr_share: np.ndarray  # by bus
    sources: tuple[Source, ...]
    pv: tuple[PvUnit, ...]
    megs: Megs

    @cached_property
    def black_starts(self) -> list[int]:
        return [index for index, source in enumerate(self.sources) if source.can_be_master]

    def schedule(
        self, served: np.ndarray, live: np.ndarray, masters: Collection[int], sent: Sequence[int]
    ) -> Schedule:
        """`masters` are sources that lead all day, and `sent` counts the MEGs on each trip."""
        master = np.zeros((len(served), len(self.names)), dtype=bool)
        master[:, [self.sources[source].bus for source in masters]] = True
        trips = zip(self.megs.trips, sent, strict=True)
        chosen = frozenset((MEG, key) for trip, units in trips for key in trip.decisions(units))
        return Schedule(served, live, master, chosen)


@dataclass(frozen=True, eq=False, kw_only=True)
class PaperProblem(Problem):
    grid: PaperGrid

    def least_draw(self, point: tuple[int, int]) -> np.ndarray:
        """By bus: the least P and the least Q that its load, shunt and PV draw together."""
        grid, factors = self.grid, self.factors[point]

        def lower(one: np.ndarray, other: np.ndarray) -> np.ndarray:
            return np.minimum(one.real, other.real) + 1j * np.minimum(one.imag, other.imag)

        demand = grid.load * factors[grid.profile]
        draw = lower(demand * (1 - grid.dr_share), demand * (1 + grid.dr_share))
        draw += lower(grid.shunt * grid.v_min**2, grid.shunt * grid.v_max**2)
        for unit in grid.pv:
            draw[unit.bus] -= unit.rating * factors[unit.profile]
        return draw


_views: WeakKeyDictionary[Problem, PaperProblem] = WeakKeyDictionary()


def paper_view(problem: Problem) -> PaperProblem:
    """Whatever else the problem has is left out. So the view proves nothing if it has `extras`."""
    if isinstance(problem, PaperProblem):
        return problem
    if problem not in _views:
        case, grid = problem.case, problem.grid
        tables = PaperGrid(
            **{field.name: getattr(grid, field.name) for field in fields(Grid)},
            dr_share=dr_shares(case, problem.settings),
            sources=sources_of(case, grid),
            pv=pv_of(case, grid),
            megs=megs_of(case, grid, problem.settings.meg_units),
        )
        own: dict[str, Any] = {
            "grid": tables,
            "components": tuple(c for c in problem.components if isinstance(c, Resource)),
            "settings": replace(problem.settings, cvar=None, fast_paths=True),
            "extras": {},
        }
        shared = {field.name: getattr(problem, field.name) for field in fields(Problem)}
        _views[problem] = PaperProblem(**(shared | own))
    return _views[problem]


def surplus_floor(problem: PaperProblem) -> Floor:
    """PV that the served loads, shunts and exports cannot take is curtailed or lost.

    That holds even on a copper plate with every load raised by DR, so it needs no power flow.
    """
    grid, price = problem.grid, problem.kwh * problem.case.curtail_per_kwh
    intake = problem.by_zone_and_profile(grid.load.real * (1 + grid.dr_share))
    outlet = np.bincount(grid.zone, grid.shunt.real * grid.v_max**2)
    for source in grid.sources:
        outlet[grid.zone[source.bus]] -= source.p_min
    return Floor(price * (problem.zone_supply - intake), -price * outlet)
