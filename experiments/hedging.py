"""Deciding before the damage is known: EF against PH; rho; ranks; memory; and whole jobs.

Run it alone, not under mpiexec: it starts the ranks of each job itself.
"""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from _jobs import bw33_with_roads, contingencies, decide
from _neighbours import best_move
from _networks import pandapower_network
from _study import Row, Study, Task

import stochres

METHODS = {"ef": "--method ef", "plain ph": "--plain", "ph": ""}
_INVEST = "invest --budget 1000000"
_NEAR = "targets-prepare-tpc83"  # whose placement is set against its neighbours
_FIXED_WORK = "--plain --ph-iterations 3 --gap 0.999"
_ESTIMATED_RANKS = (64, 1000)
# The case, the command, the storms, and the unseen storms.
TARGETS = {
    "prepare-bw33": ("bw33-roads", "prepare --gap 0.03 --time-limit 300", 50, 0),
    "prepare-tpc83": ("tpc83-storm", "prepare --time-limit 120", 100, 0),
    "invest-bw33": ("bw33-invest", f"{_INVEST} --gap 0.05 --time-limit 600", 50, 200),
    "unseen-bw33": ("bw33-roads", "prepare --gap 0.999 --time-limit 60", 1, 1000),
}


def job(folder: Path, name: str, command: str, storms: int, unseen: int = 0, ranks: int = 2) -> Row:
    case = bw33_with_roads() if name == "bw33-roads" else stochres.load_case(name)
    wind = 17.0 if name == "tpc83-storm" else 20.0  # about six and four faults in a storm
    row = decide(folder, case, command, wind, storms, unseen=unseen, ranks=ranks)
    return row | ({"best_move_saves": best_move(folder)} if folder.name == _NEAR else {})


def weak_sections(folder: Path) -> Row:
    network = pandapower_network(folder.with_name("mv_oberrhein"), "mv_oberrhein")
    return contingencies(folder, stochres.load_case(network), "--time-limit 60")


def tasks_of(args: argparse.Namespace, out: Path) -> dict[str, Task]:
    limited, many = f"{_INVEST} --time-limit {args.seconds:g}", max(args.storms)
    jobs: dict[str, tuple] = {}
    for storms in args.storms:
        for method, option in METHODS.items():
            jobs[f"methods-{method}-{storms}"] = "bw33-invest", f"{limited} {option}", storms
    for rho in args.rho:
        jobs[f"rho-{rho:g}"] = "bw33-invest", f"{limited} --plain --ph-rho {rho}", args.rho_storms
    for ranks in args.ranks:
        jobs[f"ranks-{ranks}"] = "tpc83-storm", f"prepare {_FIXED_WORK}", many, 0, ranks
    for storms in (many, 10 * many):
        jobs[f"memory-{storms}"] = "bw33-invest", f"{_INVEST} {_FIXED_WORK}", storms
    jobs |= {f"targets-{name}": target for name, target in TARGETS.items()}
    if args.tiny:
        jobs = {"methods-ph-1": ("bw33-roads", "prepare --gap 0.999", 1, 0, 1)}
    tasks: dict[str, Task] = {
        name: partial(job, out / name.replace(" ", "-"), *own) for name, own in jobs.items()
    }
    if not args.tiny:
        tasks["targets-contingencies"] = partial(weak_sections, out / "targets-contingencies")
    return {name: task for name, task in tasks.items() if name.startswith(tuple(args.only))}


def speed_ups(rows: pd.DataFrame) -> pd.DataFrame:
    """By the time for as many iterations as every run has done.

    The estimates take what one rank does not spend on storms as serial. The rest lasts as long as
    a rank's fair share, or as the span, which is the sum of each step's longest solve.
    """
    rows = rows.set_index("ranks")
    last, one = min(map(len, rows["iteration_s"])) - 1, rows.loc[1]
    seconds = rows["iteration_s"].map(lambda own: own[last])
    table = pd.DataFrame({"speed_up": seconds[1] / seconds, "kind": "measured"})
    serial, span = one["serial_share"], one["span_share"]
    for ranks in _ESTIMATED_RANKS:
        table.loc[ranks] = 1 / (serial + max(span, (1 - serial) / ranks)), "estimated"
    return table.assign(iterations=last + 1, serial_share=serial, span_share=span).reset_index()


def draw(rows: pd.DataFrame, out: Path) -> plt.Figure:
    figure, (cost, gap, rho) = plt.subplots(1, 3, figsize=(10, 3))
    compared = rows[rows["job"].str.startswith("methods-")]
    for method in METHODS:
        own = compared[compared["job"].str.match(rf"methods-{method.replace(' ', '-')}-\d")]
        if "objective" in own and len(own):
            as_is = own["storms"].map(compared.groupby("storms")["as_is"].min())
            cost.plot(own["storms"], 100 * own["objective"] / as_is, "o-", label=method)
            gap.plot(own["storms"], 100 * own["gap"], "o-")
            cost.legend()
    cost.set(xlabel="storms", ylabel="cost, % of buying nothing")
    gap.set(xlabel="storms", ylabel="gap, %")
    for name in rows["job"][rows["job"].str.startswith("rho-") & (rows["exit"] == 0)]:
        record = pd.read_csv(out / name / "ph.csv")
        rho.plot(record["iteration"], record["primal_residual"], label=name.replace("-", " "))
        rho.legend()
    rho.set(xlabel="iteration of plain PH", ylabel="primal residual")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser()
    add = parser.add_argument
    add("--only", nargs="+", default=[""], metavar="PREFIX", help="a prefix of the jobs' names")
    add("--seconds", type=float, default=90, help="the time limit, but for the targets")
    add("--storms", type=int, nargs="+", default=[2, 10, 50])
    add("--rho", type=float, nargs="+", default=[0.01, 0.1, 1.0])
    add("--rho-storms", type=int, default=10)
    add("--ranks", type=int, nargs="+", default=[1, 2], help="must include 1")
    study = Study("hedging", __doc__, parser)
    out = study.out.resolve() / "jobs"
    if (rows := study.run(tasks_of(study.args, out))) is None:
        return
    study.table(rows.drop(columns="iteration_s", errors="ignore"))
    if len(by_ranks := rows[rows["job"].str.startswith("ranks-")]):
        study.table(speed_ups(by_ranks), "-ranks")
    study.figure(draw(rows, out))


if __name__ == "__main__":
    main()
