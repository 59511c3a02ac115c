"""The feeder search's part in `ccg`: it takes turns with the MILPs, and its plans get checked."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from stochres.base.compiling import is_compiled
from stochres.bounds.critical import CriticalPoints
from stochres.bounds.feeders.branch_and_bound import BranchAndBound
from stochres.bounds.feeders.day import Day
from stochres.bounds.feeders.roots import TooManyTrees
from stochres.bounds.feeders.schedule import schedule_of
from stochres.bounds.feeders.trees import grow_trees
from stochres.solve import tuning
from stochres.solve.search import Search, log
from stochres.solve.uncompiled import skipped
from stochres.solve.work_units import Pace

_NEAR = 2  # tolerances: further off, its own plans are the best hope of closing the gap


class FeederSearch:
    def __init__(self, search: Search, critical: CriticalPoints) -> None:
        self._search, self._critical = search, critical
        self._turn = tuning.TURN * max(1, len(search.problem.grid.lines) / tuning.USUAL_SIZE)
        self._next_turn = 0.0
        self._points: set[tuple[int, int]] = set()
        self._tree_search: BranchAndBound | None = None
        self._trusted, self._next_offer = True, 0.0  # trusted: its last plan held
        if is_compiled(grow_trees) or search.seconds_left > tuning.COMPILE_SECONDS:
            self._restart()
        else:
            search.note(skipped("feeder search"))

    @property
    def due(self) -> bool:
        return self._tree_search is not None and self._search.clock.work >= self._next_turn

    @property
    def leads(self) -> bool:
        """Whether it has solved every stage, and may yet close the gap."""
        tree_search = self._tree_search
        return (
            tree_search is not None
            and tree_search.has_branched
            and not self._is_misled(tree_search)
        )

    def run(self, poll: Callable[[], None]) -> None:
        """Work until it is done or makes no headway. `poll` is called meanwhile."""
        search = self._search
        if not is_compiled(grow_trees):
            log.info("compiling the feeder search; later runs skip this")
        with ThreadPoolExecutor(search.threads) as pool:
            try:
                while self._tree_search and not search.finished:
                    if not self._take_turn(self._tree_search, pool, poll):
                        break
            except TooManyTrees:
                self._stop()
            finally:
                if self._tree_search:
                    self._tree_search.halt()
        self._next_turn = search.clock.work + self._turn * (1 if self.leads else tuning.LONG_REST)
        self._turn *= 2

    def _take_turn(
        self, tree_search: BranchAndBound, pool: ThreadPoolExecutor, poll: Callable[[], None]
    ) -> bool:
        """False if it made no headway. Only its own work counts, not that of checks."""
        search, clock = self._search, self._search.clock
        left, lack, solved = self._turn, self._lack(tree_search), len(tree_search.stage_bounds)
        while left > 0 and not search.finished:
            clock.check()
            started = clock.work
            tree_search.step(
                pool, search.objective - tuning.BOUND_SHARE * search.tolerance, self._wanted
            )
            left -= clock.work - started
            search.raise_first_stage_bound(tree_search.bound)
            for periods, bound in tree_search.stage_bounds.items():
                search.bounds.raise_stage(periods, bound)
                search.bounds.solved_stages.add(periods)
            self._offer(tree_search)
            poll()
            if self._critical.points != self._points:
                self._restart()
                return True
            if tree_search.done:
                self._stop()
                return False
            if self._is_misled(tree_search):
                return False
        return (
            self._lack(tree_search) < (1 - tuning.HEADWAY) * lack
            or len(tree_search.stage_bounds) > solved
        )

    def _is_misled(self, tree_search: BranchAndBound) -> bool:
        """A plan that failed caps its bound just short of what would close the gap."""
        tolerance, left = self._search.tolerance, self._search.objective - tree_search.ceiling
        return not self._trusted and tolerance < left < _NEAR * tolerance

    def _lack(self, tree_search: BranchAndBound) -> float:
        return self._search.objective - self._search.tolerance - tree_search.bound

    @property
    def _wanted(self) -> float:
        search = self._search
        assert search.best is not None
        return search.best.evaluation.first_stage_cost - tuning.NEGLIGIBLE * search.tolerance

    def _offer(self, tree_search: BranchAndBound) -> None:
        search, problem, forests = self._search, self._search.problem, tree_search.plan
        if forests is None or search.finished:
            return
        cost, before, started = (
            tree_search.day.cost(forests),
            search.objective,
            search.clock.work,
        )
        closes = cost - search.bound < search.tolerance * cost / search.objective
        if tree_search.done or (
            started >= self._next_offer and (closes or search.can_afford_check)
        ):
            tree_search.plan = None
            if cost < self._wanted:
                schedule = schedule_of(tree_search.day, forests, problem.periods)
                self._critical.offer(schedule, tree_search.day.end)
                self._trusted, now = search.objective < before, search.clock.work
                self._next_offer = (
                    now if self._trusted else now + tuning.CHECK_PAUSE * (now - started)
                )

    def _stop(self) -> None:
        if self._tree_search:
            self._tree_search.halt()
        self._tree_search = None

    def _restart(self) -> None:
        """Take on the critical points that are known by now."""
        search, problem = self._search, self._search.problem
        assert search.best is not None
        self._stop()
        self._points, plan = self._critical.points, search.best.schedule
        # Where the best plan serves all, the search would list countless forests that do so too.
        if points := problem.holding_back(self._points, plan):
            day, dark = Day(problem, points), ~plan.served
            reached = [
                problem.dark_cost[s.periods][:, dark[s.periods[-1]]].sum() for s in day.stages
            ]
            pace = Pace(search.clock, search.threads, lambda: search.seconds_left <= 0)
            self._tree_search = BranchAndBound(day, reached, pace)
