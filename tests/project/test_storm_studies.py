"""The storm studies' tasks, at a tiny size."""

import importlib
import math
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import networkx as nx
import pytest

import stochres
from tests.folders import ROOT

EXPERIMENTS = ROOT / "experiments"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(EXPERIMENTS)
    return importlib.import_module


def test_routes_chosen_with_the_switching_lose_no_more_than_the_rules(script):
    row = script("storms").one_storm(0, 0.1, True)
    assert row["together"] <= row["most load per repair hour first"] + 1e-6
    assert row["together"] < row["most load first"]


def test_the_library_ranks_a_plan_against_the_best_known(script, tmp_path):
    library, name = script("library"), "bw33-crews-1"
    row = library.run(name, "ccg", 0, 3.0, tmp_path)
    (tmp_path / f"{name}.json").write_text(Path(row["plan"]).read_text())
    (own,) = library.rank([name, "bw33"], tmp_path, tmp_path).itertuples()
    assert own.checked == pytest.approx(row["cost"], rel=0.005)
    assert own.checked >= own.bound


def test_the_library_has_a_checked_plan_and_a_bound_for_each_instance(script, tmp_path):
    library = script("library")
    best = library.best_known()
    assert set(best.index) == set(library.INSTANCES) and (best["bound"] <= best["cost"]).all()
    some = library.rank(["bw33-replan", "bw33-trips", "phases-storm"], None, tmp_path)
    assert some["excess_pct"].tolist() == pytest.approx([0] * 3, abs=0.5)


def least_kwh_on_a_tree(case):
    """By Sidney's decomposition, which shares no code with the search."""
    tree = nx.Graph((b.start, b.end, {"name": b.name}) for b in case.branches)
    paths = nx.shortest_path(tree, case.substations[0].bus)
    load, parent, hours = dict.fromkeys(case.faults, 0.0), {}, case.repair.hours
    for bus in case.buses:
        names = (tree.edges[pair]["name"] for pair in nx.utils.pairwise(paths[bus.name]))
        above = [name for name in names if name in load]
        parent |= dict(zip(above, [None, *above], strict=False))
        for fault in above[-1:]:
            load[fault] += bus.p_kw

    def ratio(block: list[str]) -> float:
        return sum(load[job] for job in block) / sum(hours[job] for job in block)

    def blocks_from(top: str | None) -> list[list[str]]:
        below = (block for job in parent if parent[job] == top for block in blocks_from(job))
        blocks, head = sorted(below, key=ratio, reverse=True), [top] if top else []
        while head and blocks and ratio(blocks[0]) >= ratio(head):
            head += blocks.pop(0)
        return [head, *blocks] if head else blocks

    order = [job for block in blocks_from(None) for job in block]
    ends = accumulate(hours[job] for job in order)
    return sum(end * load[job] for end, job in zip(ends, order, strict=True))


def test_one_crew_reaches_the_known_optimum(script):
    """On a bare tree with no travel and whole hours, Horn's rule gives the optimum."""
    make, storms = script("_storms"), script("storms")
    case = make.storm(make.bare_tree(stochres.load_case("bw33")), 4, 1, 12, seed=1, travel=None)
    hours = {branch: float(math.ceil(each / 2)) for branch, each in case.repair.hours.items()}
    case = replace(case, repair=replace(case.repair, hours=hours))
    kwh = storms.unserved_kwh(case, stochres.load_scenarios(case), storms.OURS)
    assert kwh == pytest.approx(least_kwh_on_a_tree(case))


def test_the_subproblems_are_measured_against_their_longest_search(script):
    row = script("search_speed").subproblems(1, 0.2)
    assert row["storms"] == 1 and min(row["cold_pct"], row["near_pct"]) >= 0
