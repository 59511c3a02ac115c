"""One chain of annealing: a short loop in Python over the kernel, which one thread runs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochres.base.kernels import Table, as_objects, as_tables, table
from stochres.search import tables as types
from stochres.search.anneal import ANNEAL, LOAD, LOAD_AND_GROW, TASK, Solutions, run
from stochres.search.instance import Encoding
from stochres.search.solutions import with_cold_loads
from stochres.search.tables import DARK, Instance, Solution, Work

_SHAPE = ("zones", "stages", "runs", "whole", "invites", "batches")
_LOADS = 6  # tries, before every load that can be cold is taken to be
_VERDICTS = 2**17
_MOST_CELLS = 200_000  # beyond it, a copy of the whole solution is too dear for catching up


@dataclass(frozen=True)
class Parameters:
    """Temperatures are shares of the mean cost of a zone that the plan leaves dark for a time."""

    first_heat: float = 0.2
    last_heat: float = 0.005
    quench: float = 0.08  # the last share of the work, which takes only gains and has no guide
    routes: float = 0.6  # the largest share of route moves; it is less with few jobs per zone
    trips: float = 0.04
    catch_up: int = 2  # area moves that may follow one of those before it is judged
    hope: float = 8.0  # temperatures: a move that costs more gets none
    zones: float = 3.0  # the mean length of the walk that ruins an area
    stages: float = 0.8  # likewise, how far it reaches back and forward in time
    runs: float = 0.2  # the chance that it reaches as far as the first zone is fed in one way
    whole: float = 0.03  # likewise, through the whole horizon
    whole_if_steady: float = 0.6  # the same with no repairs, where most periods are alike
    invites: float = 0.2  # the chance that all dark zones beside a ruined tree get a try
    batches: float = 0.8  # likewise, that a stage first tries the next one's switches all at once
    steps: int = 60  # of the temperature
    settles: bool = False  # the heat is that of the prices which break ties, and there is no guide


def is_compiled() -> bool:
    """Whether a compiled chain would start at once."""
    from stochres.base import compiling

    return compiling.is_compiled(compiling.compiled_kernel(run))


class Chain:
    def __init__(
        self, encoding: Encoding, instance: Instance, seed: int, *, compiled: bool
    ) -> None:
        self._encoding, self._tables = encoding, instance
        self._form: Callable[[Any], Any] = as_objects
        self._run = run
        if compiled:
            from stochres.base.compiling import compiled_kernel

            self._form, self._run = (lambda tables: tables), compiled_kernel(run)
        self._instance = self._form(instance)
        self._work = self._form(_work_for(encoding, instance, seed))
        self._tasks = self._form(table(TASK, 1))
        self.work = 0  # so far

    def load(self, start: Solution, *, grows: bool = True) -> Solution:
        """As much of it as holds. This becomes the chain's solution, and its best."""
        self._like = start
        for attempt in range(_LOADS + 3):
            self._solutions = self._form(Solutions(*(as_tables(start, start) for _ in range(4))))
            _fields(self._solutions.best.totals)["cost"] = np.inf
            self._call(kind=LOAD_AND_GROW if grows else LOAD)
            if _fields(self._tasks)["is_sound"]:
                break
            # Loads were cold that growth took for warm.
            found = with_cold_loads(self._encoding, self.now, always=attempt >= _LOADS)
            if attempt < _LOADS:
                found.cells[["feed", "head"]] = start.cells[["feed", "head"]]
                found.cells["cold"] |= start.cells["cold"]
                found = start._replace(cells=found.cells)
            start, grows = found, grows and attempt <= _LOADS
        return self.now

    @property
    def now(self) -> Solution:
        return as_tables(self._solutions.now, self._like)  # type: ignore[no-any-return]

    @property
    def best(self) -> Solution:
        """Its cost is infinite if none has kept the cap on operations."""
        return as_tables(self._solutions.best, self._like)  # type: ignore[no-any-return]

    def anneal(self, work: float, parameters: Parameters, progress: Callable[[], float]) -> None:
        """`progress` gives the share of the time that is spent, which may hurry the cooling."""
        instance, started, p = self._tables, self.work, parameters
        (scale, horizon), cells = self._outage(), self._like.cells.size
        if p.settles:
            scale, horizon = 10 * instance.rules.per_action, len(instance.stages)
        penalty = scale * p.first_heat / 3
        jobs, trips = len(instance.jobs), p.trips * bool(len(instance.mobile))
        per_zone = jobs / max(len(instance.at_stake), 1)
        routes = min(max(per_zone, p.routes / 4), p.routes) if jobs else 0.0
        p = p if jobs else replace(p, whole=p.whole_if_steady)
        while (done := max((self.work - started) / work, progress())) < 1:
            cooled = done / (1 - p.quench)
            heat = scale * p.first_heat * (p.last_heat / p.first_heat) ** cooled
            self._call(
                kind=ANNEAL,
                work=int(min(work / p.steps, self._slice)),
                temperature=heat * (cooled < 1),
                horizon=horizon if cooled < 1 else len(instance.stages),
                guide=float(cooled < 1 and not p.settles),
                penalty=penalty,
                **{name: getattr(p, name) for name in _SHAPE},
                routes=routes,
                trips=trips,
                catch_up=p.catch_up * (cells < _MOST_CELLS),
                hope=p.hope * max(heat, scale / 10),
            )
            is_beyond = (
                _fields(self._solutions.now.totals)["operations"] > instance.rules.max_operations
            )
            penalty = penalty * 1.5 if is_beyond else max(penalty / 1.2, heat / 3)
            if done < 0.5 and not p.settles:
                scale, horizon = self._outage()

    @property
    def _slice(self) -> int:
        """The work between two looks at the clock."""
        return 30_000 if self._run is run else 5_000_000

    def _outage(self) -> tuple[float, int]:
        """The mean cost of a zone that is dark for a time, and the stages up to the last cost."""
        instance, now = self._tables, self.now
        dark = (instance.dark_cost * (now.cells["feed"] == DARK))[instance.at_stake]
        by_zone, is_dear = dark.sum(axis=1), dark.any(axis=0) | now.outputs["p"].any(axis=0)
        scale = by_zone[by_zone > 0].mean() if dark.any() else 0.0
        horizon = min(np.flatnonzero(is_dear).max(initial=0) + 2, len(is_dear))
        return float(max(scale, 10 * instance.rules.per_operation)), int(horizon)

    def _call(self, **settings: float) -> None:
        for name, value in settings.items():
            _fields(self._tasks)[name] = value
        self._run(self._instance, self._solutions, self._work, self._tasks)
        self.work += int(_fields(self._work.move)["work"])


def _fields(single: Table) -> Any:
    """Of a table with one record, in either form."""
    return single[0] if isinstance(single, np.ndarray) else vars(single[0])


def _work_for(encoding: Encoding, instance: Instance, seed: int) -> Work:
    zones, random = len(instance.zones), np.random.default_rng(seed).integers(1, 2**31 - 1)
    return Work(
        flow=encoding.feeders.flow(),
        move=table(types.MOVE, 1, random=random),
        marks=table(types.MARK, zones),
        area=np.zeros(zones, np.int64),
        unsettled=np.zeros(zones, np.int64),
        stack=np.zeros(zones, np.int64),
        offers=table(types.OFFER, len(instance.network.feeds) + 1),
        added=table(types.ADDED, zones),
        running=table(types.RUNNING, len(instance.units) + 1),
        unreached=np.zeros(len(instance.units), bool),
        verdicts=np.zeros(_VERDICTS, np.int64),
        walk=np.zeros(32, np.int64),
        focus=np.zeros(16, np.int64),
    )
