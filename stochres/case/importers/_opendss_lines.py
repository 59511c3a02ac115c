"""What an OpenDSS script says of a line beyond its impedance."""

from typing import Any

from stochres.case.importers._opendss_elements import is_set, number, own_name, text
from stochres.case.importers._opendss_script import Script

_DEFAULT_AMPERES = 400
# In the order of OpenDSS's codes: none, mi, kft, km, m, ft, in, cm, mm.
_KM = (0.0, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)


def _states(script: Script, element: Any, *properties: str) -> bool:
    """On the line itself, or on its code or geometry."""
    names = own_name(element), text(element, "linecode"), text(element, "geometry")
    kinds = zip(("line", "linecode", "linegeometry"), names, strict=True)
    return any(script.states(kind, name, *properties) for kind, name in kinds if name)


def has_default_ampacity(script: Script, element: Any) -> bool:
    rated = "normamps", "ratings", "geometry", "spacing"
    return element.NormalAmps == _DEFAULT_AMPERES and not _states(script, element, *rated)


def length_km(circuit: Any, element: Any) -> float | None:
    """None if no unit is given. The length of a switch means nothing."""
    if is_set(element, "switch"):
        return None
    length, code = number(element, "length"), text(element, "linecode")
    circuit.Lines.Name = name = own_name(element)
    unit = int(circuit.Lines.Units)
    if not unit and code:
        circuit.LineCodes.Name = code
        unit = int(circuit.LineCodes.Units)
        circuit.Lines.Name = name  # the active element again
    return float(f"{length * _KM[unit]:.6g}") if unit and length > 0 else None


def is_overhead(script: Script, element: Any) -> bool | None:
    """None if the script does not tell: OpenDSS's default line type is no evidence."""
    if _states(script, element, "linetype"):
        return text(element, "linetype") == "oh"
    if _states(script, element, "cncable", "cncables", "tscable", "tscables"):
        return False
    return True if _states(script, element, "wire", "wires") else None
