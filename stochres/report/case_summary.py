"""`validate`: a case at a glance."""

from collections.abc import Iterator

from stochres.case.event import aftermath, circuits, components, fed_buses, served_pct
from stochres.case.types import Case, Fleet
from stochres.evaluate.ac import base_power_flow
from stochres.plan.words import counted, listed
from stochres.report.phase_summary import base_flow_by_phase
from stochres.report.state_summary import state_summary


def case_summary(case: Case) -> str:
    parts = (_network, _event, state_summary, _repairs, _rules, _resources, _base_flow)
    return "\n".join(line for part in parts for line in part(case))


def _network(case: Case) -> Iterator[str]:
    switches = sum(branch.switchable for branch in case.branches)
    p, q = sum(bus.p_kw for bus in case.buses), sum(bus.q_kvar for bus in case.buses)
    sizes = (
        counted(len(case.buses), "bus", "buses"),
        counted(len(case.branches), "branch", "branches"),
        counted(switches, "switch", "switches"),
    )
    yield f"{case.name}: {', '.join(sizes)}"
    yield f"Load: {p:,.0f} kW and {q:,.0f} kvar; profiles: {listed(case.profiles) or 'none'}"


def _event(case: Case) -> Iterator[str]:
    state = aftermath(case)
    cut_off = [bus for bus in case.buses if bus.name not in state.fed]
    share = served_pct(case, state.fed)
    horizon = f"{counted(case.periods, 'period')} of {case.period_h:g} h"
    yield f"Event: {horizon}; faults: {listed(case.faults) or 'none'}"
    yield (
        f"Load cut off: {sum(bus.p_kw for bus in cut_off):,.0f} kW ({100 - share:.2f}%) at "
        f"{counted(len(cut_off), 'bus', 'buses')}; {share:.2f}% stays in service"
    )
    if customers := sum(bus.customers or 0 for bus in case.buses):
        yield f"Customers out: {sum(bus.customers or 0 for bus in cut_off):,} of {customers:,}"
    usable = [
        branch
        for branch in case.branches
        if (branch.closed or branch.switchable)
        and branch.name not in state.locked_open
        and not {branch.start, branch.end} & state.faulted_buses
    ]
    reached = fed_buses(case, usable, _sources(case) - state.faulted_buses)
    if lost := [bus.name for bus in case.buses if bus.name not in reached]:
        yield f"No plan can reach: {listed(lost)}"


def _sources(case: Case) -> set[str]:
    """The buses from which an area can be energised."""
    return {
        *(unit.bus for unit in case.substations),
        *(unit.bus for unit in case.generators if unit.black_start),
        *(unit.bus for unit in case.storage if unit.black_start),
        *(site for fleet in case.all_fleets if fleet.black_start for site in fleet.sites),
    }


def _repairs(case: Case) -> Iterator[str]:
    if not case.repair:
        return
    work = sum(job.hours for job in case.jobs.values())
    rests = ", ".join(f"{start:g} to {end:g}" for start, end in case.repair.rest_h)
    yield (
        f"Repairs: {counted(len(case.repairable), 'fault')}, {work:,g} h of work, "
        f"{counted(len(case.repair.crews), 'crew')}{rests and f'; rests in hours {rests}'}"
    )
    if lasting := [fault for fault in case.faults if fault not in case.repairable]:
        yield f"Not repaired: {listed(lasting)}"
    if not case.travel:
        yield "There is no [travel], so crews take no time to drive."


def _rules(case: Case) -> Iterator[str]:
    slow = sum(branch.switchable and branch.switch_h > 0 for branch in case.branches)
    cold = case.cold_load
    rules = [
        case.free_masters and "masters may start late and hand over",
        not case.keep_restored and "a restored bus may go dark again",
        not case.move_healthy and "no break for customers in service",
        slow and f"{counted(slow, 'switch', 'switches')} cannot be operated at first",
        case.max_operations is not None and f"at most {counted(case.max_operations, 'operation')}",
        cold and f"cold load draws {cold.factor:g} times its demand for {cold.hours:g} h",
    ]
    if text := "; ".join(rule for rule in rules if isinstance(rule, str)):
        yield f"Rules: {text}"


def _resources(case: Case) -> Iterator[str]:
    yield "Resources:"
    yield f"  substations: {len(case.substations)}, {sum(u.kva for u in case.substations):,.0f} kVA"
    black_start = sum(unit.black_start for unit in case.generators)
    kva = sum(unit.kva for unit in case.generators)
    yield f"  generators: {len(case.generators)}, {kva:,.0f} kVA; {black_start} with black start"
    yield f"  PV: {len(case.pv)}, {sum(unit.kw for unit in case.pv):,.0f} kW"
    if tanks := [unit.fuel_kwh for unit in case.generators if unit.fuel_kwh is not None]:
        yield f"  fuel: {sum(tanks):,.0f} kWh in {counted(len(tanks), 'tank')}"
    if units := case.storage:
        kva, kwh = sum(unit.kva for unit in units), sum(unit.kwh for unit in units)
        black_start = sum(unit.black_start for unit in units)
        size = f"{kva:,.0f} kVA, {kwh:,.0f} kWh"
        yield f"  batteries: {len(units)}, {size}; {black_start} with black start"
    for fleet in case.all_fleets:
        yield f"  {'MEGs' if fleet is case.fleet else f'fleet {fleet.name}'}: {_fleet(fleet)}"
    yield f"  demand response: {sum(bus.p_kw * bus.dr_share for bus in case.buses):,.0f} kW"


def _fleet(fleet: Fleet) -> str:
    units = sum(depot.units for depot in fleet.depots)
    parts = [
        f"{units} of {fleet.unit_kva:g} kVA",
        f"for {counted(len(fleet.sites), 'site')}",
        fleet.kwh is not None and f"batteries of {fleet.kwh:,g} kWh",
        fleet.fuel_kwh is not None and f"fuel for {fleet.fuel_kwh:,g} kWh each",
        fleet.black_start and "black start",
        fleet.trips > 1 and f"{fleet.trips} trips each",
    ]
    return ", ".join(part for part in parts if isinstance(part, str))


def _base_flow(case: Case) -> Iterator[str]:
    closed = [branch for branch in case.branches if branch.closed]
    stations = {unit.bus for unit in case.substations}
    fed, groups = fed_buses(case, closed, stations), components(case, closed)
    if dark := [bus.name for bus in case.buses if bus.name not in fed]:
        yield f"Dark before the event: {listed(dark)}"
    loops = len(circuits(closed)) - len(case.buses) + len(groups)
    if loops or any(len(stations.intersection(group)) > 1 for group in groups):
        yield "The normal state is meshed: a plan will open switches to make it radial."
    if case.phases:
        yield from base_flow_by_phase(case)
        return
    flow = base_power_flow(case)
    if not flow.voltage:
        return
    low, high = min(flow.voltage, key=flow.voltage.__getitem__), max(flow.voltage.values())
    yield "Base AC power flow (normal state, nominal load, no generators or PV):"
    yield f"  losses {flow.losses_kw:,.2f} kW; highest loading {flow.max_loading:.1%}"
    yield f"  voltage from {flow.voltage[low]:.4f} p.u. at bus {low} to {high:.4f} p.u."
    if flow.voltage[low] < case.v_min or high > case.v_max or flow.max_loading > 1:
        yield "  That is outside the case's limits: check v_min, v_max, max_a and load_scale."
