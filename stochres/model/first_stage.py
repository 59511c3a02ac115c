"""The first stage: served zones, live switches, masters, and the components' decisions.

A stage is a run of periods that share one topology: each period in the full dynamic model,
the whole day under static switching, and something in between in a reduced model.
"""

from collections.abc import Container, Sequence
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from stochres.base.errors import InputError
from stochres.model.planning import Planning
from stochres.model.point import Key
from stochres.model.problem import Problem
from stochres.model.rows import Rows, Term
from stochres.model.schedule import Schedule
from stochres.model.topology import (
    declare_topology,
    define_positions,
    define_topology,
    master_in,
    relax_integers,
)


class FirstStage:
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
        self.model, self.problem, self.stage_of = model, problem, list(stage_of)
        self.stages, self.relaxed, grid = range(max(stage_of) + 1), relaxed, problem.grid
        self.has_topology, self.only = topology, only
        self.chosen: dict[Key, Term] = {}
        self.signals: dict[Key, list[Term]] = {}
        self.costs: dict[str, Term] = {}
        self.rules: dict[int, str] = {}  # in words, by the id of a row
        self.ability: dict[tuple[str, int], list[Term]] = {}
        self.kept_open: list[tuple[int, int, Term]] = []
        declare_topology(model, grid, self.stages, free_masters=problem.case.free_masters)
        switches = range(len(grid.positions.names))
        model.closed = pyo.Var(switches, self.stages, within=pyo.Binary, dense=False)
        model.operated = pyo.Var(switches, self.stages, bounds=(0, 1), dense=False)
        model.decision = pyo.VarList(within=pyo.Binary)
        self._operations = Rows(model, "operations")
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

    @property
    def tracks_positions(self) -> bool:
        """Whether some component asked how the switches stand in the dark."""
        return len(self.model.closed) > 0

    def served(self, zone: int, period: int) -> Term:
        grid = self.problem.grid
        if grid.kept[zone] or not grid.reachable[zone]:
            return int(grid.kept[zone])
        return self.model.served[zone, self.stage_of[period]]

    def live(self, line: int, period: int) -> Term:
        return self.model.live[line, self.stage_of[period]]

    def master(self, bus: int, period: int) -> Term:
        return master_in(self.model, bus, self.stage_of[period])

    def closed(self, switch: int, period: int) -> Term:
        if period < 0:
            return int(self.problem.grid.positions.closed[switch])
        return self.model.closed[switch, self.stage_of[period]]

    def operated(self, switch: int, period: int) -> Term:
        """|closed − closed before|, exactly."""
        stage = self.stage_of[period]
        if period and stage == self.stage_of[period - 1]:
            return 0
        now, before = self.closed(switch, period), self.closed(switch, period - 1)
        if not period:
            return 1 - now if before else now
        if (switch, stage) not in self.model.operated:
            change = self.model.operated[switch, stage]
            for low in (now - before, before - now):
                self._operations.add(change >= low)
            for high in (now + before, 2 - now - before):
                self._operations.add(change <= high)
        return self.model.operated[switch, stage]

    def decision(self, key: Key) -> Term:
        if key not in self.chosen:
            self.chosen[key] = self.model.decision.add()
            self.chosen[key].value = 0
        return self.chosen[key]

    def signal(self, key: Key, period: int) -> Term:
        if key in self.signals:
            return self.signals[key][period]
        if key not in self.chosen:
            raise InputError(f"component {key[0]}: `plan` makes no signal or decision {key[1]!r}")
        return self.chosen[key]

    def cost(self, periods: Container[int] | None = None, dark: np.ndarray | None = None) -> Term:
        """Of the dark zones; by default the expected cost, which is linear in the profiles."""
        return sum(
            float(cost) * (1 - self.served(zone, period))
            for (period, zone), cost in np.ndenumerate(
                self.problem.dark_cost if dark is None else dark
            )
            if cost and (periods is None or period in periods)
        )

    @cached_property
    def _families(self) -> list[tuple[str, list[Term], np.ndarray]]:
        """Each field of a `Schedule` that the model has: its variables, and their indices."""
        names = ("served", "live", "master", "closed")
        keyed = {name: sorted(self.model.component(name).items()) for name in names}
        return [
            (name, [v for _, v in pairs], np.array([k for k, _ in pairs], int).reshape(-1, 2))
            for name, pairs in keyed.items()
        ]

    def decisions(self) -> list[Term]:
        """The binaries that make a plan; all other variables follow from them."""
        return [*(v for _, own, _ in self._families for v in own), *self.chosen.values()]

    def read(self) -> Schedule:
        """The plan in the variables' current values."""
        return self.schedule(np.array([variable.value or 0 for variable in self.decisions()]))

    def schedule(self, values: np.ndarray) -> Schedule:
        """The plan in these values of `decisions()`."""
        grid, on, tables = self.problem.grid, values > 0.5, {}
        widths = (len(grid.kept), len(grid.lines), len(grid.names), len(grid.positions.names))
        for (name, own, index), width in zip(self._families, widths, strict=True):
            table = np.zeros((len(self.stages), width), dtype=bool)
            table[index[:, 1], index[:, 0]], on = on[: len(own)], on[len(own) :]
            fixed = name == "master" and not self.problem.case.free_masters
            tables[name] = table[[0] * len(self.stage_of) if fixed else self.stage_of]
        chosen = frozenset(key for key, yes in zip(self.chosen, on, strict=True) if yes)
        plan = Schedule(tables["served"], tables["live"], tables["master"], chosen)
        return plan.with_positions(grid, tables["closed"]) if self.tracks_positions else plan

    def values(self, schedule: Schedule) -> np.ndarray:
        """Values of `decisions()` for a plan; each stage takes its last period."""
        last = np.searchsorted(self.stage_of, self.stages, side="right") - 1
        parts = []
        for name, own, index in self._families:
            if own:
                closed = name == "closed"
                table = schedule.positions(self.problem.grid) if closed else getattr(schedule, name)
                parts.append(table[last[index[:, 1]], index[:, 0]])
        return np.concatenate([*parts, [key in schedule.chosen for key in self.chosen]]) * 1.0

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
