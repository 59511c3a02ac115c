"""Where to invest, against every choice solved by itself."""

import csv
import json
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import stochres
from stochres import InputError, Options, invest_case
from stochres.case.investments import bought
from stochres.jobs.hedging.space import Region
from stochres.jobs.hedging.subproblem import CHECK, ESTIMATE, Outcome, Request, Restorer
from stochres.jobs.hedging.unseen import corrected_costs
from stochres.jobs.invest.outage import Outage
from stochres.jobs.invest.space import Purchases
from stochres.solve.supervisor import Supervisor
from stochres.uncertainty.damage import after
from tests.builders import scenario_set, solve
from tests.jobs.test_staging import storms
from tests.jobs.test_staging_claims import words

BUSES = pd.DataFrame({"bus": list("SABCD"), "p_kw": [0, 100, 300, 200, 150], "q_kvar": 0})
LINES = pd.DataFrame(
    [
        ("S", "A", "closed", True, 0, None),
        ("A", "B", "closed", False, 0, None),
        ("S", "C", "closed", True, 0, None),
        ("C", "D", "closed", True, 0, None),
        ("A", "C", "open", True, 2, None),
        ("B", "D", "open", True, 0, "tie"),
    ],
    columns=["from", "to", "state", "switchable", "switch_h", "investment"],
).assign(r_ohm=0.01, x_ohm=0.01)
OFFERS = {
    "cable": {"cost": 4, "harden": ["S-A"]},
    "poles": {"cost": 3, "harden": ["C-D", "S-C"]},
    "switch": {"cost": 1, "add_switch": ["A-B"]},
    "remote": {"cost": 2, "automate": ["A-C"]},
    "tie": {"cost": 3},
    "diesel": {"cost": 4},
    "battery": {"cost": 2},
    "sun": {"cost": 1},
    "truck": {"cost": 3},
    "crew": {"cost": 2},
}
EQUIPMENT = {
    "diesel": {"generator": [{"bus": "B", "kva": 450, "black_start": True}]},
    "battery": {"storage": [{"bus": "D", "kva": 200, "kwh": 400, "black_start": True}]},
    "sun": {"pv": [{"bus": "D", "kw": 100}]},
}
STORMS = storms(
    (0.3, {"S-A": 2.0, "S-C": 1.0}),
    (0.3, {"A-B": 2.0}),
    (0.25, {"C-D": 2.0, "B-D": 1.0}),
    (0.15, {"S-A": 1.0}),
)
MIXES = {
    "lines": (("cable", "poles", "switch", "remote", "tie"), False),
    "units": (("cable", "diesel", "battery", "sun", "truck"), False),
    "crews": (("poles", "switch", "tie", "crew"), True),
}


@cache
def town(names, has_crew=False):
    settings = {
        "network": {"kv": 10},
        "event": {"periods": 3, "period_h": 1},
        "substation": [{"bus": "S", "kva": 2000}],
        "investment": [{"name": name, **OFFERS[name]} for name in names],
    }
    for name in EQUIPMENT.keys() & names:
        ((key, (unit,)),) = EQUIPMENT[name].items()
        settings[key] = [unit | {"investment": name}]
    if "truck" in names:
        depot = {"name": "yard", "units": 1, "travel_h": {"C": 1}, "investment": "truck"}
        keys = {"unit_kva": 400, "power_factor": 0.9, "black_start": True, "sites": {"C": 1}}
        settings["fleet"] = [{"name": "truck", **keys, "depot": [depot]}]
    if has_crew:
        crews = [{"name": "one", "at": "S"}, {"name": "two", "at": "S", "investment": "crew"}]
        settings["repair"] = {"hours": 2, "crew": crews}
    lines = (
        LINES if "tie" in names else LINES.assign(investment=None, switchable=[1, 0, 1, 1, 1, 0])
    )
    return stochres.make_case(BUSES, lines, settings)


def subsets(names):
    return [each for size in range(len(names) + 1) for each in combinations(names, size)]


@cache
def costs(mix, chosen):
    case = bought(town(*MIXES[mix]), chosen)
    return np.array([solve(after(case, storm)).objective for storm in STORMS.storms])


def affordable(mix, budget):
    return [s for s in subsets(MIXES[mix][0]) if sum(OFFERS[n]["cost"] for n in s) <= budget]


def invest(case, budget, damage=STORMS, method="ph", **how):
    own = {key: how.pop(key) for key in ("plain", "cvar", "time_limit") if key in how}
    options = Options(method=method, gap=1e-4, threads=1, **own)
    return invest_case(case, damage, budget, scenario_set(case), options, mpi=False, **how)


