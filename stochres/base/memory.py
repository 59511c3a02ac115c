"""How much memory is free, and how much this process has used at most."""

import contextlib
import ctypes
import gc
import math
import re
import sys
from pathlib import Path

_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # cgroup v2 and v1


def available_mb() -> float:
    """The machine's free memory, or less if a control group (a Slurm job, say) sets a limit."""
    limits = [_read_kb("/proc/meminfo", "MemAvailable") / 1000]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if name := _LIMIT_FILES.get(controller):
                root, own = Path("/sys/fs/cgroup", controller), Path(group.lstrip("/"))
                for folder in (own, *own.parents):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int((root / folder / name).read_text()) / 1e6)
    return min(limits)


def reset_peak() -> None:
    """Start a new measurement. Only Linux can; elsewhere the peak is the process's so far."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_mb() -> float:
    peak = _read_kb("/proc/self/status", "VmHWM")
    if math.isinf(peak) and sys.platform != "win32":
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return peak * 1.024 / 1000 if math.isfinite(peak) else 0.0


def _read_kb(path: str, key: str) -> float:
    try:
        match = re.search(rf"^{key}:\s*(\d+)", Path(path).read_text(), re.MULTILINE)
    except OSError:
        return math.inf
    return float(match[1]) if match else math.inf
