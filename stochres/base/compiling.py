"""How the searches are compiled by numba, and kept on disk."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite.binding import parse_assembly
from numba import njit
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from stochres.base import references
from stochres.base.kernels import KERNELS

# Reference counting of the arrays inside the tuples would take most of the time.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Only compiled code may call these: leaving out their Python wrappers saves compile time.
_INNER: dict[str, Any] = {**_SETTINGS, "no_cpython_wrapper": True, "forceinline": True}
compiled: Any = njit(**_INNER)
allocating: Any = njit(**{**_INNER, "_nrt": True, "forceinline": False})


def entry(*modules: str, allocates: bool = False) -> Callable[[Any], Any]:
    """For a function that Python calls. `modules` are those beside it whose code it uses."""

    def decorate(function: Any) -> Any:
        own = Path(function.__code__.co_filename)
        return _cached(function, [own.with_stem(stem) for stem in modules], allocates=allocates)

    return decorate


@cache
def compiled_kernel(function: Any) -> Any:
    """The compiled form of a `kernel`, and of all that it calls."""
    for each, inline in KERNELS.items():
        register_jitable(**_SETTINGS, forceinline=inline, pipeline_class=_ForLinking)(each)
    files = {references.__file__, *(each.__code__.co_filename for each in KERNELS)}
    return _cached(function, sorted(map(Path, files)))


def _cached(function: Any, sources: list[Path], *, allocates: bool = False) -> Any:
    # numba watches only the function's own file, so the name tells it of other changes.
    function.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, sources))):08x}"
    dispatcher = njit(**{**_SETTINGS, "nogil": True, "_nrt": allocates})(function)
    with suppress(RuntimeError, OSError):  # no folder to keep it in
        dispatcher._cache = _Cache(function)
    return dispatcher


def is_compiled(function: Any) -> bool:
    """Whether the first call will be quick."""
    cache = function._cache
    codegen = function.targetctx.codegen()
    return bool(function.signatures) or (isinstance(cache, _Cache) and cache.holds(codegen))


class _Unlinked(JITCodeLibrary):
    """numba would optimise a kernel and make its machine code anew for each one that calls it,
    which takes two thirds of the time. Only the outermost needs that."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        whole = self._final_module
        environments = (str(each) for each in whole.global_variables if "NumbaEnv" in each.name)
        self._final_module = parse_assembly("\n".join(environments))
        super()._finalize_final_module()
        self._final_module = whole


class _ForLinking(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unlinked(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Cache(FunctionCache):
    """numba's own, but a full disk or a damaged file only costs the time to compile."""

    def holds(self, codegen: Any) -> bool:
        """Code for another CPU, numba or source does not count: nodes may share the folder."""
        with suppress(Exception):
            wanted = self._index_key(None, codegen)[1:]
            return any(
                key[1:] == wanted and Path(self.cache_path, name).exists()
                for key, name in self._cache_file._load_index().items()
            )
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()  # so that it can be written anew
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
