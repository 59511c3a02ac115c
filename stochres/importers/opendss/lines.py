"""What an OpenDSS script says of a line beyond its impedance."""

import math
from typing import Any

from stochres.case.phases.types import Line
from stochres.importers.opendss.elements import number, text
from stochres.importers.opendss.stated import Stated

_DEFAULT_AMPERES = 400
_KM = {"mi": 1.609344, "kf": 0.3048, "km": 1.0, "m": 1e-3, "me": 1e-3, "ft": 3.048e-4}
_KM |= {"in": 2.54e-5, "cm": 1e-5, "mm": 1e-6}  # by the two letters that OpenDSS looks at
_SWITCH_KM, _SWITCH_OHM = 0.01, 0.01
_CABLE_OHM = 150  # the surge impedance of a cable is 30 to 120 ohm, and of a bare line 250 to 600


def has_default_ampacity(stated: Stated, element: Any) -> bool:
    rated = "normamps", "geometry", "spacing"
    return element.NormalAmps == _DEFAULT_AMPERES and stated.of(element).keys().isdisjoint(rated)


def length_km(stated: Stated, element: Any) -> float | None:
    """None if no unit is given. The engine forgets the unit when an impedance follows it."""
    unit = _KM.get(text(element, "units")[:2]) or _KM.get(stated.of(element).get("units", "")[:2])
    length = number(element, "length")
    return float(f"{length * unit:.6g}") if unit and length > 0 else None


def is_short(km: float | None, part: Line) -> bool:
    """Whether it is no more than a switch's own blades and leads."""
    return bool(km and km <= _SWITCH_KM) or math.hypot(part.r_ohm[0], part.x_ohm[0]) < _SWITCH_OHM


def is_overhead(stated: Stated, element: Any) -> bool | None:
    """None if the script does not tell: OpenDSS's default line type is no evidence."""
    given = stated.of(element)
    if "linetype" in given:
        return given["linetype"] == "oh"
    if given.keys() & {"cncable", "cncables", "tscable", "tscables"}:
        return False
    return True if given.keys() & {"wire", "wires"} else None


def charges_like_cable(stated: Stated, element: Any, part: Line) -> bool:
    """By a capacitance that the script gives: OpenDSS's default is the same for any unit."""
    given = stated.of(element).keys()
    if not part.b_us or not part.x_ohm[0] > 0:
        return False
    has_own = "cmatrix" in given or given >= {"c1", "c0"} or given >= {"b1", "b0"}
    return has_own and part.x_ohm[0] < _CABLE_OHM**2 * part.b_us[0] / 1e6
