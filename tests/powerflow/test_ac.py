"""The AC power flow, against published figures and against pandapower."""

from dataclasses import replace

import numpy as np
import pandapower
import pytest

from stochres import Case, InputError, load_case
from stochres.case.types import Generator, Pv, Substation
from stochres.evaluate.ac import base_power_flow
from stochres.evaluate.evaluator import Evaluator
from stochres.plan.types import Period, Plan
from stochres.resources.convert import to_schedule
from tests.builders import branch, bus, problem_of, small_case, tie


def in_pandapower(case: Case, closed, references: dict[str, float], injected: dict[str, complex]):
    """The solved network, and each closed branch's current in amperes at its start."""
    net, kv = pandapower.create_empty_network(), {b.name: b.kv for b in case.buses}
    node = {b.name: pandapower.create_bus(net, b.kv) for b in case.buses}
    for b in case.buses:
        load = (complex(b.p_kw, b.q_kvar) - injected.get(b.name, 0)) / 1000
        pandapower.create_load(net, node[b.name], load.real, load.imag)
        pandapower.create_shunt(net, node[b.name], -b.capacitor_kvar / 1000, b.shunt_kw / 1000)
    for name, v in references.items():
        pandapower.create_ext_grid(net, node[name], v)
    currents = {}
    for b in (b for b in case.branches if b.name in closed):
        ends = node[b.start], node[b.end]
        if b.tap == 1 and kv[b.start] == kv[b.end]:
            line = pandapower.create_line_from_parameters(net, *ends, 1, b.r_ohm, b.x_ohm, 0, 1)
            currents[b.name] = "res_line", line, "i_from_ka"
        else:
            z = 100 * complex(b.r_ohm, b.x_ohm) / kv[b.start] ** 2
            transformer = pandapower.create_transformer_from_parameters(
                net, *ends, 1, kv[b.start], kv[b.end] / b.tap, z.real, abs(z), 0, 0
            )
            currents[b.name] = "res_trafo", transformer, "i_hv_ka"
    pandapower.runpp(net, numba=False, calculate_voltage_angles=False)
    return net, {
        name: 1000 * net[table].at[row, key] for name, (table, row, key) in currents.items()
    }


def test_bw33_has_its_published_losses():
    assert base_power_flow(load_case("bw33")).losses_kw == pytest.approx(202.68, abs=0.01)


def test_tpc83_has_its_published_losses_before_and_after_reconfiguration():
    case = load_case("tpc83")
    unscaled = {"load": 28_350 / sum(each.p_kw for each in case.buses)}
    flow = base_power_flow(case, unscaled)
    assert flow.losses_kw == pytest.approx(531.99, abs=0.02)
    assert min(flow.voltage.values()) == pytest.approx(0.9285, abs=1e-4)
    opened = {7, 13, 34, 39, 42, 55, 62, 72, 83, 86, 89, 90, 92}
    best = (replace(b, closed=row not in opened) for row, b in enumerate(case.branches, start=1))
    flow = base_power_flow(replace(case, branches=tuple(best)), unscaled)
    assert flow.losses_kw == pytest.approx(469.88, abs=0.02)


FEEDER = small_case(
    [
        bus(1, kv=20),
        bus(2, 600, 300, shunt_kw=8),
        bus(3, 400, 100, capacitor_kvar=450),
        bus(4, 150, 60, kv=0.4),
        bus(5, 200, 90, capacitor_kvar=-50),
        bus(6, 300, 120),
        bus(7, 100, 10),
    ],
    [
        branch("1-2", 1.5, 12, tap=0.975, max_a=70),
        branch("2-3", 1.2, 0.9),
        branch("3-4", 2, 9, tap=1.025),
        branch("3-5", 1, 1),
        branch("6-5", 2.5, 2, tap=1.02),
        branch("6-7", 3, 1),
        tie("2-7", 1, 1),
    ],
    substations=[Substation("1", 9000, v=1.02)],
)


@pytest.mark.parametrize("meshed", [False, True])
def test_the_base_flow_matches_pandapower(meshed):
    case = replace(
        FEEDER, branches=tuple(replace(b, closed=b.closed or meshed) for b in FEEDER.branches)
    )
    net, current = in_pandapower(case, {b.name for b in case.branches if b.closed}, {"1": 1.02}, {})
    flow = base_power_flow(case)
    assert list(flow.voltage.values()) == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-5)
    losses = 1000 * (net.res_ext_grid.p_mw.sum() - net.res_load.p_mw.sum())
    assert flow.losses_kw == pytest.approx(losses, rel=1e-4)
    assert flow.max_loading == pytest.approx(current["1-2"] / 70, rel=1e-4)


def test_islands_with_masters_match_pandapower():
    case = replace(
        FEEDER,
        faults=("3-5",),
        generators=(Generator("6", 500, black_start=True, v=1.04), Generator("5", 150, 0.9)),
        pv=(Pv("7", 60),),
    )
    closed = ("1-2", "2-3", "3-4", "6-5", "6-7")
    plan = Plan(masters=("6",), periods=(Period(served=tuple("1234567"), closed=closed),))
    problem = problem_of(case)
    evaluator = Evaluator(problem)
    result, layout = evaluator.evaluate(to_schedule(problem, plan)), evaluator.layout
    kw = result.mean[:, 0] * problem.grid.base_kva
    follower = complex(kw[layout.p][2], kw[layout.q][2])
    injected = {"5": follower, "7": kw[layout.p][3]}
    net, _ = in_pandapower(case, closed, {"1": 1.02, "6": 1.04}, injected)
    master = 1000 * np.hypot(*net.res_ext_grid.iloc[1])
    assert not result.failures and follower.real > 50
    assert result.ac.v_min == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-5)
    assert result.ac.v_max == pytest.approx(net.res_bus.vm_pu.max(), abs=1e-5)
    assert result.ac.max_loading == pytest.approx(master / 500, rel=1e-4)


def test_a_network_with_no_power_flow_gets_a_hint_about_units():
    case = small_case([bus(1), bus(2, 1e6)], [branch("1-2", 5, 5)])
    with pytest.raises(InputError, match="loads are in kW"):
        base_power_flow(case)
