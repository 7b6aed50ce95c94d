"""A file that keeps each finished task of a long run, as one line of JSON."""

from __future__ import annotations

import base64
import dataclasses
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pymdam import errors
from pymdam.common.events import Event, Log
from pymdam.errors import FileError, listing
from pymdam.running.fingerprint import fingerprint
from pymdam.version import __version__

_FORMAT = "pymdam checkpoint 1"
_CLASSES: dict[str, type] = {"Event": Event}
Class = TypeVar("Class", bound=type)


def storable(dataclass: Class) -> Class:
    """Lets a dataclass be part of an outcome. Reading a checkpoint makes no other class."""
    _CLASSES[dataclass.__name__] = dataclass
    return dataclass


@dataclass(frozen=True)
class Checkpoint:
    """The file at `path`, for a `kind` of run. It is refused unless its `header` is this one."""

    path: Path
    header: Mapping[str, Any]
    kind: str = "job"

    @classmethod
    def of(cls, path: Path, parts: Mapping[str, Any], kind: str = "job") -> Checkpoint:
        """For the run that `parts` define."""
        start = cls(path, {"format": _FORMAT}, kind)
        return start.requiring({"version of pymdam": __version__, **parts})

    def requiring(self, parts: Mapping[str, Any], **plain: int) -> Checkpoint:
        """With more that must be the same. `plain` values can be read back with `stored`."""
        digests = {name: fingerprint(part) for name, part in parts.items()}
        return dataclasses.replace(self, header={**self.header, **digests, **plain})

    def stored(self, name: str) -> Any:
        """A value in the header of the file, if there is one."""
        try:
            with self.path.open("rb") as file:
                return _parsed(file.readline(10_000)).get(name)
        except OSError:
            return None

    def resume(self) -> list[Any]:
        """The records so far. The file is started if it does not exist."""
        path = self.path
        try:
            content = path.read_bytes() if path.exists() else b""
        except OSError as error:
            raise FileError(f"cannot read the checkpoint {path}: {error.strerror}.") from None
        if not content:
            self._append(json.dumps(self.header))
            return []
        *lines, torn = content.split(b"\n")
        found = _parsed(lines[0] if lines else b"")
        if found.get("format") != _FORMAT:
            raise FileError(f"{path} exists and is not a checkpoint. Name another file.")
        if differing := [name for name, value in self.header.items() if found.get(name) != value]:
            raise FileError(
                f"the checkpoint {path} belongs to a different {self.kind}: it differs in "
                f"{listing(differing)}. Name another checkpoint, or delete this one to start again."
            )
        records: dict[int, Any] = {}
        for number, line in enumerate(lines[1:], start=2):
            entry = _parsed(line)
            if "record" not in entry or entry.get("replicate") not in range(len(records) + 1):
                raise self.damaged(number)
            # Two runs that share a checkpoint repeat each other's replicates.
            records.setdefault(entry["replicate"], entry["record"])
        if torn:
            os.truncate(path, len(content) - len(torn))
        return list(records.values())

    def outcomes(self) -> list[Any]:
        """`resume`, for records that `keep` wrote."""
        found = []
        for record in self.resume():
            try:
                found.append(_decoded(record))
            except (ValueError, TypeError, KeyError, AttributeError):
                raise self.damaged(len(found) + 2) from None
        return found

    def keep(self, number: int, outcome: Any) -> None:
        """Add a task's outcome: numbers, text, arrays, logs and `storable` classes, nested."""
        self.add(number, json.dumps(_encoded(outcome)))

    def add(self, number: int, record: str) -> None:
        """Add a record that is JSON already."""
        self._append(f'{{"replicate": {number}, "record": {record}}}')

    def damaged(self, line: int) -> FileError:
        return FileError(
            f"line {line} of the checkpoint {self.path} is damaged. Delete that line and all "
            "after it, and those replicates will be run again."
        )

    def _append(self, line: str) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.write(line.encode() + b"\n")
        except OSError as error:
            raise FileError(f"cannot write the checkpoint {self.path}: {error.strerror}.") from None


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def _encoded(value: Any) -> Any:
    """A JSON scalar, or a list that begins with the kind of thing that it holds."""
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]
    if isinstance(value, list | tuple):
        return [type(value).__name__, *map(_encoded, value)]
    if isinstance(value, dict):
        return ["dict", *map(_encoded, value.items())]
    if isinstance(value, Log):
        return ["Log", *map(_encoded, vars(value).values())]
    if isinstance(value, type):
        return ["warning", value.__name__]
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, *map(_encoded, vars(value).values())]
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any) -> Any:
    match value:
        case ["array", dtype, shape, text]:
            return np.frombuffer(base64.b64decode(text, validate=True), dtype).reshape(shape).copy()
        case ["warning", name]:
            return getattr(errors, name)
        case ["Log", *parts]:
            vars(log := Log()).update(zip(list(vars(log)), map(_decoded, parts), strict=True))
            return log
        case ["list" | "tuple" | "dict" as kind, *parts]:
            return {"list": list, "tuple": tuple, "dict": dict}[kind](map(_decoded, parts))
        case [name, *parts]:
            return _CLASSES[name](*map(_decoded, parts))
    return value
