"""The search's own books, against the plans that they stand for."""

from dataclasses import replace
from itertools import product

import numba
import numpy as np
import pyomo.environ as pyo
import pytest

import stochres
from stochres.base.kernels import as_objects, as_tables
from stochres.bounds.first_bound import first_bound
from stochres.case.types import (
    Battery,
    ColdLoad,
    Crew,
    Depot,
    Fleet,
    Generator,
    RepairSettings,
    Travel,
)
from stochres.evaluate.check import plan_rules
from stochres.evaluate.gate import Gate
from stochres.model.build import Outline, build_model, full_outline
from stochres.model.three_phase.chain import Chain as PhaseChain
from stochres.model.three_phase.steps import phase_zones
from stochres.network.phase_sweep import sweep_phases
from stochres.network.sweep import sweep
from stochres.plan.damage import capped_operations
from stochres.plan.types import MegTrip, Period
from stochres.powerflow.balanced import AcNetwork
from stochres.report.terminal import plan_summary
from stochres.resources.convert import to_schedule
from stochres.search.chain import Chain, Parameters
from stochres.search.instance import Encoding
from stochres.search.plans import PlanSearch
from stochres.search.points import Lessons, Points
from stochres.search.solutions import plan_of, solution_of, with_cold_loads
from stochres.search.tables import DARK
from stochres.solve.proposals import dare, find_plans
from tests.builders import (
    branch,
    bus,
    found,
    problem_of,
    random_network,
    random_scenarios,
    scenario_set,
    search_of,
    small_case,
    solve,
)
from tests.unbalanced import imported


def random_storm(seed, size=14):
    """With each rule and resource at times."""
    rng = np.random.default_rng(seed)

    def maybe(value, otherwise=None, chance=0.5):
        return value if rng.random() < chance else otherwise

    case = random_network(rng, size, ties=3)
    names = [each.name for each in case.buses]
    closed = [branch.name for branch in case.branches if branch.closed]
    faults = tuple(dict.fromkeys([*case.faults, *rng.choice(closed[2:], 2).tolist()]))
    sites = dict.fromkeys(rng.choice(names[1:], 3).tolist(), 1)
    home = maybe(next(iter(sites)))
    hours = {site: 0.0 if site == home else float(rng.integers(3)) for site in sites}
    fleet = Fleet(300, 0.8, sites, (Depot("base", 2, hours, home),), "diesel", black_start=True)
    crews = (Crew("one", "1"), Crew("two", "2", 1.0))
    case = replace(
        case,
        faults=faults,
        periods=7,
        v_min=0.9,
        branches=tuple(replace(b, switch_h=maybe(1.5, 0.0, 0.15)) for b in case.branches),
        generators=tuple(replace(unit, fuel_kwh=maybe(900.0)) for unit in case.generators),
        storage=maybe((Battery(names[-1], 300, 500, black_start=True),), ()),
        fleets=maybe((replace(fleet, trips=2, fuel_kwh=maybe(600.0), cost_per_kwh=0.2),), (), 0.7),
        repair=maybe(
            RepairSettings({f: float(rng.integers(1, 4)) for f in faults}, crews), None, 0.8
        ),
        travel=Travel({a: dict.fromkeys(names, 0.6) for a in names}),
        cold_load=maybe(ColdLoad(1.3, 2.0)),
        masters=maybe("fixed", "free", 0.2),
        keep_restored=maybe(False, True, 0.2),
        move_healthy=maybe(False, True, 0.2),
        max_operations=maybe(6),
        per_operation=maybe(5.0, 0.0),
    )
    return case, random_scenarios(rng, case, 3)


def chain_of(problem, *, compiled=True):
    encoding, lessons = Encoding(problem), Lessons(start_holds=True)
    instance = encoding.instance(lessons, Points(problem, lessons))
    chain = Chain(encoding, instance, 0, compiled=compiled)
    chain.load(solution_of(encoding))
    return encoding, instance, chain


