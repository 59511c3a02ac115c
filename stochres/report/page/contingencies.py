"""The result of `contingencies`, read and made ready to show."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochres.plan.file import validated
from stochres.plan.words import counted
from stochres.report import details as _details
from stochres.report.page.map import Index, network_data
from stochres.report.page.result import check_known, check_network
from stochres.report.page.schema import NetworkDetails, Number

NAME = "contingencies.csv"


@dataclass(frozen=True, kw_only=True)
class Row:
    fault: str
    lost_kw: Number
    status: str
    section: tuple[str, ...]
    restored_kw: Number | None = None
    customers_lost: int | None = None
    operations: int | None = None
    limit: str = ""
    steps: tuple[str, ...] = ()

    @property
    def dark_kw(self) -> float:
        return self.lost_kw - (self.restored_kw or 0)


@dataclass(frozen=True, kw_only=True)
class Contingencies(NetworkDetails):
    case: str
    contingencies: tuple[Row, ...]

    @property
    def weak(self) -> list[Row]:
        rows = (row for row in self.contingencies if row.status != "not solved")
        return [row for row in rows if row.dark_kw > 1e-3]

    @property
    def lead(self) -> str:
        rows = self.contingencies
        unsolved = sum(row.status == "not solved" for row in rows)
        unproven = sum(row.status == "feasible" for row in self.weak)
        text = (
            f"A fault leaves load dark until its repair in {len(self.weak):,} of "
            f"{counted(len(rows), 'section')}."
        )
        text += f" For {unproven:,} of them, a better plan may exist." * bool(unproven)
        return text + f" The run ended before {unsolved:,} had been solved." * bool(unsolved)

    def map_data(self) -> dict[str, Any]:
        index = Index(self)
        rows = (row for row in self.contingencies if row.status != "not solved")
        kw = {index.branch[name]: row.dark_kw for row in rows for name in row.section}
        return network_data(self, index) | {"sections": kw}


def parse_contingencies(data: dict[str, Any], folder: Path) -> Contingencies:
    source = str(folder / _details.NAME)
    found = validated(Contingencies, data, source)
    check_network(found, source)
    named = [name for row in found.contingencies for name in (row.fault, *row.section)]
    check_known(named, {b.name for b in found.branches}, f"{source}: contingencies: unknown branch")
    return found
