"""Fingerprints of the inputs. They follow the content, not the files' spelling or place."""

import hashlib
import json
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from stochres.case.types import Case
from stochres.uncertainty.set import ScenarioSet

_NOT_CONTENT = (
    *("name", "history", "scenario_file", "path", "overrides"),
    *("prepare", "earlier_plan", "investments"),
)
# No plan depends on these.
_DESCRIPTIVE = ("customers", "length_km", "overhead", "currency", "default_h", "on_duty_h")


def case_digest(case: Case) -> str:
    if not (case.travel and case.travel.speed_kmh):
        case = replace(case, coordinates=None)
    content = {key: value for key, value in _content(case).items() if key not in _NOT_CONTENT}
    if case.fleet:  # connection times are part of the arrivals, and count again only after a move
        for depot in content["fleet"]["depots"] if case.fleet.trips == 1 else ():
            del depot["connect_h"]
    content["faults"] = sorted(case.faults)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def investments_digest(case: Case) -> str:
    text = json.dumps(_content(case.investments), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _content(value: Any) -> Any:
    """Fields at their default are left out, so that a new field keeps old checkpoints valid."""
    if isinstance(value, tuple):
        return [_content(part) for part in value]
    if defaults := _defaults(value.__class__):
        parts = ((name, getattr(value, name), default) for name, default in defaults)
        return {name: _content(part) for name, part, default in parts if part != default}
    return value


@cache
def _defaults(kind: type) -> list[tuple[str, Any]]:
    own = fields(kind) if is_dataclass(kind) else ()
    return [(field.name, field.default) for field in own if field.name not in _DESCRIPTIVE]


def scenarios_digest(scenarios: ScenarioSet) -> str:
    digest = hashlib.sha256(json.dumps([scenarios.profiles, scenarios.factors.shape]).encode())
    for array in (scenarios.probabilities.round(12), scenarios.factors):
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    return digest.hexdigest()[:32]
