"""The constants that steer the search. None of them bears on whether a plan or a bound is valid.

Effort is counted in work (see `work_units.py`). One unit is about a second on an idle core.
"""

# How long each step gets, in work.
TURN = 10.0  # a step's first turn, before a slower one may interrupt it
STALL = 18.0  # a MILP whose bound stands still this long makes way for other steps
PATIENCE = 75.0  # a step that only creeps forward makes way after this
LONGEST_STEP = 300.0
FIRST_ROUND, LONGEST_ROUND = 2.0, 60.0  # of the search for plans, at most
SLICE = 0.2  # a step in another thread reports this often
SIDE_SHARE = 0.3  # of the work: for steps that only look for plans, such as dives
CHECK_PAUSE = 5  # between two optional checks of plans, this many times the work of one
SLOW_CHECK = 2.0  # with more work in a check, the plan that restores nothing is not checked first
SLOW_PHASES = 4.0  # with more in its unbalanced power flows, only the last plan runs them all
LONG_REST = 4  # turns that a step sits out after one without headway
STILL_FALLING = 0.005  # a round of the search that saves this share gets the next turn too
HEADWAY = 0.05  # the share of the open gap that a turn has to close

# The work for losses and curtailment once the least shedding is proven.
FINE_TUNING = 20.0
PETTY = 0.001  # they get none if worth less than this share of the load at the ordinary price
SMALL_BUSES, SMALL_BUS_PERIODS = 20, 250  # a case within either gets LONGEST_STEP for them

# Under a time limit only.
TIME_SHARE = 0.6  # of the seconds left, the most that a step beside the master may take
FALLBACK_SHARE = 0.65  # of the limit: kept for dropping load, while a replanned case has no plan
COMPILE_SECONDS = 30  # with fewer left, a search goes without what is not yet compiled

# Shares of the tolerance. They leave room for each other, so that the gap can close.
NEGLIGIBLE = 0.02  # a gain below this is not worth a check or another pass
BOUND_SHARE = 0.9  # what the feeder search may leave open; the rest is for tidying
MILP_SHARE = 0.98  # what a MILP of the whole day may leave open
PART_SHARE = 0.3  # what the MILPs of all stages may leave open together
COST_SHARE = 0.4  # how far a reduced model may underrate the recourse cost
BUNDLE_SHARE = 0.4  # what a subproblem of PH may leave open
TIDY_SHARE = 0.25  # what a plan with fewer operations may cost more

# When the compiled searches pay.
USUAL_SIZE = 200  # buses or lines: beyond it, turns are longer
WIDE_GAP = 0.03  # the price search's own bounds fall short by about half of this
LEAST_VOLTAGE_SHARE = 0.75  # of the paths: where ratings bind instead, the price search is slow

# Sizes.
BEFORE_SLOW_CHECK = 8.0  # the first round of the search for plans is this many times as long
RETRIES = 8  # attempts to mend a plan that fails, or to find a tidier one
FEW_NODES = 30  # for a MILP that only has to find a plan near its start
STAGE_NODES = 400  # for the first pass over the stages
HARDER = 8  # each later pass has this many times the nodes, and this much less gap
FLOWS_PER_ROUND = 6  # power flows that a reduced model gains at a time
FLOWS_BESIDE_CUTS = 8  # cuts rate loads and MEGs well, but a change of topology poorly

# With no time limit, a search has stalled if this much work closes less than this share of its gap.
GIVE_UP, LEAST_PROGRESS = 180.0, 0.1
LOOSE_BINARIES = 60  # with more in periods that have no power flow, the general master relaxes them
MOST_BINARIES = 500  # with more switches × periods, the outage's master relaxes the topology
EXACT_ROUTES = 12  # with more faults, models for a bound leave the crews' routes out