@pytest.mark.parametrize("method", ["ph", "ef"])
@pytest.mark.parametrize("mix", MIXES)
def test_it_matches_every_choice_solved_by_itself(mix, method):
    found = invest(town(*MIXES[mix]), 5, method=method)
    expected = {each: STORMS.probabilities @ costs(mix, each) for each in affordable(mix, 5)}
    least = min(expected.values())
    assert (found.objective, found.as_is) == pytest.approx((least, expected[()]), rel=2e-4)
    assert found.bound <= least * (1 + 1e-6) and found.status == "optimal"
    equal = (each for each, cost in expected.items() if cost <= least * (1 + 1e-6))
    assert found.spent == min(sum(OFFERS[name]["cost"] for name in each) for each in equal)


@pytest.mark.parametrize("mix", MIXES)
def test_a_relaxation_costs_no_more_than_any_choice_that_it_covers(mix):
    space, names = Purchases(town(*MIXES[mix]), 5), MIXES[mix][0]
    for number, storm in enumerate(STORMS.storms):
        for zeros in ((), *((j,) for j in space.seen_by(storm))):
            region = Region(zeros=frozenset(zeros))
            covered = (s for s in affordable(mix, 5) if not {names[j] for j in zeros} & {*s})
            least = min(costs(mix, each)[number] for each in covered)
            assert solve(space.case_of(region, storm)).objective <= least + 1e-6


def dual(mix, budget):
    """Each storm takes a mixture of the choices, and all mixtures have the same mean."""
    choices, count = affordable(mix, budget), len(STORMS)
    has = np.array([[name in each for each in choices] for name in MIXES[mix][0]], float)
    table = np.array([costs(mix, each) for each in choices]).T
    agree = np.kron(np.eye(count)[1:] - np.eye(count)[:-1], has)
    rows = np.vstack([np.kron(np.eye(count), np.ones(len(choices))), agree])
    best = linprog(
        (STORMS.probabilities[:, None] * table).ravel(),
        A_eq=rows,
        b_eq=np.arange(len(rows)) < count,
    )
    return STORMS.probabilities @ table.min(axis=1), best.fun


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("mix", ["lines", "units"])
def test_the_multipliers_bound_lies_between_wait_and_see_and_the_dual(mix, plain, tmp_path):
    found, (wait_and_see, best) = (
        invest(town(*MIXES[mix]), 4, plain=plain, out=tmp_path),
        dual(mix, 4),
    )
    rows = pd.read_csv(tmp_path / "ph.csv")
    assert rows["iteration"].tolist() == list(range(len(rows))) and rows["disputed"][0] > 0
    assert rows["lagrangian_bound"][0] <= wait_and_see + 1e-6
    assert (wait_and_see + best) / 2 < rows["lagrangian_bound"].max() <= best + 1e-6
    assert rows["lagrangian_bound"].max() <= found.lagrangian_bound <= best + 1e-6
    assert found.found_by == "ph" or not plain
    assert "primal residual" in words(tmp_path)


def test_subgradient_steps_raise_the_bound_where_ph_gave_none():
    case = town(*MIXES["lines"])
    options = Options(method="ph", gap=1e-4, threads=1, ph_iterations=1, ph_rho=1e-6)
    found = invest_case(case, STORMS, 4, scenario_set(case), options, mpi=False)
    wait_and_see, best = dual("lines", 4)
    assert (wait_and_see + best) / 2 < found.lagrangian_bound <= best + 1e-6


@pytest.mark.parametrize("chosen", subsets(("cable", "switch", "tie", "diesel")))
def test_the_rough_outage_is_the_cost_where_no_limit_binds(chosen):
    names = ("cable", "switch", "tie", "diesel")
    case = town(names)
    case = replace(case, branches=tuple(replace(b, switch_h=0.0) for b in case.branches))
    space, storm = Purchases(case, 100), storms((1.0, {"S-A": None, "A-B": None})).storms[0]
    outage = Outage(case, dict.fromkeys(storm.repair_h, 3.0), space.saves(storm))
    cost = solve(after(bought(case, chosen), storm)).objective
    assert outage(frozenset(map(names.index, chosen))) == pytest.approx(cost, abs=1)


def test_checks_of_a_sample_correct_the_estimates_of_all():
    rows = [[Outcome(first_cost=110.0 * n, estimate=100.0 * n)] for n in (1, 3)]
    rows += [[Outcome(estimate=100.0 * n)] for n in (1, 3, 1, 3)]
    assert corrected_costs(rows, 2, 1).mean() == pytest.approx(220)


def test_an_estimate_counts_the_load_that_no_plan_can_reach():
    """Else hardening the only way to it would seem to save nothing."""
    case = stochres.load_case("bw33")
    lines = tuple(b for b in case.branches if b.closed)
    case = replace(case, branches=lines, faults=("17-18",))
    restorer = Restorer(stochres.load_scenarios(case), Options(threads=1), ())
    quick, checked = (
        restorer.solve(Request(case, effort), Supervisor(last=False))[0]
        for effort in (ESTIMATE, CHECK)
    )
    assert quick.estimate == pytest.approx(checked.cost, rel=0.02)


