"""A storm's model in which the placement is a set of binaries.

Its case has a full depot at every place, and a copy of each crew at every yard. The binaries say
how many of a depot's units exist, and which copy of a crew may work.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from stochres.case.types import Case
from stochres.jobs.prepare.cases import with_resources
from stochres.jobs.prepare.placements import Group, Placement, Placements, free_name
from stochres.model.component import Component
from stochres.model.first_stage import FirstStage
from stochres.model.planning import Planning
from stochres.model.problem import Problem
from stochres.model.rows import Term
from stochres.resources.assemble import assemble
from stochres.resources.crews.component import Crews
from stochres.resources.fleets.component import Fleets
from stochres.resources.fleets.groups import Group as UnitGroup
from stochres.solve.options import Options
from stochres.uncertainty.damage import Storm, after
from stochres.uncertainty.set import ScenarioSet

_WAITS = "waits"


class _StagedFleets(Fleets):
    name = Fleets.name

    def stationed(self, first: Planning, group: UnitGroup) -> Term:
        counts = range(group.offset + 1, group.offset + group.units + 1)
        return sum(first.decision((_WAITS, group.fleet.name, group.depot.name, n)) for n in counts)


class FreePlacement:
    def __init__(
        self,
        space: Placements,
        scenarios: ScenarioSet,
        options: Options,
        components: Sequence[Component],
    ) -> None:
        self._space, self._scenarios, self._components = space, scenarios, components
        self._settings = replace(options, cvar=None, meg_units=None)._settings()
        self._slots = space.slots()
        self._case = self._everywhere(space.case)

    def problem_of(self, storm: Storm) -> Problem:
        case = after(self._case, storm)
        problem = assemble(case, self._scenarios, self._settings, self._components)
        staged = (
            _StagedFleets(case, [fleet for fleet, _ in each._fleets], None)
            if isinstance(each, Fleets)
            else each
            for each in problem.components
        )
        return replace(problem, components=tuple(staged))

    def define_placement(self, model: pyo.Block) -> Term:
        """`model.waits`, a binary for each slot, and its rules. Returns the cost of the moves."""
        model.waits = pyo.Var(range(len(self._slots)), within=pyo.Binary, initialize=0)
        model.rules = pyo.ConstraintList()
        members: list[Term] = [0] * len(self._space.groups)
        moves: Term = 0
        for slot, (group, place, count) in enumerate(self._slots):
            members[group] += model.waits[slot]
            if count > 1:
                model.rules.add(model.waits[slot] <= model.waits[slot - 1])
            if count > self._space.home[group].count(place):
                moves += model.waits[slot]
        for total, home in zip(members, self._space.home, strict=True):
            model.rules.add(total == len(home))
        return self._space.case.prepare.move_cost * moves

    def link(self, model: pyo.Block, first: FirstStage) -> None:
        """Tie one storm's decisions to `model.waits`."""
        for slot, (index, place, count) in enumerate(self._slots):
            group, waits = self._space.groups[index], model.waits[slot]
            if group.crew:
                name = self._copy_name(group, place)
                keys = ((Crews.name, ("first", name, job)) for job in first.problem.case.jobs)
                if jobs := [first.chosen[key] for key in keys if key in first.chosen]:
                    model.rules.add(sum(jobs) <= waits)
            else:
                key = Fleets.name, (_WAITS, group.name, group.depots[place].name, count)
                if key in first.chosen:
                    model.rules.add(first.chosen[key] == waits)

    def placement(self, values: np.ndarray) -> Placement:
        taken = [slot for slot, value in zip(self._slots, values, strict=True) if value > 0.5]
        groups = range(len(self._space.groups))
        return tuple(tuple(place for own, place, _ in taken if own == group) for group in groups)

    def _everywhere(self, case: Case) -> Case:
        fleets, crews = [], []
        for group in self._space.groups:
            if group.fleet:
                pairs = zip(group.depots, group.room, strict=True)
                depots = tuple(replace(depot, units=room) for depot, room in pairs)
                fleets.append(replace(group.fleet, depots=depots))
            elif group.crew:
                crews += [
                    replace(group.crew, name=self._copy_name(group, place), at=yard)
                    for place, yard in enumerate(group.places)
                ]
        return with_resources(case, fleets, crews)

    def _copy_name(self, crew: Group, place: int) -> str:
        return free_name(self._space.case, f"{crew.name} at {place}") if place else crew.name
