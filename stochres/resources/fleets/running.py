"""Which of a fleet's units run, if they burn fuel."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence, Set
from itertools import pairwise

from stochres.case.types import Fleet
from stochres.model.planning import Planning
from stochres.model.rows import Term
from stochres.plan.running import Burner, mobile_label, runs
from stochres.plan.types import Plan
from stochres.resources.fleets.groups import Group
from stochres.resources.fleets.routes import Route
from stochres.resources.fuel import run_decision

_Routes = Mapping[Group, Sequence[Route]]


def plan_running(
    first: Planning, owner: str, site: str, present: Sequence[Term], most: int
) -> list[Term]:
    """By period: how many run. `owner` is a unit with a tank, or else a whole fleet."""
    found = []
    for t, there in enumerate(present):
        count = min(most, int(there)) if isinstance(there, int | float) else most
        units = [run_decision(first, ("run", owner, site, t, n), site, t) for n in range(count)]
        for earlier, later in pairwise(units):
            first.require(later <= earlier)
        found.append(sum(units))
        first.require(found[-1] <= there, f"only the units that stand at bus {site} can run there")
    return found


def burners(
    fleet: Fleet, routes: _Routes, chosen: Set[Hashable], periods: int
) -> list[list[Burner]]:
    found: list[list[Burner]] = [[] for _ in range(periods)]
    for (site, t), groups in _standing(routes, periods).items():
        for place, group in enumerate(groups):
            is_running = _key(fleet, group, site, t, place) in chosen
            found[t].append((site, mobile_label(fleet.name, site, place), is_running))
    return found


def run_keys(fleet: Fleet, routes: _Routes, plan: Plan) -> Iterator[Hashable]:
    """The reverse."""
    for (site, t), groups in _standing(routes, len(plan.periods)).items():
        labels = (mobile_label(fleet.name, site, place) for place in range(len(groups)))
        on = (
            g for g, label in zip(groups, labels, strict=True) if runs(plan.periods[t], site, label)
        )
        yield from (_key(fleet, group, site, t, count) for count, group in enumerate(on))


def _key(fleet: Fleet, group: Group, site: str, period: int, count: int) -> Hashable:
    if fleet.fuel_kwh is None:
        return "run", fleet.name, site, period, count
    return "run", group.key, site, period, 0


def _standing(routes: _Routes, periods: int) -> dict[tuple[str, int], list[Group]]:
    """By site and period: the group of each unit there, in the order of their arrival."""
    stays = [
        (move.first, end, move.site, group)
        for group, own in routes.items()
        for route in own
        for move, end in zip(route, [*(each.leaves for each in route[1:]), periods], strict=False)
    ]
    found = defaultdict(list)
    for start, end, site, group in sorted(stays, key=lambda stay: stay[0]):
        for t in range(start, end):
            found[site, t].append(group)
    return found
