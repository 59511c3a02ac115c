"""What a plan may count on in an imported network, and that a healthy one always has a plan."""

import math

import pandapower as pp
import pytest

import stochres
from stochres import InputError, Options
from tests.importers.test_import_pandapower import load
from tests.odd_feeders import odd_feeder
from tests.unbalanced import FAULTS, imported


def planned(case, *faults):
    case = stochres.load_case(case.path, faults=faults)
    return stochres.solve_case(case, None, Options(threads=1), mpi=False)


def network(lines, switches, kw):
    """`lines` are name, ends and kA; `switches` are bus, line and whether it is closed."""
    net = pp.create_empty_network()
    buses = {name: pp.create_bus(net, 20, name) for name in "SABC"[: len(lines)]}
    pp.create_ext_grid(net, buses["S"])
    for name, (start, end), ka in lines:
        pp.create_line_from_parameters(net, buses[start], buses[end], 1, 0.3, 0.3, 0, ka, name=name)
    for bus, line, closed in switches:
        pp.create_switch(net, buses[bus], line, "l", closed)
    for bus, load_kw in kw.items():
        pp.create_load(net, buses[bus], load_kw / 1000, load_kw / 10_000)
    return net


def test_no_tie_makes_a_line_with_one_switch_live(tmp_path):
    lines = [("SA", "SA", 0.2), ("AB", "AB", 0.2), ("SC", "SC", 0.2), ("tie", "CB", 0.2)]
    switches = [("S", 0, True), ("S", 2, True), ("C", 3, False)]
    case, _ = load(network(lines, switches, dict.fromkeys("ABC", 200)), tmp_path)
    assert {period.served for period in planned(case, "SA").periods} == {("S", "C")}


def test_a_tie_that_needs_the_sun_stays_open_at_night(tmp_path):
    lines = [("main", "SB", 0.3), ("SA", "SA", 0.3), ("tie", "AB", 0.03)]
    switches = [(bus, n, n < 2) for n, (_, ends, _) in enumerate(lines) for bus in ends]
    net = network(lines, switches, {"B": 2000})
    pp.create_sgen(net, 2, 1.2, name="solar")
    steps = planned(load(net, tmp_path)[0], "main").switching
    assert [(step.period, step.action, step.branch) for step in steps] == [(5, "close", "tie")]


def test_three_windings_keep_their_share_of_the_rating(tmp_path):
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv) for kv in (110, 20, 10)]
    pp.create_ext_grid(net, buses[0])
    pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV", max_loading_percent=50)
    pp.create_loads(net, buses[1:], 1)
    case, _ = load(net, tmp_path)
    mva = [math.sqrt(3) * case.bus_by_name[b.start].kv * b.max_a / 1000 for b in case.branches]
    assert mva == pytest.approx([31.5, 12.5, 19])


@pytest.mark.parametrize(
    ("name", "voltages", "opened"),
    [
        ("mesh-band", (0.975, 0.997), ["old"]),
        ("neutral-impedance", (0.970, 0.999), []),
        ("idle-zone-crash", (0.993, 1.003), []),
        # These two are measured to the neutral, which the loads pull away from the ground.
        ("neutral-voltage", (0.853, 1.063), []),
        ("false-no-plan-phases", (0.940, 1.056), []),
    ],
)
def test_an_odd_script_is_served_at_its_own_voltages(name, voltages, opened, tmp_path):
    case = imported(tmp_path, script=(FAULTS / f"{name}.dss").read_text())
    plan = planned(case)
    assert (plan.objective, [step.branch for step in plan.switching]) == (0, opened)
    assert (plan.ac["v_min"], plan.ac["v_max"]) == pytest.approx(voltages, abs=0.001)
    if voltages[0] > 0.96:
        assert (case.v_min, case.v_max) == (0.9, 1.05)


def test_a_load_that_is_low_against_its_neutral_fails(tmp_path):
    case = imported(tmp_path, script=(FAULTS / "neutral-voltage.dss").read_text())
    case.path.write_text(case.path.read_text().replace(f"v_min = {case.v_min:g}", "v_min = 0.9"))
    with pytest.raises(stochres.NoPlanError, match=r"0\.85\d p\.u\., below v_min"):
        planned(case)


@pytest.mark.parametrize("seed", range(12))
def test_a_feeder_with_odd_connections_has_a_plan(seed, tmp_path):
    try:
        case = imported(tmp_path, script=odd_feeder(seed))
    except InputError as error:
        assert "converge" in str(error)  # it does not work in its own tool either
        return
    plan = planned(case)
    assert all(len(period.served) == len(case.buses) for period in plan.periods)


TWO_WAYS = """\
New Circuit.c basekv=12.47 bus1=sub
New Line.trunk bus1=sub bus2=fork r1=0.3 x1=0.6 r0=0.8 x0=1.9 length=1
New Line.a1 phases=1 bus1=fork.1 bus2=left.1 r1=0.5 x1=0.5
New Line.a2 phases=1 bus1=left.1 bus2=cross.1 r1=0.5 x1=0.5
New Line.b1 phases=1 bus1=fork.2 bus2=right.2 r1=0.5 x1=0.5
New Line.b2 phases=1 bus1=right.2 bus2=cross.2 r1=0.5 x1=0.5
New Load.a phases=1 bus1=cross.1 kv=7.2 kw=100
New Load.b phases=1 bus1=cross.2 kv=7.2 kw=50
"""


def test_laterals_that_only_cross_make_no_loop(tmp_path):
    case = imported(tmp_path, script=TWO_WAYS)
    assert sorted(bus.p_kw for bus in case.buses if "cross" in bus.name) == [50, 100]
    plan = planned(case)
    assert (plan.objective, plan.switching) == (0, ())


def test_phases_that_meet_again_are_refused(tmp_path):
    with pytest.raises(InputError, match="come by different ways"):
        imported(tmp_path, "New Load.c phases=1 bus1=cross.1.2 kv=12.47 kw=9", script=TWO_WAYS)


def test_a_large_load_at_the_substation_is_not_held_to_a_feeders_rating(tmp_path):
    script = """\
New Circuit.c basekv=115 bus1=grid
New Transformer.t buses=[grid bar] conns=[delta wye] kvs=[115 12.47] kvas=[90000 90000] xhl=5
New Line.exit bus1=bar bus2=head r1=0.05 x1=0.1 normamps=300
New Line.cb bus1=head bus2=end switch=yes
New Load.others bus1=bar kv=12.47 kw=60000 pf=0.99
New Load.end phases=1 bus1=end.1 kv=7.2 kw=300
"""
    assert planned(imported(tmp_path, script=script)).objective == 0
