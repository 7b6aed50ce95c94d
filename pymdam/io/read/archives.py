"""Compressed files and archives, unpacked within the limit on size."""

from __future__ import annotations

import bz2
import gzip
import lzma
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from pymdam.common.limits import check_limit
from pymdam.errors import listing
from pymdam.io.read.source import Source

COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")
_CHUNK = 2**20


def check_archive(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse an archive that unpacks to too much. zipfile reads no more than is declared."""
    check_limit("bytes", sum(member.file_size for member in archive.infolist()), f"{name} unpacked")


@contextmanager
def unpacked(source: Source) -> Iterator[tuple[Path, str]]:
    """A plain file with the contents of `source`, and the extension of what it holds."""
    path = source.path
    suffix = path.suffix.lower()
    inner = Path(path.stem).suffix.lower() if suffix in COMPRESSED else suffix
    with ExitStack() as stack:
        with source.parsing("a compressed file"):
            while opened := _open_packed(path, source, stack):
                stream, member = opened
                inner = PurePosixPath(member).suffix.lower() or inner
                nested = path != source.path
                path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"data{inner}"
                _copy(stream, path, source)
                if nested or not member:
                    break
        check_limit("bytes", path.stat().st_size, source.name)
        yield path, inner


def _open_packed(path: Path, source: Source, stack: ExitStack) -> tuple[Any, str] | None:
    """A stream of unpacked bytes and its name in an archive, or None for a plain file."""
    if not path.is_file():  # a pipe, which can be read only once
        return stack.enter_context(path.open("rb")), ""
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x1f\x8b"):
        return stack.enter_context(gzip.open(path)), ""
    if start.startswith(b"BZh") and start[4:] == b"1AY&SY":
        return stack.enter_context(bz2.open(path)), ""
    if start.startswith(b"\xfd7zXZ"):
        return stack.enter_context(lzma.open(path)), ""
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return stack.enter_context(pa.input_stream(str(path), compression="zstd")), ""
    if not start.startswith(b"PK\x03\x04"):
        return None
    archive = stack.enter_context(zipfile.ZipFile(path))
    check_archive(archive, source.name)
    members = archive.namelist()
    if "[Content_Types].xml" in members or "mimetype" in members:  # a spreadsheet
        return None
    if "manifest.json" in members and source.path.suffix.lower() != ".zip":
        raise source.error("is a saved result, not a survey. Open it with load, or export it.")
    files = [m for m in members if not m.endswith("/") and not m.startswith((".", "__MACOSX"))]
    if len(files) != 1:
        raise source.error(f"holds {listing(files)}. Unpack it, and name one file.")
    return stack.enter_context(archive.open(files[0])), files[0]


def _copy(stream: Any, path: Path, source: Source) -> None:
    with path.open("wb") as file:
        while chunk := stream.read(_CHUNK):
            size = file.tell() + len(chunk)
            check_limit("bytes", size, f"the part of {source.name} unpacked so far")
            file.write(chunk)
