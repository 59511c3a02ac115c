"""Names and counts in sentences."""

from collections.abc import Collection, Iterable, Sequence

from stochres.case.names import fault_label
from stochres.case.types import Case, job_name
from stochres.plan.types import Repair

_LISTED = 8


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: float, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def unit_at(kind: str, name: str | None, bus: str) -> str:
    """Such as "generator at bus 7", or "generator G2 at bus 7"."""
    return f"{kind} at bus {bus}" if name in (None, bus) else f"{kind} {name} at bus {bus}"


def job_label(case: Case, job: Repair) -> str:
    """Such as "branch 2-3", or "tree work on branch 2-3"."""
    return job_name(fault_label(case, job.branch), job.task)


def in_order(names: Iterable[str]) -> str:
    """The first few of a set of names, with 9 before 10."""
    return listed(sorted(names, key=lambda name: (len(name), name)), _LISTED)


def buses_are(names: Collection[str]) -> str:
    return f"bus {in_order(names)} is" if len(names) == 1 else f"buses {in_order(names)} are"
