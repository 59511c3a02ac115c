"""The case as the page draws it: the part of `details.json` that no solve changes."""

from typing import Any

from stochres.case.event import aftermath, clock_time
from stochres.case.phases.wiring import branch_phases
from stochres.case.travel import work_place
from stochres.case.types import Case


def network_details(case: Case) -> dict[str, Any]:
    state, faults, phases = aftermath(case), set(case.faults), branch_phases(case)
    prices = [bus.shed_per_kwh for bus in case.buses if bus.p_kw]
    at_bus = {case.damaged(name).start: name for name in faults - case.branch_by_name.keys()}
    sites = {work_place(case, job) for job in case.jobs}
    return {
        "period_h": case.period_h,
        "times": [clock_time(case, period) for period in range(case.periods)],
        "v_min": case.v_min,
        "v_max": case.v_max,
        "currency": case.currency,
        "coordinates": case.coordinates,
        "shed_per_kwh": [min(prices), max(prices)] if prices else None,
        "buses": [
            {
                "name": bus.name,
                "p_kw": bus.p_kw,
                "x": bus.x,
                "y": bus.y,
                "in_service": bus.name in state.fed,
                "customers": bus.customers,
                "fault": at_bus.get(bus.name),
            }
            for bus in case.buses
        ],
        "branches": [
            {
                "name": branch.name,
                "from": branch.start,
                "to": branch.end,
                "normally_closed": branch.closed,
                "switchable": branch.switchable,
                "faulted": branch.name in faults,
                "starts_closed": branch.name in state.closed,
                "phases": phases.get(branch.name),
            }
            for branch in case.branches
            if not branch.investment
        ],
        "running_masters": sorted(state.masters),
        "substations": [{"bus": unit.bus, "kva": unit.kva} for unit in case.substations],
        "generators": [{"bus": unit.bus, "kva": unit.kva} for unit in case.generators],
        "storage": [{"bus": unit.bus, "kva": unit.kva} for unit in case.storage],
        "pv": [{"bus": unit.bus, "kw": unit.kw} for unit in case.pv],
        "depots": [
            {"name": depot.name, "at": depot.at, "fleet": fleet.name, "units": depot.units}
            for fleet in case.all_fleets
            for depot in fleet.depots
        ],
        "crews": [
            {
                "name": crew.name,
                "at": crew.at,
                "from_h": crew.from_h,
                "rest_h": crew.rest_h,
                "is_driving": bool(case.state and crew.from_h and crew.at in sites),
            }
            for crew in (case.repair.crews if case.repair else ())
        ],
        "rest_h": case.repair.rest_h if case.repair else (),
    }
