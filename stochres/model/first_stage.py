"""The first stage: served zones, live switches, masters, and the components' decisions.

A stage is a run of periods that share one topology: each period in the full dynamic model,
the whole day under static switching, and something in between in a reduced model.
"""

from collections.abc import Sequence

import pyomo.environ as pyo

from stochres.model.decisions import Decisions
from stochres.model.planning import Planning
from stochres.model.problem import Problem
from stochres.model.rows import Rows
from stochres.model.schedule import Schedule
from stochres.model.topology import (
    define_positions,
    define_topology,
    relax_integers,
)


class FirstStage(Decisions):
    def __init__(
        self,
        model: pyo.Block,
        problem: Problem,
        stage_of: Sequence[int],
        *,
        topology: bool = True,
        relaxed: bool = False,
        firm: Sequence[int] | None = None,
        only: Schedule | None = None,
    ) -> None:
        """Without `topology`, it holds only the components' rows: enough to read a fixed plan.
        With `only`, that is the one plan that it can read.

        Two relaxations: with `relaxed`, components may leave decisions out; and in the stages that
        are not `firm`, the topology is neither integer nor radial.
        """
        super().__init__(model, problem, stage_of, topology, relaxed, only)
        grid = problem.grid
        if topology:
            define_topology(model, grid, self.stages, self.stages if firm is None else firm)
        for component in problem.components:
            component.plan(Planning(self, component))
        self._define_ability()
        self._define_isolation()
        self._define_open_circuits()
        if topology and self.tracks_positions:
            define_positions(model, model.closed, grid, self.stages)
        if firm is not None:
            relax_integers(model, firm, masters=problem.case.free_masters)

    def _define_ability(self) -> None:
        """A master needs a unit with a black start."""
        rows, grid, case = Rows(self.model, "black_start"), self.problem.grid, self.problem.case
        for bus in sorted({bus for _, bus in self.ability} & set(grid.masters)):
            able = [c for c in self.problem.components if grid.names[bus] in c.black_starts(case)]
            terms = [self.ability.get((component.name, bus)) for component in able]
            for period, own in enumerate(zip(*terms, strict=True) if all(terms) else ()):  # type: ignore[arg-type]
                row = rows.add(self.master(bus, period) <= sum(own))
                self.rules[id(row)] = f"master {grid.names[bus]} needs a unit with a black start"

    def _define_isolation(self) -> None:
        rows, positions = Rows(self.model, "kept_open"), self.problem.grid.positions
        tracked = self.tracks_positions
        for switch, period, unless in self.kept_open:
            if tracked or (line := int(positions.line[switch])) >= 0:
                state = self.closed(switch, period) if tracked else self.live(line, period)
                row = rows.add(state <= unless)
                self.rules[id(row)] = f"branch {positions.names[switch]} must isolate a fault"

    def _define_open_circuits(self) -> None:
        """A plan could else lean on such a tie to run an island that has no master."""
        rows, grid = Rows(self.model, "open_circuit"), self.problem.grid
        for line in grid.open_circuits:
            for stage in self.stages:
                row = rows.add(self.model.live[line, stage] <= 0)
                self.rules[id(row)] = f"branch {grid.lines[line].name} is too weak to carry load"
