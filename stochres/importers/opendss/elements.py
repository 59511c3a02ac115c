"""Walking through the elements of a circuit in the OpenDSS engine."""

import math
from collections.abc import Iterator
from typing import Any

from stochres.case.phases.types import Leg
from stochres.importers.grid import SourceError

Phasors = dict[str, dict[int, complex]]  # bus -> node -> volts, for live phases
BRANCHES = ("line", "reactor", "capacitor", "transformer")


def elements(circuit: Any, kind: str) -> Iterator[Any]:
    """Makes each element of a class the active one in turn, disabled ones too."""
    circuit.SetActiveClass(kind)
    for name in circuit.ActiveClass.AllNames if circuit.ActiveClass.Count else ():
        circuit.SetActiveElement(f"{kind}.{name}")
        yield circuit.ActiveCktElement


def terminals(element: Any) -> list[tuple[str, list[int]]]:
    """Each terminal's bus, and the node of each of its conductors."""
    found = []
    for written in element.BusNames:
        bus, *given = written.lower().split(".")
        if not bus or not all(node.isdecimal() for node in given):
            raise SourceError(f"{element.Name}: {written!r} is not a bus")
        nodes = [n + 1 if n < element.NumPhases else 0 for n in range(element.NumConductors)]
        found.append((bus, [*map(int, given), *nodes[len(given) :]][: len(nodes)]))
    return found


def own_name(element: Any) -> str:
    return str(element.Name.partition(".")[2])


def text(element: Any, name: str) -> str:
    return str(element.Properties(name).Val).lower()


def number(element: Any, name: str) -> float:
    return float(element.Properties(name).Val or 0)


def is_set(element: Any, name: str) -> bool:
    return text(element, name) in ("yes", "true")


def legs_of(nodes: list[int], phases: int, delta: bool, turn: int = 1) -> tuple[Leg, ...]:
    if not delta or phases == 1:
        return tuple((node, nodes[phases]) for node in nodes[:phases])
    return tuple((nodes[k], nodes[(k + turn) % 3]) for k in range(phases))


def leg_kv(kv: float, phases: int, delta: bool) -> float:
    """From the rating as OpenDSS takes it."""
    return float(f"{kv if delta or phases == 1 else kv / math.sqrt(3):.10g}")
