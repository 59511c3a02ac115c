"""Random storms in which only connectivity limits service, and their optimum by plain counting."""

import math
from itertools import permutations, product

import networkx as nx
import numpy as np

from stochres.case.types import Crew, RepairSettings, Travel
from tests.builders import branch, bus, small_case, tie


def random_storm(seed, *, size=8, faults=4, crews=2, ties=1, periods=8, travel=True):
    """With `travel`, there are rests and late crews too, and some branches have no switch."""
    rng = np.random.default_rng(seed)
    buses = [bus(n, float(rng.integers(1, 30) * 5) if n else 0.0) for n in range(size)]
    pairs = [(int(rng.integers(max(0, end - 3), end)), end) for end in range(1, size)]
    lines = [
        branch(f"{a}-{b}", 0.0, 0.0, switchable=bool(not travel or not a or rng.random() < 0.7))
        for a, b in pairs
    ]
    spare = [(a, b) for b in range(size) for a in range(b) if (a, b) not in pairs]
    extra = [tie("{}-{}".format(*spare[n]), 0.0, 0.0) for n in rng.permutation(len(spare))[:ties]]
    broken = [lines[n].name for n in rng.permutation(len(lines))[:faults]]
    step = 0.5 if travel else 1.0
    hours = {fault: float(rng.integers(1, 6)) * step for fault in broken}
    # A table need not keep the triangle inequality, or be the same both ways.
    table = {a.name: {b.name: rng.integers(0, 5) / 4 for b in buses if b != a} for a in buses}
    team = tuple(
        Crew(f"c{n}", str(rng.integers(size)), float(rng.integers(3)) / 2 * travel)
        for n in range(crews)
    )
    return small_case(
        buses,
        [*lines, *extra],
        faults=broken,
        periods=periods,
        repair=RepairSettings(hours, team, ((2.0, 3.5),) if travel and seed % 2 else ()),
        travel=Travel(table) if travel else None,
    )


def end_hours(case, crew, route):
    """By stepping through the clock, a quarter of an hour at a time."""
    hour, place, ends = crew.from_h, crew.at, {}
    for fault in route:
        site = fault.split("-")[0]
        left = case.repair.hours[fault]
        left += case.travel.table[place][site] if case.travel and place != site else 0
        while left > 0:
            left -= 0 if any(a <= hour < b for a, b in case.repair.rest_h) else 0.25
            hour += 0.25
        ends[fault], place = hour, site
    return ends


def dark_kw(case, broken):
    solid = [b for b in case.branches if not b.switchable]
    zones = nx.Graph((b.start, b.end) for b in solid)
    dead = {n for b in solid if b.name in broken for n in nx.node_connected_component(zones, b.end)}
    graph = nx.Graph((b.start, b.end) for b in case.branches if b.name not in broken)
    graph.add_node("0")
    graph.remove_nodes_from(dead)
    lit = nx.node_connected_component(graph, "0")
    return sum(each.p_kw for each in case.buses if each.name not in lit)


def least_kwh_by_enumeration(case):
    crews, dark, least = case.repair.crews, {}, math.inf
    for order, team in product(permutations(case.faults), product(crews, repeat=len(case.faults))):
        if list(team) == sorted(team, key=crews.index):
            ends = {}
            for crew in crews:
                ends |= end_hours(
                    case, crew, [f for f, c in zip(order, team, strict=True) if c == crew]
                )
            states = [frozenset(f for f in ends if ends[f] > t) for t in range(case.periods)]
            dark |= {state: dark_kw(case, state) for state in states if state not in dark}
            least = min(least, sum(dark[state] for state in states))
    return least


def least_kwh_on_a_tree(case):
    """One crew, no travel and whole hours: the subtree with the most load per hour comes next."""
    tree = nx.DiGraph((b.start, b.end) for b in case.branches)
    load = dict.fromkeys(case.faults, 0.0)
    parent = {}
    for each in case.buses:
        path = nx.shortest_path(tree, "0", each.name)
        above = [name for pair in nx.utils.pairwise(path) if (name := "-".join(pair)) in load]
        parent |= dict(zip(above, [None, *above], strict=False))
        for fault in above[-1:]:
            load[fault] += each.p_kw
    hours = case.repair.hours

    def sequence(top):
        """Blocks of jobs below `top`, by falling load per hour."""
        blocks = [block for job in parent if parent[job] == top for block in sequence(job)]
        blocks.sort(key=ratio, reverse=True)
        head = [top] if top else []
        while head and blocks and ratio(blocks[0]) >= ratio(head):
            head += blocks.pop(0)
        return [head, *blocks] if head else blocks

    def ratio(block):
        return sum(load[job] for job in block) / sum(hours[job] for job in block)

    order = [job for block in sequence(None) for job in block]
    return float(np.cumsum([hours[job] for job in order]) @ [load[job] for job in order])
