"""A floor under the cost of any one period, which matters once all is restored."""

import numpy as np

from stochres.evaluate.recourse import point_lps
from stochres.evaluate.template import Template


def running_floor(template: Template, periods: range) -> float:
    """In each period some zone is dark, or all are served and the mean point has to be operated.

    That point's LP may set every switch, master and signal as it likes, and has no stocks.
    """
    problem, total = template.problem, 0.0
    lps = point_lps(template, decisive=False)
    grid, kinds = problem.grid, np.array([kind for kind, *_ in template.keys])
    zones = np.array([index if kind == "served" else 0 for kind, index, _ in template.keys], int)
    for period in periods:
        dark = problem.dark_cost[period]
        at_stake = grid.reachable & ~grid.kept & (dark > 0)
        low = np.select(
            [kinds == "served", kinds == "signal"], [(at_stake | grid.kept)[zones], -np.inf]
        )
        high = np.select([kinds == "served", kinds == "signal"], [grid.reachable[zones], np.inf], 1)
        least = lps(period).least_within(low, high, problem.mean_factors[period])
        total += dark[~grid.reachable].sum() + min(least, dark[at_stake].min(initial=np.inf))
    return total
