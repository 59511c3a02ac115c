"""A case's state as a table of its file, with comments for the operator who corrects it."""

from stochres.base.files import csv_text
from stochres.case.state import DEMAND_RESPONSE, FUEL, STORAGE
from stochres.case.toml_text import cell, comment, pairs
from stochres.case.types import Case, State

_LEVELS_FILE = "levels.csv"


def state_tables(case: Case) -> list[list[str]]:
    if not (state := case.state):
        return []
    lines = ["[state]"]

    def add(hint: str, **values: object) -> None:
        lines.extend([*comment(hint), *pairs(**values)])

    add("Switches that depart from their normal state.", opened=state.opened, closed=state.closed)
    if state.not_isolated:
        add(
            "Faults whose nearest switches are still to be opened.", not_isolated=state.not_isolated
        )
    if state.cleared:
        add("Faults that are repaired, and still to be released.", cleared=state.cleared)
    if state.off:
        add("Substations that are switched off.", off=state.off)
    add("The buses whose units run.", running=state.running)
    add("The buses whose units lead an island.", masters=state.masters)
    add("Buses that were cut off, and are served again.", restored=state.restored)
    if case.cold_load:
        add("The hours for which each served load stays cold.", cold_h=state.cold_h)
    if levels_csv(case):
        add("Fuel, charge and DR's debt in each scenario.", levels=_LEVELS_FILE)
    if any(unit.fuel_kwh is not None for unit in case.generators):
        add(
            "Fuel in every scenario, by generator or bus.",
            fuel_kwh=_readings(state, FUEL),
        )
    if case.storage:
        add(
            "Charge in every scenario, by battery or bus.",
            charge_kwh=_readings(state, STORAGE),
        )
    if debts := {bus: -kwh for bus, kwh in _readings(state, DEMAND_RESPONSE).items()}:
        add("The energy that DR has put off, by bus.", dr_debt_kwh=debts)
    if state.may_drop is not None:
        add("Served buses that may go dark.", may_drop=state.may_drop)
    if case.earlier_plan:
        add("The search starts from the rest of the old plan.", plan=case.earlier_plan.as_posix())
    if state.served:
        add("Served before the latest news; only used to list what is lost.", served=state.served)
    return [lines]


def levels_csv(case: Case) -> dict[str, str]:
    """The levels that differ by scenario, by their file's name, if there are any."""
    rows = [
        (component, stock, scenario, cell(kwh, 12))
        for component, stocks in (case.state.levels.items() if case.state else ())
        for stock, level in stocks.items()
        if isinstance(level, dict)
        for scenario, kwh in level.items()
    ]
    return {_LEVELS_FILE: csv_text(("component", "stock", "scenario", "kwh"), rows)} if rows else {}


def _readings(state: State, component: str) -> dict[str, float]:
    stocks = state.levels.get(component, {})
    return {stock: kwh for stock, kwh in stocks.items() if not isinstance(kwh, dict)}
