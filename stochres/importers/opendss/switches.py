"""Where an OpenDSS circuit's switches are, which are open, and which a plan may operate."""

from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

from stochres.importers.grid import Link, SourceError, SourceNetwork, note, set_switches
from stochres.importers.opendss.elements import (
    BRANCHES,
    elements,
    is_set,
    number,
    own_name,
    terminals,
    text,
)
from stochres.importers.opendss.stated import Stated

DEVICES = ("switch", "recloser", "relay", "fuse")
_CONTROLS = {"swtcontrol": "switch", "relay": "relay", "recloser": "recloser", "fuse": "fuse"}
_LINE_TYPES = {"swt_f": "fuse", "swt_r": "recloser"}  # any other "swt_" is a switch


class Switches:
    """Elements go by their full names, in lower case, and terminals count from 1."""

    def __init__(
        self, grid: SourceNetwork, circuit: Any, stated: Stated, operable: Sequence[str]
    ) -> None:
        """Leaves every element closed and enabled, as only then has it a matrix to read."""
        self._grid, self._circuit, self._stated, self._operable = grid, circuit, stated, operable
        # By element and terminal: the kinds of device there. At 0 are those at no stated one.
        self.devices: dict[str, dict[int, set[str]]] = defaultdict(lambda: defaultdict(set))
        self.opened: dict[str, set[int]] = {}
        self.drawn: set[str] = set()  # the lines that are switches themselves
        self._named: set[str] = set()
        self._locked: set[str] = set()
        self._disabled: set[str] = set()
        self._guessed: list[str] = []
        self._find_controls()
        self._find_lines()
        for pattern in (word for word in operable if word not in DEVICES):
            self._find_named(pattern)
        self._close_everything()

    def set_on(self, link: Link, element: str, ends: tuple[set[int], set[int]], bare: bool) -> None:
        """`ends` are the element's terminals at each end of the link. A `bare` link is a switch
        and nothing more, so opening it parts both buses from a fault in it."""
        own, devices = ends[0] | ends[1], dict(self.devices.get(element, {}))
        opened, anywhere = own & self.opened.get(element, set()), devices.pop(0, set())
        if bare or element in self._disabled:
            anywhere = anywhere.union(*devices.values())
            devices = dict.fromkeys(own, anywhere) if anywhere else {}
        elif anywhere and not devices:
            devices = {1: anywhere}
            self._guessed.append(link.name)
        usable = {
            at for at in own & devices.keys() if self._allows(element, devices[at] | anywhere)
        }
        at = usable or opened or devices.keys()
        set_switches(link, not ends[0].isdisjoint(at), not ends[1].isdisjoint(at))
        link.closed, link.switchable = not opened, bool(usable) and opened <= usable

    def _allows(self, element: str, kinds: set[str]) -> bool:
        """A fuse or a recloser is often drawn as a switch, and then is still what it is."""
        chosen = not (kinds - {"switch"} or kinds).isdisjoint(self._operable)
        return (chosen or element in self._named) and element not in self._locked

    def report(self) -> None:
        grid = self._grid
        if not self.devices:
            grid.switch_every_line()
            return
        grid.assumed.append(
            f"Switchable branches are those with one of these devices or names: "
            f"{', '.join(self._operable)}. A switch is switch=yes, a switch control or an open "
            "terminal."
        )
        note(
            grid.assumed, "Locked by a switch control, and so not switchable", sorted(self._locked)
        )
        what = "Branches with a switch at no stated terminal have it at the first: see switch_at"
        note(grid.assumed, what, self._guessed)
        idle = (link.name for link in grid.links if not (link.closed or link.switchable))
        note(grid.assumed, "Open or disabled branches that are not switchable stay open", idle)

    def _find_controls(self) -> None:
        tripped = []
        for kind, device in _CONTROLS.items():
            for control in elements(self._circuit, kind):
                name, given = control.Name, self._stated.of(control)
                element = text(control, "switchedobj")
                self.devices[element][int(number(control, "switchedterm"))].add(device)
                if kind == "swtcontrol" and is_set(control, "lock"):
                    self._locked.add(element)
                is_open = "open" in text(control, "state")
                held = [
                    key
                    for key in ("normal", "state", "action")
                    if key in given and ("o" in _initials(given[key])) == is_open
                ]
                self._stated.mark_read(control, *held)
                if (
                    is_open
                    and not held
                    and kind != "swtcontrol"
                    and element not in self._stated.open
                ):
                    tripped.append(name)
        what = "These trip in OpenDSS's own power flow, so their branches are normally open"
        note(self._grid.warnings, what, tripped)

    def _find_lines(self) -> None:
        for line in elements(self._circuit, "line"):
            name, given = line.Name.lower(), self._stated.of(line)
            kind = given.get("linetype", "")
            if given.get("switch", "").startswith(("y", "t")) or kind.startswith("swt"):
                self.devices[name][0].add(_LINE_TYPES.get(kind[:5], "switch"))
                self.drawn.add(name)

    def _find_named(self, pattern: str) -> None:
        found = [
            element.Name.lower()
            for kind in BRANCHES
            for element in elements(self._circuit, kind)
            if fnmatchcase(own_name(element), pattern.removeprefix(f"{kind}."))
            and _is_series(element)
        ]
        if not found:
            raise SourceError(
                f"--operable: give one or more of {', '.join(DEVICES)}, or a pattern of names "
                f"such as '*fuse*': no branch's name matches {pattern!r}"
            )
        for name in found:
            self.devices[name][0].add("switch")
        self._named.update(found)
        self.drawn.update(found)

    def _close_everything(self) -> None:
        partly = []
        for kind in BRANCHES:
            for element in elements(self._circuit, kind):
                name, ends = element.Name.lower(), range(1, element.NumTerminals + 1)
                phases = range(1, element.NumPhases + 1)
                gaps = {(end, k) for end in ends for k in phases if element.IsOpen(end, k)}
                gap_ends = {end for end, _ in gaps}
                if not element.Enabled:
                    self.opened[name], element.Enabled = set(ends), True
                    self._disabled.add(name)
                elif len({phase for _, phase in gaps}) == len(phases):
                    self.opened[name] = gap_ends
                elif gaps:
                    partly.append(element.Name)
                for end in gap_ends:
                    if _is_series(element):
                        self.devices[name][end].add("switch")
                    element.Close(end, 0)
        note(self._grid.warnings, "Open on some phases only, and taken as closed", partly)


def _is_series(element: Any) -> bool:
    return len({bus for bus, _ in terminals(element)}) > 1


def _initials(states: str) -> set[str]:
    """A fuse has a state for each phase. To trip is to open."""
    return {word[0].replace("t", "o") for word in states.replace(",", " ").split()}
