"""A `Case` made in code keeps the rules of a file, and levels name only what the case has."""

import math
import shutil
from dataclasses import replace

import pytest

import stochres
from stochres import InputError
from stochres.case.types import ColdLoad, State, Travel
from stochres.case.validate import validate
from tests.builders import bus, solve
from tests.folders import TESTS

LEVELS = TESTS / "faults" / "levels"
CASE = stochres.load_case("bw33-storm")


def first(field, **changes):
    head, *rest = getattr(CASE, field)
    return {field: (replace(head, **changes), *rest)}


def fleet(**changes):
    return {"fleet": None, "fleets": (replace(CASE.all_fleets[0], **changes),)}


SITE, DEPOT = next(iter(CASE.all_fleets[0].sites)), CASE.all_fleets[0].depots[0]
WRONG = {
    "bus '1', p_kw: the load '-5' is negative": first("buses", p_kw=-5),
    r"buses\[0\].q_kvar: must be a finite number": first("buses", q_kvar=math.nan),
    r"buses\[0\].p_kw: must be a valid number": first("buses", p_kw="5"),
    "bus '1', p_kw: .* the limit": first("buses", p_kw=1e9),
    "bus '1', kv": first("buses", kv=12660),
    "duplicate bus '2'": {"buses": (*CASE.buses, bus(2))},
    "network: needs 1 to": {"buses": ()},
    "to: unknown bus 'x'": first("branches", end="x"),
    "resistance": first("branches", r_ohm=-1),
    "switch_at: must be from, to or both": first("branches", switch_at="start"),
    r"storage\[1\].bus: unknown bus '99'": first("storage", bus="99"),
    r"storage\[0\].bus: must be a valid string": first("storage", bus=7),
    r"storage\[1\].charge": first("storage", charge=50),
    r"substation\[1\].v: the set voltage": first("substations", v=1.5),
    "faults: unknown branch '3-2'": {"faults": ("3-2",)},
    "duplicate fault": {"faults": CASE.faults * 2},
    "event.periods": {"periods": 0},
    "period_h: must be a finite": {"period_h": math.inf},
    "network.v_min": {"v_min": 1.2},
    "event.masters": {"masters": "any"},
    "costs.emergency_per_kwh": {"emergency_per_kwh": 0.001},
    "cold_load.factor": {"cold_load": ColdLoad(0.5, 1)},
    "repair.hours": {"repair": replace(CASE.repair, hours={CASE.faults[0]: -1.0})},
    "travel: the time from '1' to '2' is negative": {"travel": Travel({"1": {"2": -1.0}})},
    "unit_kva": fleet(unit_kva=1e9),
    "arrival_h: the time": fleet(depots=(replace(DEPOT, arrival_h={SITE: -1.0}),)),
    "state.masters": {"state": State(masters=("2",))},
    "no battery named 'x'": {"state": State(levels={"storage": {"x": {"a": 1.0}}})},
}


@pytest.mark.parametrize("cause", WRONG)
def test_a_variant_is_refused_as_its_file_would_be(cause):
    with pytest.raises(InputError, match=f"^case 'bw33-storm': .*{cause}"):
        stochres.describe_case(replace(CASE, **WRONG[cause]))


@pytest.mark.parametrize("name", ["bw33", "tpc83", "bw33-storm", "tpc83-storm"])
def test_a_sound_variant_passes_even_with_a_list_for_a_tuple(name):
    case = stochres.load_case(name)
    variant = replace(case, faults=list(case.faults[:1]))
    assert f"faults: {case.faults[0]}\n" in stochres.describe_case(variant)


def test_every_public_function_validates_its_case(tmp_path):
    plan, storms = stochres.Plan(periods=()), stochres.draw_damage(CASE, 2, wind=40)
    calls = {
        stochres.solve_case: (),
        stochres.check_plan: (plan,),
        stochres.assess_plan: (plan,),
        stochres.advance_case: (plan, 1, tmp_path),
        stochres.export_period: (plan, 0, tmp_path / "p.dss"),
        stochres.build_model: (),
        stochres.export_model: (tmp_path / "m.lp",),
        stochres.compare_methods: (),
        stochres.load_scenarios: (),
        stochres.make_scenarios: (2,),
        stochres.split_history: (0.2,),
        stochres.draw_damage: (2,),
        stochres.reduce_damage: (storms, 1),
        stochres.load_damage: (tmp_path / "d.csv",),
        stochres.prepare_case: (storms,),
    }
    for function, arguments in calls.items():
        with pytest.raises(InputError, match="is negative"):
            function(replace(CASE, **first("buses", p_kw=-5)), *arguments)


def test_names_in_code_are_taken_as_they_are():
    buses = (*CASE.buses, bus("7.0"))
    validate(replace(CASE, buses=buses, **first("storage", bus="7.0")))
    with pytest.raises(InputError, match=r"unknown bus '7\.0'"):
        validate(replace(CASE, **first("storage", bus="7.0")))


def edited(folder, row="fuel,4,nominal,10", old="", new=""):
    shutil.copytree(LEVELS, folder, dirs_exist_ok=True)
    (folder / "levels.csv").write_text(f"component,stock,scenario,kwh\n{row}\n")
    (folder / "case.toml").write_text((LEVELS / "case.toml").read_text().replace(old, new))
    return folder


def test_a_level_fills_its_tank(tmp_path):
    case = stochres.load_case(edited(tmp_path))
    plan = solve(case, stochres.load_scenarios(case), method="ef", gap=1e-4)
    assert plan.objective == pytest.approx(660, rel=1e-3)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("Fuel,4,nominal,10", "no component named 'Fuel' has a stock; did you mean 'fuel'"),
        ("pump,4,nominal,10", "no component named 'pump' has a stock; give your own"),
        ("fuel,3,nominal,10", "line 2, column stock: .* no generator with fuel_kwh named '3'"),
        ("storage,4,nominal,10", "no battery named '4'"),
        ("fleets,diesel/yrd,nominal,10", "did you mean 'diesel/yard'"),
        ("demand_response,9,nominal,-1", "no bus named '9'"),
        ("fuel,4,nomnal,10", "unknown scenario 'nomnal'; did you mean 'nominal'"),
    ],
)
def test_an_unknown_name_in_the_levels_is_an_error(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        stochres.build_model(stochres.load_case(edited(tmp_path, row)))


def test_a_users_component_must_declare_the_stock(tmp_path):
    class Pump(stochres.Component):
        name = "pump"

        def stocks(self, case):
            yield stochres.Stock("water", 5.0, high=10.0)

        def operate(self, point):
            point.store("water", 0.0)

    case = stochres.load_case(edited(tmp_path, "pump,watr,nominal,1"))
    with pytest.raises(InputError, match="no stock 'watr'; did you mean 'water'"):
        stochres.build_model(case, components=[Pump()])


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("unit_kva = 200", "unit_kva = 1e9", "fleet[1].unit_kva"),
        ("unit_kva = 200", "unit_kva = 9e7", "fleet[1].unit_kva"),
        ("kva = 300", "kva = 1e9", "generator[1].kva"),
        ("kva = 100", "kva = 1e12", "storage[1].kva"),
        ("kv = 12.66", "kv = 12.66\nload_scale = 1e9", "column p_kw"),
        ("kv = 12.66", "kv = 12.66\nload_scale = 1e-12", "load_scale"),
    ],
)
def test_an_absurd_size_is_bad_input(tmp_path, cli, old, new, key):
    code, _, error = cli("solve", edited(tmp_path, old=old, new=new), "--out", tmp_path / "out")
    assert code == 2 and key in error
