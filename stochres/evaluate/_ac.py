"""Full AC power flows, in batches, with power-grid-model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import power_grid_model as pgm

from stochres._base.errors import InputError
from stochres.case._event import fed_buses
from stochres.case._types import Branch, Case
from stochres.model._per_unit import base_kva, branch_per_unit

# Everything is in per unit, carried by the library on a nominal 1 kV, 1 MVA base.
_VOLTS, _WATTS = 1e3, 1e6
_AMPERES = _WATTS / _VOLTS / np.sqrt(3)
_SHORT = 1e-7  # p.u.; the least impedance that keeps the equations well conditioned


@dataclass(frozen=True)
class Flows:
    """Arrays by [point, ...], NaN where the power flow has no solution."""

    voltage: np.ndarray  # by bus
    loading: np.ndarray  # by branch; 1 is its ampacity
    slack: np.ndarray  # complex, by reference


class AcNetwork:
    def __init__(
        self,
        case: Case,
        buses: Sequence[int],
        branches: Sequence[Branch],
        references: Sequence[tuple[int, float]],
    ) -> None:
        """`buses` are the energised ones, and `references` pairs a bus with its set voltage."""
        base, count = base_kva(case), len(buses)
        self.buses, self.branches = list(buses), list(branches)
        node = {case.buses[bus].name: position for position, bus in enumerate(buses)}
        kv = {bus.name: bus.kv for bus in case.buses}
        parts = [branch_per_unit(branch, kv[branch.start], base) for branch in branches]
        impedance = np.array([z if abs(z) > _SHORT else _SHORT * 1j for z, _ in parts], complex)
        self._ampacity = np.array([limit for _, limit in parts])
        tap = np.array([branch.tap for branch in branches])
        self._next_id = 0
        data = {
            "node": self._table("node", count, u_rated=_VOLTS),
            # The library puts the ideal transformer first, so the impedance moves across it.
            "generic_branch": self._table(
                "generic_branch", len(branches),
                from_node=[node[branch.start] for branch in branches],
                to_node=[node[branch.end] for branch in branches],
                from_status=1, to_status=1, r1=impedance.real / tap**2, x1=impedance.imag / tap**2,
                g1=0, b1=0, k=tap, theta=0, sn=_WATTS,
            ),
            "source": self._table(
                "source", len(references),
                node=[node[case.buses[bus].name] for bus, _ in references],
                status=1, u_ref=[v for _, v in references], sk=_WATTS * 1e8,
            ),
            "shunt": self._table(
                "shunt", count, node=range(count), status=1, g0=0, b0=0,
                g1=[case.buses[bus].shunt_kw / base for bus in buses],
                b1=[case.buses[bus].capacitor_kvar / base for bus in buses],
            ),
            "sym_load": self._table(
                "sym_load", count, node=range(count), status=1,
                type=pgm.LoadGenType.const_power, p_specified=0, q_specified=0,
            ),
        }  # fmt: skip
        self._model = pgm.PowerGridModel({k: table for k, table in data.items() if len(table)})

    def solve(self, drawn: np.ndarray) -> Flows:
        """`drawn[point, bus]` is the net complex load at each energised bus."""
        flows = self._solve(drawn, "iterative_current")
        if (again := np.isnan(flows.voltage).any(axis=1)).any():
            retry = self._solve(drawn[again], "newton_raphson")
            for name in ("voltage", "loading", "slack"):
                getattr(flows, name)[again] = getattr(retry, name)
        return flows

    def _solve(self, drawn: np.ndarray, method: str) -> Flows:
        power = {
            "p_specified": np.ascontiguousarray(drawn.real * _WATTS),
            "q_specified": np.ascontiguousarray(drawn.imag * _WATTS),
        }
        wanted: Any = {"node": ["u_pu"], "source": ["p", "q"]}
        if self.branches:
            wanted["generic_branch"] = ["i_from"]
        model: Any = self._model
        output = model.calculate_power_flow(
            update_data={"sym_load": power},
            calculation_method=method,
            error_tolerance=1e-7,
            max_iterations=40,
            output_component_types=wanted,
            continue_on_batch_error=True,
        )
        current = output["generic_branch"]["i_from"] if self.branches else np.zeros((len(drawn), 0))
        current = np.where(np.isinf(current), np.nan, current)  # where the iteration ran away
        flows = Flows(
            voltage=output["node"]["u_pu"],
            loading=current / _AMPERES / self._ampacity,
            slack=(output["source"]["p"] + 1j * output["source"]["q"]) / _WATTS,
        )
        if model.batch_error is not None:
            for array in (flows.voltage, flows.loading, flows.slack):
                array[model.batch_error.failed_scenarios] = np.nan
        return flows

    def _table(self, kind: Any, count: int, **columns: Any) -> np.ndarray:
        table = pgm.initialize_array(pgm.DatasetType.input, kind, count)
        table["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in columns.items():
            table[name] = values
        return table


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
    network = AcNetwork(
        case,
        buses,
        [branch for branch in closed if branch.start in fed],
        [(index[unit.bus], unit.v) for unit in case.substations],
    )
    base = base_kva(case)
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
