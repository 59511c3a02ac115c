"""The `stochres` process: streams, signals and exit codes."""

import contextlib
import io
import logging
import os
import signal
import sys
import time
import traceback
from argparse import Namespace
from typing import Any, NoReturn

from stochres.base.errors import InputError, NoPlanError, StochresError, Stopped
from stochres.base.ranks import launched_rank, launched_ranks, world
from stochres.cli.parser import build_parser
from stochres.cli.progress import LiveHandler

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ROOT_FIRST = 3.0  # seconds for the root to report an error that every rank has met


def main() -> NoReturn:
    started, is_root = time.monotonic(), launched_rank() == 0
    args = _parse(is_root)
    args.started = started
    _set_up_streams(is_root)
    for number in _STOP_SIGNALS:
        signal.signal(number, _stop)
    # The ranks and the solver's threads take the cores; BLAS would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        code, text = args.run(args)
    except (InputError, NoPlanError) as error:
        _fail(str(error), error.exit_code, is_root, shared=True)
    except Stopped as stop:
        missing = "an interval" if args.command == "assess" else "a plan"
        kept = "; the best plan so far was written" if stop.plan else f" before there was {missing}"
        _fail(f"stopped{kept}", stop.exit_code, is_root, shared=False)
    except MemoryError:
        advice = "use fewer scenarios or periods, or a machine with more memory"
        _fail(f"the memory ran out; {advice}", StochresError.exit_code, is_root, shared=False)
    except Exception as error:
        if os.environ.get("STOCHRES_DEBUG"):
            traceback.print_exc()
        unexpected = (
            f"internal error: {type(error).__name__}: {error} (STOCHRES_DEBUG=1 shows where)"
        )
        message = str(error) if isinstance(error, StochresError) else unexpected
        _fail(message, StochresError.exit_code, is_root, shared=False)
    if is_root:
        with contextlib.suppress(BrokenPipeError):
            print(text, flush=True)
    _exit(code, together=code < 128)


def _parse(is_root: bool) -> Namespace:
    parser = build_parser()
    with contextlib.ExitStack() as quiet:
        if not is_root:
            quiet.enter_context(contextlib.redirect_stdout(io.StringIO()))
            quiet.enter_context(contextlib.redirect_stderr(io.StringIO()))
        args = parser.parse_args()
        if args.version:
            from importlib.metadata import version

            print(f"stochres {version('stochres')}")
            parser.exit()
        if args.command is None:
            parser.error("name a command; --help lists them")
    return args


def _set_up_streams(is_root: bool) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    log = logging.getLogger("stochres")
    is_live = sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
    handler = LiveHandler if is_live else logging.StreamHandler
    log.addHandler(handler(sys.stderr) if is_root else logging.NullHandler())
    log.setLevel(logging.DEBUG if os.environ.get("STOCHRES_DEBUG") else logging.INFO)
    log.propagate = False


def _stop(number: int, _: Any) -> NoReturn:
    for each in _STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)  # a launcher often repeats the signal
    raise Stopped(number, None)


def _fail(message: str, code: int, is_root: bool, *, shared: bool) -> NoReturn:
    """`shared`: every rank has the same error, and knows it."""
    if not is_root and not shared:
        time.sleep(_ROOT_FIRST)
        message = f"rank {launched_rank()} failed: {message}"
    if is_root or not shared:
        print(f"stochres: {message}", file=sys.stderr, flush=True)
    _exit(code, together=shared)


def _exit(code: int, *, together: bool) -> NoReturn:
    """Leave without waiting for abandoned work, and take the other ranks along if need be."""
    supervisor = sys.modules.get("stochres.solve.supervisor")
    abandoned = bool(supervisor and supervisor.abandoned)
    if launched_ranks() > 1 and world.cache_info().currsize and (abandoned or not together):
        time.sleep(0.3)  # lets the launcher pass our last words on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own
        world().comm.Abort(code)
    if abandoned:
        _end_solver_processes()
        os._exit(code)
    sys.exit(code)


def _end_solver_processes() -> None:
    """A solver that runs as a program of its own would outlive us."""
    from pathlib import Path

    for listing in Path("/proc/self/task").glob("*/children"):
        with contextlib.suppress(OSError):
            for child in listing.read_text().split():
                os.kill(int(child), signal.SIGKILL)
