"""One operating point as a pandapower network, which is balanced."""

import math
from typing import Any

from stochres.base.errors import InputError
from stochres.case.phases.live import PhaseState, fed_backwards, references
from stochres.case.phases.types import Transformer
from stochres.case.phases.wiring import Wiring, ends
from stochres.case.types import Branch
from stochres.powerflow.script import Dispatch

_LEAST_OHM = 1e-7  # pandapower's first guess divides by each reactance
_UNRATED_KA = 1e3


def pandapower_text(wiring: Wiring, state: PhaseState, dispatch: Dispatch, title: str) -> str:
    """Dark buses, their equipment and open branches are there too, out of service."""
    try:
        import pandapower as pp
    except ImportError as error:
        raise InputError(
            'this format needs pandapower: run `pip install ".[pandapower]"` in the stochres '
            "checkout, or `pip install pandapower`"
        ) from error
    case, buses = wiring.case, wiring.case.buses
    net, index = pp.create_empty_network(title), {bus.name: k for k, bus in enumerate(buses)}
    pp.create_buses(
        net,
        len(buses),
        [bus.kv for bus in buses],
        name=list(index),
        in_service=[name in state.served for name in index],
        min_vm_pu=case.v_min,
        max_vm_pu=case.v_max,
    )
    for bus, v in references(case, state).items():
        pp.create_ext_grid(net, index[bus], v, name=bus)
    loads = [bus for bus in buses if (bus.p_kw or bus.q_kvar) and bus.name in state.served]
    drawn = [complex(b.p_kw, b.q_kvar) * dispatch.levels[b.name] / 1000 for b in loads]
    if loads:
        at, names = [index[bus.name] for bus in loads], [bus.name for bus in loads]
        pp.create_loads(net, at, [s.real for s in drawn], [s.imag for s in drawn], name=names)
    for (kind, bus), kva in dispatch.outputs.items():
        pp.create_sgen(net, index[bus], kva.real / 1000, kva.imag / 1000, name=bus, type=kind)
    for shunt in (shunt for shunt in wiring.shunts if shunt.on and shunt.bus in state.served):
        scale = (wiring.leg_kv(shunt.bus, shunt.legs[0]) / shunt.kv) ** 2 / 1000
        pp.create_shunt(
            net, index[shunt.bus], -shunt.kvar * scale, shunt.kw * scale, name=shunt.bus
        )
    lines, transformers, backwards = [], [], fed_backwards(wiring, state)
    for branch in case.branches:
        start_kv, end_kv = (buses[index[bus]].kv for bus in (branch.start, branch.end))
        phases = len({node for part in wiring.parts[branch.name] for node in ends(part)[0]})
        max_ka = branch.max_a * max(phases, 1) / 3000 if branch.max_a else _UNRATED_KA
        r, x = branch.r_ohm, branch.x_ohm or _LEAST_OHM * start_kv**2
        row = branch.name, branch.name in state.closed, index[branch.start], index[branch.end]
        tap = branch.tap * _tap_change(wiring, branch, backwards)
        if tap == 1 and start_kv == end_kv:
            lines.append((*row, 1.0, r, x, 0.0, max_ka))
        else:
            mva = math.sqrt(3) * start_kv * max_ka
            percent = 100 * mva / start_kv**2
            impedance = r * percent, math.hypot(r, x) * percent
            transformers.append((*row, mva, start_kv, end_kv / tap, *impedance, 0.0, 0.0))
    _create(pp.create_lines_from_parameters, net, lines)
    _create(pp.create_transformers_from_parameters, net, transformers)
    return str(pp.to_json(net))


def _create(create: Any, net: Any, rows: list[Any]) -> None:
    if rows:
        names, closed, *columns = map(list, zip(*rows, strict=True))
        create(net, *columns, name=names, in_service=closed)


def _tap_change(wiring: Wiring, branch: Branch, backwards: dict[str, bool]) -> float:
    """The factor on a branch's tap when its regulators are fed from their other end."""
    factors = []
    for unit in (part for part in wiring.parts[branch.name] if isinstance(part, Transformer)):
        row = wiring.regulators.get(unit.name)
        if row and backwards.get(unit.name):
            ratio = unit.tap(row.winding - 1) / row.reverse_tap
            factors.append(ratio if row.winding == 2 else 1 / ratio)
    return sum(factors) / len(factors) if factors else 1.0
