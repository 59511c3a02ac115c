"""The processes in which OpenDSS runs, as it may crash. Each serves one request at a time."""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable
from importlib.util import find_spec
from itertools import count
from typing import Any

from stochres.base.errors import InputError, StochresError
from stochres.powerflow.engine import on_circuit

_SERVE = "from stochres.powerflow.process import serve; serve()"
_LOCK = threading.Lock()
# By our own process's id, as a fork must not share pipes, and the engine's number.
_CURRENT: dict[tuple[int, int], "EngineProcess"] = {}


class EngineCrashed(Exception):
    pass


class EngineProcess:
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

    def call(self, function: Callable[..., Any], *arguments: object) -> Any:
        child = self.child
        assert child.stdin and child.stdout
        with self.lock:
            try:
                pickle.dump((function, arguments), child.stdin)
                child.stdin.flush()
                failure, result = pickle.load(child.stdout)
            except BaseException as error:
                self.end()  # its next reply would belong to this request
                if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                    raise EngineCrashed from error
                raise
        if failure:
            raise failure
        return result

    def end(self) -> None:
        self.child.kill()
        self.child.wait()


def start_engine(number: int = 0) -> EngineProcess:
    """It takes a moment to load, so a caller who will need it may start it early."""
    with _LOCK:
        process = _CURRENT.get(key := (os.getpid(), number))
        if process is None or process.child.poll() is not None:
            process = _CURRENT[key] = EngineProcess()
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
        try:
            refusal, result = self._process.call(on_circuit, self._slot, method, *arguments)
        except EngineCrashed as error:
            raise StochresError(f"{self._source}: OpenDSS crashed on it") from error
        if refusal:
            raise InputError(f"{self._source}: OpenDSS refuses it: {refusal}")
        return result


def serve() -> None:
    """Until the input ends. A signal to stop is the parent's to handle, which may still check."""
    for name in ("SIGINT", "SIGTERM", "SIGUSR1"):
        signal.signal(getattr(signal, name, signal.SIGINT), signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # whatever the engine asks
    os.dup2(2, 1)  # and whatever it prints
    while requests.peek(1):
        function, arguments = pickle.load(requests)
        reply: Any
        try:
            reply = None, function(*arguments)
        except Exception as error:
            reply = error, None
        replies.write(pickle.dumps(reply))
        replies.flush()
