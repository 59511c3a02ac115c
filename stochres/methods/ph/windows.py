"""Whether this MPI can carry mpi-sppy's spokes, which talk through one-sided windows."""

from stochres.base.ranks import Ranks


def windows_work(ranks: Ranks) -> bool:
    """Every rank calls this. Open MPI 4 refuses windows to threads unless the network has RDMA."""
    from mpi4py import MPI

    try:
        window = MPI.Win.Allocate(8, 8, comm=ranks.comm)
    except (MPI.Exception, NotImplementedError):
        window = None
    # The search runs in a thread of its own, while the main one listens for signals.
    usable = window is not None and MPI.Query_thread() == MPI.THREAD_MULTIPLE
    made, usable_on = zip(*ranks.gather((window is not None, usable)), strict=True)
    if window is not None and all(made):  # freeing it takes every rank
        window.Free()
    return all(usable_on)
