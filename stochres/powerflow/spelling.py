"""Names, numbers and connections as OpenDSS wants them written."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from stochres.case.phases.types import Leg

_PLAIN = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,99}")


class Names:
    """OpenDSS ignores letter case and gives meaning to most punctuation, even inside quotes."""

    def __init__(self, names: Iterable[str]) -> None:
        self._spelled: dict[str, str] = {}
        self._taken: set[str] = set()
        for name in sorted(names, key=lambda name: not _PLAIN.fullmatch(name)):
            self._spelled[name] = self.fresh(name)

    def __getitem__(self, name: str) -> str:
        return self._spelled[name]

    def fresh(self, wanted: str) -> str:
        stem = wanted if _PLAIN.fullmatch(wanted) else re.sub(r"[^A-Za-z0-9]", "_", wanted)[:90]
        name, copy = stem.lower() or "_", 1
        while name in self._taken:
            copy += 1
            name = f"{stem.lower()}_{copy}"
        self._taken.add(name)
        return name

    def changed(self, what: str) -> Iterator[str]:
        for name, spelled in self._spelled.items():
            if spelled != name.lower():
                yield f"! {what} {spelled} is {json.dumps(name)} in the case."


def dotted(bus: str, nodes: Iterable[int]) -> str:
    return ".".join([bus, *map(str, nodes)])


def listed(values: Iterable[object]) -> str:
    return f"[{' '.join(f'{v:.10g}' if isinstance(v, float) else str(v) for v in values)}]"


def matrix(values: np.ndarray) -> str:
    rows = (row[: index + 1] for index, row in enumerate(values.tolist()))
    return f"[{' | '.join(' '.join(f'{value:.10g}' for value in row) for row in rows)}]"


def terminal(legs: Sequence[Leg], turn: int = 1) -> tuple[list[int], str, float] | None:
    """The nodes, the connection, and its kV over that of a leg; None if it takes several elements.

    Each leg of a delta runs from one node to the next, or to the one before if `turn` is -1.
    """
    starts = [leg[0] for leg in legs]
    if len(legs) <= 3 and len({leg[1] for leg in legs}) == 1:
        return [*starts, legs[0][1]], "wye", math.sqrt(3) if len(legs) > 1 else 1.0
    if len(legs) == 3 and all(leg[1] == starts[(k + turn) % 3] for k, leg in enumerate(legs)):
        return starts, "delta", 1.0
    return None


def delta_turn(deltas: Sequence[bool], kvs: Sequence[float], leads: bool) -> int:
    """The direction in which OpenDSS closes a transformer's delta windings."""
    if deltas[0] == deltas[1]:
        return 1
    return 1 if deltas[kvs[0] < kvs[1]] == leads else -1
