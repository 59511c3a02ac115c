"""The balanced network that every reader builds, with its notes for the user."""

import cmath
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from stochres.case.types import Battery, Branch, Bus, Case, Generator

Key = TypeVar("Key")

SHED_PER_KWH = 10.0
_NAMES_SHOWN = 8


class SourceError(Exception):
    """A place and a cause in the file being imported. The caller adds its name."""


@dataclass
class Node:
    kv: float
    load_kva: complex = 0j
    shunt_kva: complex = 0j  # drawn at 1 p.u.
    dispatch_kva: complex = 0j  # generators' output in the source
    xy: tuple[float, float] | None = None
    band: tuple[float, float] = (0.0, math.inf)  # p.u., as the source states it
    # In the source tool's own power flow: the p.u. voltage of each live phase, and what the
    # loads and units draw together. With no power, the voltages are not compared with ours.
    solved_v: tuple[float, ...] = ()
    solved_kva: complex | None = None
    extra: dict[str, Any] = field(default_factory=dict)  # further fields of its `Bus`

    def bus(self, name: str) -> Bus:
        x, y = self.xy or (None, None)
        return Bus(
            name,
            self.load_kva.real,
            self.load_kva.imag,
            self.kv,
            SHED_PER_KWH,
            capacitor_kvar=round(-self.shunt_kva.imag, 6),
            shunt_kw=round(self.shunt_kva.real, 6),
            x=x,
            y=y,
            **self.extra,
        )


@dataclass
class Link:
    """A `Branch` in the making."""

    name: str  # empty when the source gives none
    start: str
    end: str
    z_ohm: complex
    tap: float = 1.0
    closed: bool = True
    switchable: bool = False
    switch_at: str = "both"
    max_a: float | None = None
    solved_loading: float = 0.0  # its fullest conductor in the source tool's flow; 1 is full
    transformer: bool = False
    length_km: float | None = None
    overhead: bool | None = None
    extra: dict[str, Any] = field(default_factory=dict)  # further fields of its `Branch`
    pieces: tuple[
        Any, ...
    ] = ()  # its lines and transformers phase by phase, if the source has them
    absorbed: tuple[str, ...] = ()  # the parallel branches that were merged into it

    def branch(self) -> Branch:
        return Branch(
            self.name,
            self.start,
            self.end,
            self.z_ohm.real,
            self.z_ohm.imag,
            self.closed,
            self.switchable,
            self.max_a,
            self.tap,
            length_km=self.length_km,
            overhead=self.overhead,
            switch_at=self.switch_at,
            **self.extra,
        )


@dataclass
class Infeed:
    v: float
    kva: float | None = None
    may_export: bool = True
    solved_kva: float = 0.0  # in the source tool's own power flow


@dataclass
class StaticUnit:
    bus: str
    installed_kw: float
    output_kw: float
    profile: str


