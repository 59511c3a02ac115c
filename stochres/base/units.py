"""The units that a column's title may give in place of ours."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

_MILE, _FOOT = Fraction("1.609344"), Fraction("0.0003048")
_OTHER_UNITS = {
    "_km": {
        **dict.fromkeys(("m", "metres", "meters"), Fraction(1, 1000)),
        **dict.fromkeys(("ft", "feet"), _FOOT),
        **dict.fromkeys(("mi", "miles"), _MILE),
        "kft": 1000 * _FOOT,
    },
    "_h": {
        **dict.fromkeys(("hr", "hrs", "hours"), Fraction(1)),
        **dict.fromkeys(("min", "mins", "minutes"), Fraction(1, 60)),
        "days": Fraction(24),
    },
    "_m_s": {
        **dict.fromkeys(("km_h", "kmh", "kph"), 1 / Fraction("3.6")),
        **dict.fromkeys(("kt", "kts", "kn", "knots"), Fraction(1852, 3600)),
        "mph": _MILE / Fraction("3.6"),
    },
}
_PERCENT = ("_pct", "_percent", "_in_percent")
_SIGNS = {"%": Fraction(1, 100), "‰": Fraction(1, 1000)}


class Unit(NamedTuple):
    size: Fraction  # in the column's own unit
    is_share: bool = False


def in_other_units(spellings: Mapping[str, str]) -> dict[str, tuple[str, Unit]]:
    """Further spellings of these columns: `length_ft` for `length_km`, `load_pct` for `load`."""
    found = {
        f"{spelling.removesuffix(ours)}_{unit}": (name, Unit(size))
        for spelling, name in spellings.items()
        for ours, others in _OTHER_UNITS.items()
        if spelling.endswith(ours)
        for unit, size in others.items()
    }
    percent = Unit(_SIGNS["%"], is_share=True)
    return found | {s + end: (name, percent) for s, name in spellings.items() for end in _PERCENT}


def unit_by_sign(title: str, name: str) -> Unit | None:
    """Titles are matched without their signs, so `probability (%)` finds its column as it is."""
    for sign, size in _SIGNS.items():
        if title.count(sign) > name.count(sign) and not name.endswith("_pct"):
            return Unit(size, is_share=True)
    return None
