"""Better priced plans near the best one, from the cuts alone."""

from dataclasses import replace

from stochres.bounds.generation import ScenarioGeneration
from stochres.model.build import build_model
from stochres.model.rows import Rows
from stochres.model.schedule import Schedule
from stochres.solve import tuning
from stochres.solve.milp import Milp
from stochres.solve.search import Search

_PRICE_OF_CHANGE = 0.01  # of the tolerance, for each decision
_MISSES = 3


def descend(search: Search, generation: ScenarioGeneration) -> None:
    """Step while the cuts' estimate falls. Checks are slow, so only the last plan gets one."""
    if search.best is None or generation.margin:
        return
    generation.refine(search.best)
    if not generation.outline.cuts:
        return
    centre, misses = search.best.schedule, 0
    least = generation.rating(centre)
    while misses < _MISSES and not search.finished and (step := _step(search, generation, centre)):
        if (cost := generation.least_cost(step, least)) < least:
            centre, least = step, cost
        else:
            misses += 1
    search.check(centre)


def _step(search: Search, generation: ScenarioGeneration, centre: Schedule) -> Schedule | None:
    """Cuts hardly see a change of topology, so changes have a price, and islands may not split."""
    outline = generation.outline
    master = build_model(
        search.problem, replace(outline, cells=()), stage_of=outline.stage_of(search.problem)
    )
    model, start = master.model, master.values(centre)
    pairs = zip(master.decisions(), start, strict=True)
    changes = sum(1 - decision if on else decision for decision, on in pairs)
    model.cost.expr += _PRICE_OF_CHANGE * search.tolerance * changes
    Rows(model, "no_new_island").add(sum(model.master.values()) <= int(centre.master[0].sum()))
    milp = Milp(model, master.decisions(), search.options.solver, search.clock)
    values = milp.solve(
        search.request(0.05, start=start, proving=True, nodes=tuning.FEW_NODES)
    ).values
    return None if values is None or (values == start).all() else master.schedule(values)
