"""The limits that a plan comes closest to, each with its equipment and its time."""

from collections.abc import Iterator
from dataclasses import dataclass

from stochres.report.page.movements import Place
from stochres.report.page.result import Result
from stochres.report.page.schema import Conductor, Loading
from stochres.report.page.words import titled

_LOADINGS = 6
_UNITS = {"meg": "MEGs", "fleets": "Mobile units", "storage": "Battery"}


@dataclass(frozen=True)
class Margin:
    limit: str
    equipment: str
    period: int | None
    value: str
    margin: str
    room: float  # the margin as a share of the rating, or of half the voltage band
    place: Place | None = None  # on the map


def closest(result: Result) -> list[Margin]:
    if not any(period.served for period in result.plan.periods):
        return []
    by_phase = list(_phases(result))
    said = {(each.place, each.value) for each in by_phase}
    others = (
        each
        for each in (*_ratings(result), *_voltages(result))
        if (each.place, each.value) not in said
    )
    return sorted([*by_phase, *others], key=lambda margin: margin.room)


def _ratings(result: Result) -> Iterator[Margin]:
    details, ac = result.details, result.assessment.ac
    for loading in sorted(details.loadings, key=lambda each: -each.share)[:_LOADINGS]:
        place = ("branch" if loading.kind == "branch" else "bus", loading.name)
        yield _rating("Rating", _equipment(loading), loading.period, loading.share, place)
    if details.loadings:
        return
    # The first release stored no names.
    if ac and ac.max_loading is not None:
        yield _rating("Rating, in AC", "A source or branch", None, ac.max_loading)
    if band := details.bands.get("loading"):
        yield _rating("Rating", "A branch", band.max.index(max(band.max)), max(band.max))


def _voltages(result: Result) -> Iterator[Margin]:
    details = result.details
    if ranked := sorted(details.voltages, key=lambda each: each.v):
        for side, each in (("Lowest", ranked[0]), ("Highest", ranked[-1])):
            place = ("bus", each.bus)
            yield _voltage(result, side, "", f"Bus {each.bus}", each.period, each.v, place)
    elif (low := details.bands.get("v_min")) and (high := details.bands.get("v_max")):
        for side, values, v in (
            ("Lowest", low.min, min(low.min)),
            ("Highest", high.max, max(high.max)),
        ):
            yield _voltage(result, side, "", "A bus", values.index(v), v)


def _phases(result: Result) -> Iterator[Margin]:
    if (found := result.assessment.phases) is None:
        return

    def located(kind: str, at: Conductor | None) -> tuple[str, int | None, Place | None]:
        if at is None:
            return f"A {kind}", None, None
        phase = f", phase {at.phase}" if at.phase else ""
        period = at.period if at.period in range(len(result.details.times)) else None
        return f"{kind.capitalize()} {at.name}{phase}", period, (kind, at.name)

    if found.max_loading is not None:
        equipment, period, place = located("branch", found.max_loading_at)
        yield _rating("Rating, worst phase", equipment, period, found.max_loading, place)
    for side, v, at in (
        ("Lowest", found.v_min, found.v_min_at),
        ("Highest", found.v_max, found.v_max_at),
    ):
        if v is not None:
            equipment, period, place = located("bus", at)
            yield _voltage(result, side, ", worst phase", equipment, period, v, place)


def _equipment(loading: Loading) -> str:
    if loading.kind == "branch":
        return f"Branch {loading.name}"
    return f"{_UNITS.get(loading.kind) or titled(loading.kind)} at bus {loading.name}"


def _rating(
    limit: str, equipment: str, period: int | None, share: float, place: Place | None = None
) -> Margin:
    return Margin(limit, equipment, period, f"{share:.1%}", f"{1 - share:z.1%}", 1 - share, place)


def _voltage(
    result: Result,
    side: str,
    scope: str,
    equipment: str,
    period: int | None,
    v: float,
    place: Place | None = None,
) -> Margin:
    room = v - result.details.v_min if side == "Lowest" else result.details.v_max - v
    share = 2 * room / (result.details.v_max - result.details.v_min or 1)
    limit = f"{side} voltage{scope}"
    return Margin(limit, equipment, period, f"{v:.3f} p.u.", f"{room:z.3f} p.u.", share, place)
