"""This program's side of the OpenDSS engine's processes. Each serves one request at a time."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import weakref
from importlib.util import find_spec
from itertools import count
from typing import Any

from stochres.base.errors import InputError, StochresError

_SERVE = "from stochres.powerflow.engine import serve; serve()"
_LOCK = threading.Lock()
# By our own process's id, as a fork must not share pipes, and the engine's number.
_CURRENT: dict[tuple[int, int], "_Process"] = {}


class _Process:
    def __init__(self) -> None:
        if find_spec("dss") is None:
            raise InputError(
                'a power flow by phase needs dss-python: run `pip install ".[opendss]"` in the '
                "stochres checkout, or `pip install dss-python`"
            )
        self.child = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self.numbers, self.free = count(), list[int]()
        self.lock = threading.Lock()
        atexit.register(self.end)

    def end(self) -> None:
        self.child.kill()
        self.child.wait()


def start_engine(number: int = 0) -> _Process:
    """It takes a moment to load, so a caller who will need it may start it early."""
    with _LOCK:
        process = _CURRENT.get(key := (os.getpid(), number))
        if process is None or process.child.poll() is not None:
            process = _CURRENT[key] = _Process()
        return process


class RemoteCircuit:
    """The engine never frees a circuit's place, so the place of one that is dropped is reused."""

    def __init__(self, source: str, engine: int) -> None:
        self._source, self._process = source, start_engine(engine)
        with _LOCK:
            free = self._process.free
            self._slot = free.pop() if free else next(self._process.numbers)
        weakref.finalize(self, free.append, self._slot)

    def call(self, method: str, *arguments: object) -> Any:
        child = self._process.child
        assert child.stdin and child.stdout
        with self._process.lock:
            try:
                pickle.dump((self._slot, method, arguments), child.stdin)
                child.stdin.flush()
                refusal, result = pickle.load(child.stdout)
            except BaseException as error:
                self._process.end()  # its next reply would belong to this request
                if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                    raise StochresError(f"{self._source}: OpenDSS crashed on it") from error
                raise
        if refusal:
            raise InputError(f"{self._source}: OpenDSS refuses it: {refusal}")
        return result
