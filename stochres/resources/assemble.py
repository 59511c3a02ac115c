"""From a case, its scenarios and the user's components to a `Problem`."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pkgutil import iter_modules

import numpy as np

from stochres import resources
from stochres.base.errors import InputError
from stochres.case.levels import check_own_levels
from stochres.case.spelling import suggestion
from stochres.case.state import lowest, opening_level
from stochres.case.types import Case
from stochres.model.component import Component, Ramp, Stock
from stochres.model.grid import Grid
from stochres.model.guarded import guarded
from stochres.model.per_unit import build_grid
from stochres.model.physics import Physics
from stochres.model.problem import DARK_AGAIN, FREE_MASTERS, Floor, Problem, Settings
from stochres.model.promises import verify_components
from stochres.model.second_stage import free_points
from stochres.model.stocks import Account, Stocks
from stochres.plan.trips import is_plain
from stochres.resources.loads import Loads, dr_shares
from stochres.resources.megs import Meg
from stochres.resources.paper import paper_view, surplus_floor
from stochres.resources.pv import Pv, zone_pv
from stochres.resources.resource import Resource
from stochres.resources.sources import Sources
from stochres.uncertainty.set import ScenarioSet

_RESERVED = ("shedding", "curtailment", "losses", "emergency", "substation", "generator", "meg")


def assemble(
    case: Case,
    scenarios: ScenarioSet,
    settings: Settings | None = None,
    own: Sequence[Component] = (),
) -> Problem:
    """`own` are the user's components."""
    settings = settings or Settings()
    components = components_of(case, settings, own)
    supply: Counter[str] = Counter()
    demand: Counter[str] = Counter()
    for component in components:
        for bus, kva in component.supply(case) if isinstance(component, Resource) else ():
            supply[bus] += kva  # type: ignore[assignment]
    masters = black_starts(case, components)
    problem = _problem(case, scenarios, settings, components, build_grid(case, masters, supply, {}))
    problem = replace(problem, own=components[len(components) - len(own) :])
    verify_components(problem)
    if operating := [name for name, operates in problem.extras.items() if operates]:
        # The lines' equations are sized by all that can flow, which only the units can tell.
        for bus, gives, draws in _envelope(problem):
            supply[bus] += gives  # type: ignore[assignment]
            demand[bus] += draws  # type: ignore[assignment]
        problem = replace(problem, grid=build_grid(case, masters, supply, demand))
    else:
        problem = replace(problem, floor=surplus_floor(paper_view(problem)))
    if settings.risk and problem.priced:
        raise InputError("risk: no scenario fails under priced recourse; drop one of the two")
    if settings.risk and (clash := operating + ["cvar"] * (settings.cvar is not None)):
        raise InputError(
            f"risk: it cannot be combined with {', '.join(clash)}; use an emergency price instead"
        )
    return problem


def components_of(
    case: Case, settings: Settings, own: Sequence[Component] = ()
) -> tuple[Component, ...]:
    """The paper's resources, then those of each module here that has a `components` function."""
    found: list[Component] = [Loads(case, settings), Sources(), Pv()]
    if case.fleet and is_plain(case.fleet):
        found.append(Meg(case.fleet, settings.meg_units))
    for module in iter_modules(resources.__path__):
        if make := getattr(import_module(f"{__package__}.{module.name}"), "components", None):
            found += map(guarded, make(case, settings))
    for component in own:
        if not isinstance(component, Component):
            raise InputError(f"components: {component!r} is not an instance of a Component")
        if component.name in (*_RESERVED, *(other.name for other in found)):
            raise InputError(f"components: the name {component.name!r} is taken; set `name`")
        found.append(guarded(component))
    names = [component.name for component in found]
    for name in (name for name in case.component_keys or () if name not in names):
        hint = suggestion(name, names) or "; give its file with --extension"
        raise InputError(f"{case.source}: component.{name}: no component has that name{hint}")
    return tuple(found)


def black_starts(case: Case, components: Sequence[Component]) -> dict[str, float]:
    """Set voltages by bus. Where several components can lead, the first one's holds."""
    found: dict[str, float] = {}
    buses = {bus.name for bus in case.buses}
    for component in components:
        for bus, v in component.black_starts(case).items():
            if bus not in buses:
                raise InputError(f"component {component.name}: the case has no bus {bus!r}")
            found.setdefault(bus, v)
    return found


def _problem(
    case: Case,
    scenarios: ScenarioSet,
    settings: Settings,
    components: tuple[Component, ...],
    grid: Grid,
) -> Problem:
    stocks = Stocks(list(_accounts(case, grid, components)), case.periods)
    check_own_levels(case, stocks.index)
    physics = next((c.physics for c in components if hasattr(c, "physics")), Physics())
    extras = {
        component.name: component._overrides("operate") or hasattr(component, "physics")
        for component in components
        if not isinstance(component, Resource)
    }
    features = {
        FREE_MASTERS: case.free_masters and grid.masters,
        DARK_AGAIN: grid.droppable.any(),
        "cvar": settings.cvar is not None,
        "a debt of demand response": any(a.room and a.stock.initial for a in stocks.accounts),
    }
    supply = zone_pv(case, grid)
    return Problem(
        case=case,
        grid=grid,
        scenarios=scenarios,
        settings=settings,
        components=components,
        stocks=stocks,
        physics=physics,
        floor=Floor(np.zeros_like(supply), np.zeros(len(supply))),
        zone_supply=supply,
        load_headroom=1 + float(dr_shares(case, settings).max()),
        extras=extras | {name: False for name, present in features.items() if present},
    )


def _accounts(case: Case, grid: Grid, components: Sequence[Component]) -> Iterator[Account]:
    for component in components:
        if isinstance(component, Loads):
            accounts = component.accounts(case, grid)
        else:
            accounts = [
                _account(case, grid, component.name, each) for each in component.stocks(case)
            ]
        for account in accounts:
            level = opening_level(case, component.name, str(account.stock.key))
            stock = account.stock if level is None else replace(account.stock, initial=level)
            yield replace(account, stock=stock)


def _account(case: Case, grid: Grid, owner: str, stated: Stock | Ramp) -> Account:
    if isinstance(stated, Stock):
        return Account(owner, stated, grid.base_kva * case.period_h)
    level = opening_level(case, owner, str(stated.key))
    ramp = stated if level is None else replace(stated, initial=lowest(level))
    return Account(owner, Stock(ramp.key, ramp.initial or 0.0), grid.base_kva, ramp=ramp)


def _envelope(problem: Problem) -> Iterator[tuple[str, float, float]]:
    """The most kVA that each unit of the extras gives and draws, in any period."""
    grid, base = problem.grid, problem.grid.base_kva
    by_period = [[u for u in p.units if u.kind in problem.extras] for p, _ in free_points(problem)]
    if len({tuple((unit.kind, unit.bus) for unit in units) for units in by_period}) > 1:
        raise InputError("components: `operate` must make the same units in every period")
    for same in zip(*by_period, strict=True):
        ratings = [unit.rating for unit in same]
        gives = max(math.hypot(max(r.p_max, 0), max(r.q_max, 0)) for r in ratings)
        draws = max(math.hypot(min(r.p_min, 0), min(r.q_min, 0)) for r in ratings)
        most = max(rating.apparent for rating in ratings)
        yield grid.names[same[0].bus], base * min(gives, most), base * min(draws, most)
