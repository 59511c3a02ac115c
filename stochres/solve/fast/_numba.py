"""How the searches are compiled by numba, and kept on disk."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

COMPILE_SECONDS = 30  # with less time than this, a search goes without what is not yet compiled

# Reference counting of the arrays inside the tuples would take most of the time.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Only compiled code may call these: leaving out their Python wrappers saves compile time.
_INNER: dict[str, Any] = {**_SETTINGS, "no_cpython_wrapper": True, "forceinline": True}
compiled: Any = njit(**_INNER)
allocating: Any = njit(**{**_INNER, "_nrt": True, "forceinline": False})


def entry(*modules: str, allocates: bool = False) -> Callable[[Any], Any]:
    """For a function that Python calls. `modules` are those beside it whose code it uses."""

    def decorate(function: Any) -> Any:
        # numba watches only the function's own file, so the name tells it of other changes.
        own = Path(function.__code__.co_filename)
        sources = b"".join(own.with_stem(stem).read_bytes() for stem in modules)
        function.__qualname__ += f"_{zlib.crc32(sources):08x}"
        settings = {**_SETTINGS, "nogil": True, "_nrt": allocates}
        try:
            return njit(cache=True, **settings)(function)
        except RuntimeError:  # no folder to keep it in
            return njit(**settings)(function)

    return decorate


def is_compiled(function: Any) -> bool:
    folder = function.stats.cache_path
    index = f"*.{function.py_func.__qualname__}-*.nbi"
    return bool(function.signatures or (folder and any(Path(folder).glob(index))))
