"""pandapower's own power flow, which the case must match."""

import copy
import math
from collections import defaultdict
from typing import Any

BRANCH_SIDES = {
    "line": ("from", "to"),
    "impedance": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
}


class Solution:
    """Powers are in kVA, and are 0 for an element that has no supply."""

    def __init__(self, net: Any) -> None:
        from pandapower import runpp

        self._net = net = copy.deepcopy(net)
        self._results: dict[str, dict[int, dict[str, float]]] = defaultdict(dict)
        try:
            # Without phase shifts, which only drive flows round the loops that a plan opens.
            runpp(net, numba=False, calculate_voltage_angles=False, max_iteration=50)
        except Exception:  # a damaged table is named later, and more clearly
            return
        for key in (key for key in net if key.startswith("res_")):
            self._results[key.removeprefix("res_")] = net[key].to_dict("index")

    @property
    def converged(self) -> bool:
        return bool(self._results["bus"])

    def value(self, table: str, index: int, column: str) -> float:
        value = self._results[table].get(index, {}).get(column, 0.0)
        return value if math.isfinite(value) else 0.0

    def kva(self, table: str, index: int, end: str = "") -> complex:
        at = f"_{end}" if end else ""
        return 1000 * complex(*(self.value(table, index, c) for c in (f"p{at}_mw", f"q{at}_mvar")))

    def drawn(self) -> dict[int, complex]:
        """By bus: all that the branches deliver to it.

        Buses that ideal switches join share one voltage, so it does not matter which of them
        gets what.
        """
        drawn: dict[int, complex] = defaultdict(complex)
        for table, ends in BRANCH_SIDES.items():
            for end in ends:
                for index, bus in self._net[table][f"{end}_bus"].items():
                    drawn[bus] -= self.kva(table, index, end)
        switches = self._net.switch
        for switch in switches[(switches.et == "b") & (switches.z_ohm > 0)].itertuples():
            drawn[switch.bus] -= self.kva("switch", switch.Index, "from")
            drawn[switch.element] -= self.kva("switch", switch.Index, "to")
        return drawn
