"""Writers of SPSS and Stata files.

ReadStat writes a whole table at once. Both formats are a header followed by rows of one size,
so each data set is written alone and its rows are appended to those before it.
"""

from __future__ import annotations

import functools
import re
import struct
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.events import warn
from pymdam.errors import DataWarning, FileError, listing
from pymdam.io.write.blocks import Blocks, as_numbers, as_texts, is_boolean, label_texts
from pymdam.survey.columns import find_column, level_key, level_text
from pymdam.survey.gaps.marks import FIRST_CODE, Reasons, is_tag


@dataclass(frozen=True)
class _Program:
    name: str
    forbidden: str
    reserved: str
    name_bytes: int
    variable_label_bytes: int
    value_label_bytes: int


_SPSS = _Program(
    "SPSS", r"[^\w.@#$]|\.$", "(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with", 64, 255, 120
)
_STATA = _Program(
    "Stata", r"\W", r"byte|double|float|if|in|int|long|str\d*|strL|using|with", 32, 80, 32_000
)
_DATES = ("date", "datetime", "datetime64", "time")


def write_spss(blocks: Blocks, path: Path) -> None:
    """An uncompressed system file."""
    size = len(blocks.result.survey)
    with path.open("wb") as file:
        for at, piece in enumerate(_pieces(blocks, _SPSS, path)):
            (slots,) = struct.unpack_from("=i", piece, 68)
            start = len(piece) - 8 * slots * size
            if at == 0:
                # The number of rows stands in the header, and in an extension record.
                record = struct.pack("=4iq", 7, 16, 8, 2, 1)
                own, whole = (record + struct.pack("=q", rows) for rows in (size, blocks.rows))
                header = piece[:start].replace(own, whole)
                file.write(header[:80] + struct.pack("=i", blocks.rows) + header[84:])
                first_start = start
            _check_same_layout(start, first_start)
            file.write(memoryview(piece)[start:])


def write_stata(blocks: Blocks, path: Path) -> None:
    """Format 118, which Stata reads from version 14."""
    with path.open("wb") as file:
        for at, piece in enumerate(_pieces(blocks, _STATA, path)):
            # The map has the offsets of the file's 14 parts, of which the tenth is the data.
            map_at = piece.index(b"<map>") + len(b"<map>")
            offsets = list(struct.unpack_from("=14Q", piece, map_at))
            start, end = offsets[9] + len(b"<data>"), offsets[10] - len(b"</data>")
            if at == 0:
                header, ending, first_end = bytearray(piece[:start]), piece[end:], end
                added = (end - start) * (len(blocks.numbers) - 1)
                offsets[10:] = [offset + added for offset in offsets[10:]]
                struct.pack_into("=14Q", header, map_at, *offsets)
                struct.pack_into("=Q", header, header.index(b"</K><N>") + 7, blocks.rows)
                file.write(header)
            _check_same_layout(end, first_end)
            file.write(memoryview(piece)[start:end])
        file.write(ending)


def stata_import(blocks: Blocks) -> str:
    """The commands that make Stata's mi data of a stacked file."""
    names = _legal_names(list(next(iter(blocks)).columns), _STATA)
    number, row = (names[key] for key in blocks.key_names)
    imputed = " ".join(names[name] for name in blocks.variables)
    decoding = [
        f"mvdecode {names[name]}, mv({code}=.a)"
        for name, (codes, reasons) in blocks.skips(0).items()
        for code in (codes[r - FIRST_CODE] for r in np.unique(reasons[reasons >= FIRST_CODE]))
        if isinstance(code, int) and name in blocks.variables
    ]
    return "\n".join(
        [*decoding, f"mi import flong, m({number}) id({row}) imputed({imputed}) clear"]
    )


def _check_same_layout(size: int, first: int) -> None:
    if size != first:
        raise FileError(
            "the imputations need columns of different widths, so they cannot be stacked in "
            "this format. Write each to its own file with separate."
        )


def _pieces(blocks: Blocks, program: _Program, path: Path) -> Iterator[bytes]:
    """Each data set as a file of its own."""
    import pyreadstat

    stata = functools.partial(pyreadstat.write_dta, version=14)
    write: Any = stata if program is _STATA else pyreadstat.write_sav
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".pymdam-") as folder:
        piece = Path(folder) / "piece"
        for at, (number, block) in enumerate(zip(blocks.numbers, blocks, strict=True)):
            names = _legal_names(list(block.columns), program)
            changed = {old: new for old, new in names.items() if old != new}
            columns, value_labels, lost = {}, {}, []
            for name, series in block.items():
                columns[names[name]], labels = _coded(series, blocks, program)
                if usable := _usable_labels(labels, columns[names[name]], program):
                    value_labels[names[name]] = usable
                if len(usable) < sum(not is_tag(code) for code in labels):
                    lost.append(name)
            own_codes = {}
            for name, skips in blocks.skips(number).items():
                if (new := names.get(name)) and name not in blocks.key_names:
                    columns[new], labels = _with_skips(columns[new], *skips, blocks, name, program)
                    value_labels[new] = value_labels.get(new, {}) | labels
                    own_codes[new] = list(labels)
            titles = {old: old for old in changed} | blocks.variable_labels
            column_labels = [_cut(titles.get(n, ""), program.variable_label_bytes) for n in names]
            if at == 0:
                _tell_of_changes(changed, lost, program)
            try:
                write(
                    pd.DataFrame(columns, copy=False),
                    str(piece),
                    column_labels=[label or None for label in column_labels],
                    variable_value_labels=value_labels,
                    **_declared_missing(own_codes, program),
                )
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
                raise FileError(
                    f"{program.name} cannot hold these data ({error}). Use Parquet or CSV."
                ) from None
            yield piece.read_bytes()


