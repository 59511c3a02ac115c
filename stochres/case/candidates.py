"""Investments that the case file does not list: from a table, or from a price per km."""

import math
from dataclasses import replace
from pathlib import Path

from stochres.base.errors import InputError
from stochres.case.investments import useless_changes
from stochres.case.limits import MAX_BRANCHES, MAX_NETWORK_TABLE_BYTES
from stochres.case.names import find_branch
from stochres.case.numbers import read_numbers
from stochres.case.spelling import quoted
from stochres.case.table import read_table
from stochres.case.types import Case, Investment

_CHANGES = ("harden", "add_switch", "automate")
_NUMBERS = ("cost", "still_fails")


def with_candidates(case: Case, path: Path) -> Case:
    """Rows of one name are one investment, and their costs add up."""
    table = read_table(
        path,
        ("name", "cost"),
        (*_CHANGES, "still_fails"),
        max_rows=MAX_BRANCHES,
        max_bytes=MAX_NETWORK_TABLE_BYTES,
    )
    numbers = read_numbers(table, _NUMBERS, may_be_empty=["still_fails"], shares=["still_fails"])
    table.refuse(numbers["cost"] < 0, "cost", "must be 0 or more")
    shares = numbers["still_fails"]
    table.refuse((shares < 0) | (shares > 1), "still_fails", "must be a share from 0 to 1")
    cells, found = {key: table.names(key) for key in _CHANGES}, dict[str, Investment]()
    for row, name in enumerate(table.names("name")):
        if not name or any(each.name == name for each in case.investments):
            cause = f"the case has an investment {quoted(name)} too" if name else "it is empty"
            raise table.error(row, "name", cause)
        if not any(own[row] for own in cells.values()):
            raise table.error(row, "name", f"the row names no branch under {', '.join(_CHANGES)}")
        each = found.get(name) or Investment(name, 0.0)
        each = replace(each, cost=each.cost + numbers["cost"][row].item())
        if not math.isnan(share := shares[row].item()):
            if each.harden and share != each.still_fails:
                raise table.error(
                    row, "still_fails", f"{quoted(name)} has another in an earlier row"
                )
            each = replace(each, still_fails=share)
        for key in (key for key in _CHANGES if cells[key][row]):
            try:
                branch = find_branch(case, cells[key][row]).name
            except InputError as error:
                raise table.error(row, key, str(error)) from None
            each = replace(each, **{key: (*getattr(each, key), branch)})  # type: ignore[arg-type]
        for key, cause in useless_changes(case, each):
            raise table.error(row, key, cause)
        found[name] = each
    return replace(case, investments=(*case.investments, *found.values()))


def with_hardening(case: Case, km_by_line: dict[str, float], per_km: float, share: float) -> Case:
    """An offer for each of these lines that has none."""
    if not (0 <= per_km < math.inf and 0 <= share <= 1):
        raise InputError("harden-per-km: expected a price of 0 or more, and a share from 0 to 1")
    offered = {name for each in case.investments for name in each.harden}
    names = {each.name for each in case.investments}
    more = [
        Investment(f"harden {name}", round(per_km * km, 2), (name,), share)
        for name, km in km_by_line.items()
        if name not in offered and case.branch_by_name[name].still_fails > share
    ]
    for each in (each for each in more if each.name in names):
        raise InputError(f"harden-per-km: the case has an investment {quoted(each.name)} already")
    return replace(case, investments=(*case.investments, *more))
