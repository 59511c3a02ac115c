"""Every (placement, storm) that has been solved. It is also the checkpoint."""

import json
import logging
import math
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from stochres.base.errors import InputError
from stochres.base.files import CheckpointFile
from stochres.jobs.prepare.placements import Placement
from stochres.jobs.prepare.problem import StagingProblem
from stochres.jobs.prepare.subproblem import Outcome
from stochres.plan.file import read_json, validated

log = logging.getLogger("stochres")

NAME = "staging-checkpoint.json"
_FORMAT = 1
_SAVE_EVERY = 10.0  # seconds
_NEWER_INPUTS = ("extensions", "move_cost", "cvar")  # than release 0.4.0
_UNSOLVED = Outcome()
_MAY_BE_INFINITE = ("cost", "bound", "first_cost")
_INFINITY = 1e300  # in the file, as JSON has none


@dataclass(frozen=True)
class _Stored:
    inputs: dict[str, Any]
    outcomes: dict[str, Outcome]
    split: list[str]
    trace: list[dict[str, float | None]]
    # Release 0.4.0 stored none of these.
    storms: dict[str, float] | None = None  # each one's probability
    best: str = ""
    bound: float = 0.0
    found_by: dict[str, str] = field(default_factory=dict)
    loosely_checked: bool = True


def key_of(placement: Placement | str, storm: str) -> str:
    return f"{placement} {storm}"


class Ledger:
    def __init__(
        self, folder: Path | None, problem: StagingProblem, inputs: dict[str, Any]
    ) -> None:
        self._file = folder and CheckpointFile(folder / NAME)
        self._problem, self._inputs = problem, inputs
        self._storms = dict(zip(problem.storms, problem.probabilities.tolist(), strict=True))
        self._outcomes: dict[str, Outcome] = {}
        self._saved_at = -math.inf
        self.split: set[str] = set()  # the partial placements on which the proof has branched
        self.trace: list[dict[str, float | None]] = []
        self.best, self.bound = "", 0.0
        self.found_by: dict[str, str] = {}  # by placement: the step that proposed it
        self.earlier: list[Placement] = []  # those of the run that is resumed, the best first
        self.loosely_checked = False  # some plans passed only the check of release 0.4.0

    def __len__(self) -> int:
        return len(self._outcomes)

    def __getitem__(self, key: str) -> Outcome:
        return self._outcomes.get(key, _UNSOLVED)

    def add(self, key: str, outcome: Outcome) -> None:
        self._outcomes[key] = self[key].merged(outcome)
        if time.monotonic() - self._saved_at > _SAVE_EVERY:
            self.save()

    def save(self) -> None:
        if self._file:
            outcomes = {
                key: asdict(outcome)
                | {n: min(getattr(outcome, n), _INFINITY) for n in _MAY_BE_INFINITE}
                for key, outcome in self._outcomes.items()
            }
            stored = {
                "inputs": self._inputs,
                "split": sorted(self.split),
                "trace": self.trace,
                "storms": self._storms,
                "bound": self.bound if self.bound < math.inf else 0.0,
                "best": self.best,
                "found_by": self.found_by,
                "loosely_checked": self.loosely_checked,
            }
            text = json.dumps({"format": _FORMAT, **stored, "outcomes": outcomes})
            self._file.write(text + "\n")
        self._saved_at = time.monotonic()

    def load(self) -> None:
        """Each solve may be taken further, as this run may ask for a smaller gap."""
        assert self._file
        if not (path := self._file.path).exists():
            log.warning("%s: no checkpoint, so the run starts afresh", path)
            return
        stored = validated(_Stored, read_json(path, _FORMAT), str(path))
        inputs = {key: self._inputs[key] for key in _NEWER_INPUTS} | stored.inputs
        differ = [key for key, value in self._inputs.items() if inputs.get(key) != value]
        storms = stored.storms or self._storms
        is_same = storms.keys() == self._storms.keys() and all(
            math.isclose(storms[key], share) for key, share in self._storms.items()
        )
        if not (is_same or storms.keys() < self._storms.keys()):
            differ.append("damage")
        if differ:
            raise InputError(
                f"{path}: inputs: the checkpoint was made from other inputs (different: "
                f"{', '.join(differ)}); repeat that run's arguments, or drop --resume"
            )
        self._file.take_over()
        for key, outcome in stored.outcomes.items():
            infinite = [name for name in _MAY_BE_INFINITE if getattr(outcome, name) >= _INFINITY]
            changes: dict[str, Any] = dict.fromkeys(infinite, math.inf)
            self._outcomes[key] = replace(outcome, **changes, final=False)
        self.split, self.loosely_checked = set(stored.split), stored.loosely_checked
        if is_same:
            self.trace, self.bound = stored.trace, stored.bound
        self.best, self.found_by = stored.best, stored.found_by
        self.earlier = self._best_first()
        for placement in self.earlier if stored.storms is None else ():
            is_home = placement == self._problem.space.home
            self.found_by[str(placement)] = "home" if is_home else "checkpoint"
        if self._inputs["extensions"] and "extensions" not in stored.inputs:
            log.warning(
                "%s: it cannot show that the extensions are unchanged, so the run starts from its "
                "best placement and solves the storms again",
                path,
            )
            self._outcomes, self.trace, self.loosely_checked = {}, [], False

    def _best_first(self) -> list[Placement]:
        """The whole placements that were tried. With new storms, none has a cost yet."""
        problem = self._problem

        def rank(placement: Placement) -> tuple[bool, float]:
            costs = [self[key_of(placement, storm)].cost for storm in self._storms]
            return str(placement) != self.best, problem.objective(placement, np.array(costs))

        texts = dict.fromkeys(key.rpartition(" ")[0] for key in self._outcomes)
        return sorted((p for p in map(problem.space.named, texts) if p is not None), key=rank)
