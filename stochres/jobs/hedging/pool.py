"""The ranks as workers. The root hands each task to whichever is free, and solves tasks too.

Each rank solves in a thread, so that its main thread can always answer a message or a signal.
"""

import gc
import logging
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from signal import SIGTERM
from statistics import fmean
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from stochres.base.errors import InputError, StochresError
from stochres.base.ranks import Ranks
from stochres.solve.supervisor import Supervisor, abandoned


class Work(Protocol):
    @property
    def key(self) -> str: ...

    @property
    def effort(self) -> int:
        """Above 0 it may take long, so no other waits behind it."""


T = TypeVar("T", bound=Work)
A = TypeVar("A")


class _Done(NamedTuple):
    key: str
    answer: Any
    seconds: float


_Reply = _Done | StochresError | int | None  # a signal's number, or None for "I have stopped"

R = TypeVar("R")
_POLL = 0.004
_LINGER = 5.0  # seconds for which a solve that was called off may hold up the next
_TIMED = 200  # the latest tasks of each effort
_QUEUED = 2  # short tasks on each rank, so that it never waits for the root


class Pool(Generic[T, A]):
    """`supervisor` is the whole job's, and only tells of signals."""

    def __init__(
        self, ranks: Ranks, solve: Callable[[T, Supervisor], A], supervisor: Supervisor
    ) -> None:
        self._ranks, self.size, self.supervisor = ranks, ranks.size, supervisor
        self.running: dict[str, T] = {}
        self.busy_seconds = 0.0
        self.longest_by_step = [0.0]  # no number of ranks could be quicker than their sum
        self._held: list[dict[str, T]] = [{} for _ in range(ranks.size)]
        self._comm = ranks.comm.Dup() if ranks.size > 1 else None
        self._worker = _Worker(solve, ranks)
        self._times = defaultdict[int, deque[float]](lambda: deque(maxlen=_TIMED))
        self._warm: set[int] = set()

    def seconds(self, effort: int) -> float:
        """The mean of the latest tasks."""
        return fmean(self._times[effort] or [0.0])

    @property
    def has_room(self) -> bool:
        return self._free_rank() is not None

    @property
    def has_idle_rank(self) -> bool:
        return not all(self._held)

    def submit(self, task: T) -> None:
        rank = self._free_rank()
        assert rank is not None and task.key not in self.running
        self.running[task.key] = self._held[rank][task.key] = task
        if self._comm is not None and rank:
            self._comm.send(task, rank)
        else:
            self._worker.tasks.put(task)

    def collect(self) -> Iterator[tuple[T, A]]:
        """What has been solved, after a short wait. A rank's error is raised here."""
        replies = [(0, self._worker.reply())]
        while self._comm is not None and self._comm.iprobe():
            replies.append(self._comm.recv())
        for rank, reply in replies:
            if isinstance(reply, StochresError):
                raise reply
            if isinstance(reply, int):
                self.supervisor.signal = self.supervisor.signal or reply
            elif reply:
                task = self.running.pop(self._held[rank].pop(reply.key).key)
                # A rank's first task also loads or compiles the search.
                times = self._times[task.effort]
                if rank in self._warm:
                    times.append(reply.seconds)
                self._warm.add(rank)
                self.busy_seconds += reply.seconds
                self.longest_by_step[-1] = max(self.longest_by_step[-1], reply.seconds)
                yield task, reply.answer

    def led_by(self, lead: Callable[[], R]) -> R:
        """The root leads while the other ranks serve. All get its result, and any signal."""
        with quiet_subproblems():
            if not self._ranks.is_root:
                self.serve()
            result = self._ranks.on_root(lead)
        self.supervisor.signal = self._ranks.broadcast(self.supervisor.signal)
        return result

    def close(self) -> None:
        """On the root: call off all work, and let the other ranks return from `serve`."""
        if self._comm is not None:
            for rank in range(1, self.size):
                self._comm.send(None, rank)
        self._worker.stop()
        serving = self.size - 1
        while self._comm is not None and serving:
            if self._comm.iprobe():
                serving -= self._comm.recv()[1] is None
            else:
                time.sleep(_POLL)

    def serve(self) -> None:
        """On the other ranks: solve what the root sends, until it closes the pool."""
        assert self._comm is not None
        rank, told, sending = self._comm.Get_rank(), False, list[Any]()
        while True:
            # A large message blocks until it is received, and the root may be sending one too.
            sending = [each for each in sending if not each.Test()]
            if reply := self._worker.reply():
                sending.append(self._comm.isend((rank, reply), 0))
            if self.supervisor.signal and not told:
                told = True
                sending.append(self._comm.isend((rank, int(self.supervisor.signal)), 0))
            if self._comm.iprobe(source=0):
                if (task := self._comm.recv(source=0)) is None:
                    break
                self._worker.tasks.put(task)
        self._worker.stop()
        for each in (*sending, self._comm.isend((rank, None), 0)):
            each.wait()

    def _free_rank(self) -> int | None:
        """The root comes last, as it has other work."""
        free = (rank for rank in reversed(range(self.size)) if _is_open(self._held[rank]))
        return min(free, key=lambda rank: len(self._held[rank]), default=None)


def _is_open(held: dict[str, Any]) -> bool:
    return len(held) < _QUEUED and all(task.effort <= 0 for task in held.values())


class _Worker:
    def __init__(self, solve: Callable[[Any, Supervisor], Any], ranks: Ranks) -> None:
        self._solve, self._ranks = solve, ranks
        self.tasks: SimpleQueue[Work | None] = SimpleQueue()
        self._replies: SimpleQueue[_Reply] = SimpleQueue()
        self._supervisor, self._is_stopped = Supervisor(last=False), False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def reply(self) -> _Reply:
        try:
            return self._replies.get(timeout=_POLL)
        except Empty:
            return None

    def stop(self) -> None:
        self._is_stopped, self._supervisor.signal = True, SIGTERM
        self.tasks.put(None)
        self._thread.join(0.5)
        gc.unfreeze()
        abandoned[:] = [thread for thread in (*abandoned, self._thread) if thread.is_alive()]

    def _run(self) -> None:
        is_first = True
        while task := self.tasks.get():
            for thread in (each for each in abandoned if each is not self._thread):
                thread.join(_LINGER)
            abandoned[:] = [thread for thread in abandoned if thread.is_alive()]
            self._supervisor, started = Supervisor(last=False), time.monotonic()
            if self._is_stopped:
                return
            try:
                answer = self._solve(task, self._supervisor)
                self._replies.put(_Done(task.key, answer, time.monotonic() - started))
                # Each full collection would else walk through all that has been imported.
                if is_first and not self._is_stopped:
                    gc.freeze()
                is_first = False
            except InputError as error:
                self._replies.put(InputError(str(error)))
            except BaseException as error:  # whatever it is, the root must not wait for this rank
                logging.getLogger("stochres").debug("a storm's solve failed", exc_info=True)
                known = isinstance(error, StochresError)
                cause = str(error) if known else f"{type(error).__name__}: {error}"
                who = f"rank {self._ranks.rank}" if self._ranks.size > 1 else "a storm's solve"
                self._replies.put(StochresError(f"{who} failed: {cause}"))


@contextmanager
def quiet_subproblems() -> Iterator[None]:
    """Thousands of solves would each log their progress."""
    log, thread = logging.getLogger("stochres"), threading.get_ident()

    def is_ours(record: logging.LogRecord) -> bool:
        return record.thread == thread or record.levelno == logging.DEBUG

    log.addFilter(is_ours)
    try:
        yield
    finally:
        log.removeFilter(is_ours)
