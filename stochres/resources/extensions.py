"""The user's own components, from Python files. Only `--extension` runs code: no case or plan."""

import inspect
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from stochres.base.errors import InputError
from stochres.case.text import decode, read_bytes
from stochres.model.component import Component
from stochres.model.guard import describe, place_of

_LARGEST_FILE = 10_000_000


def load_extensions(paths: Iterable[str | Path]) -> list[Component]:
    """Each file's list `components`, or else one of each `Component` class that it defines."""
    return [component for path in paths for component in _load(Path(path))]


def _load(path: Path) -> list[Component]:
    source = decode(path, read_bytes(path, _LARGEST_FILE))
    module = ModuleType(f"stochres_extension_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look their classes up there
    search_path = list(sys.path)
    sys.path.append(str(path.resolve().parent))  # it may import its neighbours
    try:
        exec(compile(source, str(path), "exec"), vars(module))
        found = list(module.components) if hasattr(module, "components") else _instances(module)
    except SyntaxError as error:
        raise InputError(f"{path}: line {error.lineno}: not valid Python: {error.msg}") from error
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, InputError) else describe(error)
        raise InputError(f"{place_of(error) or f'{path}: '}{cause}") from error
    finally:
        sys.path[:] = search_path
    if not found or not all(isinstance(each, Component) for each in found):
        raise InputError(
            f"{path}: components: expected a subclass of stochres.Component, or a list "
            "`components` of their instances"
        )
    return found


def _instances(module: ModuleType) -> list[Component]:
    classes = [value for value in vars(module).values() if isinstance(value, type)]
    own = [c for c in classes if issubclass(c, Component) and c.__module__ == module.__name__]
    return [_instance(each) for each in own if not each.__subclasses__()]


def _instance(kind: type[Component]) -> Component:
    try:
        inspect.signature(kind).bind()
    except TypeError:
        name = kind.__name__
        raise InputError(f"{name} needs arguments; add `components = [{name}(...)]`") from None
    return kind()
