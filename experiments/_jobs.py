"""One run of `prepare`, `invest` or `contingencies`, as a row of a study."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import pandas as pd
from _study import Row
from benchmark import measure

import stochres
from stochres import Case, draw_damage, save_damage
from stochres.base.files import write_files
from stochres.case.travel import travel_h
from stochres.case.types import Depot, Fleet
from stochres.case.write import case_files

_RESULTS = {"prepare": ("staging.json", "placements"), "invest": ("investment.json", "choices")}
_FIGURES = "status objective bound gap as_is wait_and_see lagrangian_bound found_by"


def bw33_with_roads() -> Case:
    """bw33 on the map of bw33-storm, with two black-start MEGs in place of its own."""
    case, mapped = stochres.load_case("bw33"), stochres.load_case("bw33-storm")
    buses = (replace(bus, x=m.x, y=m.y) for bus, m in zip(case.buses, mapped.buses, strict=True))
    sites = dict.fromkeys(case.fleet.sites, 2)
    connect_h = dict.fromkeys(sites, 0.5)
    yard = Depot("yard", 2, {s: travel_h(mapped, "1", s) + 0.5 for s in sites}, "1", connect_h)
    return replace(
        case,
        buses=tuple(buses),
        coordinates=mapped.coordinates,
        travel=mapped.travel,
        fleet=None,
        fleets=(Fleet(500, 0.8, sites, (yard,), "diesel", black_start=True),),
    )


def decide(
    folder: Path,
    case: Case,
    command: str,
    wind: float,
    storms: int,
    *,
    unseen: int = 0,
    ranks: int = 2,
) -> Row:
    """`command` is `prepare` or `invest`, with its options. `wind` is in m/s."""
    for flag, count, seed in (("damage", storms, 0), ("test-damage", unseen, 1)):
        if count:
            save_damage(draw_damage(case, count, wind=wind, seed=seed), folder / f"{flag}.csv")
            command += f" --{flag} {shlex.quote(str(folder / f'{flag}.csv'))}"
    row = _run(folder, case, command, ranks) | {"storms": storms}
    if row["exit"]:
        return row
    name, rivals = _RESULTS[command.split()[0]]
    result, details = (json.loads((folder / n).read_text()) for n in (name, "details.json"))
    row |= {key: result[key] for key in _FIGURES.split()}
    trace = pd.DataFrame(details["trace"]).dropna(subset="objective")
    near = trace["objective"] <= 1.01 * result["objective"]
    row |= {"first_s": trace["seconds"].min(), "within_1pct_s": trace["seconds"][near].min()}
    row["iteration_s"] = [r["seconds"] for r in details["trace"] if r["iteration"] is not None]
    run = result["run"]
    row["serial_share"] = 1 - run["solving_seconds"] / run["seconds"] / ranks
    row |= {"restorations": run["restorations"], "span_share": run["span_seconds"] / run["seconds"]}
    if test := result["test"]:
        row |= {"unseen": test["storms"], "unseen_checked": test["checked"]}
        for rival, label in zip(test[rivals][1:], ("as_is", "rule"), strict=False):
            low, high = rival["extra_ci95"] or (None, None)
            row |= {f"{label}_extra": rival["extra"], f"{label}_low": low, f"{label}_high": high}
    return row


def contingencies(folder: Path, case: Case, options: str = "") -> Row:
    row = _run(folder, case, f"contingencies {options}", 2)
    return (
        row if row["exit"] else row | {"sections": len(pd.read_csv(folder / "contingencies.csv"))}
    )


def _run(folder: Path, case: Case, command: str, ranks: int) -> Row:
    write_files({folder / "source" / name: text for name, text in case_files(case).items()})
    places = shlex.join([str(folder / "source"), "--out", str(folder)])
    row = measure(folder.name, f"{command} {places} --threads 1", ranks, folder.parent)
    return row | {"ranks": ranks}
