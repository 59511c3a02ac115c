"""An unbalanced network as plain data.

A node is one conductor at a bus: 1, 2 and 3 are the phases, 0 is the ground, and any other is a
neutral. A matrix is its lower triangle, row by row.
"""

from dataclasses import dataclass

PHASES = (1, 2, 3)
Leg = tuple[int, int]  # the two nodes that something is connected between


@dataclass(frozen=True)
class Line:
    """Coupled conductors. A branch may have several such parts, and transformers beside them."""

    branch: str
    from_nodes: tuple[int, ...]
    to_nodes: tuple[int, ...]
    r_ohm: tuple[float, ...]
    x_ohm: tuple[float, ...]
    b_us: tuple[float, ...] = ()  # charging over the whole length, in microsiemens
    rating: float = 1.0  # in multiples of the branch's max_a; 0 for no limit


@dataclass(frozen=True)
class Transformer:
    """The first winding is at the branch's start. The other one or two are at its end."""

    name: str
    branch: str
    from_legs: tuple[Leg, ...]  # one for each phase
    to_legs: tuple[Leg, ...]  # those of the second winding, then those of the third
    kv: tuple[float, ...]  # by winding, across one leg
    kva: float  # of all phases; the base of the percentages
    r_pct: tuple[float, ...]  # by winding
    x_pct: tuple[float, ...]  # between windings 1-2, and then 1-3 and 2-3
    taps: tuple[float, ...] = ()  # by winding
    iron_pct: float = 0.0
    magnetising_pct: float = 0.0
    rating: float = 1.0

    @property
    def windings(self) -> tuple[tuple[Leg, ...], ...]:
        size = len(self.from_legs)
        starts = range(0, len(self.to_legs), size)
        return (self.from_legs, *(self.to_legs[start : start + size] for start in starts))

    def tap(self, winding: int) -> float:
        return self.taps[winding] if self.taps else 1.0


@dataclass(frozen=True)
class Regulator:
    """Moves a winding's tap to hold that winding's voltage, in p.u. of its rating."""

    transformer: str
    v: float
    band: float = 0.016  # its whole width
    winding: int = 2
    leg: int = 1  # the one that is measured
    min_tap: float = 0.9
    max_tap: float = 1.1
    steps: int = 32
    r_ohm: float = 0.0  # the voltage is held beyond this impedance: line drop compensation
    x_ohm: float = 0.0
    delay_s: float = 15.0
    reverse_v: float | None = None  # held when fed from the other end
    reverse_tap: float = 1.0  # where it then rests instead, if there is no `reverse_v`
    v_limit: float | None = None  # the compensation never takes the winding itself above this


@dataclass(frozen=True)
class Connection:
    """Where a bus's load or unit is connected. The powers only share the bus's own among rows."""

    kind: str  # one of KINDS
    bus: str
    legs: tuple[Leg, ...]
    kw: float = 0.0
    kvar: float = 0.0
    kv: float | None = None  # rated, across one leg; None: the bus's own
    p_exponent: float = 0.0  # a load's power follows its voltage to this power
    q_exponent: float = 0.0
    v_low: float = 0.5  # outside these voltages a load is an impedance
    v_high: float = 1.5
    unit: str = ""  # the generator or battery; with none, all at the bus that have no rows

    @property
    def outlet(self) -> tuple[str, str]:
        return f"{self.kind} {self.unit}".strip(), self.bus


KINDS = ("load", "generator", "pv", "storage")


@dataclass(frozen=True)
class Shunt:
    """A capacitor, or a reactor if `kvar` is negative."""

    bus: str
    legs: tuple[Leg, ...]
    kv: float  # across one leg
    kvar: float
    kw: float = 0.0
    on: bool = True
    control: str = ""  # one of CONTROLS, or empty for a fixed shunt
    branch: str = ""  # where the control measures
    at: str = ""  # the bus at that end of the branch
    node: int = 1
    on_at: float = 0.0  # in volts to ground, kvar or amperes
    off_at: float = 0.0
    v_low: float | None = None  # in volts: on below this and off above `v_high`, regardless
    v_high: float | None = None
    delay_s: float = 15.0


CONTROLS = ("voltage", "kvar", "current")


@dataclass(frozen=True)
class Infeed:
    """The impedance behind which a substation holds its set voltage."""

    bus: str
    r1_ohm: float = 0.0
    x1_ohm: float = 0.0
    r0_ohm: float = 0.0
    x0_ohm: float = 0.0
    nodes: tuple[int, ...] = PHASES


@dataclass(frozen=True)
class Phases:
    lines: tuple[Line, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    regulators: tuple[Regulator, ...] = ()
    connections: tuple[Connection, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    infeeds: tuple[Infeed, ...] = ()


def phase_nodes(legs: tuple[Leg, ...]) -> list[int]:
    return sorted({node for leg in legs for node in leg if node in PHASES})


def letters(nodes: tuple[int, ...] | list[int]) -> str:
    return "".join("abc"[node - 1] for node in sorted(set(nodes)) if node in PHASES)
