"""Reading and editing a solution. Each edit is marked, so that it can be priced and undone."""

from stochres.base.kernels import Table, inlined, kernel
from stochres.search.tables import AWAY, DARK, Instance, Solution, Work

_PRIME = 2**31 - 1  # products of two such numbers fit 64 bits, so compiling changes no draw


@inlined
def uniform(move: Table) -> float:
    move.random = move.random * 48_271 % _PRIME
    return float(move.random / _PRIME)


@inlined
def below(move: Table, count: int) -> int:
    return int(uniform(move) * count)


@inlined
def noise(move: Table, index: int) -> float:
    """Uniform, and the same for this index all through a move."""
    mixed = (index * 1_103_515_245 + move.salt) % _PRIME
    return float(mixed * mixed % _PRIME / _PRIME)


@inlined
def is_out(instance: Instance, plan: Solution, owner: Table, stage: int) -> bool:
    """Whether a fault keeps this zone or switch out of use."""
    for index in range(owner.first_outage, owner.stop_outage):
        outage = instance.outages[index]
        if outage.start <= stage < outage.stop and (
            outage.job < 0 or stage < plan.repairs[outage.job].ready
        ):
            return True
    return False


@inlined
def is_live(plan: Solution, switch: Table, stage: int) -> bool:
    forward = plan.cells[switch.end][stage].feed == switch.forward
    return bool(forward or plan.cells[switch.start][stage].feed == switch.backward)


@inlined
def first_served(plan: Solution, zone: int) -> int:
    cells, stage = plan.cells[zone], 0
    while stage < len(cells) and cells[stage].feed == DARK:
        stage += 1
    return stage


@inlined
def touch(work: Work, zone: int, stage: int) -> None:
    move, mark = work.move[0], work.marks[zone]
    if mark.touched != move.number:
        mark.touched, mark.first, mark.last = move.number, stage, stage
        work.area[move.area] = zone
        move.area += 1
    mark.first, mark.last = min(mark.first, stage), max(mark.last, stage)
    move.first, move.last = min(move.first, stage), max(move.last, stage)


@inlined
def unsettle(work: Work, head: int) -> None:
    move = work.move[0]
    if work.marks[head].unsettled != move.stamp:
        work.marks[head].unsettled, work.unsettled[move.unsettled] = move.stamp, head
        move.unsettled += 1


@kernel
def darken(instance: Instance, plan: Solution, work: Work, top: int, stage: int) -> None:
    """With all that it feeds."""
    work.stack[0], size = top, 1
    while size:
        size -= 1
        zone = work.stack[size]
        touch(work, zone, stage)
        plan.cells[zone][stage].feed, plan.cells[zone][stage].path = DARK, 0
        for index in range(instance.zones[zone].first_side, instance.zones[zone].stop_side):
            side = instance.sides[index]
            if plan.cells[side.far][stage].feed == side.out:
                work.stack[size] = side.far
                size += 1
        work.move[0].work += 2


@inlined
def stop_dark_units(instance: Instance, plan: Solution, stage: int) -> None:
    for unit in range(len(instance.units)):
        output = plan.outputs[unit][stage]
        if output.p and (
            output.site == AWAY or plan.cells[instance.sites[output.site].zone][stage].feed == DARK
        ):
            output.p = 0.0


@kernel
def copy(source: Solution, target: Solution, work: Work, whole: bool) -> None:
    """All of it, or else what this move has touched."""
    move, stages = work.move[0], len(source.cells[0])
    for place in range(len(source.cells) if whole else move.area):
        zone = place if whole else work.area[place]
        mark, cells, into = work.marks[zone], source.cells[zone], target.cells[zone]
        for stage in range(0 if whole else mark.first, stages if whole else mark.last + 1):
            cell, other = cells[stage], into[stage]
            other.feed, other.head, other.cold = cell.feed, cell.head, cell.cold
            other.path = cell.path
    for unit in range(len(source.outputs)):
        moved = whole or unit == move.unit or unit == move.other_unit
        for stage in range(0 if moved else move.first, stages if moved else move.last + 1):
            output, other = source.outputs[unit][stage], target.outputs[unit][stage]
            other.site, other.p = output.site, output.p
        for number in range(len(source.trips[unit]) if moved else 0):
            trip, other_trip = source.trips[unit][number], target.trips[unit][number]
            other_trip.site, other_trip.leaves = trip.site, trip.leaves
    for crew in range(len(source.routes) if whole or move.crew >= 0 else 0):
        if whole or move.all_crews or crew == move.crew or crew == move.other_crew:
            route = source.routes[crew]
            target.routes[crew][0] = route[0]
            for place in range(1, route[0] + 1):
                job = target.routes[crew][place] = route[place]
                repair, other_repair = source.repairs[job], target.repairs[job]
                other_repair.crew, other_repair.ready = repair.crew, repair.ready
                other_repair.end = repair.end
    totals, other_totals = source.totals[0], target.totals[0]
    other_totals.cost, other_totals.guide = totals.cost, totals.guide
    other_totals.operations = totals.operations
    move.work += len(source.cells) * stages // 8 if whole else 0
