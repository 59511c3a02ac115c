"""What the search's kernels work on. They know units, jobs and switches, and no resource.

A stage is a period, or under static switching the whole horizon. Power is in p.u.
"""

from typing import NamedTuple

from stochres.base.kernels import Table, record
from stochres.network.tables import Flow, Network

DARK = -1  # in place of a zone's feed
AWAY = -1  # in place of a unit's site

ZONE = record(
    # `warm_from` is the first stage in which its load can be warm, or -1 if it is never cold.
    # `trusted` is the key of a tree from here that the gate has passed with no unit at work.
    ints="first_side stop_side first_reference stop_reference first_outage stop_outage warm_from "
    "key trusted start_path home_path",
    # `per_return` is paid if its last `path` is not that of the normal state.
    floats="priority per_break per_return",
    flags="droppable is_substation",
)
# A switch, seen from one of its zones, with the feeds that lead `into` and `out` of that zone.
SIDE = record(ints="switch far into out")
# `exempt` is the stage in which it may be opened at no count, as that isolates a fault.
SWITCH = record(
    ints="start end forward backward operable exempt first_outage stop_outage",
    flags="closed normal",
)
# A zone or a switch is out of use in these stages, unless the job is done. -1 is no job.
OUTAGE = record(ints="job start stop")
# `worked` is the crews' working hour at its start, and `usual` the mean load over its points'.
STAGE = record(ints="first_point stop_point key", floats="periods worked margin usual")
POINT = record(floats="switched")
DEMAND = record(floats="p q sun cold_p cold_q")  # by point and node

UNIT = record(
    # The first trip begins in a stage from `earliest` to `latest`.
    ints="first_site stop_site trips home home_from earliest latest key",
    # While one that `burns` runs, it takes `idle` + `slope` × its output, which is `least` or more.
    floats="p q kva q_per_p price idle slope least",
    flags="leads limited burns",
)
# `arrival` is the stages that a first trip takes. Sites with the same `place` share their `room`.
SITE = record(ints="node zone place room arrival first_drive key", floats="outlet")
TANK = record(ints="start stop", floats="energy")  # by unit and stage: the stages between refills
JOB = record(ints="first_zone stop_zone first_wait stop_wait", floats="hours weight")
CREW = record(ints="fixed first_rest stop_rest", floats="free")  # its first `fixed` jobs stay
REST = record(floats="start end")


class Rules(NamedTuple):
    per_operation: float
    per_action: float  # tiny: for each trip, each start of a master, and each stage that it leads
    per_energy: float  # a guide only
    max_operations: int
    cold_stages: int
    fixed_masters: bool
    envelopes: int  # the first points, which are harder than all others
    in_parts: bool  # a unit counts only if the way to it can be picked up without it
    all_operable: int  # the stage from which no switch is held


class Instance(NamedTuple):
    network: Network
    rules: Rules
    zones: Table
    sides: Table
    switches: Table
    outages: Table
    stages: Table
    points: Table
    demand: Table
    dark_cost: Table  # [zone][stage]
    at_stake: Table  # the zones that the faults cut off
    units: Table
    mobile: Table  # the units that can make a trip
    sites: Table
    drives: Table  # stages, from a site's `first_drive` on
    tanks: Table
    jobs: Table
    job_zones: Table
    waits: Table  # the jobs that others wait for
    crews: Table
    rests: Table
    able: Table  # [crew][job]
    travel: Table  # hours, from each job and then each crew's start to each job


# `head` is the first zone of its tree. `path` is the key of its way from the reference, or 0.
CELL = record(ints="feed head path", flags="cold")
OUTPUT = record(ints="site", floats="p")  # what it takes from its stock, and pays for
TRIP = record(ints="site leaves")
REPAIR = record(ints="crew ready", floats="end")
# The `guide` rewards fuel that is left and jobs that end early, which may pay in a later move.
TOTALS = record(ints="operations", floats="cost guide")


class Solution(NamedTuple):
    cells: Table  # [zone][stage]
    outputs: Table  # [unit][stage]
    trips: Table  # [unit][trip]
    routes: Table  # [crew]: the number of its jobs, and then those
    repairs: Table  # by job
    totals: Table


# By zone: the stages that this move has touched, and when it was last marked in each way.
MARK = record(ints="first last touched checked unsettled on_way", flags="changed")
OFFER = record(ints="feed", floats="score")
ADDED = record(ints="zone", flags="begins_group")
RUNNING = record(ints="unit node", floats="p q most weight effect used", flags="leads gives is_dry")
MOVE = record(
    ints="number random salt stamp marked work first last area unsettled offers added running "
    "zones batch crew other_crew unit other_unit",
    floats="by_priority by_earliness blur like_next like_old like_before like_normal eager blink",
    flags="grows invites assumes_warm all_crews",
)
# What a rebuilt stage tries first, all at once:
NO_BATCH, LIKE_NEXT, LIKE_OLD, EVERYTHING = range(4)


class Work(NamedTuple):
    flow: Flow
    move: Table
    marks: Table
    area: Table  # the zones that this move has touched
    unsettled: Table  # heads of trees that have lost a zone or a unit
    stack: Table
    offers: Table
    added: Table
    running: Table
    unreached: Table  # by unit, in the tree at hand
    verdicts: Table  # a hash table of swept trees
    walk: Table
    focus: Table  # the zones at which moves catch up with a new route or trip
