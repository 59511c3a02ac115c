"""An import gives no power that the source lacks, and loses none without saying so."""

import shutil
from dataclasses import replace

import pandapower as pp
import pytest

import stochres
from stochres.evaluate.ac import base_power_flow
from tests import unbalanced
from tests.folders import TESTS
from tests.importers.test_import_matpower import SMALL
from tests.importers.test_import_matpower import load as load_matpower
from tests.importers.test_import_pandapower import CABLE, load, small_net
from tests.networks import pandapower_network

FAULTS = TESTS / "faults" / "imports"


def imported(name, folder, **options):
    source = shutil.copy(FAULTS / name, folder)
    return stochres.load_case(stochres.import_network(source, folder / "out").path, **options)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"sn_mva": 5, "max_p_mw": 2}, (5000, 2000, None)),
        ({"sn_mva": 5, "min_q_mvar": -1, "max_q_mvar": 3}, (5000, None, 1000)),
        ({"max_p_mw": 4, "min_q_mvar": -3, "max_q_mvar": 3}, (5000, 4000, 3000)),
        ({"min_q_mvar": -0.75, "max_q_mvar": 0.75}, (1250, 1000, 750)),
        ({"sn_mva": 0.5, "max_p_mw": 1e9}, (500, None, None)),
    ],
)
def test_a_generator_keeps_its_limits(given, expected, tmp_path):
    net = small_net()
    pp.create_gen(net, 3, 1, **given)
    (unit,) = load(net, tmp_path)[0].generators
    assert (unit.kva, unit.max_kw, unit.max_kvar) == expected


def test_units_at_one_bus_keep_their_own_limits(tmp_path):
    net = small_net()
    pp.create_gen(net, 3, 1, sn_mva=5, max_p_mw=2, name="diesel")
    pp.create_gen(net, 3, 0, sn_mva=1, name="diesel")
    pp.create_storage(net, 2, 0, 0.4, sn_mva=0.4)
    pp.create_storage(net, 2, 0, 0.5, sn_mva=0.05)
    case = load(net, tmp_path)[0]
    assert [(u.kva, u.max_kw) for u in case.generators] == [(5000, 2000), (1000, None)]
    assert [(u.kva, u.kwh) for u in case.storage] == [(400, 400), (50, 500)]


def test_a_condenser_gives_no_real_power(tmp_path):
    case = imported("condenser.m", tmp_path, faults=["1-3"])
    assert [(unit.max_kw, unit.kva) for unit in case.generators] == [(0, 2000)]
    assert (
        "3" not in stochres.solve_case(case, options=stochres.Options(threads=1)).periods[0].served
    )


@pytest.mark.parametrize(("least", "export"), [(0, False), (-5, True), (float("nan"), True)])
def test_a_substation_exports_only_if_its_source_may(least, export, tmp_path):
    net = small_net()
    net.ext_grid["min_p_mw"] = least
    pp.create_sgen(net, 3, 9)
    assert load(net, tmp_path)[0].substations[0].export == export


@pytest.mark.parametrize(("least", "export"), [("0", False), ("-20", True)])
def test_so_does_a_reference_bus(least, export, tmp_path):
    case, _ = load_matpower(SMALL.replace("1 20 0]", f"1 20 {least}]"), tmp_path)
    assert case.substations[0].export == export


def test_an_idle_static_generator_is_kept_or_listed(tmp_path):
    net = small_net()
    pp.create_sgen(net, 3, 0, sn_mva=0.4)
    pp.create_sgen(net, 2, 0)
    case, result = load(net, tmp_path)
    assert [(unit.bus, unit.kw) for unit in case.pv] == [("b", 400)]
    assert not stochres.load_scenarios(case).factors[:, :, 1].any()
    assert "static generator at bus a" in " ".join(result.left_out)


