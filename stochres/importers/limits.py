"""The voltage band and the ratings. Only the source tool's own power flow may move them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from stochres.case.event import fed_buses
from stochres.case.types import Case
from stochres.importers.flow import Flow
from stochres.importers.grid import SHED_PER_KWH, SourceNetwork, note

_DEFAULT_BAND = (0.9, 1.05)
_VOLTAGE_ROOM = 0.01
_RATING_ROOM = 1.05
_UNRATED_ROOM = 1.5
_NOISE = 1e-6
_AC_TOLERANCE = 0.0005  # p.u.
# The planning model may take a flow this close to a limit for one beyond it.
_NEAR_PU, _NEARLY_FULL = 0.003, 0.98
_CUT_PER_KWH = 10 * SHED_PER_KWH


def fit_limits(grid: SourceNetwork, flows: Sequence[Flow | None] = ()) -> tuple[float, float]:
    """Set the ratings in `grid`, and return the voltage band.

    Our own `flows` only size the substations that the source leaves without a limit.
    """
    _fit_ampacities(grid)
    _fit_substations(grid, [flow for flow in flows if flow])
    voltages = [v for node in grid.nodes.values() for v in node.solved_v]
    voltages += [infeed.v for infeed in grid.infeeds.values()]
    return _fit_side(grid, 0, min(voltages)), _fit_side(grid, 1, max(voltages))


def allow_cuts(grid: SourceNetwork, case: Case, flow: Flow | None) -> Case:
    """A plan must serve what no fault cuts off. If this normal flow cannot, it may cut load."""
    if not (found := " and ".join(at_a_limit(case, flow))):
        return case
    behind = _behind_full_branches(case, flow) if flow else set()
    grid.warnings.append(
        f"Run radially{' and at night' * bool(case.pv)}, {found}. The limits are kept, so "
        f"emergency_per_kwh = {_CUT_PER_KWH:g} lets a plan cut load even with no fault"
        + (f", at the buses behind such branches ({len(behind)})." if behind else ".")
    )
    if not behind:
        return replace(case, emergency_per_kwh=_CUT_PER_KWH)
    buses = (
        replace(bus, emergency_per_kwh=_CUT_PER_KWH) if bus.name in behind else bus
        for bus in case.buses
    )
    return replace(case, buses=tuple(buses))


def _behind_full_branches(case: Case, flow: Flow) -> set[str]:
    """The loads whose cuts relieve them; none if that may not be enough."""
    closed = [branch for branch in case.branches if branch.closed]
    full = {
        b.name for b in closed if b.max_a and flow.amperes.get(b.name, 0) > _NEARLY_FULL * b.max_a
    }
    stations = {unit.bus for unit in case.substations}
    fed = fed_buses(case, closed, stations)
    is_radial = sum(branch.start in fed for branch in closed) == len(fed) - len(stations)
    relieved = replace(flow, amperes={})
    if not is_radial or any(at_a_limit(case, relieved)):
        return set()
    behind = fed - fed_buses(case, (b for b in closed if b.name not in full), stations)
    return {bus for bus in behind if case.bus_by_name[bus].p_kw}


def at_a_limit(case: Case, flow: Flow | None) -> Iterator[str]:
    if flow is None:
        yield "the normal state has no power flow (check the units of loads and impedances)"
        return
    place = min(flow.voltage, key=flow.voltage.__getitem__)
    if flow.voltage[place] < case.v_min + _NEAR_PU:
        yield f"bus {place} is at {flow.voltage[place]:.3f} p.u. (v_min is {case.v_min:g})"
    place = max(flow.voltage, key=flow.voltage.__getitem__)
    if flow.voltage[place] > case.v_max + _AC_TOLERANCE:
        yield (
            f"bus {place} is at {flow.voltage[place]:.3f} p.u. (v_max is {case.v_max:g}, and no "
            "cut will mend that: check the taps and capacitors if there is no plan)"
        )
    loadings = {
        f"branch {branch.name}": flow.amperes.get(branch.name, 0.0) / branch.max_a
        for branch in case.branches
        if branch.max_a
    }
    for unit in case.substations:
        loadings[f"the substation at bus {unit.bus}"] = flow.infeed_kva[unit.bus] / unit.kva
    place = max(loadings, key=loadings.__getitem__)
    if loadings[place] > _NEARLY_FULL:
        yield f"{place} carries {loadings[place]:.0%} of its rating"


def _fit_ampacities(grid: SourceNetwork) -> None:
    raised = []
    for link in grid.links:
        if link.max_a and link.solved_loading > 1 + _NOISE:
            raised.append(f"{link.name} at {link.solved_loading:.0%} of {link.max_a:.4g} A")
            link.max_a = _round_up(_RATING_ROOM * link.solved_loading * link.max_a, digits=3)
    note(
        grid.warnings,
        "Overloaded in the source's own power flow, so max_a is raised to "
        f"{_RATING_ROOM - 1:.0%} above that flow",
        raised,
    )
    unrated = (link.name for link in grid.links if link.max_a is None and link.z_ohm)
    note(grid.assumed, "No current limit, as the source gives none", unrated)


def _fit_substations(grid: SourceNetwork, flows: Sequence[Flow]) -> None:
    whole_kva = max(
        sum(abs(node.load_kva) + abs(node.shunt_kva) for node in grid.nodes.values()),
        sum(unit.installed_kw for unit in grid.static_units),
        1.0,
    )
    for bus, infeed in grid.infeeds.items():
        if infeed.kva is None:
            most = max(whole_kva, infeed.solved_kva, *(flow.infeed_kva[bus] for flow in flows))
            infeed.kva = _round_up(_UNRATED_ROOM * most, digits=2)
            grid.assumed.append(
                f"The substation at bus {bus} has no rating in the source. It gets "
                f"{infeed.kva:,.0f} kVA, enough for the whole network."
            )
        elif infeed.solved_kva > infeed.kva * (1 + _NOISE):
            stated, infeed.kva = infeed.kva, _round_up(_RATING_ROOM * infeed.solved_kva, digits=2)
            grid.warnings.append(
                f"The substation at bus {bus} carries {infeed.solved_kva:,.0f} kVA in the source's "
                f"own power flow, so its rating is raised from {stated:,.0f} to "
                f"{infeed.kva:,.0f} kVA."
            )


def _fit_side(grid: SourceNetwork, side: int, reached: float) -> float:
    """The lower (0) or upper (1) end of the band, given how far the source's voltages go."""
    key, outward = (("v_min", -1), ("v_max", 1))[side]
    # Tools write 0 or 2 for "no limit", and a substation's own band only pins its set voltage.
    stated = {
        bus: node.band[side]
        for bus, node in grid.nodes.items()
        if bus not in grid.infeeds and 0.5 <= node.band[side] <= 1.5 and len(set(node.band)) > 1
    }
    clear = outward * math.ceil(round(100 * (outward * reached + _VOLTAGE_ROOM), 6)) / 100
    strictest_first = sorted(stated.values(), key=lambda v: outward * v)
    if not stated and outward * (clear - _DEFAULT_BAND[side]) <= 0:
        grid.assumed.append(f"The source gives no {key}, so it is {_DEFAULT_BAND[side]:g} p.u.")
        return _DEFAULT_BAND[side]
    for limit in (v for v in strictest_first if outward * (v - reached) >= 0):
        stricter = (f"{v:g} at {bus}" for bus, v in stated.items() if outward * (v - limit) < 0)
        what = f"The case has one {key}, {limit:g}. Some voltage in the source breaks these others"
        note(grid.left_out, what, stricter)
        if limit != strictest_first[-1]:
            grid.assumed.append(f"The strictest {key}, {limit:g} p.u., holds at every bus.")
        return limit
    was = f"the stated {strictest_first[-1]:g}" if stated else f"the default {_DEFAULT_BAND[side]}"
    grid.warnings.append(
        f"The source's own power flow reaches {reached:.3f} p.u., so {key} is {clear:g} in place "
        f"of {was}."
    )
    return clear


def _round_up(value: float, digits: int) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return math.ceil(value / step) * step
