"""Gives an imported case its phases, and holds its power flow against the script's."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochres.base.errors import StochresError
from stochres.case.phases.live import (
    Conductors,
    PhaseState,
    fed_backwards,
    feeding_tree,
    normal_state,
)
from stochres.case.phases.types import Connection, Infeed, Line, Phases, Shunt, phase_nodes
from stochres.case.phases.validate import first_problem
from stochres.case.phases.wiring import Part, Wiring, ends
from stochres.case.types import Case
from stochres.importers.flow import SAME_PU, Flow, compared_flow
from stochres.importers.grid import Link, SourceError, SourceNetwork, note
from stochres.importers.limits import allow_cuts, at_a_limit, fit_limits
from stochres.importers.opendss.agreement import Volts, compare
from stochres.importers.opendss.equipment import Equipment, Piece
from stochres.importers.radial import radial_tree
from stochres.powerflow.script import Dispatch, stated_outputs
from stochres.powerflow.unbalanced import PhaseFlow

# The planning model gives one phase all of a load that a delta winding shares between two.
_UNSHARED = 3**0.5
_MOST_CAUSES = 5


@dataclass
class Unbalanced:
    """What the reader found, by OpenDSS's names for the buses."""

    equipment: Equipment
    connections: list[Connection]
    infeeds: list[Infeed]
    volts: Volts
    names: dict[str, str]  # of the buses in the case

    def __call__(self, grid: SourceNetwork, case: Case) -> Case:
        case = replace(case, phases=self._phases(grid, case))
        if case.phases and (problem := first_problem(case, case.phases)):
            table, row, column, cause = problem
            where = next(iter(vars(getattr(case.phases, table)[row]).values()))
            raise SourceError(f"{table}, {where}: {column}: {cause}")
        case = _with_reverse_taps(grid, _without_dead_loads(grid, _with_ratings(grid, case)))
        wiring = Wiring(case)
        day, night = source_dispatch(grid, wiring), source_dispatch(grid, wiring, night=True)
        try:
            case = self._agreeing(grid, case, day)
            flows = list(_radial_flows(grid, case, night))
        except StochresError as error:
            raise SourceError(str(error)) from error
        v_min, v_max = fit_limits(grid, flows)
        case = replace(_with_ratings(grid, case), v_min=v_min, v_max=v_max)
        if day == night and not _is_meshed(case):  # it is the script's own flow, which fits
            return case
        return allow_cuts(grid, case, min(flows, key=lambda flow: any(at_a_limit(case, flow))))

    def _phases(self, grid: SourceNetwork, case: Case) -> Phases:
        parts: list[Part] = []
        turned, branch_of = set(), {}
        for link in grid.links:
            oriented = [self._along(grid, link, piece) for piece in link.pieces]
            by_phase: Counter[int] = Counter()
            for part, amperes in oriented:
                by_phase.update(dict.fromkeys(ends(part)[0], amperes or 0))
            link.max_a = max(by_phase.values(), default=0) or None
            for piece, (part, amperes) in zip(link.pieces, oriented, strict=True):
                rating = round((amperes or 0.0) / link.max_a, 9) if link.max_a else 1.0
                parts.append(replace(part, branch=link.name, rating=rating))
                branch_of[piece.element] = link
                if part is not piece.part and not isinstance(part, Line):
                    turned.add(part.name)
        transformers = tuple(part for part in parts if not isinstance(part, Line))
        kept = {unit.name for unit in transformers}
        return Phases(
            tuple(part for part in parts if isinstance(part, Line)),
            transformers,
            tuple(
                replace(row, winding=3 - row.winding) if row.transformer in turned else row
                for row in self.equipment.regulators
                if row.transformer in kept
            ),
            tuple(self._connections(grid, case)),
            tuple(self._shunts(grid, branch_of)),
            tuple(replace(row, bus=self.names[row.bus]) for row in self.infeeds),
        )

    def _connections(self, grid: SourceNetwork, case: Case) -> Iterator[Connection]:
        """Only units that share a bus have kept a name."""
        pairs = (
            ("generator", zip(grid.generators, case.generators, strict=True)),
            ("storage", zip(grid.batteries, case.storage, strict=True)),
        )
        names = {(kind, read.name): kept.name for kind, units in pairs for read, kept in units}
        for row in self.connections:
            yield replace(row, bus=self.names[row.bus], unit=names.get((row.kind, row.unit)) or "")

    def _along(self, grid: SourceNetwork, link: Link, piece: Piece) -> tuple[Part, float | None]:
        part = piece.part
        if self.names[piece.start] == link.start:
            return part, piece.amperes
        if isinstance(part, Line):
            return replace(part, from_nodes=part.to_nodes, to_nodes=part.from_nodes), piece.amperes
        if len(part.kv) > 2:
            raise SourceError(f"{piece.element} runs against another transformer beside it")
        part = replace(part, from_legs=part.to_legs, to_legs=part.from_legs, kv=part.kv[::-1])
        ratio = grid.nodes[link.end].kv / grid.nodes[link.start].kv
        part = replace(part, r_pct=part.r_pct[::-1], taps=part.taps[::-1])
        return part, piece.amperes and piece.amperes * ratio

    def _shunts(self, grid: SourceNetwork, branch_of: dict[str, Link]) -> Iterator[Shunt]:
        for shunt in (shunt for shunt in self.equipment.shunts if shunt.bus in self.names):
            bus, at = self.names[shunt.bus], self.names.get(shunt.at, "")
            link = branch_of.get(shunt.branch)
            if link is None and shunt.control == "voltage":  # it measures at a shunt or a load
                link = next((link for link in grid.links if at in (link.start, link.end)), None)
            if link and shunt.kvar > 0 and at in (link.start, link.end):
                yield replace(shunt, bus=bus, at=at, branch=link.name)
            else:
                yield Shunt(bus, shunt.legs, shunt.kv, shunt.kvar, shunt.kw, shunt.on)

    def _agreeing(self, grid: SourceNetwork, case: Case, dispatch: Dispatch) -> Case:
        volts = {self.names[bus]: own for bus, own in self.volts.items() if bus in self.names}
        found = compare(case, volts, dispatch, SAME_PU)
        if found.difference:
            causes = " ".join([*grid.inexact, *grid.left_out][:_MOST_CAUSES])
            raise SourceError(
                f"{found.difference}. {f'What the case cannot hold: {causes} ' if causes else ''}"
                "Take the cause out of the script, or import it with --balanced"
            )
        note(
            grid.warnings,
            "These stay where OpenDSS's power flow left them, as their controls would act "
            "otherwise here than in the script",
            found.frozen,
        )
        for each in grid.nodes.values():
            each.solved_v = ()
        for (bus, _), v in found.voltages.items():
            grid.nodes[bus].solved_v += (v,)
        return found.case


