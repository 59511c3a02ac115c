"""The AC power flow of a case's normal state."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stochres.base.errors import InputError
from stochres.case.event import fed_buses
from stochres.case.types import Case
from stochres.model.per_unit import base_kva
from stochres.powerflow.balanced import AcNetwork


@dataclass(frozen=True)
class BaseFlow:
    voltage: dict[str, float]  # p.u., at the energised buses
    losses_kw: float
    max_loading: float


def base_power_flow(case: Case, factors: Mapping[str, float] | None = None) -> BaseFlow:
    """The normal state with no faults and no generators; by default at nominal load and no sun."""
    factors = factors or {}
    closed = [branch for branch in case.branches if branch.closed]
    fed = fed_buses(case, closed, {unit.bus for unit in case.substations})
    if not fed:
        return BaseFlow({}, 0.0, 0.0)
    index = {bus.name: position for position, bus in enumerate(case.buses)}
    drawn = np.array([complex(b.p_kw, b.q_kvar) * factors.get(b.profile, 1.0) for b in case.buses])
    for unit in case.pv:
        drawn[index[unit.bus]] -= unit.kw * factors.get(unit.profile, 0.0)
    buses = [position for name, position in index.items() if name in fed]
    base = base_kva(case)
    network = AcNetwork(
        case,
        buses,
        [branch for branch in closed if branch.start in fed],
        [(index[unit.bus], unit.v) for unit in case.substations],
        base,
    )
    flows = network.solve(drawn[None, buses] / base)
    if np.isnan(flows.voltage).any():
        raise InputError(
            f"{case.path or case.name}: network: the normal state has no AC power flow; "
            "check that loads are in kW, impedances in ohms and voltages in kV"
        )
    return BaseFlow(
        voltage={
            case.buses[b].name: float(v) for b, v in zip(buses, flows.voltage[0], strict=True)
        },
        losses_kw=float(flows.slack.real.sum() * base - drawn[buses].real.sum()),
        max_loading=float(flows.loading.max(initial=0.0)),
    )
