"""Every (placement, storm) that has been solved. It is also the checkpoint."""

import json
import logging
import math
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from stochres._base.errors import InputError
from stochres._base.files import write_files
from stochres.plan._file import read_json, validated
from stochres.solve.staging._placements import Placement
from stochres.solve.staging._subproblem import Outcome

NAME = "staging-checkpoint.json"
_FORMAT = 1
_SAVE_EVERY = 10.0  # seconds
_UNSOLVED = Outcome()
_MAY_BE_INFINITE = ("cost", "bound", "first_cost")
_INFINITY = 1e300  # in the file, as JSON has none


@dataclass(frozen=True)
class _Stored:
    inputs: dict[str, Any]
    outcomes: dict[str, Outcome]
    split: list[str]
    trace: list[dict[str, float | None]]


def key_of(placement: Placement | str, storm: str) -> str:
    return f"{placement} {storm}"


class Ledger:
    def __init__(self, folder: Path | None, inputs: dict[str, Any]) -> None:
        self._path, self._inputs = folder and folder / NAME, inputs
        self._outcomes: dict[str, Outcome] = {}
        self._saved_at = -math.inf
        self.split: set[str] = set()  # the partial placements on which the proof has branched
        self.trace: list[dict[str, float | None]] = []

    def __len__(self) -> int:
        return len(self._outcomes)

    def __getitem__(self, key: str) -> Outcome:
        return self._outcomes.get(key, _UNSOLVED)

    def add(self, key: str, outcome: Outcome) -> None:
        self._outcomes[key] = self[key].merged(outcome)
        if time.monotonic() - self._saved_at > _SAVE_EVERY:
            self.save()

    def save(self) -> None:
        if self._path:
            outcomes = {
                key: asdict(outcome)
                | {n: min(getattr(outcome, n), _INFINITY) for n in _MAY_BE_INFINITE}
                for key, outcome in self._outcomes.items()
            }
            stored = {"inputs": self._inputs, "split": sorted(self.split), "trace": self.trace}
            text = json.dumps({"format": _FORMAT, **stored, "outcomes": outcomes})
            write_files({self._path: text + "\n"})
        self._saved_at = time.monotonic()

    def load(self) -> None:
        """Each solve may be taken further, as this run may ask for a smaller gap."""
        if not self._path or not self._path.exists():
            logging.getLogger("stochres").warning(
                "%s: no checkpoint, so the run starts afresh", self._path
            )
            return
        stored = validated(_Stored, read_json(self._path, _FORMAT), str(self._path))
        if differ := [k for k, value in self._inputs.items() if stored.inputs.get(k) != value]:
            raise InputError(
                f"{self._path}: inputs: the checkpoint was made from other inputs (different: "
                f"{', '.join(differ)}); repeat that run's arguments, or drop --resume"
            )
        for key, outcome in stored.outcomes.items():
            infinite = [name for name in _MAY_BE_INFINITE if getattr(outcome, name) >= _INFINITY]
            changes: dict[str, Any] = dict.fromkeys(infinite, math.inf)
            self._outcomes[key] = replace(outcome, **changes, final=False)
        self.split, self.trace = set(stored.split), stored.trace
