import copy
import functools
import json
import sys
from dataclasses import replace

import pandapower as pp
import pytest

from stochres.base.errors import InputError
from stochres.case.read import read_case
from stochres.evaluate.ac import base_power_flow
from stochres.importers.network_file import import_network
from stochres.uncertainty.draw import default_scenarios
from tests.networks import NETWORKS, save_pandapower

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"
TRANSFORMER = "25 MVA 110/20 kV"


def small_net():
    return copy.deepcopy(built_once())


@functools.cache
def built_once():
    net = pp.create_empty_network(sn_mva=7)
    for index, name in enumerate(["hv", "mv", "a", "b"]):
        pp.create_bus(net, 20 if index else 110, name, geodata=(index, 2 * index))
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, TRANSFORMER, name="t", tap_pos=-2)
    pp.create_line(net, 1, 2, 4, CABLE, name="first")
    pp.create_line(net, 2, 3, 3, CABLE, name="second")
    pp.create_switch(net, 1, 0, "l")
    pp.create_load(net, 2, 3, 1, scaling=0.8)
    pp.create_load(net, 3, 2, 0.5)
    return net


def load(net, folder):
    imported = import_network(save_pandapower(net, folder), folder / "out")
    return read_case(imported.path), imported


def assert_same_flow(case, net):
    pp.runpp(net, numba=False)
    noon = default_scenarios(replace(case, start_h=12, period_h=1))
    flow = base_power_flow(case, dict(zip(noon.profiles, noon.factors[0, 0], strict=True)))
    expected = dict(zip(net.bus.name.map(str), net.res_bus.vm_pu, strict=True))
    expected = {bus: v for bus, v in expected.items() if v > 0}
    assert {bus: flow.voltage[bus] for bus in expected} == pytest.approx(expected, abs=2e-5)
    tables = (net.res_line, net.res_trafo, net.res_trafo3w, net.res_impedance)
    assert flow.losses_kw == pytest.approx(1000 * sum(t.pl_mw.sum() for t in tables), rel=1e-3)
    assert case.v_min + 0.009 < min(expected.values())
    assert max(expected.values()) < case.v_max - 0.009
    assert flow.max_loading < 0.96


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize("name", ["case33bw", "cigre_mv", "mv_oberrhein", "simbench_mv"])
def test_the_power_flow_is_pandapowers(name, tmp_path):
    source = NETWORKS[name].write(tmp_path)
    imported = import_network(source, tmp_path / "out")
    case = read_case(imported.path)
    assert_same_flow(case, pp.from_json(str(source)))
    assert not any("meshed" in sentence for sentence in imported.warnings)
    assert NETWORKS[name].main_line in {branch.name for branch in case.branches}


def parallel_branches(net):
    net.line.loc[0, "parallel"] = 2
    pp.create_line(net, 3, 2, 5, CABLE)
    pp.create_transformer(net, 0, 1, TRANSFORMER, tap_pos=1)


def coupled_transformers(net):
    hv, mv = pp.create_bus(net, 110, "hv2"), pp.create_bus(net, 20, "mv2")
    pp.create_transformer(net, hv, mv, "40 MVA 110/20 kV", tap_pos=-2)
    for ends in ((0, hv), (1, mv), (mv, 1)):
        pp.create_switch(net, *ends, "b")
    pp.create_load(net, mv, 4, 1)


def off_nominal_transformer(net):
    net.trafo.loc[0, ["tap_side", "vn_lv_kv", "vn_hv_kv"]] = ["lv", 21, 112]


