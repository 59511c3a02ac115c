"""Full AC power flows, in batches, with power-grid-model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import power_grid_model as pgm

from stochres.case.types import Branch, Case

# Everything is in per unit, carried by the library on a nominal 1 kV, 1 MVA base.
_VOLTS, _WATTS = 1e3, 1e6
_AMPERES = _WATTS / _VOLTS / np.sqrt(3)
_SHORT, _OPEN = 1e-7, 1e5  # p.u.; the range of impedance that keeps the equations well conditioned


@dataclass(frozen=True)
class Flows:
    """Arrays by [point, ...], NaN where the power flow has no solution."""

    voltage: np.ndarray  # by bus
    loading: np.ndarray  # by branch; 1 is its ampacity
    slack: np.ndarray  # complex, by reference
    amperes: np.ndarray  # by branch, at its start


class AcNetwork:
    def __init__(
        self,
        case: Case,
        buses: Sequence[int],
        branches: Sequence[Branch],
        references: Sequence[tuple[int, float]],
        base: float,
    ) -> None:
        """`buses` are the energised ones, and `references` pairs a bus with its set voltage.

        Powers are per unit of `base` kVA.
        """
        count = len(buses)
        self.buses, self.branches = list(buses), list(branches)
        node = {case.buses[bus].name: position for position, bus in enumerate(buses)}
        kv = np.array([case.bus_by_name[branch.start].kv for branch in branches])
        impedance = np.array([complex(b.r_ohm, b.x_ohm) for b in branches]) * base / (1000 * kv**2)
        impedance /= np.maximum(np.abs(impedance) / _OPEN, 1)
        impedance = np.where(np.abs(impedance) > _SHORT, impedance, _SHORT * 1j)
        self._base_a = base / (np.sqrt(3) * kv)
        self._ampacity = np.array([branch.max_a or np.inf for branch in branches]) / self._base_a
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
            for name, array in vars(flows).items():
                array[again] = getattr(retry, name)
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
            amperes=current / _AMPERES * self._base_a,
        )
        if model.batch_error is not None:
            for array in vars(flows).values():
                array[model.batch_error.failed_scenarios] = np.nan
        return flows

    def _table(self, kind: Any, count: int, **columns: Any) -> np.ndarray:
        table = pgm.initialize_array(pgm.DatasetType.input, kind, count)
        table["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in columns.items():
            table[name] = values
        return table
