"""Flat arrays for the compiled search of one stage."""

from typing import NamedTuple

import numpy as np

from stochres.bounds.annealing.reduced import Reduction
from stochres.model.grid import secant_table
from stochres.model.linear import INNER_RADIUS, POLYGON, voltage_chord
from stochres.resources.paper import PaperGrid


class Network(NamedTuple):
    # The lines at bus b are bus_lines[bus_first[b]:bus_first[b + 1]]; likewise a zone's switches.
    bus_first: np.ndarray
    bus_lines: np.ndarray
    zone_first: np.ndarray
    zone_switches: np.ndarray
    zone: np.ndarray
    itself: np.ndarray  # each bus's own number
    switches: np.ndarray
    # By line:
    zone_sum: np.ndarray  # less the zone at one end, it gives the zone at the other
    start: np.ndarray
    end: np.ndarray
    impedance: np.ndarray
    ratio: np.ndarray
    ampacity: np.ndarray
    switchable: np.ndarray
    secants: np.ndarray
    # By source:
    source_bus: np.ndarray
    is_substation: np.ndarray
    can_be_master: np.ndarray
    p_max: np.ndarray
    q_max: np.ndarray
    radius: np.ndarray  # of a circle inside the rating's polygon; inf if P and Q limits do
    v_set2: np.ndarray
    # By trip:
    trip_bus: np.ndarray
    trip_depot: np.ndarray
    trip_first: np.ndarray
    stock: np.ndarray  # by depot
    room: np.ndarray  # by bus
    meg_output: complex
    v_min2: float
    chord: tuple[float, float]
    polygon: tuple[tuple[float, float], ...]
    inner_radius: float
    halted: np.ndarray  # one flag, by which another thread ends a run early


class Stage(NamedTuple):
    drawn: np.ndarray  # [point, bus]: complex net load
    sag: np.ndarray  # [point, bus]: the fall in v along the dead ends that the bus stands for
    zone_drawn: np.ndarray  # [point, zone]
    period: np.ndarray  # by point
    # By zone:
    value: np.ndarray  # the cost saved by serving it, in units of the average cost of 1 p.u.
    must: np.ndarray
    may: np.ndarray
    was_closed: np.ndarray  # by line, to count operations
    free: bool  # whether masters and MEGs may change


class State(NamedTuple):
    live: np.ndarray  # by line
    master: np.ndarray  # by source
    sent: np.ndarray  # by trip
    output: np.ndarray  # by source: complex power, when it follows a reference


class Traversal(NamedTuple):
    """The served network that a state gives."""

    order: np.ndarray  # buses, parents first; `size[0]` of them are in use
    size: np.ndarray
    parent: np.ndarray  # by bus: the line that feeds it, or -1
    source: np.ndarray  # by zone: its reference, or -1 if it is dark
    zone_order: np.ndarray  # as `order`; `size[1]` are in use
    zone_parent: np.ndarray


def network_of(grid: PaperGrid, reduction: Reduction) -> Network:
    lines, sources, megs, number = reduction.lines, grid.sources, grid.megs, reduction.number
    zone = grid.zone[list(number)].astype(np.int64)
    ends = {index: (line.start, line.end) for index, line in enumerate(lines)}
    switches = {i: (zone[ln.start], zone[ln.end]) for i, ln in enumerate(lines) if ln.switchable}
    return Network(
        *_adjacency(ends, len(number)),
        *_adjacency(switches, len(grid.kept)),
        zone=zone,
        itself=np.arange(len(zone)),
        zone_sum=np.array([zone[line.start] + zone[line.end] for line in lines], np.int64),
        switches=np.array(list(switches), np.int64),
        start=np.array([line.start for line in lines], np.int64),
        end=np.array([line.end for line in lines], np.int64),
        impedance=np.array([complex(line.r, line.x) for line in lines]),
        ratio=np.array([line.tap**2 for line in lines], float),
        ampacity=np.array([line.ampacity for line in lines], float),
        switchable=np.array([line.switchable for line in lines]),
        secants=secant_table(lines),
        source_bus=np.array([number[source.bus] for source in sources], np.int64),
        is_substation=np.array([source.is_substation for source in sources]),
        can_be_master=np.array([source.can_be_master for source in sources]),
        p_max=np.array([source.p_max for source in sources], float),
        q_max=np.array([source.q_max for source in sources], float),
        radius=np.array([np.inf if s.boxed else s.rating * INNER_RADIUS for s in sources]),
        v_set2=np.array([source.v_set**2 for source in sources], float),
        trip_bus=np.array([number[trip.bus] for trip in megs.trips], np.int64),
        trip_depot=np.array([list(megs.stock).index(trip.depot) for trip in megs.trips], np.int64),
        trip_first=np.array([trip.first_period for trip in megs.trips], np.int64),
        stock=np.array(list(megs.stock.values()), np.int64),
        room=np.array([megs.room.get(bus, 0) for bus in number], np.int64),
        meg_output=megs.unit_p * complex(1, megs.q_per_p),
        v_min2=float(grid.v_min**2),
        chord=voltage_chord(float(grid.v_min), float(grid.v_max)),
        polygon=POLYGON,
        inner_radius=INNER_RADIUS,
        halted=np.zeros(1, bool),
    )


def _adjacency(ends: dict[int, tuple[int, int]], count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = np.array(list(ends.values()), np.int64).ravel()
    edges = np.repeat(np.array(list(ends), np.int64), 2)[np.argsort(nodes, kind="stable")]
    return np.append(0, np.cumsum(np.bincount(nodes, minlength=count))), edges
