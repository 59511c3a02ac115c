"""The voltage band, substation ratings and ampacities, chosen so that the normal state fits."""

import math
from statistics import mode

from stochres.case.importers._grid import Grid, note
from stochres.case.importers._sweep import Flow, sweep

_DEFAULT_BAND = (0.9, 1.05)
_VOLTAGE_ROOM = 0.01
_RATING_ROOM = 1.05  # the planning model's currents are good to about 1.5%
_UNRATED_ROOM = 1.5


def fit_limits(grid: Grid, flows: list[Flow] | None = None) -> tuple[float, float]:
    """Set the ratings in `grid`, and return the voltage band. By default the flows are balanced."""
    if flows is None:
        base = sweep(grid, sun=True)
        night = sweep(grid, sun=False) if grid.static_units else None
        flows = [flow for flow in (base, night) if flow]
    elif base := next(iter(flows), None):
        amperes = {name: max(flow.amperes[name] for flow in flows) for name in base.amperes}
        base = Flow(base.voltage, amperes, base.infeed_kva)
    if base is None:
        grid.warnings.append(
            "Run radially and with no voltage control, the normal state has no power flow "
            "solution, so the limits are not fitted to it and there may be no plan. Check the "
            "units of the loads and impedances."
        )
    else:
        _fit_ampacities(grid, base)
        dark = (bus for bus in grid.nodes if bus not in base.voltage)
        note(grid.warnings, "Buses that no substation feeds in the normal state", dark)
    _fit_substations(grid, flows)
    return _fit_band(grid, flows)


def _fit_ampacities(grid: Grid, flow: Flow) -> None:
    raised = []
    for link in grid.links:
        amperes = flow.amperes.get(link.name, 0.0)
        if link.max_a and link.max_a < _RATING_ROOM * amperes:
            raised.append(f"{link.name} at {amperes / link.max_a:.0%} of {link.max_a:.4g} A")
            link.max_a = _round_up(_RATING_ROOM * amperes, digits=3)
    note(
        grid.warnings,
        f"Full or overloaded in the normal state, so max_a is raised to {_RATING_ROOM - 1:.0%} "
        "above that flow",
        raised,
    )
    unrated = (link.name for link in grid.links if link.max_a is None and link.z_ohm)
    note(grid.assumed, "No current limit, as the source gives none", unrated)


def _fit_substations(grid: Grid, flows: list[Flow]) -> None:
    whole_kva = max(
        sum(abs(node.load_kva) + abs(node.shunt_kva) for node in grid.nodes.values()),
        sum(unit.installed_kw for unit in grid.static_units),
        1.0,
    )
    for bus, infeed in grid.infeeds.items():
        drawn = max((flow.infeed_kva[bus] for flow in flows), default=0.0)
        if infeed.kva is None:
            infeed.kva = _round_up(_UNRATED_ROOM * max(whole_kva, drawn), digits=2)
            grid.assumed.append(
                f"The substation at bus {bus} has no rating in the source. It gets "
                f"{infeed.kva:,.0f} kVA, enough for the whole network."
            )
        elif infeed.kva < _RATING_ROOM * drawn:
            stated, infeed.kva = infeed.kva, _round_up(_RATING_ROOM * drawn, digits=2)
            grid.warnings.append(
                f"The substation at bus {bus} carries {drawn:,.0f} kVA in the normal state, so "
                f"its rating is raised from {stated:,.0f} to {infeed.kva:,.0f} kVA."
            )


def _fit_band(grid: Grid, flows: list[Flow]) -> tuple[float, float]:
    # Tools write bands such as 0 to 2 for "no limit", and 1 to 1 at a slack bus.
    stated = [(low, high) for low, high in grid.voltage_bands if 0.5 <= low < high <= 1.5]
    low, high = mode(stated) if stated else _DEFAULT_BAND
    origin = "the source's commonest" if stated else "the default, as the source gives none"
    voltages = [v for flow in flows for v in flow.voltage.values()]
    voltages += [infeed.v for infeed in grid.infeeds.values()]
    # 1.0 stays inside the band: it is a generator's set voltage unless the user gives another.
    v_min = min(low, 1.0, math.floor(round(100 * (min(voltages) - _VOLTAGE_ROOM), 6)) / 100)
    v_max = max(high, 1.0, math.ceil(round(100 * (max(voltages) + _VOLTAGE_ROOM), 6)) / 100)
    if (v_min, v_max) == (low, high):
        grid.assumed.append(f"The voltage band is {low:g} to {high:g} p.u. at every bus: {origin}.")
    else:
        when = " with and without PV" if len(flows) > 1 and grid.static_units else ""
        grid.warnings.append(
            f"Normal voltages{when} span {min(voltages):.3f} to {max(voltages):.3f} p.u., so the "
            f"band is {v_min:g} to {v_max:g}, wider than {low:g} to {high:g} ({origin})."
        )
    return v_min, v_max


def _round_up(value: float, digits: int) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return math.ceil(value / step) * step
