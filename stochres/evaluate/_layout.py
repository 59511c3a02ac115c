"""Where each quantity of an operating point stands in a vector.

The sweep and the LP both fill such vectors, so what follows need not know which one ran.
"""

from itertools import accumulate

import numpy as np

from stochres.model._grid import Grid

# Network-wide figures: power in p.u., then the extremes of voltage and of loading (1: at a limit).
TOTALS = (
    "load", "substations", "generators", "meg", "pv", "dr_shift", "dr_moved",
    "curtailed", "losses", "emergency", "v_min", "v_max", "loading",
)  # fmt: skip


class Layout:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.sites = list(grid.megs.room)
        buses, sources, sites = len(grid.names), len(grid.sources), len(self.sites)
        sizes = (buses, buses, sources, sources, sites, sites, len(grid.pv), len(TOTALS))
        ends = list(accumulate(sizes))
        (
            self.level,  # each load's factor, after DR and emergency cuts
            self.shift,  # DR's part in it
            self.source_p,
            self.source_q,
            self.meg_p,
            self.meg_q,
            self.pv,
            self.totals,
        ) = (slice(end - size, end) for size, end in zip(sizes, ends, strict=True))
        self.size = ends[-1]
        self.total = {name: self.totals.start + index for index, name in enumerate(TOTALS)}

    def add_up(self, values: np.ndarray) -> None:
        """Fill the totals that follow from the units."""
        load, shift = self.grid.load.real[:, None], values[self.shift]
        is_substation = np.array([source.is_substation for source in self.grid.sources], bool)
        totals = {
            "load": load * values[self.level],
            "substations": values[self.source_p][is_substation],
            "generators": values[self.source_p][~is_substation],
            "meg": values[self.meg_p],
            "pv": values[self.pv],
            "dr_shift": load * shift,
            "dr_moved": load * np.maximum(-shift, 0),
        }
        for name, parts in totals.items():
            values[self.total[name]] = parts.sum(axis=0)
