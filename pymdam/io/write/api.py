"""Completed data for other programs, in the format of the extension."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from pymdam.errors import FileError, OptionError, did_you_mean
from pymdam.io.paths import PathLike, as_path, atomic_path, check_writable
from pymdam.io.write import readstat, tables
from pymdam.io.write.blocks import Blocks
from pymdam.survey.result import Result


@dataclass(frozen=True)
class _Format:
    """`keys` name a stacked file's columns for the imputation and the row."""

    write: Callable[..., None]
    keys: tuple[str, str] = (".imp", ".id")
    needs_original: bool = False


_FORMATS = {
    ".csv": _Format(tables.write_delimited),
    ".tsv": _Format(functools.partial(tables.write_delimited, delimiter="\t")),
    ".parquet": _Format(tables.write_parquet),
    ".xlsx": _Format(tables.write_excel),
    ".rds": _Format(tables.write_data_frame),
    ".sav": _Format(readstat.write_spss, ("Imputation_", "Row_"), needs_original=True),
    ".dta": _Format(readstat.write_stata, ("imp", "id"), needs_original=True),
}
_TEXT = (".csv", ".tsv")
EXTENSIONS = tuple(_FORMATS)


@dataclass(frozen=True)
class Export:
    """A file of completed data, and what goes in it.

    Parameters
    ----------
    separate
        Write each imputation to its own file, numbered from 1, and not all in one stack.
    include_original
        Put the incomplete data first, as imputation 0. Default: for SPSS and Stata, stacked.
    calibrated
        Add the calibrated weights. Default: if the method's estimates use them.
    flags
        Add a column ``<variable>_imputed`` for each variable: 1 in the imputed cells.
    use_labels
        Write value labels in place of the codes.
    escape_formulas
        In CSV and TSV, put an apostrophe before text that a spreadsheet would run.
    mids
        In an RDS file, write mice's ``mids`` and not a data frame. Default: unless one of
        `separate`, `include_original`, `flags` and `use_labels` is set.
    """

    path: PathLike
    separate: bool = False
    include_original: bool | None = None
    calibrated: bool | None = None
    flags: bool = False
    use_labels: bool = False
    escape_formulas: bool = False
    mids: bool | None = None

    def __post_init__(self) -> None:
        for option in fields(self)[1:]:
            if not isinstance(value := getattr(self, option.name), bool | None):
                raise OptionError(f"{option.name} must be true or false, not {value!r}.")
        if self.kind not in _FORMATS or (self._packing and self.kind not in _TEXT):
            raise FileError(
                f"cannot write {as_path(self.path).name!r}: its extension must be one of "
                f"{', '.join(_FORMATS)}, or .csv or .tsv with .gz, .bz2 or .xz after it."
                + did_you_mean(self.kind, _FORMATS)
            )
        if self.escape_formulas and self.kind not in _TEXT:
            raise OptionError(
                "escape_formulas is for CSV and TSV. Other formats keep text as text."
            )
        if self.mids and (self.kind != ".rds" or self._reshaped):
            raise OptionError(
                "a mids goes in an .rds file, and has a layout of its own: it cannot be combined "
                "with separate, include_original, flags or use_labels."
            )

    @property
    def kind(self) -> str:
        """The extension, without that of any compression."""
        path = as_path(self.path)
        return (Path(path.stem) if self._packing else path).suffix.lower()

    def paths(self, m: int) -> dict[int | None, Path]:
        """The files, checked: by the imputation's number, or by None for a stack."""
        path = as_path(self.path)
        if not self.separate:
            return {None: check_writable(path)}
        split = len(path.name) - len(self.kind) - len(self._packing)
        stem, extension, digits = path.name[:split], path.name[split:], len(str(m))
        return {
            number: check_writable(path.with_name(f"{stem}_{number:0{digits}}{extension}"))
            for number in range(0 if self.include_original else 1, m + 1)
        }

    def write(self, result: Result) -> list[Path]:
        """Write every file, or none."""
        paths, stack = self.paths(len(result)), self._stack(result)
        if self.kind == ".rds" and self.mids is not False and not self._reshaped:
            from pymdam.io.r.write_mids import write_mids

            write_mids(result, paths[None], stack.calibrated)
            return [paths[None]]
        options = {"escape_formulas": True} if self.escape_formulas else {}
        with ExitStack() as unfinished:
            for number, path in paths.items():
                blocks = stack if number is None else replace(stack, numbers=[number], keys=None)
                temporary = unfinished.enter_context(atomic_path(path))
                _FORMATS[self.kind].write(blocks, temporary, **options)
        return list(paths.values())

    def next_step(self, result: Result) -> str | None:
        """What to type in the other program before analysing the file, if anything."""
        if self.separate or self.include_original is False:
            return None
        stack = self._stack(result)
        if self.kind == ".sav":
            return f"In SPSS: SPLIT FILE LAYERED BY {stack.key_names[0]}."
        return f"In Stata: {readstat.stata_import(stack)}" if self.kind == ".dta" else None

    @property
    def _packing(self) -> str:
        suffix = as_path(self.path).suffix.lower()
        return suffix if suffix in tables.COMPRESSORS else ""

    @property
    def _reshaped(self) -> bool:
        return bool(self.separate or self.include_original or self.flags or self.use_labels)

    def _stack(self, result: Result) -> Blocks:
        form = _FORMATS[self.kind]
        original = form.needs_original if self.include_original is None else self.include_original
        calibrated = result.calibrate if self.calibrated is None else self.calibrated
        numbers = range(0 if original else 1, len(result) + 1)
        options = self.flags, self.use_labels, form.needs_original
        return Blocks(result, numbers, form.keys, calibrated, *options)


def write_completed(result: Result, path: PathLike, **options: Any) -> list[Path]:
    """Write the completed data, and return the paths. `options` are those of `Export`."""
    return Export(path, **options).write(result)
