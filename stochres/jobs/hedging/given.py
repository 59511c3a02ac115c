"""A choice from the file that mpi-sppy's own drivers write."""

import csv
import io
from pathlib import Path

import pyomo.environ as pyo

from stochres.base.errors import InputError
from stochres.case.limits import MAX_NETWORK_TABLE_BYTES
from stochres.case.spelling import quoted, suggestion
from stochres.case.text import decode, read_bytes
from stochres.jobs.hedging.space import Choice, Space


def read_choice(path: Path, space: Space) -> Choice:
    """Each line is a variable's name, a comma and its value. A name may hold commas too."""
    model = pyo.ConcreteModel()
    model.add_component(space.variable, own := pyo.Var(space.names))
    numbers = {variable.name: number for number, variable in enumerate(own.values())}
    chosen, text = set(), decode(path, read_bytes(path, MAX_NETWORK_TABLE_BYTES))
    for line, row in enumerate(io.StringIO(text, newline=None), start=1):
        if not row.strip() or row.startswith("#"):
            continue
        name, _, value = (part.strip() for part in row.rpartition(","))
        name = name if name in numbers else ",".join(next(csv.reader([name]), ()))
        if name not in numbers:
            cause = f"unknown variable {quoted(name)}{suggestion(name, numbers)}"
            raise InputError(f"{path}: line {line}: {cause}")
        try:
            is_whole = abs(float(value) - 0.5) > 0.499 and -0.001 < float(value) < 1.001
        except ValueError:
            is_whole = False
        if not is_whole:
            raise InputError(f"{path}: line {line}: expected 0 or 1, not {quoted(value)}")
        chosen |= {numbers[name]} if float(value) > 0.5 else set()
    if not space.allows(choice := frozenset(chosen)):
        raise InputError(f"{path}: these values are no {space.noun} that the case allows")
    return choice