def test_the_load_is_compared_with_pandapowers(tmp_path):
    net = small_net()
    pp.create_ward(net, 2, 0.1, 0.1, 0.3, 0.2)
    pp.create_sgen(net, 2, -0.2)
    assert not any("imported load" in text for text in load(net, tmp_path)[1].warnings)
    net = small_net()
    net.load["const_z_p_percent"] = 100.0
    pp.runpp(net, numba=False)
    (tmp_path / "other").mkdir()
    warnings = " ".join(load(net, tmp_path / "other")[1].warnings)
    assert f"4,400.0 kW, but the loads draw {1000 * net.res_load.p_mw.sum():,.1f} kW" in warnings


def test_storage_lengths_and_overhead_lines(tmp_path):
    net = small_net()
    pp.create_storage(net, 2, 0.1, 2.5, sn_mva=1, min_p_mw=-0.5, min_e_mwh=0.5, soc_percent=60)
    far = pp.create_bus(net, 20, "far")
    pp.create_line(net, 3, far, 1.5, "94-AL1/15-ST1A 20.0", name="poles")
    pp.create_line(net, 3, pp.create_bus(net, 20, "near"), 0.2, CABLE, name="buried")
    case, _ = load(net, tmp_path)
    assert [(u.bus, u.kva, u.kwh, u.charge) for u in case.storage] == [("a", 500, 2000, 0.5)]
    assert case.buses[2].p_kw == 2400
    found = {branch.name: (branch.length_km, branch.overhead) for branch in case.branches}
    assert [found[n] for n in ("poles", "buried", "t")] == [
        (1.5, True),
        (0.2, False),
        (None, False),
    ]


def test_a_file_of_pandapower_1(tmp_path):
    case = imported("pandapower-1x.json", tmp_path)
    assert sum(bus.p_kw for bus in case.buses) == 500
    assert min(base_power_flow(case).voltage.values()) == pytest.approx(0.99907, abs=1e-5)


def test_a_fault_on_one_switch_leaves_its_spare(tmp_path):
    case = imported("parallel-switch-fault.dss", tmp_path, faults=["s1"])
    period = stochres.solve_case(case, options=stochres.Options(threads=1)).periods[0]
    assert "b" in period.served
    assert "s2" in period.closed


@pytest.mark.parametrize("periods", [1, 48])
@pytest.mark.parametrize(
    "stored",
    [
        "scenario,probability,load,pv\nsource,1,1.0,0.5\n",
        "scenario,probability,period,load,pv\n"
        + "".join(f"source,1,{n},1,0.5\n" for n in range(6)),
    ],
    ids=["steady", "by period"],
)
def test_the_scenario_of_an_earlier_import_fits_any_periods(periods, stored, tmp_path):
    net = small_net()
    pp.create_sgen(net, 3, 1, scaling=0.5)
    case, _ = load(net, tmp_path)
    case.scenario_file.write_text(stored)
    factors = stochres.load_scenarios(replace(case, periods=periods)).factors
    assert factors.tolist() == [[[1, 0.5]] * periods]


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_a_low_voltage_network_starts_within_its_limits(tmp_path):
    source = pandapower_network("lv_schutterwald", tmp_path)
    result = stochres.import_network(source, tmp_path / "out")
    case = stochres.load_case(result.path)
    assert case.coordinates == "degrees"
    flow = base_power_flow(case)
    assert case.v_min < min(flow.voltage.values()) < max(flow.voltage.values()) < case.v_max
    assert flow.max_loading < 1
    assert not any("imported load" in text for text in result.warnings)


def test_only_the_loads_behind_a_line_that_needs_the_sun_may_be_cut(tmp_path):
    script = """\
New Circuit.c basekv=12.47 bus1=sub
New Line.trunk bus1=sub bus2=a r1=0.3 x1=0.6 length=1
New Line.thin bus1=a bus2=b r1=0.3 x1=0.6 length=1 normamps=10
New Load.a bus1=a kv=12.47 kw=500 pf=1
New Load.b bus1=b kv=12.47 kw=300 pf=1
New PVSystem.p bus1=b kv=12.47 pmpp=200 kva=200
Set VoltageBases=[12.47]
"""
    case = unbalanced.imported(tmp_path, script=script)
    assert case.emergency_per_kwh is None and case.branch_by_name["thin"].max_a == 10
    assert [bus.name for bus in case.buses if bus.emergency_per_kwh] == ["b"]
