"""Finding the branch, the fault or the job that a user means."""

import re
from collections.abc import Callable, Iterable
from functools import partial

from stochres.base.errors import InputError
from stochres.case.row_rules import unknown_bus
from stochres.case.spelling import canonical_name, plain, quoted, suggestion
from stochres.case.types import BUS, Branch, Case, job_name

_KIND = re.compile(r"(bus|substation|transformer)[ :]+(.+)", re.IGNORECASE)


def find_branch(case: Case, text: str) -> Branch:
    """The branch of that name, or else the one between the buses `a-b`, from either end.

    The error gives the cause alone; the caller knows the file and the place.
    """
    name = canonical_name(text)
    if branch := case.branch_by_name.get(text) or case.branch_by_name.get(name):
        return branch
    written = plain(text)
    ends = [
        {canonical_name(written[:position]), canonical_name(written[position + 1 :])}
        for position, character in enumerate(written[:1000])
        if character == "-"
    ]
    matches = [branch for branch in case.branches if {branch.start, branch.end} in ends]
    if len(matches) == 1:
        return matches[0]
    if matches:
        names = ", ".join(quoted(branch.name) for branch in matches)
        raise InputError(f"branch {quoted(text)} is ambiguous; name one of {names}")
    raise InputError(f"unknown branch {quoted(text)}{_branch_hint(case, name, ends)}")


def _branch_hint(case: Case, name: str, ends: list[set[str]]) -> str:
    buses = {bus.name for bus in case.buses}
    if any(pair <= buses for pair in ends):
        return ": no branch joins these buses"
    return suggestion(name, (branch.name for branch in case.branches))


def find_fault(case: Case, text: str) -> str:
    """The name of a fault on this branch, or else on this transformer or at this bus.

    A word in front says which is meant, as in "bus 7", "transformer T1" or "substation 1".
    """
    name = canonical_name(text)
    if branch := case.branch_by_name.get(text) or case.branch_by_name.get(name):
        return branch.name
    transformers = (
        {each.name: each.branch for each in case.phases.transformers} if case.phases else {}
    )
    kind, own = None, text if text in case.bus_by_name else name
    if own not in case.bus_by_name and (match := _KIND.fullmatch(name)):
        kind, own = match[1].casefold(), canonical_name(match[2])
    if kind in (None, "transformer") and own in transformers:
        return transformers[own]
    if kind == "substation" and all(unit.bus != own for unit in case.substations):
        raise InputError(f"there is no substation at bus {quoted(own)}")
    if kind != "transformer" and own in case.bus_by_name:
        return BUS + own if own in case.branch_by_name else own
    if kind == "bus":
        raise InputError(unknown_bus(own, case.bus_by_name))
    return find_branch(case, own if kind else text).name


def find_job(case: Case, text: str, tasks: Iterable[str]) -> str:
    """A repair goes by its fault, and a task by a name such as "trees on 2-3"."""
    for task in tasks:
        if text.startswith(start := job_name("", task)):
            return job_name(find_fault(case, text.removeprefix(start)), task)
    return find_fault(case, text)


def fault_label(case: Case, fault: str) -> str:
    """Such as "branch 2-3", "transformer T1", "bus 7" or "the substation at bus 1"."""
    branch = case.damaged(fault)
    if fault in case.branch_by_name:
        start, end = (case.bus_by_name[bus].kv for bus in (branch.start, branch.end))
        return f"{'branch' if start == end else 'transformer'} {fault}"
    is_substation = any(unit.bus == branch.start for unit in case.substations)
    return f"{'the substation at ' * is_substation}bus {branch.start}"


def branch_names(case: Case, texts: Iterable[str], place: str, kind: str) -> tuple[str, ...]:
    """The names of these branches, none of which may be given twice."""
    return found_names(case, texts, place, kind, lambda text: find_branch(case, text).name)


def fault_names(case: Case, texts: Iterable[str], place: str, kind: str) -> tuple[str, ...]:
    return found_names(case, texts, place, kind, partial(find_fault, case))


def found_names(
    case: Case, texts: Iterable[str], place: str, kind: str, find: Callable[[str], str]
) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for text in texts:
        try:
            name = find(text)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if name in names:
            what = "branch " * (name in case.branch_by_name)
            raise InputError(f"{place}: duplicate {kind} {what}{quoted(name)}")
        names[name] = None
    return tuple(names)
