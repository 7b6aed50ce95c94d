"""A file being read: the user's options for it, and the record of what was decided."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pymdam.common.checks import check_choice, check_count
from pymdam.common.events import Log
from pymdam.common.limits import check_limit
from pymdam.errors import FileError, OptionError, PymdamError
from pymdam.survey.by_column import as_list, by_column, skips_by_column


class NoTable(FileError):
    """A file or a sheet holds nothing of the kind that is wanted."""


@dataclass
class Source:
    """`path` is as the user named it. The options are those of `read`.

    A reader lists in `file_missing` the values that the file declares missing, and in `tags` the
    tags that it has marked, both by column.
    """

    path: Path
    missing: Mapping[Hashable, list[Any]] = field(default_factory=dict)
    not_missing: Mapping[Hashable, list[Any]] = field(default_factory=dict)
    text: Sequence[Hashable] = ()
    numeric: Sequence[Hashable] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | Sequence[int] | None = None
    sheet: str | int | None = None
    catalog: Any = None
    empty_rows: str | None = None
    not_applicable: Mapping[Hashable, list[Any] | bool] = field(default_factory=dict)
    file_missing: dict[Hashable, list[Any]] = field(default_factory=dict)
    tags: dict[Hashable, list[str]] = field(default_factory=dict)
    log: Log = field(default_factory=Log)

    def __post_init__(self) -> None:
        self.missing, self.not_missing = by_column(self.missing), by_column(self.not_missing)
        self.text, self.numeric = as_list(self.text), as_list(self.numeric)
        self.not_applicable = skips_by_column(self.not_applicable)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.empty_rows is not None:
            check_choice("empty_rows", self.empty_rows, ("keep", "skip"))
        for line in self.heading_lines:
            check_count("header, the line that holds the column names,", line)
        if any(after != line + 1 for line, after in itertools.pairwise(self.heading_lines)):
            raise OptionError(f"header must list lines in a row, as [1, 2], not {self.header!r}.")
        for option in ("encoding", "sheet"):
            if not isinstance(value := getattr(self, option), str | int | None):
                raise OptionError(f"{option} must be a name, not {value!r}.")
        if self.delimiter in ("tab", r"\t"):
            self.delimiter = "\t"
        if (mark := self.delimiter) is not None and not (
            isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'
        ):
            raise OptionError(f"delimiter must be one character, such as ';', not {mark!r}.")

    @property
    def heading_lines(self) -> list[Any]:
        """The lines that `header` names."""
        if isinstance(self.header, list | tuple):
            return list(self.header)
        return [] if self.header is None else [self.header]

    @property
    def name(self) -> str:
        """The file's name for messages. They are saved with results, so it has no folder."""
        return repr(self.path.name)

    def error(self, problem: str, kind: type[FileError] = FileError) -> FileError:
        return kind(f"{self.name} {problem}")

    def note(self, kind: str, message: str, column: Hashable = "") -> None:
        self.log.note("read", kind, f"In {self.name}, {message}", column)

    def warn(self, kind: str, message: str, column: Hashable = "") -> None:
        self.log.warn("read", kind, f"In {self.name}, {message}", column)

    def check_size(self, rows: int | None, columns: int | None) -> None:
        check_limit("rows", rows or 0, self.name)
        check_limit("columns", columns or 0, self.name)

    @contextmanager
    def parsing(self, kind: str, advice: str = "It may be damaged or cut short.") -> Iterator[None]:
        """Turn whatever a parser raises on a bad file into a FileError."""
        try:
            yield
        except (PymdamError, MemoryError):
            raise
        except PermissionError:
            raise self.error("cannot be opened: permission denied.") from None
        except Exception as error:
            reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
            raise self.error(f"cannot be read as {kind} ({reason:.200}). {advice}") from error