def _tell_of_changes(renamed: dict[str, str], lost: list[str], program: _Program) -> None:
    if renamed:
        changes = listing([f"{old} -> {new}" for old, new in renamed.items()])
        warn(f"Names that {program.name} does not allow were changed: {changes}.", DataWarning)
    if lost:
        warn(f"{program.name} cannot hold all the value labels of {listing(lost)}.", DataWarning)


def _coded(series: pd.Series, blocks: Blocks, program: _Program) -> tuple[pd.Series, Any]:
    """A column as floats, dates or strings, and its value labels."""
    labels = blocks.value_labels.get(series.name, {})
    if is_boolean(series):
        return series.astype("boolean").astype("Float64").astype(float), labels
    if (numbers := as_numbers(series)) is not None:
        return pd.Series(numbers), labels
    if isinstance(series.dtype, pd.CategoricalDtype):
        levels, codes = series.cat.categories, series.cat.codes.to_numpy()
    elif program is _STATA and (labels or series.name in blocks.variables):
        # Stata labels numbers only, and registers only numbers as imputed.
        codes, levels = pd.factorize(as_texts(series), sort=True)
    elif pd.api.types.infer_dtype(series, skipna=True) in _DATES and not _is_zoned(series):
        return series.astype(object).where(series.notna(), None), {}
    else:
        return as_texts(series).fillna("").astype(object), labels
    named = dict(enumerate(label_texts(levels, labels), start=1))
    return pd.Series(np.where(codes < 0, np.nan, codes + 1.0)), named


def _skip_code(code: Any, program: _Program, text: bool) -> Any:
    """The file's own code for "not applicable" if the program can hold it, or a substitute."""
    if text:
        return code if isinstance(code, str) else "n/a"
    if is_tag(code) and program is _STATA and code[1].isalpha():
        return code[1].lower()
    if isinstance(code, int) or (isinstance(code, float) and program is _SPSS):
        return code
    return None


def _with_skips(
    column: pd.Series,
    codes: list[Any],
    reasons: Reasons,
    blocks: Blocks,
    name: str,
    program: _Program,
) -> tuple[pd.Series, dict[Any, str]]:
    """A coded column with a code in each cell that is not applicable, and those codes' labels."""
    table, text = blocks.result.survey.table, column.dtype != float
    original = table.data[find_column(table.data.columns, name)]
    own, labels = blocks.value_labels.get(name, {}), {}
    values = column.to_numpy(dtype=object, copy=True)
    if text and not isinstance(values[0], str):  # dates
        return column, {}
    renumbered = as_numbers(original) is None and not text
    # Every data set of a stack must declare the same codes.
    for reason in np.setdiff1d(table.skipped[original.name], [0]):
        code = codes[reason - FIRST_CODE] if reason >= FIRST_CODE else None
        written = None if renumbered else _skip_code(code, program, text)
        if written is None:
            written = "a" if program is _STATA else _unused_code(original)
        values[reasons == reason] = written if isinstance(written, str) else float(written)
        labels[written] = _cut(own.get(code, "Not applicable"), program.value_label_bytes)
    tagged = text or any(isinstance(code, str) for code in labels)
    return pd.Series(values, dtype=object if tagged else float), labels


def _unused_code(series: pd.Series) -> int:
    """-9, or as many more nines as it takes to lie far below every value."""
    numbers = as_numbers(series)
    least = 0.0 if numbers is None else float(np.nanmin(numbers, initial=0))
    return -int("9" * (1 if least >= 0 else len(str(int(-least))) + 2))


def _declared_missing(codes: dict[str, list[Any]], program: _Program) -> dict[str, Any]:
    """ReadStat's argument that makes the codes missing values. Stata has only tags for that."""
    if program is _STATA:
        tags = {
            name: [c for c in own if isinstance(c, str) and len(c) == 1]
            for name, own in codes.items()
        }
        return {"missing_user_values": {name: own for name, own in tags.items() if own}}
    # SPSS takes three values, or one range.
    ranges = {
        n: own if len(own) <= 3 else [{"lo": min(own), "hi": max(own)}] for n, own in codes.items()
    }
    return {"missing_ranges": {name: own for name, own in ranges.items() if own}}


def _is_zoned(series: pd.Series) -> bool:
    return any(getattr(value, "tzinfo", None) for value in series.dropna()[:1])


def _usable_labels(labels: Any, column: pd.Series, program: _Program) -> dict[Any, str]:
    usable: dict[Any, str] = {}
    for value, label in labels.items():
        code: Any = level_key(value)
        text = _cut(label, program.value_label_bytes)
        if column.dtype != float:
            usable[level_text(value)] = text
        elif isinstance(code, float) and program is _SPSS:
            usable[code] = text
        elif isinstance(code, float) and code.is_integer() and abs(code) <= 2_147_483_620:
            usable[int(code)] = text
    return usable


def _legal_names(names: list[str], program: _Program) -> dict[str, str]:
    """Names that the program allows stay as they are."""

    def legal(name: str) -> str:
        name = re.sub(program.forbidden, "_", name)
        name = name if name[:1].isalpha() else f"v{name}"
        name = _cut(name, program.name_bytes).rstrip(".")
        return f"{name}_" if re.fullmatch(program.reserved, name) else name

    fold = str.casefold if program is _SPSS else str
    found: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: legal(name) != name):
        new, count = legal(name), 1
        while fold(new) in taken:
            count += 1
            new = f"{_cut(legal(name), program.name_bytes - 6)}_{count}"
        taken.add(fold(new))
        found[name] = new
    return {name: found[name] for name in names}


def _cut(text: object, size: int) -> str:
    return str(text).encode()[:size].decode(errors="ignore")
