"""Random unbalanced feeders: `solve` against every radial state in the full power flow."""

import random
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import stochres
from stochres.case.event import aftermath, fed_buses
from stochres.case.phases.live import Conductors, PhaseState, feeding_tree
from stochres.case.phases.wiring import Wiring
from stochres.powerflow.script import Dispatch
from stochres.powerflow.unbalanced import PhaseFlow
from tests.unbalanced import imported

HEAD = """\
New Circuit.r basekv=12.47 bus1=b0 pu=1.02 r1=0.05 x1=0.5 r0=0.1 x0=0.8
New LineCode.3 nphases=3 units=km rmatrix=(.4|.1 .4|.1 .1 .4) xmatrix=(.7|.3 .7|.25 .3 .7)
New LineCode.2 nphases=2 units=km rmatrix=(.6|.1 .6) xmatrix=(.8|.3 .8)
New LineCode.1 nphases=1 units=km rmatrix=(.8) xmatrix=(.85)
"""


def random_script(draws):
    """Two feeders with laterals, a regulator bank, and three ties on the phases that they can."""
    phases, lines = {"b0": (1, 2, 3)}, [HEAD]

    def line(name, start, end, own):
        nodes = ".".join(map(str, own))
        lines.append(
            f"New Line.{name} {start}.{nodes} {name}m.{nodes} phases={len(own)} switch=yes"
        )
        rating = f"normamps={draws.randint(120, 300)}"
        length = f"{draws.uniform(1, 5):.2f} units=km"
        lines.append(f"New Line.{name}x {name}m.{nodes} {end}.{nodes} {len(own)} {length} {rating}")

    regulated = draws.randint(1, 4)
    for number in range(1, 8):
        bus, parent = f"b{number}", f"b{max(number - 2, 0) if number < 6 else draws.randint(1, 4)}"
        count = 3 if number < 5 else draws.randint(1, 3)
        own = phases[bus] = tuple(sorted(draws.sample(phases[parent], count)))
        line(f"l{number}", parent, f"{bus}in" if number == regulated else bus, own)
        for n in own:
            kw = draws.randint(20, 330)
            lines.append(
                f"New Load.{bus}{n} phases=1 bus1={bus}.{n} kv=7.2 kw={kw} pf=.93 vminpu=.6"
            )
            if number == regulated:
                lines.append(
                    f"New Transformer.r{n} phases=1 buses=[{bus}in.{n} {bus}.{n}] kvs=[7.2 7.2] "
                    f"kvas=[3000 3000] xhl=0.1 %loadloss=0.01\n"
                    f"New RegControl.r{n} transformer=r{n} winding=2 vreg=123 band=1.5 ptratio=60"
                )
    for number, pair in enumerate(
        [("b3", "b4"), *(draws.sample(list(phases)[1:], 2) for _ in "ab")]
    ):
        if common := sorted(set(phases[pair[0]]) & set(phases[pair[1]])):
            own = draws.sample(common, draws.choice([1, len(common), len(common)]))
            line(f"t{number}", *pair, sorted(own))
            lines.append(f"Open Line.t{number} 1")
    return "\n".join([*lines, f"New Capacitor.c bus1=b{draws.randint(1, 4)} kv=12.47 kvar=300\n"])


def most_served_with_room(case):
    """The kW of the best state that keeps 0.01 p.u. and 4% inside every limit."""
    start, conductors = aftermath(case), Conductors(Wiring(case))
    solid = [branch for branch in case.branches if not branch.switchable]
    free = [b for b in case.branches if b.switchable and b.name not in start.locked_open]
    states = {}
    for chosen in (c for size in range(len(free) + 1) for c in combinations(free, size)):
        served = fed_buses(case, [*solid, *chosen], {"b0"})
        live = frozenset(b.name for b in (*solid, *chosen) if b.start in served)
        state = PhaseState(served, live)
        if served >= start.in_service and len(feeding_tree(case, state)) == len(live):
            states[live] = sum(case.bus_by_name[bus].p_kw for bus in served), state
    for kw, state in sorted(states.values(), key=lambda each: -each[0]):
        if not conductors.dead(state):
            network = PhaseFlow(conductors, state)
            flow = network.solve(Dispatch(dict.fromkeys(state.served, 1.0)))
            inside = (
                flow
                and case.v_min + 0.01 < flow.voltage.min()
                and flow.voltage.max() < case.v_max - 0.01
            )
            if inside and np.max(flow.amperes / network.limits) < 0.96:
                return kw
    return 0


@pytest.mark.parametrize("seed", [2, 16])
def test_a_plan_holds_and_sheds_nothing_that_a_feeder_with_room_could_carry(seed, tmp_path):
    draws = random.Random(seed)
    case = imported(tmp_path, script=random_script(draws))
    v_min = min(case.v_min + 0.03 * (case.v_min == 0.9), 0.93)
    case = replace(case, periods=1, v_min=v_min, faults=(f"l{draws.randint(1, 2)}",))
    plan = stochres.solve_case(case, None, stochres.Options(threads=1, gap=0.001), mpi=False)
    served = sum(case.bus_by_name[bus].p_kw for bus in plan.periods[0].served)
    assert plan.phases["v_min"] >= case.v_min - 0.005
    assert plan.phases["max_loading"] <= 1.02
    assert served >= most_served_with_room(case)
