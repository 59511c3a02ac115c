"""Random storms with chains of replans, carried out by a control room that knows no planner."""

import json
import os
import random

import pandas as pd
import pytest

import stochres
from tests.control_room import ControlRoom

_SEEDS = range(int(os.environ.get("STOCHRES_STORMS", "6")))
_PERIODS, _PERIOD_H = 6, 2.0


def made_up_storm(seed):
    draws = random.Random(seed)
    names = [f"n{number}" for number in range(9)]
    loads = [0, *(draws.choice([60, 120, 200]) for _ in names[1:])]
    buses = [
        {"bus": name, "p_kw": kw, "q_kvar": 0.3 * kw, "customers": kw // 4}
        for name, kw in zip(names, loads, strict=True)
    ]
    pairs = [(names[draws.randint(max(n - 2, 0), n - 1)], names[n]) for n in range(1, len(names))]
    ties = [(a, b) for a in names[:4] for b in names[6:] if (a, b) not in pairs]
    branches = [
        {
            "name": f"{a}-{b}",
            "from": a,
            "to": b,
            "r_ohm": 1.2 if (a, b) in pairs else 9.0,
            "x_ohm": 1.0,
            "state": "closed" if (a, b) in pairs else "open",
            "switchable": (a, b) not in pairs or draws.random() < 0.75,
            "closed_transition": draws.random() < 0.2,
        }
        for a, b in (*pairs, *draws.sample(ties, 2))
    ]
    damage = draws.sample([*(f"{a}-{b}" for a, b in pairs), *draws.sample(names, 2)], 5)
    sites, crews = draws.sample(names[2:], 4), [{"name": name, "at": "n0"} for name in "ab"]
    if seed % 2:
        crews[0] |= {"rest_h": [[3, 5]], "skills": ["tree"]}
    settings = {
        "network": {"kv": 12.47, "v_min": 0.94},
        "event": {"faults": damage[:3], "periods": _PERIODS, "period_h": _PERIOD_H},
        "costs": {"shed_per_kwh": 10, "curtail_per_kwh": 0.1},
        "substation": [{"bus": "n0", "kva": 3000}],
        "generator": [
            {"bus": sites[0], "kva": 300, "power_factor": 0.8, "black_start": True, "fuel_kwh": 900}
        ],
        "storage": [{"bus": sites[1], "kva": 150, "kwh": 500}],
        "fleet": [
            {
                "name": "diesel",
                "unit_kva": 300,
                "power_factor": 0.8,
                "black_start": True,
                "cost_per_kwh": 0.3,
                "sites": dict.fromkeys(sites[2:], 1),
                "depot": [{"name": "yard", "units": 2, "travel_h": dict.fromkeys(sites[2:], 0.7)}],
            }
        ],
        "repair": {
            "hours": {fault: draws.choice([1.3, 2.0, 3.1, 4.0]) for fault in damage},
            "crew": crews,
            "task": [{"name": "tree work", "skill": "tree", "hours": {damage[0]: 1}}] * (seed % 2),
        },
    }
    load = [round(draws.uniform(0.6, 1.0), 2) for _ in range(_PERIODS)]
    news = zip((draws.choice([2, 3.1, 4]), draws.choice([0.5, 2])), damage[3:], strict=True)
    return {"buses": buses, "branches": branches, "settings": settings, "load": load}, list(news)


def solved(case, scenarios, folder, method):
    options = stochres.Options(method=method, gap=0.2, threads=1, time_limit=15)
    stochres.solve_case(case, scenarios, options, out=folder, mpi=False)
    verdict = stochres.check_plan(case, folder, scenarios, mpi=False)
    assert verdict.ok, verdict
    plan = json.loads((folder / "plan.json").read_text())
    return plan, sorted([*plan["afterwards"], *plan["orders"]], key=lambda order: order["hour"])


@pytest.mark.parametrize("seed", _SEEDS)
def test_no_source_reaches_a_crew_no_step_overloads_and_no_order_is_lost(seed, tmp_path):
    storm, news = made_up_storm(seed)
    tables = (pd.DataFrame(storm[key]) for key in ("buses", "branches"))
    case = stochres.make_case(*tables, storm["settings"])
    days = pd.DataFrame({"scenario": "day", "period": range(_PERIODS), "load": storm["load"]})
    days.assign(probability=1).to_csv(tmp_path / "days.csv", index=False)
    scenarios = stochres.load_scenarios(case, tmp_path / "days.csv")
    room, start, earlier = ControlRoom(storm), 0.0, None
    for turn, (hours, fault) in enumerate([*news, (float("inf"), None)]):
        folder = tmp_path / f"plan-{turn}"
        plan, orders = solved(case, scenarios, folder, ("ccg", "ccg", "ef")[seed % 3])
        assert (plan["replaces"] or {}).get("id") == earlier
        for order in (order for order in orders if order["hour"] < hours):
            room.carry_out(order, start + order["hour"])
        if fault:
            later = stochres.advance_case(
                case, folder, hours, tmp_path / f"case-{turn}", faults=[fault]
            )
            case, start, earlier = stochres.load_case(later), start + hours, plan["id"]
            scenarios = stochres.load_scenarios(case)
            room.break_down(fault)
    room.assert_normal()
    for row in pd.read_csv(folder / "restored.csv").itertuples():
        assert start + row.restored_h <= room.back_at[row.bus] + 1e-6
