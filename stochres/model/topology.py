"""Which zones are served and how they are fed [31-36, 39], and correction 1."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from itertools import islice

import networkx as nx
import pyomo.environ as pyo

from stochres.base.cancellation import check_cancelled
from stochres.model.grid import Grid
from stochres.model.rows import Rows, Term

# Up to this many loops get a cut each; a commodity flow covers networks with more.
_MOST_LOOP_CUTS = 60


def declare_topology(model: pyo.Block, grid: Grid, stages: range, *, free_masters: bool) -> None:
    """The variables. Each is made when it is first used."""
    sparse = {"within": pyo.Binary, "dense": False}
    model.served = pyo.Var(
        range(len(grid.kept)),
        stages,
        # [35]: what the faults did not cut off stays served.
        bounds=lambda _, zone, __: (int(grid.kept[zone]), int(grid.reachable[zone])),
        **sparse,
    )
    model.live = pyo.Var(list(grid.switches), stages, **sparse)
    # [39]: a fixed master has one variable for the whole day.
    model.master = pyo.Var(list(grid.masters), stages if free_masters else [0], **sparse)


def master_in(model: pyo.Block, bus: int, stage: int) -> Term:
    return model.master[bus, stage if (bus, stage) in model.master.index_set() else 0]


def define_topology(model: pyo.Block, grid: Grid, stages: range, radial: Sequence[int]) -> None:
    """Only the stages `radial` get the rows that feed each served zone."""
    for family in (model.served, model.live, model.master):
        for key in family.index_set():
            family[key].value = family[key].lb
    define_restoration_order(model, grid, stages)
    define_radiality(model, grid, radial)
    define_connectivity(model, grid, radial)


def relax_integers(model: pyo.Block, firm: Container[int], *, masters: bool) -> None:
    """In all stages but the `firm` ones."""
    relax([model.served, model.live, model.closed, *[model.master] * masters], firm)


def relax(families: Iterable[pyo.Var], firm: Container[int]) -> None:
    for family in families:
        for (_, stage), variable in family.items():
            if stage not in firm and variable.lb != variable.ub:
                variable.domain, variable.bounds = pyo.Reals, (0, 1)


def define_restoration_order(model: pyo.Block, grid: Grid, stages: range) -> None:
    """A restored zone stays restored [36]."""
    rows = Rows(model, "stays_served")
    for zone, free in enumerate(grid.reachable & ~grid.kept & ~grid.droppable):
        for stage in stages[1:] if free else ():
            rows.add(model.served[zone, stage - 1] <= model.served[zone, stage])


def define_radiality(model: pyo.Block, grid: Grid, stages: Sequence[int]) -> None:
    """A live switch joins served zones [34] and feeds one of them [31].

    A served zone has exactly one parent, master or substation [32-33].
    """
    arcs = [
        (line, fed)
        for line, (start, end) in grid.switches.items()
        for fed, direction in ((end, 1), (start, -1))
        if fed not in grid.substation_zones and grid.lines[line].reach.direction != -direction
    ]
    model.feeds = pyo.Var(arcs, stages, bounds=(0, 1))
    ends, direction = Rows(model, "live_ends"), Rows(model, "live_direction")
    parent = Rows(model, "one_parent")
    for stage in stages:
        check_cancelled()
        into: dict[int, list[Term]] = defaultdict(list)
        along: dict[int, list[Term]] = defaultdict(list)
        for line, fed in arcs:
            into[fed].append(model.feeds[line, fed, stage])
            along[line].append(model.feeds[line, fed, stage])
        for bus in grid.masters:
            into[int(grid.zone[bus])].append(master_in(model, bus, stage))
        for line, pair in grid.switches.items():
            direction.add(model.live[line, stage] == sum(along[line]))
            for zone in pair:
                ends.add(model.live[line, stage] <= model.served[zone, stage])
        for zone, reachable in enumerate(grid.reachable):
            if reachable and zone not in grid.substation_zones:
                parent.add(model.served[zone, stage] == sum(into[zone]))


def define_connectivity(model: pyo.Block, grid: Grid, stages: Sequence[int]) -> None:
    """No loop may feed itself (correction 1): parents alone would allow one with no source."""
    graph = nx.Graph()
    for line, pair in grid.switches.items():
        if grid.substation_zones.isdisjoint(pair):
            graph.add_edge(*pair)
            graph.edges[pair].setdefault("lines", []).append(line)
    rows = Rows(model, "no_loop")
    for start, _, lines in graph.edges(data="lines"):
        for stage in stages if len(lines) > 1 else ():
            rows.add(sum(model.live[line, stage] for line in lines) <= model.served[start, stage])
    loops = list(islice(nx.simple_cycles(graph), _MOST_LOOP_CUTS + 1))
    if len(loops) > _MOST_LOOP_CUTS:
        graph.remove_edges_from(list(nx.bridges(graph)))
        _define_commodity_flow(model, grid, stages, graph)
        return
    for loop in loops:
        pairs = nx.utils.pairwise(loop, cyclic=True)
        lines = [line for pair in pairs for line in graph.edges[pair]["lines"]]
        for stage in stages:
            rows.add(
                sum(model.live[line, stage] for line in lines)
                <= sum(model.served[zone, stage] for zone in loop[1:])
            )


def _define_commodity_flow(
    model: pyo.Block, grid: Grid, stages: Sequence[int], mesh: nx.Graph
) -> None:
    """Each served zone of a mesh draws one unit from where the mesh is fed."""
    size = {zone: len(part) for part in nx.connected_components(mesh) for zone in part}
    inside = {line for *_, lines in mesh.edges(data="lines") for line in lines}
    model.commodity = pyo.Var(
        [index for index in model.feeds if index[0] in inside], within=pyo.NonNegativeReals
    )
    rows = Rows(model, "commodity_balance")
    net: dict[tuple[int, int], list[Term]] = defaultdict(list)
    for (line, fed, stage), feeds in model.feeds.items():
        if line in inside:
            flow = model.commodity[line, fed, stage]
            rows.add(flow <= (size[fed] - 1) * feeds)
            net[fed, stage].append(flow)
            net[sum(grid.switches[line]) - fed, stage].append(-flow)
        elif fed in size:
            net[fed, stage].append(size[fed] * feeds)
    for stage in stages:
        for bus in grid.masters:
            zone = int(grid.zone[bus])
            net[zone, stage].append(size.get(zone, 0) * master_in(model, bus, stage))
        for zone in (zone for zone, count in size.items() if count > 1):
            rows.add(sum(net[zone, stage]) >= model.served[zone, stage])


def define_positions(model: pyo.Block, position: pyo.Var, grid: Grid, stages: range) -> None:
    """Between dark zones a switch may stand either way; elsewhere closed means live."""
    rows, positions = Rows(model, "switch_position"), grid.positions
    for switch, line in enumerate(positions.line.tolist()):
        for stage in stages:
            closed = position[switch, stage]
            live = model.live[line, stage] if line >= 0 else 0
            rows.add(closed >= live)
            for zone in set(positions.zones[switch].tolist()):
                rows.add(closed <= live + 1 - model.served[zone, stage])
