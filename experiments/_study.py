"""What the studies share: tasks that are done once, by whichever rank or shard they fall to."""

import argparse
import json
import os
import sys
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

Row = dict[str, Any]
Task = Callable[[], Row]

plt.switch_backend("agg")
plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9})


class Study:
    def __init__(
        self, name: str, description: str | None, parser: argparse.ArgumentParser | None = None
    ) -> None:
        parser = parser or argparse.ArgumentParser()
        parser.description = description
        parser.add_argument("--out", type=Path, default=Path("experiments/out") / name)
        parser.add_argument("--tiny", action="store_true", help="a smoke test, not a result")
        parser.add_argument(
            "--shard", type=_shard, default=(0, 1), metavar="I/N", help="do share I of N, from 0"
        )
        self.args = parser.parse_args()
        self.name, self.tiny = name, bool(self.args.tiny)
        self.out: Path = self.args.out
        self.done = self.out / ("tiny-tasks" if self.tiny else "tasks")
        self.done.mkdir(parents=True, exist_ok=True)
        self.rank, self.ranks = _mpi_position()

    def run(self, tasks: Mapping[str, Task]) -> pd.DataFrame | None:
        """Do this process's share. Returns every task's row, or None while some are missing."""
        shard, shards = self.args.shard
        for name in list(tasks)[shard::shards][self.rank :: self.ranks]:
            if self.result(name) is None:
                print(f"{self.name}: {name}", file=sys.stderr, flush=True)
                self.store(name, tasks[name]())
        rows = [self.result(name) for name in tasks]
        return None if None in rows else pd.DataFrame(rows)

    def result(self, name: str) -> Row | None:
        path = self.done / f"{name}.json"
        return json.loads(path.read_text()) if path.exists() else None

    def store(self, name: str, row: Row) -> None:
        _replace(self.done / f"{name}.json", lambda path: path.write_text(json.dumps(row)))

    def table(self, frame: pd.DataFrame, suffix: str = "") -> None:
        _replace(
            self.out / f"{self.name}{suffix}.csv", lambda path: frame.to_csv(path, index=False)
        )
        print(frame.to_string(index=False, float_format=lambda value: f"{value:,.6g}"), end="\n\n")

    def figure(self, figure: Any, suffix: str = "") -> None:
        figure.set_layout_engine("constrained")
        _replace(
            self.out / f"{self.name}{suffix}.png",
            lambda path: figure.savefig(path, format="png", dpi=110),
        )


def _replace(path: Path, write: Callable[[Path], object]) -> None:
    """Two ranks may finish together, and a killed job must leave no half file."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    write(temporary)
    temporary.replace(path)


def _shard(text: str) -> tuple[int, int]:
    index, count = map(int, text.split("/"))
    if not 0 <= index < count:
        raise ValueError(text)
    return index, count


def _mpi_position() -> tuple[int, int]:
    if not any(name in os.environ for name in ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "PMIX_RANK")):
        return 0, 1
    from mpi4py import MPI

    return MPI.COMM_WORLD.Get_rank(), MPI.COMM_WORLD.Get_size()
