"""Every restoration that has been solved. It is also the checkpoint."""

import json
import logging
import math
import time
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from stochres.base.errors import InputError
from stochres.base.files import CheckpointFile
from stochres.jobs.hedging.space import Choice
from stochres.jobs.hedging.subproblem import Outcome
from stochres.plan.file import read_json, validated

log = logging.getLogger("stochres")

_FORMAT = 1
_SAVE_EVERY, _SAVING_SHARE = 10.0, 0.02  # seconds, and of all the time
_NEWER_INPUTS = ("extensions", "move_cost", "cvar")  # than release 0.4.0
_UNSOLVED = Outcome()
_MAY_BE_INFINITE = ("cost", "bound", "first_cost", "estimate")
_INFINITY = 1e300  # in the file, as JSON has none


@dataclass(frozen=True)
class _Stored:
    inputs: dict[str, Any]
    outcomes: dict[str, Outcome]
    trace: list[dict[str, float | None]]
    # Release 0.4.0 stored none of these.
    storms: dict[str, float] | None = None  # each one's probability
    best: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, float] = field(default_factory=dict)
    found_by: dict[str, str] = field(default_factory=dict)
    tried: dict[str, list[tuple[list[int], str]]] = field(default_factory=dict)
    loosely_checked: bool = True


class Ledger:
    def __init__(self, path: Path | None, storms: dict[str, float], inputs: dict[str, Any]) -> None:
        self._file, self._storms, self._inputs = path and CheckpointFile(path), storms, inputs
        self._outcomes: dict[str, Outcome] = {}
        self._next_save = -math.inf
        self.trace: list[dict[str, float | None]] = []
        # By a space's label.
        self.best, self.bounds = dict[str, str](), dict[str, float]()
        self.found_by: dict[str, str] = {}  # by a choice's text: the step that proposed it
        self.tried = defaultdict[str, dict[Choice, str]](dict)  # by storm: each one's key
        self.loosely_checked = False  # some plans passed only the check of release 0.4.0

    def __len__(self) -> int:
        return len(self._outcomes)

    def __getitem__(self, key: str) -> Outcome:
        return self._outcomes.get(key, _UNSOLVED)

    def add(self, key: str, outcome: Outcome) -> None:
        self._outcomes[key] = self[key].merged(outcome)
        if time.monotonic() > self._next_save:
            self.save()

    def save(self) -> None:
        started = time.monotonic()
        if self._file:
            stored = {
                "format": _FORMAT,
                "inputs": self._inputs,
                "trace": self.trace,
                "storms": self._storms,
                "bounds": {name: each for name, each in self.bounds.items() if each < math.inf},
                "best": self.best,
                "found_by": self.found_by,
                "tried": {
                    storm: [(sorted(choice), key) for choice, key in own.items()]
                    for storm, own in self.tried.items()
                },
                "loosely_checked": self.loosely_checked,
                "outcomes": {key: _written(each) for key, each in self._outcomes.items()},
            }
            self._file.write(json.dumps(stored) + "\n")
        now = time.monotonic()
        self._next_save = now + max(_SAVE_EVERY, (now - started) / _SAVING_SHARE)

    def load(self) -> None:
        """Each solve may be taken further, as this run may ask for a smaller gap."""
        assert self._file
        if not (path := self._file.path).exists():
            log.warning("%s: no checkpoint, so the run starts afresh", path)
            return
        stored = validated(_Stored, read_json(path, _FORMAT), str(path))
        newer = {key: self._inputs[key] for key in _NEWER_INPUTS if key in self._inputs}
        inputs = newer | stored.inputs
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
        self._outcomes = {key: _read(each) for key, each in stored.outcomes.items()}
        self.best, self.found_by = stored.best, stored.found_by
        self.loosely_checked = stored.loosely_checked
        for storm, own in stored.tried.items():
            self.tried[storm] = {frozenset(choice): key for choice, key in own}
        if is_same:
            self.trace, self.bounds = stored.trace, stored.bounds
        if stored.storms is None:  # its keys began with their placements
            self.found_by = {key.rpartition(" ")[0]: "checkpoint" for key in self._outcomes}
        if self._inputs["extensions"] and "extensions" not in stored.inputs:
            log.warning(
                "%s: it cannot show that the extensions are unchanged, so the run starts from its "
                "choices and solves the storms again",
                path,
            )
            self._outcomes, self.trace, self.loosely_checked = {}, [], False


def _written(outcome: Outcome) -> dict[str, Any]:
    own = {name: value for name, value in vars(outcome).items() if value != vars(_UNSOLVED)[name]}
    return own | {name: _INFINITY for name in _MAY_BE_INFINITE if own.get(name) == math.inf}


def _read(outcome: Outcome) -> Outcome:
    infinite = (name for name in _MAY_BE_INFINITE if (getattr(outcome, name) or 0) >= _INFINITY)
    changes: dict[str, Any] = dict.fromkeys(infinite, math.inf)
    if outcome.estimate is None and outcome.effort >= 0:
        changes["estimate"] = changes.get("cost", outcome.cost)
    return replace(outcome, **changes, final=False)
