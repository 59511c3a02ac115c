"""Whether a case's power flow by phase is that of the OpenDSS script that it came from."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from stochres.case.phases.live import Conductors, Node, feeding_tree, normal_state
from stochres.case.phases.types import Phases, Regulator, Shunt
from stochres.case.phases.wiring import Wiring
from stochres.case.types import Case
from stochres.powerflow.script import Dispatch
from stochres.powerflow.unbalanced import PhaseFlow

Volts = dict[str, dict[int, complex]]  # by bus and node, neutrals too


class Agreement(NamedTuple):
    case: Case  # less the controls that take it away from the script's solution
    frozen: list[str]  # those controls
    voltages: dict[Node, float]  # the script's, on each phase that is live in the case
    difference: str = ""  # how the two still differ, if they do


def measured(wiring: Wiring, volts: Volts) -> dict[Node, float]:
    """In p.u., as the check measures them."""
    return {
        (bus, leg[0]): abs(own.get(leg[0], 0) - own.get(leg[1], 0))
        / (1000 * wiring.leg_kv(bus, leg))
        for bus, own in volts.items()
        if bus in wiring.buses
        for leg in wiring.measured_legs(bus)
    }


def compare(case: Case, volts: Volts, dispatch: Dispatch, tolerance: float) -> Agreement:
    phases, theirs = case.phases or Phases(), measured(Wiring(case), volts)

    def errors(case: Case) -> dict[Node, float] | None:
        network = PhaseFlow(Conductors(Wiring(case)), normal_state(case))
        if (flow := network.solve(dispatch)) is None:
            return None
        ours = zip(network.nodes, flow.voltage.tolist(), strict=True)
        return {node: v - theirs[node] for node, v in ours if node in theirs}

    def agrees(found: dict[Node, float] | None) -> bool:
        return found is not None and all(abs(error) <= tolerance for error in found.values())

    def without(controls: list[Regulator | Shunt]) -> Case:
        regulators = tuple(row for row in phases.regulators if row not in controls)
        shunts = tuple(
            Shunt(s.bus, s.legs, s.kv, s.kvar, s.kw, s.on) if s in controls else s
            for s in phases.shunts
        )
        return replace(case, phases=replace(phases, regulators=regulators, shunts=shunts))

    frozen: list[Regulator | Shunt] = []
    if not agrees(found := errors(case)):
        frozen = [*phases.regulators, *(shunt for shunt in phases.shunts if shunt.control)]
        if not agrees(found := errors(without(frozen)) if frozen else found):
            return Agreement(case, [], {}, _difference(case, found))
    for control in list(frozen):
        others = [other for other in frozen if other != control]
        frozen = others if agrees(errors(without(others))) else frozen
    names = [
        f"the capacitor at bus {row.bus}" if isinstance(row, Shunt) else row.transformer
        for row in frozen
    ]
    return Agreement(without(frozen), names, {node: theirs[node] for node in found or ()})


def _difference(case: Case, errors: dict[Node, float] | None) -> str:
    if errors is None:
        return "OpenDSS solves the script, but the imported case has no power flow"
    off: dict[str, float] = defaultdict(float)
    for (bus, _), error in errors.items():
        off[bus] = max(off[bus], abs(error))
    rises = {f"in the source at bus {unit.bus}": off[unit.bus] for unit in case.substations}
    for name, above in feeding_tree(case, normal_state(case)).items():
        branch = case.branch_by_name[name]
        rises[f"along branch {name}"] = off[branch.start] + off[branch.end] - 2 * off[above]
    worst, origin = max(off, key=off.__getitem__), max(rises, key=rises.__getitem__)
    return (
        f"the imported case's voltages would differ from OpenDSS's by {off[worst]:.4f} p.u. at "
        f"bus {worst}, and the difference grows most {origin}"
    )
