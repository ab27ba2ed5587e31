"""Build a script's circuit in OpenDSS, from commands that are each written anew."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from districtsim.core.errors import suggest
from districtsim.grid.network.formats.opendss import allowed
from districtsim.grid.network.formats.opendss.snapshot import Definition
from districtsim.scenarios.opendss.syntax import Command, Parameter, shown, spelled_out

_SOURCE = "vsource", "source"


class Builder:
    """Takes a script's commands in turn, and remembers what OpenDSS forgets of their text."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        executive = dss.Executive
        self._options = [executive.Option(n + 1).lower() for n in range(executive.NumOptions())]
        self._properties = _property_names(dss)
        self._forget()

    def _forget(self) -> None:
        self.name = ""
        self.definitions: dict[tuple[str, str], Definition] = {}
        """By class and name, in lower case."""
        self.spellings: dict[str, str] = {}
        """Each bus's name as it was first written."""
        self.left_out: Counter[str] = Counter()
        self.base_kv: list[float] = []
        self._active, self._label = ("", ""), ""

    def take(self, command: Command) -> None:
        """Carry out a command, or refuse it."""
        match command.verb:
            case "clear":
                self._send(command, "clear")
                self._forget()
            case "set":
                self._set(command)
            case "setkvbase":
                self._add_base(command)
            case "more" if all(self._active):
                self._edit(command, "edit", command.parameters)
            case _:
                self._take_object(command)

    def _take_object(self, command: Command) -> None:
        if command.verb == "more" or not command.parameters:
            raise command.error("no object is named. Start the line as in `New Line.name`.")
        (_, target, _), *rest = command.parameters
        kind, name = target.split(".", 1) if "." in target else (self._active[0], target)
        self._active, self._label = (kind.lower(), name), f"{kind}.{name}"
        if kind.lower() == "circuit":
            self._start(command, name, rest)
        elif kind.lower() in allowed.LEFT_OUT:
            self.left_out[kind.lower()] += command.verb == "new"
            self._edit(command, command.verb, rest)
        elif kind.lower() not in allowed.CLASSES or not name.strip():
            raise command.error(
                f"{shown(target)} is not a kind of element that can be represented. Correct it, "
                "remove it, or replace it by lines, transformers, loads or generators."
            )
        elif command.verb in ("new", "edit", "batchedit"):
            self._edit(command, command.verb, rest)
        elif command.verb != "select":
            numbers = [allowed.written(command, one._replace(name="")) for one in rest]
            self._send(command, command.verb, self._target(command), *numbers)

    def _start(self, command: Command, name: str, parameters: Sequence[Parameter]) -> None:
        if command.verb == "new":
            if self.name:
                raise command.error("a second circuit starts here. Give each its own master file.")
            self._send(command, "new circuit.feeder")
            self.name = name or "unnamed"
            self.definitions[_SOURCE] = Definition("Vsource.source", command.where, {})
        self._active = _SOURCE
        self._edit(command, "edit", parameters)

    def _target(self, command: Command) -> str:
        return allowed.written(command, Parameter("", ".".join(self._active)))

    def _edit(self, command: Command, verb: str, parameters: Sequence[Parameter]) -> None:
        kind, name = self._active
        if kind in allowed.LEFT_OUT:
            if kind in allowed.PROTECTION:
                _refuse_if_open(command, parameters)
            return
        given = [
            one for one in self._named(command, parameters) if allowed.is_passed_on(command, one)
        ]
        key, values = (kind, name.lower()), {one.name: one.value for one in given}
        if verb == "edit" and key not in self.definitions:
            raise command.error(f"there is no {shown(f'{kind}.{name}')} to edit. Define it first.")
        texts = [allowed.written(command, one) for one in given]
        self._send(command, verb, self._target(command), *texts)
        if verb == "new":
            like = self.definitions.get((kind, values.get("like", "").lower()))
            inherited = dict(like.given) if like else {}
            self.definitions[key] = Definition(self._label, command.where, inherited)
        if verb != "batchedit":
            self.definitions[key].given.update(values)
        for buses in (one.value for one in given if one.name.startswith("bus")):
            for bus in buses.replace(",", " ").split():
                spelling = bus.strip("\"'").partition(".")[0]
                self.spellings.setdefault(spelling.lower(), spelling)

    def _named(self, command: Command, parameters: Sequence[Parameter]) -> Iterator[Parameter]:
        """A value without a name is for the property after the last one."""
        names, position = self._properties[self._active[0]], -1
        for one in parameters:
            following = names[position + 1] if position + 1 < len(names) else None
            name = spelled_out(one.name, names) if one.name else following
            if name is None:
                raise command.error(
                    f"a {self._active[0]} has no property {shown(one.name or one.value)}. "
                    + suggest(one.name[:80], names)
                )
            position = names.index(name)
            yield one._replace(name=name)

    def _set(self, command: Command) -> None:
        for one in command.parameters:
            name, value = spelled_out(one.name, self._options), one.value.lower()
            if name in allowed.OPTIONS:
                self._send(command, "set", allowed.written(command, one._replace(name=name)))
                if name == "voltagebases":
                    self.base_kv += list(self._dss.Settings.VoltageBases())
            elif name in ("object", "element"):
                self._take_object(Command("select", (one,), command.where))
            elif name in ("class", "type"):
                self._active = value, ""
            elif (name, value[:1]) == ("cktmodel", "p"):
                raise command.error(
                    "a positive-sequence model cannot be represented. Give the three-phase circuit."
                )
            elif one.name and name is None:
                raise command.error(
                    f"there is no option {shown(one.name)}. {suggest(one.name[:80], self._options)}"
                )

    def _add_base(self, command: Command) -> None:
        try:
            name, value, _ = command.parameters[1]
            self.base_kv.append(float(value) * (3**0.5 if name == "kvln" else 1))
        except (IndexError, ValueError):
            raise command.error("write it as in `SetkVBase bus=name kVLL=0.4`.") from None

    def _send(self, command: Command, *words: str) -> None:
        try:
            self._dss.Text.Command(" ".join(words))
        except (self._dss.DSSException, UnicodeError) as error:
            raise command.error(f"OpenDSS refuses it: {reason(error)}") from None


def reason(error: Exception) -> str:
    """OpenDSS's own message, on one line."""
    return " ".join(str(error.args[-1]).split())[:300]


def _refuse_if_open(command: Command, parameters: Sequence[Parameter]) -> None:
    for name, value, _ in parameters:
        is_state = spelled_out(name, ("action", "normal", "state"))
        if is_state and any(word in ("o", "t", "open", "trip") for word in _words(value)):
            raise command.error(
                "protection is not simulated, so this device would not open its line. Remove "
                f"{name}, and add a command such as `Open Line.name term=1`."
            )


def _words(value: str) -> list[str]:
    return value.lower().replace(",", " ").split()


def _property_names(dss: Any) -> dict[str, list[str]]:
    """OpenDSS tells a class's properties only of an object, so one of each is made and cleared."""
    names = {}
    dss.Text.Command("clear")
    dss.Text.Command("new circuit.scratch")
    for kind in allowed.CLASSES:
        # A control complains that it has nothing to control, but exists all the same.
        with suppress(dss.DSSException):
            dss.Text.Command(f"new {kind}.scratch")
        names[kind] = [name.lower() for name in dss.Element.AllPropertyNames()]
    dss.Text.Command("clear")
    return names
