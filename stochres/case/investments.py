"""What can be bought before the storm season, and the case once some of it has been."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

from stochres.case.names import branch_names
from stochres.case.resources import KeyProblem, refuse_repeats
from stochres.case.schema import CaseFile
from stochres.case.spelling import quoted, suggestion
from stochres.case.types import Branch, Case, Fleet, Investment

_UNITS = ("generators", "storage", "pv")
_CHANGES = ("harden", "add_switch", "automate")


def with_investments(case: Case, settings: CaseFile) -> Case:
    """`case` still holds all that is on offer."""
    refuse_repeats("investment", "name", (each.name for each in settings.investment))
    found = []
    for number, section in enumerate(settings.investment, start=1):
        place = f"investment[{number}]"
        names: dict[str, Any] = {
            key: branch_names(case, getattr(section, key), f"{case.source}: {place}.{key}", key)
            for key in _CHANGES
        }
        found.append(
            Investment(section.name, section.cost, still_fails=section.still_fails, **names)
        )
        for key, cause in useless_changes(case, found[-1]):
            raise KeyProblem(f"{place}.{key}", cause)
    known, used = [each.name for each in found], set()
    for what, name in _tags(case):
        if name not in known:
            raise KeyProblem(what, f"unknown investment {quoted(name)}{suggestion(name, known)}")
        used.add(name)
    for number, each in enumerate(found, start=1):
        if each.name not in used and not (each.harden or each.add_switch or each.automate):
            cause = "it changes no branch, and nothing has it as its `investment`"
            raise KeyProblem(f"investment[{number}]", cause)
    return replace(case, investments=tuple(found))


def useless_changes(case: Case, investment: Investment) -> Iterator[tuple[str, str]]:
    """Each with its key."""
    for branch in map(case.branch_by_name.__getitem__, investment.add_switch):
        if branch.switchable and branch.switch_at == "both":
            yield "add_switch", f"branch {quoted(branch.name)} has a switch already"
    for branch in map(case.branch_by_name.__getitem__, investment.automate):
        if not branch.switch_h:
            yield "automate", f"branch {quoted(branch.name)} has no switch_h to lose"


def set_aside(case: Case) -> Case:
    """What is on offer moves into its investment.

    A branch stays as an open one with no switch, and a depot as an empty one, for their names.
    """
    if not case.investments:
        return case
    crews = case.repair.crews if case.repair else ()

    def filled(investment: Investment) -> Investment:
        def own(items: Iterable[Any]) -> tuple[Any, ...]:
            return tuple(each for each in items if each.investment == investment.name)

        units: dict[str, Any] = {key: own(getattr(case, key)) for key in _UNITS}
        return replace(
            investment,
            branches=own(case.branches),
            crews=own(crews),
            depots=tuple((f.name, depot) for f in case.all_fleets for depot in own(f.depots)),
            **units,
        )

    def rest(items: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(each for each in items if not each.investment)

    def emptied(fleet: Fleet) -> Fleet:
        depots = (replace(d, units=0) if d.investment else d for d in fleet.depots)
        return replace(fleet, depots=tuple(depots))

    units: dict[str, Any] = {key: rest(getattr(case, key)) for key in _UNITS}
    return replace(
        case,
        investments=tuple(map(filled, case.investments)),
        branches=tuple(
            replace(b, closed=False, switchable=False) if b.investment else b for b in case.branches
        ),
        fleet=case.fleet and emptied(case.fleet),
        fleets=tuple(map(emptied, case.fleets)),
        repair=case.repair and replace(case.repair, crews=rest(crews)),
        **units,
    )


def as_written(case: Case) -> Case:
    """The reverse."""
    bare = (
        replace(each, branches=(), crews=(), depots=(), generators=(), storage=(), pv=())
        for each in case.investments
    )
    return replace(_with_assets(case, case.investments, is_bought=False), investments=tuple(bare))


def bought(case: Case, names: Collection[str]) -> Case:
    """The other investments stay on offer."""
    if not (chosen := [each for each in case.investments if each.name in names]):
        return case
    case = _with_assets(case, chosen, is_bought=True)
    changed = dict[str, Branch]()
    for each in chosen:
        for key in _CHANGES:
            for name in getattr(each, key):
                branch = changed.get(name) or case.branch_by_name[name]
                changed[name] = _improved(branch, key, each.still_fails)
    case = replace(case, branches=tuple(changed.get(b.name, b) for b in case.branches))
    left = (_without_what_is_done(case, each) for each in case.investments if each not in chosen)
    return replace(case, investments=tuple(each for each in left if each.is_of_use))


def _improved(branch: Branch, key: str, still_fails: float) -> Branch:
    if key == "harden":
        return replace(branch, still_fails=min(branch.still_fails, still_fails))
    if key == "automate":
        return replace(branch, switch_h=0.0)
    return branch if branch.investment else replace(branch, switchable=True, switch_at="both")


def _without_what_is_done(case: Case, investment: Investment) -> Investment:
    def left(key: str) -> tuple[str, ...]:
        branches = map(case.branch_by_name.__getitem__, getattr(investment, key))
        return tuple(b.name for b in branches if _improved(b, key, investment.still_fails) != b)

    return replace(
        investment, harden=left("harden"), add_switch=left("add_switch"), automate=left("automate")
    )


def _with_assets(case: Case, investments: Collection[Investment], *, is_bought: bool) -> Case:
    if not investments:
        return case

    def owned(item: Any) -> Any:
        return replace(item, investment=None) if is_bought else item

    def added(key: str) -> list[Any]:
        return [owned(item) for each in investments for item in getattr(each, key)]

    branches = {branch.name: branch for branch in added("branches")}
    depots = {(f, d.name): owned(d) for each in investments for f, d in each.depots}

    def filled(fleet: Fleet) -> Fleet:
        own = (depots.get((fleet.name, depot.name), depot) for depot in fleet.depots)
        return replace(fleet, depots=tuple(own))

    units: dict[str, Any] = {key: (*getattr(case, key), *added(key)) for key in _UNITS}
    return replace(
        case,
        branches=tuple(branches.get(b.name, b) for b in case.branches),
        fleet=case.fleet and filled(case.fleet),
        fleets=tuple(map(filled, case.fleets)),
        repair=case.repair and replace(case.repair, crews=(*case.repair.crews, *added("crews"))),
        **units,
    )


def _tags(case: Case) -> Iterator[tuple[str, str]]:
    """What is on offer, as a message calls it, and its investment."""
    crews = case.repair.crews if case.repair else ()
    tables: dict[str, Iterable[Any]] = {
        "generator": case.generators,
        "storage": case.storage,
        "pv": case.pv,
        "repair.crew": crews,
        **{f"fleet {quoted(fleet.name)}, depot": fleet.depots for fleet in case.all_fleets},
    }
    for key, items in tables.items():
        for number, item in enumerate(items, start=1):
            if item.investment:
                yield f"{key}[{number}].investment", item.investment
    for branch in case.branches:
        if branch.investment:
            yield f"network.branches: branch {quoted(branch.name)}", branch.investment
