"""Staging before a storm: EF against PH, the gain on unseen storms, and the speed-up by ranks.

Run it alone, not under mpiexec: it starts the ranks of each job itself.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from _study import Row, Study

import stochres
from stochres import draw_damage, save_damage
from stochres.base.files import write_files
from stochres.case.travel import travel_h
from stochres.case.types import Depot, Fleet
from stochres.case.write import case_files

WIND = {"bw33": 20.0, "tpc83": 17.0}  # m/s: about four and six faults in a storm
PARTS = ("methods", "unseen", "ranks", "targets")


def bw33_with_roads() -> stochres.Case:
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


def prepare(folder: Path, network: str, storms: int, seconds: float | None, **options: Any) -> Row:
    case = bw33_with_roads() if network == "bw33" else stochres.load_case("tpc83-storm")
    return {"network": network} | run_prepare(
        folder, case, WIND[network], storms, seconds, **options
    )


def run_prepare(
    folder: Path,
    case: stochres.Case,
    wind: float,
    storms: int,
    seconds: float | None,
    *,
    method: str = "ph",
    ranks: int = 2,
    unseen: int = 0,
    gap: float = 0.05,
) -> Row:
    write_files({folder / "source" / name: text for name, text in case_files(case).items()})
    command = [sys.executable, "-m", "stochres", "prepare", folder / "source", "--out", folder]
    command += ["--method", method, "--threads", "1", "--gap", gap]
    command += ["--time-limit", seconds] * bool(seconds)
    for flag, count, seed in (("damage", storms, 0), ("test-damage", unseen, 1)):
        if count:
            save_damage(draw_damage(case, count, wind=wind, seed=seed), folder / f"{flag}.csv")
            command += [f"--{flag}", folder / f"{flag}.csv"]
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = [mpiexec, "-n", ranks] if ranks > 1 else []
    started, before = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
    job = subprocess.run(list(map(str, launcher + command)), capture_output=True, text=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    row = {"method": method, "storms": storms, "ranks": ranks}
    row |= {"seconds": time.monotonic() - started, "cpu_seconds": usage.ru_utime - before.ru_utime}
    row["peak_mb"] = round(usage.ru_maxrss / 977)  # of any rank of any job so far
    if job.returncode:
        return row | {"status": job.stderr.strip().rpartition("\n")[2]}
    result, details = (
        json.loads((folder / n).read_text()) for n in ("staging.json", "details.json")
    )
    row |= {key: result[key] for key in ("status", "objective", "bound", "gap", "as_is")}
    row["first_placement_s"] = next(
        (r["seconds"] for r in details["trace"] if r["objective"]), None
    )
    row |= {
        key: result["run"][key]
        for key in ("restorations", "solving_seconds", "quick_seconds", "longest_quick_seconds")
    }
    row["first_pass_s"] = next(
        (r["seconds"] for r in details["trace"] if r["iteration"] == 0), None
    )
    if test := result["test"]:
        row["unseen"] = test["storms"]
        for rival, name in zip(test["placements"][1:], ("home", "thumb"), strict=True):
            low, high = rival["extra_ci95"] or (None, None)
            row |= {f"{name}_extra": rival["extra"], f"{name}_low": low, f"{name}_high": high}
    return row


def speed_ups(rows: pd.DataFrame) -> pd.DataFrame:
    """By the time until PH's first pass ends. The figure for 64 ranks is estimated from one rank.

    What is not solving is serial. A pass over the storms lasts as long as its longest solve, or
    its fair share of them all. Ranks that wait take up the proof, so this is on the low side.
    """
    rate = 1 / rows.set_index("ranks")["first_pass_s"]
    one = rows.set_index("ranks").loc[1]
    serial = 1 - one["solving_seconds"] / one["seconds"]
    imbalance = one["longest_quick_seconds"] / one["quick_seconds"]
    at_once = min(64, max(one["storms"] / imbalance, 1))
    table = pd.DataFrame({"speed_up": rate / rate[1], "kind": "measured"})
    table.loc[64] = 1 / (serial + (1 - serial) / at_once), "estimated"
    return table.assign(serial_share=serial, imbalance=imbalance).reset_index()


def draw(rows: pd.DataFrame) -> plt.Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3))
    for method, own in rows[rows["part"] == "methods"].groupby("method"):
        left.plot(own["storms"], 100 * own["gap"], "o-", label=method)
        left.legend()
    left.set(xlabel="storms", ylabel="gap, %")
    if "home_extra" in rows:
        own = rows[rows["part"] == "unseen"]
        right.plot(own["storms"], own["home_extra"], "o-")
        right.fill_between(own["storms"], own["home_low"], own["home_high"], alpha=0.2)
    right.set(xlabel="storms planned for", ylabel="saving on unseen storms")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seconds", type=float, default=600, help="each job's time limit")
    parser.add_argument("--storms", type=int, nargs="+", default=[2, 5, 10, 25, 50])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2], help="must include 1")
    study = Study("staging", __doc__, parser)
    args = study.args
    seconds, counts, many = args.seconds, args.storms, max(args.storms)
    jobs = {
        "methods": [("bw33", n, seconds, {"method": m}) for n in counts for m in ("ph", "ef")],
        "unseen": [("bw33", n, seconds, {"unseen": 200}) for n in counts],
        "ranks": [("bw33", many, seconds, {"ranks": n, "gap": 0.001}) for n in args.ranks],
        "targets": [
            ("bw33", 50, seconds, {}),
            ("tpc83", 30, 3 * seconds, {"gap": 0.15}),
            ("bw33", 1, None, {"unseen": 1000, "gap": 0.999}),
        ],
    }
    if study.tiny:
        jobs = {"methods": [("bw33", 1, None, {"ranks": 1, "gap": 0.999})]}

    def task(part: str, name: str, job: tuple) -> Row:
        return {"part": part} | prepare(study.out / "jobs" / name, *job[:3], **job[3])

    named = {
        "-".join(map(str, (part, *job[:3], *job[3].values()))): (part, job)
        for part in args.parts
        for job in jobs.get(part, ())
    }
    rows = study.run({name: partial(task, part, name, job) for name, (part, job) in named.items()})
    if rows is not None:
        study.table(rows)
        if (rows["part"] == "ranks").any():
            study.table(speed_ups(rows[rows["part"] == "ranks"]), "-ranks")
        study.figure(draw(rows))


if __name__ == "__main__":
    main()