@pytest.mark.parametrize("seed", range(32))
def test_each_moves_predicted_change_is_the_real_one(seed):
    case, scenarios = random_storm(seed)
    problem = problem_of(case, scenarios, static=seed % 10 == 9)
    encoding, instance, chain = chain_of(problem, compiled=seed < 30)
    rules, costs = instance.rules, set()
    for _ in range(25):
        chain.anneal(3000, Parameters(first_heat=1, last_heat=1, trips=0.2, steps=1), float)
        now = chain.now
        (totals,), is_dark = now.totals, now.cells["feed"] == DARK
        energy = (now.outputs["p"] * instance.stages["periods"]).T
        running = instance.stages["usual"] @ energy @ instance.units["price"]
        rest = totals["cost"] - rules.per_operation * totals["operations"] - running
        paths = np.column_stack([instance.zones["start_path"], *map(encoding._paths, now.cells.T)])
        breaks = (paths[:, 1:] != paths[:, :-1]) & (paths[:, 1:] != 0) & (paths[:, :-1] != 0)
        rest -= instance.zones["per_break"] @ breaks.sum(axis=1)
        rest -= instance.zones["per_return"] @ (paths[:, -1] != instance.zones["home_path"])
        actions = (rest - instance.dark_cost[is_dark].sum()) / rules.per_action
        feeds = np.where(
            encoding.feeds["is_master"][now.cells["feed"]] & ~is_dark, now.cells["feed"], -1
        )
        starts = ((feeds >= 0) & (np.diff(feeds, prepend=-1) != 0)).sum()
        trips = (now.trips["site"] >= 0).sum()
        assert actions == pytest.approx(starts + (feeds >= 0).sum() + trips, abs=0.01)
        assert (now.cells["cold"] == with_cold_loads(encoding, now).cells["cold"]).all()
        plan = plan_of(encoding, now)
        if totals["cost"] < encoding.forbidden:
            assert totals["operations"] == capped_operations(case, plan.periods)
            dark = problem.dark_cost[:, problem.grid.reachable]
            served = to_schedule(problem, plan).served[:, problem.grid.reachable]
            assert instance.dark_cost[is_dark].sum() == pytest.approx(dark[~served].sum())
            if totals["operations"] <= rules.max_operations:
                assert not plan_rules(problem, plan)
        costs.add(totals["cost"])
    assert len(costs) > 1 or problem.static or min(costs) >= encoding.forbidden


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_compiling_changes_no_first_plan(seed):
    problem, plans = problem_of(*random_storm(seed)), []
    for compiled in (True, False):
        encoding, _, chain = chain_of(problem, compiled=compiled)
        plans.append(plan_of(encoding, chain.now))
    assert plans[0] == plans[1]


def test_it_comes_near_the_optimum_of_small_storms():
    shares = []
    for seed in (1, 2, 3, 5):
        case, scenarios = random_storm(seed, size=7)
        case = replace(case, periods=4)
        scenarios = replace(scenarios, factors=scenarios.factors[:, :4])
        least = solve(case, scenarios, method="ef", ef_start=False, gap=0.001).objective
        nothing = problem_of(case, scenarios).cost_of_nothing
        shares.append((nothing - found(case, scenarios).objective) / (nothing - least))
    assert max(shares) < 1.002 and np.mean(shares) > 0.97


def first_tree(problem):
    """The substation's, as the faults left it, with all its load."""
    encoding = Encoding(problem)
    network, flow = as_objects(encoding.feeders.network), as_objects(encoding.feeders.flow())
    feeds = encoding.forest_of(encoding.start)["feed"]
    tree = [int(feeds[min(problem.grid.substation_zones)])]
    for feed in tree:
        below = encoding.feeds["parent"] == encoding.feeds["zone"][feed]
        tree += [int(own) for own in feeds if own != DARK and below[own]]
    flow.tree[: len(tree)] = tree
    for node, load in zip(flow.nodes, encoding.feeders.nodes.load.tolist(), strict=False):
        node.drawn_p, node.drawn_q = load.real, load.imag
    return encoding, network, flow, len(tree)


@pytest.mark.parametrize("seed", range(4))
def test_the_sweep_is_the_ac_power_flow(seed):
    case = random_network(np.random.default_rng(seed), 12, ties=0)
    problem = problem_of(replace(case, faults=(), generators=(), pv=(), fleet=None))
    encoding, network, flow, zones = first_tree(problem)
    lowest = 0.93
    sweep(network._replace(v_min=lowest**2), flow, zones, 0.0)
    grid, buses = problem.grid, encoding.feeders.nodes.bus.tolist()
    exact = AcNetwork(case, buses, case.branches, [(0, 1.0)], grid.base_kva).solve(
        grid.load[None, buses]
    )
    assert np.sqrt([node.v for node in flow.nodes[:-1]]) == pytest.approx(
        exact.voltage[0], abs=1e-3
    )
    assert complex(flow.found[0].p, flow.found[0].q) == pytest.approx(exact.slack[0, 0], rel=0.01)