def three_windings(net):
    mv, lv = pp.create_bus(net, 20, "mv3"), pp.create_bus(net, 10, "lv3")
    pp.create_transformer3w(net, 0, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_load(net, mv, 5, 2)
    pp.create_load(net, lv, 8, 3)


def open_and_idle_elements(net):
    pp.create_switch(net, 3, pp.create_line(net, 1, 3, 6, CABLE), "l", closed=False)
    pp.create_line(net, 1, 3, 6, CABLE, in_service=False)
    pp.create_line(net, 2, pp.create_bus(net, 20, "gone", in_service=False), 5, CABLE)
    pp.create_load(net, 3, 9, in_service=False)


def other_elements(net):
    pp.create_sgen(net, 3, 2, 0.3, scaling=0.5)
    pp.create_sgen(net, 2, 1)
    pp.create_load(net, 3, -0.2, 0.1)
    pp.create_storage(net, 2, 0.3, float("nan"))
    pp.create_motor(net, 2, 0.2, 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_shunt(net, 3, -0.4, step=2, max_step=2, vn_kv=21)
    pp.create_ward(net, 2, 0.1, 0.1, 0, 0.2)
    pp.create_impedance(net, 3, pp.create_bus(net, 20, "far"), 0.01, 0.02, sn_mva=2)
    pp.create_asymmetric_load(net, 4, 0.1, 0.2, 0.3)


@pytest.mark.parametrize(
    "change",
    [
        parallel_branches,
        coupled_transformers,
        off_nominal_transformer,
        three_windings,
        open_and_idle_elements,
        other_elements,
    ],
)
def test_each_kind_of_element_keeps_the_power_flow(change, tmp_path):
    net = small_net()
    change(net)
    case, _ = load(net, tmp_path)
    assert_same_flow(case, net)
    assert sum(branch.closed for branch in case.branches) == len(case.buses) - 1


def test_switches_coordinates_and_what_is_left_out(tmp_path):
    net = small_net()
    open_and_idle_elements(net)
    pp.create_dcline(net, 1, 3, 0.1, 0, 0, 1, 1)
    case, imported = load(net, tmp_path)
    assert {b.name: (b.closed, b.switchable) for b in case.branches} == {
        "t": (True, False),
        "first": (True, True),
        "second": (True, False),
        "mv-b": (False, True),
        "mv-b_2": (False, False),
    }
    assert (case.buses[3].x, case.buses[3].y) == (3, 6)
    for dropped in ("bus gone", "load 2", "line 4", "dcline"):
        assert dropped in " ".join(imported.left_out)


def test_a_loop_with_no_switch_gets_one(tmp_path):
    net = small_net()
    pp.create_line(net, 3, pp.create_bus(net, 20, "c"), 1, CABLE)
    pp.create_line(net, 4, 2, 1, CABLE, name="ring")
    case, imported = load(net, tmp_path)
    assert [branch.name for branch in case.branches if branch.switchable] == ["first", "ring"]
    assert any("meshed" in sentence for sentence in imported.warnings)


def test_awkward_names_become_usable(tmp_path):
    net = small_net()
    net.bus["name"] = ['=1+1,"x"\n\x1b[[pv]]', "same", "same", None]
    case, _ = load(net, tmp_path)
    assert [bus.name for bus in case.buses] == ['=1+1,"x" [[pv]]', "same_1", "same_2", "3"]
    assert "\n\"'=1+1" in (tmp_path / "out" / "buses.csv").read_text()


def test_objects_in_the_file_are_not_built(tmp_path):
    source = save_pandapower(small_net(), tmp_path)
    marker = tmp_path / "made"
    call = {"_module": "logging", "_class": "FileHandler", "_object": str(marker)}
    saved = json.loads(source.read_text())
    saved["_object"]["extra"] = call
    saved["_object"]["other"] = {"_module": "this", "_class": "function", "_object": "s"}
    buses = json.loads(saved["_object"]["bus"]["_object"])
    buses["data"][0][buses["columns"].index("zone")] = call
    saved["_object"]["bus"]["_object"] = json.dumps(buses)
    source.write_text(json.dumps(saved))
    imported = import_network(source, tmp_path / "out")
    assert not marker.exists()
    assert "this" not in sys.modules
    assert "The file's extra data." in imported.left_out


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("line", "to_bus", 99, "line 0: there is no bus 99"),
        ("line", "length_km", float("nan"), "line 0: its impedance is missing"),
        ("load", "p_mw", float("nan"), "load 0: its power is missing"),
        ("bus", "vn_kv", 0, "bus 0: vn_kv"),
        ("switch", "element", 9, "switch 0: there is no line 9"),
        ("ext_grid", "in_service", False, "no external grid"),
    ],
)
def test_a_damaged_table_is_refused_by_element(table, column, value, cause, tmp_path):
    net = small_net()
    net[table].loc[0, column] = value
    with pytest.raises(InputError, match=f"net.json: {cause}"):
        load(net, tmp_path)
