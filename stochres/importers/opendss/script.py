"""Builds an OpenDSS circuit from a script without running the script.

A script can start programs, load libraries and write files, through commands, options and
properties, all of which may be abbreviated. So the engine never sees the user's lines: each is
parsed here, and only the part that describes the circuit is spelled out again and sent.
"""

import math
import re
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from stochres.importers.grid import SourceError, SourceNetwork, note
from stochres.importers.opendss.engine import Engine, cause
from stochres.importers.opendss.stated import CLASSES, Stated
from stochres.importers.opendss.words import (
    FILE_PROPERTIES,
    Parameter,
    complete,
    find_path,
    located,
    parse,
    with_names,
)
from stochres.importers.source import read_source


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Leaving one of these out would cut the feeder in two.
_SERIES_CLASSES = _words("autotrans upfc gicline gictransformer")
# The engine never gets these, as they load libraries, write files or name what is skipped.
_WITHHELD = _words(
    "usermodel userdata shaftmodel shaftdata debugtrace dynamiceq dynout spectrum controlsignal "
    "dynadll dynadata daily yearly duty tdaily tyearly tduty growth cvrcurve"
)
_USER_MODELS = {"generator": "6", "pvsystem": "3", "storage": "3"}
_WATCHED = _words("monitoredobj switchedobj element")
_SHAPED_BY = _words("daily yearly duty")
_SHAPE_PROPERTIES = _words(
    "npts interval sinterval minterval hour mult pmult qmult useactual pmax qmax"
)
_OPTIONS = _words(
    "voltagebases defaultbasefrequency basefrequency frequency loadmult genmult earthmodel "
    "controlmode maxcontroliter maxiterations miniterations tolerance algorithm "
    "allocationfactors cfactors %normal longlinecorrection"
)
# Scripts also set these to colour a plot, with values that are no band around 1 p.u.
_BAND = {"normvminpu": re.compile(r"0?\.[5-9]\d*"), "normvmaxpu": re.compile(r"1\.[0-4]\d*")}
_PASSED_COMMANDS = _words("calcvoltagebases setkvbase makebuslist reprocessbuses setloadandgenkv")
_ELEMENT_COMMANDS = _words("open close enable disable")
# These change the circuit in ways that need what is skipped, such as meters.
_REFUSED_COMMANDS = _words(
    "allocateloads estimate reconductor reduce remove rephase makeposseq obfuscate"
)
_VARIABLE = re.compile(r"(?<![^\s,|])@[^\s,.|]+")
_MAX_LINES = 2_000_000
_MAX_NESTING = 30