def test_the_sweep_by_phase_is_the_models(tmp_path):
    case = imported(tmp_path)
    problem = problem_of(case, stochres.load_scenarios(case))
    encoding, network, flow, zones = first_tree(problem)
    (station,) = problem.grid.substations
    chain = PhaseChain(phase_zones(problem), station, encoding.start.live[0].__getitem__)
    swept = chain.sweep(chain.load)
    for room, holds in ((-1e-6, True), (1e-6, False)):
        sweep_phases(network._replace(v_min=swept.lowest[0] + room), flow, zones, 0.0, 1.0)
        assert (flow.found[0].kind == 0) == holds
    assert complex(flow.found[0].p, flow.found[0].q) == pytest.approx(swept.given[0])


def test_a_start_that_overfills_a_site_loses_that_trip():
    depots = (Depot("there", 1, {"2": 0.0}, "2"), Depot("yard", 1, {"2": 1.0}, "1"))
    fleet = Fleet(100, 0.8, {"2": 1}, depots, "diesel", black_start=True)
    case = small_case([bus(1), bus(2, 120)], ["1-2"], faults=["1-2"], periods=3, fleets=[fleet])
    plans = PlanSearch(problem := problem_of(case), 0)
    plans.start_from([None], compiled=False)
    trip = MegTrip(fleet="diesel", depot="yard", bus="2", arrival_h=1.0, first_period=1)
    start, plans = plans.plan(), PlanSearch(problem, 0)
    plans.start_from([replace(start, meg=(*start.meg, trip))], compiled=False)
    assert not plan_rules(problem, plans.plan())


def test_a_refusal_teaches_and_the_plan_is_mended():
    case, scenarios = random_storm(3)
    search = search_of(problem_of(case, scenarios))
    search.plans.lessons = Lessons(margins=tuple((t, -0.3) for t in range(case.periods)))
    find_plans(search, 100)
    assert search.plans.lessons.failed and search.objective < search.problem.cost_of_nothing


@pytest.mark.parametrize("seed", range(12))
def test_the_first_bound_is_below_the_optimum(seed):
    case, scenarios = random_storm(seed, size=6)
    case = replace(case, periods=4, fleets=(), storage=(), cold_load=None, max_operations=None)
    scenarios = replace(scenarios, factors=scenarios.factors[:, :4])
    problem = problem_of(replace(case, generators=()), scenarios)
    model = build_model(problem, Outline(())).model  # the first stage alone
    least = pyo.SolverFactory("highs").solve(model, load_solutions=False).problem.upper_bound
    assert first_bound(problem) <= least * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_what_islands_cannot_carry_is_below_the_optimum(seed):
    case, scenarios = random_storm(seed, size=6)
    heavy = tuple(replace(each, p_kw=3 * each.p_kw) for each in case.buses)
    lines = tuple(replace(b, r_ohm=0.01, x_ohm=0.01, max_a=None) for b in case.branches)
    case = replace(case, periods=3, buses=heavy, branches=lines, max_operations=None)
    case = replace(case, faults=(*case.faults, lines[1].name))
    problem = problem_of(case, replace(scenarios, factors=scenarios.factors[:, :3]))
    model = build_model(problem, full_outline(problem)).model
    least = pyo.SolverFactory("highs").solve(model, load_solutions=False).problem.upper_bound
    assert first_bound(problem) <= least * (1 + 1e-6)


def test_the_first_bound_keeps_an_island_within_its_later_peak():
    """What is restored stays so: 200 kW at the peak, of which the dear bus takes half."""
    loads = [bus(1), bus(2, 100, shed_per_kwh=50.0), bus(3, 400)]
    unit = Generator("2", 250, 0.8, black_start=True)
    case = small_case(loads, ["1-2", "2-3"], faults=["1-2"], periods=2, generators=[unit])
    scenarios = scenario_set(case, load=[[0.5, 1.0]])
    assert first_bound(problem_of(case, scenarios)) == pytest.approx(10 * 300 * (0.5 + 1))


