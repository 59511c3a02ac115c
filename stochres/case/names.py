"""Finding the branch or the place that a user means."""

from collections.abc import Iterable

from stochres.base.errors import InputError
from stochres.case.spelling import canonical_name, plain, quoted, suggestion
from stochres.case.types import Branch, Case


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


def branch_names(case: Case, texts: Iterable[str], place: str, kind: str) -> tuple[str, ...]:
    """The names of these branches, none of which may be given twice."""
    names: dict[str, None] = {}
    for text in texts:
        try:
            name = find_branch(case, text).name
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if name in names:
            raise InputError(f"{place}: duplicate {kind} branch {quoted(name)}")
        names[name] = None
    return tuple(names)
