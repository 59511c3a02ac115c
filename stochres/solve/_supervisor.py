"""Runs the search in a thread, so that a signal, the time limit or a failed rank can end it at once.

Solvers and MPI collectives cannot be trusted to return promptly. So nobody waits for them:
the root takes the best checked plan as it stands, and the rest of the work is abandoned.
"""

import atexit
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stochres._base.clock import Cancelled
from stochres._base.errors import StochresError
from stochres.solve._search import Search

_POLL = 0.02
_GRACE = 1.0  # seconds for the work to end by itself
_GRACE_OF_RANKS = 60.0
_ROOT_REPLY = 30.0
_NEWS = 77  # message tag

abandoned: list[threading.Thread] = []  # work that may still be running


@dataclass(frozen=True)
class Ending:
    signal: int | None = None
    error: BaseException | None = None


def supervise(search: Search, work: Callable[[], None]) -> Ending:
    """Under MPI, an ending with a signal or an error returns on the root alone."""
    ranks, news = search.ranks, list[Ending]()
    control = ranks.comm.Dup() if ranks.size > 1 else None

    def run() -> None:
        try:
            work()
            ranks.wait()
        except Cancelled:
            pass
        except BaseException as error:
            news.append(Ending(error=error))

    def on_signal(number: int, _: Any) -> None:
        news.append(Ending(signal=number))

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    handlers = {number: signal.signal(number, on_signal) for number in numbers}
    worker = threading.Thread(target=run, name="stochres-search", daemon=True)
    try:
        worker.start()
        # Ranks that are left behind would deadlock, so they get longer to finish together.
        grace = 0.0 if control is None else _GRACE_OF_RANKS
        while worker.is_alive() and not news and (search.clock.left > -grace or not ranks.is_root):
            worker.join(_POLL)
            # Only the root gets news, but probing also moves mpi-sppy's windows along.
            if control is not None and control.iprobe(tag=_NEWS):
                news.append(control.recv(tag=_NEWS))
        if news and control is not None and not ranks.is_root:
            _tell_root(control, news[0], ranks.rank)
        search.clock.cancelled.set()
        worker.join(_GRACE if control is None else 0)
        if worker.is_alive() or (news and control is not None):
            abandoned.append(worker)
        return news[0] if news else Ending()
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _tell_root(control: Any, ending: Ending, rank: int) -> None:
    """The root then writes the plan or the message, and ends the whole job."""
    if ending.error is not None:
        cause = ending.error
        text = (
            str(cause) if isinstance(cause, StochresError) else f"{type(cause).__name__}: {cause}"
        )
        ending = Ending(error=StochresError(f"rank {rank} failed: {text}"))
    control.send(ending, dest=0, tag=_NEWS)
    time.sleep(_ROOT_REPLY)


@atexit.register
def _await_abandoned() -> None:
    """A solver that outlives the interpreter would crash it."""
    for worker in abandoned:
        worker.join(_ROOT_REPLY)
