"""The result of `prepare`: `staging.json` and its `details.json`, read and made ready to show."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from stochres.plan.file import read_json, validated
from stochres.report import details as _details
from stochres.report.page.chart import Chart, Point, value_axis
from stochres.report.page.map import Index, network_data
from stochres.report.page.movements import Place, fleet_label, map_places, units_text
from stochres.report.page.result import check_known, check_network
from stochres.report.page.staging_schema import Placement, StagingDetails
from stochres.report.page.words import shown

STAGING = "staging.json"
_FORMAT = 1
_Details = TypeVar("_Details", bound=StagingDetails)


@dataclass(frozen=True)
class Posting:
    kind: str  # "crew" or "unit"
    name: str
    units: int
    what: str
    where: str
    move: str | None  # the words after "move"; None if they stay
    place: Place | None


@dataclass(frozen=True)
class Staging:
    placement: Placement
    details: StagingDetails

    def postings(self) -> list[Posting]:
        """Those that must move come first."""
        details, places = self.details, map_places(self.details)
        homes = {("crew", crew.name, crew.at): 1 for crew in details.crews}
        homes |= {("unit", depot.fleet, depot.name): depot.units for depot in details.depots}
        placed = [("unit", u.fleet, u.at, u.units) for u in self.placement.units if u.units]
        placed += [("crew", crew.crew, crew.at, 1) for crew in self.placement.crews]
        found = []
        for kind, name, at, count in placed:
            if (transfers := self.placement.transfers) is None:
                move = None if count <= homes.get((kind, name, at), 0) else "there"
            else:
                origins = (
                    f"{each.count} " * (each.count < count) + f"from {self.where(each.origin)}"
                    for each in transfers
                    if (each.kind, each.name, each.to) == (kind, name, at)
                )
                move = " and ".join(origins) or None
            what = f"Crew {name}" if kind == "crew" else units_text(name, count)
            label = name if kind == "crew" else fleet_label(name)
            found.append(Posting(kind, label, count, what, self.where(at), move, places.get(at)))
        return sorted(found, key=lambda posting: posting.move is None)

    def places(self) -> dict[str, str]:
        """Where each fleet and each crew waits, in a few words."""
        found: dict[str, list[str]] = {}
        for group in self.placement.units:
            name = f"{fleet_label(group.fleet)} units"
            found.setdefault(name, []).append(f"{group.units} at {self.where(group.at)}")
        crews = {f"crew {crew.crew}": f"at {self.where(crew.at)}" for crew in self.placement.crews}
        return {name: ", ".join(parts) for name, parts in found.items()} | crews

    def where(self, place: str) -> str:
        if any(depot.name == place for depot in self.details.depots):
            return f"depot {place}"
        return f"bus {place}" if any(bus.name == place for bus in self.details.buses) else place

    def spreads(self) -> dict[str, list[Point]]:
        """Each storm's energy not served and its probability, from the mildest to the worst."""
        named = {"Staged": self._spread("shed_kwh"), "Nothing moved": self._spread("as_is_kwh")}
        return {name: spread for name, spread in named.items() if spread}

    def quantiles(self) -> Iterator[tuple[str, list[float]]]:
        """The mean, the median, the 90th percentile and the worst."""
        for name, spread in self.spreads().items():
            curve = _exceedance(spread)
            levels = [next(kwh for kwh, pct in curve if pct <= above + 1e-6) for above in (50, 10)]
            yield name, [_mean(spread), *levels, spread[-1][0]]

    def spread_rows(self) -> list[list[str]]:
        return [[name, *map(shown, levels)] for name, levels in self.quantiles()]

    def chart(self) -> Chart | None:
        if not (spreads := self.spreads()):
            return None
        across = value_axis([0, *(spread[-1][0] for spread in spreads.values())])
        title = "Chance that more than this many kWh are not served"
        chart = Chart(title, across, value_axis([0, 100], "%"))
        chart.remark = "The further left a line lies, the less energy goes unserved."
        for number, (name, spread) in enumerate(spreads.items()):
            chart.line(f"series{number}", _exceedance(spread))
            chart.legend.append((f"series{number}", name))
        return chart

    def map_data(self) -> dict[str, Any]:
        index = Index(self.details)
        postings = [
            vars(posting)
            | {"place": index.subject(posting.place)}
            | {"text": "moves here" if posting.move else "stays here"}
            for posting in self.postings()
            if posting.place
        ]
        return risk_map(self.details, postings)

    def _spread(self, field: str) -> list[Point]:
        pairs = [(getattr(storm, field), storm.probability) for storm in self.details.storms]
        total = sum(probability for _, probability in pairs)
        if not total or any(kwh is None for kwh, _ in pairs):
            return []
        return sorted((kwh, probability / total) for kwh, probability in pairs)


def read_staging(folder: Path) -> Staging:
    placement = read_json(folder / STAGING, _FORMAT)
    return parse_staging(placement, read_json(folder / _details.NAME, _details.FORMAT), folder)


def parse_staging(placement: dict[str, Any], details: dict[str, Any], folder: Path) -> Staging:
    own = parse_details(StagingDetails, details, folder)
    return Staging(validated(Placement, placement, str(folder / STAGING)), own)


def parse_details(kind: type[_Details], data: dict[str, Any], folder: Path) -> _Details:
    source = str(folder / _details.NAME)
    details = validated(kind, data, source)
    check_network(details, source)
    buses, branches = {b.name for b in details.buses}, {b.name for b in details.branches}
    check_known(details.outage_risk, buses, f"{source}: outage_risk: unknown bus")
    check_known(details.break_risk, branches, f"{source}: break_risk: unknown branch")
    return details


def risk_map(details: StagingDetails, postings: list[dict[str, Any]]) -> dict[str, Any]:
    index = Index(details)
    outages, breaks = (details.outage_risk, details.break_risk) if details.knows_risk else ({}, {})
    staging = {
        "knowsRisk": details.knows_risk,
        "outage": [outages.get(bus.name, 0) for bus in details.buses],
        "breaks": {index.branch[name]: risk for name, risk in breaks.items()},
        "postings": postings,
    }
    return network_data(details, index) | {"staging": staging}


def _mean(spread: list[Point]) -> float:
    return sum(kwh * probability for kwh, probability in spread)


def _exceedance(spread: list[Point]) -> list[Point]:
    """The corners of the chance, in percent, that a storm is worse than each level."""
    corners, above = [(0.0, 100.0)], 100.0
    for kwh, probability in spread:
        corners.append((kwh, above))
        above = max(above - 100 * probability, 0.0)
        corners.append((kwh, above))
    return corners
