"""A table of what a network file does not say of its buses: places, customers and prices."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from stochres.case.limits import MAX_BUSES, MAX_NETWORK_TABLE_BYTES
from stochres.case.numbers import read_numbers
from stochres.case.row_rules import bus_problems, unknown_bus
from stochres.case.spelling import quoted
from stochres.case.table import read_table
from stochres.case.types import Case

_NUMBERS = ("x", "y", "customers", "shed_per_kwh", "emergency_per_kwh", "dr_share")


def with_bus_data(case: Case, path: Path) -> Case:
    """An empty cell leaves the bus as the network file has it."""
    table = read_table(
        path,
        ("bus",),
        (*_NUMBERS, "profile"),
        max_rows=MAX_BUSES,
        max_bytes=MAX_NETWORK_TABLE_BYTES,
    )
    numbers = read_numbers(table, _NUMBERS, may_be_empty=_NUMBERS, shares=("dr_share",))
    # OpenDSS writes every name in small letters.
    known = {name.casefold(): bus for name, bus in case.bus_by_name.items()} | case.bus_by_name
    changed = {}
    for row, (name, profile) in enumerate(zip(*map(table.names, ("bus", "profile")), strict=True)):
        if (bus := known.get(name) or known.get(name.casefold())) is None:
            raise table.error(row, "bus", unknown_bus(name, case.bus_by_name))
        if bus.name in changed:
            raise table.error(row, "bus", f"duplicate: an earlier row has bus {quoted(name)} too")
        given = {key: own[row].item() for key, own in numbers.items() if not np.isnan(own[row])}
        if "customers" in given:
            given["customers"] = round(given["customers"])
        changed[bus.name] = replace(bus, **given, profile=profile or bus.profile)
    for row, column, cause in bus_problems(list(changed.values()), table.where):
        if column in table.cells:
            table.refuse(np.arange(len(table)) == row, column, cause)
    return replace(case, buses=tuple(changed.get(bus.name, bus) for bus in case.buses))
