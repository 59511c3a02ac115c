"""The largest input that stochres accepts."""

from stochres.base.errors import InputError

MAX_BUSES = 20_000
MAX_BRANCHES = 40_000
MAX_REPAIRS = 10_000  # faults in a case with crews
MAX_CREWS = 2_000
MAX_TRIPS = 20  # of one mobile unit
MAX_TRAVEL_ROWS = 2_000_000
MAX_LEVEL_ROWS = 20_000_000  # stocks × scenarios, in a state
MAX_PERIODS = 1_000
MAX_SCENARIOS = 1_000_000
MAX_FACTORS = 100_000_000  # scenarios × periods × profiles
MAX_HISTORY_STEPS = 6_000_000
MAX_COLUMNS = 5_000
MAX_TABLE_BYTES = 500_000_000  # for a workbook, once unpacked
MAX_NETWORK_TABLE_BYTES = 50_000_000
MAX_CASE_FILE_BYTES = 5_000_000
MAX_KW = 1e8  # of a load or a unit; a substation may stand for an infinite bus
MIN_TOTAL_KW = 0.1  # of all loads, unless there is none
MAX_TIMES_LOAD = 1e5  # a unit beyond this many times all load drowns it in the solver's tolerances
MAX_MAGNITUDE = 1e12  # of any number; solvers take much larger ones for infinity


def check_set_size(place: str, scenarios: int, periods: int, profiles: int) -> None:
    """Refuse a scenario set that is too large, before it is built."""
    if scenarios > MAX_SCENARIOS:
        raise InputError(f"{place}: {scenarios:,} scenarios; the limit is {MAX_SCENARIOS:,}")
    if scenarios * periods * profiles > MAX_FACTORS:
        raise InputError(
            f"{place}: {scenarios:,} scenarios × {periods:,} periods × {profiles:,} profiles; "
            f"the limit is {MAX_FACTORS:,} factors"
        )
