"""The fuel, charge and DR debt with which a horizon starts."""

from collections.abc import Mapping

from stochres.case.types import Case, Depot, Fleet, Level

# The components whose stocks a case file can name.
FUEL, STORAGE, FLEETS, DEMAND_RESPONSE = "fuel", "storage", "fleets", "demand_response"


def opening_level(case: Case, component: str, stock: str) -> Level | None:
    """A stock's kWh at hour 0, if the case's state gives them."""
    if not case.state or (level := case.state.levels.get(component, {}).get(stock)) is None:
        return None
    if component == DEMAND_RESPONSE and case.state.may_drop is not None:
        return without_debt(level)
    return level


def without_debt(level: Level) -> Level:
    if isinstance(level, dict):
        return {scenario: max(kwh, 0.0) for scenario, kwh in level.items()}
    return max(level, 0.0)


def lowest(level: float | Mapping[str, float]) -> float:
    return min(level.values()) if isinstance(level, Mapping) else level


def depot_stock(fleet: Fleet, depot: Depot) -> str:
    """The name under which the state holds the level of each of a depot's units."""
    return f"{fleet.name}/{depot.name}"
