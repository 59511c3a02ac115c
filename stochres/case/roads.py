"""Reading `[travel]` and its table."""

from collections.abc import Collection
from pathlib import Path

from stochres.case.limits import MAX_TRAVEL_ROWS
from stochres.case.numbers import read_numbers
from stochres.case.resources import KeyProblem
from stochres.case.schema import CaseFile, TravelSection
from stochres.case.spelling import quoted, suggestion
from stochres.case.table import read_table
from stochres.case.toml import beside
from stochres.case.types import Case, Travel

_ALIASES = {"from_bus": "from", "to_bus": "to", "travel_h": "hours", "time_h": "hours"}


def read_travel(path: Path, case: Case, settings: CaseFile) -> Travel | None:
    if not (section := settings.travel):
        return None
    fleets = [fleet for fleet in (settings.meg, *settings.fleet) if fleet]
    places = {
        *case.bus_by_name,
        *(depot.name for fleet in fleets for depot in fleet.depot),
        *(crew.at for crew in (settings.repair.crew if settings.repair else ())),
        *settings.prepare.yards,
    }
    table = _read_hours(beside(path, section.table), places) if section.table else {}
    return Travel(table, section.speed_kmh)


def unknown_place(name: str, places: Collection[str]) -> str:
    hint = "" if name.isdigit() else suggestion(name, places)
    return f"unknown place {quoted(name)}: it is neither a bus nor a depot{hint}"


def check_travel(case: Case, section: TravelSection) -> None:
    if not section.table and not section.speed_kmh:
        raise KeyProblem("travel", "needs a table, or speed_kmh, or both")
    if not section.speed_kmh:
        return
    if case.coordinates is None:
        raise KeyProblem(
            "travel.speed_kmh",
            "needs the unit of the buses' x and y: in [network], "
            'set coordinates = "metres", "feet", "kilometres" or "degrees"',
        )
    for bus in case.buses if case.coordinates == "degrees" else ():
        if abs(bus.x or 0) > 360 or abs(bus.y or 0) > 90:
            raise KeyProblem(
                "network.coordinates",
                f"in degrees, x is the longitude and y the latitude, "
                f"but bus {quoted(bus.name)} is at x = {bus.x}, y = {bus.y}",
            )


def _read_hours(path: Path, places: Collection[str]) -> dict[str, dict[str, float]]:
    table = read_table(path, ("from", "to", "hours"), aliases=_ALIASES, max_rows=MAX_TRAVEL_ROWS)
    numbers = read_numbers(table, ("hours",))["hours"]
    table.refuse(numbers < 0, "hours", "{} is negative")
    hours: dict[str, dict[str, float]] = {}
    rows = zip(table.names("from"), table.names("to"), numbers.tolist(), strict=True)
    for row, (start, end, value) in enumerate(rows):
        for column, name in (("from", start), ("to", end)):
            if name not in places:
                cause = unknown_place(name, places) if name else "the cell is empty"
                raise table.error(row, column, cause)
        if hours.setdefault(start, {}).setdefault(end, value) != value:
            pair = f"from {quoted(start)} to {quoted(end)}"
            raise table.error(row, "hours", f"duplicate: an earlier row gives another time {pair}")
    for start, ends in list(hours.items()):
        for end, value in list(ends.items()):
            hours.setdefault(end, {}).setdefault(start, value)
    return hours
