"""The state of a run on disk, from which any number of ranks can take it up."""

import json
import math
import re
import threading
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from stochres.base.errors import InputError
from stochres.base.files import CheckpointFile
from stochres.evaluate.check import plan_rules
from stochres.model.build import Cell, Outline
from stochres.model.schedule import Schedule
from stochres.plan.digest import case_digest, scenarios_digest
from stochres.plan.file import read_json, validated, with_case_names
from stochres.plan.types import Plan
from stochres.resources.convert import states_of, to_schedule
from stochres.resources.digest import components_digest
from stochres.solve.search import Search, log

NAME = "checkpoint.json"
FORMAT = 1
_PROVEN_SINCE = (0, 4, 0)  # earlier releases stored some bounds that they had not proven
_OPTIONS_THAT_DEFINE_THE_PROBLEM = ("static", "dr", "meg_units", "risk")


@dataclass(frozen=True)
class _Multipliers:
    stages: list[int]
    bundles: int
    multipliers: list[list[float]]


@dataclass(frozen=True)
class _Stored:
    inputs: dict[str, Any]
    bound: float
    version: str | None = None  # of the stochres that wrote it
    objective: float | None = None
    plan: Plan | None = None
    points: list[tuple[int, int]] = field(default_factory=list)
    ladders: list[int] = field(default_factory=list)
    ph: dict[str, Any] = field(default_factory=dict)
    trace: list[dict[str, float | None]] = field(default_factory=list)


class Checkpoint:
    def __init__(self, folder: Path, search: Search) -> None:
        self._file, self._search = CheckpointFile(folder / NAME), search
        options, case = search.options, search.problem.case
        self._inputs = {
            "case": case_digest(search.problem.case),
            "scenarios": scenarios_digest(search.problem.scenarios),
            **{name: getattr(options, name) for name in _OPTIONS_THAT_DEFINE_THE_PROBLEM},
            # Null unless they are used, as in the checkpoints of releases that did not have them.
            "cvar": None if options.cvar is None else [options.cvar, options.cvar_weight],
            "components": [c.name for c in search.problem.own] or None,
            "extensions": components_digest(getattr(c, "_own", c) for c in search.problem.own),
            "may_drop": list(case.may_drop or ()) if "may_drop" in case.overrides else None,
        }
        self._version = version("stochres")
        self._lock = threading.Lock()
        self._plan: tuple[Schedule, Plan] | None = None

    def save(self) -> None:
        search, problem = self._search, self._search.problem
        with self._lock:
            if (best := search.best) and (self._plan is None or self._plan[0] is not best.schedule):
                self._plan = best.schedule, states_of(problem, best.schedule)
            stored = _Stored(
                inputs=self._inputs,
                bound=search.bound,
                version=self._version,
                objective=best.evaluation.objective if best else None,
                plan=self._plan[1] if self._plan else None,
                points=sorted(search.outline.points) if search.outline else [],
                ladders=sorted(search.outline.ladders) if search.outline else [],
                ph=search.ph_state,
                trace=search.trace,
            )
            self._file.write(json.dumps({"format": FORMAT, **asdict(stored)}) + "\n")

    def load(self) -> Schedule | None:
        """Restore the search. The stored plan is returned, to be checked again."""
        search, problem, source = self._search, self._search.problem, str(self._file.path)
        if not self._file.path.exists():
            log.warning("%s: no checkpoint, so the run starts afresh", source)
            return None
        stored = validated(_Stored, read_json(self._file.path, FORMAT), source)
        # Releases up to 0.4 stored only the components' names.
        then = {"extensions": self._inputs["extensions"]} | stored.inputs
        if differ := [key for key, value in self._inputs.items() if then.get(key) != value]:
            raise InputError(
                f"{source}: inputs: the checkpoint was made from other inputs (different: "
                f"{', '.join(differ)}); repeat that run's arguments, or drop --resume"
            )
        count, periods = problem.net_load.shape
        points = [*stored.points, *((0, period) for period in stored.ladders)]
        if any(s not in range(count) or t not in range(periods) for s, t in points):
            raise InputError(f"{source}: points: the checkpoint is damaged; drop --resume")
        if stored.ph:
            ph = validated(_Multipliers, stored.ph, f"{source}: ph")
            if len(ph.multipliers) != ph.bundles or len(set(map(len, ph.multipliers))) != 1:
                raise InputError(f"{source}: ph: the checkpoint is damaged; drop --resume")
        self._file.take_over()
        search.resumed = True
        if self._inputs["components"]:
            log.info("%s: its bound is not used, as the components may read other data", source)
        elif _PROVEN_SINCE <= _release(stored.version) <= _release(self._version):
            if math.isfinite(stored.bound):
                search.bounds.raise_total(stored.bound)
        elif stored.bound > 0:
            search.note(
                "The checkpoint's bound was not used, as the version that wrote it is not known "
                "to have proven it. The run went on from its plan, and proved a bound anew."
            )
        search.ph_state, search.trace = stored.ph, stored.trace
        search.earlier_seconds = max((row.get("seconds") or 0 for row in stored.trace), default=0)
        if points:
            cells = tuple(Cell(period, tuple(range(count))) for period in range(periods))
            search.outline = Outline(cells, frozenset(stored.points), frozenset(stored.ladders))
        if stored.plan is None:
            return None
        plan = with_case_names(stored.plan, problem.case, source)
        for rule in plan_rules(problem, plan):
            raise InputError(f"{source}: plan: {rule}; the checkpoint is damaged; drop --resume")
        return to_schedule(problem, plan)


def _release(text: str | None) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text or "")[:3]))
