"""The public surface as plain data. `released.json` holds that of the last release."""

import inspect
from importlib import import_module

import stochres
from stochres.cli.parser import build_parser

# Types that the public ones hold or return, so that programs use their fields too.
_PARTS = {
    "case._types": "Bus Branch Substation Generator Pv Depot Fleet",
    "plan._types": "Period MegTrip Step",
    "case.importers._import": "Imported",
    "report._comparison": "MethodResult",
}


def callables():
    """By name: each parameter as it would be written, with a `*` before the keyword-only ones."""
    driver = import_module("stochres.sppy_model")
    members = {name: getattr(stochres, name) for name in stochres.__all__}
    members |= {f"sppy_model.{name}": getattr(driver, name) for name in driver.__all__}
    for module, names in _PARTS.items():
        members |= {n: getattr(import_module(f"stochres.{module}"), n) for n in names.split()}
    return {name: _parameters(member) for name, member in members.items()}


def commands():
    """By command: each argument with its default, and the choices that it takes."""
    (subparsers,) = build_parser()._subparsers._group_actions
    return {
        name: [word for action in parser._actions[1:] for word in _words(action)]
        for name, parser in subparsers.choices.items()
    }


def _parameters(member):
    try:
        parameters = inspect.signature(member).parameters.values()
    except ValueError:  # an exception with no arguments of its own
        return []
    return [
        "*" * (each.kind == each.KEYWORD_ONLY) + str(each.replace(annotation=each.empty))
        for each in parameters
    ]


def _words(action):
    for name in action.option_strings or [action.dest]:
        kind = getattr(action.type, "__name__", type(action).__name__.strip("_"))
        yield f"{name} {kind}" + ("" if action.required else f"={action.default}")
        yield from (f"{name} {choice}=" for choice in action.choices or ())
