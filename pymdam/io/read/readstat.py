"""SPSS, Stata and SAS files, through ReadStat."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymdam.common.limits import check_limit
from pymdam.io.paths import existing_file, protect
from pymdam.io.read.missing_values import with_tags
from pymdam.io.read.source import Source
from pymdam.survey.columns import is_numeric

_READERS = {
    "sav": ("read_sav", "an SPSS file"),
    "por": ("read_por", "an SPSS portable file"),
    "dta": ("read_dta", "a Stata file"),
    "sas7bdat": ("read_sas7bdat", "a SAS file"),
    "xpt": ("read_xport", "a SAS transport file"),
}
_ADVICE = "It may be damaged or cut short; if its text is the trouble, set encoding."


def read_labelled(path: Path, source: Source, kind: str) -> pd.DataFrame:
    """The codes, with the labels in attrs. `source` is told of the file's own missing values."""
    import pyreadstat

    function, description = _READERS[kind]
    reader = getattr(pyreadstat, function)
    options = {"encoding": source.encoding} if source.encoding and kind != "por" else {}
    with source.parsing(description, _ADVICE):
        outline = reader(str(path), metadataonly=True, **options)[1]
        source.check_size(outline.number_rows, outline.number_columns)
        size = 8 * max(outline.number_rows or 0, 0) * outline.number_columns
        check_limit("bytes", size, f"{source.name} unpacked")
        own_codes = {} if kind in ("por", "xpt") else {"user_missing": True}
        frame, details = reader(str(path), **options, **own_codes)
    if kind == "xpt" and path.stat().st_size % 80:
        raise source.error("is cut short: a transport file ends with a whole 80-byte record.")
    frame = pd.DataFrame(
        {name: _column(series, details, source) for name, series in frame.items()}, frame.index
    )
    value_labels = details.variable_value_labels
    if kind in ("sas7bdat", "xpt"):
        formats = details.variable_to_label or details.original_variable_types
        value_labels = _catalogue_labels(formats, source)
    frame.attrs["value_labels"] = {
        name: _with_dots(labels) if is_numeric(frame[name]) else labels
        for name, labels in value_labels.items()
    }
    frame.attrs["variable_labels"] = dict(details.column_names_to_labels)
    return frame


def read_catalogue(path: Path, source: Source) -> pd.DataFrame:
    """A SAS catalogue by itself, as a table of format, value and label."""
    rows = [
        (name, value, label)
        for name, labels in _catalogue(path, source).items()
        for value, label in labels.items()
    ]
    return pd.DataFrame(rows, columns=["format", "value", "label"])


def _column(series: pd.Series, details: Any, source: Source) -> pd.Series:
    """A column with its tags as marks. SPSS's missing values stay, and are listed in `source`."""
    name = series.name
    if ranges := details.missing_ranges.get(name):
        values = series.dropna().unique().tolist()
        source.file_missing[name] = [v for v in values if any(_within(v, **r) for r in ranges)]
    if tags := details.missing_user_values.get(name):
        cells = series.to_numpy(dtype=object, na_value=np.nan)
        rows = {f".{tag}": cells == tag for tag in tags}
        untagged = pd.Series(np.where(np.any(list(rows.values()), axis=0), np.nan, cells))
        if not is_numeric(untagged):  # dates
            return untagged
        return pd.Series(with_tags(untagged.to_numpy(dtype=float), rows, name, source))
    if series.dtype == object and is_numeric(series):
        return series.astype(float)  # Stata's integers with gaps
    return series


def _within(value: Any, lo: Any, hi: Any) -> bool:
    return type(value) is type(lo) and bool(lo <= value <= hi)


def _with_dots(labels: dict[Any, str]) -> dict[Any, str]:
    """A numeric column's label for a tagged missing value is kept under ``.a`` to ``.z``."""
    return {f".{key}" if isinstance(key, str) else key: label for key, label in labels.items()}


def _catalogue_labels(formats: dict[str, str | None], source: Source) -> dict[str, Any]:
    beside = [source.path.with_suffix(".sas7bcat"), source.path.with_name("formats.sas7bcat")]
    named = [] if source.catalog is None else [existing_file(source.catalog)]
    path = next((path for path in (*named, *beside) if path.is_file()), None)
    if path is None:
        return {}
    protect(path)
    source.note("catalogue", f"the value labels come from {path.name!r}.")
    known = _catalogue(path, Source(path, encoding=source.encoding))
    used = {name: _format_name(text) for name, text in formats.items() if text}
    return {name: known[key] for name, key in used.items() if key in known}


def _catalogue(path: Path, source: Source) -> dict[str, dict[Any, str]]:
    import pyreadstat

    with source.parsing("a SAS catalogue", _ADVICE):
        details = pyreadstat.read_sas7bcat(str(path), encoding=source.encoding)[1]
    return {_format_name(name): labels for name, labels in details.value_labels.items()}


def _format_name(text: str) -> str:
    """A format without its width: ``SEXF8.`` is ``SEXF``."""
    return re.sub(r"[\d.]*$", "", text).upper()