def solved_volts(circuit: Any) -> Volts:
    volts: Volts = defaultdict(dict)
    phasors = np.asarray(circuit.AllBusVolts).view(complex).tolist()
    for name, phasor in zip(circuit.AllNodeNames, phasors, strict=True):
        bus, _, node = name.rpartition(".")
        volts[bus][int(node)] = phasor
    return dict(volts)


def source_dispatch(grid: SourceNetwork, wiring: Wiring, *, night: bool = False) -> Dispatch:
    """At `night` there is no sun, and no battery can be counted on."""
    outputs = stated_outputs(wiring)
    outputs = {key: kva for key, kva in outputs.items() if not (night and key[0] == "storage")}
    for unit in grid.static_units:
        if not (night and unit.profile == "pv"):
            outputs["pv", unit.bus] = outputs.get(("pv", unit.bus), 0) + unit.output_kw
    return Dispatch(dict.fromkeys(wiring.loads, 1.0), outputs)


def _with_ratings(grid: SourceNetwork, case: Case) -> Case:
    """Shunts are in their own table, and ratings are those of `grid`."""
    links = {link.name: link for link in grid.links}
    return replace(
        case,
        buses=tuple(replace(bus, capacitor_kvar=0.0, shunt_kw=0.0) for bus in case.buses),
        branches=tuple(replace(branch, max_a=links[branch.name].max_a) for branch in case.branches),
        substations=tuple(replace(u, kva=grid.infeeds[u.bus].kva or 0.0) for u in case.substations),
    )


