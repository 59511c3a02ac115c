"""What a move has changed in a solution's totals."""

from stochres.base.kernels import Table, inlined, kernel
from stochres.search.state import is_live
from stochres.search.tables import AWAY, DARK, Instance, Solution, Work


@kernel
def add_change(instance: Instance, plan: Solution, old: Solution, work: Work) -> None:
    """Only what the move has touched is priced, in both solutions."""
    move, totals = work.move[0], plan.totals[0]
    for place in range(move.area):
        zone = work.area[place]
        mark, cells, before = work.marks[zone], plan.cells[zone], old.cells[zone]
        mark.changed = False
        for stage in range(mark.first, mark.last + 1):
            mark.changed = mark.changed or cells[stage].path != before[stage].path
    for sign in (1, -1):
        cost, guide, operations = price(instance, plan if sign > 0 else old, work, False)
        totals.cost, totals.guide = totals.cost + sign * cost, totals.guide + sign * guide
        totals.operations += sign * operations


@kernel
def price(instance: Instance, plan: Solution, work: Work, whole: bool) -> tuple[float, float, int]:
    """The cost, the guide and the operations: of all, or else of the parts that have changed."""
    move, rules, stages = work.move[0], instance.rules, len(instance.stages)
    first, last = (0, stages - 1) if whole else (move.first, move.last)
    cost, guide, operations = 0.0, 0.0, 0
    for place in range(len(instance.zones) if whole else move.area):
        zone = place if whole else work.area[place]
        if not (whole or work.marks[zone].changed):
            continue
        own, cells = instance.zones[zone], plan.cells[zone]
        for stage in range(first, last + 1):
            cost += instance.dark_cost[zone][stage] if cells[stage].feed == DARK else 0.0
        path = cells[first - 1].path if first else own.start_path
        for stage in range(first, min(last + 2, stages)):
            if path != cells[stage].path:
                cost += own.per_break if path != 0 and cells[stage].path != 0 else 0.0
                path = cells[stage].path
        cost += own.per_return if cells[stages - 1].path != own.home_path else 0.0
        if own.stop_reference > own.first_reference and not own.is_substation:
            for stage in range(first, min(last + 2, stages)):
                leads = own.first_reference <= cells[stage].feed < own.stop_reference
                starts = leads and (stage == 0 or cells[stage - 1].feed != cells[stage].feed)
                cost += rules.per_action * (starts + leads)
        for index in range(own.first_side, own.stop_side):
            side = instance.sides[index]
            far = work.marks[side.far]
            if side.far >= zone or not (whole or (far.touched == move.number and far.changed)):
                operations += _operations(plan, instance.switches[side.switch], first, last)
        move.work += (last - first) // 2 + 1
    for number in range(len(instance.units)):
        unit = instance.units[number]
        for stage in range(first, last + 1 if unit.limited or unit.price else 0):
            energy = plan.outputs[number][stage].p * instance.stages[stage].periods
            cost += unit.price * energy * instance.stages[stage].usual
            guide += rules.per_energy * energy * unit.limited
        for trip in range(unit.trips):
            cost += rules.per_action * (plan.trips[number][trip].site != AWAY)
    for crew in range(len(plan.routes) if whole or move.crew >= 0 else 0):
        if whole or move.all_crews or crew == move.crew or crew == move.other_crew:
            route = plan.routes[crew]
            for place in range(1, route[0] + 1):
                guide += instance.jobs[route[place]].weight * plan.repairs[route[place]].end
    return cost + rules.per_operation * operations, guide, operations


@inlined
def _is_lit(plan: Solution, switch: Table, stage: int) -> bool:
    start, end = plan.cells[switch.start][stage], plan.cells[switch.end][stage]
    return bool(start.feed != DARK or end.feed != DARK)


@inlined
def _operations(plan: Solution, switch: Table, first: int, last: int) -> int:
    """From `first` on, up to the one after `last`. In the dark, a switch stays as it stood."""
    before, count = first - 1, 0
    while before >= 0 and not _is_lit(plan, switch, before):
        before -= 1
    closed = switch.closed if before < 0 else is_live(plan, switch, before)
    for stage in range(first, len(plan.cells[0])):
        if _is_lit(plan, switch, stage):
            if is_live(plan, switch, stage) != closed:
                count += not (closed and stage == switch.exempt)
                closed = not closed
            if stage > last:
                break
    return count
