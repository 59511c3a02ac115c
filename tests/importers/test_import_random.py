"""A network that works in pandapower has a plan as it is imported, within the limits it states."""

import random
from dataclasses import replace

import pandapower as pp
import pytest

import stochres
from tests.importers.test_import_pandapower import CABLE, TRANSFORMER, load, small_net

POLES = "94-AL1/15-ST1A 20.0"


def add_line(net, rng, start, end, closed=True):
    ends = rng.sample([start, end], 2)
    kind = rng.choice([CABLE, POLES])
    line = pp.create_line(net, *ends, rng.uniform(0.05, 4), kind, parallel=rng.choice([1, 1, 2]))
    for bus in ends[: rng.randint(0 if closed else 1, 2)]:
        pp.create_switch(net, bus, line, "l", closed=closed)


def odd_net(seed):
    rng, net = random.Random(seed), small_net()
    buses = [1, 2, 3]
    for kind in rng.choices(["line", "twin", "coupler", "trafo", "trafo3w", "grid"], k=5):
        old, new = rng.choice(buses), pp.create_bus(net, 20)
        if kind == "coupler":
            pp.create_switch(net, old, new, "b", z_ohm=rng.choice([0, 0, 0.01]))
        elif kind == "trafo":
            unit = pp.create_transformer(net, 0, new, TRANSFORMER, tap_pos=rng.randint(-2, 1))
            pp.create_switch(net, rng.choice([0, new]), unit, "t")
        elif kind == "trafo3w":
            third, size = pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV"
            unit = pp.create_transformer3w(net, 0, new, third, size, tap_pos=rng.randint(-2, 2))
            net.trafo3w.loc[unit, "vk_lv_percent"] = rng.uniform(8, 33)  # an arm may be negative
            pp.create_load(net, third, rng.uniform(0, 2), 0.3)
        elif kind == "grid":
            pp.create_ext_grid(net, new, vm_pu=rng.uniform(1, 1.03))
        else:
            for _ in range(2 if kind == "twin" else 1):
                add_line(net, rng, old, new)
        pp.create_load(net, new, rng.uniform(0, 2), rng.uniform(-0.1, 0.6))
        buses.append(new)
    for _ in range(rng.randint(0, 3)):
        add_line(net, rng, *rng.sample(buses, 2), closed=rng.random() < 0.7)
    for bus in rng.sample(buses, rng.randint(0, 3)):
        pp.create_sgen(net, bus, rng.uniform(0, 6), type=rng.choice(["PV", "PV", "WP"]))
    net.trafo["shift_degree"] = 0.0  # as the three-winding units
    pp.runpp(net, numba=False)
    if seed % 2:  # limits that its own flow only just keeps
        room = [rng.choice([1.001, 1.03, 2]) for _ in net.line.index]
        net.line["max_i_ka"] = (net.res_line.i_ka * room / net.line.parallel).clip(lower=0.02)
        net.bus["min_vm_pu"] = round(net.res_bus.vm_pu.min() - 0.001, 3)
        net.bus["max_vm_pu"] = 1.1
    return net


@pytest.mark.parametrize("seed", range(6))
def test_an_odd_network_has_a_plan(seed, tmp_path):
    net = odd_net(seed)
    case, imported = load(net, tmp_path)
    if seed % 2:
        assert (case.v_min, case.v_max) == (net.bus.min_vm_pu[0], net.bus.max_vm_pu[0])
        assert not any("raised" in sentence for sentence in imported.warnings)
    night_and_noon = replace(case, start_h=4, periods=3, period_h=3)
    plan = stochres.solve_case(night_and_noon, options=stochres.Options(threads=1, time_limit=120))
    assert all(len(period.served) == len(case.buses) for period in plan.periods)
    assert case.emergency_per_kwh or plan.objective == 0
