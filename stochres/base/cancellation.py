"""Lets long work, such as building a model, notice that its thread's run was called off."""

import threading

from stochres.base.clock import Clock

_current = threading.local()


def watch(clock: Clock) -> None:
    """From now on, this thread works for the run that `clock` times."""
    _current.clock = clock


def check_cancelled() -> None:
    if clock := getattr(_current, "clock", None):
        clock.check()
