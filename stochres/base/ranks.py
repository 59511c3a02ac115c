"""The MPI ranks of this job. A plain process is one rank, and never loads MPI."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

from stochres.base.errors import InputError, StochresError

T = TypeVar("T")

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
MPI_ADVICE = (
    'install stochres with the "mpi" extra, which brings its own MPI; on a cluster, load the '
    'site\'s MPI and use the "cluster" extra (docs/cluster.md)'
)


class Ranks:
    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def wait(self) -> None:
        """A barrier that sleeps: MPI's own spins, and takes a core from the rank at work."""
        if self.size > 1:
            request, pause = self.comm.Ibarrier(), 1e-4
            while not request.Test():
                time.sleep(pause)
                pause = min(pause * 1.5, 0.01)

    def broadcast(self, value: T) -> T:
        """The root's value."""
        self.wait()
        return value if self.size == 1 else self.comm.bcast(value)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        self.wait()
        return [value] if self.size == 1 else self.comm.allgather(value)

    def map(self, work: Callable[[Any], T], items: Sequence[Any], threads: int) -> list[T]:
        """Share the items among the ranks and their threads. Every rank gets every result."""
        own = items[self.rank :: self.size]
        with ThreadPoolExecutor(threads) as pool:
            done = list(pool.map(work, own) if len(own) > 1 else map(work, own))
        by_rank = self.gather(done)
        return [by_rank[index % self.size][index // self.size] for index in range(len(items))]

    def together(self, work: Callable[[], T]) -> T:
        """Run `work` on each rank. If it fails on any, all raise the same error."""
        failure = None
        try:
            result = work()
        except StochresError as error:
            failure = error
        for first in filter(None, self.gather(failure)):
            raise first
        return result

    def on_root(self, work: Callable[[], T]) -> T:
        """Run `work` once, and give every rank its result or its error."""
        result: Any = self.together(lambda: work() if self.is_root else None)
        return self.broadcast(result)


def launched_ranks() -> int:
    """How many ranks the launcher says it started."""
    # `srun --pty` gives its terminal to one task, and what is typed there runs alone.
    if "SLURM_PTY_PORT" in os.environ and not _has_own_launcher():
        return 1
    name = _size_variable()
    return int(os.environ[name]) if name else 1


def _size_variable() -> str | None:
    return next((name for name in _SIZE_VARIABLES if os.environ.get(name, "").isdigit()), None)


def _has_own_launcher() -> bool:
    """Whether mpiexec, or a further srun, was called from the shell of an `srun --pty`."""
    by_mpiexec = "OMPI_COMM_WORLD_SIZE" in os.environ or "MPI_LOCALNRANKS" in os.environ
    # A further srun hands on the shell's variables, but gives its tasks no terminal.
    return by_mpiexec or not _has_terminal()


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def launched_rank() -> int:
    """This process's rank by the launcher's word, for use before MPI is loaded."""
    names = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
    ranks = (os.environ.get(name, "") for name in names if launched_ranks() > 1)
    return next((int(rank) for rank in ranks if rank.isdigit()), 0)


@cache
def world() -> Ranks:
    expected = launched_ranks()
    if expected == 1:
        return Ranks()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"started on {expected} ranks, but MPI cannot load: {MPI_ADVICE}"
        ) from error
    if MPI.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"started on {expected} ranks, but MPI sees one. If this process is meant to run "
            f"alone, unset {_size_variable()}. Otherwise the launcher and mpi4py use "
            f"different MPI libraries; {MPI_ADVICE}"
        )
    return Ranks(MPI.COMM_WORLD.Dup())


def default_threads(ranks: Ranks) -> int:
    """One thread per rank; a lone process takes the cores it may use, up to eight."""
    if ranks.size > 1 or launched_ranks() > 1:
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    return min(8, len(affinity(0)) if affinity else os.cpu_count() or 1)
