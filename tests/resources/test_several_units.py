"""Several generators and batteries at one bus, each with its own rating, stock and orders."""

import csv
from dataclasses import replace

import pytest

import stochres
from stochres import InputError
from stochres.case.types import Battery, Generator, Substation
from tests.builders import bus, scenario_set, small_case, solve, write_case
from tests.jobs.test_advance import advance, check, edit
from tests.unbalanced import imported, solved


def island(kw, **fields):
    """Bus 2 is cut off for four hours, and each dark hour costs 10 per kW."""
    fields = {"periods": 4, "faults": ["1-2"], "masters": "free"} | fields
    return small_case([bus(1), bus(2, kw)], ["1-2"], **fields)


def served_hours(plan):
    return sum("2" in period.served for period in plan.periods)


UPS = Battery("2", 400, 400, efficiency=1.0, black_start=True, name="ups")
FLOW = Battery("2", 50, 500, efficiency=1.0, name="flow")
TANKS = island(
    100,
    generators=[
        Generator(
            "2", 300, black_start=True, fuel_kwh=150, refuel_h=(3,), cost_per_kwh=1, idle_share=0
        ),
        Generator("2", 60, fuel_kwh=500, idle_share=0),
    ],
)


@pytest.mark.parametrize("method", ["ef", "ccg", "ph"])
def test_batteries_are_neither_merged_nor_derated(method):
    # Merged, they would last three hours. But the long one gives only 50 of the 300 kW.
    assert served_hours(solve(island(300, storage=[UPS, FLOW]), method=method)) == 1
    assert served_hours(solve(island(140, storage=[UPS, FLOW]), method=method)) == 4


@pytest.mark.parametrize("method", ["ef", "ccg"])
def test_plain_generators_lead_together_or_follow(method):
    def hours(*starts):
        units = [Generator("2", 60, black_start=start) for start in starts]
        plan = solve(island(100, generators=units, masters=None), method=method)
        assert plan.status == "optimal"
        return served_hours(plan)

    assert [hours(True, True), hours(False, True), hours(False, False), hours(True)] == [4, 4, 0, 0]


def test_a_battery_keeps_its_caps_as_a_master():
    case = replace(island(0), buses=(bus(1), bus(2, 50, 20)))
    caps = ({}, {"max_kw": 40}, {"max_kvar": 0})
    plans = (solve(replace(case, storage=(replace(UPS, **cap),))) for cap in caps)
    assert list(map(served_hours, plans)) == [4, 0, 0]


def test_each_has_its_own_rows_orders_and_level(tmp_path):
    options = stochres.Options(gap=0, threads=1)
    plan = stochres.solve_case(TANKS, None, options, out=tmp_path / "out", mpi=False)
    assert check(TANKS, plan).ok
    rows = csv.DictReader((tmp_path / "out" / "units.csv").read_text("utf-8-sig").splitlines())
    kw = {r["name"]: float(r["p_kw"]) for r in rows if r["kind"] == "generator"}
    assert kw == pytest.approx({"2#1": 40, "2#2": 60}, abs=0.1)
    assert [(order.action, order.equipment) for order in plan.orders if order.bus] == [
        ("start_master", "generator 2#1 at bus 2"),
        ("set_output", "generator 2#1 at bus 2"),
        ("start_generator", "generator 2#2 at bus 2"),
        ("refuel", "generator 2#1 at bus 2"),
    ]
    assert "Fuel of the generator 2#2 at bus 2" in (tmp_path / "out" / "details.json").read_text()
    later = advance(TANKS, plan, 2, tmp_path / "later")
    assert later.state.levels["fuel"] == pytest.approx({"2#1": 70, "2#2": 380}, abs=0.2)
    assert check(later, later.earlier_plan).ok
    with pytest.raises(InputError, match="bus '2' has several; name one of '2#1', '2#2'"):
        edit(later, '"2#2" =', '"2" =')


def test_the_check_finds_that_one_of_them_has_no_order():
    plan = solve(TANKS)
    orders = tuple(order for order in plan.orders if order.action != "start_generator")
    verdict = stochres.check_plan(TANKS, replace(plan, orders=orders), scenario_set(TANKS))
    assert not verdict.ok and "generator 2#2 at bus 2" in str(verdict)


def test_a_reading_may_give_the_bus_of_a_lone_unit_and_names_are_unique(tmp_path):
    case = stochres.load_case(write_case(island(100, storage=[UPS]), tmp_path))
    later = edit(case, "[event]", '[state]\ncharge_kwh = { "2" = 5 }\n[event]')
    assert later.state.levels == {"storage": {"ups": 5}}
    with pytest.raises(InputError, match=r"storage\[2\].name: duplicate"):
        solve(island(100, storage=[UPS, UPS]))


ON_TWO_PHASES = """\
Clear
New Circuit.c basekv=12.47 bus1=sub
New Line.trunk bus1=sub bus2=b r1=0.3 x1=0.6 r0=0.8 x0=1.9 c1=0 c0=0 length=1
New Load.b phases=1 bus1=b.1 kv=7.2 kw=150 pf=1
New Generator.near phases=1 bus1=b.1 kv=7.2 kw=100 kva=100 pf=1
New Generator.far phases=1 bus1=b.2 kv=7.2 kw=100 kva=100 pf=1
Set VoltageBases=[12.47]
"""


def test_each_feeds_its_own_phase(tmp_path):
    case = imported(tmp_path, script=ON_TWO_PHASES)
    near, far = case.generators
    # The substation can give each phase 80 kVA, so the generator on phase 1 has to run.
    units, station = (replace(near, cost_per_kwh=0.2), replace(far, cost_per_kwh=0.3)), "sub"
    case = replace(case, periods=1, generators=units, substations=(Substation(station, 240),))
    plan = solve(case)
    stochres.export_period(case, plan, 0, tmp_path / "p.dss")
    circuit = solved(tmp_path / "p.dss")
    kw = {circuit.ActiveCktElement.BusNames[0][:3]: unit.kW for unit in circuit.Generators}
    assert 70 <= kw["b.1"] <= 80 and kw.get("b.2", 0) < 1
    with pytest.raises(InputError, match="'near' and 'far' lead together"):
        solve(replace(case, generators=tuple(replace(u, black_start=True) for u in units)))
