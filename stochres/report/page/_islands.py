"""Which reference feeds each bus, and a colour for each reference."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from stochres.report.page._tree import Link

DARK = -1
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")


def feeding(
    count: int, closed: Iterable[Link], served: set[int], references: Sequence[int]
) -> list[int]:
    """The bus of each bus's substation or master, or DARK."""
    neighbours = defaultdict(list)
    for start, end in closed:
        neighbours[start].append(end)
        neighbours[end].append(start)
    source = [DARK] * count
    for reference in references:
        queue = [reference]
        for bus in queue:
            if source[bus] == DARK and bus in served:
                source[bus] = reference
                queue += neighbours[bus]
    return source


def colours(
    references: Sequence[int], states: Iterable[list[int]], links: Sequence[Link]
) -> dict[int, str]:
    """One colour for all periods. When they run out, islands that never touch share one."""
    touching = defaultdict(set)
    for source in states:
        for one, other in {(source[start], source[end]) for start, end in links}:
            touching[one].add(other)
            touching[other].add(one)
    chosen: dict[int, str] = {}
    used: Counter[str] = Counter()
    for reference in dict.fromkeys(references):
        beside = Counter(chosen.get(other) for other in touching[reference])
        chosen[reference] = min(COLOURS, key=lambda colour: (beside[colour], used[colour]))
        used[chosen[reference]] += 1
    return chosen