class Script:
    """Feeds `engine`, and keeps count of what it held back."""

    def __init__(self, dss: Any, hertz: float | None = None) -> None:
        self.engine, self.stated = Engine(dss), Stated()
        self._send = self.engine.send
        if hertz:
            self._send(f"set defaultbasefrequency={hertz}")
        self.coordinates: dict[str, tuple[float, float]] = {}
        self._probe = dss.DSS.NewContext()  # for asking a class for its properties
        self._probe.Text.Command = "new circuit.probe"
        executive = self._probe.Executive
        self._commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands)]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions)]
        self._classes = {name.lower() for name in self._probe.Classes}
        self._properties: dict[str, list[str]] = {}
        self._variables: dict[str, Parameter] = {}
        self._active = ("", "")
        self._folder = Path()
        self._open_files: list[Path] = []
        self._lines = 0
        self._skipped_commands: set[str] = set()
        self._skipped_options: set[str] = set()
        self._skipped_objects: set[tuple[str, str]] = set()
        self._dynamic: set[tuple[str, str]] = set()
        self._warnings: list[str] = []
        # Load shapes that the engine has not been told of, with the folder of each line.
        self._shapes: dict[str, list[tuple[Path, Parameter]]] = defaultdict(list)
        self._sent_shapes: set[str] = set()
        self.positive_sequence = False
        self.band: dict[str, float] = {}
        self.sets_base_frequency = False

    def load(self, path: Path) -> None:
        text = read_source(path)
        if path.resolve() in self._open_files or len(self._open_files) >= _MAX_NESTING:
            raise SourceError("the redirects go round in a circle")
        self._open_files.append(path.resolve())
        self._folder = path.parent
        in_comment = False
        for number, line in enumerate(text.split("\n"), 1):
            self._lines += 1
            if self._lines > _MAX_LINES:
                raise SourceError(f"the scripts exceed the limit of {_MAX_LINES:,} lines")
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
                continue
            try:
                self._line(line)
            except SourceError as error:
                raise SourceError(f"line {number}: {error}") from error
            except self.engine.error as error:
                raise SourceError(f"line {number}: {cause(error)}") from error
        self._open_files.pop()

    def report(self, grid: SourceNetwork) -> None:
        counts = Counter(kind for kind, _ in self._skipped_objects)
        for kind, count in sorted(counts.items()):
            grid.left_out.append(f"The circuit's {kind} objects ({count}).")
        self.stated.report(grid)
        for node in grid.nodes.values():
            node.band = self.band.get("normvminpu", 0.0), self.band.get("normvmaxpu", math.inf)
        for what, names in (
            ("Commands not run", self._skipped_commands),
            ("Options not applied", self._skipped_options),
        ):
            if names:  # in full, where a note would give the first few
                grid.left_out.append(f"{what}: {', '.join(sorted(names))}.")
        note(grid.assumed, "Given a millionth of an ohm, as they have none", self.engine.ideal)
        grid.warnings.extend(dict.fromkeys(self._warnings))

    def _line(self, line: str) -> None:
        parameters = parse(re.sub(r"^\s*~", "~ ", line))
        if not parameters:
            return
        first, *rest = map(self._substitute, parameters)
        if first.name:  # class.name.property=value, or just property=value
            target, _, name = first.name.rpartition(".")
            if target:
                self._select(target)
            self._edit("edit", [first._replace(name=name), *rest])
            return
        command = complete(first.value.lower(), self._commands, "command")
        if command in ("more", "m", "~"):
            self._edit("edit", rest)
        elif command in ("new", "edit", "select", "batchedit", *_ELEMENT_COMMANDS):
            self._object_command(command, rest)
        elif command in ("redirect", "compile"):
            self._redirect(rest, stay=command == "compile")
        elif command in ("set", "solve"):
            self._set(rest)
            # dss-python saves a positive sequence circuit with no value after the sign.
            self.positive_sequence |= bool(re.search(r"cktmodel\s*=\s*$", line, re.I))
            if command == "solve":
                self._solve()
        elif command in ("clear", "clearall"):
            self._send("clear")
            for known in (self._skipped_objects, self._shapes, self._sent_shapes, self.band):
                known.clear()
            self.stated, self.engine.ideal, self.positive_sequence = Stated(), [], False
            self._active = ("", "")
        elif command in ("buscoords", "latlongcoords") and rest:
            self._read_coordinates(rest[0].value, swap=command == "latlongcoords")
        elif command == "var":
            self._variables |= {parameter.name: parameter for parameter in rest}
        elif command == "cd" and rest:
            self._folder = find_path(self._folder, rest[0].value)
        elif command in _PASSED_COMMANDS:
            self._send(command, *(p.spelled() for p in rest if re.fullmatch(r"\w*", p.name)))
        elif command in _REFUSED_COMMANDS:
            raise SourceError(
                f"the command {command} is not supported: run it in OpenDSS, "
                "`Save Circuit`, and import the saved Master.dss"
            )
        else:
            self._skipped_commands.add(command)

    def _substitute(self, parameter: Parameter) -> Parameter:
        if "@" not in parameter.value:
            return parameter
        # A variable brings its own quotes, unless it stands inside an expression or an array.
        whole = self._variables.get(parameter.value.partition(".")[0].lower(), parameter)
        known = parameter if parameter.quote else whole
        value = _VARIABLE.sub(
            lambda word: self._variables.get(word[0].lower(), Parameter("", word[0])).value,
            parameter.value,
        )
        if parse(known._replace(name="", value=value).spelled()) != [("", value, known.quote)]:
            raise SourceError(f"{parameter.value[:40]!r} does not give one value")
        return Parameter(parameter.name, value, known.quote)

    def _select(self, target: str) -> None:
        kind, dot, name = target.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._active[0], target)
        if kind not in self._classes and kind != "circuit":
            raise SourceError(f"unknown class in {target[:40]!r}")
        if kind in _SERIES_CLASSES:
            raise SourceError(f"{kind} is not supported: model it as a transformer or a line")
        if '"' in name:
            raise SourceError(f"{target[:40]!r} is not a usable name")
        self._active = (kind, name)

    def _object_command(self, command: str, parameters: list[Parameter]) -> None:
        if not parameters:
            raise SourceError(f"{command} needs an object")
        self._select(parameters[0].value)
        kind, name = self._active
        if kind == "circuit":
            if command == "new":
                self._send(f'new "circuit.{name}"')
            self._active, command = ("vsource", "source"), "edit"
        if command in _ELEMENT_COMMANDS and kind in CLASSES:
            terminal = with_names(parameters[1:], ["terminal", "conductor"], "parameter")
            self._send(command, f'"{kind}.{name}"', *(p.spelled() for p in terminal))
            if command == "open":
                self.stated.open.add(f"{kind}.{name.lower()}")
        elif command in ("new", "edit", "batchedit"):
            self._edit(command, parameters[1:])

    def _edit(self, command: str, parameters: list[Parameter]) -> None:
        kind, name = self._active
        if not kind:
            raise SourceError("a property is set before any object")
        if kind not in CLASSES or (kind, name.lower()) in self._skipped_objects:
            if command == "new":
                self._skipped_objects.add((kind, name.lower()))
            if kind == "loadshape" and command != "batchedit":
                self._note_shape(name.lower(), parameters)
            return
        key = kind, name.lower()
        known = self._properties_of(kind)
        if key in self._dynamic:  # the variables of its equations are set like properties
            parameters = [p for p in parameters if any(k.startswith(p.name) for k in known)]
        named = with_names(parameters, known, f"{kind} property")
        values = {p.name: p.value.lower() for p in named if p.value}
        if "dynamiceq" in values:
            self._dynamic.add(key)
        if any(self._is_skipped(values[watched]) for watched in _WATCHED & values.keys()):
            self._skipped_objects.add(key)
            return
        if command == "edit" and key not in self.stated:
            self._warnings.append(f"{kind}.{name} is edited, but the script does not define it.")
            return
        if command == "new" and key in self.stated:
            if "allowduplicates" in self._skipped_options:
                raise SourceError(f"{kind}.{name} is defined twice: give each a name of its own")
            self._warnings.append(f"{kind}.{name} is defined twice, so the second edits the first.")
            command = "edit"
        kept = []
        for parameter in (p for p in named if p.value):
            sized = kind in ("load", "generator") and parameter.name in _SHAPED_BY
            user_model = parameter.name == "model" and parameter.value == _USER_MODELS.get(kind)
            if sized and self._send_actual_shape(parameter.value.lower()):
                kept.append(parameter.spelled())
            elif parameter.name not in _WITHHELD and not user_model:
                kept.append(located(self._folder, parameter))
        for each in self.stated.matching(kind, name) if command == "batchedit" else [key]:
            self.stated.record(each, values)
        self._send(command, f'"{kind}.{name}"', *kept)
        if kind == "reactor" and command != "batchedit":
            self.engine.mend_reactor()

    def _is_skipped(self, target: str) -> bool:
        kind, _, name = target.partition(".")
        return (kind, name) in self._skipped_objects

    def _note_shape(self, name: str, parameters: list[Parameter]) -> None:
        for parameter in with_names(
            parameters, self._properties_of("loadshape"), "loadshape property"
        ):
            if parameter.name == "like":
                self._shapes[name] += self._shapes[parameter.value.lower()]
            elif parameter.name in _SHAPE_PROPERTIES | FILE_PROPERTIES and parameter.value:
                self._shapes[name].append((self._folder, parameter))
            elif parameter.name == "action" and parameter.value[:1] in ("n", "N"):
                self._shapes[name].append((self._folder, Parameter("action", "normalize")))

    def _send_actual_shape(self, name: str) -> bool:
        """A shape in kW sets the power of whatever follows it to its peak. Others are not read."""
        actual = [p.value for _, p in self._shapes[name] if p.name == "useactual"]
        if not actual or actual[-1][0] not in "yYtT":
            return False
        if name not in self._sent_shapes:
            self._sent_shapes.add(name)
            self._send(f'new "loadshape.{name}"', *(located(*each) for each in self._shapes[name]))
        return True

    def _properties_of(self, kind: str) -> list[str]:
        if kind not in self._properties:
            # A control with nothing to control is an error, yet it lists its properties.
            with suppress(self.engine.error):
                self._probe.Text.Command = f"new {kind}.probe"
            names = self._probe.ActiveCircuit.ActiveDSSElement.AllPropertyNames
            self._properties[kind] = [name.lower() for name in names]
        return self._properties[kind]

    def _redirect(self, parameters: list[Parameter], stay: bool) -> None:
        if not parameters:
            raise SourceError("a redirect needs a file")
        written, folder = parameters[0].value, self._folder
        path = find_path(folder, written)
        if not path.suffix and not path.is_file():
            path = find_path(folder, f"{written}.dss")
        try:
            self.load(path)
        except SourceError as error:
            raise SourceError(f"{written}: {error}") from error
        if not stay:
            self._folder = folder

    def _set(self, parameters: list[Parameter]) -> None:
        for option in with_names(parameters, self._options, "option"):
            if option.name in _OPTIONS:
                self._send("set", option.spelled())
                self.sets_base_frequency |= option.name.endswith("basefrequency")
            elif option.name in _BAND and _BAND[option.name].fullmatch(option.value):
                self.band[option.name] = float(option.value)
            elif option.name == "cktmodel":
                self.positive_sequence = option.value[:1] in ("p", "P")
            elif option.name in ("object", "element"):
                self._select(option.value)
            elif option.name == "datapath" and find_path(self._folder, option.value).is_dir():
                self._folder = find_path(self._folder, option.value)
            else:
                self._skipped_options.add(option.name)

    def _solve(self) -> None:
        """A script may solve to move its regulators, and then fix them."""
        try:
            self._send("solve")
        except self.engine.error:
            self._skipped_commands.add("a solve that failed")

    def _read_coordinates(self, written: str, swap: bool) -> None:
        try:
            text = read_source(find_path(self._folder, written))
        except SourceError as error:
            self._warnings.append(f"No coordinates from {written}: {error}.")
            return
        for line in text.split("\n"):
            cells = [parameter.value for parameter in parse(line)]
            try:
                x, y = map(float, cells[1:3])
            except ValueError:
                continue  # a heading or an empty line
            if math.isfinite(x + y):
                self.coordinates[cells[0].lower()] = (y, x) if swap else (x, y)
