"""One run of HiGHS on a MILP, with its callbacks and its count of work."""

import math
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from stochres.base.clock import Clock
from stochres.base.errors import SolverError
from stochres.solve import work_units
from stochres.solve.request import Outcome, Request

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)
_START_NODES = 200
_PROBING = 1 << 15
# With a good plan to start from, HiGHS's own heuristics take most of its time and find little.
_PROVING = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_find_analytic_centre": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 2,
}
# Presolve is where tiny and huge coefficients most often turn into a wrong "infeasible".
_CAREFUL = {"presolve": "off", "primal_feasibility_tolerance": 1e-6, "random_seed": 1}


class HighsRun:
    def __init__(
        self,
        highs: highspy.Highs,
        columns: np.ndarray,
        request: Request,
        clock: Clock,
        deadline: float,
    ) -> None:
        """`columns` are those of the decisions."""
        self._highs, self._columns, self._request = highs, columns, request
        self._clock, self._deadline = clock, deadline
        self._entries = highs.getNumNz()
        self._work = 0.0
        self._stop: list[BaseException | None] = []

    def solve(self, *, careful: bool) -> Outcome:
        highs, request = self._highs, self._request
        options: dict[str, Any] = {"mip_rel_gap": request.gap, "mip_abs_gap": request.absolute_gap}
        options |= {"threads": request.threads, **(_PROVING if request.proving else {})}
        options |= _CAREFUL if careful else {}
        options["presolve_rule_off"] = 0 if request.probing else _PROBING
        if request.nodes:
            options["mip_max_nodes"] = request.nodes
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.resetGlobalScheduler(True)  # the thread count is fixed when a scheduler starts
        self._spend(work_units.PER_ENTRY * self._entries)
        if request.start is not None:
            self._set_start(request.start)
        highs.cbMipImprovingSolution += self._guarded(self._on_solution)
        highs.cbMipInterrupt += self._guarded(self._on_poll)
        self._run(highs)
        return self._outcome()

    def _run(self, highs: highspy.Highs) -> None:
        highs.cbMipInterrupt += self._interrupt
        highs.setOptionValue("time_limit", max(self._deadline - self._clock.elapsed, 0.0))
        try:
            highs.run()
        except (RuntimeError, ValueError) as error:
            raise SolverError(f"HiGHS failed: {error}") from error
        finally:
            highs.clearCallbacks()  # they would keep this run and its model alive
        for stopped_by in filter(None, self._stop):
            raise stopped_by
        self._clock.check()

    def _set_start(self, start: np.ndarray) -> None:
        """Complete the start in a copy of the model.

        HiGHS would do so itself, but it hands the bounds of that narrower problem to the callbacks.
        """
        copy = highspy.Highs()
        copy.silent()
        copy.passOptions(self._highs.getOptions())
        copy.setOptionValue("mip_max_nodes", _START_NODES)
        copy.passModel(self._highs.getLp())
        copy.changeColsBounds(len(self._columns), self._columns, start, start)
        self._run(copy)
        if copy.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            self._highs.setSolution(copy.getSolution())

    def _guarded(self, ask: Callable[[Any], bool]) -> Callable[[Any], None]:
        """An exception must not unwind through HiGHS."""

        def callback(event: Any) -> None:
            try:
                self._clock.check()
                if not self._stop and ask(event.data_out):
                    self._stop.append(None)
            except BaseException as error:
                self._stop.append(error)

        return callback

    def _interrupt(self, event: Any) -> None:
        if self._stop or self._clock.cancelled.is_set():
            event.interrupt()

    def _on_solution(self, data: Any) -> bool:
        return self._request.on_solution(np.array(data.mip_solution)[self._columns])

    def _on_poll(self, data: Any) -> bool:
        # HiGHS's own heuristics call nothing back, and take most of a small MILP's time.
        paired = min(self._entries if self._request.proving else math.inf, work_units.MOST_PAIRED)
        self._spend(work_units.PER_POLL_ENTRY_PAIR * self._entries * paired)
        # An infinite bound counts only once the run has ended, and a second one agrees.
        bound = data.mip_dual_bound if math.isfinite(data.mip_dual_bound) else -math.inf
        return self._request.on_bound(bound) or self._work > self._request.work

    def _spend(self, work: float) -> None:
        self._work += work
        self._clock.work += work / self._request.side_by_side

    def _outcome(self) -> Outcome:
        highs = self._highs
        status, info = highs.getModelStatus(), highs.getInfo()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            return Outcome(None, math.inf, math.inf, finished=True)
        if status == _Status.kMemoryLimit:
            raise MemoryError
        if status not in (_Status.kOptimal, *_STOPPED):
            raise SolverError(f"HiGHS failed: {highs.modelStatusToString(status)}")
        bound = info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else -math.inf
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Outcome(None, math.inf, bound, finished=False)
        solution, objective = np.array(highs.getSolution().col_value), info.objective_function_value
        values = solution[self._columns]
        return Outcome(values, objective, bound, status == _Status.kOptimal)
