"""Real processes, alone or under mpiexec."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

BIN = Path(sys.executable).parent
MPIEXEC = shutil.which("mpiexec", path=BIN) or shutil.which("mpiexec")
PATIENCE = 180  # seconds; only a hang gets near it


def command(*arguments, ranks=1, program=("-m", "stochres")):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, (*program, *arguments))]


def run(*arguments, cwd=None, **how):
    return subprocess.run(
        command(*arguments, **how), capture_output=True, text=True, timeout=PATIENCE, cwd=cwd
    )


def start(*arguments, **how):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(command(*arguments, **how), text=True, **pipes)


def read(path):
    return json.loads(Path(path).read_text())


def wait_for(process, path, ready=lambda data: True):
    """Until the running process has written a JSON file that is `ready`."""
    deadline = time.monotonic() + PATIENCE
    while not (path.exists() and ready(data := read(path))):
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return data


def family(pid):
    """A process and all its descendants."""
    listings = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for listing in listings for child in listing.read_text().split()]
    return [pid, *(member for child in children for member in family(child))]
