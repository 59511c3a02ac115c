"""What the studies share: tasks that are done once, by whichever rank or shard they fall to."""

import argparse
import io
import json
import os
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

import stochres
from stochres.base.files import Output
from stochres.case.bundled import bundled_folder
from stochres.resources.digest import _Walk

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
        with _refusals():
            self._output = Output("study", [self.out / f"{name}.{kind}" for kind in ("csv", "png")])
        self.done.mkdir(parents=True, exist_ok=True)
        self.rank, self.ranks = _mpi_position()

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """For `file_of`: which shard or rank does a task is none of its settings."""
        return Study, (self.name,)

    def run(self, tasks: Mapping[str, Task], *settings: object) -> pd.DataFrame | None:
        """Do this process's share. Returns every task's row, or None while some are missing.

        `settings` are whatever else the results depend on.
        """
        shared = _digest(settings)
        files = {name: self.file_of(name, task, shared) for name, task in tasks.items()}
        shard, shards = self.args.shard
        for name in list(tasks)[shard::shards][self.rank :: self.ranks]:
            if not files[name].exists():
                print(f"{self.name}: {name}", file=sys.stderr, flush=True)
                store(files[name], tasks[name]())
        if not all(path.exists() for path in files.values()):
            return None
        return pd.DataFrame(json.loads(path.read_text()) for path in files.values())

    def file_of(self, name: str, task: Task, settings: str = "") -> Path:
        """Its name changes with the task's arguments, the code and data it names, and stochres."""
        return self.done / f"{name}-{_digest((task, settings, _sources()))}.json"

    def table(self, frame: pd.DataFrame, suffix: str = "") -> None:
        print(frame.to_string(index=False, float_format=lambda value: f"{value:,.6g}"), end="\n\n")
        with _refusals():
            self._output.write({self.out / f"{self.name}{suffix}.csv": frame.to_csv(index=False)})

    def figure(self, figure: Any, suffix: str = "") -> None:
        figure.set_layout_engine("constrained")
        figure.savefig(image := io.BytesIO(), format="png", dpi=110)
        with _refusals():
            self._output.write({self.out / f"{self.name}{suffix}.png": image.getvalue()})


def store(path: Path, row: Row) -> None:
    """A killed job must leave no half file."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    temporary.write_text(json.dumps(row))
    temporary.replace(path)


def _digest(value: object) -> str:
    return _Walk({"__main__"}).digest(value)[:12]


@cache
def _sources() -> str:
    """What tasks also reach by name or in another process."""
    helpers = sorted(Path(__file__).parent.glob("_*.py"))
    package = sorted(Path(stochres.__file__).parent.rglob("*.py"))
    return _digest((helpers, package, sorted(bundled_folder().rglob("*"))))


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except stochres.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_code)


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