def test_the_first_bound_counts_what_waits_for_the_one_crew():
    loads = [bus(1), bus("a"), bus("b"), bus(2, 100), bus(3, 300)]
    lines = ["1-a", "1-b", branch("a-2", switchable=False), branch("b-3", switchable=False)]
    repair = RepairSettings({"a-2": 1.0, "b-3": 1.0}, (Crew("one", "1"),))
    case = small_case(loads, lines, faults=["a-2", "b-3"], periods=3, repair=repair)
    assert first_bound(problem_of(case)) == pytest.approx(10 * (400 + 100))


@pytest.mark.parametrize("seed", [1, 2, 3, 28])
def test_the_gate_reads_a_plan_alike_with_only_its_own_decisions(seed, monkeypatch):
    case, scenarios = random_storm(seed)
    whole, narrow = (problem_of(case, scenarios) for _ in range(2))
    assert not whole.is_too_wide
    monkeypatch.setattr("stochres.model.problem.MOST_DECISIONS", -1)
    gates, (encoding, _, chain) = (Gate(whole), Gate(narrow)), chain_of(whole)
    for _ in range(6):
        chain.anneal(3000, Parameters(first_heat=1, last_heat=1, trips=0.3, steps=1), float)
        own = to_schedule(whole, plan_of(encoding, chain.now))
        without = {key for key in own.chosen if key[0] not in ("crews", "fleets")}
        for schedule in (own, replace(own, chosen=frozenset(without))):
            first, second = (gate.read(schedule) for gate in gates)
            assert bool(first.broken) == bool(second.broken)
            for key in () if first.broken else second.signals:
                assert first.signals[key] == pytest.approx(second.signals[key])


def test_with_too_many_routes_for_a_milp_the_search_goes_on_alone(monkeypatch):
    monkeypatch.setattr("stochres.model.problem.MOST_DECISIONS", -1)
    monkeypatch.setattr("stochres.solve.tuning.GIVE_UP", 0.5)
    case, scenarios = random_storm(3)
    plan = solve(case, scenarios, time_limit=None)
    assert any("too many routes" in note for note in plan.notes)
    assert plan.bound < plan.objective < problem_of(case, scenarios).cost_of_nothing
    assert "that is no proof" in plan_summary(case, plan)
    monkeypatch.undo()
    assert stochres.check_plan(case, plan, scenarios).ok


def test_every_kind_of_problem_fits_one_compiled_kernel():
    """Another type of any table would cost a second compilation, which no time limit allows for."""
    kinds = set()
    for name, static in product(("bw33", "bw33-storm"), (False, True)):
        case = stochres.load_case(name)
        plans = PlanSearch(problem_of(case, stochres.load_scenarios(case), static=static), 0)
        instance, start = plans._tables(plans.lessons)[2], solution_of(plans.encoding)
        kinds.add(numba.typeof((instance, as_tables(start, start))))
    assert len(kinds) == 1


def test_a_plan_that_needs_all_its_fuel_loads_back_whole():
    """The later period could share both tanks, and the earlier one needs the whole of one."""
    lines = [branch("1-2"), branch("2-3", closed=False, switch_h=1.0)]
    tanks = (("2", 110.0), ("3", 215.0))
    units = tuple(
        Generator(at, 400, black_start=True, fuel_kwh=kwh, idle_share=0) for at, kwh in tanks
    )
    case = small_case(
        [bus(1), bus(2, 100), bus(3, 100)], lines, faults=["1-2"], periods=2, masters="free"
    )
    case = replace(case, generators=tuple(units))
    periods = (
        Period(served=("1", "2"), closed=(), masters=("2",)),
        Period(served=("1", "2", "3"), closed=("2-3",), masters=("2",)),
    )
    plan = stochres.Plan(periods=periods, masters=("2",))
    assert stochres.check_plan(case, plan).ok
    plans = PlanSearch(problem_of(case), 0)
    start = plans.solution(plan, compiled=False)
    loaded = plans._chain(plans.lessons, False).load(start, grows=False)
    found = plan_of(plans.encoding, loaded).periods
    assert tuple(replace(each, running=None, stopped=None) for each in found) == periods


def test_a_plan_that_a_lesson_bars_is_still_tried():
    search = search_of(problem_of(stochres.load_case("bw33"), static=True), gap=0.01)
    plans = search.plans
    plans.refused = [plans.lessons]
    plans.adopt(replace(plans.lessons, margins=((0, 0.3),)), compiled=False)
    find_plans(search)
    cautious = search.objective
    dare(search)
    assert search.objective < 0.95 * cautious
