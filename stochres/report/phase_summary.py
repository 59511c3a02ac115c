"""The results of unbalanced power flows, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stochres.case.phases.live import Conductors, normal_state
from stochres.case.phases.types import letters
from stochres.case.phases.wiring import Wiring
from stochres.case.types import Case
from stochres.powerflow.script import Dispatch
from stochres.powerflow.unbalanced import PhaseFlow


def worst_phases(figures: dict[str, Any] | None) -> Iterator[str]:
    """From the `phases` of a plan or a check."""
    for key, words, form in (
        ("v_min", "lowest voltage", "{:.3f} p.u."),
        ("v_max", "highest voltage", "{:.3f} p.u."),
        ("max_loading", "highest loading", "{:.1%}"),
    ):
        if figures and (at := figures.get(f"{key}_at")):
            phase = f"on phase {at['phase']} of" if at["phase"] else "of"
            value = form.format(figures[key])
            yield f"{words} {phase} {at['name']}: {value}, in period {at['period']}"


def base_flow_by_phase(case: Case) -> Iterator[str]:
    conductors, state = Conductors(Wiring(case)), normal_state(case)
    if not state.served:
        return
    for bus, node in conductors.dead(state)[:1]:
        yield f"Bus {bus} needs phase {letters([node])}, which is dead in the normal state."
    network = PhaseFlow(conductors, state)
    flow = network.solve(Dispatch(dict.fromkeys(state.served, 1.0)))
    yield "Base AC power flow by phase (normal state, nominal load, no generators or PV):"
    if flow is None:
        yield "  It has no solution: check the loads and the impedances."
        return

    def place(index: np.intp) -> str:
        bus, node = network.nodes[index]
        mean = flow.voltage[[other == bus for other, _ in network.nodes]].mean()
        return (
            f"{flow.voltage[index]:.4f} p.u. on phase {letters([node])} of bus {bus}, "
            f"whose phases average {mean:.4f}"
        )

    loading = np.max(flow.amperes / network.limits, initial=0.0)
    yield f"  losses {flow.losses_kw:,.2f} kW; highest loading {loading:.1%}"
    yield f"  lowest voltage {place(flow.voltage.argmin())}"
    yield f"  highest voltage {place(flow.voltage.argmax())}"
    if flow.voltage.min() < case.v_min or flow.voltage.max() > case.v_max or loading > 1:
        yield "  That is outside the case's limits: check v_min, v_max, max_a and load_scale."
