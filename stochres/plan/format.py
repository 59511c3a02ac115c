"""Which format a plan has.

A reader of format 1 must refuse what it would misread, and must go on reading everything else.
"""

from dataclasses import MISSING, Field, fields, is_dataclass, replace
from typing import Any

from stochres.case.types import Case
from stochres.plan.types import Plan

# What format 1 knew, by class. Any other field counts as new once it leaves its default.
_FIELDS = {
    "Case": "name buses branches substations faults periods period_h start_h v_min v_max "
    "generators pv fleet curtail_per_kwh emergency_per_kwh history scenario_file path overrides",
    "Bus": "name p_kw q_kvar kv shed_per_kwh dr_share profile capacitor_kvar shunt_kw x y",
    "Branch": "name start end r_ohm x_ohm closed switchable max_a tap",
    "Substation": "bus kva v export",
    "Generator": "bus kva power_factor black_start v",
    "Pv": "bus kw profile",
    "Fleet": "unit_kva power_factor sites depots",
    "Depot": "name units arrival_h connect_h",
}
_RELEASED = {name: set(known.split()) for name, known in _FIELDS.items()}
# Importers fill these in unasked, and they have no bearing on what a plan means.
_DESCRIPTIVE = {"length_km", "overhead", "coordinates", "phases", "currency"}
_NEW_OPTIONS = ("cvar", "extensions", "components")


def plan_format(case: Case, plan: Plan) -> int:
    """2 if the case or the plan's options use anything that format 1 did not have, else 1."""
    new_option = any(plan.options.get(key) not in (None, (), []) for key in _NEW_OPTIONS)
    return 2 if new_option or plan.components or _uses_new(case) else 1


def with_format(case: Case, plan: Plan) -> Plan:
    """The plan with its format, and with just the keys that this format gives its entries."""
    if plan_format(case, plan) == 1:
        periods = tuple(replace(period, masters=None) for period in plan.periods)
        trips = tuple(replace(trip, fleet=None, last_period=None) for trip in plan.meg)
        return replace(plan, format=1, periods=periods, meg=trips)
    periods = tuple(replace(p, masters=plan.masters_in(t)) for t, p in enumerate(plan.periods))
    trips = tuple(replace(trip, fleet=trip.fleet or "meg") for trip in plan.meg)
    return replace(plan, format=2, periods=periods, meg=trips)


def _uses_new(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_uses_new, value))
    if not is_dataclass(value):
        return False
    released = _RELEASED[type(value).__name__]
    return any(
        _uses_new(part) if field.name in released else part != _default(field)
        for field in fields(value)
        if field.name not in _DESCRIPTIVE
        for part in [getattr(value, field.name)]
    )


def _default(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()
