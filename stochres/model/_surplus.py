"""A floor under the recourse cost that needs no power flow.

PV that the served loads, shunts and exports cannot take, even on a copper plate with every
load raised by DR, is curtailed or lost. Either way it costs at least the curtailment price.
"""

import numpy as np

from stochres.model._problem import Problem


class Surplus:
    def __init__(self, problem: Problem) -> None:
        grid = problem.grid
        price = problem.kwh * problem.case.curtail_per_kwh
        intake = problem.by_zone_and_profile(grid.load.real * (1 + grid.dr_share))
        outlet = np.bincount(grid.zone, grid.shunt.real * grid.v_max**2)
        for source in grid.sources:
            outlet[grid.zone[source.bus]] -= source.p_min
        self._per_factor = price * (problem.zone_pv - intake)
        self._fixed = -price * outlet

    def by_zone(self, factors: np.ndarray) -> np.ndarray:
        """What serving each zone adds to the floor at one point, before it is clipped at 0."""
        return self._per_factor @ factors + self._fixed

    def floor(self, factors: np.ndarray, served: np.ndarray) -> np.ndarray:
        """The floor at each row of `factors`, for one period's served zones."""
        return np.maximum(factors @ (served @ self._per_factor) + served @ self._fixed, 0)


def least_cost(problem: Problem) -> float:
    """A first bound: serving a zone never raises the sum of the dark cost and the floor."""
    reachable = problem.grid.reachable
    floors = Surplus(problem).floor(problem.factors, reachable).sum(axis=1)
    return float(problem.dark_cost[:, ~reachable].sum() + problem.scenarios.probabilities @ floors)
