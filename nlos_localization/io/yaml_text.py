"""YAML whose scalars stay as they were typed, so that the ids 0x10, 010 and 10 remain three ids."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from nlos_localization.core.errors import InputError
from nlos_localization.io.text import decoded, open_text

MAX_CHARACTERS = 4_000_000
MAX_VALUES = 500_000  # aliases can make a small file stand for a vast one
_DEEPEST = 100  # levels
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # libyaml is ten times as fast
_INVISIBLE = str.maketrans({"\u00a0": " ", "\ufeff": None, "\u200b": None, "\x1a": None})


class Scalar(str):
    """The text of a YAML scalar, and the line it stands on."""

    __slots__ = ("line",)
    line: int


def read_yaml(path: Path) -> Any:
    """Dicts, lists and Scalars. An empty file or value is None."""
    with open_text(path) as file:
        text = file.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is longer than the {MAX_CHARACTERS:,} characters that a YAML file may have")
    return parse_yaml(text, str(path))


def parse_yaml(text: str, source: str) -> Any:
    text = text.translate(_INVISIBLE)
    try:
        documents = list(_Builder(text, source).documents())
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        indent = re.search(r"(?m)^ *\t", text)
        remedy = "; indent with spaces, not tabs" if indent else ""
        raise InputError(f"{source}{line}: not valid YAML: {error.problem}{remedy}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InputError(f"{source} holds {len(documents)} YAML documents: keep one")
    return documents[0] if documents else None


def where(source: Path | str, value: object) -> str:
    """The start of a message about a value that `read_yaml` gave."""
    return f"{source}, line {value.line}" if isinstance(value, Scalar) else str(source)


def dump_yaml(content: Any) -> str:
    """YAML in which no reader, ROS 2's included, takes text for a number."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)


class _Builder:
    """Builds from the parser's events, so that a file past a limit is given up as soon as it passes it."""

    def __init__(self, text: str, source: str) -> None:
        self._events, self._source = yaml.parse(text, _PARSER), source
        self._named: dict[str, tuple[Any, int]] = {}  # by YAML's anchor: its value, and how many values are in that
        self._values = 0

    def documents(self) -> Iterator[Any]:
        return (self._build(event, 0) for event in self._events if isinstance(event, yaml.NodeEvent))

    def _build(self, event: Any, depth: int) -> Any:
        before = self._values
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._named:
                raise self._error(event, f"*{event.anchor} refers to itself, or to nothing: put text in quotes")
            value, inside = self._named[str(event.anchor)]
            self._values += inside
        elif depth > _DEEPEST:
            raise self._error(event, "it is nested too deeply")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._build(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._named[event.anchor] = value, self._values - before
        self._values += 1
        if self._values > MAX_VALUES:
            raise InputError(f"{self._source} has more than the {MAX_VALUES:,} values that a YAML file may have")
        return value

    def _members(self) -> Iterator[Any]:
        return takewhile(lambda event: not isinstance(event, yaml.CollectionEndEvent), self._events)

    def _scalar(self, event: Any) -> Scalar | None:
        if not event.style and event.value in ("", "~", "null") and not str(event.tag).endswith(":str"):
            return None
        if "\0" in event.value:
            raise self._error(event, "in double quotes, a backslash starts an escape: use single quotes")
        try:
            scalar = Scalar(decoded(event.value))
        except InputError as error:
            raise self._error(event, str(error)) from None
        scalar.line = event.start_mark.line + 1
        return scalar

    def _mapping(self, depth: int) -> dict[Any, Any]:
        inherited: dict[Any, Any] = {}
        own: dict[Any, Any] = {}
        for event in self._members():
            key, value = self._build(event, depth), self._build(next(self._events), depth)
            if key == "<<" and not getattr(event, "style", None) and isinstance(value, dict):
                inherited.update(value)
            elif not isinstance(key, str):
                raise self._error(event, "a name is expected before the colon")
            elif key in own:
                raise self._error(event, f"'{key}' is given twice: keep one")
            else:
                own[key] = value
        return {**inherited, **own}

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {cause}")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # ROS 2 does not read aliases

    def represent_text(self, text: str) -> yaml.Node:
        plain = re.fullmatch(r"[A-Za-z_/][\w/.*]*", text) and text.lower() not in ("y", "n", "nan", "inf", "infinity")
        return self.represent_scalar("tag:yaml.org,2002:str", str(text), style=None if plain else "'")

    def represent_items(self, items: Any) -> yaml.Node:
        flat = not any(isinstance(item, (dict, list, tuple)) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_multi_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_items)
_Dumper.add_representer(tuple, _Dumper.represent_items)
