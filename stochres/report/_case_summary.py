"""`validate`: a case at a glance."""

from collections.abc import Iterator

from stochres.case._event import aftermath, circuits, components, fed_buses, served_pct
from stochres.case._types import Case
from stochres.evaluate._ac import base_power_flow
from stochres.model._per_unit import build_grid
from stochres.report._terminal import counted, listed


def case_summary(case: Case) -> str:
    return "\n".join([*_network(case), *_event(case), *_resources(case), *_base_flow(case)])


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
    state, grid = aftermath(case), build_grid(case)
    cut_off = [bus for bus in case.buses if bus.name not in state.in_service]
    share = served_pct(case, state.in_service)
    horizon = f"{counted(case.periods, 'period')} of {case.period_h:g} h"
    yield f"Event: {horizon}; faults: {listed(case.faults) or 'none'}"
    yield (
        f"Load cut off: {sum(bus.p_kw for bus in cut_off):,.0f} kW ({100 - share:.2f}%) at "
        f"{counted(len(cut_off), 'bus', 'buses')}; {share:.2f}% stays in service"
    )
    if lost := [
        name for name, zone in zip(grid.names, grid.zone, strict=True) if not grid.reachable[zone]
    ]:
        yield f"No plan can reach: {listed(lost)}"


def _resources(case: Case) -> Iterator[str]:
    yield "Resources:"
    yield f"  substations: {len(case.substations)}, {sum(u.kva for u in case.substations):,.0f} kVA"
    black_start = sum(unit.black_start for unit in case.generators)
    kva = sum(unit.kva for unit in case.generators)
    yield f"  generators: {len(case.generators)}, {kva:,.0f} kVA; {black_start} with black start"
    yield f"  PV: {len(case.pv)}, {sum(unit.kw for unit in case.pv):,.0f} kW"
    if fleet := case.fleet:
        units = sum(depot.units for depot in fleet.depots)
        yield f"  MEGs: {units} of {fleet.unit_kva:g} kVA, for {counted(len(fleet.sites), 'site')}"
    yield f"  demand response: {sum(bus.p_kw * bus.dr_share for bus in case.buses):,.0f} kW"


def _base_flow(case: Case) -> Iterator[str]:
    closed = [branch for branch in case.branches if branch.closed]
    stations = {unit.bus for unit in case.substations}
    fed, groups = fed_buses(case, closed, stations), components(case, closed)
    if dark := [bus.name for bus in case.buses if bus.name not in fed]:
        yield f"Dark before the event: {listed(dark)}"
    loops = len(circuits(closed)) - len(case.buses) + len(groups)
    if loops or any(len(stations.intersection(group)) > 1 for group in groups):
        yield "The normal state is meshed: a plan will open switches to make it radial."
    flow = base_power_flow(case)
    if not flow.voltage:
        return
    low, high = min(flow.voltage, key=flow.voltage.__getitem__), max(flow.voltage.values())
    yield "Base AC power flow (normal state, nominal load, no generators or PV):"
    yield f"  losses {flow.losses_kw:,.2f} kW; highest loading {flow.max_loading:.1%}"
    yield f"  voltage from {flow.voltage[low]:.4f} p.u. at bus {low} to {high:.4f} p.u."
    if flow.voltage[low] < case.v_min or high > case.v_max or flow.max_loading > 1:
        yield "  That is outside the case's limits: check v_min, v_max, max_a and load_scale."
