"""A fingerprint of the user's components, by which a checkpoint knows that they are unchanged."""

import dis
import hashlib
import sys
from collections.abc import Iterable, Mapping, Set
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from stochres.model.component import Component

_OF_CLASSES = ("__init__", "__call__")  # the other special names are Python's bookkeeping


def components_digest(components: Iterable[Component]) -> str | None:
    """Of their attributes, their code, and all that it names in the user's own modules."""
    own = [component for component in components if not component._built_in]
    walk = _Walk({type(component).__module__.partition(".")[0] for component in own})
    return walk.digest([(each, _extension_file(each)) for each in own]) if own else None


def _extension_file(component: Component) -> Path | None:
    """A script's whole text must not count: it changes when `resume=True` is added."""
    module = type(component).__module__
    is_extension = module.startswith("stochres_extension_")
    return Path(sys.modules[module].__file__ or "") if is_extension else None


class _Walk:
    def __init__(self, packages: set[str]) -> None:
        self._packages = packages
        self._seen: dict[int, tuple[object, str]] = {}  # held, so that no other takes its id

    def digest(self, value: Any) -> str:
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a cycle"
            text = repr(self._parts(value))
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()[:32]
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> object:
        match value:
            case None | str() | bytes() | int() | float():
                return value
            case Path():
                return value.read_bytes() if value.is_file() else b""
            case Mapping():
                return sorted(self.digest(item) for item in value.items())
            case Set():
                return sorted(self.digest(item) for item in value)
            case list() | tuple():
                return [self.digest(item) for item in value]
            case CodeType():
                return value.co_code, value.co_names, self.digest(value.co_consts)
            case staticmethod() | classmethod():
                return self.digest(value.__func__)
            case property():
                return self.digest(value.fget)
            case ModuleType():
                return self._members(value) if self._is_own(value.__name__) else value.__name__
            case type() if self._is_own(value.__module__):
                return self._members(value), self.digest(value.__bases__)
            case FunctionType() if self._is_own(value.__globals__.get("__name__", "")):
                named = {name: value.__globals__.get(name) for name in _globals(value.__code__)}
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                defaults = value.__defaults__, value.__kwdefaults__
                return self.digest((value.__code__, named, cells, defaults))
            case _ if callable(value) and hasattr(value, "__wrapped__"):
                return self.digest(value.__wrapped__)
            case type() | FunctionType():
                return value.__qualname__
        try:
            recipe = value.__reduce_ex__(4)  # as pickle would take it apart
        except Exception:  # a lock, or an open file
            return type(value).__qualname__
        return self.digest([list(part) if hasattr(part, "__next__") else part for part in recipe])

    def _members(self, owner: object) -> object:
        names = (name for name in vars(owner) if not name.startswith("__") or name in _OF_CLASSES)
        return self.digest({name: vars(owner)[name] for name in names})

    def _is_own(self, module: str) -> bool:
        package, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", "")
        is_library = package in {"stochres", *sys.stdlib_module_names} or "-packages" in str(file)
        return package in self._packages or not is_library


def _globals(code: CodeType) -> set[str]:
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    inner = (_globals(each) for each in code.co_consts if isinstance(each, CodeType))
    return names.union(*inner) - {"__file__"}
