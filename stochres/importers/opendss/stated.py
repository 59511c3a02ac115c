"""What an OpenDSS script sets on its objects, and which of that the import has read.

Only what is read is named here. Anything else is listed as left out, so nothing can be missed.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from stochres.importers.grid import SourceError, SourceNetwork, note
from stochres.importers.opendss.elements import number

_IMPEDANCE = "r1 x1 r0 x0 c1 c0 b1 b0 rmatrix xmatrix cmatrix rg xg rho units linetype"
_WIRE = "rdc rac runits gmrac gmrunits radius radunits diam capradius normamps"
_CABLE = f"{_WIRE} epsr inslayer diains diacable"
_LAYOUT = "nconds nphases x h units"
_WINDINGS = (
    "phases windings wdg conn conns kv kvs kva kvas tap taps %r %rs xhl xht xlt x12 x13 x23 "
    "xscarray rneut xneut %loadloss %noloadloss %imag maxtap mintap numtaps"
)
_CURVE = "npts points xarray yarray csvfile sngfile dblfile x y xshift yshift xscale yscale"
_UNIT = "phases bus1 conn kv pf kvar kva"
_DEVICE = "monitoredobj monitoredterm switchedobj switchedterm"
# Read on every object, for the most part through the admittances and powers that the engine makes
# of them. A property that is read only at times is not here: its reader calls `Stated.mark_read`.
_READ = {
    "linecode": f"{_IMPEDANCE} nphases kron neutral normamps",
    "wiredata": _WIRE,
    "cndata": f"{_CABLE} k diastrand gmrstrand rstrand",
    "tsdata": f"{_CABLE} diashield tapelayer tapelap",
    "linespacing": _LAYOUT,
    "linegeometry": f"{_LAYOUT} cond wire wires cncable cncables tscable tscables spacing reduce "
    "normamps linetype",
    "xfmrcode": f"{_WINDINGS} normhkva",
    # A curve does nothing until a property names it, and then that property is listed.
    "xycurve": _CURVE,
    "tcc_curve": "npts c_array t_array",
    "vsource": "bus1 phases basekv pu frequency mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 "
    "z1 z0 puz1 puz0 basemva",
    "line": f"{_IMPEDANCE} bus1 bus2 phases linecode geometry spacing wires cncables tscables "
    "earthmodel switch",
    "transformer": f"{_WINDINGS} bus buses xfmrcode leadlag",
    "regcontrol": "transformer winding tapwinding vreg band ptratio ctprim r x delay ptphase "
    "reversible revvreg revneutral tapnum vlimit",
    "capacitor": "bus1 bus2 phases conn kv kvar cmatrix cuf r xl harm numsteps states",
    "capcontrol": "element terminal capacitor type ptratio ctratio onsetting offsetting delay "
    "voltoverride vmax vmin ctphase ptphase",
    "reactor": "bus1 bus2 phases conn kv kvar rmatrix xmatrix parallel r x rp z z1 z2 z0 lmh",
    "load": f"{_UNIT} kw model status vminpu vmaxpu xfkva allocationfactor kwh kwhdays cfactor "
    "cvrwatts cvrvars zipv rneut xneut numcust",
    "generator": f"{_UNIT} kw mva usefuel",
    "pvsystem": f"{_UNIT} pmpp irradiance",
    "storage": f"{_UNIT} kwrated kwhrated %reserve %effcharge %effdischarge",
    "swtcontrol": f"{_DEVICE} lock",
    "relay": _DEVICE,
    "recloser": _DEVICE,
    "fuse": _DEVICE,
}
_READ_ON_ALL = "enabled like basefreq"
# Labels; and a source's angle, as a plan never joins two sources.
_HARMLESS = "class bank sub subname angle"
CLASSES = frozenset(_READ)
_ALLOWED = {kind: {*f"{own} {_READ_ON_ALL} {_HARMLESS}".split()} for kind, own in _READ.items()}

Key = tuple[str, str]  # an object's class and name, in lower case


class Stated:
    def __init__(self) -> None:
        # By property, as last written. `New Circuit` makes the first source.
        self._values: dict[Key, dict[str, str]] = {("vsource", "source"): {}}
        self.open: set[str] = set()  # the elements that an `Open` command names
        self._read: dict[Key, set[str]] = defaultdict(set)

    def __contains__(self, key: Key) -> bool:
        return key in self._values

    def matching(self, kind: str, pattern: str) -> Iterator[Key]:
        """The objects that a `BatchEdit` reaches."""
        try:
            wanted = re.compile(pattern, re.I)
        except re.error as error:
            raise SourceError(f"{pattern[:40]!r} is not a regular expression: {error}") from error
        return (key for key in self._values if key[0] == kind and wanted.search(key[1]))

    def record(self, key: Key, values: dict[str, str]) -> None:
        own = self._values.setdefault(key, {})
        for name, value in values.items():
            if name == "like":
                own |= self._values.get((key[0], value), {})
            own[name] = value

    def of(self, element: Any) -> dict[str, str]:
        """In lower case. A line has what its code or geometry states, too."""
        own = self._values.get(_key(element), {})
        code = self._values.get(("linecode", own.get("linecode", "")), {})
        return self._values.get(("linegeometry", own.get("geometry", "")), {}) | code | own

    def mark_read(self, element: Any, *names: str) -> None:
        self._read[_key(element)].update(names)

    def limit(self, element: Any, name: str) -> float | None:
        """As written, since the engine forgets some limits when a later property is set."""
        if (written := self.of(element).get(name)) is None:
            return None
        try:
            return float(written)
        except ValueError:  # an expression
            return number(element, name)

    def confirm(self, element: Any, *names: str) -> None:
        """For what the caller takes from the engine: read, unless something overwrote it there."""
        for name in names:
            value = self.limit(element, name)
            if value is not None and math.isclose(value, number(element, name), rel_tol=1e-4):
                self.mark_read(element, name)

    def report(self, grid: SourceNetwork) -> None:
        objects: dict[tuple[str, str], list[str]] = defaultdict(list)  # by class and property
        for (kind, name), values in self._values.items():
            for unread in values.keys() - _ALLOWED[kind] - self._read[kind, name]:
                objects[kind, unread].append(name)
        together: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for (kind, unread), names in sorted(objects.items()):
            together[kind, *names].append(unread)
        for (kind, *names), properties in together.items():
            note(grid.left_out, f"The {', '.join(properties)} of {kind} objects", names)


def _key(element: Any) -> Key:
    kind, _, name = element.Name.lower().partition(".")
    return kind, name
