"""Whether the methods of a user's component would be called as its author meant."""

import inspect
from collections.abc import Iterator
from difflib import SequenceMatcher
from types import CodeType

from stochres.base.errors import InputError
from stochres.model.component import Component
from stochres.model.guard import blaming

# Each with its parameters after `self`.
_HOOKS = {
    name: list(inspect.signature(member).parameters)[1:]
    for name, member in vars(Component).items()
    if callable(member) and name[0] != "_" and name != "read_keys"
}
_NEARLY_SAME, _SIMILAR = 0.88, 0.7  # of two names


def check_hooks(own: Component) -> None:
    methods = dict(inspect.getmembers(type(own), inspect.isfunction))
    codes = (inspect.unwrap(method).__code__ for method in methods.values())
    called = {name for code in codes for name in _names_in(code)}
    for name in sorted(methods.keys() - called - vars(Component).keys()):
        with blaming(own, name):
            for hook in (hook for hook in _HOOKS if _is_meant_for(own, name, hook)):
                cure = "call it from" if own._overrides(hook) else "name it"
                raise InputError(f"`{name}` would never be called; {cure} `{hook}`")
    if not (hooks := list(filter(own._overrides, _HOOKS))):
        with blaming(own):
            raise InputError(f"it would do nothing, as it has none of {', '.join(_HOOKS)}")
    for hook in hooks:
        with blaming(own, hook):
            if inspect.iscoroutinefunction(method := getattr(own, hook)):
                raise InputError(f"`{hook}` would never be awaited; remove `async`")
            if not _fits(method, hook):
                raise InputError(f"`{hook}` takes (self, {', '.join(_HOOKS[hook])})")


def _is_meant_for(own: Component, name: str, hook: str) -> bool:
    method, likeness = getattr(own, name), SequenceMatcher(None, name.casefold(), hook).ratio()
    if own._overrides(hook):
        return likeness >= _NEARLY_SAME and _fits(method, hook)
    # Only these two hooks could hand it a `first` or a `point`.
    takes = list(inspect.signature(method).parameters)
    needs_it = hook in ("plan", "operate") and takes == _HOOKS[hook]
    return needs_it or likeness >= (_SIMILAR if _fits(method, hook) else _NEARLY_SAME)


def _fits(method: object, hook: str) -> bool:
    try:
        inspect.signature(method).bind(*_HOOKS[hook])  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    return True


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        yield from _names_in(constant) if isinstance(constant, CodeType) else ()
