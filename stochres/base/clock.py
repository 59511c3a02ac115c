"""A run's time limit, its count of work, and the flag that calls the run off."""

import math
import threading
import time


class Cancelled(Exception):
    """The run was called off."""


class Clock:
    def __init__(self, limit: float | None = None, started: float | None = None) -> None:
        self.started = time.monotonic() if started is None else started
        self.limit = math.inf if limit is None else limit
        self.cancelled = threading.Event()
        self.work = 0.0  # steers the search, as it is the same on a busy machine

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def left(self) -> float:
        return self.limit - self.elapsed

    def check(self) -> None:
        if self.cancelled.is_set():
            raise Cancelled