def _without_dead_loads(grid: SourceNetwork, case: Case) -> Case:
    """No plan could serve their buses, so the normal state itself would be impossible."""
    wiring = Wiring(case)
    dead = set(Conductors(wiring).dead(normal_state(case)))
    kept = []
    lost: dict[str, complex] = {}
    for row in wiring.phases.connections:
        legs = tuple(leg for leg in row.legs if dead.isdisjoint((row.bus, node) for node in leg))
        share = len(legs) / len(row.legs) if row.kind == "load" else 1.0
        if share < 1:
            lost[row.bus] = lost.get(row.bus, 0j) + (1 - share) * complex(row.kw, row.kvar)
            row = replace(row, legs=legs, kw=share * row.kw, kvar=share * row.kvar)
        if phase_nodes(row.legs):
            kept.append(row)
    listed = (f"{kva.real:,.1f} kW at bus {bus}" for bus, kva in lost.items())
    note(grid.warnings, "Loads on a phase that is dead in the normal state are left out", listed)
    buses = [
        replace(bus, p_kw=round(bus.p_kw - kva.real, 6), q_kvar=round(bus.q_kvar - kva.imag, 6))
        if (kva := lost.get(bus.name))
        else bus
        for bus in case.buses
    ]
    phases = replace(wiring.phases, connections=tuple(kept))
    return replace(case, buses=tuple(buses), phases=phases)


def _with_reverse_taps(grid: SourceNetwork, case: Case) -> Case:
    """A regulator that the script itself feeds backwards rests where OpenDSS leaves it."""
    phases, backwards = case.phases or Phases(), fed_backwards(Wiring(case), normal_state(case))
    units = {unit.name: unit for unit in phases.transformers}
    rows, stuck = [], []
    for row in phases.regulators:
        unit = units[row.transformer]
        tap = unit.tap(row.winding - 1)
        if backwards.get(unit.name):
            row = replace(row, reverse_tap=tap)
            stuck += [] if row.reverse_v or tap == 1 else [f"{unit.name} at {tap:g}"]
        rows.append(row)
    note(
        grid.warnings,
        "The normal state feeds these regulators from their other end, and OpenDSS runs their "
        "taps away. They stay there until you set reverse_tap or reverse_v in "
        "phase-regulators.csv",
        stuck,
    )
    if rows:
        grid.assumed.append(
            "Regulators and switched capacitors follow their controls. A regulator that a plan "
            "feeds from its other end is put on its neutral tap, unless it is reversible."
        )
    return replace(case, phases=replace(phases, regulators=tuple(rows)))


def _radial_flows(grid: SourceNetwork, case: Case, dispatch: Dispatch) -> Iterator[Flow | None]:
    """The normal state with its loops opened, in each way that leaves every phase live."""
    normal, conductors = normal_state(case), Conductors(Wiring(case))
    trees = [frozenset(feeding_tree(case, normal))]
    if _is_meshed(case):
        trees.append(frozenset(link.name for link in radial_tree(grid, compared_flow(grid))))
    states = [PhaseState(normal.served, tree) for tree in trees]
    if all(dead := [conductors.dead(state) for state in states]) and _is_meshed(case):
        opened = sorted(normal.closed - trees[0])
        raise SourceError(
            f"the phases of bus {dead[0][0][0]} come by different ways, which meet again at branch "
            f"{opened[0]}. A case has one way to each bus: feed the phases together in the "
            "script, or import it with --balanced"
        )
    for state in [s for s, own in zip(states, dead, strict=True) if not own] or states[:1]:
        network = PhaseFlow(conductors, state)
        if (flow := network.solve(dispatch)) is None:
            yield None
            continue
        amperes: dict[str, float] = {}
        for (name, _), current in zip(network.conductors, flow.amperes.tolist(), strict=True):
            amperes[name] = max(amperes.get(name, 0.0), current)
        yield Flow(
            {f"{b}.{n}": v for (b, n), v in zip(network.nodes, flow.voltage, strict=True)},
            amperes,
            {bus: _UNSHARED * len(s) * float(np.abs(s).max()) for bus, s in flow.supplied.items()},
        )


def _is_meshed(case: Case) -> bool:
    normal = normal_state(case)
    live = [branch for branch in case.branches if branch.closed and branch.start in normal.served]
    return len(live) > len(feeding_tree(case, normal))


def is_unbalanced(links: list[Link], connections: list[Connection]) -> bool:
    """Whether some branch lacks a phase, or some bus's load or unit uses the phases unequally."""
    for link in links:
        if len({node for piece in link.pieces for node in ends(piece.part)[0]}) < 3:
            return True
    by_phase: dict[tuple[str, str], np.ndarray] = {}
    for row in connections:
        sizes = by_phase.setdefault((row.kind, row.bus), np.zeros(3))
        for node in (node for leg in row.legs for node in phase_nodes((leg,))):
            sizes[node - 1] += (abs(complex(row.kw, row.kvar)) or 1e-6) / len(row.legs)
    return any(np.ptp(sizes) > 0.01 * sizes.max() for sizes in by_phase.values())