def test_several_budgets_give_a_frontier_and_the_files(cli, tmp_path):
    case, damage = stochres.save_case(town(*MIXES["lines"]), tmp_path / "town"), tmp_path / "d.csv"
    stochres.save_damage(STORMS, damage)
    budgets = [word for each in (7, 0, 3) for word in ("--budget", each)]
    arguments = "invest", case, "--damage", damage, *budgets, "--out", (out := tmp_path / "out")
    job = cli(*arguments, "--test-damage", damage, "--threads", 1)
    assert job.code == 0, job.err
    rows = list(csv.DictReader((out / "frontier.csv").read_text().splitlines()))
    assert list(rows[0]) == ["budget", "spent", "objective", "bound", "chosen"]
    least = [
        min(STORMS.probabilities @ costs("lines", each) for each in affordable("lines", budget))
        for budget in (0, 3, 7)
    ]
    assert [float(row["objective"]) for row in rows] == pytest.approx(least, rel=0.01)
    result = json.loads((out / "investment.json").read_text())
    assert (result["budget"], result["method"]) == (7, "ph")
    made = stochres.load_case(out / "case")
    own = [solve(after(made, storm)).objective for storm in STORMS.storms]
    assert STORMS.probabilities @ own == pytest.approx(result["objective"], rel=0.01)
    assert all(name in words(out) for name in (*result["chosen"], "benefit per cost"))
    assert cli("report", out).code == cli(*arguments, "--resume").code == 0
    assert json.loads((out / "investment.json").read_text())["chosen"] == result["chosen"]


def test_elsewhere_nothing_is_bought_and_the_offers_survive_a_copy(tmp_path):
    case = town(tuple(OFFERS), True)
    assert not (case.generators or case.storage or case.pv) and len(case.repair.crews) == 1
    assert solve(replace(case, faults=("C-D",))).shed_kwh == 300
    again = stochres.load_case(stochres.save_case(case, tmp_path))
    assert (again.investments, again.branches) == (case.investments, case.branches)


def test_which_storms_still_break_a_hardened_line_is_the_same_for_every_choice():
    case = town(("cable",))
    case = replace(case, investments=(replace(case.investments[0], still_fails=0.25),))
    many = storms(*[(1 / 200, {"S-A": None})] * 200)
    found = invest(case, 4, many)
    breaks = [bool(after(found.invested_case, storm).faults) for storm in many.storms]
    assert 35 < sum(breaks) < 65
    assert [row["cost"] > 0 for row in found.storms] == breaks


def test_candidates_come_from_a_table_or_a_price_per_km(tmp_path):
    (table := tmp_path / "more.csv").write_text("Name;Cost;Harden\nring;2,5;S-C\nring;1;D-C\n")
    case = town(("cable",))
    case = replace(case, branches=tuple(replace(b, length_km=2.0) for b in case.branches))
    offers = stochres.offer_investments(case, table, harden_per_km=10).investments
    assert [(each.name, each.cost, each.harden) for each in offers[1:3]] == [
        ("ring", 3.5, ("S-C", "C-D")),
        ("harden A-B", 20, ("A-B",)),
    ]
    table.write_text("name,cost,automate\nring,1,S-C\n")
    with pytest.raises(InputError, match=r"more\.csv: line 2.*has no switch_h"):
        stochres.offer_investments(case, table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"investment": [{"name": "tye", "cost": 1}]}, "unknown investment 'tie'"),
        ({"investment": [{"name": n, "cost": 1} for n in ("tie", "air")]}, "changes no branch"),
        ({"investment": [{"name": "tie", "cost": 1, "harden": ["S-D"]}]}, r"\[1\]\.harden"),
    ],
)
def test_an_offer_that_cannot_be_meant_is_refused(change, message):
    parts = stochres.case_tables(town(("tie",)))
    with pytest.raises(InputError, match=message):
        stochres.make_case(**parts | {"settings": parts["settings"] | change})


def test_a_solution_of_mpi_sppy_comes_back_checked(tmp_path):
    (given := tmp_path / "x.csv").write_text("buy[cable],0.0\nbuy[switch],1.0\n")
    found = invest(town(*MIXES["lines"]), 5, given=given)
    assert (found.chosen, found.found_by) == (("switch",), "given")
    assert found.objective == pytest.approx(STORMS.probabilities @ costs("lines", ("switch",)))
    given.write_text("buy[cable],1\nbuy[poles],1\n")
    with pytest.raises(InputError, match="no choice that the case allows"):
        invest(town(*MIXES["lines"]), 5, given=given)
