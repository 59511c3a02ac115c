"""Larger bundles, for a gap that no multipliers close.

With binary decisions the best Lagrangian bound can lie well below the optimum. Merging two bundles
never lowers that bound, and with a single bundle it is the optimum.
"""

from stochres.methods.ph.bundles import deal
from stochres.solve import tuning
from stochres.solve.search import Search, log

# The iterations in which the gap has to halve. A small case loses little by a larger MILP.
_ITERATIONS, _ITERATIONS_IF_SMALL = 12, 4


class Merging:
    def __init__(self, search: Search, bundles: int) -> None:
        self._search, self.groups = search, deal(search.problem, bundles)
        self._allowed = search.options.ph_bundles is None and not search.options.plain
        small = len(search.problem.grid.names) <= tuning.SMALL_BUSES
        self._window = _ITERATIONS_IF_SMALL if small else _ITERATIONS
        self._gaps: list[float] = []  # by iteration, since the last merge
        self.whole = False  # all bundles have become one

    def watch(self) -> None:
        """Call this after each iteration."""
        if self._search.best:
            self._gaps.append(self._search.objective - self._search.bound)

    @property
    def due(self) -> bool:
        gaps, window = self._gaps, self._window
        return self._allowed and len(gaps) > window and gaps[-1] > gaps[-1 - window] / 2

    def merge(self) -> bool:
        """Join the bundles in pairs. False if that leaves PH nothing to do."""
        search, groups = self._search, self.groups
        if not self._allowed:
            return False
        half = (len(groups) + 1) // 2
        self.groups = [sorted(s for group in groups[at::half] for s in group) for at in range(half)]
        self._gaps, self.whole = [], half == 1
        log.info("PH: the gap closes too slowly, so %d bundles merge into %d", len(groups), half)
        if self.whole and len(groups) > 1:
            search.notes.append(
                f"PH's own iterations proved a bound of {search.bound:,.2f}. Its bundles then "
                "merged into one model, which went on from there."
            )
        return not self.whole
