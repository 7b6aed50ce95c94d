"""Writes that happen whole or not at all, and never replace an input."""

from __future__ import annotations

import hashlib
import os
import secrets
import shutil
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pymdam.errors import FileError, did_you_mean

PathLike = str | os.PathLike[str]
Fingerprint = tuple[int, str]

DISK_FULL = "the disk is full. Free some space"
_CARRIER = "variable_labels"
_NO_ROOM = 2**16
_inputs: set[Path] = set()
_known_by_content: set[Fingerprint] = set()
_written: set[tuple[Path, int]] = set()


def as_path(given: object) -> Path:
    """A path from text, with ``~`` expanded."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise FileError(f"expected the path of a file, not {given!r:.80}.")
    return Path(os.path.expanduser(given))  # noqa: PTH111 - Path's own raises for '~nobody'


def existing_file(given: object) -> Path:
    """The path of a file that exists, or an error that offers the nearest name."""
    path = as_path(given)
    if os.path.isdir(path):  # noqa: PTH112 - Path's own raises for a name that is too long
        raise FileError(f"{str(path)!r} is a folder. Name a file in it.")
    if not os.path.exists(path):  # noqa: PTH110
        nearby = []
        with suppress(OSError):
            nearby = [other.name for other in path.parent.iterdir()]
        raise FileError(f"there is no file {str(path)!r}." + did_you_mean(path.name, nearby))
    return path


def protect(path: PathLike) -> None:
    """Refuse from now on to write over `path`, unless this process wrote it.

    The exception lets a script export a file, read it back, and be run again.
    """
    path = as_path(path).resolve()
    if path.is_file() and (path, path.stat().st_mtime_ns) not in _written:
        _inputs.add(path)


class _Labels(dict[Hashable, str]):
    """Variable labels that also remember which files their data came from.

    They travel in a DataFrame's attrs, and compare, print and pickle as a plain dictionary.
    """

    origin: frozenset[Path | Fingerprint] = frozenset()

    def __deepcopy__(self, memo: object) -> _Labels:
        copied = _Labels(self)
        copied.origin = self.origin
        return copied

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def origin_of(attrs: Mapping[Hashable, Any]) -> frozenset[Path | Fingerprint]:
    """The files that the data with these attrs came from."""
    return getattr(attrs.get(_CARRIER), "origin", frozenset())


def add_origin(attrs: Any, files: Iterable[Path | Fingerprint]) -> Any:
    """Record in `attrs`, and return them, that their data came from these files too."""
    if added := {one.resolve() if isinstance(one, Path) else one for one in files}:
        labels = _Labels(attrs.get(_CARRIER, {}))
        labels.origin = origin_of(attrs) | added
        attrs[_CARRIER] = labels
    return attrs


def inputs_read() -> frozenset[Path]:
    """Every file that is protected."""
    return frozenset(_inputs)


def input_fingerprints(attrs: Mapping[Hashable, Any]) -> list[Fingerprint]:
    """Sizes and digests that recognise the data's own files later, without telling their paths."""
    found = {one for one in origin_of(attrs) if not isinstance(one, Path)}
    for path in _inputs & origin_of(attrs):
        with suppress(OSError):
            found.add(_fingerprint(path))
    return sorted((size, digest) for size, digest in found if size)


def protect_contents(fingerprints: Iterable[Fingerprint]) -> None:
    """Refuse from now on to write over any file with one of these fingerprints."""
    _known_by_content.update(fingerprints)


@contextmanager
def own_inputs() -> Iterator[None]:
    """Start with no protected file, as a new process does, and put the old ones back after."""
    global _inputs, _known_by_content, _written
    before = _inputs, _known_by_content, _written
    _inputs, _known_by_content, _written = set(), set(), set()
    try:
        yield
    finally:
        _inputs, _known_by_content, _written = before


def check_writable(path: PathLike) -> Path:
    """Refuse an output that could not be written, or that is an input. Call it before long work."""
    path = as_path(path)
    name = repr(str(path))
    try:
        target = path.resolve()
        if target.is_dir():
            raise FileError(f"{name} is a folder. Name a file in it.")
        if not target.parent.is_dir():
            raise FileError(f"cannot write {name}: there is no folder {str(path.parent)!r}.")
        if target.exists() and not target.is_file():
            raise FileError(f"cannot write {name}, which is a device or a pipe. Name a file.")
        if target.exists() and _is_input(target):
            raise FileError(f"{name} is an input, and is never replaced. Choose another name.")
        if not os.access(target if target.exists() else target.parent, os.W_OK):
            raise FileError(f"cannot write {name}: it is read-only. Choose another place.")
    except (OSError, RuntimeError) as error:
        raise FileError(f"cannot write {name}: {_reason(error)}.") from None
    return path


def check_new(path: PathLike) -> Path:
    """Refuse to replace a file that its owner may have edited."""
    if (path := check_writable(path)).exists():
        raise FileError(f"{str(path)!r} exists already. Remove it, or choose another name.")
    return path


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same extension, and move it to `path` on success.

    A file that pymdam has read in this process is refused. After an error or an
    interruption, `path` is as it was and the temporary file is gone.
    """
    path = check_writable(path)
    target = path.resolve()
    temporary = target.with_name(f".pymdam-{secrets.token_hex(6)}{path.suffix}")
    try:
        temporary.touch(exist_ok=False)
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
        _written.add((target, target.stat().st_mtime_ns))
    except Exception as error:
        # Libraries report a full disk in their own ways, as if the data were at fault.
        if _is_full(target.parent):
            raise FileError(f"cannot write {str(path)!r}: {DISK_FULL}.") from None
        if isinstance(cause := error.__cause__ or error, OSError):
            raise FileError(f"cannot write {str(path)!r}: {_reason(cause)}.") from None
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def _is_full(folder: Path) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(folder).free < _NO_ROOM
    return False


def _is_input(target: Path) -> bool:
    if any(source.exists() and target.samefile(source) for source in _inputs):
        return True
    sizes = {size for size, _ in _known_by_content}
    return target.stat().st_size in sizes and _fingerprint(target) in _known_by_content


def _fingerprint(path: Path) -> Fingerprint:
    with path.open("rb") as file:
        return path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest()


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
