"""Runs the search in a thread, so that a signal, the time limit or a failed rank ends it at once.

Solvers and MPI collectives cannot be trusted to return promptly. So nobody waits for them:
the root takes the best checked plan as it stands, and the rest of the work is abandoned.
"""

import atexit
import gc
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Self

from stochres.base.clock import Cancelled
from stochres.base.errors import SolverError, StochresError
from stochres.solve import stopping
from stochres.solve.search import Search, is_solver_failure

_POLL = 0.02
_FIRST_PLAN = 10.0  # seconds past the limit that the check of the first plan may take
_ROOT_REPLY = 60.0
_NEWS = 77  # message tag

abandoned: list[threading.Thread] = []  # work that may still be running


class _RankError(StochresError):
    """Another rank met an error that no solver caused."""


class Supervisor:
    """Inside its `with` block, Ctrl-C and SIGTERM are only noted: results get written whole."""

    def __init__(self, *, last: bool) -> None:
        """`last`: the process ends after this solve, so even other ranks may be left behind."""
        self.signal: int | None = None
        self.in_step = True  # every rank has finished, so they can still talk
        self._last = last
        self._errors: list[BaseException] = []

    def __enter__(self) -> Self:
        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        self._handlers = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_IGN if self._last else handler)

    def run(self, search: Search, work: Callable[[], None]) -> None:
        ranks = search.ranks
        control = ranks.comm.Dup() if ranks.size > 1 else None

        def guarded() -> None:
            try:
                work()
                ranks.wait()
            except Cancelled:
                pass
            except BaseException as error:
                self._errors.append(error)

        worker = threading.Thread(target=guarded, name="stochres-search", daemon=True)
        worker.start()
        while worker.is_alive() and not (self.signal or self._errors or self._overdue(search)):
            worker.join(_POLL)
            # Only the root gets news, but probing also moves mpi-sppy's windows along.
            if control is not None and control.iprobe(tag=_NEWS):
                self.signal, errors = control.recv(tag=_NEWS)
                self._errors += errors
        errors = list(self._errors)
        if control is not None and (errors or self.signal or worker.is_alive()):
            self.in_step = False
            if not ranks.is_root:
                # The root writes the plan or the message, and ends the whole job.
                control.send((self.signal, [_portable(e, ranks.rank) for e in errors]), 0, _NEWS)
                time.sleep(_ROOT_REPLY)
        cut_short = worker.is_alive()
        search.clock.cancelled.set()
        worker.join(0.2)
        if worker.is_alive() or not self.in_step:
            abandoned.append(worker)
            if self._last:
                _yield_to_this_thread()
        for error in errors:
            if not (self.in_step or (self._last and ranks.is_root)):
                raise error
            search.give_up("The search", error)
        if self.signal or errors:
            search.stop(stopping.SIGNAL if self.signal else stopping.SOLVER_FAILURE)
        else:
            search.stop(stopping.TIME_LIMIT if cut_short else None)

    def _overdue(self, search: Search) -> bool:
        if not search.ranks.is_root or (search.ranks.size > 1 and not self._last):
            return False
        return search.clock.left < (search.seconds_to_write if search.begun else -_FIRST_PLAN)

    def _note(self, number: int, _: Any) -> None:
        self.signal = self.signal or number


def _yield_to_this_thread() -> None:
    """Abandoned work runs on to its next check of the clock. It must not slow the writing down."""
    gc.disable()  # a collection would walk through all of a half-built model
    sys.setswitchinterval(1e-4)  # each release of the interpreter's lock would cost 5 ms


def _portable(error: BaseException, rank: int) -> BaseException:
    if isinstance(error, MemoryError):
        return MemoryError()
    text = str(error) if isinstance(error, StochresError) else f"{type(error).__name__}: {error}"
    kind = SolverError if is_solver_failure(error) else _RankError
    return kind(f"rank {rank} failed: {text}")


@atexit.register
def _await_abandoned() -> None:
    """A solver that outlives the interpreter would crash it."""
    for worker in abandoned:
        worker.join(_ROOT_REPLY)
