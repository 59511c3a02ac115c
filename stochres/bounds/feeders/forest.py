"""One stage's state, and the limits that feeder_search puts on it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Forest:
    """The relaxed power flow passes it; the model's own may not."""

    cost: float
    arcs: frozenset[int]
    dark: frozenset[int]  # parts
    masters: frozenset[int]  # sources
    units: tuple[int, ...]  # MEGs by site


@dataclass(frozen=True)
class Limits:
    fewest: tuple[int, ...]  # MEGs by site
    most: tuple[int, ...]
    stock: int
    lit: frozenset[int] = frozenset()  # parts
    dark: frozenset[int] = frozenset()
    masters: frozenset[int] = frozenset()  # sources
    followers: frozenset[int] = frozenset()

    def allow(self, forest: Forest) -> bool:
        return (
            self.lit.isdisjoint(forest.dark)
            and self.dark <= forest.dark
            and self.masters <= forest.masters
            and self.followers.isdisjoint(forest.masters)
            and all(units <= most for units, most in zip(forest.units, self.most, strict=True))
            and sum(map(max, forest.units, self.fewest)) <= self.stock
        )