@dataclass
class SourceNetwork:
    nodes: dict[str, Node] = field(default_factory=dict)
    links: list[Link] = field(default_factory=list)
    infeeds: dict[str, Infeed] = field(default_factory=dict)
    generators: list[Generator] = field(default_factory=list)
    batteries: list[Battery] = field(default_factory=list)
    static_units: list[StaticUnit] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    inexact: list[str] = field(default_factory=list)  # what may part our flow from the source's
    solves_alike: bool = False  # the source tool is not run, as its equations are ours
    # What the loads draw in the source tool's own power flow: the tool's name, and kW.
    solved_load: tuple[str, float] | None = None
    # Gets the finished case, and returns it with what only this format knows.
    finish: Callable[["SourceNetwork", Case], Case] | None = None
    by_phase: bool = False  # `finish` adds the phases, and fits the limits
    files: dict[str, str] = field(default_factory=dict)  # further files for the case folder

    @property
    def closed_links(self) -> list[Link]:
        return [link for link in self.links if link.closed]

    def add_load(self, bus: str, kva: complex, profile: str = "pv") -> None:
        """A negative load is generation."""
        if kva.real < 0:
            self.add_static_unit(bus, -kva, -kva.real, profile)
        else:
            self.nodes[bus].load_kva += kva

    def add_static_unit(
        self, bus: str, output_kva: complex, installed_kw: float, profile: str = "pv"
    ) -> None:
        """Only the profile "pv" follows the sun."""
        if output_kva.real < 0:
            self.add_load(bus, -output_kva)
            return
        self.nodes[bus].load_kva -= 1j * output_kva.imag
        if (kw := max(installed_kw, output_kva.real)) > 0:
            self.static_units.append(StaticUnit(bus, kw, output_kva.real, profile))
        else:
            self.left_out.append(f"A static generator at bus {bus}, with no rating and no output.")

    def add_generator(
        self,
        bus: str,
        rated_kva: float,
        output_kva: complex,
        max_kw: float | None = None,
        max_kvar: float | None = None,
        **fields: Any,
    ) -> None:
        """A limit of None is no limit. With no rating, the limits or the output give one.

        `fields` are further fields of the `Generator`, such as its name and its fuel.
        """
        if max_kw is not None and output_kva.real > max_kw * (1 + 1e-9):
            self.warnings.append(
                f"The generator at bus {bus} is set to {output_kva.real:,.0f} kW, above its "
                f"limit of {max_kw:,.0f} kW. The limit is kept."
            )
        output_kva = complex(
            min(output_kva.real, math.inf if max_kw is None else max_kw),
            output_kva.imag if max_kvar is None else max(-max_kvar, min(output_kva.imag, max_kvar)),
        )
        kw = output_kva.real if max_kw is None else max_kw
        kva = rated_kva or math.hypot(kw, output_kva.imag if max_kvar is None else max_kvar)
        if not kva > 0:
            self.left_out.append(f"A generator at bus {bus}, which has no rating and no output.")
            return
        if abs(output_kva) > kva * (1 + 1e-9):
            self.warnings.append(
                f"The generator at bus {bus} is set to {abs(output_kva):,.0f} kVA, above its "
                f"rating of {kva:,.0f} kVA. The rating is kept."
            )
            output_kva *= kva / abs(output_kva)
        if not rated_kva and max_kw is None:
            max_kw = kw  # a rating made from the reactive range must not raise the real power
        kw_limit, kvar_limit = (
            x if x is not None and x < kva else None for x in (max_kw, max_kvar)
        )
        self.generators.append(Generator(bus, kva, max_kw=kw_limit, max_kvar=kvar_limit, **fields))
        self.nodes[bus].dispatch_kva += output_kva

    def reactive_limit(
        self, bus: str, low_kvar: float | None, high_kvar: float | None
    ) -> float | None:
        """The case has one limit for both directions, so it gets the narrower."""
        sides = [max(side, 0.0) for side in (low_kvar and -low_kvar, high_kvar) if side is not None]
        if sides and not math.isclose(min(sides), max(sides)):
            self.assumed.append(
                f"A unit at bus {bus} has a reactive range of {low_kvar:,.0f} to "
                f"{high_kvar:,.0f} kvar. Its max_kvar holds both ways, so it is the narrower side."
            )
        return min(sides, default=None)

    def add_battery(self, unit: Battery) -> None:
        if unit.kva > 0 and unit.kwh > 0:
            self.batteries.append(unit)
        else:
            self.left_out.append(f"Storage at bus {unit.bus}, which has no power or no capacity.")

    def add_infeed(
        self, bus: str, v: float, kva: float | None = None, *, may_export: bool = True
    ) -> None:
        if not v > 0:
            raise SourceError(f"bus {bus}: the source's set voltage must be above 0")
        if (first := self.infeeds.get(bus)) is None:
            self.infeeds[bus] = Infeed(v, kva, may_export)
            return
        first.may_export |= may_export
        first.kva = first.kva + kva if first.kva and kva else None
        self.assumed.append(f"The sources at bus {bus} are one substation, at {first.v:g} p.u.")

    def add_node(self, wanted: str, node: Node) -> str:
        """Add a bus that the source does not list, such as a transformer's star point."""
        name = unused(clean(wanted), self.nodes)
        self.nodes[name] = node
        return name

    def rename_buses(self, names: Mapping[str, str]) -> None:
        self.nodes = {names[bus]: node for bus, node in self.nodes.items()}
        self.infeeds = {names[bus]: infeed for bus, infeed in self.infeeds.items()}
        self.generators = [replace(unit, bus=names[unit.bus]) for unit in self.generators]
        self.batteries = [replace(unit, bus=names[unit.bus]) for unit in self.batteries]
        for unit in self.static_units:
            unit.bus = names[unit.bus]
        for link in self.links:
            link.start, link.end = names[link.start], names[link.end]

    def switch_every_line(self) -> None:
        """For a source with no switches, where no plan could isolate anything."""
        for link in self.links:
            link.switchable = not (link.transformer and link.closed)
        self.assumed.append(
            "The source has no switches, so every line is switchable and every branch out of "
            "service is a normally open tie. Set switchable in branches.csv to the real ones."
        )


def set_switches(link: Link, at_start: bool, at_end: bool) -> None:
    link.switchable = at_start or at_end
    link.switch_at = "both" if at_start == at_end else "from" if at_start else "to"


def note(sentences: list[str], what: str, names: Iterable[str]) -> None:
    """Add "what (count): a, b, c." to `sentences`, unless there are no names."""
    listed = list(names)
    if listed:
        more = len(listed) - _NAMES_SHOWN
        shown = ", ".join(listed[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")
        sentences.append(f"{what} ({len(listed)}): {shown}.")


def note_unread(grid: SourceNetwork, table: str, columns: Iterable[str]) -> None:
    """`columns` names a column once for each element that sets it. None is cut from the list."""
    if listed := ", ".join(f"{name} ({count})" for name, count in Counter(columns).items()):
        grid.left_out.append(f"Set in {table}, and not used: {listed}.")


def limit_in_kilo(mega: object) -> float | None:
    """A limit in MW or Mvar. Tools write none as an empty cell, infinity, or 9999 and above."""
    return 1000 * mega if isinstance(mega, int | float) and abs(mega) < 9999 else None


def require_finite(place: str, **values: complex) -> None:
    for quantity, value in values.items():
        if not cmath.isfinite(value):
            raise SourceError(f"{place}: its {quantity} is missing or not a finite number")


def printable(text: str) -> str:
    """One line that cannot steer a terminal."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def clean(name: object) -> str:
    """A name as the case reader will see it; empty if there is none."""
    if not isinstance(name, str | int | float) or name != name:
        return ""
    return re.sub(r"^(\d+)\.0*$", r"\1", printable(str(name)))


def unused(wanted: str, taken: Mapping[str, object] | set[str]) -> str:
    name, copy = wanted, 1
    while name in taken:
        copy += 1
        name = f"{wanted}_{copy}"
    return name


def unique_names(given: Mapping[Key, object]) -> dict[Key, str]:
    """Keep each name that is unique. The key stands in for a missing one, or joins a shared one."""
    cleaned = {key: clean(name) for key, name in given.items()}
    counts = Counter(cleaned.values())
    taken = {name for name, count in counts.items() if name and count == 1}
    for key, name in cleaned.items():
        if not name or counts[name] > 1:
            cleaned[key] = unused(f"{name}_{key}" if name else clean(str(key)), taken)
            taken.add(cleaned[key])
    return cleaned
