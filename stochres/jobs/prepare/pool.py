"""The ranks as workers. The root hands each task to whichever is free, and solves tasks too.

Each rank solves in a thread, so that its main thread can always answer a message or a signal.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from signal import SIGTERM

from stochres.base.errors import InputError, StochresError
from stochres.base.ranks import Ranks
from stochres.jobs.prepare.subproblem import Outcome, Task
from stochres.solve.supervisor import Supervisor, abandoned

Solve = Callable[[Task, Supervisor], Outcome]
_Reply = Outcome | StochresError | int | None  # a signal's number, or None for "I have stopped"

_POLL = 0.005
_LINGER = 5.0  # seconds for which a solve that was called off may hold up the next


class Pool:
    """`supervisor` is the whole job's, and only tells of signals."""

    def __init__(self, ranks: Ranks, solve: Solve, supervisor: Supervisor) -> None:
        self.size, self.supervisor = ranks.size, supervisor
        self.running: dict[int, Task] = {}  # by rank
        self.busy_seconds = self.longest_quick_seconds = 0.0
        self.quick_seconds, self._quick_solves = 0.0, 0  # the mean of a solve at effort 0
        self._comm = ranks.comm.Dup() if ranks.size > 1 else None
        self._worker = _Worker(solve, ranks)
        self._started: dict[int, float] = {}

    @property
    def has_room(self) -> bool:
        return len(self.running) < self.size

    def submit(self, task: Task) -> None:
        rank = max(set(range(self.size)) - self.running.keys())
        self.running[rank], self._started[rank] = task, time.monotonic()
        if self._comm is not None and rank:
            self._comm.send(task, rank)
        else:
            self._worker.start(task)

    def collect(self) -> Iterator[tuple[Task, Outcome]]:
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
                task, seconds = self.running.pop(rank), time.monotonic() - self._started[rank]
                self.busy_seconds += seconds
                if not task.effort:
                    self._quick_solves += 1
                    self.longest_quick_seconds = max(self.longest_quick_seconds, seconds)
                    self.quick_seconds += (seconds - self.quick_seconds) / self._quick_solves
                yield task, reply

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
        rank, told = self._comm.Get_rank(), False
        while True:
            if reply := self._worker.reply():
                self._comm.send((rank, reply), 0)
            if self.supervisor.signal and not told:
                told = True
                self._comm.send((rank, int(self.supervisor.signal)), 0)
            if self._comm.iprobe(source=0):
                if (task := self._comm.recv(source=0)) is None:
                    break
                self._worker.start(task)
        self._worker.stop()
        self._comm.send((rank, None), 0)


class _Worker:
    def __init__(self, solve: Solve, ranks: Ranks) -> None:
        self._solve, self._ranks = solve, ranks
        self._replies: SimpleQueue[_Reply] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._supervisor = Supervisor(last=False)

    def start(self, task: Task) -> None:
        self._supervisor = Supervisor(last=False)
        self._thread = threading.Thread(target=self._run, args=(task,), daemon=True)
        self._thread.start()

    def reply(self) -> _Reply:
        try:
            return self._replies.get(timeout=_POLL)
        except Empty:
            return None

    def stop(self) -> None:
        self._supervisor.signal = SIGTERM
        if self._thread:
            self._thread.join(0.5)
            abandoned.append(self._thread)
        abandoned[:] = [thread for thread in abandoned if thread.is_alive()]

    def _run(self, task: Task) -> None:
        for thread in abandoned:
            thread.join(_LINGER)
        abandoned[:] = [thread for thread in abandoned if thread.is_alive()]
        try:
            self._replies.put(self._solve(task, self._supervisor))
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
