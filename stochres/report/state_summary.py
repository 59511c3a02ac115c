"""Where a restoration stands, in a few lines."""

from collections.abc import Iterator

from stochres.case.event import aftermath, clock_time, served_pct
from stochres.case.state import FUEL, STORAGE, opening_level
from stochres.case.types import Case, Crew, Level, by_name
from stochres.plan.words import counted, in_order, listed


def state_summary(case: Case) -> Iterator[str]:
    if not case.state:
        return
    start = aftermath(case)
    yield (
        f"State at {clock_time(case, 0)}, with {counted(case.periods, 'period')} to go: "
        f"{served_pct(case, start.fed):.2f}% of the load is served"
    )
    if lost := start.was_served - start.fed:
        yield f"  newly cut off: {in_order(lost)}"
    yield f"  faults: {listed(case.faults) or 'none'}"
    if start.masters:
        yield f"  masters: {in_order(start.masters)}"
    for crew in case.repair.crews if case.repair else ():
        yield f"  crew {crew.name}: {_doing(case, crew)}"
    for fleet in case.all_fleets:
        for depot in (each for each in fleet.depots if each.units and each.at in fleet.sites):
            due = f", due in {depot.due_h:.2f} h" if depot.due_h else ""
            yield f"  fleet {fleet.name}: {counted(depot.units, 'unit')} at bus {depot.at}{due}"
    for component, units, word in (
        (FUEL, by_name(case.generators), "fuel"),
        (STORAGE, by_name(case.storage), "charge"),
    ):
        for name, unit in units.items():
            if (level := opening_level(case, component, name)) is not None:
                whose = "" if name == unit.bus else f" of {name}"
                yield f"  {word}{whose} at bus {unit.bus}: {_range(level)} kWh"


def _doing(case: Case, crew: Crew) -> str:
    if job := case.jobs.get(crew.working_on or ""):
        return f"{'doing' if job.task else 'repairing'} {crew.working_on}, {job.hours:.2f} h left"
    place = f"bus {crew.at}" if crew.at in case.bus_by_name else crew.at
    return f"at {place}" + (f" in {crew.from_h:.2f} h" if crew.from_h else "")


def _range(level: Level) -> str:
    values = list(level.values()) if isinstance(level, dict) else [level]
    return " to ".join(dict.fromkeys(f"{kwh:,.0f}" for kwh in (min(values), max(values))))
